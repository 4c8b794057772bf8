"""Has a server sum a table, and fetches the groups."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any

import polars as pl
from sqlalchemy import (
    Connection,
    CursorResult,
    Select,
    column,
    func,
    inspect,
    literal_column,
    null,
    select,
    table,
    types,
)
from sqlalchemy.exc import OperationalError

from moves_etl.domain.fields import FIELDS, Field
from moves_etl.errors import TemporaryError
from moves_etl.tables.database_table import convert_columns
from moves_etl.tables.sql.connection import is_mysql, is_sqlite
from moves_etl.tables.sql.keys import search_keys
from moves_etl.tables.sql.plan import HASH_SETTINGS, Query, SumRequest, add_details, count_distinct_ids, plan_queries
from moves_etl.tables.sql.progress import watch_scan
from moves_etl.tables.sql.results import join_as_line, read_columns, read_lines, stream
from moves_etl.tables.sql.rows import count_rows
from moves_etl.tables.sums.blocks import HOUR_MASK
from moves_etl.tables.sums.hashes import hash_keys, open_hashes
from moves_etl.tables.sums.uniqueness import Uniqueness
from moves_etl.tables.table import Progress
from moves_etl.tables.threads import start_in_background

_DISTINCT_ROWS = Field("distinct_rows", "integer")  # how many of a group's rows are sure to differ in their keys
_LINE_BYTES = 1500  # ten times the most that a group takes as text


def can_server_sum(connection: Connection, name: str, quantity: str) -> bool:
    """Whether the server's sum can be trusted: it would take text for zero, and lose a group to one infinity."""
    if is_sqlite(connection):
        value: Any = column(quantity)
        is_no_number = func.typeof(value).in_(["text", "blob"]) | (func.abs(value) > 1e308)
        return connection.execute(select(value).select_from(table(name)).where(is_no_number).limit(1)).first() is None
    sql_types = {reflected["name"]: reflected["type"] for reflected in inspect(connection).get_columns(name)}
    return isinstance(sql_types[quantity], types.Float | types.Numeric | types.Integer)


def sum_on_server(
    connection: Connection, request: SumRequest, uniqueness: Uniqueness, progress: Progress
) -> Iterator[pl.DataFrame]:
    """The keys and STATISTICS. A key may come more than once. `uniqueness` learns whether rows may repeat."""
    details = {name: field for name, field in uniqueness.key.items() if name not in request.keys}
    if is_mysql(connection):
        request = add_details(connection, request, details)
    key_names = [field.name for name, field in request.keys.items() if name in uniqueness.key]
    row_count = distinct_count = 0
    with open_hashes() as group_hashes:
        for sums in _fetch_sums(connection, request, progress):
            row_count += int(sums["rows"].sum())
            distinct_count += int(sums[_DISTINCT_ROWS.name].sum())
            group_hashes.add(_hash_groups(sums[key_names], request.masks_hours))
            uniqueness.note_blanks(sums)
            yield sums.drop(_DISTINCT_ROWS.name, *(field.name for field in details.values()), strict=False)
        is_proved = row_count == distinct_count and not len(group_hashes.repeated())
    if is_proved and not uniqueness.mixed_columns():
        return
    limit = uniqueness.server_rows
    uniqueness.skipped = not is_sqlite(connection) and limit is not None and row_count > limit
    if not uniqueness.skipped:
        search_keys(connection, request.table, request.label, uniqueness, row_count, progress)


def _hash_groups(keys: pl.DataFrame, masks_hours: bool) -> pl.Series:
    """Equal for groups that may share a key, such as those which a server keeps apart for a NULL and a 0."""
    if masks_hours and "hour" in keys.columns:
        keys = keys.with_columns(hour=pl.col("hour").is_between(1, 24).fill_null(False))
    return hash_keys(keys)


def _fetch_sums(connection: Connection, request: SumRequest, progress: Progress) -> Iterator[pl.DataFrame]:
    """Send the planned queries until every row has been counted."""
    remaining_rows = row_count = count_rows(connection, request.table)
    for queries in plan_queries(connection, request, row_count):
        with watch_scan(connection, row_count * len(queries), progress):
            for sums in _run_side_by_side(connection, [_SumStatement(request, query) for query in queries]):
                remaining_rows -= int(sums["rows"].sum())
                yield sums
        if remaining_rows == 0:
            return
    raise TemporaryError(f"{request.label} changed while it was read. Wait until MOVES has finished with it.")


def _run_side_by_side(connection: Connection, statements: Sequence[_SumStatement]) -> Iterator[pl.DataFrame]:
    """The first is sent on this connection, and the others each on its own, if the server allows so many."""
    first, *others = statements
    with ExitStack() as stack:
        answers = [_send_on_new_connection(connection, statement, stack) for statement in others]
        with first.send(connection) as result:
            yield from first.read(result)
        for statement, answer in zip(others, answers, strict=True):
            with answer.result() if answer else statement.send(connection) as result:
                yield from statement.read(result)


def _send_on_new_connection(
    connection: Connection, statement: _SumStatement, stack: ExitStack
) -> Future[CursorResult[Any]] | None:
    """None where the server refuses another connection."""
    try:
        new_connection = connection.engine.connect()
    except OperationalError:
        return None
    stack.callback(new_connection.invalidate)  # closes it without waiting for an answer

    def send() -> CursorResult[Any]:
        new_connection.exec_driver_sql("SET net_write_timeout = 3600")  # its answer waits for the first to be read
        return statement.send(new_connection)

    return start_in_background(send)


class _SumStatement:
    """One query as SQL, and how to read its answer."""

    def __init__(self, request: SumRequest, query: Query) -> None:
        self._request = request
        self._query = query
        self._grouped_keys = {
            name: field
            for name, field in request.keys.items()
            if name not in query.constants and name != query.hour_column
        }

    def _list_totals(self, connection: Connection) -> dict[Field, Any]:
        """The SQL of each statistic that the server must work out."""
        query = self._query
        quantity: Any = column(self._request.quantity)
        totals: dict[Field, Any] = {
            FIELDS["quantity"]: func.sum(quantity),
            FIELDS["rows"]: func.count(),
            FIELDS["minimum"]: func.min(quantity),
        }
        if query.has_null_quantities:
            totals[FIELDS["nulls"]] = func.count() - func.count(quantity)
        if query.hour_column:
            hour_bit = literal_column("1").op("<<")(column(query.hour_column))
            totals[FIELDS[HOUR_MASK]] = func.bit_or(hour_bit) if is_mysql(connection) else func.sum(hour_bit.distinct())
        if detail_column := self._request.detail_column:
            # A row that leaves the detail blank may be the total of the others, so it does not count.
            totals[_DISTINCT_ROWS] = count_distinct_ids(func.nullif(column(detail_column), literal_column("0")))
        return totals

    def send(self, connection: Connection) -> CursorResult[Any]:
        keys: list[Any] = [column(name) for name in self._grouped_keys]
        statement = select(*keys, *self._list_totals(connection).values()).select_from(table(self._request.table))
        statement = statement.where(*self._query.conditions).group_by(*keys)
        if is_mysql(connection):
            statement = self._select_as_lines(statement, connection)
        return stream(connection, statement)

    def _select_as_lines(self, statement: Select[Any], connection: Connection) -> Select[Any]:
        """Each group as a line of text. Where the groups are hashed, many lines of one county come as one value."""
        line = join_as_line(statement.selected_columns)
        if self._query.hashed_groups is None:
            return statement.with_only_columns(line).prefix_with("SQL_BIG_RESULT")
        connection.exec_driver_sql(HASH_SETTINGS)
        packet_bytes = connection.exec_driver_sql("SELECT LEAST(@@max_allowed_packet, 16 << 20)").scalar_one()
        packet_count = self._query.hashed_groups * _LINE_BYTES // packet_bytes + 1
        county_columns = [name for name, field in self._grouped_keys.items() if field.name == "county_id"]
        lines = statement.with_only_columns(line, *map(column, county_columns)).order_by(null()).subquery()
        counties = [lines.c[name] for name in county_columns]
        packet_number = func.crc32(lines.c.line) % packet_count
        joined_lines: Any = literal_column("GROUP_CONCAT(line SEPARATOR '')")
        return select(joined_lines).select_from(lines).group_by(*counties, packet_number)

    def read(self, result: CursorResult[Any]) -> Iterator[pl.DataFrame]:
        label = self._request.label
        fields = list(self._grouped_keys.items())
        fields += [(self._request.quantity, field) for field in self._list_totals(result.connection)]
        implied_columns = self._list_implied_columns()
        for block in read_lines(result, len(fields), label) if is_mysql(result.connection) else read_columns(result):
            sums = convert_columns(block, fields, label).filter(pl.col("rows") > 0)
            yield sums.with_columns(pl.col("quantity").fill_null(0), **implied_columns)

    def _list_implied_columns(self) -> dict[str, pl.Expr]:
        """The columns that follow from the query or from the other columns, and so were not asked for."""
        query = self._query
        columns = {}
        for name, value in query.constants.items():
            field = self._request.keys[name]
            columns[field.name] = pl.lit(value, field.dtype)
        if not query.has_null_quantities:
            columns["nulls"] = pl.lit(0, pl.Int64)
        columns["non_finite"] = pl.lit(0, pl.Int64)
        if query.hour_column:
            mask = pl.col(HOUR_MASK)
            columns[_DISTINCT_ROWS.name] = mask.bitwise_count_ones().cast(pl.Int64)
            columns[HOUR_MASK] = mask // 2  # the server set bit 1 for hour 1, where our masks have bit 0
            columns["hour"] = mask.bitwise_trailing_zeros().cast(pl.Int64)
        elif self._request.detail_column:
            columns[_DISTINCT_ROWS.name] = pl.col(_DISTINCT_ROWS.name).clip(lower_bound=1)
        else:
            columns[_DISTINCT_ROWS.name] = pl.lit(1, pl.Int64)
        return columns
