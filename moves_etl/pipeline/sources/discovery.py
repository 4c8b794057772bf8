"""Finds the sources of a job, and gives each to its reader."""

from __future__ import annotations

import glob
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from moves_etl.errors import InputError, PluginError, name_type, suggest
from moves_etl.host.context import Context
from moves_etl.host.options import configure, declarations
from moves_etl.host.plugins import Reader
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.host.step import Step
from moves_etl.model.dataset import Dataset
from moves_etl.model.shapes import conform
from moves_etl.pipeline.sources.error_list import ErrorList
from moves_etl.pipeline.sources.zips import unzip_tables
from moves_etl.tables.files.stamps import refuse_changes
from moves_etl.tables.source import Source, is_url


@attrs.frozen
class Reading:
    """`transforms` are those that its read has of its own."""

    reader: Reader
    source: Source
    scenario: str | None = attrs.Factory(lambda self: self.source.scenario, takes_self=True)
    transforms: tuple[Step, ...] = ()


class _Setup(NamedTuple):
    cls: type[Reader]
    options: Mapping[str, Any]
    given: object
    transforms: tuple[Step, ...]


def find_readings(steps: Sequence[Step], session: Session, *, further: bool = False) -> list[Reading]:
    """Each unit to read, with its configured reader. The job's options choose no reader for a `further` source."""
    steps_by_scenario: dict[str | None, list[Step]] = {}
    for step in map(partial(_take_scenario_key, session), steps):
        steps_by_scenario.setdefault(step.scenario, []).append(step)
    readings = [
        reading
        for name, scenario_steps in steps_by_scenario.items()
        for reading in _assign_scenario(_arrange_readings(scenario_steps, session, further), name)
    ]
    unnamed = [reading.source.label for reading in readings if reading.scenario is None]
    if len(unnamed) < len(readings) and not session.summarizes:
        raise InputError("Only a summary keeps scenarios apart. Use `moves-etl summary`, or convert each by itself.")
    if 0 < len(unnamed) < len(readings):
        raise InputError(
            f"{unnamed[0]} is in no scenario, and other sources are. Name it with --scenario NAME=SOURCE, "
            "once for each scenario that it is part of."
        )
    return readings


def _take_scenario_key(session: Session, step: Step) -> Step:
    """In a pipeline file that summarizes, the key `scenario` of a read is not the reader's."""
    if not session.summarizes or "scenario" not in step.options:
        return step
    options = dict(step.options)
    return attrs.evolve(step, scenario=str(options.pop("scenario")), options=options)


def _assign_scenario(readings: list[Reading], name: str | None) -> list[Reading]:
    """The readings as one scenario's. Of a table that names several, it takes that of its own name."""
    if name is None:
        return readings
    for label in dict.fromkeys(reading.source.label for reading in readings):
        scenarios = [reading.source.scenario for reading in readings if reading.source.label == label]
        if len(scenarios) > 1 and name not in scenarios:
            raise InputError(
                f"{label} holds the scenarios {', '.join(map(str, scenarios))}, not {name}. "
                "Name one of them, or give the table as a plain source to get them all."
            )
    label_counts = Counter(reading.source.label for reading in readings)
    kept = [
        reading for reading in readings if label_counts[reading.source.label] == 1 or reading.source.scenario == name
    ]
    return [attrs.evolve(reading, scenario=name) for reading in kept]


def _arrange_readings(steps: Sequence[Step], session: Session, further: bool) -> list[Reading]:
    """Sources with the same reader, options and transforms are arranged together."""
    sources = _find_sources(steps, session, further)
    needed_readers = {claimants[0].name for _, _, claimants in sources if len(claimants) == 1}
    classes = [_choose_reader(claimants, needed_readers, source) for _, source, claimants in sources]
    labels = [f"the read of {step.place}" for step, _, _ in sources]
    all_options = session.resolve_step_options(classes, [step.options for step, _, _ in sources], labels)
    groups: list[tuple[_Setup, list[Source]]] = []
    for cls, options, (step, source, _) in zip(classes, all_options, sources, strict=True):
        setup = _Setup(cls, options, step.given, step.transforms)
        if group := next((members for other, members in groups if other == setup), None):
            group.append(source)
        else:
            groups.append((setup, [source]))
    readings = []
    for setup, members in groups:
        reader = session.build(setup.cls, setup.options, setup.given)
        with blame(f"The reader {reader.name!r}"):
            arranged = reader.arrange(members, Context(session))
            readings += [Reading(reader, source, transforms=setup.transforms) for source in arranged]
    _refuse_repeats(readings)
    return readings


def _refuse_repeats(readings: Sequence[Reading]) -> None:
    counts = Counter((reading.source.label, reading.scenario) for reading in readings)
    for (label, _), count in counts.items():
        if count > 1:
            raise InputError(f"{label} is named twice, which would double its totals. Name it once.")


def _find_sources(
    steps: Sequence[Step], session: Session, further: bool
) -> list[tuple[Step, Source, list[type[Reader]]]]:
    """Each source of each step, with the readers that may read it."""
    sources_with_readers, seen, errors = [], set[str](), ErrorList()
    for step in steps:
        sources = []
        with errors.noted():
            sources = [Source(step.place, step.label)] if step.label else expand_pattern(step.place, session.base)
        is_alone = len(steps) == len(sources) == 1
        named_readers = _list_named_readers(step, session, further) if sources else []
        job_readers = [] if further else _list_readers_chosen_by_job(session)
        for source in sources:
            identity = os.path.normcase(source.path.resolve()) if source.path else source.location
            if identity in seen:
                raise InputError(f"{source.label} is named twice, which would double its totals. Name it once.")
            seen.add(identity)
            with errors.noted():
                readers = named_readers or _choose_job_reader(job_readers, source, session, is_alone=is_alone)
                sources_with_readers.append((step, *_find_readers(source, readers, session)))
    errors.stop()
    return sources_with_readers


def _find_readers(source: Source, named: list[type[Reader]], session: Session) -> tuple[Source, list[type[Reader]]]:
    """The source, or what it holds if it is a zip of tables, with its readers."""
    if named:
        contents = unzip_tables(source, session) if named[0].unzips else None
        return contents or source, named
    if claimants := _find_claimants(source, session):
        return source, claimants
    contents = unzip_tables(source, session)
    if contents and (claimants := _find_claimants(contents, session)):
        return contents, claimants
    raise _explain_unknown_source(contents or source, session)


def _list_named_readers(step: Step, session: Session, further: bool) -> list[type[Reader]]:
    """The reader that a read names, or that one of the read's own options calls for."""
    if step.plugin:
        return [step.class_in(session.registry, "readers")]
    readers = () if further else session.registry.all("readers").values()
    return [cls for cls in readers if not step.options.keys().isdisjoint(cls.chosen_by)][:1]


def _list_readers_chosen_by_job(session: Session) -> list[type[Reader]]:
    readers = session.registry.all("readers")
    return [cls for name, cls in readers.items() if any(f"{name}.{key}" in session.settings for key in cls.chosen_by)]


def _choose_job_reader(
    readers: Sequence[type[Reader]], source: Source, session: Session, *, is_alone: bool
) -> list[type[Reader]]:
    """Among several sources, such a reader leaves to the others what is not meant for it."""
    if is_alone:
        return list(readers[:1])
    for cls in readers:
        with blame(f"The reader {cls.name!r}"):
            if configure(cls, session.settings, {}, session.base).accepts(source):
                return [cls]
    return [] if readers and _find_claimants(source, session) else list(readers[:1])


def expand_pattern(place: str, base: Path) -> list[Source]:
    place = re.sub(r"^sqlite(\+\w+)?:///", "", place)  # a file like any other
    if is_url(place):
        return [Source(place)]
    path = Path(place).expanduser()
    # Windows shells leave wildcards to the program.
    names = [str(path)] if (base / path).exists() else sorted(glob.glob(_escape_real_names(path, base), root_dir=base))  # noqa: PTH207
    if not names:
        problem = "nothing matches this pattern" if glob.escape(place) != place else "no such file or folder"
        raise InputError(f"{base / path}: {problem}. Check the path.")
    return [Source(str(base / name), Path(name).as_posix()) for name in names]


def _escape_real_names(path: Path, base: Path) -> str:
    """A part that is the very name of a folder or a file, such as `[old]`, stands for that."""
    pattern = Path(glob.escape(path.anchor))
    for part in path.relative_to(path.anchor).parts:
        is_name = "[" in part and glob.glob(str(pattern / glob.escape(part)), root_dir=base)  # noqa: PTH207
        pattern /= glob.escape(part) if is_name else part
    return str(pattern)


def _choose_reader(claimants: Sequence[type[Reader]], needed: set[str], source: Source) -> type[Reader]:
    """A reader wins over those that it `narrows`, unless another source of the job needs one of them."""
    remaining = {cls.name: cls for cls in claimants}
    for cls in claimants:
        for wider in cls.narrows:
            if wider in remaining:
                remaining.pop(cls.name if wider in needed else wider, None)
    if len(remaining) > 1:
        raise InputError(
            f"{source.label}: the readers {' and '.join(remaining)} can each read this. Choose one with --from."
        )
    return next(iter(remaining.values()))


def _list_plain_readers(session: Session) -> list[type[Reader]]:
    """Those that need no option."""
    readers: Mapping[str, type[Reader]] = session.registry.all("readers")
    return [
        cls for cls in readers.values() if all(item.default is not attrs.NOTHING for item in declarations(cls).values())
    ]


def _find_claimants(source: Source, session: Session) -> list[type[Reader]]:
    claimants = []
    for cls in _list_plain_readers(session):
        with blame(f"The reader {cls.name!r}"):
            reader = cls()
            if reader.claims(source):
                other_reader = reader.instead(source, Context(session))
                claimants.append(session.registry.all("readers").get(other_reader or "", cls))
    return [cls for cls in claimants if not cls.fallback] or claimants


def _explain_unknown_source(source: Source, session: Session) -> InputError:
    near: list[tuple[int, str]] = []
    for cls in _list_plain_readers(session):
        with suppress(InputError), blame(f"The reader {cls.name!r}"):
            near += filter(None, [cls().nearest(source)])
    hint = "A table needs its header row. `moves-etl plugins` lists the readers, and --from names one."
    matching_columns, closest = max(near, key=itemgetter(0), default=(0, ""))
    if matching_columns:
        hint = f"It comes closest to {closest} If it has them under other names, pass --columns YOURS=OURS."
    elif source.path and source.path.is_dir() and any(source.path.glob("*.zip")):
        hint = f'For the zips in this folder, write "{source.label}/*.zip".'
    return InputError(f"{source.label}: no reader knows this content. {hint}")


def read_batches(reading: Reading, session: Session) -> Iterator[Dataset]:
    culprit = f"The reader {reading.reader.name!r}, reading {reading.source.label},"
    with refuse_changes(filter(None, (reading.source.path, *reading.source.companions))), blame(culprit):
        for batch in reading.reader.read(reading.source, Context(session)):
            if not isinstance(batch, Dataset):
                raise PluginError(f"{culprit} gave {name_type(batch)}. Yield Dataset(SHAPE, {{NAME: rows}}).")
            if (shape := session.registry.all("shapes").get(batch.shape)) is None:
                hint = suggest(batch.shape, session.registry.all("shapes"))
                raise PluginError(f"{culprit} gave a Dataset of the unknown shape {batch.shape!r}. {hint}")
            yield conform(batch, shape, culprit)
