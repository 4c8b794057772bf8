"""Finds runs whose emissions hold the same cell. A column that is not broken out stands for all its values."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import polars as pl

from moves_etl import Dataset
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs.columns import MAIN_DIMENSIONS, MONTH_AND_DAY, SERIES, split_by_filled_columns
from moves_etl_movesdb.runs.coverage import TIME_MASKS, add_road_mask, add_time_masks, masks_meet

_EXACT_KEYS = ("state", "county", "model", "pollutant_id")
_OPTIONAL_KEYS = ("year", *MONTH_AND_DAY, *MAIN_DIMENSIONS, "scc")  # hours are compared by their masks alone
_MASKS = (*TIME_MASKS, "processes", "roads")
_PROCESS_BITS = 30  # the next bit is UNKNOWN_PART
_EVERY_PROCESS = (1 << _PROCESS_BITS) - 1


def keep_counties_of_several_runs(rows: pl.DataFrame) -> pl.DataFrame:
    keys = ["county", "model", "run"]
    runs = group_rows(rows, keys)
    if runs.height < 2:
        return rows.clear()
    sharing_runs = runs.filter(pl.len().over("county", "model") > 1)
    if sharing_runs.is_empty():
        return rows.clear()
    return rows.join(sharing_runs, keys, how="semi", nulls_equal=True)


def find_overlaps(data: Dataset) -> pl.DataFrame:
    """Each `county`, `run` and `other` run that overlap, with the IDs of the `pollutants` in which they do."""
    rows = keep_counties_of_several_runs(data.table("emissions", "run", "hour", *_EXACT_KEYS, *_OPTIONAL_KEYS))
    if rows.is_empty():
        return rows
    rows = add_road_mask(add_time_masks(rows, data["runs"]), data["runs"])
    rows = _add_process_mask(rows, data.table("run_processes", "run", *SERIES))
    rows = rows.with_columns(pl.col(MONTH_AND_DAY).replace(0, None))
    groups = split_by_filled_columns(rows, _OPTIONAL_KEYS)
    pairs = []
    for (left_keys, left), (right_keys, right) in combinations_with_replacement(groups, 2):
        shared_keys = [key for key in left_keys if key in right_keys]
        pairs.append(_pair_runs(left, right, [*_EXACT_KEYS, *shared_keys]))
    pollutants = pl.col("pollutant_id").unique().sort()
    return pl.concat(pairs).group_by("county", "run", "other").agg(pollutants=pollutants).sort("county", "run", "other")


def _pair_runs(left: pl.DataFrame, right: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """A row for each two runs, one of each side, that have the same keys and whose masks meet."""
    left, right = (side.group_by("run", *keys).agg(pl.col(_MASKS).bitwise_or()) for side in (left, right))
    pairs = left.join(right, keys, nulls_equal=True)
    pairs = pairs.filter(pl.col("run") != pl.col("run_right"), *map(masks_meet, _MASKS))
    both_runs = ["run", "run_right"]
    return pairs.select("county", "pollutant_id", run=pl.min_horizontal(both_runs), other=pl.max_horizontal(both_runs))


def _add_process_mask(rows: pl.DataFrame, selected: pl.DataFrame) -> pl.DataFrame:
    """Adds `processes`: the row's own, else those that its RunSpec selects for the pollutant, else all."""
    ids = sorted({*rows["process"].drop_nulls().unique(), *selected["process"].unique()})
    bits = {id: 1 << (position % _PROCESS_BITS) for position, id in enumerate(ids)}
    bit = pl.col("process").replace_strict(bits, default=None, return_dtype=pl.Int64)
    masks = selected.group_by("run", "pollutant_id").agg(processes=bit.bitwise_or())
    rows = rows.join(masks, ["run", "pollutant_id"], how="left")
    return rows.with_columns(processes=pl.coalesce(bit, "processes", _EVERY_PROCESS))
