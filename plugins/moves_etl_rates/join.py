"""The strict join: each cell of activity meets exactly one rate for each pollutant and process, or is a gap.

The rates that have the same keys, and differ only by pollutant and process, make a rate set. A key that a rate set
leaves null holds for every value. Cells are first paired with rate sets, and only then with the far more rates.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import attrs
import polars as pl

from moves_etl import InputError
from moves_etl_rates.keys import KEY_COLUMNS, KEYS, VEHICLE_AND_ROAD, describe_first_cell
from moves_etl_rates.stand_ins import LOOKUP_KEYS

NameRun = Callable[[int, int], str]  # from a rate's `origin` and `run_id`

# Rate sets that share these should have the same pollutants and processes.
_PEER_KEYS = ("county_id", "year", *VEHICLE_AND_ROAD, "mode")
_MOST_ROWS_AT_ONCE = 500_000
_HINTS = {
    "avgSpeedBinID": " An averageSpeed will do for the bin.",
    "hourID": " Miles by day or year can be spread with --set rates.fractions=COUNTY_DATABASE.",
    "yearID": " --year chooses a year.",
}


@attrs.frozen(eq=False)
class Match:
    """The `rates` of a `table`, and the `pairs` of a `cell` and a `rate_set`.

    A pair has the cell's columns, and from the rate set the keys that the activity lacks. A cell is in several pairs
    only if they differ in the keys that it `repeats_over`.
    """

    table: str
    pairs: pl.DataFrame
    rates: pl.DataFrame
    repeats_over: Sequence[str]

    @property
    def is_rate_used(self) -> pl.Expr:
        return pl.col("rate_set").is_in(self.pairs["rate_set"].unique().implode())

    def find_incomplete_cells(self) -> pl.DataFrame:
        """The cells whose rate set lacks a pollutant or process that its peers have. `missing_rate` names the first."""
        pollutant_process = (pl.col("pollutant_id").cast(pl.Int64) * 1000 + pl.col("process")).alias("present")
        rate_sets = self.rates.group_by("rate_set").agg(pl.first(*_PEER_KEYS), count=pollutant_process.n_unique())
        peers = self.rates.group_by(_PEER_KEYS).agg(expected=pollutant_process.unique())
        rate_sets = rate_sets.join(peers, on=_PEER_KEYS, nulls_equal=True)
        short_sets = rate_sets.filter(pl.col("count") < pl.col("expected").list.len())
        contents = self.rates.join(short_sets, on="rate_set", how="semi").group_by("rate_set").agg(pollutant_process)
        first_missing = pl.col("expected").list.set_difference("present").list.min()
        missing_rate = pl.format("pollutantID {}, processID {}", first_missing // 1000, first_missing % 1000)
        short_sets = short_sets.join(contents, on="rate_set").select("rate_set", missing_rate=missing_rate)
        return keep_each_cell_once(self.pairs.join(short_sets, on="rate_set", maintain_order="left"))

    def multiply(self, name_run: NameRun) -> Iterator[pl.DataFrame]:
        """Blocks of cells with `pollutant_id`, `process`, their run, and activity times rate as `quantity`."""
        rates = self.rates.select("rate_set", "origin", "run_id", "scenario", "pollutant_id", "process", "rate")
        has_null_rates = rates["rate"].has_nulls()
        for pairs in self._split_pairs():
            rows = pairs.join(rates, on="rate_set", maintain_order="left_right")
            self._refuse_overlap(rows, name_run)
            if has_null_rates:  # each gives a NULL amount for the checks to count, unless there is no activity
                rows = rows.filter(pl.col("rate").is_not_null() | pl.col("quantity").ne_missing(0))
            yield rows.with_columns(pl.col("quantity") * pl.col("rate")).drop("rate_set", "scenario", "rate")

    def _split_pairs(self) -> list[pl.DataFrame]:
        """The pairs of one cell stay together, so that two rates for it cannot pass unseen in two blocks."""
        largest_set = self.rates["rate_set"].value_counts()["count"].max() or 1
        assert isinstance(largest_set, int)
        pairs_per_block = max(_MOST_ROWS_AT_ONCE // largest_set, 1)
        block = (pl.int_range(pl.len()) // pairs_per_block).first().over("cell")
        return self.pairs.with_columns(block=block).partition_by("block", include_key=False)

    def _refuse_overlap(self, rows: pl.DataFrame, name_run: NameRun) -> None:
        key = ["cell", *self.repeats_over, "pollutant_id", "process"]
        if rows.select(key).hash_rows().n_unique() == rows.height:  # a quick proof for the usual case
            return
        repeats = rows.filter(rows.select(key).is_duplicated())
        if repeats.is_empty():
            return
        rivals = repeats.join(repeats.head(1), on=key, how="semi", nulls_equal=True)
        sources = rivals.select("origin", "run_id", "scenario").unique(maintain_order=True)
        names = []
        for origin, run_id, scenario in sources.iter_rows():
            run = f"run {name_run(origin, run_id)}"
            names.append(f"{run} (scenario {scenario})" if scenario else run)
        if sources.height == 1:
            remedy = "Name the table once, and export it with all its ID columns."
        elif sources.n_unique(["origin", "run_id"]) == 1:
            remedy = "Choose with --set rates.scenarios=NAME."
        else:
            remedy = "Choose with --runs ID or --runs SOURCE:ID."
        raise InputError(
            f"{self.table} has {rivals.height} rates for {describe_first_cell(rivals)}, in {' and '.join(names)}. "
            f"They are never added. {remedy}"
        )


def keep_each_cell_once(pairs: pl.DataFrame) -> pl.DataFrame:
    return pairs.unique("cell", keep="first", maintain_order=True)


def match_rates(
    cells: pl.DataFrame, label: str, rates: pl.DataFrame, table: str, repeats_over: Sequence[str] = ()
) -> Match:
    """Pair the cells of the activity `label`, numbered in `cell`, with the rates of `table`.

    A population `repeats_over` the times that it does not name: the same vehicles are there in every hour.
    """
    rates = rates.with_columns(rate_set=pl.int_range(pl.len(), dtype=pl.UInt32))
    rates = rates.with_columns(pl.first("rate_set").over(_list_filled_keys(rates) or pl.lit(0)))
    rate_sets = rates.select("rate_set", *KEYS).unique("rate_set", keep="first", maintain_order=True)
    rate_sets = rate_sets.cast(dict.fromkeys(KEYS, pl.Int64))
    absent_keys = [key for key in KEYS if key not in cells.columns]
    pairs = pl.concat(_pair_cells(cells, group, absent_keys) for group in _group_by_filled_keys(rate_sets))
    pairs = pairs.sort("cell", maintain_order=True)
    _refuse_several_rates(pairs, [key for key in absent_keys if key not in repeats_over], label, table)
    return Match(table, pairs, rates, [key for key in repeats_over if key in absent_keys])


def _list_filled_keys(rates: pl.DataFrame) -> list[str]:
    return [key for key in KEYS if rates[key].count()]


def _group_by_filled_keys(rate_sets: pl.DataFrame) -> list[pl.DataFrame]:
    """Each group is joined by its own keys. No rate sets still make one group, which gives the pairs their columns."""
    is_filled = {f"has {key}": pl.col(key).is_not_null() for key in KEYS}
    return rate_sets.with_columns(**is_filled).partition_by(list(is_filled), include_key=False) or [rate_sets]


def _pair_cells(cells: pl.DataFrame, rate_sets: pl.DataFrame, absent_keys: Sequence[str]) -> pl.DataFrame:
    common_keys = [key for key in _list_filled_keys(rate_sets) if key not in absent_keys]
    rate_sets = rate_sets.select("rate_set", *absent_keys, *common_keys)
    if not common_keys:
        return cells.join(rate_sets, how="cross")
    lookup_keys = {key: LOOKUP_KEYS.get(key, key) for key in common_keys}
    return cells.join(rate_sets.rename(lookup_keys), on=list(lookup_keys.values()), maintain_order="left_right")


def _refuse_several_rates(pairs: pl.DataFrame, absent_keys: Sequence[str], label: str, table: str) -> None:
    """Stop where the rates are broken out by a key that the activity lacks."""
    varying_keys = [key for key in absent_keys if pairs[key].drop_nulls().n_unique() > 1]
    if not varying_keys or pairs["cell"].n_unique() == pairs.height:
        return
    values_per_cell = pairs.group_by("cell").agg(pl.col(varying_keys).drop_nulls().n_unique())
    if columns := [KEY_COLUMNS[key] for key in varying_keys if (values_per_cell[key] > 1).any()]:
        hints = "".join(_HINTS.get(column, "") for column in columns)
        raise InputError(
            f"{label} has no column {' and no '.join(columns)}, so {table} has several rates for one of its rows. "
            f"Add what it lacks, or run MOVES without that detail.{hints}"
        )
