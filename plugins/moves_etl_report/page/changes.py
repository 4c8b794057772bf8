"""The change since the last good export."""

from collections.abc import Mapping
from typing import Any

import attrs
import polars as pl

from moves_etl import Context, Dataset, Difference, Report, compare
from moves_etl.domain.periods import MONTH_CODES
from moves_etl.domain.pollutants import pollutant_order
from moves_etl_report.page.sums import (
    TOTAL_KEY,
    add_year_to_period,
    dated_period_order,
    drop_unreadable,
    drop_unwritten,
    list_years,
    select_emissions,
    sum_emissions,
)

_MOST_CELLS, _MOST_TOTALS = 50, 200


@attrs.frozen(kw_only=True)
class Changes:
    compared: int  # records
    kinds: Mapping[str, int]  # how many records were added, changed or removed
    counties: list[str]  # those with any such record
    percents: Mapping[tuple[str, str, str], float | None]  # the change of every total
    totals: list[dict[str, Any]]  # the first of the totals that moved
    moved: int  # how many totals moved
    cells: list[dict[str, Any]]  # the records that moved a total most
    old_years: list[int]
    new_years: list[int]


def find_changes(report: Report, context: Context) -> Changes | None:
    """None where there is no last export, or no inventory to compare with it."""
    previous = context.previous
    if previous is None:
        return None
    batches = [select_emissions(batch) for batch in context.result if batch.shape == "inventory"]
    if not batches:
        return None
    old = select_emissions(Dataset("inventory", {"emissions": previous}))
    old = drop_unwritten(drop_unreadable(old), report)
    new = drop_unwritten(drop_unreadable(pl.concat(batches, how="vertical_relaxed")), report)
    if new.is_empty():
        return None
    old_years, new_years = list_years(old), list_years(new)
    if len(old_years) > 1 or len(new_years) > 1:
        old, new = add_year_to_period(old), add_year_to_period(new)
    difference = _compare_changed_counties(old, new)
    cells = difference.cells.join(difference.totals.select(*TOTAL_KEY, old_total="old", new_total="new"), TOTAL_KEY)
    moved_totals = _list_moved_totals(difference)
    return Changes(
        compared=difference.compared,
        kinds=dict(cells["kind"].value_counts().sort("kind").iter_rows()),
        counties=cells["county"].drop_nulls().unique().sort().to_list(),
        percents=_index_percents(difference.totals),
        totals=moved_totals[:_MOST_TOTALS],
        moved=len(moved_totals),
        cells=_pick_largest_changes(cells).to_dicts(),
        old_years=old_years,
        new_years=new_years,
    )


def _compare_changed_counties(old: pl.DataFrame, new: pl.DataFrame) -> Difference:
    """Most counties are as they were the night before. They enter the comparison as totals, which is far quicker."""
    same_counties = _digest_counties(old).join(_digest_counties(new), ["county", "digest", "len"])["county"]
    is_same = pl.col("county").is_in(same_counties.implode()).fill_null(False)
    same_rows = new.filter(is_same)
    same_totals = sum_emissions(same_rows, *TOTAL_KEY).with_columns(county=pl.lit("untouched"))
    old = pl.concat([old.filter(~is_same), same_totals], how="diagonal")
    new = pl.concat([new.filter(~is_same), same_totals], how="diagonal")
    difference = compare(old, new)
    records_of_changed_counties = difference.compared - compare(same_totals, same_totals).compared
    return attrs.evolve(difference, compared=records_of_changed_counties + same_rows.height)


def _digest_counties(rows: pl.DataFrame) -> pl.DataFrame:
    hashes = rows.hash_rows() // 2**24  # leaves room for their sum
    return rows.select("county", digest=hashes).group_by("county").agg(pl.sum("digest"), pl.len())


def _list_moved_totals(difference: Difference) -> list[dict[str, Any]]:
    totals = difference.totals.join(difference.cells, TOTAL_KEY, how="semi").to_dicts()
    totals.sort(key=lambda row: (dated_period_order(row["period"]), pollutant_order(row["pollutant"]), row["unit"]))
    return totals


def _index_percents(totals: pl.DataFrame) -> dict[tuple[str, str, str], float | None]:
    percents = {}
    for row in totals.iter_rows(named=True):
        percents[row["pollutant"], row["period"], row["unit"]] = row["percent"] if row["change"] else 0
    return percents


def _pick_largest_changes(cells: pl.DataFrame) -> pl.DataFrame:
    """By their share of the total, and months last. By size alone, there would be nothing but CO2 and energy."""
    larger_total = pl.max_horizontal(pl.col("old_total").abs(), pl.col("new_total").abs())
    share = (pl.col("change").abs() / larger_total).fill_nan(0).round_sig_figs(9)
    is_monthly = pl.col("period").str.head(3).is_in(MONTH_CODES)
    order = [is_monthly, -share, "pollutant", "period", "county", "tribe", "scc", "emissions_type", "unit"]
    return cells.bottom_k(_MOST_CELLS, by=order).sort(order)
