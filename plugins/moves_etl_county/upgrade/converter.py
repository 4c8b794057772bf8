"""What EPA's converters do to each table.

They are Convert_MOVES4_input_to_MOVES5.sql of 2024-09-19, and Convert_MOVES4_input_to_MOVES6.sql and
Convert_MOVES5_input_to_MOVES6.sql of 2026-03-31.
"""

from __future__ import annotations

from typing import NamedTuple

import attrs
import polars as pl

from moves_etl import Context, InputError
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl_county.database.column_limits import refuse_unfit
from moves_etl_county.database.contents import InputTable
from moves_etl_county.database.tables import county_tables, table_fields
from moves_etl_county.database.versions import AGE_TABLE, FIRST_MODEL_YEAR, OLDEST_AGE, RANGE_START_COLUMNS
from moves_etl_county.reading.defaults import DefaultDatabase

_OLD_LIMIT, _NEW_LIMIT = OLDEST_AGE[4], OLDEST_AGE[5]
_AGE, _SOURCE_TYPE = pl.col("ageID"), pl.col("sourceTypeID")
# The oldest age of each source type in EPA's national analysis.
_LAST_AGES = {11: 52, 21: 62, 31: 57, 32: 55, 41: 51, 42: 51, 43: 34, 51: 35, 52: 56, 53: 56, 54: 44, 61: 43, 62: 39}
_LONG_HAUL = [53, 62]
# No converter carries the rows of these.
FUEL_TABLES = ("avft", "fuelformulation", "fuelsupply", "fuelusagefraction", "nrfuelsupply")
TABLES_BY_AGE = ("hotellingagefraction", "starts", "startsageadjustment")  # nor MOVES4's rows of these
# The converters to MOVES6 know a county's tables but the first few, and those of a project. They leave out any other.
_UNKNOWN_TO_CONVERTERS = ("countyyear", "nrengtechfraction", "nrhourallocation", "nrsourceusetype")
_PROJECT_TABLES = ("driveschedulesecondlink", "link", "linksourcetypehour", "offnetworklink", "opmodedistribution")


class Change(NamedTuple):
    """A table's new rows, and words for what was done."""

    rows: pl.DataFrame
    words: str


def convert_table(name: str, table: InputTable, source: int, target: int) -> Change | None:
    """None for a table that is carried as it is. `source` and `target` are versions of MOVES."""
    rows = table.rows
    if source >= target:
        return None
    left_out = f"its {rows.height:,} rows are left out"
    if name in FUEL_TABLES or (source == 4 and name in TABLES_BY_AGE):
        return Change(rows.clear(), f"{left_out}, as MOVES{target} cannot use those of MOVES{source}")
    if target == 6 and table_fields(name) and not _is_carried_to_moves6(name):
        return Change(rows.clear(), f"{left_out}, as EPA's converter does not carry this table")
    tables_by_road = ("dayvmtfraction", "hourvmtfraction") if source == 4 else ("dayvmtfraction",)
    if name in tables_by_road and _has_value(rows, "roadTypeID", OFF_NETWORK):
        on_roads = rows.filter(pl.col("roadTypeID").ne_missing(OFF_NETWORK))
        return Change(on_roads, f"road type 1 is left out, as MOVES{target} does not need it")
    return _extend_ages_and_years(name, table) if source == 4 else None


def _is_carried_to_moves6(name: str) -> bool:
    return name in _PROJECT_TABLES or (name in county_tables() and name not in _UNKNOWN_TO_CONVERTERS)


def _extend_ages_and_years(name: str, table: InputTable) -> Change | None:
    rows = table.rows
    if name == AGE_TABLE:
        return Change(_spread_oldest_age(table), f"age {_OLD_LIMIT} is spread over the ages to {_NEW_LIMIT}")
    if name == "startsopmodedistribution" and _has_value(rows, "ageID", _OLD_LIMIT):
        return Change(_copy_oldest_age(rows), f"the ages to {_NEW_LIMIT} take age {_OLD_LIMIT}'s")
    old_start, new_start = FIRST_MODEL_YEAR[4], FIRST_MODEL_YEAR[5]
    if name in RANGE_START_COLUMNS and _has_value(rows, RANGE_START_COLUMNS[name], old_start):
        extended = rows.with_columns(pl.col(RANGE_START_COLUMNS[name]).replace(old_start, new_start))
        return Change(extended, f"ranges from {old_start} now begin in {new_start}")
    return None


def _has_value(rows: pl.DataFrame, column: str, value: int) -> bool:
    return column in rows.columns and value in rows[column]


def _repeat_oldest_age(rows: pl.DataFrame, ages: range) -> pl.DataFrame:
    """A copy of each row of age 30 for each of these ages."""
    oldest = rows.filter(ageID=_OLD_LIMIT).drop("ageID")
    return oldest.join(pl.DataFrame({"ageID": ages}), how="cross", maintain_order="left_right")


def _copy_oldest_age(rows: pl.DataFrame) -> pl.DataFrame:
    copies = _repeat_oldest_age(rows, range(_OLD_LIMIT + 1, _NEW_LIMIT + 1))
    return pl.concat([rows, copies], how="diagonal")


def _spread_oldest_age(table: InputTable) -> pl.DataFrame:
    """Age 30 holds all older vehicles. They are laid out on a line that falls to 0 after the type's oldest age.

    What lands past age 40 is added to that age.
    """
    _refuse_unspreadable(table)
    age_count = _SOURCE_TYPE.replace_strict(_LAST_AGES) + 1 - _OLD_LIMIT
    height = (age_count - (_AGE - _OLD_LIMIT)).clip(lower_bound=0)
    sum_of_heights = age_count * (age_count + 1) / 2
    spread = _repeat_oldest_age(table.rows, range(_OLD_LIMIT, max(_LAST_AGES.values()) + 1))
    spread = spread.with_columns(pl.col("ageFraction") * (height / sum_of_heights), _AGE.clip(upper_bound=_NEW_LIMIT))
    spread = spread.group_by(pl.exclude("ageFraction"), maintain_order=True).sum()
    younger = table.rows.filter(_AGE < _OLD_LIMIT)
    return pl.concat([younger, spread], how="diagonal").sort(_SOURCE_TYPE, "yearID", _AGE)


def _refuse_unfit_ages(table: InputTable) -> None:
    rows = table.rows
    for column in ("sourceTypeID", "yearID", "ageID", "ageFraction"):
        if column not in rows.columns:
            raise InputError(f"{table.label} has no column {column}, so it cannot be upgraded. Add the column.")
    refuse_unfit(AGE_TABLE, rows.with_columns(database=pl.lit(""), source=pl.lit(table.label)))


def _refuse_unspreadable(table: InputTable) -> None:
    _refuse_unfit_ages(table)
    unknown = table.rows.filter(~_SOURCE_TYPE.is_in(list(_LAST_AGES)))
    if unknown.height:
        raise InputError(
            f"{table.label}, row {unknown['line'][0]}: MOVES has no source type {unknown['sourceTypeID'][0]}, so its "
            "ages cannot be upgraded. Correct it."
        )


def replace_long_haul_ages(
    table: InputTable, defaults: DefaultDatabase | None, target: int, context: Context
) -> InputTable:
    source_types = " and ".join(map(str, _LONG_HAUL))
    if defaults is None:
        context.notice(
            f"{table.label}: EPA's converter gives the long-haul trucks, {source_types}, MOVES{target}'s default "
            "ages. Yours are kept, as there are no defaults at hand: pass --set county.defaults=SOURCE."
        )
        return table
    _refuse_unfit_ages(table)
    default_table = defaults.read_table(AGE_TABLE)
    years = table.rows["yearID"].unique().to_list()
    default_rows = default_table.rows.filter(_SOURCE_TYPE.is_in(_LONG_HAUL), pl.col("yearID").is_in(years))
    if default_rows.filter(ageID=_NEW_LIMIT).height < len(_LONG_HAUL) * len(years):
        raise InputError(
            f"{default_table.label} has no ages to {_NEW_LIMIT} for source types {source_types} in {years[0]}. "
            f"Name MOVES{target}'s default database in county.defaults."
        )
    context.notice(
        f"{table.label}: source types {source_types} have MOVES{target}'s default ages, from {default_table.label}."
    )
    other_rows = table.rows.filter(~_SOURCE_TYPE.is_in(_LONG_HAUL))
    rows = pl.concat([other_rows, default_rows.drop("line")], how="diagonal")
    return attrs.evolve(table, rows=rows.sort(_SOURCE_TYPE, "yearID", _AGE))
