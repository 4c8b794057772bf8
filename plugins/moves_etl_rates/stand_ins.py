"""The user's table of which county's and which month's rates stand for another's."""

from __future__ import annotations

from collections.abc import Iterable

import polars as pl

from moves_etl import Column, Context, DeclaredTable, Table
from moves_etl.domain.fields import fold
from moves_etl.tables.declared.reader import read_declared
from moves_etl.tables.declared.rows import refuse_row
from moves_etl_rates.activity import Activity

# For each key that may have a stand-in, the column with the value by which its rates are looked up.
LOOKUP_KEYS = {"county_id": "rate_county_id", "month": "rate_month"}
_NAMES = {"countyID": "county_id", "monthID": "month", "rateCountyID": "rate_county_id", "rateMonthID": "rate_month"}
_STAND_IN_COLUMNS = {"countyID": "rateCountyID", "monthID": "rateMonthID"}
COLUMNS = tuple(_NAMES)
NO_STAND_INS = pl.DataFrame(schema=dict.fromkeys((*_NAMES.values(), "line"), pl.Int64) | {"source": pl.String})


def _parse_month(text: str) -> str:
    if not text.isdecimal() or not 1 <= int(text) <= 12:
        raise ValueError(f"{text!r} is not a month. Write 1 to 12.")
    return str(int(text))


STAND_INS = DeclaredTable(
    "stand-ins",
    [
        Column("countyID", aliases=["county", "FIPS"], codes="county"),
        Column("monthID", aliases=["month"], parse=_parse_month),
        Column("rateCountyID", codes="county"),
        Column("rateMonthID", parse=_parse_month),
    ],
    key=COLUMNS,
    rules=True,
)


def holds_stand_ins(columns: Iterable[str]) -> bool:
    return not set(map(fold, _STAND_IN_COLUMNS.values())).isdisjoint(map(fold, columns))


def read_stand_ins(table: Table, context: Context) -> pl.DataFrame:
    rows = read_declared(table.parts, STAND_INS, context)
    is_repeat = ~pl.struct("countyID", "monthID").is_first_distinct()
    for column, stand_in_column in _STAND_IN_COLUMNS.items():
        rules = rows.drop_nulls(stand_in_column)
        refuse_row(rules, is_repeat, "an earlier row gives this a stand-in too. Keep one.")
        refuse_row(
            rules, pl.col(column).is_null(), "the row names a stand-in, and not what it stands for. Fill that in."
        )
    return rows.with_columns(pl.col(COLUMNS).cast(pl.Int64)).rename(_NAMES)


def refuse_counties_without_activity(stand_ins: pl.DataFrame, activities: Iterable[Activity]) -> None:
    """Such a row is likely mistyped, and the county that was meant would take other rates, or none."""
    counties: set[int] = set()
    for activity in activities:
        if activity.has("county_id"):
            counties.update(activity.cells["county_id"].drop_nulls().unique())
    if counties:
        refuse_row(
            stand_ins,
            ~pl.col("county_id").is_in(counties),
            "there is no activity of county {county_id:05}, so its stand-in is for nothing. Correct it, or delete it.",
        )


def add_lookup_keys(activity: Activity, stand_ins: pl.DataFrame) -> pl.DataFrame:
    """The cells with `rate_county_id` and `rate_month`: their stand-in's, or else their own."""
    cells = activity.cells
    if activity.has("county_id"):
        cells = _add_lookup_key(cells, stand_ins, "county_id", other_key="month")
    if activity.has("month"):
        cells = _add_lookup_key(cells, stand_ins, "month", other_key="county_id")
    return cells


def _add_lookup_key(cells: pl.DataFrame, stand_ins: pl.DataFrame, key: str, other_key: str) -> pl.DataFrame:
    """A row for a county and a month comes before a row for only one of them."""
    lookup_key = LOOKUP_KEYS[key]
    rules = stand_ins.drop_nulls(lookup_key)

    def look_up(rules: pl.DataFrame, keys: list[str]) -> pl.Series:
        return cells[keys].join(rules, on=keys, how="left", maintain_order="left")[lookup_key]

    choices = []
    if other_key in cells.columns:
        choices.append(look_up(rules.drop_nulls(other_key), [key, other_key]))
    choices.append(look_up(rules.filter(pl.col(other_key).is_null()), [key]))
    return cells.with_columns(pl.coalesce(*choices, key).alias(lookup_key))
