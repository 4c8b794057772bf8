"""A batch while it is being repaired, with a record of what was changed."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from moves_etl import Context, Dataset
from moves_etl_county.checks.batch import Batch, Row
from moves_etl_county.checks.faults import word_unlisted
from moves_etl_county.database.shape import DATABASE

_MOST_NAMED = 5


class Draft:
    """`data` is the batch so far, and `batch` the same as the rules see it."""

    def __init__(self, data: Dataset, context: Context) -> None:
        self.data, self.batch = data, Batch(data)
        self.change_counts = dict.fromkeys(self.batch.databases, 0)
        self._context = context

    def replace_table(self, table: str, rows: pl.DataFrame) -> None:
        self.data = self.data.replace(**{table: rows})
        self.batch = Batch(self.data)

    def report_change(self, row: Row, words: str) -> None:
        self.change_counts[row[DATABASE]] += 1
        self._context.notice(f"Repaired {_word_place(row)}: {words}.")

    def report_unrepaired(self, faults: Sequence[tuple[Row, str]]) -> None:
        """Name the first few of these rows, each with the words for its fault."""
        listed = faults if self._context.lists_all else faults[:_MOST_NAMED]
        for number, (row, words) in enumerate(listed, 1):
            ending = word_unlisted(len(faults) - len(listed)) if number == len(listed) else ""
            self._context.notice(f"Not repaired, {_word_place(row)}: {words}.{ending}")


def _word_place(row: Row) -> str:
    place = str(row["source"])
    if row.get("line"):
        place += f", row {row['line']}"
    if not (row["source"] or "").startswith(row[DATABASE]):  # several counties may share a sheet
        place += f" ({row[DATABASE]})"
    return place
