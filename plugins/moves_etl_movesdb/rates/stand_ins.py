"""The user's table of which county's and which month's rates stand for another's."""

from __future__ import annotations

from collections.abc import Iterable

import polars as pl

from moves_etl import Field, InputError, fold
from moves_etl_movesdb import output_tables
from moves_etl_movesdb.database import StoredTable
from moves_etl_movesdb.rates.activity import Activity
from moves_etl_movesdb.rates.tables import IDS, cell_of

_KEYS = ("county_id", "month")
COLUMNS = {
    "countyID": IDS["countyID"],
    "monthID": IDS["monthID"],
    "rateCountyID": Field("rate_county_id", "integer"),
    "rateMonthID": Field("rate_month", "integer"),
}
NONE = pl.DataFrame(schema={field.name: pl.Int64 for field in COLUMNS.values()})


def holds_stand_ins(columns: Iterable[str]) -> bool:
    return not {"ratecountyid", "ratemonthid"}.isdisjoint(map(fold, columns))


def read_stand_ins(table: StoredTable) -> pl.DataFrame:
    rows = pl.concat([NONE, *table.blocks(output_tables.present(COLUMNS, table.columns))], how="diagonal")
    for key in _KEYS:
        said = rows.drop_nulls(f"rate_{key}")
        if (twice := said.filter(said.select(_KEYS).is_duplicated())).height:
            raise InputError(f"{table.label}: {cell_of(twice)} is given two stand-ins. Keep one.")
        if said[key].has_nulls():
            raise InputError(f"{table.label}: a row names a stand-in, and not what it stands for. Fill that in.")
    return rows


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
