"""Step 1: chooses a job's readers, transforms, writers and reporters, and refuses what is wrong before any reading."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from moves_etl.domain.options import Options
from moves_etl.errors import InputError, redact
from moves_etl.host.options import declarations
from moves_etl.host.plugins import Reporter, Transform, Writer
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.host.step import Step
from moves_etl.model.dataset import Dataset
from moves_etl.pipeline.choice import OwnTransforms, choose_own_transforms, choose_transforms
from moves_etl.pipeline.demands import record_demands
from moves_etl.pipeline.flow import Run
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.sources.discovery import Reading, find_readings
from moves_etl.pipeline.sources.retry import UNATTENDED_RETRIES, RunOptions
from moves_etl.pipeline.validation.gate import Gate
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.tables.column_names import ColumnOptions, rename_columns
from moves_etl.tables.source import is_url
from moves_etl.tables.sql.connection import SERVER_TIMEOUT

Reporting = Sequence[tuple[Reporter, Path]]
CORE_OPTIONS = (GateOptions, RunOptions, ColumnOptions)


@attrs.frozen
class Writing:
    """A writer and its destination: a path, a URL, or None where it only lends its checks.

    A write that is a `summary` beside other outputs has a run and a plan of its own, which share the job's reading.
    """

    writer: Writer
    place: Path | str | None = attrs.field(repr=False)
    step: Step = attrs.field(factory=Step)
    summary: tuple[Plan, Run] | None = None


@attrs.frozen
class Plan:
    """What a job will do. `listed` are the transforms that it names in order; of the others it only sets options.

    Until the sources are read, the session asks for all that any summary wants. `needs` and `uses_emissions` are what
    the job itself does.
    """

    readings: Sequence[Reading]
    transforms: Sequence[Transform] = ()
    listed: Sequence[Transform] = ()
    writings: Sequence[Writing] = ()
    reporters: Reporting = ()
    options: RunOptions = attrs.field(factory=RunOptions)
    own_transforms: Sequence[OwnTransforms] = ()
    needs: frozenset[str] = frozenset()
    uses_emissions: bool = True

    @property
    def summaries(self) -> list[tuple[Plan, Run]]:
        return [writing.summary for writing in self.writings if writing.summary]

    def list_own_transforms(self, reading: Reading | None) -> Sequence[Transform]:
        return next((own.transforms for own in self.own_transforms if reading and own.steps == reading.transforms), ())


def make_plan(run: Run, folder: Path | None = None) -> Plan:
    """The outputs go into `folder`, if one is given, and else where the job names them."""
    job, session = run.job, run.session
    run.cleanup.enter_context(session.registry.declaring())
    reporters = choose_reporters(job.reports, run)
    session.refuse_unknown_settings(CORE_OPTIONS)
    options = _apply_run_options(run)
    run.gate.refuse_bad_names()
    plan = _plan_steps(run, folder or job.base)
    run.later_plugins[:] = _list_later_plugins(plan, job)
    summary_sessions = [summary_run.session for _, summary_run in plan.summaries]
    for other in summary_sessions:
        session.needs |= other.needs
        session.masks &= other.masks
        session.uses_emissions |= other.uses_emissions

    readings = options.with_retries(lambda: find_readings(job.reads, session))
    run.readings[:] = readings
    other_plugins = {cls: plugin for cls, plugin in session.configured.items() if not isinstance(plugin, Transform)}
    for each_session in (session, *summary_sessions):
        each_session.configured |= other_plugins
        each_session.source_count = len(readings)
        each_session.scenarios = tuple(dict.fromkeys(reading.scenario for reading in readings if reading.scenario))

    output_paths = [writing.place for writing in plan.writings if isinstance(writing.place, Path)]
    for target in [*(path for _, path in reporters), *output_paths]:
        run.guard(target, None)
    return attrs.evolve(plan, readings=readings, reporters=reporters, options=options)


def _plan_steps(run: Run, folder: Path) -> Plan:
    """The transforms and the writers. Where every write is a summary, the first is the job itself."""
    writes = run.job.writes
    has_only_summaries = bool(writes) and all(step.summary is not None for step in writes)
    plan = _plan_transforms(run, writes[0].summary if has_only_summaries else None)
    writings = _choose_writers(run, folder)
    for number, writing in enumerate(writings):
        note_submission(writing, None, run)
        if writing.step.summary is not None and not (has_only_summaries and number == 0):
            writings[number] = attrs.evolve(writing, summary=_plan_summary(writing, run))
    return attrs.evolve(_add_demands(plan, [item for item in writings if not item.summary], run), writings=writings)


def _plan_transforms(run: Run, summary: Mapping[str, Any] | None) -> Plan:
    listed, implied = choose_transforms(run.job, run.session, summary)
    own_transforms = choose_own_transforms(run.job, run.session, [*listed, *implied], summary)
    return Plan((), [*listed, *implied], listed, own_transforms=own_transforms)


def _add_demands(plan: Plan, writings: Sequence[Writing], run: Run) -> Plan:
    own_transforms = [step for own in plan.own_transforms for step in own.transforms]
    record_demands([*plan.transforms, *own_transforms], [writing.writer for writing in writings], run)
    return attrs.evolve(plan, needs=run.session.needs, uses_emissions=run.session.uses_emissions)


def _plan_summary(writing: Writing, run: Run) -> tuple[Plan, Run]:
    """Its session shares the job's notices. Only the job's own inventory is compared with the last export."""
    session = attrs.evolve(run.session, configured={}, notes={}, previous=lambda: None, promoted=())
    summary_run = attrs.evolve(run, session=session, gate=Gate(session))
    run.gate.include(summary_run.gate)
    try:
        plan = _plan_transforms(summary_run, writing.step.summary)
    except InputError as error:
        raise InputError(f"The summary of {redact(writing.step.place)}: {error}") from None
    return _add_demands(plan, [writing], summary_run), summary_run


def _list_later_plugins(plan: Plan, job: Job) -> list[tuple[Options, dict[str, str]]]:
    """A summary's steps are listed under its output, unless the job has them too."""
    plugins = _list_transforms(plan, job)
    if plan.writings and plan.writings[0].step.summary is not None and not plan.writings[0].summary:
        # The first summary is the job itself, so only what all the others share with it is for every output.
        plugins = [item for item in plugins if all(item in _list_transforms(other, job) for other, _ in plan.summaries)]
    shared_steps = list(plugins)
    for writing in plan.writings:
        if writing.step.summary is not None:
            steps = _list_transforms(writing.summary[0] if writing.summary else plan, job)
            output = {"output": redact(writing.step.place)}
            plugins += [(step, owner | output) for step, owner in steps if (step, owner) not in shared_steps]
        plugins.append((writing.writer, {}))
    return plugins


def _list_transforms(plan: Plan, job: Job) -> list[tuple[Options, dict[str, str]]]:
    steps: list[tuple[Options, dict[str, str]]] = []
    for own in plan.own_transforms:
        sources = ", ".join(redact(read.place) for read in job.reads if read.transforms == own.steps)
        steps += [(step, {"source": sources}) for step in own.transforms]
    return [*steps, *((step, {}) for step in plan.transforms)]


def _apply_run_options(run: Run) -> RunOptions:
    session = run.session
    options = session.options(RunOptions)
    run.cleanup.enter_context(rename_columns(session.options(ColumnOptions)))
    run.cleanup.callback(SERVER_TIMEOUT.reset, SERVER_TIMEOUT.set(options.server_timeout))
    if options.retries is None:
        options = attrs.evolve(options, retries=UNATTENDED_RETRIES if run.job.unattended else 0)
    if options.scheduler:  # the workers have other working folders
        session.base = session.base.absolute()
    return options


def note_submission(writing: Writing, data: Dataset | None, run: Run) -> None:
    """For the report: from the writer's options at first, and from the data once that is known."""
    with blame(f"The writer {writing.writer.name!r}"):
        if described := writing.writer.describe_submission(data):
            run.submissions[writing.place] = described


def choose_reporters(paths: Iterable[str], run: Run) -> Reporting:
    classes = run.session.registry.all("reporters")
    reporters = []
    for path in paths:
        cls, *_ = _find_by_extension(path, classes, flag="")
        reporters.append((run.session.options(cls), run.job.base / path))
    return reporters


def _choose_writers(run: Run, folder: Path) -> list[Writing]:
    steps, session = run.job.writes, run.session
    classes = [_choose_writer_class(step, session) for step in steps]
    labels = [f"the write of {step.place}" for step in steps]
    all_options = session.resolve_step_options(classes, [step.options for step in steps], labels)
    writings = []
    for step, cls, options in zip(steps, classes, all_options, strict=True):
        place = step.place if is_url(step.place) else folder / Path(step.place).expanduser()
        writings.append(Writing(session.build(cls, options, step.given), place, attrs.evolve(step, options=options)))
    return writings


def _choose_writer_class(step: Step, session: Session) -> type[Writer]:
    """Of several writers of one file extension, that which has the step's options, and then that of inventories."""
    if step.plugin:
        named: type[Writer] = step.class_in(session.registry, "writers")
        return named
    classes: list[type[Writer]] = _find_by_extension(step.place, session.registry.all("writers"), flag="--to")
    classes = [cls for cls in classes if set(step.options) <= set(declarations(cls))] or classes
    return next((cls for cls in classes if "inventory" in cls.takes), classes[0])


def _find_by_extension(place: str, classes: Mapping[str, Any], flag: str) -> list[Any]:
    fitting = [cls for cls in classes.values() if get_extension(place) in cls.endings]
    shapes = [shape for cls in fitting for shape in getattr(cls, "takes", ("report",))]
    if fitting and len(shapes) == len(set(shapes)):
        return fitting
    or_choose = f", or name the writer with {flag}" if flag else ""
    if fitting:
        raise InputError(
            f"{place}: {' and '.join(cls.name for cls in fitting)} both write this. Disable one{or_choose}."
        )
    extensions = sorted({extension for cls in classes.values() for extension in cls.endings if extension != "://"})
    raise InputError(f"{place}: the file extension does not say what to write. Use {', '.join(extensions)}{or_choose}.")


def get_extension(place: str) -> str:
    return "://" if is_url(place) else Path(place).suffix.lower()
