"""Finds the sources of a job, and gives each to its reader."""

from __future__ import annotations

import glob
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import InputError, PluginError, suggest, type_of
from moves_etl.host.context import Context
from moves_etl.host.options import declarations
from moves_etl.host.plugins import Reader
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.host.step import Step
from moves_etl.model.dataset import Dataset
from moves_etl.model.shapes import conform
from moves_etl.pipeline.sources.error_list import ErrorList
from moves_etl.pipeline.sources.zips import unzipped
from moves_etl.tables.files.stamps import unchanged
from moves_etl.tables.source import Source, is_url


@attrs.frozen
class Reading:
    reader: Reader
    source: Source
    scenario: str | None = attrs.Factory(lambda self: self.source.scenario, takes_self=True)


def find_readings(steps: Sequence[Step], session: Session, *, further: bool = False) -> list[Reading]:
    """Each unit to read, with its configured reader. The job's options choose no reader for a `further` source."""
    scenarios: dict[str | None, list[Step]] = {}
    for step in map(partial(_with_scenario, session), steps):
        scenarios.setdefault(step.scenario, []).append(step)
    readings = [
        reading for name, own in scenarios.items() for reading in _named(_readings(own, session, further), name)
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


def _with_scenario(session: Session, step: Step) -> Step:
    """In a pipeline file that summarizes, the key `scenario` of a read is not the reader's."""
    if not session.summarizes or "scenario" not in step.options:
        return step
    options = dict(step.options)
    return attrs.evolve(step, scenario=str(options.pop("scenario")), options=options)


def _named(readings: list[Reading], name: str | None) -> list[Reading]:
    """The readings as one scenario's. Of a table that names several, it takes that of its own name."""
    if name is None:
        return readings
    for label in dict.fromkeys(reading.source.label for reading in readings):
        held = [reading.source.scenario for reading in readings if reading.source.label == label]
        if held[1:] and name not in held:
            raise InputError(
                f"{label} holds the scenarios {', '.join(map(str, held))}, not {name}. "
                "Name one of them, or give the table as a plain source to get them all."
            )
    alone = Counter(reading.source.label for reading in readings)
    own = [reading for reading in readings if alone[reading.source.label] == 1 or reading.source.scenario == name]
    return [attrs.evolve(reading, scenario=name) for reading in own]


def _readings(steps: Sequence[Step], session: Session, further: bool) -> list[Reading]:
    groups: list[tuple[type[Reader], dict[str, Any], Any, list[Source]]] = []
    found = _claimed(steps, session, further)
    needed = {able[0].name for _, _, able in found if len(able) == 1}
    chosen = [
        (_choose(able, needed, source), step.options, f"the read of {step.place}") for step, source, able in found
    ]
    for (step, source, _), (cls, *_), options in zip(found, chosen, session.own_options(chosen), strict=True):
        if not groups or groups[-1][:3] != (cls, options, step.given):
            groups.append((cls, options, step.given, []))
        groups[-1][3].append(source)
    readings = []
    for cls, options, given, sources in groups:
        reader = session.build(cls, options, given)
        with blame(f"The reader {cls.name!r}"):
            readings += [Reading(reader, source) for source in reader.arrange(sources, Context(session))]
    labels: set[tuple[str, str | None]] = set()
    for reading in readings:
        if (reading.source.label, reading.scenario) in labels:
            raise InputError(f"{reading.source.label} is named twice, which would double its totals. Name it once.")
        labels.add((reading.source.label, reading.scenario))
    return readings


def _claimed(steps: Sequence[Step], session: Session, further: bool) -> list[tuple[Step, Source, list[type[Reader]]]]:
    """Each source of each step, with the readers that may read it."""
    found, seen, faults = [], set[str](), ErrorList()
    for step in steps:
        sources = []
        with faults.noted():
            sources = [Source(step.place, step.label)] if step.label else expand(step.place, session.base)
        named = step.plugin or (None if further else _implied(step, session))
        chosen = [attrs.evolve(step, plugin=named).class_in(session.registry, "readers")] if named and sources else []
        for source in sources:
            identity = os.path.normcase(source.path.resolve()) if source.path else source.location
            if identity in seen:
                raise InputError(f"{source.label} is named twice, which would double its totals. Name it once.")
            seen.add(identity)
            with faults.noted():
                found.append((step, *_readable(source, chosen, session)))
    faults.stop()
    return found


def _readable(source: Source, chosen: list[type[Reader]], session: Session) -> tuple[Source, list[type[Reader]]]:
    """The source, or what it holds if it is a zip of tables, with its readers."""
    if chosen:
        return (unzipped(source, session) if chosen[0].unzips else None) or source, chosen
    if claimants := _claimants(source, session):
        return source, claimants
    if (inside := unzipped(source, session)) and (claimants := _claimants(inside, session)):
        return inside, claimants
    raise _unknown(inside or source, session)


def _implied(step: Step, session: Session) -> str | None:
    """The reader that one of its own options has called for."""
    for name, cls in session.registry.all("readers").items():
        if any(option in step.options or f"{name}.{option}" in session.settings for option in cls.chosen_by):
            return name
    return None


def expand(place: str, base: Path) -> list[Source]:
    place = re.sub(r"^sqlite(\+\w+)?:///", "", place)  # a file like any other
    if is_url(place):
        return [Source(place)]
    path = Path(place).expanduser()
    # Windows shells leave wildcards to the program.
    names = [str(path)] if (base / path).exists() else sorted(glob.glob(_pattern(path, base), root_dir=base))  # noqa: PTH207
    if not names:
        problem = "nothing matches this pattern" if glob.escape(place) != place else "no such file or folder"
        raise InputError(f"{base / path}: {problem}. Check the path.")
    return [Source(str(base / name), Path(name).as_posix()) for name in names]


def _pattern(path: Path, base: Path) -> str:
    """A part that is the very name of a folder or a file, such as `[old]`, stands for that."""
    pattern = Path(glob.escape(path.anchor))
    for part in path.parts[bool(path.anchor) :]:
        is_name = "[" in part and glob.glob(str(pattern / glob.escape(part)), root_dir=base)  # noqa: PTH207
        pattern /= glob.escape(part) if is_name else part
    return str(pattern)


def _choose(claimants: Sequence[type[Reader]], needed: set[str], source: Source) -> type[Reader]:
    """A reader wins over those that it `narrows`, unless another source of the job needs one of them."""
    left = {cls.name: cls for cls in claimants}
    for cls in claimants:
        for wider in cls.narrows:
            if wider in left:
                left.pop(cls.name if wider in needed else wider, None)
    if len(left) > 1:
        raise InputError(
            f"{source.label}: the readers {' and '.join(left)} can each read this. Choose one with --from."
        )
    return next(iter(left.values()))


def _plain_readers(session: Session) -> list[type[Reader]]:
    """Those that need no option."""
    readers: Mapping[str, type[Reader]] = session.registry.all("readers")
    return [c for c in readers.values() if all(item.default is not attrs.NOTHING for item in declarations(c).values())]


def _claimants(source: Source, session: Session) -> list[type[Reader]]:
    claimants = []
    for cls in _plain_readers(session):
        with blame(f"The reader {cls.name!r}"):
            if (reader := cls()).claims(source):
                claimants.append(
                    session.registry.all("readers").get(reader.instead(source, Context(session)) or "", cls)
                )
    return [cls for cls in claimants if not cls.fallback] or claimants


def _unknown(source: Source, session: Session) -> InputError:
    near: list[tuple[int, str]] = []
    for cls in _plain_readers(session):
        with suppress(InputError), blame(f"The reader {cls.name!r}"):
            near += filter(None, [cls().nearest(source)])
    hint = "A table needs its header row. `moves-etl plugins` lists the readers, and --from names one."
    if near and (best := max(near, key=lambda pair: pair[0]))[0]:
        hint = f"It comes closest to {best[1]} If it has them under other names, pass --columns YOURS=OURS."
    elif source.path and source.path.is_dir() and any(source.path.glob("*.zip")):
        hint = f'For the zips in this folder, write "{source.label}/*.zip".'
    return InputError(f"{source.label}: no reader knows this content. {hint}")


def batches_of(reading: Reading, session: Session) -> Iterator[Dataset]:
    culprit = f"The reader {reading.reader.name!r}, reading {reading.source.label},"
    with unchanged(filter(None, (reading.source.path, *reading.source.companions))), blame(culprit):
        for batch in reading.reader.read(reading.source, Context(session)):
            if not isinstance(batch, Dataset):
                raise PluginError(f"{culprit} gave {type_of(batch)}. Yield Dataset(SHAPE, {{NAME: rows}}).")
            if (shape := session.registry.all("shapes").get(batch.shape)) is None:
                hint = suggest(batch.shape, session.registry.all("shapes"))
                raise PluginError(f"{culprit} gave a Dataset of the unknown shape {batch.shape!r}. {hint}")
            yield conform(batch, shape, culprit)
