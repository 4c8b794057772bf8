"""The shape of MOVES output as read, and what `inspect` shows of it."""

from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from moves_etl import Context, Dataset, Shape, TableShape
from moves_etl.tables.grouping import group_rows
from moves_etl.tables.moves.runs import SCHEMA
from moves_etl.tables.sums.blocks import HOUR_MASK, STATISTICS

RATES = "rates per mile"
_CELL = ("run", "iteration", "model", "state", "county", "year", "month", "day", "hour")
_VEHICLE = ("source_type", "fuel_type", "road_type", "sector", "scc")
_LISTED = {
    "models": "model",
    "years": "year",
    "counties": "county",
    "months": "month",
    "days": "day",
    "hours": "hour",
    "pollutants": "pollutant_id",
    "processes": "process",
    "source_types": "source_type",
    "fuel_types": "fuel_type",
    "road_types": "road_type",
}
_FACTS = ("run", "version", "scale", "domain", "time_step", "mass_unit", "distance_unit", "units_from", "rows")


def _describe(batches: Iterable[Dataset], context: Context) -> Mapping[str, Any]:
    held: dict[str, dict[str, set[Any]]] = {}
    runs = pl.DataFrame()
    for batch in batches:
        runs = batch["runs"]
        emissions = batch.table("emissions", "run", *_LISTED.values(), HOUR_MASK)
        distinct = emissions.group_by("run").agg(pl.col(*_LISTED.values(), HOUR_MASK).drop_nulls().unique())
        for row in distinct.iter_rows(named=True):
            row["hour"] += [hour for mask in row[HOUR_MASK] for hour in range(1, 25) if mask >> (hour - 1) & 1]
            for name, column in _LISTED.items():
                held.setdefault(row["run"], {}).setdefault(name, set()).update(row[column])
    described = []
    for run in runs.iter_rows(named=True):
        lists: dict[str, Any] = {name: sorted(held.get(run["run"], {}).get(name, ())) for name in _LISTED}
        for name in [name for name, values in lists.items() if not values and run["rows"]]:
            ran = run[name] if name in ("months", "days", "hours") else None
            lists[name] = "not broken out" + ("" if ran is None else f"; only {ran or 'some'} ran")
        described.append({fact: run[fact] for fact in _FACTS} | lists)
    return {"runs": described}


def _source_mass(data: Dataset, context: Context) -> pl.DataFrame:
    """The amounts as MOVES wrote them, unweighted, in each run's unit."""
    runs, species = data["runs"], context.reference("species", "pollutants")
    amount = pl.col("quantity")
    total = (amount if data["emissions"]["quantity"].is_finite().all() else amount.filter(amount.is_finite())).sum()
    rows = group_rows(data["emissions"], ["run", "year", "pollutant_id"], total.alias("emissions"))
    ids = pl.col("pollutant_id")
    pollutant, is_mass = pl.format("MOVES-{}", ids), pl.lit(True)
    if species is not None:
        pollutant = pl.coalesce(ids.replace_strict(species["pollutant_id"], species["code"], default=None), pollutant)
        is_mass = ids.replace_strict(species["pollutant_id"], species["is_mass"], default=True)
    mass_unit = pl.col("run").replace_strict(runs["run"], runs["mass_unit"], default=None, return_dtype=pl.String)
    unit = pl.when(is_mass).then(mass_unit).otherwise(pl.lit("AS-RUN"))
    return rows.select("year", "emissions", pollutant=pollutant, period=pl.lit("SOURCE"), unit=unit)


def _table(*ids: str) -> TableShape:
    key = (*_CELL, *_VEHICLE, *ids)
    return TableShape(key=key, fields=(*STATISTICS, HOUR_MASK), required=(*key, *STATISTICS))


MOVES_OUTPUT = Shape(
    name="moves-output",
    tables={
        "emissions": _table("pollutant_id", "process"),
        "activity": _table("activity_id"),
        "runs": TableShape(
            fields=tuple(SCHEMA), required=("run", "time_step", "mass_unit", "distance_unit"), shared=True
        ),
        "run_processes": TableShape(required=("run", "pollutant_id", "process"), shared=True),
        "run_selections": TableShape(required=("run", "kind", "id"), shared=True),
        "table_faults": TableShape(required=("kind", "message"), shared=True),
        "rate_gaps": TableShape(required=("kind", "message"), shared=True),
        "ledger": TableShape(required=("name", "unit", "read", "written", "dropped", "reason"), shared=True),
        "errors": TableShape(required=("run", "message"), shared=True),
    },
    content=("emissions",),
    route=("periods", "pollutants", "units", "scc", "activity", "totals"),
    describe=_describe,
    source_mass=_source_mass,
    provenance="runs",
    meta={RATES: "The rows are the rates of a Rates run, each beside one mile. They may be added only over processes."},
)
