"""Describes lost cells in the fewest words: `diesel`, not each of its vehicles, roads and months."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import attrs
import polars as pl

from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.wholeness.cells import CELL, SOME_HOUR, TIME, VEHICLE
from moves_etl_movesdb.wholeness.holes import name_ids

_MOST_BLOCKS = 2_000  # of a table with rows lost at random, these are examples enough


@attrs.frozen
class Block:
    """The lost cells that have one of these `ids` in each column. `activity` is that of the series that lost most."""

    ids: dict[str, frozenset[Any]]
    series: frozenset[tuple[Any, ...]]
    activity: float

    @property
    def name(self) -> str:
        return ", ".join(name_ids(column, ids) for column, ids in self.ids.items())


def describe_lost(due: pl.DataFrame, series: Sequence[str]) -> list[Block]:
    """The blocks of one county's cells, the largest first. A cell that is `explained` needs none."""
    found: dict[tuple[Any, ...], list[dict[str, Any]]] = defaultdict(list)
    fewest_columns: dict[frozenset[Any], tuple[str, ...]] = {}
    for columns, row in _lost_groups(due, series):
        # A fuel that one source type has, or the reverse, is named by both.
        sole = [name for name in VEHICLE if name not in columns and len(row[f"all {name}"]) == 1] if columns else []
        ids = {name: row[name] for name in columns} | {name: row[f"all {name}"][0] for name in sole}
        hours = () if row["lost"] & SOME_HOUR else coverage.ids_in("hour", row["lost"])
        named = frozenset(ids.items())
        found[fewest_columns.setdefault(named, columns), named, tuple(hours)].append(row)
    merged: dict[tuple[Any, ...], list[tuple[dict[str, Any], float]]] = defaultdict(list)
    for (columns, ids, hours), rows in found.items():
        own_series = frozenset(tuple(row[name] for name in series) for row in rows)
        fixed = tuple(dict(ids)[name] for name in columns[:-1])
        merged[columns, fixed, hours, own_series].append((dict(ids), max(row["activity"] for row in rows)))
    blocks = [_block(parts, hours, own_series) for (_, _, hours, own_series), parts in merged.items()]
    return sorted(blocks, key=lambda block: (-block.activity, len(block.ids), block.name))


def _lost_groups(due: pl.DataFrame, series: Sequence[str]) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    """Groups whose cells are all lost, by the fewest columns that will do."""
    known = [column for column in (*VEHICLE, *TIME, "road_type") if due[column].count()]
    is_lost, count = pl.col("lost") != 0, 0
    for columns in (own for size in range(len(known) + 1) for own in combinations(known, size)):
        keys = [*series, *columns] or ["county"]
        is_new = is_lost.all().over(keys) & ~pl.col("explained")
        groups = (
            due.filter(is_new)
            .group_by(keys)
            .agg(pl.col("lost").bitwise_or(), pl.sum("activity"), pl.col(VEHICLE).unique().name.prefix("all "))
        )
        for row in groups.sort(keys).head(_MOST_BLOCKS - count).iter_rows(named=True):
            count += 1
            yield columns, row
        due = due.with_columns(explained=pl.col("explained") | is_new)
        if count >= _MOST_BLOCKS or due.filter(is_lost, ~pl.col("explained")).is_empty():
            return


def _block(
    parts: Sequence[tuple[dict[str, Any], float]], hours: Sequence[int], series: frozenset[tuple[Any, ...]]
) -> Block:
    """Groups that differ in their last column only, as one."""
    ids = {name: frozenset(own.get(name) for own, _ in parts) for name in CELL} | {"hour": frozenset(hours)}
    named = {name: values for name, values in ids.items() if values and None not in values}
    return Block(named, series, sum(activity for _, activity in parts))
