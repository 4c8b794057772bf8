"""Sums the rows of a table block by block, keeping what a sum would hide."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl.tables.sums.packing import Packed, groups_of, pack
from moves_etl.tables.sums.rows import FrameRows, Rows
from moves_etl.tables.sums.uniqueness import Uniqueness, blank_samples, is_partly_blank, range_ends
from moves_etl.tables.threads import map_in_threads

STATISTICS = ("quantity", "rows", "nulls", "non_finite", "minimum")
HOUR_MASK = "hour_mask"
Statistics = dict[str, NDArray[Any]]  # by row or by group; a count or a mask that is 0 throughout may be absent
Groups = tuple[Rows, Statistics]  # a row of each group, and the group's statistics
Block = Rows | Callable[[], Rows]  # or the call that reads them
_JOINED = {"minimum": np.fmin, HOUR_MASK: np.bitwise_or}  # the others add up
_BUFFERED = 4  # blocks, so that the threads have work while their sums are merged and passed on
_FEW_STRETCHES = 200
_HELD_ROWS = 100_000
_MOST_ROWS = 300_000


@attrs.frozen
class Grouping:
    """The columns to sum by. With `masks_hours`, hours 1 to 24 count as one, and each group has its HOUR_MASK."""

    keys: Sequence[str]
    masks_hours: bool = False


def sum_blocks(blocks: Iterable[Block], grouping: Grouping, uniqueness: Uniqueness) -> Iterator[pl.DataFrame]:
    """The keys and STATISTICS. A key may come more than once. `uniqueness` is told what the rows' order shows."""

    details = [name for name in uniqueness.names if name not in grouping.keys and name != "scc"]

    def scan(block: Block) -> tuple[Groups, Rows | None, Rows] | None:
        if not len(rows := block() if callable(block) else block):
            return None
        key, hours = Packed.of(rows.value_lanes, uniqueness.names, len(rows)), _hours(rows, grouping)
        ends = range_ends(key.values)
        groups = _grouped(rows, _of_each_row(rows, hours), grouping, hours, key)
        # One row of each group shows all blanks but those of the columns that are summed away.
        varying = [name for name in uniqueness.names if key.widths.get(name) != 0]
        shown = rows if any(is_partly_blank(rows, name) for name in varying if name in details) else groups[0]
        return groups, None if ends is None else rows.take(ends), blank_samples(shown, varying)

    def scanned() -> Iterator[Groups]:
        for groups, ends, samples in filter(None, map_in_threads(scan, blocks, buffersize=_BUFFERED)):
            uniqueness.add(ends, samples)
            yield groups

    return (_frame(groups, grouping) for groups in _merged_while_shrinking(scanned(), grouping))


def sum_frame(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    rows, grouping = FrameRows(frame), Grouping(keys)
    return _frame(_grouped(rows, _of_each_row(rows, None), grouping, None), grouping)


def _hours(rows: Rows, grouping: Grouping) -> NDArray[Any] | None:
    """Each row's hour if it is to be masked, and else 0. None where no row's is."""
    if not grouping.masks_hours or (hours := rows.integers("hour")) is None:
        return None
    if hours.min() < 1 or hours.max() > 24:
        hours = np.where((hours < 1) | (hours > 24), 0, hours)
    return hours if hours.any() else None


def _of_each_row(rows: Rows, hours: NDArray[Any] | None) -> Statistics:
    amounts, null = rows.amounts()
    found: Statistics = {"quantity": amounts, "minimum": amounts}
    if hours is not None:
        found[HOUR_MASK] = np.left_shift(1, hours, dtype=np.int32, casting="unsafe") >> 1
    if null is not None or not np.isfinite(amounts).all():
        null = np.zeros(len(rows), bool) if null is None else null
        usable = np.isfinite(amounts) & ~null
        found |= {"nulls": null.astype(np.int64), "non_finite": (~usable & ~null).astype(np.int64)}
        found |= {"quantity": np.where(usable, amounts, 0), "minimum": np.where(usable, amounts, np.nan)}
        found |= {HOUR_MASK: found[HOUR_MASK] * usable} if hours is not None else {}
    return found


def _grouped(
    rows: Rows, given: Statistics, grouping: Grouping, hours: NDArray[Any] | None, known: Packed | None = None
) -> Groups:
    """`known` has some of the columns packed already."""
    keys = [key for key in grouping.keys if key != "hour" or hours is None]
    shared, lanes = known.part(keys) if known else ((), [])
    lanes += [lane for key in keys if key not in shared for lane in rows.value_lanes(key)]
    lanes += [lane for key in keys for lane in rows.null_lanes(key)]
    if hours is not None and not hours.all():  # a null, a 0 or an hour that does not exist stays apart, for the checks
        own = [*rows.value_lanes("hour"), *rows.null_lanes("hour")]
        lanes += [(hours == 0, 1), *((values * (hours == 0), bits) for values, bits in own)]
    firsts, groups = groups_of(pack(lanes, len(rows)))
    if len(firsts) == len(rows):
        return rows, {"rows": np.ones(len(rows), np.int64), **given}
    sums = {name: _joined(name, values, firsts, groups) for name, values in given.items()}
    return rows.take(firsts), sums if "rows" in sums else sums | {"rows": np.bincount(groups)}


def _joined(name: str, values: NDArray[Any], firsts: NDArray[np.intp], groups: NDArray[np.intp]) -> NDArray[Any]:
    """A statistic of each group, from that of its rows."""
    joined = values[firsts] if name == "minimum" else np.zeros(len(firsts), values.dtype)
    if name == HOUR_MASK and len(starts := np.flatnonzero(values[1:] != values[:-1]) + 1) < _FEW_STRETCHES:
        for start, end in pairwise([0, *starts, len(values)]):  # three times as fast as bitwise_or.at
            joined[groups[start:end]] |= values[start]
    else:
        _JOINED.get(name, np.add).at(joined, groups, values)
    return joined


def _merged_while_shrinking(parts: Iterable[Groups], grouping: Grouping) -> Iterator[Groups]:
    held: list[Groups] = []
    limit = _HELD_ROWS
    for part in parts:
        held.append(part)
        if (count := sum(len(rows) for rows, _ in held)) > limit:
            held = [_merged(held, grouping)]
            height = len(held[0][0])
            limit = height + _HELD_ROWS
            # Sorted rows repeat a key only across the ends of blocks, which is not worth holding them for.
            if height > (_MOST_ROWS if count - height > _HELD_ROWS * 0.75 else _HELD_ROWS // 4):
                # The last block's groups may go on in the next, and a day in two parts slows the check of its hours.
                done = height - len(part[0]) if len(part[0]) < _HELD_ROWS // 4 else height
                yield _some(held[0], np.arange(done))
                held, limit = [_some(held[0], np.arange(done, height))] if done < height else [], _HELD_ROWS
    if held:
        yield _merged(held, grouping)


def _merged(parts: Sequence[Groups], grouping: Grouping) -> Groups:
    if len(parts) == 1:
        return parts[0]
    first, *others = (rows for rows, _ in parts)
    rows, names = first.followed_by(others), dict.fromkeys(name for _, found in parts for name in found)
    joined = {name: np.concatenate([_or_zeros(found, name) for _, found in parts]) for name in names}
    return _grouped(rows, joined, grouping, _hours(rows, grouping))


def _some(groups: Groups, numbers: NDArray[np.intp]) -> Groups:
    rows, found = groups
    return rows.take(numbers), {name: values[numbers] for name, values in found.items()}


def _or_zeros(found: Statistics, name: str) -> NDArray[Any]:
    return found[name] if name in found else np.zeros(len(found["rows"]), np.int64)


def _frame(groups: Groups, grouping: Grouping) -> pl.DataFrame:
    rows, found = groups
    columns = [pl.Series(name, _or_zeros(found, name), nan_to_null=name == "minimum") for name in STATISTICS]
    if (hours := _hours(rows, grouping)) is not None:
        mask = pl.Series(HOUR_MASK, found[HOUR_MASK], pl.Int64)
        columns.append(mask if hours.all() else mask.set(pl.Series(hours == 0), None))
    return pl.DataFrame([*columns, *rows.columns(grouping.keys)])
