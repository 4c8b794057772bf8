"""Tells a harmless separator at the end of a row from one inside a cell, which shifts all the cells after it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from moves_etl.errors import InputError
from moves_etl.tables.data_rows import Layout, Row, filled_cells, is_comment

_AFTER_THOUSANDS_COMMA = r"\d{3}(\.\d+)?"
_NUMBER_WITH_THOUSANDS_COMMA = rf"-?[1-9]\d{{0,2}},{_AFTER_THOUSANDS_COMMA}"


class Widths:
    """How many cells a delimited file's `header` has, and the `usual` number in its `first_rows`."""

    def __init__(self, header: int, first_rows: Sequence[Row]) -> None:
        self.header = header
        self.first_rows = [row for row in first_rows if not is_comment(row.cells)]
        rows_by_width = Counter(len(row.cells) for row in self.first_rows)
        self.usual = max(sorted(rows_by_width), key=rows_by_width.__getitem__, default=0)  # a tie goes to the narrower
        self.expected = min(self.header, self.usual)

    def refuse_shifted(self, row: Row, layout: Layout) -> None:
        """Stop at a row that is too wide because a cell was split.

        If the table's last column may be empty, such a row has nothing past the header's end, and would pass.
        """
        cells = row.cells
        if len(cells) <= self.expected or is_comment(cells) or not filled_cells(cells):
            return
        if filled_cells(cells[len(layout.columns) :]):
            return  # it is refused for having more cells than the header
        split_number = _find_split_number(cells, layout)
        if split_number and (len(cells) != self.usual or self._splits_a_number_in_every_row(layout)):
            raise self._describe_shift(row, layout, split_number)
        has_odd_width = len(cells) > self.header and len(cells) != self.usual
        if has_odd_width and self._last_column_may_be_empty(row, layout):
            raise self._describe_shift(row, layout, split_number)

    def _last_column_may_be_empty(self, row: Row, layout: Layout) -> bool:
        last_position = len(layout.columns) - 1
        return not all(filled_cells(other.cells[last_position:]) for other in (*self.first_rows, row))

    def _splits_a_number_in_every_row(self, layout: Layout) -> bool:
        for position in map(int, layout.positions_of("number")):
            next_cells = (_cell_at(row.cells, position + 1) for row in self.first_rows)
            if all(re.fullmatch(_AFTER_THOUSANDS_COMMA, cell) for cell in next_cells):
                return True
        return False

    def _describe_shift(self, row: Row, layout: Layout, split_number: str | None) -> InputError:
        cause = f"{split_number} may be one number" if split_number else "a cell may hold the separator"
        return InputError(
            f"{layout.label}:{row.line}: the row has {len(row.cells)} cells where {self.expected} are due, so {cause}. "
            "Write numbers without commas, put quotes around text that holds one, or delete the extra separator."
        )


def _find_split_number(cells: Sequence[str], layout: Layout) -> str | None:
    """An amount and the cell after it, if together they read as one number such as 1,234."""
    for position in map(int, layout.positions_of("number")):
        joined_cells = ",".join(cells[position : position + 2])
        if re.fullmatch(_NUMBER_WITH_THOUSANDS_COMMA, joined_cells):
            return joined_cells
    return None


def _cell_at(cells: Sequence[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""
