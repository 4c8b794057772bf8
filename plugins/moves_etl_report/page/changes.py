"""The change since the last good export."""

from collections.abc import Mapping
from typing import Any

import attrs
import polars as pl

from moves_etl import Context, Dataset, Difference, Report, compare
from moves_etl.domain.pollutants import pollutant_order
from moves_etl_report.page.names import MONTHS, period_order
from moves_etl_report.page.sums import ACCOUNT, dated, emissions_of, readable, summed, written

_MOST_CELLS, _MOST_TOTALS = 50, 200


@attrs.frozen(kw_only=True)
class Changes:
    """`percents` has every account's change, `totals` those that moved, and `cells` the largest single changes."""

    compared: int
    kinds: Mapping[str, int]
    counties: list[str]
    percents: Mapping[tuple[str, str, str], float | None]
    totals: list[dict[str, Any]]
    moved: int
    cells: list[dict[str, Any]]
    years: tuple[list[int], ...]


def changes_of(report: Report, context: Context) -> Changes | None:
    batches = (emissions_of(batch) for batch in context.result if batch.shape == "inventory")
    if (previous := context.previous) is None or not (tables := list(batches)):
        return None
    both = emissions_of(Dataset("inventory", {"emissions": previous})), pl.concat(tables, how="vertical_relaxed")
    sides = [written(readable(rows), report) for rows in both]
    if sides[1].is_empty():
        return None
    years = tuple(rows["year"].drop_nulls().unique().sort().to_list() for rows in sides)
    old, new = map(dated, sides) if max(map(len, years)) > 1 else sides
    difference = _difference(old, new)
    cells, totals = difference.cells, difference.totals
    moved = totals.join(cells, ["pollutant", "period", "unit"], how="semi").to_dicts()
    moved.sort(key=lambda row: (period_order(row["period"]), pollutant_order(row["pollutant"]), row["unit"]))
    # By size alone, the list would hold nothing but CO2 and energy, once for each month.
    cells = cells.join(totals.select("pollutant", "period", "unit", before="old", after="new"), totals.columns[:3])
    weight = pl.col("change").abs() / pl.max_horizontal(pl.col("before").abs(), pl.col("after").abs())
    keys = ["pollutant", "period", "county", "tribe", "scc", "emissions_type", "unit"]
    largest = cells.bottom_k(_MOST_CELLS, by=(order := [_monthly(), -weight.fill_nan(0).round_sig_figs(9), *keys]))
    return Changes(
        compared=difference.compared,
        kinds=dict(cells["kind"].value_counts().sort("kind").iter_rows()),
        counties=cells["county"].drop_nulls().unique().sort().to_list(),
        percents={
            (r["pollutant"], r["period"], r["unit"]): r["percent"] if r["change"] else 0 for r in totals.to_dicts()
        },
        totals=moved[:_MOST_TOTALS],
        moved=len(moved),
        cells=largest.sort(order).to_dicts(),
        years=years,
    )


def _difference(old: pl.DataFrame, new: pl.DataFrame) -> Difference:
    """Most counties are as they were the night before. They enter the comparison as totals, which is far quicker."""
    digests = [
        rows.select("county", digest=rows.hash_rows() // 2**24).group_by("county").agg(pl.sum("digest"), pl.len())
        for rows in (old, new)
    ]
    alike = digests[0].join(digests[1], ["county", "digest", "len"])["county"]
    untouched = pl.col("county").is_in(alike.implode()).fill_null(False)
    same = new.filter(untouched)
    totals = summed(same, *ACCOUNT).with_columns(county=pl.lit("untouched"))
    difference = compare(*(pl.concat([rows.filter(~untouched), totals], how="diagonal") for rows in (old, new)))
    return attrs.evolve(difference, compared=difference.compared - compare(totals, totals).compared + same.height)


def _monthly() -> pl.Expr:
    return pl.col("period").str.head(3).is_in(MONTHS)
