"""Groups lost cells so that they can be named in few words: `diesel`, not each of its vehicles, roads and months."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import attrs
import polars as pl

from moves_etl_movesdb.runs.cells import ANY_HOUR, CELL, IS_LOST
from moves_etl_movesdb.runs.columns import MONTH_AND_DAY, VEHICLE
from moves_etl_movesdb.runs.coverage import from_mask
from moves_etl_movesdb.runs.names import name_columns

_MOST_GROUPS = 2_000  # of a table with rows lost at random, these are examples enough

Series = frozenset[tuple[Any, ...]]  # pairs of a pollutant and a process


@attrs.frozen
class LostPart:
    """The lost cells that have one of these `ids` in each column. `activity` is that of the series that lost most."""

    ids: dict[str, frozenset[Any]]
    series: Series
    activity: float

    @property
    def name(self) -> str:
        return name_columns(self.ids)


@attrs.frozen
class _Group:
    """Cells that are all lost. Their `ids` in the `columns` mark them off, and any further IDs only name them."""

    columns: tuple[str, ...]
    ids: dict[str, Any]
    hours: frozenset[int]  # none, if the whole day is lost
    series: Series
    activity: float


def group_lost_cells(cells: pl.DataFrame, series: Sequence[str]) -> list[LostPart]:
    """The lost parts of one place's cells, the largest first. A cell that is `explained` needs none."""
    parts = _merge_last_column(_merge_series(_find_groups(cells, series)))
    return sorted(parts, key=lambda part: (-part.activity, len(part.ids), part.name))


def _find_groups(cells: pl.DataFrame, series: Sequence[str]) -> list[_Group]:
    """Groups of one series each, by the fewest columns that will do."""
    groups: list[_Group] = []
    for columns in _list_column_choices(cells):
        keys = [*series, *columns] or ["county"]
        is_in_new_group = IS_LOST.all().over(keys) & ~pl.col("explained")
        totals = pl.col("lost").bitwise_or(), pl.sum("activity"), pl.col(VEHICLE).unique().name.prefix("all ")
        rows = cells.filter(is_in_new_group).group_by(keys).agg(totals).sort(keys).head(_MOST_GROUPS - len(groups))
        groups += [_make_group(row, columns, series) for row in rows.iter_rows(named=True)]
        cells = cells.with_columns(explained=pl.col("explained") | is_in_new_group)
        if len(groups) >= _MOST_GROUPS or cells.filter(IS_LOST, ~pl.col("explained")).is_empty():
            break
    return groups


def _list_column_choices(cells: pl.DataFrame) -> Iterator[tuple[str, ...]]:
    """Every choice among the columns that are broken out, the smallest first."""
    columns = [column for column in (*VEHICLE, *MONTH_AND_DAY, "road_type") if cells[column].count()]
    for size in range(len(columns) + 1):
        yield from combinations(columns, size)


def _make_group(row: Mapping[str, Any], columns: tuple[str, ...], series: Sequence[str]) -> _Group:
    ids = {column: row[column] for column in columns}
    if columns:  # a fuel that only one source type has, or the reverse, is named by both
        for column in VEHICLE:
            if len(row[f"all {column}"]) == 1:
                ids[column] = row[f"all {column}"][0]
    hours = [] if row["lost"] & ANY_HOUR else from_mask("hour", row["lost"])
    series_ids = tuple(row[column] for column in series)
    return _Group(columns, ids, frozenset(hours), frozenset([series_ids]), row["activity"])


def _merge_series(groups: Iterable[_Group]) -> Iterator[_Group]:
    """Makes one of the groups that have the same IDs and hours."""
    fewest_columns: dict[frozenset[Any], tuple[str, ...]] = {}
    alike: dict[tuple[Any, ...], list[_Group]] = defaultdict(list)
    for group in groups:
        ids = frozenset(group.ids.items())
        fewest_columns.setdefault(ids, group.columns)
        alike[ids, group.hours].append(group)
    for (ids, hours), members in alike.items():
        series = frozenset(series_ids for member in members for series_ids in member.series)
        yield _Group(fewest_columns[ids], dict(ids), hours, series, max(member.activity for member in members))


def _merge_last_column(groups: Iterable[_Group]) -> Iterator[LostPart]:
    """Makes one part of the groups that differ only in the last of their columns, as two months of one vehicle do."""
    alike: dict[tuple[Any, ...], list[_Group]] = defaultdict(list)
    for group in groups:
        other_ids = tuple(group.ids[column] for column in group.columns[:-1])
        alike[group.columns, other_ids, group.hours, group.series].append(group)
    for members in alike.values():
        ids = {column: frozenset(member.ids.get(column) for member in members) for column in CELL}
        ids["hour"] = members[0].hours
        known_ids = {column: values for column, values in ids.items() if values and None not in values}
        yield LostPart(known_ids, members[0].series, sum(member.activity for member in members))
