"""Proves that no key of a table comes twice, at almost no cost where its rows are in MOVES's order.

Each block is checked by itself, and leaves only the ranges of keys that it spans. If no two ranges meet, no two blocks
share a key. Any other table is in doubt, and `duplicates` searches it.
"""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl import Field
from moves_etl_movesdb.output_tables import BLANK_SCCS
from moves_etl_movesdb.packing import pack
from moves_etl_movesdb.rows import Rows

_MOST_RANGES = 64
_TIME = ("month", "day", "hour")  # moves.time-keys finds these mixed


@attrs.define
class Uniqueness:
    """`key` has the table's key columns in the order by which MOVES sorts. A server checks up to `server_rows`."""

    key: Mapping[str, Field]
    server_rows: int = 0
    in_doubt: bool = False
    skipped: bool = False
    _ends: list[Rows] = attrs.field(factory=list)

    @property
    def names(self) -> list[str]:
        return [field.name for field in self.key.values()]

    def add(self, ends: Rows | None) -> None:
        """Take the rows that `range_ends` names in a block."""
        self.in_doubt |= ends is None
        self._ends += [] if ends is None else [ends]

    def is_proved(self) -> bool:
        if self.in_doubt or self.skipped or len(self._ends) < 2:
            return not (self.in_doubt or self.skipped)
        ends = self._ends[0].followed_by(self._ends[1:])
        keys = pack((lane for name in self.names for lane in ends.value_lanes(name)), len(ends))
        order = np.argsort(keys[::2])
        return bool((keys[::2][order][1:] > keys[1::2][order][:-1]).all())

    def mixed_columns(self) -> list[str]:
        """The key columns that one run fills in some rows only. A coarser copy shows so at the ends of the ranges."""
        if not self._ends or not self.key:
            return []
        ends = self._ends[0].followed_by(self._ends[1:])
        names = [name for name in self.names if name not in _TIME and ends.value_lanes(name)]
        names = [name for name in names if name == "scc" or not np.all(ends.integers(name))]
        names += [name for name in ("run_id", "activity_id") if names and name in self.names and name not in names]
        rows = pl.DataFrame(ends.columns(names)).to_dicts() if names else []
        seen: dict[tuple[object, ...], set[object]] = {}
        for row in rows:
            for name, value in row.items():
                kind = (value or None) if not value or value in BLANK_SCCS else "filled"
                seen.setdefault((name, row.get("run_id"), row.get("activity_id")), set()).add(kind)
        return list(dict.fromkeys(str(key[0]) for key, kinds in seen.items() if len(kinds) > 1))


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
