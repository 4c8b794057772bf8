"""Finds the codes that a list lacks or has retired, and sets the level and the remedy of each finding."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain.codes.lists import code_list, look_up
from moves_etl.tables.submission.production import level_of_unconfirmed
from moves_etl_eis.header import inventory_years, is_production
from moves_etl_eis.profiles import NONPOINT_2008
from moves_etl_eis.wording import name_codes

IMPORT_COMMAND = "`moves-etl codes import FILE`"


def soften_unproven(
    unknown: pl.DataFrame, field: str, list_name: str, pattern: str, data: Dataset, context: Context
) -> pl.DataFrame:
    """Give rows with unknown codes a `level` and a `remedy` where the list cannot prove them wrong.

    That is so if the list is partial or older than the inventory, and the code matches the `pattern`.
    """
    entry = code_list(context, "index").row(by_predicate=pl.col("list") == list_name, named=True)
    list_year, years = int(entry["date"][:4]), inventory_years(data)
    is_outdated = entry["ages"] and (not years or max(years) > list_year)
    is_list_weak = bool(entry["partial"] or is_outdated) and context.profile != NONPOINT_2008
    may_be_right = pl.col(field).str.contains(pattern) & is_list_weak
    weakness = "is partial" if entry["partial"] else f"dates from {entry['date']}"
    remedy = (
        f"The list here {weakness}, so the code may be right. A Production file needs it confirmed: "
        f"load EIS's current list with {IMPORT_COMMAND}, or waive this check."
    )
    return unknown.with_columns(
        level=pl.when(may_be_right).then(pl.lit(level_of_unconfirmed(is_production(data)))),
        remedy=pl.when(may_be_right).then(pl.lit(remedy)),
    )


def find_retired_codes(
    rows: pl.DataFrame, field: str, label: str, list_name: str, remedy: str, data: Dataset, context: Context
) -> pl.DataFrame:
    """Without an inventory year, a retired code may still be right, and earns a warning."""
    year = max(inventory_years(data), default=None)
    is_retired = pl.col("last_year") < year if year else pl.col("last_year").is_not_null()
    retired_codes = code_list(context, list_name).filter(is_retired)["code"]
    rows = rows.filter(pl.col(field).is_in(retired_codes.implode()))
    last_year = look_up(context, list_name, "last_year", field)
    successor = look_up(context, list_name, "successor", field)
    return rows.with_columns(
        message=pl.concat_str(
            pl.format(f"The {label} {{}} was retired after {{}}.", name_codes(rows, field), last_year),
            pl.format(" Its successor is {}.", successor),
            ignore_nulls=True,
        ),
        remedy=pl.lit(remedy),
        level=pl.lit("critical" if year else "warning"),
    )
