"""The pipeline as library calls."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypedDict, Unpack

import attrs
import polars as pl

from moves_etl.errors import InputError
from moves_etl.host.context import Purpose
from moves_etl.host.plugins import Reader, Transform, Writer
from moves_etl.host.registry import get_plugin_name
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
    write_step = _make_step("writers", writer, place=os.fspath(output))
    with _open_job(sources, "convert", choices, [write_step]) as job:
        return _raise_if_blocked(run_job(job))


def read(sources: Sources, **choices: Unpack[Choices]) -> Dataset:
    """The inventory that the sources make, in memory, with the report in `meta["report"]`.

    The checks of a MOVES run hold, and raise BlockedError. EIS's checks do not: `validate` runs those.
    """
    with _open_job(sources, "convert", choices) as job:
        run = open_run(job)
        with reporting_failure(run):
            plan = make_plan(run)
            flow = read_step(plan, run)
            flow = transform(plan, flow, run)
            check(plan, flow, run)
            data = None if run.gate.blocked else flow.gathered()
            report = finish(plan, (), run)
    report = tell_listeners(report, run)
    if data is None:
        raise BlockedError(report)
    return attrs.evolve(data, meta={**data.meta, "report": report})


def validate(sources: Sources, **choices: Unpack[Choices]) -> Report:
    """Run every check that a submission would meet, and write nothing but reports. A blocked job raises nothing."""
    with _open_job(sources, "validate", choices) as job:
        return run_job(job)


def run(pipeline: Place, *, force: bool = False) -> Report:
    """Run a pipeline file. Raises BlockedError where checks stop it. `force` publishes even if nothing has changed."""
    return _raise_if_blocked(run_file(Path(pipeline), force=force))


def _raise_if_blocked(report: Report) -> Report:
    if report.status == "blocked":
        raise BlockedError(report)
    return report


@contextmanager
def _open_job(sources: Any, purpose: Purpose, choices: Choices, writes: Sequence[Step] = ()) -> Iterator[Job]:
    """The job of a call. A frame among its sources is kept in a temporary file until the block ends."""
    for name in sorted(choices):
        if name not in Choices.__annotations__:
            raise TypeError(f"unexpected argument {name!r}; a plugin's option goes in options={{'PLUGIN.NAME': ...}}")
    transforms = [_make_transform_step(choice) for choice in _as_list(choices.get("transforms", ()))]
    reader = _make_step("readers", choices.get("reader"))
    plugins = _as_list(choices.get("plugins", ()))
    with ExitStack() as cleanup:
        yield Job(
            reads=tuple(_make_read_steps(sources, reader, cleanup)),
            transforms=tuple(transforms),
            writes=tuple(writes),
            reports=tuple(map(os.fspath, _as_list(choices.get("reports", ())))),
            settings=choices.get("options", {}),
            plugin_files=tuple(os.fspath(plugin) for plugin in plugins if _is_place(plugin)),
            plugins=tuple(plugin for plugin in plugins if not _is_place(plugin)),
            step_plugins=tuple(step.given for step in (reader, *transforms, *writes) if step.given is not None),
            disabled_plugins=tuple(map(os.fspath, _as_list(choices.get("disable_plugins", ())))),
            purpose=purpose,
        )


def _make_step(kind: str, plugin: Any, **fields: Any) -> Step:
    """`plugin` is a name, a class, an instance, or None to have one picked."""
    if plugin is None or isinstance(plugin, str):
        return Step(plugin=plugin, **fields)
    cls = plugin if isinstance(plugin, type) else type(plugin)
    return Step(plugin=get_plugin_name(kind, cls), given=plugin, **fields)


def _make_transform_step(choice: Any) -> Step:
    """`choice` is a transform, or a pair of one and its options."""
    plugin, options = choice if isinstance(choice, tuple | list) else (choice, {})
    return _make_step("transforms", plugin, options=options)


def _make_read_steps(sources: Any, reader: Step, cleanup: ExitStack) -> list[Step]:
    if isinstance(sources, Mapping):
        return [
            attrs.evolve(step, scenario=scenario)
            for scenario, scenario_sources in sources.items()
            for step in _make_read_steps(scenario_sources, reader, cleanup)
        ]
    sources = _as_list(sources)
    if not sources:
        raise InputError("No source was given. Name at least one.")
    object_ids = [id(source) for source in sources if not _is_place(source)]
    if len(set(object_ids)) < len(object_ids):
        raise InputError("The same data is given twice, which would double its totals. Give it once.")
    if len(sources) == 1:
        return [_make_read_step(sources[0], "", reader, cleanup)]
    return [_make_read_step(source, f"-{number}", reader, cleanup) for number, source in enumerate(sources, 1)]


def _make_read_step(source: Any, suffix: str, reader: Step, cleanup: ExitStack) -> Step:
    """Data in memory has no name, so findings tell several such sources apart by the `suffix`."""
    if _is_place(source):
        return attrs.evolve(reader, place=os.fspath(source))
    if isinstance(source, Dataset):
        return dataset_step(source, f"dataset{suffix}", marked=bool(suffix))
    if _is_frame(source):
        folder = cleanup.enter_context(temporary_folder())
        return frame_step(source, f"frame{suffix}", folder, reader)
    raise TypeError(f"a source is a path, a URL, a Dataset, or a Polars or pandas frame, not {type(source).__name__}")


def _is_place(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_frame(value: object) -> bool:
    return isinstance(value, pl.DataFrame | pl.LazyFrame) or is_pandas(value)


def _as_list(value: Any) -> list[Any]:
    """An argument that takes one item or several. Text and frames are iterable, but each is one item."""
    is_one_item = _is_place(value) or _is_frame(value) or isinstance(value, Dataset)
    return list(value) if isinstance(value, Iterable) and not is_one_item else [value]
