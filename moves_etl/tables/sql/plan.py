"""Plans the queries by which a server sums a large table. Its cost grows with the columns that it must group by.

The first rows show which columns hold one value. The first queries take the rows of which that is true: in a usual
table, all. Two more take the others, so a wrong guess costs only time.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
from sqlalchemy import Connection, Subquery, and_, column, func, literal_column, select, table, true

from moves_etl.domain.fields import Field
from moves_etl.tables.sql.connection import is_mysql

SAMPLE_ROWS = 50_000
_SQLITE_SAMPLE_ROWS = 1000  # it has only to show the columns that are not broken out
# A hash table of groups is several times faster than a sort, until it spills to disk: then it is fifteen times slower.
_HASH_BYTES = 512 << 20
HASH_SETTINGS = (
    f"SET tmp_table_size = {_HASH_BYTES}, max_heap_table_size = {_HASH_BYTES}, group_concat_max_len = 1 << 30"
)
_HASHED_GROUPS = 5_000_000  # more would not fit the server's hash table, and are sorted
_HOURS = 24
_SELDOM_VARYING = ("iteration", "state_id")
_MIDDLE_SOURCE_TYPE = 41  # about half of the rows have a higher one


@attrs.frozen
class SumRequest:
    """Sum the column `quantity` of a table by its `keys`.

    `detail_column` is the one column, such as the model year, that is expected to tell a group's rows apart.
    """

    table: str
    label: str
    keys: Mapping[str, Field]
    quantity: str
    masks_hours: bool
    detail_column: str | None = None


@attrs.frozen
class Query:
    """Sums the rows that meet the `conditions`.

    Those rows all have the `constants`, which so need no grouping. Their `hour_column` is to become a mask.
    `hashed_groups` is about the most groups that will come, where they are few enough for a hash table.
    """

    conditions: Sequence[Any] = ()
    constants: Mapping[str, int | None] = attrs.field(factory=dict)
    hour_column: str | None = None
    has_null_quantities: bool = True
    hashed_groups: int | None = None


@attrs.frozen
class _Sample:
    """A table's first rows, with each column's lowest and highest value in them."""

    rows: Subquery
    lowest: Mapping[str, Any]
    highest: Mapping[str, Any]

    def varies(self, name: str) -> bool:
        return bool(self.lowest[name] != self.highest[name])


def count_distinct_ids(ids: Any) -> Any:
    """For MySQL: at most the number of different IDs in a group, and just that if they lie within 64 of each other."""
    bit_number = ids.op("&")(literal_column("63")).self_group()
    return func.bit_count(func.bit_or(literal_column("1").op("<<")(bit_number)))


def count_sample_ids(connection: Connection, name: str, id_columns: Sequence[str]) -> dict[str, int]:
    """For MySQL: how many of 64 bits each of these columns sets in the table's first rows."""
    if not id_columns:
        return {}
    sample = select(*map(column, id_columns)).select_from(table(name)).limit(SAMPLE_ROWS).subquery()
    counts = connection.execute(select(*(count_distinct_ids(func.coalesce(ids, 0)) for ids in sample.c))).one()
    return dict(zip(id_columns, counts, strict=True))


def add_details(connection: Connection, request: SumRequest, details: Mapping[str, Field]) -> SumRequest:
    """For MySQL: a request whose sums also show that no row is repeated, if the first rows are like the rest.

    `details` are the key columns that nobody asked for. One column can be summed away and still be counted, by a bit
    for each of its values. That is the hour, or a detail with more values. The others that vary must be grouped by.
    """
    id_columns = [name for name, field in details.items() if field.kind == "integer"]
    id_counts = count_sample_ids(connection, request.table, id_columns)
    varying_details = {name: details[name] for name, count in id_counts.items() if count > 1}
    widest = max(varying_details, key=id_counts.__getitem__, default=None)
    if widest and (id_counts[widest] > _HOURS or not request.masks_hours):
        del varying_details[widest]
        request = attrs.evolve(request, masks_hours=False, detail_column=widest)
    return attrs.evolve(request, keys={**request.keys, **varying_details})


def plan_queries(connection: Connection, request: SumRequest, row_count: int) -> Iterator[list[Query]]:
    """Queries that together take each of the table's rows once. Those of one list may run at the same time."""
    if row_count <= SAMPLE_ROWS:
        yield [Query()]
        return
    sample = _take_sample(connection, request)
    id_columns = {field.name: name for name, field in request.keys.items() if isinstance(sample.lowest[name], int)}
    constants = _find_constants(request, sample)
    hour_column = id_columns.get("hour") if request.masks_hours else None
    grouped_columns = [name for name in request.keys if name not in constants and name != hour_column]

    is_complete = _require_quantity_and_hour(connection, request.quantity, hour_column)
    is_usual: list[Any] = [column(name) == value for name, value in constants.items()]
    usual_query = Query(
        conditions=[*is_complete, *is_usual],
        constants=constants,
        hour_column=hour_column,
        has_null_quantities=False,
        hashed_groups=_estimate_hashed_groups(connection, sample, grouped_columns, row_count),
    )
    if is_mysql(connection) and "source_type" in id_columns:
        source_type: Any = column(id_columns["source_type"])
        yield _split_in_halves(usual_query, source_type)
        is_usual.append(source_type.is_not(None))
    else:
        yield [usual_query]
    yield [Query([_negate(is_complete)])]
    yield [Query([*is_complete, _negate(is_usual)], hour_column=hour_column, has_null_quantities=False)]


def _take_sample(connection: Connection, request: SumRequest) -> _Sample:
    names = list(request.keys)
    size = SAMPLE_ROWS if is_mysql(connection) else _SQLITE_SAMPLE_ROWS
    rows = select(*map(column, names)).select_from(table(request.table)).limit(size).subquery()
    minimums = [func.min(rows.c[name]).label(f"lowest_{name}") for name in names]
    maximums = [func.max(rows.c[name]).label(f"highest_{name}") for name in names]
    extremes = connection.execute(select(*minimums, *maximums)).mappings().one()
    lowest = {name: extremes[f"lowest_{name}"] for name in names}
    highest = {name: extremes[f"highest_{name}"] for name in names}
    return _Sample(rows, lowest, highest)


def _find_constants(request: SumRequest, sample: _Sample) -> dict[str, int | None]:
    """The keys that are likely to hold one value, or NULL, in all the table."""
    constants: dict[str, int | None] = {name: None for name in request.keys if sample.lowest[name] is None}
    for name, field in request.keys.items():
        if field.name in _SELDOM_VARYING and isinstance(sample.lowest[name], int) and not sample.varies(name):
            constants[name] = sample.lowest[name]
    return constants


def _estimate_hashed_groups(
    connection: Connection, sample: _Sample, names: Sequence[str], row_count: int
) -> int | None:
    """None where the groups will be sorted, as SQLite's always are."""
    if not is_mysql(connection):
        return None
    groups = select(true(), *(sample.rows.c[name] for name in names)).select_from(sample.rows).distinct().subquery()
    group_count = connection.execute(select(func.count()).select_from(groups)).scalar_one() * row_count // SAMPLE_ROWS
    return group_count if group_count < _HASHED_GROUPS else None


def _require_quantity_and_hour(connection: Connection, quantity: str, hour_column: str | None) -> list[Any]:
    conditions: list[Any] = [column(quantity).is_not(None)]
    if hour_column and is_mysql(connection):
        conditions.append(column(hour_column).between(1, 24))
    elif hour_column:  # any cell of SQLite may hold a fraction
        conditions.append(column(hour_column).in_(range(1, 25)))
    return conditions


def _split_in_halves(query: Query, source_type: Any) -> list[Query]:
    """One query uses only one core of the server."""
    halves = [source_type <= _MIDDLE_SOURCE_TYPE, source_type > _MIDDLE_SOURCE_TYPE]
    return [attrs.evolve(query, conditions=[half, *query.conditions]) for half in halves]


def _negate(conditions: Sequence[Any]) -> Any:
    """True where any of the conditions is false or NULL. A plain NOT would lose the rows for which one is NULL."""
    return func.coalesce(and_(true(), *conditions), 0) == 0
