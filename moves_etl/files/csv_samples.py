"""Reads a large block of delimited lines from a sample of them, where most cells repeat, as MOVES's IDs do.

Neighboring columns form a group, and the sample has a line with each text that a group takes. The usual parser reads
the sample, so its rules hold. Every other line takes its values from a line that has the very same bytes there.
Amounts, which do not repeat, are converted where they are plain, and a line with any other joins the sample.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np
import polars as pl

from moves_etl.files.csv_amounts import LONGEST_AMOUNT, plain_amounts
from moves_etl.files.csv_lines import Lines, find_lines, find_models, find_stretches
from moves_etl.model.batches import is_constant

MOST_SAMPLED = 0.25  # of the lines; with more, parsing them all is as quick
_GROUP_BYTES = 8


def read_from_sample(
    block: bytes, separator: str, width: int, amounts: Collection[int], parse: Callable[[bytes], pl.DataFrame | None]
) -> pl.DataFrame | None:
    """What `parse` would give of the whole block, with the columns named by position. None where that is in doubt."""
    if (lines := find_lines(block, separator, width)) is None:
        return None
    if any(lines.longest(position, position) > LONGEST_AMOUNT for position in amounts):
        return None
    steady = min([lines.steady_columns(), *amounts])
    groups = list(_groups(lines, range(steady, width), amounts))
    found = [find_models(list(lines.texts(group[0], group[-1]).T)) for group in groups]
    if steady:
        groups.append(range(steady))
        found.append(find_stretches(lines.texts(0, steady - 1)))
    plain = {position: plain_amounts(lines, position) for position in amounts}
    odd = {position: rows for position, values in plain.items() if len(rows := np.flatnonzero(np.isnan(values)))}
    parts = [np.zeros(1, np.intp), *(models for models, _ in found), *odd.values()]
    ends = list(accumulate(map(len, parts)))
    if ends[-1] > MOST_SAMPLED * len(lines) or (sample := parse(lines.joined(np.concatenate(parts)))) is None:
        return None
    part_of = {position: at for at, group in enumerate([*groups, *([p] for p in odd)], 1) for position in group}

    def whole(column: pl.Series) -> pl.Series:
        at = part_of.get(position := int(column.name), 0)
        own = column.slice(ends[at] - len(parts[at]), len(parts[at]))
        if position in plain:
            return pl.Series(plain[position]).scatter(parts[at], own) if at else pl.Series(plain[position])
        if is_constant(own):
            return _repeated(own[0], own.dtype, len(lines).bit_length()).slice(0, len(lines))
        _, spread = found[at - 1]
        is_plain = own.dtype.is_integer() and not own.has_nulls()  # which NumPy gathers three times faster
        return pl.Series(spread(own.to_numpy())) if is_plain else own.gather(spread(np.arange(len(own), dtype="u4")))

    return pl.DataFrame({column.name: whole(column) for column in sample.get_columns()})


@lru_cache(maxsize=16)
def _repeated(value: object, dtype: pl.DataType, bits: int) -> pl.Series:
    """The blocks share these, as filling a column takes as long as reading one."""
    return pl.Series([value], dtype=dtype).new_from_index(0, 1 << bits)


def _groups(lines: Lines, positions: range, amounts: Collection[int]) -> Iterator[Sequence[int]]:
    """Between them they hold every column but the amounts and some that are empty throughout."""
    group: list[int] = []
    for position in positions:
        if group and (position in amounts or lines.longest(group[0], position) > _GROUP_BYTES):
            yield group
            group = []
        if position not in amounts and lines.longest(position, position):
            group.append(position)
    if group:
        yield group
