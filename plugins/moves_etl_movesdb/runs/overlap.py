"""Finds runs whose emissions hold the same cell. A column that is not broken out stands for all its values."""

from itertools import combinations_with_replacement

import polars as pl

from moves_etl import Dataset
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs import coverage

_EXACT = ("state", "county", "model", "pollutant_id")
_OPEN = ("year", *coverage.IDS, "process", "source_type", "fuel_type", "road_type", "sector", "scc")
_MASKS = (*coverage.MASKS, "processes", "roads")
_ALL_PROCESSES = (1 << 30) - 1


def shared_by_runs(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows of the counties that have more than one run."""
    runs = group_rows(rows, ["county", "model", "run"])
    shared = runs.filter(pl.len().over("county", "model") > 1) if runs.height > 1 else runs.clear()
    return rows.join(shared, on=runs.columns, how="semi", nulls_equal=True) if shared.height else rows.clear()


def overlaps(data: Dataset) -> pl.DataFrame:
    """Pairs of runs, by county, with the pollutants in which they overlap."""
    rows = shared_by_runs(data.table("emissions", "run", *_EXACT, *_OPEN))
    if rows.is_empty():
        return rows
    rows = coverage.with_masks(rows, data["runs"]).with_columns(pl.col(*coverage.IDS).replace(0, None))
    rows = rows.with_columns(hour=pl.lit(None, pl.Int64))  # the masks say which hours meet
    rows = _with_processes(
        coverage.with_roads(rows, data["runs"]), data.table("run_processes", "run", "pollutant_id", "process")
    )
    pattern = pl.sum_horizontal(pl.col(name).is_not_null() * (1 << at) for at, name in enumerate(_OPEN))
    patterns = rows.with_columns(pattern=pattern).partition_by("pattern", as_dict=True)
    pairs = []
    for ((left,), left_rows), ((right,), right_rows) in combinations_with_replacement(patterns.items(), 2):
        cell = [*_EXACT, *(name for at, name in enumerate(_OPEN) if left & right & (1 << at))]
        sides = [side.group_by("run", *cell).agg(pl.col(_MASKS).bitwise_or()) for side in (left_rows, right_rows)]
        met = sides[0].join(sides[1], on=cell, nulls_equal=True)
        met = met.filter(pl.col("run") != pl.col("run_right"), *map(coverage.meet, _MASKS))
        both = "run", "run_right"
        pairs.append(met.select("county", "pollutant_id", run=pl.min_horizontal(both), other=pl.max_horizontal(both)))
    found = pl.concat(pairs).group_by("county", "run", "other").agg(pollutants=pl.col("pollutant_id").unique().sort())
    return found.sort("county", "run", "other")


def _with_processes(rows: pl.DataFrame, listed: pl.DataFrame) -> pl.DataFrame:
    """The mask of each row's process, else of those that its RunSpec lists for the pollutant, else of all."""
    ids = sorted({*rows["process"].drop_nulls().unique(), *listed["process"].unique()})
    bits = {id: 1 << at % 30 for at, id in enumerate(ids)}
    own = pl.col("process").replace_strict(bits, default=None, return_dtype=pl.Int64)
    masks = listed.group_by("run", "pollutant_id").agg(processes=own.bitwise_or())
    rows = rows.join(masks, on=["run", "pollutant_id"], how="left")
    return rows.with_columns(processes=pl.coalesce(own, "processes", _ALL_PROCESSES))
