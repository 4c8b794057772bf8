"""Picks the periods of a summary from an inventory, whose totals cannot be weighted again."""

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform
from moves_etl.domain.periods import MONTH_CODES

PARTIAL = "-PARTIAL"


@attrs.frozen
class ChosenPeriods(Transform):
    name = "periods"
    codes: Sequence[str]

    def apply(self, data: Dataset, context: Context) -> Dataset:
        return _chosen(data, self.codes, context)


def _chosen(data: Dataset, codes: Sequence[str], context: Context) -> Dataset:
    rows = data.table("emissions", "source", "county", "period")
    period = pl.col("period").str.strip_suffix(PARTIAL)
    for source, county, held in rows.group_by("source", "county", maintain_order=True).agg(period.unique()).rows():
        if absent := [code for code in codes if code not in held]:
            raise InputError(
                f"{source or 'The inventory'} has no emissions of the period {absent[0]}"
                f"{f' in county {county}' if county else ''}, only of {', '.join(sorted(map(str, held)))}. "
                "Ask for those with --periods, or leave this source out."
            )
    _refuse_lost_periods(data, codes)
    if (others := rows.filter(~period.is_in(codes))).height:
        context.drop(others, "of other periods than those asked for")
    tables = {
        name: table.filter(period.is_in(codes)) for name, table in data.tables.items() if "period" in table.columns
    }
    return data.replace(**tables)


def _refuse_lost_periods(data: Dataset, codes: Sequence[str]) -> None:
    """A total would lack an SCC that has other periods and not this one. A source may rest for a month, though."""
    cell = ["county", "tribe", "scc", "year", "pollutant"]
    rows = data.table("emissions", *cell, "source", "line", "period", "emissions")
    if rows["period"].n_unique() < 2:
        return
    period = pl.col("period").str.strip_suffix(PARTIAL)
    for code in (code for code in codes if code not in MONTH_CODES):
        held = rows.filter(period == code)
        due = rows.filter(pl.col("emissions") > 0, pl.col("pollutant").is_in(held["pollutant"].unique().implode()))
        if (lost := due.join(held, cell, how="anti", nulls_equal=True, maintain_order="left")).height:
            row = lost.row(0, named=True)
            raise InputError(
                f"{row['source']}:{row['line']}: SCC {row['scc']} has {row['pollutant']} for {row['period']} and "
                f"none for the period {code}, whose total would be short. Add its row, with 0 if it emits nothing then."
            )
