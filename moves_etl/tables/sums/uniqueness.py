"""Proves that no key of a table comes twice, at almost no cost where its rows are in MOVES's order.

Each block is checked by itself, and leaves only the ranges of keys that it spans. If no two ranges meet, no two blocks
share a key. Any other table is in doubt, and `duplicates` searches it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl.domain.fields import Field
from moves_etl.domain.output_tables import BLANK_SCCS
from moves_etl.tables.grouping import group_rows
from moves_etl.tables.sums.packing import groups_of, pack
from moves_etl.tables.sums.rows import Rows

SERIES = ("run_id", "activity_id")  # each of these is broken out in a way of its own
_MOST_RANGES = 64
_TIME = ("month", "day", "hour")  # moves.time-keys finds these mixed


@attrs.define
class Uniqueness:
    """`key` has the table's key columns in the order by which MOVES sorts.

    A server is not asked to search a table of more than `server_rows`, which is then `skipped`.
    """

    key: Mapping[str, Field]
    server_rows: int | None = None
    in_doubt: bool = False
    skipped: bool = False
    _ends: list[Rows] = attrs.field(factory=list)
    _samples: list[Rows] = attrs.field(factory=list)
    _spellings: dict[tuple[object, ...], set[object]] = attrs.field(factory=dict)

    @property
    def names(self) -> list[str]:
        return [field.name for field in self.key.values()]

    def add(self, ends: Rows | None, samples: Rows) -> None:
        """Take the rows that `range_ends` and `blank_samples` name in a block."""
        self.in_doubt |= ends is None
        self._ends += [] if ends is None else [ends]
        self._samples.append(samples)

    def is_proved(self) -> bool:
        if self.in_doubt or self.skipped or len(self._ends) < 2:
            return not (self.in_doubt or self.skipped)
        ends = self._ends[0].followed_by(self._ends[1:])
        keys = pack((lane for name in self.names for lane in ends.value_lanes(name)), len(ends))
        order = np.argsort(keys[::2])
        return bool((keys[::2][order][1:] > keys[1::2][order][:-1]).all())

    def note_blanks(self, rows: pl.DataFrame) -> None:
        """Note which key columns these rows fill, and how they spell a blank."""
        series = [name for name in SERIES if name in rows.columns]
        names = [name for name in self.names if name in rows.columns and name not in (*SERIES, *_TIME)]
        if not names:
            return
        spelled = rows.select(*series, *map(_spelling, names))
        for row in group_rows(spelled, spelled.columns).iter_rows(named=True):
            for name in names:
                self._spellings.setdefault((name, *map(row.get, SERIES)), set()).add(row[name])

    def mixed_columns(self) -> list[str]:
        """The key columns that one run fills in some rows only, as it would with subtotals or a coarser copy."""
        if self._samples:
            samples, self._samples = self._samples[0].followed_by(self._samples[1:]), []
            varying = [name for name in self.names if samples.value_lanes(name)]
            if any(name == "scc" or is_partly_blank(samples, name) for name in varying if name not in _TIME):
                self.note_blanks(pl.DataFrame(samples.columns(varying)))
        mixed = {key[0] for key, spellings in self._spellings.items() if len(spellings) > 1}
        return [name for name in self.names if name in mixed]


def _spelling(name: str) -> pl.Expr:
    """The same for all filled values of a column. A blank SCC keeps its spelling, since keys differ by it."""
    if name != "scc":
        return pl.col(name).fill_null(0) != 0
    scc = pl.col(name).fill_null("")
    return pl.when(scc.is_in(BLANK_SCCS)).then(scc).otherwise(pl.lit("filled"))


def is_partly_blank(rows: Rows, name: str) -> bool:
    ids = rows.integers(name)
    return ids is not None and not ids.all() and bool(ids.any())


def blank_samples(rows: Rows, names: Sequence[str]) -> Rows:
    """A row for each way in which a run fills these columns or leaves them blank."""
    lanes = [lane for name in SERIES if name in names for lane in rows.value_lanes(name)]
    for name in names:
        if name not in (*SERIES, *_TIME, "scc") and is_partly_blank(rows, name):
            lanes.append((np.equal(rows.integers(name), 0), 1))  # type: ignore[arg-type]
    if "scc" in names and rows.value_lanes("scc"):
        sccs = rows.columns(["scc"])[0].fill_null("")
        lanes += [((sccs == blank).to_numpy(), 1) for blank in BLANK_SCCS]
    return rows.take(groups_of(pack(lanes, len(rows)))[0] if lanes else np.zeros(1, np.intp))


def range_ends(keys: NDArray[np.uint64]) -> NDArray[Any] | None:
    """The rows with the lowest and the highest key of each range in turn, or None if a key repeats.

    Runs follow each other upward while the rows of each go downward, so a block may span several ranges.
    """
    rising = keys[1:] > keys[:-1]
    rises = np.count_nonzero(rising)
    turns = np.flatnonzero(rising if 2 * rises < len(rising) else ~rising) + 1
    ordered = np.sort(keys) if len(turns) else keys
    if (ordered[1:] == ordered[:-1]).any():
        return None
    if len(turns) >= _MOST_RANGES:
        return np.array([keys.argmin(), keys.argmax()])
    stretches = zip([0, *turns], [*(turns - 1), len(keys) - 1], strict=True)
    ends: list[int] = []
    for low, high in sorted((sorted(pair, key=keys.item) for pair in stretches), key=lambda pair: keys[pair[0]]):
        if ends and keys[low] < keys[ends[-1]]:
            ends[-1] = max(ends[-1], high, key=keys.item)
        else:
            ends += [low, high]
    return np.array(ends)
