"""Proves that no key of a table comes twice, at almost no cost where its rows are in MOVES's order.

Each block is checked by itself, and leaves only the ranges of keys that it spans. If no two ranges meet, no two blocks
share a key. Any other table is in doubt, and `duplicates` searches it.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl.domain.dimensions import TIMES
from moves_etl.domain.fields import Field
from moves_etl.domain.output_tables import BLANK_SCCS
from moves_etl.tables.sums.packing import BitField, number_groups, pack_keys
from moves_etl.tables.sums.rows import Rows

SERIES = ("run_id", "activity_id")  # each of these is broken out in a way of its own
_NOT_CHECKED_FOR_BLANKS = (*SERIES, *TIMES)  # the check moves.time-keys finds blank times
_MOST_RANGES = 64


@attrs.define
class Uniqueness:
    """What is known of a table's keys. `key` has its key columns in the order by which MOVES sorts.

    A server is not asked to search a table of more than `server_rows`, which is then `skipped`.
    """

    key: Mapping[str, Field]
    server_rows: int | None = None
    in_doubt: bool = False
    skipped: bool = False
    _range_ends: list[Rows] = attrs.field(factory=list)
    _blank_samples: list[Rows] = attrs.field(factory=list)
    _spellings: dict[tuple[str, tuple[object, ...]], set[object]] = attrs.field(factory=dict)  # by column and series

    @property
    def names(self) -> list[str]:
        return [field.name for field in self.key.values()]

    def add_block(self, range_ends: Rows | None, blank_samples: Rows) -> None:
        """Take the rows that `find_range_ends` and `sample_blanks` chose from a block."""
        if range_ends is None:
            self.in_doubt = True
        else:
            self._range_ends.append(range_ends)
        self._blank_samples.append(blank_samples)

    def is_proved(self) -> bool:
        if self.in_doubt or self.skipped:
            return False
        if len(self._range_ends) < 2:
            return True
        ends = _concat(self._range_ends)
        keys = pack_keys((bit_field for name in self.names for bit_field in ends.encode_values(name)), len(ends))
        lows, highs = keys.reshape(-1, 2).T
        order = np.argsort(lows)
        lows, highs = lows[order], highs[order]
        each_starts_after_the_last = lows[1:] > highs[:-1]
        return bool(each_starts_after_the_last.all())

    def note_blanks(self, rows: pl.DataFrame) -> None:
        """Note which key columns these rows fill, and how they spell a blank."""
        series_columns = [name for name in SERIES if name in rows.columns]
        names = [name for name in self.names if name in rows.columns and name not in _NOT_CHECKED_FOR_BLANKS]
        if not names:
            return
        for row in rows.select(*series_columns, *map(_spell_blank, names)).unique().iter_rows(named=True):
            series = tuple(row.get(name) for name in SERIES)
            for name in names:
                self._spellings.setdefault((name, series), set()).add(row[name])

    def mixed_columns(self) -> list[str]:
        """The key columns that one run fills in some rows only, as it would with subtotals or a coarser copy."""
        if self._blank_samples:
            self._note_samples(_concat(self._blank_samples))
            self._blank_samples = []
        mixed_names = {name for (name, _), spellings in self._spellings.items() if len(spellings) > 1}
        return [name for name in self.names if name in mixed_names]

    def _note_samples(self, samples: Rows) -> None:
        varying_names = [name for name in self.names if samples.encode_values(name)]
        if any(name == "scc" or is_partly_blank(samples, name) for name in varying_names if name not in TIMES):
            self.note_blanks(pl.DataFrame(samples.columns(varying_names)))


def _concat(blocks: Sequence[Rows]) -> Rows:
    first, *others = blocks
    return first.concat(others)


def _spell_blank(name: str) -> pl.Expr:
    """The same for all filled values of a column. A blank SCC keeps its spelling, since keys differ by it."""
    if name != "scc":
        return pl.col(name).fill_null(0) != 0
    scc = pl.col(name).fill_null("")
    return pl.when(scc.is_in(BLANK_SCCS)).then(scc).otherwise(pl.lit("filled"))


def is_partly_blank(rows: Rows, name: str) -> bool:
    ids = rows.integers(name)
    return ids is not None and not ids.all() and bool(ids.any())


def sample_blanks(rows: Rows, names: Sequence[str]) -> Rows:
    """A row for each way in which a run fills these columns or leaves them blank."""
    bit_fields = [bit_field for name in SERIES if name in names for bit_field in rows.encode_values(name)]
    for name in names:
        if name not in (*_NOT_CHECKED_FOR_BLANKS, "scc") and is_partly_blank(rows, name):
            bit_fields.append(BitField(np.asarray(rows.integers(name)) == 0, 1))
    if "scc" in names and rows.encode_values("scc"):
        (sccs,) = rows.columns(["scc"])
        sccs = sccs.fill_null("")
        bit_fields += [BitField((sccs == blank).to_numpy(), 1) for blank in BLANK_SCCS]
    if not bit_fields:
        return rows.take(np.array([0]))
    first_rows, _ = number_groups(pack_keys(bit_fields, len(rows)))
    return rows.take(first_rows)


class _Range(NamedTuple):
    """The rows with the lowest and the highest key of a range."""

    low_row: int
    high_row: int


def find_range_ends(keys: NDArray[np.uint64]) -> NDArray[Any] | None:
    """The rows with the lowest and the highest key of each range in turn, or None if a key repeats.

    Runs follow each other upward while the rows of each go downward, so a block may span several ranges.
    """
    turns = _find_turns(keys)
    ordered_keys = np.sort(keys) if len(turns) else keys
    if (ordered_keys[1:] == ordered_keys[:-1]).any():
        return None
    if len(turns) >= _MOST_RANGES:
        return np.array([keys.argmin(), keys.argmax()])
    first_rows = [0, *turns]
    last_rows = [*(turns - 1), len(keys) - 1]
    ranges = [
        _Range(first, last) if keys[first] <= keys[last] else _Range(last, first)
        for first, last in zip(first_rows, last_rows, strict=True)
    ]
    return np.array(_merge_overlaps(ranges, keys)).ravel()


def _find_turns(keys: NDArray[np.uint64]) -> NDArray[np.intp]:
    """The rows whose key steps against the direction that most keys take."""
    is_rising = keys[1:] > keys[:-1]
    mostly_falls = 2 * np.count_nonzero(is_rising) < len(is_rising)
    return np.flatnonzero(is_rising if mostly_falls else ~is_rising) + 1


def _merge_overlaps(ranges: Sequence[_Range], keys: NDArray[np.uint64]) -> list[_Range]:
    merged: list[_Range] = []
    for current in sorted(ranges, key=lambda candidate: keys[candidate.low_row]):
        if not merged or keys[current.low_row] >= keys[merged[-1].high_row]:
            merged.append(current)
        elif keys[current.high_row] > keys[merged[-1].high_row]:
            merged[-1] = _Range(merged[-1].low_row, current.high_row)
    return merged
