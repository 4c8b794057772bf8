"""A workbook of activity, with a row for each cell of a given rates database."""

from __future__ import annotations

from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, InputError, Source, Template, option
from moves_etl_rates.library import databases_of
from moves_etl_rates.reader import RatesReader
from moves_etl_rates.tables import DIMENSIONS, STARTS

MOST_ROWS = 100_000


@attrs.frozen(kw_only=True)
class ActivityTemplate(Template):
    """A workbook for the activity that a Rates run is to be multiplied by."""

    name = "activity"
    rates: str | None = option(None, "The database or the exports of the Rates run.")

    def write(self, folder: Path, context: Context) -> str:
        from moves_etl import Workbook
        from moves_etl_rates import stand_ins
        from moves_etl_rates.activity import QUANTITIES
        from moves_etl_rates.method import uses_of

        if not self.rates or ((path := Source(self.rates).path) and not path.exists()):
            raise InputError("The workbook is made for one Rates run. Name its output: --set activity.rates=SOURCE.")
        source = Source(self.rates)
        library = context.options(RatesReader).library(databases_of([source]), source.label)
        held: dict[str, list[pl.DataFrame]] = {}
        for use in uses_of({}):
            if (rates := use.rates(library)) is not None:
                held.setdefault(use.kind, []).append(rates[list(DIMENSIONS)])
        if STARTS in library.tables:
            held.setdefault("population", []).append(library.tables[STARTS][list(DIMENSIONS)])
        with Workbook(folder / "activity.xlsx") as book:
            for kind, (quantity, *_) in QUANTITIES.items():
                if kind in held:
                    book.sheet(kind, [_sheet(pl.concat(held[kind]), kind, quantity)])
            book.sheet("stand-ins", [pl.DataFrame(schema=dict.fromkeys(stand_ins.COLUMNS, pl.Int64))])
        return (
            "Fill in the sheets that you have activity for, and leave the others as they are. Then: "
            f"moves-etl convert {source.label} --activity {{folder}}/activity.xlsx -o out.csv"
        )


def _sheet(cells: pl.DataFrame, kind: str, quantity: str) -> pl.DataFrame:
    """Only the header, where there are more cells than anyone would fill in by hand."""
    implied = {"distance": (), "population": ("month", "day", "hour", "road_type")}.get(kind, ("road_type",))
    columns = [name for name in DIMENSIONS if name not in implied and (cells[name].count() or name == "county_id")]
    rows = cells[columns].unique().sort(columns).rename(DIMENSIONS, strict=False)
    rows = rows.with_columns(pl.lit(None, pl.Float64).alias(quantity))
    return rows if rows.height <= MOST_ROWS else rows.clear()
