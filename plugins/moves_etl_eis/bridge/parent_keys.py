"""Relates the rows of the workbook's tables to their parents."""

from __future__ import annotations

from collections.abc import Mapping

import polars as pl

from moves_etl import FIELDS, INVENTORY, InputError
from moves_etl_eis.bridge.sheet_columns import DETAILS, FLATTENED, PARENT, PLACES, SHEETS, headings
from moves_etl_eis.components import PLACE, filled, whereabouts

_NEVER_INHERITED = (*PLACES, "scc", "period")


def with_parents_keys(tables: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """The tables with the key columns that they lack, each row's taken from its one parent."""
    done = dict(tables)
    for sheet, name in SHEETS.items():
        for column in INVENTORY.tables[name].key if name in done else ():
            if column in _NEVER_INHERITED or column in done[name].columns:
                continue
            donors = [other for other in _relatives(name) if other in done and column in done[other].columns]
            if any(filled(done[other], column) for other in donors):
                done[name] = _inherit(sheet, column, done[name], {other: done[other] for other in donors})
    return done


def _relatives(name: str) -> list[str]:
    """A table's parents, the nearest first, and then the emissions, which imply theirs."""
    return [PARENT[name], *_relatives(PARENT[name])] if name in PARENT else ["emissions"]


def _inherit(sheet: str, column: str, rows: pl.DataFrame, donors: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    found = pl.Series(column, [None] * rows.height, pl.List(FIELDS[column].dtype))
    for name, donor in donors.items():
        shared = [key for key in INVENTORY.tables[SHEETS[sheet]].key if key in INVENTORY.tables[name].key]
        key = [key for key in shared if key in rows.columns and key in donor.columns]
        choices = donor.group_by(key).agg(pl.col(column).unique())
        joined = rows.select(key).join(choices, key, how="left", nulls_equal=True, maintain_order="left")
        found = found.zip_with(found.is_not_null(), joined[column])
    if (several := found.list.len() > 1).any():
        at, heading = several.arg_true()[0], headings(sheet)[column]
        values = " and ".join(sorted("empty" if value is None else str(value) for value in found[at])[:3])
        raise InputError(
            f"{whereabouts(rows.row(at, named=True))}: the row fits several others, whose {heading} is {values}. "
            f"Add the column {heading} to this table, and say which is meant."
        )
    return rows.with_columns(found.list.first())


def unflatten(rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """The emissions, and the parents whose fields stand on their rows.

    Rows that disagree about a parent each give it a row, so that the checks see the conflict.
    """
    tables = {}
    for name in FLATTENED:
        shape = INVENTORY.tables[name]
        own = [column for field in shape.fields if field != "year" for column in (field, FIELDS[field].unparsed)]
        if not (own := [column for column in own if column in rows.columns]):
            continue
        key = [column for column in (*shape.key, *(DETAILS if name == "periods" else ())) if column in rows.columns]
        given = rows.select(*key, *own, *PLACE).filter(pl.any_horizontal(pl.col(own).is_not_null()))
        tables[name] = distinct(given)
        rows = rows.drop(own)
    return tables | {"emissions": rows}


def distinct(rows: pl.DataFrame) -> pl.DataFrame:
    """The first of the rows that differ only in where they stand."""
    return rows.unique([column for column in rows.columns if column not in PLACE], keep="first", maintain_order=True)
