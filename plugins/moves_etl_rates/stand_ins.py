"""The user's table of which county's and which month's rates stand for another's."""

from __future__ import annotations

from collections.abc import Iterable

import polars as pl

from moves_etl import Column, Context, DeclaredTable
from moves_etl.domain.fields import fold
from moves_etl.tables.declared.reader import read_declared
from moves_etl.tables.declared.rows import refuse
from moves_etl.tables.table import Table
from moves_etl_rates.activity import Activity

_KEYS = ("county_id", "month")
_NAMES = {"countyID": "county_id", "monthID": "month", "rateCountyID": "rate_county_id", "rateMonthID": "rate_month"}
COLUMNS = tuple(_NAMES)
NONE = pl.DataFrame(schema=dict.fromkeys((*_NAMES.values(), "line"), pl.Int64) | {"source": pl.String})


def _month(text: str) -> str:
    if not text.isdecimal() or not 1 <= int(text) <= 12:
        raise ValueError(f"{text!r} is not a month. Write 1 to 12.")
    return str(int(text))


STAND_INS = DeclaredTable(
    "stand-ins",
    [
        Column("countyID", aliases=["county", "FIPS"], codes="county"),
        Column("monthID", aliases=["month"], parse=_month),
        Column("rateCountyID", codes="county"),
        Column("rateMonthID", parse=_month),
    ],
    key=COLUMNS,
    rules=True,
)


def holds_stand_ins(columns: Iterable[str]) -> bool:
    return not {"ratecountyid", "ratemonthid"}.isdisjoint(map(fold, columns))


def read_stand_ins(table: Table, context: Context) -> pl.DataFrame:
    rows = read_declared(table.parts, STAND_INS, context)
    for key, target in zip(COLUMNS[:2], COLUMNS[2:], strict=True):
        said = rows.drop_nulls(target)
        refuse(said, ~pl.struct(COLUMNS[:2]).is_first_distinct(), "an earlier row gives this a stand-in too. Keep one.")
        refuse(said, pl.col(key).is_null(), "the row names a stand-in, and not what it stands for. Fill that in.")
    return rows.with_columns(pl.col(COLUMNS).cast(pl.Int64)).rename(_NAMES)


def refuse_unmatched(stand_ins: pl.DataFrame, given: Iterable[Activity]) -> None:
    """Stop at a row for a county that no activity has. Its own county would take other rates, or none."""
    cells = [activity.cells for activity in given if activity.has("county_id")]
    if counties := {county for own in cells for county in own["county_id"].drop_nulls().unique()}:
        refuse(
            stand_ins,
            ~pl.col("county_id").is_in(counties),
            "there is no activity of county {county_id:05}, so its stand-in is for nothing. Correct it, or delete it.",
        )


def with_stand_ins(activity: Activity, stand_ins: pl.DataFrame) -> pl.DataFrame:
    """The cells with `rate_county_id` and `rate_month`. A row for a county and month comes before one for either."""
    cells = activity.cells
    for key, other in (_KEYS, _KEYS[::-1]):
        if not activity.has(key):
            continue
        target, said = f"rate_{key}", stand_ins.drop_nulls(f"rate_{key}")
        found = [(said.filter(pl.col(other).is_null()), [key])]
        found[:0] = [(said.drop_nulls(other), list(_KEYS))] if activity.has(other) else []
        choices = [cells[on].join(rows, on=on, how="left", maintain_order="left")[target] for rows, on in found]
        cells = cells.with_columns(pl.coalesce(*choices, key).alias(target))
    return cells
