"""What `inspect` shows of a RunSpec by itself. The plugin `rates` describes a Rates run in the same shape."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from moves_etl import Context, Dataset, Shape, Source, TableShape
from moves_etl.domain.shape_names import MOVES_DESCRIPTION
from moves_etl.tables.moves.description import group_facts, tabulate_facts
from moves_etl.tables.moves.runspec import is_runspec, read_runspec

_PLURALS = {"county": "counties", "state": "states", "road_type": "road_types", "fuel_type": "fuel_types"}


def is_runspec_file(source: Source) -> bool:
    return source.path is not None and source.path.is_file() and is_runspec(source.path)


def describe_runspec(source: Source, context: Context) -> Dataset:
    context.refuse(f"{source.label} is a RunSpec, and holds no emissions. Name the output database of its run.")
    runspec = read_runspec(Path(source.location))
    facts = {
        "runspec": source.label,
        **{name: fact for name, fact in runspec.facts.items() if fact},
        "years": runspec.years,
        **{_PLURALS.get(kind, kind): sorted(ids) for kind, ids in runspec.selected.items() if ids},
        **{name: ids or "given by index" for name, ids in runspec.times.items() if ids is not None},
        "pollutants": sorted({pollutant for pollutant, _ in runspec.processes}),
        "processes": sorted({process for _, process in runspec.processes}),
    }
    return Dataset(MOVES_DESCRIPTION, {"facts": tabulate_facts("runspecs", [facts])})


def _describe(batches: Iterable[Dataset], context: Context) -> Mapping[str, Any]:
    first_batch = next(iter(batches))  # each has all of a shared table
    return group_facts(first_batch["facts"])


DESCRIPTION = Shape(name=MOVES_DESCRIPTION, tables={"facts": TableShape(shared=True)}, describe=_describe)
