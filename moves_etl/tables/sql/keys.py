"""Has a server find out whether a key of a table repeats, with no sort of the table.

Let each row set the bit of its value in one column. If as many bits are set as there are rows, the rows all differ.
So the column with the most values need not be grouped by, and the groups are few enough for a hash table.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import polars as pl
from sqlalchemy import Connection, Select, Subquery, column, func, literal_column, null, select, table

from moves_etl.domain.fields import Field
from moves_etl.tables.database_table import convert_columns
from moves_etl.tables.sql.connection import is_mysql
from moves_etl.tables.sql.plan import HASH_SETTINGS, SAMPLE_ROWS, count_distinct_ids, count_sample_ids
from moves_etl.tables.sql.progress import watch_scan
from moves_etl.tables.sums.uniqueness import SERIES, Uniqueness
from moves_etl.tables.table import Progress

_HASHED_GROUPS = 1_000_000  # of a whole key each; a larger table is asked for in shares


def search_keys(
    connection: Connection, name: str, label: str, uniqueness: Uniqueness, row_count: int, progress: Progress
) -> None:
    """Tell `uniqueness` whether a key repeats, and which columns each run leaves blank."""
    queries = _plan_groups(connection, name, uniqueness.key, row_count)
    with watch_scan(connection, row_count * len(queries), progress):
        for groups in queries:
            _summarize_groups(connection, groups.subquery(), label, uniqueness)


def _plan_groups(connection: Connection, name: str, key: Mapping[str, Field], row_count: int) -> list[Select[Any]]:
    """Queries that each group a share of the table.

    A group has its `repeats`, each column's `low_` value, and the `high_` of the column that varies within it.
    """
    values = {part: _fill_null(part, field) for part, field in key.items()}
    groupings, lows = dict(values), dict(values)
    highs: dict[str, Any] = {}
    repeats: Any = func.count() - 1
    share_count = 1
    is_large = is_mysql(connection) and row_count > SAMPLE_ROWS
    id_columns = [part for part, field in key.items() if field.kind == "integer" and field.name not in SERIES]
    id_counts = count_sample_ids(connection, name, id_columns) if is_large else {}
    if id_counts:
        connection.exec_driver_sql(HASH_SETTINGS)
        widest = max(id_counts, key=lambda part: id_counts[part])
        groupings[widest] = values[widest].op(">>")(literal_column("6"))  # 64 IDs to a group, one for each bit
        lows[widest] = func.min(values[widest])
        highs[widest] = func.max(values[widest])
        repeats = func.count() - count_distinct_ids(values[widest])
        share_count = row_count // id_counts[widest] // _HASHED_GROUPS + 1
    query = select(
        repeats.label("repeats"),
        *(value.label(f"low_{part}") for part, value in lows.items()),
        *(value.label(f"high_{part}") for part, value in highs.items()),
    )
    query = query.select_from(table(name)).group_by(*groupings.values()).order_by(null())
    if share_count == 1:
        return [query]
    id_sum = sum(groupings[part] for part, field in key.items() if field.kind == "integer")
    share = func.abs(func.round(id_sum)) % share_count
    return [query.where(share == number) for number in range(share_count)]


def _fill_null(part: str, field: Field) -> Any:
    blank = "0" if field.kind == "integer" else "''"
    return func.coalesce(column(part), literal_column(blank))


def _summarize_groups(connection: Connection, groups: Subquery, label: str, uniqueness: Uniqueness) -> None:
    """A run's lowest and highest value of a column show whether it leaves the column blank in only some rows."""
    key = uniqueness.key
    lows = {part: groups.c[f"low_{part}"] for part in key}
    highs = {part: groups.c.get(f"high_{part}", lows[part]) for part in key}
    query = select(
        func.max(groups.c.repeats).label("most_repeats"),
        *(func.min(lows[part]).label(f"lowest_{part}") for part in key),
        *(func.max(highs[part]).label(f"highest_{part}") for part in key),
    )
    series = [lows[part] for part, field in key.items() if field.name in SERIES]
    for row in connection.execute(query.group_by(*series)).mappings():
        if row["most_repeats"]:
            uniqueness.in_doubt = True
        extremes = [pl.Series([row[f"lowest_{part}"], row[f"highest_{part}"]], strict=False) for part in key]
        uniqueness.note_blanks(convert_columns(extremes, list(key.items()), label))
