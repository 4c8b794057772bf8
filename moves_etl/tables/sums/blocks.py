"""Sums the rows of a table block by block, keeping what a sum would hide."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl.tables.sums.packing import BitField, PackedKeys, number_groups, pack_keys
from moves_etl.tables.sums.rows import FrameRows, Rows
from moves_etl.tables.sums.uniqueness import Uniqueness, find_range_ends, is_partly_blank, sample_blanks
from moves_etl.tables.threads import map_in_threads

STATISTICS = ("quantity", "rows", "nulls", "non_finite", "minimum")
HOUR_MASK = "hour_mask"
Statistics = dict[str, NDArray[Any]]  # by row or by group; a count or a mask that is 0 throughout may be absent
Block = Rows | Callable[[], Rows]  # or the call that reads them
_BUFFERED_BLOCKS = 4  # so that the threads have work while their sums are merged and passed on
_FEW_STRETCHES = 200
_MERGE_GROUPS = 100_000  # the waiting groups are merged each time that so many more have come
_MOST_WAITING_GROUPS = 300_000


@attrs.frozen
class Grouping:
    """The columns to sum by. With `masks_hours`, hours 1 to 24 count as one, and each group has its HOUR_MASK."""

    keys: Sequence[str]
    masks_hours: bool = False


@attrs.frozen(eq=False)
class _Groups:
    """One row of each group, for its keys, and the groups' statistics."""

    rows: Rows
    statistics: Statistics

    def __len__(self) -> int:
        return len(self.rows)

    def slice(self, start: int, stop: int) -> "_Groups":
        numbers = np.arange(start, stop)
        return _Groups(self.rows.take(numbers), {name: values[numbers] for name, values in self.statistics.items()})

    def get_statistic(self, name: str) -> NDArray[Any]:
        return self.statistics[name] if name in self.statistics else np.zeros(len(self), np.int64)


@attrs.frozen(eq=False)
class _SummedBlock:
    groups: _Groups
    range_ends: Rows | None
    blank_samples: Rows


def sum_blocks(blocks: Iterable[Block], grouping: Grouping, uniqueness: Uniqueness) -> Iterator[pl.DataFrame]:
    """The keys and STATISTICS. A key may come more than once. `uniqueness` is told what the rows' order shows."""
    for groups in _merge_while_shrinking(_sum_each_block(blocks, grouping, uniqueness), grouping):
        yield _make_frame(groups, grouping)


def sum_frame(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """The keys, each once, and STATISTICS."""
    rows, grouping = FrameRows(frame), Grouping(keys)
    groups = _sum_groups(rows, _compute_row_statistics(rows, hours=None), grouping, hours=None)
    return _make_frame(groups, grouping)


def _sum_each_block(blocks: Iterable[Block], grouping: Grouping, uniqueness: Uniqueness) -> Iterator[_Groups]:
    sum_block = partial(_sum_block, grouping=grouping, key_names=uniqueness.names)
    for summed in map_in_threads(sum_block, blocks, buffersize=_BUFFERED_BLOCKS):
        if summed is not None:
            uniqueness.add_block(summed.range_ends, summed.blank_samples)
            yield summed.groups


def _sum_block(block: Block, grouping: Grouping, key_names: Sequence[str]) -> _SummedBlock | None:
    """None for a block without rows. `key_names` are all the columns that tell rows apart."""
    rows = block() if callable(block) else block
    if not len(rows):
        return None
    keys = PackedKeys.from_columns({name: rows.encode_values(name) for name in key_names}, len(rows))
    end_rows = find_range_ends(keys.values)
    hours = _find_hours_to_mask(rows, grouping)
    groups = _sum_groups(rows, _compute_row_statistics(rows, hours), grouping, hours, keys)

    # One row of each group shows all blanks but those of the columns that are summed away.
    varying_names = [name for name in key_names if keys.widths.get(name) != 0]
    summed_away = [name for name in varying_names if name not in grouping.keys and name != "scc"]
    groups_hide_blanks = any(is_partly_blank(rows, name) for name in summed_away)
    blank_samples = sample_blanks(rows if groups_hide_blanks else groups.rows, varying_names)
    return _SummedBlock(groups, None if end_rows is None else rows.take(end_rows), blank_samples)


def _find_hours_to_mask(rows: Rows, grouping: Grouping) -> NDArray[Any] | None:
    """Each row's hour if it is to be masked, and else 0. None where no row's is."""
    hours = rows.integers("hour") if grouping.masks_hours else None
    if hours is None:
        return None
    if hours.min() < 1 or hours.max() > 24:
        hours = np.where((hours < 1) | (hours > 24), 0, hours)
    return hours if hours.any() else None


def _compute_row_statistics(rows: Rows, hours: NDArray[Any] | None) -> Statistics:
    amounts, is_null = rows.amounts()
    statistics: Statistics = {"quantity": amounts, "minimum": amounts}
    if hours is not None:  # bit 0 for hour 1, and no bit for hour 0
        statistics[HOUR_MASK] = np.left_shift(1, hours, dtype=np.int32, casting="unsafe") >> 1
    if is_null is None and np.isfinite(amounts).all():
        return statistics
    if is_null is None:
        is_null = np.zeros(len(rows), bool)
    is_usable = np.isfinite(amounts) & ~is_null
    statistics["nulls"] = is_null.astype(np.int64)
    statistics["non_finite"] = (~is_usable & ~is_null).astype(np.int64)
    statistics["quantity"] = np.where(is_usable, amounts, 0)
    statistics["minimum"] = np.where(is_usable, amounts, np.nan)
    if hours is not None:
        statistics[HOUR_MASK] = np.where(is_usable, statistics[HOUR_MASK], 0)
    return statistics


def _sum_groups(
    rows: Rows, statistics: Statistics, grouping: Grouping, hours: NDArray[Any] | None, packed: PackedKeys | None = None
) -> _Groups:
    """`packed` has some of the columns packed already."""
    group_keys = pack_keys(_encode_group_keys(rows, grouping, hours, packed), len(rows))
    first_rows, group_numbers = number_groups(group_keys)
    if len(first_rows) == len(rows):
        return _Groups(rows, {"rows": np.ones(len(rows), np.int64), **statistics})
    sums = {name: _combine(name, values, first_rows, group_numbers) for name, values in statistics.items()}
    if "rows" not in sums:
        sums["rows"] = np.bincount(group_numbers)
    return _Groups(rows.take(first_rows), sums)


def _encode_group_keys(
    rows: Rows, grouping: Grouping, hours: NDArray[Any] | None, packed: PackedKeys | None
) -> list[BitField]:
    names = [name for name in grouping.keys if name != "hour" or hours is None]
    bit_fields = packed.select(names) if packed else []
    for name in names:
        if packed is None or name not in packed.widths:
            bit_fields += rows.encode_values(name)
        bit_fields += rows.encode_nulls(name)
    if hours is not None and not hours.all():  # a null, a 0 or an hour that does not exist stays apart, for the checks
        is_unmasked = hours == 0
        bit_fields.append(BitField(is_unmasked, 1))
        for values, width in rows.encode_values("hour") + rows.encode_nulls("hour"):
            bit_fields.append(BitField(values * is_unmasked, width))  # a product keeps the type of the values
    return bit_fields


def _combine(
    statistic: str, values: NDArray[Any], first_rows: NDArray[np.intp], group_numbers: NDArray[np.intp]
) -> NDArray[Any]:
    """A statistic of each group, from that of its rows."""
    if statistic == HOUR_MASK:
        return _combine_masks(values, len(first_rows), group_numbers)
    if statistic == "minimum":
        combined = values[first_rows]
        np.fmin.at(combined, group_numbers, values)
    else:
        combined = np.zeros(len(first_rows), values.dtype)
        np.add.at(combined, group_numbers, values)
    return combined


def _combine_masks(masks: NDArray[Any], group_count: int, group_numbers: NDArray[np.intp]) -> NDArray[Any]:
    combined = np.zeros(group_count, masks.dtype)
    changes = np.flatnonzero(masks[1:] != masks[:-1]) + 1
    if len(changes) < _FEW_STRETCHES:  # rows sorted by hour, for which this is three times as fast
        for start, stop in pairwise([0, *changes, len(masks)]):
            combined[group_numbers[start:stop]] |= masks[start]
    else:
        np.bitwise_or.at(combined, group_numbers, masks)
    return combined


def _merge_while_shrinking(parts: Iterable[_Groups], grouping: Grouping) -> Iterator[_Groups]:
    """Hold the blocks' groups back and merge them, for as long as that makes them much fewer."""
    waiting: list[_Groups] = []
    next_merge = _MERGE_GROUPS
    for part in parts:
        waiting.append(part)
        count = sum(map(len, waiting))
        if count <= next_merge:
            continue
        merged = _merge_groups(waiting, grouping)
        waiting = [merged]
        if _is_worth_holding(len(merged), count):
            next_merge = len(merged) + _MERGE_GROUPS
            continue
        # The last block's groups may go on in the next, and a day in two parts slows the check of its hours.
        kept_count = len(part) if len(part) < _MERGE_GROUPS // 4 else 0
        boundary = len(merged) - kept_count
        waiting = [merged.slice(boundary, len(merged))] if kept_count else []
        next_merge = _MERGE_GROUPS
        yield merged.slice(0, boundary)
        del merged  # or it would stay in memory until the next merge
    if waiting:
        yield _merge_groups(waiting, grouping)


def _is_worth_holding(merged_count: int, unmerged_count: int) -> bool:
    """Sorted rows repeat a key only across the ends of blocks, so merging them gains little."""
    if unmerged_count - merged_count > _MERGE_GROUPS * 0.75:
        return merged_count <= _MOST_WAITING_GROUPS
    return merged_count <= _MERGE_GROUPS // 4


def _merge_groups(parts: Sequence[_Groups], grouping: Grouping) -> _Groups:
    first, *others = parts
    if not others:
        return first
    rows = first.rows.concat([part.rows for part in others])
    names = {name for part in parts for name in part.statistics}
    statistics = {name: np.concatenate([part.get_statistic(name) for part in parts]) for name in names}
    return _sum_groups(rows, statistics, grouping, _find_hours_to_mask(rows, grouping))


def _make_frame(groups: _Groups, grouping: Grouping) -> pl.DataFrame:
    columns = [pl.Series(name, groups.get_statistic(name), nan_to_null=name == "minimum") for name in STATISTICS]
    hours = _find_hours_to_mask(groups.rows, grouping)
    if hours is not None:
        masks = pl.Series(HOUR_MASK, groups.statistics[HOUR_MASK], pl.Int64)
        columns.append(masks if hours.all() else masks.set(pl.Series(hours == 0), None))
    return pl.DataFrame([*columns, *groups.rows.columns(grouping.keys)])
