"""Splits text into rows with Python's csv module, which takes ragged rows and line breaks in quotes."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator

from moves_etl.errors import InputError
from moves_etl.tables.data_rows import Row

LINE_BREAK = r"\r\n?|\n"


def split_lines(text: str) -> list[str]:
    """With their endings. Unlike `str.splitlines`, it splits only at CR and LF."""
    return io.StringIO(text, newline="").readlines()


def open_quote_error(label: str, line: int) -> InputError:
    return InputError(
        f"{label}:{line}: a quote is not closed, or a cell is longer than the limit of {csv.field_size_limit():,} "
        "characters. Fix the row, or export the file again."
    )


class Records:
    """Iterates over the rows of some text.

    `next_line` is the number of the line on which the next row starts. If the text ends inside quotes, that last row
    is not given, but left in `unfinished_row`.
    """

    def __init__(self, text: str, separator: str, label: str, first_line: int) -> None:
        self._text = text
        self._separator = separator
        self._label = label
        self._lines_of_row: list[str] = []
        self.next_line = first_line
        self.unfinished_row = ""

    def __iter__(self) -> Iterator[Row]:
        try:
            for cells in csv.reader(self._feed_lines(), delimiter=self._separator, skipinitialspace=True):
                if self.unfinished_row:
                    return
                if len(self._lines_of_row) > 1:
                    self._check_quotes()
                yield Row(self.next_line, cells)
                self.next_line += len(self._lines_of_row)
                self._lines_of_row.clear()
        except csv.Error as error:
            raise open_quote_error(self._label, self.next_line) from error

    def _feed_lines(self) -> Iterator[str]:
        for line in io.StringIO(self._text, newline=""):
            is_comment = not self._lines_of_row and line.startswith("#")
            self._lines_of_row.append(line)
            if is_comment and line.count('"') % 2:  # its lone quote must not swallow the rows below
                line = line.replace('"', "")
            yield line
        self.unfinished_row = "".join(self._lines_of_row)

    def _check_quotes(self) -> None:
        """Parse a row of several lines strictly. Two stray quotes would make one cell of all the rows between them."""
        spaces_after_quote = rf'" +(?=[{self._separator}\r\n])'
        lines = [re.sub(spaces_after_quote, '"', line) for line in self._lines_of_row]
        list(csv.reader(lines, delimiter=self._separator, skipinitialspace=True, strict=True))
