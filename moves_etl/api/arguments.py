"""Makes a job of the arguments of a call, and refuses those of the wrong kind."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol, TypedDict

import attrs
import polars as pl

from moves_etl.errors import InputError, name_type, suggest
from moves_etl.host.context import Purpose
from moves_etl.host.plugins import Reader, Transform
from moves_etl.host.registry import classify_plugin, get_plugin_name
from moves_etl.host.step import Step
from moves_etl.model.dataset import Dataset
from moves_etl.model.frames import is_pandas
from moves_etl.pipeline.job import Job, join_waivers
from moves_etl.pipeline.sources.memory import dataset_step, frame_step
from moves_etl.tables.files.folders import temporary_folder


class PandasFrame(Protocol):
    """Stands for a pandas DataFrame, since pandas may not be installed."""

    def itertuples(self) -> Any: ...


Place = str | os.PathLike[str]
Data = Place | Dataset | pl.DataFrame | pl.LazyFrame | PandasFrame
Sources = Data | Iterable[Data] | Mapping[str, Data | Iterable[Data]]
Waivers = str | Iterable[str] | Mapping[str, Any]
TransformChoice = str | Transform | type[Transform]


class Choices(TypedDict, total=False):
    """The keyword arguments that the calls which read sources share. `waive` maps a check's ID to the reason."""

    options: Mapping[str, Any]
    waive: Waivers
    reader: str | Reader | type[Reader] | None
    transforms: Iterable[TransformChoice | tuple[TransformChoice, Mapping[str, Any]]]
    reports: Place | Iterable[Place]
    plugins: Place | Iterable[object]
    disable_plugins: str | Iterable[str]


class ArgumentError(InputError, TypeError):
    """A call has an argument of the wrong name or kind."""


@contextmanager
def open_job(sources: Any, purpose: Purpose, choices: Choices, writes: Sequence[Step] = ()) -> Iterator[Job]:
    """The job of a call. A frame among its sources is kept in a temporary file until the block ends."""
    for name in sorted(choices):
        if name not in Choices.__annotations__:
            hint = suggest(name, Choices.__annotations__, "A plugin's option goes in options={'PLUGIN.NAME': ...}.")
            raise ArgumentError(f"unexpected argument {name!r}. {hint}")
    transforms = [_make_transform_step(choice) for choice in as_list(choices.get("transforms", ()))]
    reader = make_step("readers", choices.get("reader"))
    plugin_files, plugins = split_plugins(choices.get("plugins", ()))
    with ExitStack() as cleanup:
        yield Job(
            reads=tuple(_make_read_steps(sources, reader, cleanup)),
            transforms=tuple(transforms),
            writes=tuple(writes),
            reports=tuple(list_paths(choices.get("reports", ()), "reports")),
            settings=collect_settings(choices.get("options") or {}, choices.get("waive")),
            plugin_files=plugin_files,
            plugins=plugins,
            step_plugins=tuple(step.given for step in (reader, *transforms, *writes) if step.given is not None),
            disabled_plugins=tuple(list_paths(choices.get("disable_plugins", ()), "disable_plugins")),
            purpose=purpose,
        )


def make_step(kind: str, plugin: Any, **fields: Any) -> Step:
    """`plugin` is a name, a class, an instance, or None to have one picked."""
    if plugin is None or isinstance(plugin, str):
        return Step(plugin=plugin, **fields)
    cls = plugin if isinstance(plugin, type) else type(plugin)
    return Step(plugin=get_plugin_name(kind, cls), given=plugin, **fields)


def _make_transform_step(choice: Any) -> Step:
    """`choice` is a transform, or a pair of one and its options."""
    pair = choice if isinstance(choice, tuple | list) else (choice, {})
    if len(pair) != 2 or pair[0] is None or not isinstance(pair[1], Mapping):
        raise ArgumentError("transforms takes a list such as ['successors', ('filter', {'county': '36109'})].")
    plugin, options = pair
    return make_step("transforms", plugin, options=options)


def _make_read_steps(sources: Any, reader: Step, cleanup: ExitStack) -> list[Step]:
    if isinstance(sources, Mapping):
        return [
            attrs.evolve(step, scenario=scenario)
            for scenario, scenario_sources in sources.items()
            for step in _make_read_steps(scenario_sources, reader, cleanup)
        ]
    sources = as_list(sources)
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
    raise ArgumentError(f"A source is a path, a URL, a Dataset, or a Polars or pandas frame, not {name_type(source)}.")


def _is_place(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_frame(value: object) -> bool:
    return isinstance(value, pl.DataFrame | pl.LazyFrame) or is_pandas(value)


def as_list(value: Any) -> list[Any]:
    """An argument that takes one item or several. Text and frames are iterable, but each is one item."""
    is_one_item = _is_place(value) or _is_frame(value) or isinstance(value, Dataset)
    return list(value) if isinstance(value, Iterable) and not is_one_item else [value]


def list_paths(value: Any, argument: str) -> list[str]:
    """An argument that takes one path or several."""
    paths = as_list(value)
    for path in paths:
        if not _is_place(path) or not os.fspath(path):
            raise ArgumentError(f'{argument} takes a path such as "out.csv", or a list of them, not {path!r:.80}.')
    return [os.fspath(path) for path in paths]


def collect_settings(options: Any, waive: Any) -> dict[str, Any]:
    if not isinstance(options, Mapping) or not all(isinstance(name, str) for name in options):
        raise ArgumentError(f"options takes a dict such as {{'periods.periods': 'monthly'}}, not {name_type(options)}.")
    settings = dict(options)
    if waive:
        entries = [waive] if isinstance(waive, Mapping) else as_list(waive)
        if not all(isinstance(entry, str | Mapping) for entry in entries):
            raise ArgumentError(
                "waive takes a dict of each check's ID and the reason, such as {'361': 'No such fuel'}."
            )
        settings["check.waive"] = join_waivers(settings.get("check.waive", []), entries)
    return settings


def split_plugins(value: Any) -> tuple[tuple[str, ...], tuple[object, ...]]:
    """The plugin files, and the plugins that are given themselves."""
    plugins = as_list(value)
    objects = tuple(plugin for plugin in plugins if not _is_place(plugin))
    for plugin in objects:
        try:
            classify_plugin(plugin)
        except TypeError as error:
            raise ArgumentError(f"{error} plugins takes those, and the paths of plugin files.") from None
    return tuple(os.fspath(plugin) for plugin in plugins if _is_place(plugin)), objects
