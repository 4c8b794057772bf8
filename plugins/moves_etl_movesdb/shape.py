"""The shape of MOVES output as read, and what `inspect` shows of it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from moves_etl import Context, Dataset, Shape, TableShape
from moves_etl.domain import shape_names, species
from moves_etl.domain.dimensions import TIMES
from moves_etl.domain.output_tables import COMMON_DIMENSIONS
from moves_etl.tables.grouping import group_rows
from moves_etl.tables.moves.runs import SCHEMA
from moves_etl.tables.sums.blocks import HOUR_MASK, STATISTICS
from moves_etl_movesdb.references import is_mass

_COMMON_KEY = (
    *("run", "iteration", "model", "state", "county", "year"),
    *TIMES,
    *(dimension.name for dimension in COMMON_DIMENSIONS),
    "scc",
)
# What `inspect` shows of each run: these facts, and under each of these titles the values of a column.
_SHOWN_FACTS = ("run", "version", "scale", "domain", "time_step", "mass_unit", "distance_unit", "units_from", "rows")
_LISTED_COLUMNS = {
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


def _describe_runs(batches: Iterable[Dataset], context: Context) -> Mapping[str, Any]:
    values: dict[tuple[str, str], set[Any]] = defaultdict(set)  # by run and column
    runs = pl.DataFrame()
    columns = [*_LISTED_COLUMNS.values(), HOUR_MASK]
    for batch in batches:
        runs = batch["runs"]
        distinct = batch.table("emissions", "run", *columns).group_by("run").agg(pl.col(columns).drop_nulls().unique())
        for row in distinct.iter_rows(named=True):
            for column in _LISTED_COLUMNS.values():
                values[row["run"], column].update(row[column])
            for mask in row[HOUR_MASK]:
                values[row["run"], "hour"].update(_list_hours(mask))
    descriptions = []
    for run in runs.iter_rows(named=True):
        facts = {fact: run[fact] for fact in _SHOWN_FACTS}
        for title, column in _LISTED_COLUMNS.items():
            facts[title] = sorted(values[run["run"], column]) or _explain_no_values(run, title)
        descriptions.append(facts)
    return {"runs": descriptions}


def _list_hours(mask: int) -> list[int]:
    return [hour for hour in range(1, 25) if mask & (1 << (hour - 1))]


def _explain_no_values(run: Mapping[str, Any], title: str) -> str | list[Any]:
    if not run["rows"]:
        return []
    if title in ("months", "days", "hours") and run[title] is not None:
        return f"not broken out; only {run[title] or 'some'} ran"
    return "not broken out"


def _sum_source_mass(data: Dataset, context: Context) -> pl.DataFrame:
    """The amounts as MOVES wrote them, unweighted, in each run's unit."""
    runs, emissions = data["runs"], data["emissions"]
    amounts = pl.col("quantity")
    if not emissions["quantity"].is_finite().all():
        amounts = amounts.filter(amounts.is_finite())
    totals = group_rows(emissions, ["run", "year", "pollutant_id"], amounts.sum().alias("emissions"))
    mass_unit = pl.col("run").replace_strict(runs["run"], runs["mass_unit"], default=None, return_dtype=pl.String)
    unit = pl.when(is_mass(species.pollutant_use())).then(mass_unit).otherwise(pl.lit("AS-RUN"))
    return totals.select("year", "emissions", pollutant=species.pollutant_code(), period=pl.lit("SOURCE"), unit=unit)


def _make_table_shape(*own_keys: str) -> TableShape:
    key = (*_COMMON_KEY, *own_keys)
    return TableShape(key=key, fields=(*STATISTICS, HOUR_MASK), required=(*key, *STATISTICS))


MOVES_OUTPUT = Shape(
    name=shape_names.MOVES_OUTPUT,
    tables={
        "emissions": _make_table_shape("pollutant_id", "process"),
        "activity": _make_table_shape("activity_id"),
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
    describe=_describe_runs,
    source_mass=_sum_source_mass,
    provenance="runs",
    meta={
        shape_names.RATES_PER_MILE: (
            "The rows are the rates of a Rates run, each beside one mile. They may be added only over processes."
        )
    },
)
