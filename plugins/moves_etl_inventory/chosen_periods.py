"""Picks the periods of a summary from an inventory, whose totals cannot be weighted again."""

from collections.abc import Sequence

import polars as pl

from moves_etl import Context, Dataset, InputError

PARTIAL = "-PARTIAL"


def chosen_periods(data: Dataset, codes: Sequence[str], context: Context) -> Dataset:
    if not context.summarizes:
        raise InputError(
            "The transform 'periods' takes moves-output data, and would get inventory data. "
            "List it earlier, or leave it and its options out."
        )
    rows = data.table("emissions", "source", "county", "period")
    period = pl.col("period").str.strip_suffix(PARTIAL)
    for source, county, held in rows.group_by("source", "county", maintain_order=True).agg(period.unique()).rows():
        if absent := [code for code in codes if code not in held]:
            raise InputError(
                f"{source or 'The inventory'} has no emissions of the period {absent[0]}"
                f"{f' in county {county}' if county else ''}, only of {', '.join(sorted(map(str, held)))}. "
                "Ask for those with --periods, or leave this source out."
            )
    context.drop(rows.filter(~period.is_in(codes)), "of other periods than those asked for")
    tables = {
        name: table.filter(period.is_in(codes)) for name, table in data.tables.items() if "period" in table.columns
    }
    return data.replace(**tables)
