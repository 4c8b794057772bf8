"""Step 1: chooses a job's readers, transforms, writers and reporters, and refuses what is wrong before any reading."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from moves_etl.domain.plugin_dimensions import declared_dimensions
from moves_etl.errors import InputError, PluginError
from moves_etl.host.options import configure, declarations
from moves_etl.host.plugins import Reporter, Transform, Writer
from moves_etl.host.registry import Registry, blame
from moves_etl.host.session import Session
from moves_etl.host.step import Step
from moves_etl.model.dataset import Dataset
from moves_etl.pipeline.flow import Run
from moves_etl.pipeline.sources.discovery import Reading, find_readings
from moves_etl.pipeline.sources.retry import UNATTENDED_RETRIES, RunOptions
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.tables.column_names import ColumnOptions, rename_columns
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
    """What a job will do. `listed` are the transforms that it names in order; of the others it only sets options."""

    readings: Sequence[Reading]
    transforms: Sequence[Transform] = ()
    listed: Sequence[Transform] = ()
    writings: Sequence[Writing] = ()
    reporters: Reporting = ()
    options: RunOptions = attrs.field(factory=RunOptions)


def make_plan(run: Run, folder: Path | None = None) -> Plan:
    """The outputs go into `folder`, if one is given, and else where the job names them."""
    job, session = run.job, run.session
    run.cleanup.enter_context(session.registry.declaring())
    reporters = choose_reporters(job.reports, run)
    session.refuse_unknown_settings(CORE_OPTIONS)
    options = _apply_run_options(run)
    run.gate.refuse_bad_names()
    transforms = _choose_transforms(run)
    writings = _choose_writers(run, folder or job.base)
    for writing in writings:
        note_submission(writing, None, run)
    _record_demands(transforms, [writing.writer for writing in writings], run)

    readings = options.with_retries(lambda: find_readings(job.reads, session))
    run.readings[:] = readings
    session.source_count = len(readings)
    session.scenarios = tuple(dict.fromkeys(reading.scenario for reading in readings if reading.scenario))

    output_paths = [writing.place for writing in writings if isinstance(writing.place, Path)]
    for target in [*(path for _, path in reporters), *output_paths]:
        run.guard(target, None)
    return Plan(readings, transforms, transforms[: len(job.transforms)], writings, reporters, options)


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


def _record_demands(transforms: Sequence[Transform], writers: Sequence[Writer], run: Run) -> None:
    """Tell the session what the later steps want, which decides what the readers keep and the checks ask."""
    session = run.session
    session.needs = frozenset().union(*map(list_needs, transforms), *(writer.needs() for writer in writers))
    session.check_needs = run.gate.list_needs()
    session.needs |= session.check_needs.union(declared_dimensions())
    session.masks = frozenset(_find_maskable_columns(transforms, writers, session))
    session.submits = run.job.purpose != "convert" or any(map(_submits, writers))
    session.tested = frozenset().union(*map(_list_tested_pollutants, transforms))
    session.lists_all = run.gate.options.max_findings <= 0
    session.summarizes = any(step.summarizes for step in transforms)
    session.uses_emissions = not any(step.summarizes and not step.uses_emissions() for step in transforms)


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


def _choose_transforms(run: Run) -> list[Transform]:
    """The transforms that the job lists, then those that it gives a setting without listing."""
    job, session = run.job, run.session
    listed_names = {step.plugin for step in job.transforms}
    configured_names = dict.fromkeys(setting.rpartition(".")[0] for setting in job.settings)
    installed = session.registry.all("transforms")
    implied = [Step(plugin=name) for name in configured_names if name in installed and name not in listed_names]
    steps = [*job.transforms, *implied]
    classes = [step.class_in(session.registry, "transforms") for step in steps]
    labels = [f"transform number {number}" for number in range(1, len(steps) + 1)]
    options = session.resolve_step_options(classes, [step.options for step in steps], labels)
    return list(map(session.build, classes, options, (step.given for step in steps)))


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


def list_needs(transform: Transform) -> frozenset[str]:
    culprit = f"The transform {transform.name!r}"
    with blame(culprit):
        needs = transform.needs()
        if isinstance(needs, str):
            raise PluginError(f"{culprit} gives its needs as text, not as a list. Did you mean [{needs!r}]?")
        return frozenset(needs)


def _list_tested_pollutants(transform: Transform) -> frozenset[str]:
    with blame(f"The transform {transform.name!r}"):
        return frozenset(transform.tests())


def _find_maskable_columns(
    transforms: Sequence[Transform], writers: Sequence[Writer], session: Session
) -> Iterator[tuple[str, str]]:
    """The columns, each with its shape, that no step needs and that every plugin of the shape lists in its `MASKS`."""
    registry = session.registry
    masks_by_plugin = {
        name: {(shape, column) for shape, columns in package.masks.items() for column in columns}
        for name, package in registry.packages.items()
    }
    for shape, column in set[tuple[str, str]]().union(*masks_by_plugin.values()):
        try:
            route = [registry.get("transforms", name) for name in registry.get("shapes", shape).route]
            steps = [*transforms, *(configure(cls, session.settings, {}, session.base) for cls in route)]
        except InputError:  # data of this shape would stop the job
            continue
        plugins = _list_plugins_of_shape(shape, steps, writers, registry)
        is_accepted = all((shape, column) in masks_by_plugin.get(plugin or "", ()) for plugin in plugins)
        if is_accepted and column not in session.check_needs and not any(column in list_needs(step) for step in steps):
            yield shape, column


def _list_plugins_of_shape(
    shape: str, transforms: Sequence[Transform], writers: Sequence[Writer], registry: Registry
) -> Iterator[str | None]:
    """The plugin of each step and check that will see a shape. None for a step that no plugin registered."""
    for kind, steps in (("transforms", transforms), ("writers", writers)):
        for step in steps:
            if shape in step.takes:
                is_registered = type(step) is registry.all(kind).get(step.name)
                yield registry.owners.get((kind, step.name)) if is_registered else None
    for id, check in registry.all("checks").items():
        if check.shape == shape:
            yield registry.owners.get(("checks", id))


def _submits(writer: Writer) -> bool:
    """Whether it is, or extends, a writer whose demands `validate` enforces."""
    return any(getattr(cls, "validates", False) for cls in type(writer).__mro__)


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
