"""Tells a harmless separator at the end of a row from one inside a cell, which shifts all the cells after it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from moves_etl.errors import InputError
from moves_etl.tables.data_rows import Layout, Row, filled, is_comment


class Widths:
    """How many cells a delimited file's `header` has, and the `usual` number in its first rows."""

    def __init__(self, header: int, rows: Sequence[Row]) -> None:
        self.header, self.rows = header, [row for row in rows if not is_comment(row[1])]
        counts = Counter(len(cells) for _, cells in self.rows)
        self.usual = min(counts, key=lambda width: (-counts[width], width), default=0)

    def refuse_shifted(self, row: Row, layout: Layout) -> None:
        """For a row wider than the header or the others. If its last column may be empty, nothing else shows it."""
        line, cells = row
        last, due = len(layout.columns) - 1, min(self.header, self.usual)
        if len(cells) <= due or is_comment(cells) or not filled(cells) or filled(cells[last + 1 :]):
            return
        is_odd = len(cells) > self.header and len(cells) != self.usual
        ragged = is_odd and not all(filled(other[last:]) for _, other in (*self.rows, row))
        pairs = (",".join(cells[int(at) : int(at) + 2]) for at in layout.of_kind("number"))
        split = next((pair for pair in pairs if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}(\.\d+)?", pair)), None)
        if ragged or (split and (len(cells) != self.usual or self._all_split(layout))):
            cause = f"{split} may be one number" if split else "a cell may hold the separator"
            raise InputError(
                f"{layout.label}:{line}: the row has {len(cells)} cells where {due} are due, so {cause}. "
                "Write numbers without commas, put quotes around text that holds one, or delete the extra separator."
            )

    def _all_split(self, layout: Layout) -> bool:
        after = [int(at) + 1 for at in layout.of_kind("number")]
        return any(
            all(re.fullmatch(r"\d{3}(\.\d+)?", "".join(cells[at : at + 1])) for _, cells in self.rows) for at in after
        )
