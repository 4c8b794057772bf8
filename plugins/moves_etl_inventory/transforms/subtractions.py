"""What `adjust` hands to a summary, which alone knows how much of each county lies in an area."""

import polars as pl

from moves_etl import Context, Dataset, tons_per
from moves_etl.tables.declared.rows import SOURCE_AND_LINE, refuse_row


def hand_over_area_rows(data: Dataset, rows: pl.DataFrame, context: Context) -> Dataset:
    """The summary subtracts each in full from its area."""
    if rows.is_empty():
        return data
    refuse_row(rows, pl.lit(not context.summarizes), "only a summary has areas. Give the row's county instead.")
    is_narrowed = pl.any_horizontal(pl.col("factor", "state", "tribe", "scc").is_not_null())
    refuse_row(rows, is_narrowed, "an area's row takes an amount to subtract, and no factor, state, tribe or SCC.")
    period, tons = pl.col("period").fill_null("A"), pl.col("subtract") * tons_per()
    return _add(
        data, rows.select("area", "county", "year", "pollutant", period, "unit", tons=tons, place=SOURCE_AND_LINE)
    )


def hand_over_counties(data: Dataset, rules: pl.DataFrame, cells: pl.DataFrame, context: Context) -> Dataset:
    """The summary refuses an amount that came off a county of which an area has only a part."""
    if not context.summarizes:
        return data
    places = rules.filter(pl.col("subtract") > 0).select("rule", place=SOURCE_AND_LINE)
    counties = places.join(cells.select("rule", "county").unique().sort("county"), "rule", maintain_order="left_right")
    return _add(data, counties.select("place", "county", area=pl.lit(None, pl.String)))


def _add(data: Dataset, rows: pl.DataFrame) -> Dataset:
    return data.replace(subtractions=pl.concat([data.table("subtractions"), rows], how="diagonal"))
