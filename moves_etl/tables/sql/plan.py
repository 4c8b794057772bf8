"""Plans the queries by which a server sums a large table. Its cost grows with the columns that it must group by.

The first rows show which columns hold one value. The first queries take the rows of which that is true: in a usual
table, all. Two more take the others, so a wrong guess costs only time.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from moves_etl.domain.fields import Field

if TYPE_CHECKING:
    from sqlalchemy import Connection

SAMPLE_ROWS = 50_000
# A hash table of groups is several times faster than a sort, until it spills to disk: then it is fifteen times slower.
_HASH_BYTES = 512 << 20
HASH_SETTINGS = (
    f"SET tmp_table_size = {_HASH_BYTES}, max_heap_table_size = {_HASH_BYTES}, group_concat_max_len = 1 << 30"
)
_HASHED_GROUPS = 5_000_000  # more would not fit the server's hash table, and are sorted
_SELDOM_VARY = ("iteration", "state_id")
_MIDDLE_VEHICLE = 41  # about half of the rows have a higher source type


@attrs.frozen
class Query:
    """The rows that meet `where`. They have the values in `fixed`, and their `hour` is to become a mask.

    `groups` is about the most that will come, where they are few enough to be hashed. `detail` is the one column,
    such as the model year, that is expected to tell a group's rows apart.
    """

    where: Sequence[Any] = ()
    fixed: Mapping[str, int | None] = attrs.field(factory=dict)
    hour: str | None = None
    has_nulls: bool = True  # among the quantities
    groups: int | None = None
    detail: str | None = None


def is_mysql(connection: Connection) -> bool:
    return connection.dialect.name in ("mysql", "mariadb")


def count_values(ids: Any) -> Any:
    """For MySQL: at most the number of different IDs in a group, and just that if they lie within 64 of each other."""
    from sqlalchemy import func, literal_column

    return func.bit_count(func.bit_or(literal_column("1").op("<<")(ids.op("&")(literal_column("63")).self_group())))


def queries(
    connection: Connection,
    name: str,
    keys: Mapping[str, Field],
    details: Sequence[str],
    quantity: str,
    masks_hours: bool,
    rows: int,
) -> Iterator[list[Query]]:
    """Queries that together take each of a table's `rows` once. Those of one list may run at the same time.

    `details` are the key columns that are summed away.
    """
    from sqlalchemy import and_, column, func, select, table, true

    if rows <= SAMPLE_ROWS:
        yield [Query()]
        return
    sampled = [*keys, *details]
    first = select(*map(column, sampled)).select_from(table(name)).limit(SAMPLE_ROWS).subquery()
    ends = connection.execute(select(*(end(first.c[key]) for key in sampled for end in (func.min, func.max)))).one()
    least, most = dict(zip(sampled, ends[::2], strict=True)), dict(zip(sampled, ends[1::2], strict=True))
    integers = {keys[key].name: key for key in keys if isinstance(least[key], int)}
    fixed = {key: None for key in keys if least[key] is None}
    fixed |= {key: least[key] for field, key in integers.items() if field in _SELDOM_VARY and least[key] == most[key]}
    hour = integers.get("hour") if masks_hours else None
    varying = (first.c[key] for key in keys if key not in fixed and key != hour)
    distinct = select(true(), *varying).select_from(first).distinct().subquery()
    groups = connection.execute(select(func.count()).select_from(distinct)).scalar_one() * rows // SAMPLE_ROWS

    whole: list[Any] = [column(quantity).is_not(None)]
    if hour:  # any cell of SQLite may hold a fraction
        whole.append(column(hour).between(1, 24) if is_mysql(connection) else column(hour).in_(range(1, 25)))
    usual: list[Any] = [column(key) == value for key, value in fixed.items()]
    halves: list[list[Any]] = [[]]
    if is_mysql(connection) and (vehicle := integers.get("source_type")):  # a query uses only one core
        halves = [[column(vehicle) <= _MIDDLE_VEHICLE], [column(vehicle) > _MIDDLE_VEHICLE]]
    hashed = groups if groups < _HASHED_GROUPS else None
    varying_details = [key for key in details if least[key] != most[key]]
    detail = varying_details[0] if len(varying_details) == 1 and is_mysql(connection) and not hour else None
    usual_query = Query((), fixed, hour, has_nulls=False, groups=hashed, detail=detail)
    yield [attrs.evolve(usual_query, where=[*half, *whole, *usual]) for half in halves]
    usual += [column(integers["source_type"]).is_not(None)] if halves[1:] else []
    yield [Query([func.coalesce(and_(*whole), 0) == 0])]
    yield [Query([*whole, func.coalesce(and_(true(), *usual), 0) == 0], hour=hour, has_nulls=False)]
