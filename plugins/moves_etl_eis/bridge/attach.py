"""Attach: adds what MOVES does not know, such as controls, from a staging workbook."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import attrs
import polars as pl

from moves_etl import FIELDS, INVENTORY, Context, Dataset, InputError, Transform, option
from moves_etl_eis.bridge.reader import refuse_unread
from moves_etl_eis.bridge.sheet_columns import DETAILS, SHEETS
from moves_etl_eis.components import CHILDREN, PLACE, TABLES, filled, whereabouts

_TAKEN = {name: INVENTORY.tables[name].fields for name in TABLES if name not in ("emissions", "deletions")} | {
    "periods": ("period_comment",)
}


@attrs.frozen(kw_only=True)
class Attach(Transform):
    """Adds controls, regulations, operating details, parameters and comments from a staging workbook.

    A row with an empty county applies to every county that has its SCC. Emissions and activity stay as they are.
    """

    name = "attach"
    workbook: Path | None = option(None, "A staging workbook: an .xlsx file, or a folder of CSV files.")
    unmatched: Literal["refuse", "ignore"] = option("refuse", "What to do with a row that matches no emissions.")

    def gathers(self) -> bool:
        return True

    def apply(self, data: Dataset, context: Context) -> Dataset:
        if self.workbook is None:
            raise InputError("attach needs its workbook: pass --set attach.workbook=FILE.")
        book = context.open(self.workbook, "bridge")
        _tell_unused(book, context)
        wanted = {name: rows for name in _TAKEN if (rows := _rows(book, name)).height}
        if not wanted:
            raise InputError(f"{self.workbook}: there is nothing to attach. Fill in a sheet such as Regulation.")
        for name, rows in wanted.items():
            placed = _placed(rows, data, name)
            if (unused := rows.join(placed, PLACE, how="anti", maintain_order="left")).height:
                first = whereabouts(unused.row(0, named=True))
                message = f"{first}: {unused.height} row(s), from this one on, match no emissions."
                if self.unmatched == "refuse":
                    raise InputError(f"{message} Correct their codes, or pass --set attach.unmatched=ignore.")
                context.notice(message)
            data = data.replace(**{name: _joined(data, name, placed)})
        cells = [source.table("cells", "source", "field", "letter") for source in (data, book)]
        return data.replace(cells=pl.concat(cells, how="diagonal"))


def _tell_unused(book: Dataset, context: Context) -> None:
    for sheet, name in SHEETS.items():
        unused = set(INVENTORY.tables[name].fields) - set(_TAKEN.get(name, ())) - {"origin"}
        if found := sorted(field for field in unused if filled(book.table(name), field)):
            context.notice(f"attach leaves out of {'the header' if name == 'header' else sheet}: {', '.join(found)}.")


def _rows(book: Dataset, name: str) -> pl.DataFrame:
    """A table's rows that have something to add."""
    columns = (*INVENTORY.tables[name].key, *_TAKEN[name])
    rows = book.table(name, *columns, *PLACE)
    for field in columns:
        if filled(rows, FIELDS[field].unparsed):
            label = rows.drop_nulls(FIELDS[field].unparsed)["source"][0]
            letters = book["cells"].filter(source=pl.lit(label), field=pl.lit(field))["letter"]
            refuse_unread(rows, field, label, letters[0] if len(letters) else None)
    if name in CHILDREN:
        rows = rows.filter(pl.any_horizontal(pl.col(_TAKEN[name]).is_not_null()))
    if rows.height and (narrowing := [column for column in DETAILS if filled(rows, column)]):
        raise InputError(f"{rows['source'][0]}: attach cannot choose emissions by {narrowing[0]}. Delete that column.")
    return rows.select(*columns, *PLACE)


def _placed(rows: pl.DataFrame, data: Dataset, name: str) -> pl.DataFrame:
    """A copy of each row for every parent that it fits. An empty key fits any, but for the SCC and the period."""
    key = INVENTORY.tables[name].key
    parents = data.table("emissions", *key).select(key).unique(maintain_order=True)
    given = rows.with_columns(
        given=pl.concat_list(pl.col(column).is_not_null() | (column in ("scc", "period")) for column in key)
    )
    placed = []
    for alike in given.partition_by("given"):
        on = [column for column, stated in zip(key, alike["given"][0], strict=True) if stated]
        values = alike.select(*on, *_TAKEN[name], *PLACE)
        placed.append(
            parents.join(values, on, maintain_order="left_right") if on else parents.join(values, how="cross")
        )
    return pl.concat(placed, how="diagonal")


def _joined(data: Dataset, name: str, placed: pl.DataFrame) -> pl.DataFrame:
    key = INVENTORY.tables[name].key
    own = data.table(name, *key, *_TAKEN[name])
    if name == "periods":
        # A comment goes on the row of its period's activity. A second comment keeps its own row, as a conflict.
        comment = pl.col("period_comment")
        sole = placed.unique(key, keep="none").join(
            own.filter(comment.is_not_null()), key, how="anti", nulls_equal=True
        )
        sole = sole.join(own, key, how="semi", nulls_equal=True).select(*key, attached=comment)
        own = own.join(sole, key, how="left", nulls_equal=True, maintain_order="left")
        own = own.with_columns(comment.fill_null(pl.col("attached"))).drop("attached")
        placed = placed.join(sole, key, how="anti", nulls_equal=True, maintain_order="left")
    return pl.concat([own, placed], how="diagonal_relaxed")
