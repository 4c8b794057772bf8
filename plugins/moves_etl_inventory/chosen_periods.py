"""Picks the periods of a summary from an inventory, whose totals cannot be weighted again."""

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform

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
    if (others := rows.filter(~period.is_in(codes))).height:
        context.drop(others, "of other periods than those asked for")
    tables = {
        name: table.filter(period.is_in(codes)) for name, table in data.tables.items() if "period" in table.columns
    }
    return data.replace(**tables)
