"""Step 1: chooses a job's readers, transforms, writers and reporters, and refuses what is wrong before any reading."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import InputError, PluginError
from moves_etl.host.options import configure, declarations
from moves_etl.host.plugins import Reporter, Transform, Writer
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.host.step import Step
from moves_etl.model.dataset import Dataset
from moves_etl.pipeline.flow import Run
from moves_etl.pipeline.sources.finding import Reading, find_readings
from moves_etl.pipeline.sources.retry import UNATTENDED_RETRIES, RunOptions
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.tables.column_names import ColumnOptions, renaming
from moves_etl.tables.source import is_url
from moves_etl.tables.sql.connection import SERVER_TIMEOUT

Reporting = Sequence[tuple[Reporter, Path]]
CORE_OPTIONS = (GateOptions, RunOptions, ColumnOptions)


@attrs.frozen
class Writing:
    """A writer and its destination: a path, a URL, or None where it only lends its checks."""

    writer: Writer
    place: Path | str | None = attrs.field(repr=False)
    step: Step = attrs.field(factory=Step)


@attrs.frozen
class Plan:
    """Of the `transforms`, the job has `listed` some in order, and only set options of the others."""

    readings: Sequence[Reading]
    transforms: Sequence[Transform] = ()
    listed: Sequence[Transform] = ()
    writings: Sequence[Writing] = ()
    reporters: Reporting = ()
    options: RunOptions = attrs.field(factory=RunOptions)


def make_plan(run: Run, folder: Path | None = None) -> Plan:
    """The outputs go into `folder`, if one is given, and else where the job names them."""
    job, session = run.job, run.session
    reporters = choose_reporters(job.reports, run)
    session.refuse_unknown_settings(CORE_OPTIONS)
    options = session.options(RunOptions)
    run.cleanup.enter_context(renaming(session.options(ColumnOptions)))
    run.cleanup.callback(SERVER_TIMEOUT.reset, SERVER_TIMEOUT.set(options.server_timeout))
    if options.retries is None:
        options = attrs.evolve(options, retries=UNATTENDED_RETRIES * job.unattended)
    if options.scheduler:  # the workers have other working folders
        session.base = session.base.absolute()
    run.gate.refuse_bad_names()
    transforms, writings = _choose_transforms(run), _choose_writers(run, folder or job.base)
    for writing in writings:
        note_submission(writing, None, run)
    session.needs = frozenset().union(*map(needs_of, transforms), *(w.writer.needs() for w in writings))
    session.masks = frozenset(_masks(transforms, [writing.writer for writing in writings], run.session))
    session.submits = job.purpose != "convert" or any(_submits(writing.writer) for writing in writings)
    session.tested = frozenset().union(*map(_tested_by, transforms))
    session.lists_all = run.gate.options.max_findings <= 0
    session.summarizes = any(step.summarizes for step in transforms)
    session.uses_emissions = not any(step.summarizes and not step.uses_emissions() for step in transforms)
    readings = run.readings[:] = options.with_retries(lambda: find_readings(job.reads, session))
    session.source_count = len(readings)
    session.scenarios = tuple(dict.fromkeys(reading.scenario for reading in readings if reading.scenario))
    for target in [*(path for _, path in reporters), *(w.place for w in writings if isinstance(w.place, Path))]:
        run.guard(target, None)
    return Plan(readings, transforms, transforms[: len(job.transforms)], writings, reporters, options)


def note_submission(writing: Writing, data: Dataset | None, run: Run) -> None:
    """For the report: from the writer's options at first, and from the data once that is known."""
    with blame(f"The writer {writing.writer.name!r}"):
        if described := writing.writer.describe_submission(data):
            run.submissions[writing.place] = described


def choose_reporters(paths: Iterable[str], run: Run) -> Reporting:
    reporters = run.session.registry.all("reporters")
    return [(run.session.options(_by_extension(path, reporters, "")[0]), run.job.base / path) for path in paths]


def _choose_transforms(run: Run) -> list[Transform]:
    """The transforms that the job lists, then those that it gives a setting without listing."""
    job, session = run.job, run.session
    classes: Mapping[str, type[Transform]] = session.registry.all("transforms")
    named = {step.plugin for step in job.transforms}
    implied = dict.fromkeys(setting.rpartition(".")[0] for setting in job.settings)
    steps = [*job.transforms, *(Step(plugin=name) for name in implied if name in classes and name not in named)]
    chosen = [
        (step.class_in(session.registry, "transforms"), step.options, f"transform number {number}")
        for number, step in enumerate(steps, 1)
    ]
    built = zip(steps, chosen, session.own_options(chosen), strict=True)
    return [session.build(cls, options, step.given) for step, (cls, *_), options in built]


def _choose_writers(run: Run, folder: Path) -> list[Writing]:
    steps, session = run.job.writes, run.session
    chosen, writings = [], []
    for step in steps:
        if step.plugin:
            cls = step.class_in(session.registry, "writers")
        else:
            fitting = _by_extension(step.place, session.registry.all("writers"), "--to")
            cls = max(fitting, key=lambda c: (set(step.options) <= set(declarations(c)), "inventory" in c.takes))
        chosen.append((cls, step.options, f"the write of {step.place}"))
    for step, (cls, *_), options in zip(steps, chosen, session.own_options(chosen), strict=True):
        place = step.place if is_url(step.place) else folder / Path(step.place).expanduser()
        writings.append(Writing(session.build(cls, options, step.given), place, attrs.evolve(step, options=options)))
    return writings


def needs_of(transform: Transform) -> frozenset[str]:
    culprit = f"The transform {transform.name!r}"
    with blame(culprit):
        if isinstance(needs := transform.needs(), str):
            raise PluginError(f"{culprit} gives its needs as text, not as a list. Did you mean [{needs!r}]?")
        return frozenset(needs)


def _tested_by(transform: Transform) -> frozenset[str]:
    with blame(f"The transform {transform.name!r}"):
        return frozenset(transform.tests())


def _masks(transforms: Sequence[Transform], writers: Sequence[Writer], session: Session) -> Iterator[tuple[str, str]]:
    """The columns, each with its shape, that everything which sees the shape can take as a mask."""
    registry = session.registry
    declared = {name: {(s, c) for s in p.masks for c in p.masks[s]} for name, p in registry.packages.items()}
    for shape, column in set[tuple[str, str]]().union(*declared.values()):
        try:
            classes = [registry.get("transforms", name) for name in registry.get("shapes", shape).route]
            steps = [*transforms, *(configure(cls, session.settings, {}, session.base) for cls in classes)]
        except InputError:  # data of this shape would stop the job
            continue
        parts = [("transforms", step) for step in steps] + [("writers", writer) for writer in writers]
        owners = [
            registry.owners.get((kind, part.name)) if type(part) is registry.all(kind).get(part.name) else None
            for kind, part in parts
            if shape in part.takes
        ]
        owners += [registry.owners.get(("checks", id)) for id, c in registry.all("checks").items() if c.shape == shape]
        if all((shape, column) in declared.get(owner or "", ()) for owner in owners) and not any(
            column in needs_of(step) for step in steps
        ):
            yield shape, column


def _submits(writer: Writer) -> bool:
    """Whether it is, or extends, a writer whose demands `validate` enforces."""
    return any(getattr(cls, "validates", False) for cls in type(writer).__mro__)


def _by_extension(place: str, classes: Mapping[str, Any], flag: str) -> list[Any]:
    fitting = [cls for cls in classes.values() if extension_of(place) in cls.endings]
    shapes = [shape for cls in fitting for shape in getattr(cls, "takes", ("report",))]
    if fitting and len(shapes) == len(set(shapes)):
        return fitting
    choose = f", or name the writer with {flag}" if flag else ""
    if fitting:
        raise InputError(f"{place}: {' and '.join(c.name for c in fitting)} both write this. Disable one{choose}.")
    known = sorted({extension for cls in classes.values() for extension in cls.endings if extension != "://"})
    raise InputError(f"{place}: the file extension does not say what to write. Use {', '.join(known)}{choose}.")


def extension_of(place: str) -> str:
    return "://" if is_url(place) else Path(place).suffix.lower()
