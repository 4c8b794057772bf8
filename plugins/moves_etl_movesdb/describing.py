"""What `inspect` shows of a source that holds no emissions: a RunSpec by itself, or a Rates run."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import polars as pl

from moves_etl import Context, Dataset, Shape, Source, TableShape
from moves_etl.tables.moves.runs import Evidence
from moves_etl.tables.moves.runspec import is_runspec, read_runspec
from moves_etl_rates.library import databases_of, rates_held, read_library

_LISTED = {
    "runs": "run_id", "scenarios": "scenario", "years": "year", "counties": "county_id", "months": "month",
    "days": "day", "hours": "hour", "links": "link", "pollutants": "pollutant_id", "processes": "process",
    "source_types": "source_type", "fuel_types": "fuel_type", "road_types": "road_type", "speed_bins": "speed_bin",
}  # fmt: skip


@attrs.frozen
class Described(Source):
    """A source of which only a description is read."""


def _is_runspec(source: Source) -> bool:
    return source.path is not None and source.path.is_file() and is_runspec(source.path)


def is_only_described(source: Source) -> bool:
    return _is_runspec(source) or bool((held := rates_held(source)) and "movesoutput" not in held)


def described(source: Source, context: Context) -> Dataset:
    if _is_runspec(source):
        context.refuse(f"{source.label} is a RunSpec, and holds no emissions. Name the output database of its run.")
        kind, items = "runspecs", [_runspec(source)]
    else:
        context.refuse(f"{source.label} holds rates, not emissions. Multiply them by your own miles with --activity.")
        kind, items = "rate_tables", list(_rates(source))
    return Dataset(DESCRIPTION.name, {"facts": pl.DataFrame({"kind": kind, "item": list(map(json.dumps, items))})})


def _runspec(source: Source) -> dict[str, Any]:
    assert source.path
    spec = read_runspec(source.path)
    facts: dict[str, Any] = {"runspec": source.label, **{name: fact for name, fact in spec.facts.items() if fact}}
    plurals = {"county": "counties", "state": "states", "road_type": "road_types", "fuel_type": "fuel_types"}
    facts |= {"years": spec.years} | {
        plurals.get(kind, kind): sorted(ids) for kind, ids in spec.selected.items() if ids
    }
    facts |= {name: ids or "given by index" for name, ids in spec.times.items() if ids is not None}
    pollutants, processes = (sorted({pair[at] for pair in spec.processes}) for at in (0, 1))
    return facts | {"pollutants": pollutants, "processes": processes}


def _rates(source: Source) -> Iterator[dict[str, Any]]:
    def evidence(_: object, database: Source) -> Evidence:
        return Evidence(
            label=database.label,
            records={},
            errors=[],
            runspecs=[],
            flags={},
            has_rates=True,
            log="",
        )

    for name, rates in read_library(databases_of([source]), evidence, lambda rates, _: rates).tables.items():
        held = {title: sorted(filter(None, rates[column].unique())) for title, column in _LISTED.items()}
        yield {"table": name, "source": source.label, "rows": rates.height} | {t: ids for t, ids in held.items() if ids}


def _describe(batches: Iterable[Dataset], context: Context) -> Mapping[str, Any]:
    facts: dict[str, list[Any]] = {}
    for kind, item in next(iter(batches))["facts"].rows():
        facts.setdefault(kind, []).append(json.loads(item))
    return facts


DESCRIPTION = Shape(name="moves-description", tables={"facts": TableShape(shared=True)}, describe=_describe)
