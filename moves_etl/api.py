"""The pipeline as library calls."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypedDict, Unpack

import attrs
import polars as pl

from moves_etl.errors import InputError
from moves_etl.host.context import Purpose
from moves_etl.host.plugins import Reader, Transform, Writer
from moves_etl.host.registry import name_of
from moves_etl.host.step import Step
from moves_etl.model.dataset import Dataset
from moves_etl.model.frames import is_pandas
from moves_etl.model.report import BlockedError, Report
from moves_etl.pipeline.check import check
from moves_etl.pipeline.flow import open_run
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.outcome import finish, reporting_failure, tell_listeners
from moves_etl.pipeline.plan import make_plan
from moves_etl.pipeline.read import read as read_step
from moves_etl.pipeline.run import run_job
from moves_etl.pipeline.sources.memory import dataset_step, frame_step
from moves_etl.pipeline.transform import transform
from moves_etl.publish.run import run_file
from moves_etl.tables.files.folders import temporary_folder

Place = str | os.PathLike[str]
Data = Place | Dataset | pl.DataFrame | pl.LazyFrame  # or a pandas DataFrame
Sources = Data | Iterable[Data] | Mapping[str, Data | Iterable[Data]]
TransformChoice = str | Transform | type[Transform]


class Choices(TypedDict, total=False):
    """The keyword arguments that `convert`, `read` and `validate` share."""

    options: Mapping[str, Any]
    reader: str | Reader | type[Reader] | None
    transforms: Iterable[TransformChoice | tuple[TransformChoice, Mapping[str, Any]]]
    reports: Place | Iterable[Place]
    plugins: Place | Iterable[object]
    disable_plugins: str | Iterable[str]


def convert(
    sources: Sources,
    output: Place,
    *,
    writer: str | Writer | type[Writer] | None = None,
    **choices: Unpack[Choices],
) -> Report:
    """Read, transform, check and write. Raises BlockedError, and writes nothing, where checks stop the job.

    A source is a path, a URL, a Dataset, or a Polars or pandas frame. A plugin is a name, a class or an instance.
    For a summary of scenarios, `sources` maps the name of each to its sources.
    """
    with _job(sources, "convert", choices, [_step("writers", writer, place=os.fspath(output))]) as job:
        return _passed(run_job(job))


def read(sources: Sources, **choices: Unpack[Choices]) -> Dataset:
    """The inventory that the sources make, in memory, with the report in `meta["report"]`.

    The checks of a MOVES run hold, and raise BlockedError. EIS's checks do not: `validate` runs those.
    """
    with _job(sources, "convert", choices) as job:
        run = open_run(job)
        with reporting_failure(run):
            plan = make_plan(run)
            flow = transform(plan, read_step(plan, run), run)
            check(plan, flow, run)
            data = None if run.gate.blocked else flow.gathered()
            report = finish(plan, (), run)
    report = tell_listeners(report, run)
    if data is None:
        raise BlockedError(report)
    return attrs.evolve(data, meta={**data.meta, "report": report})


def validate(sources: Sources, **choices: Unpack[Choices]) -> Report:
    """Run every check that a submission would meet, and write nothing but reports. A blocked job raises nothing."""
    with _job(sources, "validate", choices) as job:
        return run_job(job)


def run(pipeline: Place, *, force: bool = False) -> Report:
    """Run a pipeline file. Raises BlockedError where checks stop it. `force` publishes even if nothing has changed."""
    return _passed(run_file(Path(pipeline), force=force))


def _passed(report: Report) -> Report:
    if report.status == "blocked":
        raise BlockedError(report)
    return report


@contextmanager
def _job(sources: Any, purpose: Purpose, choices: Choices, writes: Iterable[Step] = ()) -> Iterator[Job]:
    if unknown := sorted(set(choices) - set(Choices.__annotations__)):
        raise TypeError(f"unexpected argument {unknown[0]!r}; a plugin's option goes in options={{'PLUGIN.NAME': ...}}")
    listed = [item if isinstance(item, tuple | list) else (item, {}) for item in _many(choices.get("transforms", ()))]
    transforms = [_step("transforms", plugin, options=options) for plugin, options in listed]
    reader, plugins = _step("readers", choices.get("reader")), _many(choices.get("plugins", ()))
    given = [step.given for step in (reader, *transforms, *writes) if step.given is not None]
    with _reads(sources, reader) as reads:
        yield Job(
            reads=reads,
            transforms=tuple(transforms),
            writes=tuple(writes),
            reports=tuple(map(os.fspath, _many(choices.get("reports", ())))),
            settings=choices.get("options", {}),
            plugin_files=tuple(os.fspath(item) for item in plugins if isinstance(item, str | os.PathLike)),
            plugins=tuple(item for item in plugins if not isinstance(item, str | os.PathLike)),
            step_plugins=tuple(given),
            disabled_plugins=tuple(map(os.fspath, _many(choices.get("disable_plugins", ())))),
            purpose=purpose,
        )


def _step(kind: str, plugin: Any, **facts: Any) -> Step:
    if plugin is None or isinstance(plugin, str):
        return Step(plugin=plugin, **facts)
    return Step(plugin=name_of(kind, plugin if isinstance(plugin, type) else type(plugin)), given=plugin, **facts)


@contextmanager
def _reads(given: Any, reader: Step) -> Iterator[tuple[Step, ...]]:
    if isinstance(given, Mapping):
        with ExitStack() as cleanup:
            scenarios = {name: cleanup.enter_context(_reads(own, reader)) for name, own in given.items()}
            yield tuple(attrs.evolve(step, scenario=name) for name, steps in scenarios.items() for step in steps)
        return
    if not (sources := _many(given)):
        raise InputError("No source was given. Name at least one.")
    held = [id(source) for source in sources if not isinstance(source, str | os.PathLike)]
    if len(set(held)) < len(held):
        raise InputError("The same data is given twice, which would double its totals. Give it once.")
    with ExitStack() as cleanup:
        steps = []
        for number, source in enumerate(sources, 1):
            suffix = f"-{number}" if sources[1:] else ""
            if isinstance(source, str | os.PathLike):
                steps.append(attrs.evolve(reader, place=os.fspath(source)))
            elif isinstance(source, Dataset):
                steps.append(dataset_step(source, f"dataset{suffix}", marked=bool(suffix)))
            elif _is_frame(source):
                folder = cleanup.enter_context(temporary_folder())
                steps.append(frame_step(source, f"frame{suffix}", folder, reader))
            else:
                kind = type(source).__name__
                raise TypeError(f"a source is a path, a URL, a Dataset, or a Polars or pandas frame, not {kind}")
        yield tuple(steps)


def _is_frame(value: object) -> bool:
    return isinstance(value, pl.DataFrame | pl.LazyFrame) or is_pandas(value)


def _many(given: Any) -> list[Any]:
    is_one = isinstance(given, str | os.PathLike | Dataset) or _is_frame(given)
    return [given] if is_one or not isinstance(given, Iterable) else list(given)
