"""Finds the header among a table's first rows, which may start with titles and comments."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from moves_etl.domain.fields import fold
from moves_etl.errors import InputError
from moves_etl.tables.cell_parsing import NULLS, strip_cell
from moves_etl.tables.data_rows import Row, filled_cells, is_comment

HEADER_ROWS = 50  # how many rows are searched
MAX_COLUMNS = 4096  # a MariaDB table's limit
_NUMBER = r"[-+]?(?:[0-9][0-9,]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


class Header(NamedTuple):
    """Where the header stands among the rows, and how many known names it has."""

    row_index: int
    known_count: int


def find_header(rows: Sequence[Row], known_names: Collection[str]) -> Header:
    """The first row with the most known names. It is a comment only if no other row has as many."""
    known_counts = [len(set(map(fold, row.cells)).intersection(known_names)) for row in rows]
    most_known = max(known_counts)
    if not most_known:
        return Header(_guess_header(rows), 0)
    best_indexes = [index for index, count in enumerate(known_counts) if count == most_known]
    uncommented = (index for index in best_indexes if not is_comment(rows[index].cells))
    return Header(next(uncommented, best_indexes[0]), most_known)


def _guess_header(rows: Sequence[Row]) -> int:
    """The first row that is too wide for a title. Among the first three such, one without numbers is preferred."""
    cells_by_index = {index: filled_cells(row.cells) for index, row in enumerate(rows) if not is_comment(row.cells)}
    widest = max(map(len, cells_by_index.values()), default=0)
    wide_indexes = [index for index, cells in cells_by_index.items() if len(cells) > widest / 2]
    for index in wide_indexes[:3]:
        if not any(re.fullmatch(r"[-+.,\d]+", cell) for cell in cells_by_index[index]):
            return index
    return wide_indexes[0] if wide_indexes else 0


def read_headings(cells: Sequence[str]) -> tuple[str, ...]:
    """A header's cells without their padding, up to the last one that is filled."""
    headings = [strip_cell(cell) for cell in cells]
    while headings and not headings[-1]:
        headings.pop()
    return tuple(headings)


def find_data_above_header(rows: Sequence[Row], header_index: int) -> int | None:
    """The line of the first row above the header that is data and no title."""
    rows_above = [row for row in rows[:header_index] if not is_comment(row.cells)]
    if not rows_above:
        return None
    header = rows[header_index].cells
    rows_below = [row.cells for row in rows[header_index + 1 :] if not is_comment(row.cells)]
    body = [cells for cells in rows_below[:5] if read_headings(cells) != read_headings(header)]
    width = len(filled_cells(body[0] if body else header))
    number_columns = set.intersection(*map(_find_numbers, body)) if body else set()
    return next((row.line for row in rows_above if _looks_like_data(row.cells, width, number_columns)), None)


def _looks_like_data(cells: Sequence[str], width: int, number_columns: set[int]) -> bool:
    """Whether it fills half of the table's width, and has many numbers or has them where the data does."""
    values = filled_cells(cells)
    if len(values) < width / 2 or _counts_columns(values):
        return False
    numbers = _find_numbers(cells)
    if len(numbers) > 2:
        return True
    words = {position for position, cell in enumerate(cells) if strip_cell(cell) not in ("", *NULLS)} - numbers
    return len(values) > 1 and bool(numbers & number_columns) and words.isdisjoint(number_columns)


def _counts_columns(values: Sequence[str]) -> bool:
    """Some forms number their columns 1, 2, 3 above the header."""
    return len(values) > 2 and all(value == str(number) for number, value in enumerate(values, 1))


def _find_numbers(cells: Sequence[str]) -> set[int]:
    return {position for position, cell in enumerate(cells) if re.fullmatch(_NUMBER, strip_cell(cell))}


def refuse_too_wide(cells: Sequence[str], place: str) -> None:
    width = max((number for number, cell in enumerate(cells, 1) if cell), default=0)
    if width > MAX_COLUMNS:
        raise InputError(
            f"{place}: the table is {width:,} columns wide, and the limit is {MAX_COLUMNS:,}. "
            "Delete what stands to its right, or check that it is the right file."
        )
