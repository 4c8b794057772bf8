"""Tells a table's rows of data from the empty rows, comments, repeated headers and totals among them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import attrs
import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.domain.wording import name_place
from moves_etl.errors import InputError
from moves_etl.tables.cell_parsing import BROKEN, NUMERIC, PADDING, strip_cell

_IS_TOTAL_LABEL = r"(?i)^\W*(?:(?:grand|sub)[ -]?)?(?:totals?|sum)\W*$"
_MENTIONS_TOTAL = r"(?i)\b(?:sub)?totals?\b"
_EXCEL_ERROR = r"^#(?:N/A|[A-Z/0]+[!?]|#+)$"
_STARTS_AS_NUMBER = rf"^{NUMERIC}?[-+]?[.,]?\d"


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and cells[0].lstrip(PADDING).startswith("#")


def filled_cells(cells: Sequence[str]) -> list[str]:
    return [cell for cell in map(strip_cell, cells) if cell]


def totals_error(label: str, line: int) -> InputError:
    return InputError(
        f"{name_place(label, line)}: this looks like a row of totals, which would be counted twice. "
        "Delete the row, or fill in its keys."
    )


@attrs.frozen
class Layout:
    """A table's columns, and the fields wanted of them.

    Headings may repeat or be empty, so `fields` and the frames of text name each column by its position: "0", "1".
    """

    label: str
    columns: tuple[str, ...]
    fields: Mapping[str, Field]
    keys_may_be_empty: bool = False
    """Whether a row may leave all its keys empty, as a rule in a user's table may."""
    percents: Collection[str] = ()
    """The names of the fields that count in percent."""
    narrow: bool = False
    """Whether whole numbers may come in fewer than 64 bits."""
    is_typed_by_user: bool = False
    """Whether a person keeps the table, and may write thousands with commas."""

    @property
    def positions(self) -> list[str]:
        return [str(position) for position in range(len(self.columns))]

    @property
    def block_rows(self) -> int:
        """How many rows to hold as Python's lists at a time."""
        return min(20_000, 2_000_000 // max(len(self.columns), 1))

    def positions_of(self, *kinds: str) -> list[str]:
        return [position for position, field in self.fields.items() if field.kind in kinds]

    def frame(self, rows: Iterable[tuple[int, list[str]]]) -> pl.DataFrame:
        """Rows of any length, each after its line number, as a frame of text. An empty cell is null."""
        width = len(self.columns)
        lines = []
        even_rows = []
        for line, cells in rows:
            lines.append(line)
            even_rows.append(cells if len(cells) == width else self._fit_to_header(line, cells))
        columns = zip(*even_rows, strict=True) if even_rows else [() for _ in self.columns]
        text = pl.DataFrame(dict(zip(self.positions, columns, strict=True)), dict.fromkeys(self.positions, pl.String))
        return text.with_columns(pl.all().replace("", None), line=pl.Series(lines, dtype=pl.Int64))

    def _fit_to_header(self, line: int, cells: list[str]) -> list[str]:
        """Pad a short row, or cut a long one. Only a comment may fill cells past the header's end."""
        width = len(self.columns)
        if extra_cells := filled_cells(cells[width:]):
            if not is_comment(cells):
                raise InputError(
                    f"{name_place(self.label, line)}: the row has more cells than the header's {width}, from "
                    f"{extra_cells[0][:60]!r} on. Name the column, or put quotes around a cell that holds the "
                    "separator."
                )
            cells = ["#"]
        padding = [""] * (width - len(cells))
        return cells[:width] + padding


def keep_data_rows(text: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """The text without its empty rows, comments and repeated headers. A row of totals is refused."""
    every_cell = pl.col(layout.positions)
    cells = text.select(every_cell.str.strip_chars(PADDING + BROKEN).replace("", None), "line")
    cells = cells.with_columns(
        first_filled=pl.coalesce(layout.positions), filled_count=pl.sum_horizontal(every_cell.is_not_null())
    )
    is_filled = pl.col("filled_count") > 0
    is_data = cells.select(is_filled & ~_find_repeated_headers(cells, layout) & ~_find_comments(cells, layout))
    _refuse_totals(cells.filter(is_data.to_series()), layout)
    return text.filter(is_data.to_series())


def _find_repeated_headers(cells: pl.DataFrame, layout: Layout) -> pl.Expr:
    headings = [heading.lower() or None for heading in layout.columns]
    first_heading = next(filter(None, headings), None)
    if first_heading is None or first_heading not in cells["first_filled"].str.to_lowercase():
        return pl.lit(False)  # spares most blocks the comparison of every column
    return pl.all_horizontal(
        pl.col(position).str.to_lowercase().eq_missing(heading)
        for position, heading in zip(layout.positions, headings, strict=True)
    )


def _find_comments(cells: pl.DataFrame, layout: Layout) -> pl.Expr:
    first_position, *other_positions = layout.positions
    first_cell = pl.col(first_position)
    starts_with_hash = (first_cell.str.starts_with("#") & ~first_cell.str.contains(_EXCEL_ERROR)).fill_null(False)
    if first_position in layout.positions_of("integer", "number", "code", "date"):
        return starts_with_hash
    # Where the first column may hold text such as "#2 diesel", only a row without values is surely a comment.
    are_numbers = [pl.col(position).str.contains(_STARTS_AS_NUMBER) for position in other_positions]
    has_number = pl.any_horizontal(False, *are_numbers).fill_null(False)
    is_full = pl.col("filled_count") >= max(len(layout.columns), 2)
    has_values = has_number | is_full
    if first_position not in layout.fields:
        doubtful_rows = cells.filter(starts_with_hash & has_values)
        if doubtful_rows.height:
            raise InputError(
                f"{name_place(layout.label, doubtful_rows['line'][0])}: the row starts with # but has values, so it "
                "may be data or a comment. Delete the row or the #."
            )
    return starts_with_hash & ~has_values


def _refuse_totals(cells: pl.DataFrame, layout: Layout) -> None:
    amounts = layout.positions_of("number")
    keys = [position for position in layout.positions if position not in amounts]
    if not amounts or not keys:
        return
    is_total = pl.col("first_filled").str.contains(_IS_TOTAL_LABEL)
    if len(keys) > 1:
        has_one_key = pl.sum_horizontal(pl.col(keys).is_not_null()) == 1
        is_total |= has_one_key & pl.coalesce(keys).str.contains(_MENTIONS_TOTAL)
        if not layout.keys_may_be_empty:
            # A column that is not wanted may hold sums too, so it does not count as a key.
            wanted_keys = [position for position in keys if position in layout.fields]
            is_total |= pl.all_horizontal(pl.col(wanted_keys if len(wanted_keys) > 1 else keys).is_null())
    has_amount = pl.any_horizontal(pl.col(amounts).is_not_null())
    totals = cells.filter(is_total & has_amount)
    if totals.height:
        raise totals_error(layout.label, totals["line"][0])
