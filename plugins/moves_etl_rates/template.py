"""A workbook of activity, with a row for each cell of a given rates database."""

from __future__ import annotations

from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, InputError, Source, Template, option
from moves_etl.domain.dimensions import TIMES
from moves_etl.tables.moves.rate_tables import STARTS_PER_VEHICLE, list_databases
from moves_etl_rates.activity import KINDS
from moves_etl_rates.keys import KEY_COLUMNS, KEYS
from moves_etl_rates.library import Library, read_library
from moves_etl_rates.reader import RatesReader
from moves_etl_rates.uses import list_uses

_MOST_ROWS = 100_000


@attrs.frozen(kw_only=True)
class ActivityTemplate(Template):
    """A workbook for the activity that a Rates run is to be multiplied by."""

    name = "activity"
    rates: str | None = option(None, "The database or the exports of the Rates run.")

    def write(self, folder: Path, context: Context) -> str:
        from moves_etl import Workbook
        from moves_etl_rates import stand_ins

        source = Source(self.rates or "")
        if not self.rates or (source.path and not source.path.exists()):
            raise InputError("The workbook is made for one Rates run. Name its output: --set activity.rates=SOURCE.")
        reader = context.options(RatesReader)
        library = read_library(list_databases([source]), source.label, reader, reader.scenarios)
        with Workbook(folder / "activity.xlsx") as book:
            for kind in KINDS:
                if rates := _list_rates(library, kind):
                    book.sheet(kind, [_make_sheet(pl.concat(rates), kind)])
            book.sheet("stand-ins", [pl.DataFrame(schema=dict.fromkeys(stand_ins.COLUMNS, pl.Int64))])
        return (
            "Fill in the sheets that you have activity for, and leave the others as they are. Then: "
            f"moves-etl convert {source.label} --activity {{folder}}/activity.xlsx -o out.csv"
        )


def _list_rates(library: Library, kind: str) -> list[pl.DataFrame]:
    """The rates that a kind of activity may be multiplied by."""
    candidates = [use.select_rates(library) for use in list_uses(given_kinds=()) if use.kind == kind]
    if kind == "population":
        candidates.append(library.tables.get(STARTS_PER_VEHICLE))
    return [rates.select(KEYS) for rates in candidates if rates is not None]


def _make_sheet(rates: pl.DataFrame, kind: str) -> pl.DataFrame:
    """Only the header, where there are more cells than anyone would fill in by hand."""
    keys = [key for key in KEYS if key == "county_id" or rates[key].count()]
    if kind != "distance":  # all else is off-network
        keys = [key for key in keys if key != "road_type"]
    if kind == "population":
        keys = [key for key in keys if key not in TIMES]
    rows = rates[keys].unique().sort(keys).rename(KEY_COLUMNS, strict=False)
    rows = rows.with_columns(pl.lit(None, pl.Float64).alias(KINDS[kind].columns[0]))
    return rows if rows.height <= _MOST_ROWS else rows.clear()
