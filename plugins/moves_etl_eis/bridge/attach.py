"""The transform that adds what MOVES does not know, such as controls, from a staging workbook."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import attrs
import polars as pl

from moves_etl import FIELDS, INVENTORY, Context, Dataset, InputError, Transform, option
from moves_etl_eis.bridge.reader import refuse_unreadable
from moves_etl_eis.bridge.sheets import SHEETS, list_detail_fields
from moves_etl_eis.components import CHILDREN, SOURCE_AND_LINE, TABLES, has_values
from moves_etl_eis.joins import drop_matching, keep_matching, left_join
from moves_etl_eis.wording import describe_row

_ATTACHED_FIELDS = {name: INVENTORY.tables[name].fields for name in TABLES if name not in ("emissions", "deletions")}
_ATTACHED_FIELDS["periods"] = ("period_comment",)
_ALWAYS_MATCHED = ("scc", "period")  # any other key fits every value where it is empty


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
        _note_unused_fields(book, context)
        additions = {table: _select_additions(book, table) for table in _ATTACHED_FIELDS}
        additions = {table: rows for table, rows in additions.items() if rows.height}
        if not additions:
            raise InputError(f"{self.workbook}: there is nothing to attach. Fill in a sheet such as Regulation.")
        for table, rows in additions.items():
            matched = _copy_to_matching_parents(rows, data, table)
            self._report_unmatched(rows.join(matched, SOURCE_AND_LINE, how="anti", maintain_order="left"), context)
            data = data.replace(**{table: _add_rows(data, table, matched)})
        cells = [dataset.table("cells", "source", "field", "letter") for dataset in (data, book)]
        return data.replace(cells=pl.concat(cells, how="diagonal"))

    def _report_unmatched(self, rows: pl.DataFrame, context: Context) -> None:
        if rows.is_empty():
            return
        message = (
            f"{describe_row(rows.row(0, named=True))}: {rows.height} row(s), from this one on, match no emissions."
        )
        if self.unmatched == "refuse":
            raise InputError(f"{message} Correct their codes, or pass --set attach.unmatched=ignore.")
        context.notice(message)


def _note_unused_fields(book: Dataset, context: Context) -> None:
    for sheet, table in SHEETS.items():
        not_attached = set(INVENTORY.tables[table].fields) - set(_ATTACHED_FIELDS.get(table, ())) - {"origin"}
        if unused_fields := sorted(field for field in not_attached if has_values(book.table(table), field)):
            place = "the header" if table == "header" else sheet
            context.notice(f"attach leaves out of {place}: {', '.join(unused_fields)}.")


def _select_additions(book: Dataset, table: str) -> pl.DataFrame:
    """A table's rows that have something to add."""
    columns = (*INVENTORY.tables[table].key, *_ATTACHED_FIELDS[table])
    rows = book.table(table, *columns, *SOURCE_AND_LINE)
    for field in columns:
        if has_values(rows, FIELDS[field].unparsed):
            label = rows.drop_nulls(FIELDS[field].unparsed)["source"][0]
            letters = book["cells"].filter(source=pl.lit(label), field=pl.lit(field))["letter"]
            refuse_unreadable(rows, field, label, letters[0] if len(letters) else None)
    if table in CHILDREN:
        rows = rows.filter(pl.any_horizontal(pl.col(_ATTACHED_FIELDS[table]).is_not_null()))
    if details := [column for column in list_detail_fields() if has_values(rows, column)]:
        raise InputError(f"{rows['source'][0]}: attach cannot choose emissions by {details[0]}. Delete that column.")
    return rows.select(*columns, *SOURCE_AND_LINE)


def _copy_to_matching_parents(rows: pl.DataFrame, data: Dataset, table: str) -> pl.DataFrame:
    """A copy of each row for every parent that it fits. Rows that fill in the same keys are matched together."""
    key = INVENTORY.tables[table].key
    parents = data.table("emissions", *key).select(key).unique(maintain_order=True)
    is_matched = [pl.col(column).is_not_null() | (column in _ALWAYS_MATCHED) for column in key]
    copies = []
    for group in rows.with_columns(is_matched=pl.concat_list(is_matched)).partition_by("is_matched"):
        columns = [column for column, is_used in zip(key, group["is_matched"][0], strict=True) if is_used]
        values = group.select(*columns, *_ATTACHED_FIELDS[table], *SOURCE_AND_LINE)
        if columns:
            copies.append(parents.join(values, columns, maintain_order="left_right"))
        else:
            copies.append(parents.join(values, how="cross"))
    return pl.concat(copies, how="diagonal")


def _add_rows(data: Dataset, table: str, new_rows: pl.DataFrame) -> pl.DataFrame:
    rows = data.table(table, *INVENTORY.tables[table].key, *_ATTACHED_FIELDS[table])
    if table == "periods":
        rows, new_rows = _move_comments_to_periods(rows, new_rows)
    return pl.concat([rows, new_rows], how="diagonal_relaxed")


def _move_comments_to_periods(periods: pl.DataFrame, comments: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The periods, each with its one comment on the row of its activity, and the comments that are left.

    A second comment for a period keeps its own row, for the checks to find as a conflict.
    """
    key, comment = INVENTORY.tables["periods"].key, pl.col("period_comment")
    movable = drop_matching(comments.unique(key, keep="none"), periods.filter(comment.is_not_null()), key)
    movable = keep_matching(movable, periods, key).select(*key, new_comment=comment)
    periods = left_join(periods, movable, key).with_columns(comment.fill_null(pl.col("new_comment")))
    return periods.drop("new_comment"), drop_matching(comments, movable, key)
