"""Finds a table's header, and tells its rows from the titles, comments and totals around them."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

import attrs
import polars as pl

from moves_etl.domain.fields import Field, fold
from moves_etl.domain.wording import name_place
from moves_etl.errors import InputError
from moves_etl.tables.cell_parsing import BROKEN, NULLS, NUMERIC, PADDING, shown

HEADER_ROWS = 50
MAX_COLUMNS = 4096  # a MariaDB table's limit
REMARKS = frozenset({"comment", "comments", "note", "notes", "remark", "remarks", "description", "name"})
TOTAL = r"(?i)^\W*(?:(?:grand|sub)[ -]?)?(?:totals?|sum)\W*$"
_ERROR_VALUE = r"^#(?:N/A|[A-Z/0]+[!?]|#+)$"
_NUMBER = r"[-+]?(?:[0-9][0-9,]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"

Row = tuple[int, list[str]]
"""A line's number and its cells."""


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and cells[0].lstrip(PADDING).startswith("#")


def filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in map(shown, cells) if cell]


def find_header(rows: Sequence[Row], known: Collection[str]) -> tuple[int, int]:
    """The index of the header among rows that are not empty, and how many known names it has."""
    scores = [(len({fold(cell) for cell in cells if cell} & set(known)), not is_comment(cells)) for _, cells in rows]
    if (best := max(scores))[0]:
        return scores.index(best), best[0]
    plain = {index: filled(cells) for index, (_, cells) in enumerate(rows) if not is_comment(cells)}
    widest = max(map(len, plain.values()), default=0)
    wide = [index for index, cells in plain.items() if 2 * len(cells) > widest]
    named = [index for index in wide[:3] if not any(re.fullmatch(r"[-+.,\d]+", cell) for cell in plain[index])]
    return (named or wide or [0])[0], 0


def data_above(rows: Sequence[Row], header: int) -> int | None:
    """The line of the first row above the header that is data and no title: one with numbers as the rows below have."""
    above, below = ([row for row in part if not is_comment(row[1])] for part in (rows[:header], rows[header + 1 :]))
    if not above:
        return None
    body = [cells for _, cells in below[:5] if header_of(cells) != header_of(rows[header][1])]
    width = len(filled(body[0] if body else rows[header][1]))
    numeric = set.intersection(*map(_numbers_in, body)) if body else set()
    for line, cells in above:
        own, values = _numbers_in(cells), filled(cells)
        if values == [str(number) for number in range(1, len(values) + 1)] and len(values) > 2:  # columns, numbered
            continue
        words = {at for at, cell in enumerate(cells) if shown(cell) not in ("", *NULLS)} - own
        alike = own & numeric and not words & numeric and len(values) > 1
        if 2 * len(values) >= width and (alike or len(own) > 2):
            return line
    return None


def _numbers_in(cells: Sequence[str]) -> set[int]:
    return {at for at, cell in enumerate(cells) if re.fullmatch(_NUMBER, shown(cell))}


def refuse_wide(columns: Sequence[str], place: str) -> None:
    if len(columns) > MAX_COLUMNS:
        raise InputError(
            f"{place}: the table is {len(columns):,} columns wide, and the limit is {MAX_COLUMNS:,}. "
            "Delete what stands to its right, or check that it is the right file."
        )


def header_of(cells: Sequence[str]) -> tuple[str, ...]:
    names = [shown(cell) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return tuple(names)


@attrs.frozen
class Layout:
    """A table's columns, and the fields wanted of them. Frames of text name each column by its position."""

    label: str
    columns: tuple[str, ...]
    fields: Mapping[str, Field]
    wildcards: bool = False
    """Whether a row may leave all its keys empty, as a rule in a user's table may."""
    percents: Collection[int] = ()
    """The positions of the columns that count in percent."""
    narrow: bool = False
    """Whether whole numbers may come in fewer than 64 bits."""
    is_typed: bool = False
    """Whether a person keeps the table, and may write thousands with commas."""

    @property
    def positions(self) -> list[str]:
        return [str(position) for position in range(len(self.columns))]

    @property
    def block_rows(self) -> int:
        """How many rows to hold as Python's lists at a time."""
        return min(20_000, 2_000_000 // max(len(self.columns), 1))

    def of_kind(self, *kinds: str) -> list[str]:
        return [position for position, field in self.fields.items() if field.kind in kinds]

    def frame(self, rows: Iterable[Row]) -> pl.DataFrame:
        """Rows of any length as a frame of text. Cells past the header's end must be empty."""
        width = len(self.columns)
        lines, even = [], []
        for line, cells in rows:
            if len(cells) > width and (extra := filled(cells[width:])):
                if not is_comment(cells):
                    raise InputError(
                        f"{name_place(self.label, line)}: the row has more cells than the header's {width}, from "
                        f"{extra[0][:60]!r} on. Name the column, or put quotes around a cell that holds the separator."
                    )
                cells = ["#"]
            lines.append(line)
            even.append(cells if len(cells) == width else (cells + [""] * width)[:width])
        columns = zip(*even, strict=True) if even else [()] * width
        frame = pl.DataFrame(dict(zip(self.positions, columns, strict=True)), dict.fromkeys(self.positions, pl.String))
        return frame.with_columns(pl.all().replace("", None), line=pl.Series(lines, dtype=pl.Int64))

    def data_rows(self, text: pl.DataFrame) -> pl.DataFrame:
        """The text without its empty rows, comments and repeated headers. A row of totals is refused."""
        cells = text.select(pl.col(self.positions).str.strip_chars(PADDING + BROKEN).replace("", None), "line")
        cells = cells.with_columns(
            first=pl.coalesce(self.positions), count=pl.sum_horizontal(pl.col(self.positions).is_not_null())
        )
        header = pl.all_horizontal(
            pl.col(str(position)).str.to_lowercase().eq_missing(name.lower() or None)
            for position, name in enumerate(self.columns)
        )
        names = [name.lower() for name in self.columns if name]
        repeats = header if cells["first"].str.to_lowercase().is_in(names[:1]).any() else pl.lit(False)
        keep = cells.select((pl.col("count") > 0) & ~repeats & ~self._comments(cells)).to_series()
        self._refuse_totals(cells.filter(keep))
        return text.filter(keep)

    def _comments(self, cells: pl.DataFrame) -> pl.Expr:
        marked = (pl.col("0").str.starts_with("#") & ~pl.col("0").str.contains(_ERROR_VALUE)).fill_null(False)
        if "0" in self.of_kind("integer", "number", "code", "date"):
            return marked
        # Where the first column may hold text such as "#2 diesel", only a row without values is surely a comment.
        values = [pl.col(p).str.contains(rf"^{NUMERIC}?[-+]?[.,]?\d") for p in self.positions[1:]]
        sparse = ~pl.any_horizontal(False, *values).fill_null(False) & (pl.col("count") < max(len(self.columns), 2))
        if "0" not in self.fields and (unsure := cells.filter(marked & ~sparse)).height:
            raise InputError(
                f"{name_place(self.label, unsure['line'][0])}: the row starts with # but has values, so it may be data "
                "or a comment. Delete the row or the #."
            )
        return marked & sparse

    def _refuse_totals(self, cells: pl.DataFrame) -> None:
        amounts = self.of_kind("number")
        keys = [position for position in self.positions if position not in amounts]
        if not amounts or not keys:
            return
        total = pl.col("first").str.contains(TOTAL)
        if len(keys) > 1:
            count = pl.sum_horizontal(pl.col(keys).is_not_null())
            total |= (count == 1) & pl.coalesce(keys).str.contains(r"(?i)\b(?:sub)?totals?\b")
            if not self.wildcards:
                # Columns that are not asked for may hold sums too, so only the keys that are asked for count.
                asked = [position for position in keys if position in self.fields]
                total |= pl.all_horizontal(pl.col(asked if len(asked) > 1 else keys).is_null())
        if (totals := cells.filter(total & pl.any_horizontal(pl.col(amounts).is_not_null()))).height:
            raise totals_error(self.label, totals["line"][0])


def totals_error(label: str, line: int) -> InputError:
    return InputError(
        f"{name_place(label, line)}: this looks like a row of totals, which would be counted twice. "
        "Delete the row, or fill in its keys."
    )
