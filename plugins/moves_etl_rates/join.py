"""The strict join: each cell of activity meets exactly one rate for each pollutant and process, or is a gap."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import attrs
import polars as pl

from moves_etl import InputError
from moves_etl_rates.tables import DIMENSIONS, cell_of

_STANDING = {"county_id": "rate_county_id", "month": "rate_month"}
# Cells that share these should have rates for the same pollutants and processes.
_KIND = ("county_id", "year", "source_type", "reg_class", "fuel_type", "model_year", "road_type", "mode")
_PRODUCT_ROWS = 500_000


@attrs.frozen(eq=False)
class Match:
    """`pairs` are cells with the `key` of their rates, and with what the rates say and the activity does not."""

    table: str
    pairs: pl.DataFrame
    rates: pl.DataFrame
    repeats_over: Sequence[str]

    def incomplete(self) -> pl.DataFrame:
        """The cells that lack a pollutant or process which others of their kind have, with the first that `lacks`."""
        pair = (pl.col("pollutant_id").cast(pl.Int64) * 1000 + pl.col("process")).alias("pair")
        keys = self.rates.group_by("key").agg(pl.first(*_KIND), pair.n_unique().alias("held"))
        kinds = self.rates.group_by(_KIND).agg(pair.unique().alias("all"))
        short = keys.join(kinds, on=_KIND, nulls_equal=True).filter(pl.col("held") < pl.col("all").list.len())
        held = self.rates.join(short, on="key", how="semi").group_by("key").agg(pair)
        first = pl.col("all").list.set_difference("pair").list.min()
        lacks = pl.format("pollutantID {}, processID {}", first // 1000, first % 1000)
        lacking = short.join(held, on="key").select("key", lacks=lacks)
        return self.pairs.join(lacking, on="key", maintain_order="left").unique(
            "cell", keep="first", maintain_order=True
        )

    def products(self, run_of: Callable[[int, int], str]) -> Iterator[pl.DataFrame]:
        """Blocks of cells with `pollutant_id`, `process`, their run, and the product as `quantity`."""
        rates = self.rates.select("key", "origin", "run_id", "scenario", "pollutant_id", "process", "rate")
        most = rates["key"].value_counts()["count"].max() or 1
        assert isinstance(most, int)
        has_nulls = rates["rate"].has_nulls()
        # The pairs of one cell stay together, so that two rates for it cannot pass in two blocks.
        block = (pl.int_range(pl.len()) // max(_PRODUCT_ROWS // most, 1)).first().over("cell")
        for pairs in self.pairs.with_columns(block=block).partition_by("block", include_key=False):
            rows = pairs.join(rates, on="key", maintain_order="left_right")
            self._refuse_overlap(rows, run_of)
            # A NULL rate gives a NULL amount, for the checks to count, unless there is no activity to apply it to.
            rows = rows.filter(pl.col("rate").is_not_null() | pl.col("quantity").ne_missing(0)) if has_nulls else rows
            yield rows.with_columns(pl.col("quantity") * pl.col("rate")).drop("key", "scenario", "rate")

    def _refuse_overlap(self, rows: pl.DataFrame, run_of: Callable[[int, int], str]) -> None:
        key = ["cell", *self.repeats_over, "pollutant_id", "process"]
        if rows.select(key).hash_rows().n_unique() == rows.height:
            return
        twice = rows.filter(rows.select(key).is_duplicated())
        if twice.is_empty():
            return
        twice = twice.join(twice.head(1), on=key, how="semi", nulls_equal=True)
        found = twice.select("origin", "run_id", "scenario").unique(maintain_order=True).rows()
        names = [f"run {run_of(origin, id)}" + (f" (scenario {name})" if name else "") for origin, id, name in found]
        if len(found) == 1:
            remedy = "Name the table once, and export it with all its ID columns."
        elif len({(origin, id) for origin, id, _ in found}) == 1:
            remedy = "Choose with --set rates.scenarios=NAME."
        else:
            remedy = "Choose with --runs ID or --runs SOURCE:ID."
        raise InputError(
            f"{self.table} has {twice.height} rates for {cell_of(twice)}, in {' and '.join(names)}. "
            f"They are never added. {remedy}"
        )


def match(cells: pl.DataFrame, label: str, rates: pl.DataFrame, table: str, repeats_over: Sequence[str] = ()) -> Match:
    """Join numbered cells to rates. A population `repeats_over` the times that it does not name."""
    rates = rates.with_columns(key=pl.int_range(pl.len(), dtype=pl.UInt32))
    rates = rates.with_columns(pl.first("key").over(_used(rates) or pl.lit(0)))
    keys = rates.select("key", *DIMENSIONS).unique("key", keep="first", maintain_order=True)
    keys = keys.cast(dict.fromkeys(DIMENSIONS, pl.Int64))
    absent = [name for name in DIMENSIONS if name not in cells.columns]
    pattern = pl.sum_horizontal(pl.col(name).is_not_null() * (1 << at) for at, name in enumerate(DIMENSIONS))
    found = []
    for alike in keys.with_columns(pattern=pattern).partition_by("pattern") or [keys]:
        on = [name for name in _used(alike) if name not in absent]
        own = alike.select("key", *absent, *(pl.col(name).alias(_STANDING.get(name, name)) for name in on))
        on = [_STANDING.get(name, name) for name in on]
        found.append(cells.join(own, on=on, maintain_order="left_right") if on else cells.join(own, how="cross"))
    pairs = pl.concat(found).sort("cell", maintain_order=True)
    repeats = [name for name in repeats_over if name in absent]
    _refuse_several(pairs, [name for name in absent if name not in repeats], label, table)
    return Match(table, pairs, rates, repeats)


def _used(rates: pl.DataFrame) -> list[str]:
    return [name for name in DIMENSIONS if rates[name].null_count() < rates.height]


def _refuse_several(pairs: pl.DataFrame, absent: Sequence[str], label: str, table: str) -> None:
    held = [name for name in absent if pairs[name].drop_nulls().n_unique() > 1]
    if not held or pairs["cell"].n_unique() == pairs.height:
        return
    counts = pairs.group_by("cell").agg(pl.col(held).drop_nulls().n_unique())
    if columns := [DIMENSIONS[name] for name in held if (counts[name] > 1).any()]:
        hints = {
            "avgSpeedBinID": " An averageSpeed will do for the bin.",
            "hourID": " Miles by day or year can be spread with --set rates.fractions=COUNTY_DATABASE.",
            "yearID": " --year chooses a year.",
        }
        raise InputError(
            f"{label} has no column {' and no '.join(columns)}, so {table} has several rates for one of its rows. "
            "Add what it lacks, or run MOVES without that detail." + "".join(hints.get(name, "") for name in columns)
        )
