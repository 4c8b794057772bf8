"""Has a server sum a table, and fetches the groups."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from threading import Thread
from typing import TYPE_CHECKING, Any

import polars as pl

from moves_etl.domain.fields import FIELDS, Field
from moves_etl.errors import InputError, TemporaryError
from moves_etl.tables.database_table import typed
from moves_etl.tables.sql.plan import HASH_SETTINGS, Query, count_values, is_mysql, queries
from moves_etl.tables.sums.blocks import HOUR_MASK

if TYPE_CHECKING:
    from sqlalchemy import ColumnClause, Connection, CursorResult, Select

DISTINCT_ROWS = "distinct_rows"
_FETCH = 50_000
_SEPARATOR, _END = "\x1f", "\x1e"
_LINE_BYTES = 1500  # ten times the most that a group takes as text


def holds_numbers(connection: Connection, name: str, quantity: str) -> bool:
    """Whether the server's sum can be trusted: it would take text for zero, and lose a group to one infinity."""
    from sqlalchemy import column, func, inspect, select, table, types

    if connection.dialect.name == "sqlite":
        value: ColumnClause[Any] = column(quantity)
        odd = func.typeof(value).in_(["text", "blob"]) | (func.abs(value) > 1e308)
        return connection.execute(select(value).select_from(table(name)).where(odd).limit(1)).first() is None
    declared = {found["name"]: found["type"] for found in inspect(connection).get_columns(name)}
    return isinstance(declared[quantity], types.Float | types.Numeric | types.Integer)


def server_sums(
    connection: Connection,
    name: str,
    label: str,
    keys: Mapping[str, Field],
    details: Sequence[str],
    quantity: str,
    masks_hours: bool,
) -> Iterator[pl.DataFrame]:
    """The keys and STATISTICS, and as DISTINCT_ROWS how many rows are sure to differ. A key may come more than once."""
    from sqlalchemy import func, select, table

    left = connection.execute(select(func.count()).select_from(table(name))).scalar_one()
    for together in queries(connection, name, keys, details, quantity, masks_hours, left):
        for sums in _side_by_side(connection, [_Sums(name, label, keys, quantity, query) for query in together]):
            left -= int(sums["rows"].sum())
            yield sums
        if left == 0:
            return
    raise TemporaryError(f"{label} changed while it was read. Wait until MOVES has finished with it.")


def _side_by_side(connection: Connection, work: Sequence[_Sums]) -> Iterator[pl.DataFrame]:
    """The first is sent on this connection, and the others each on its own, if the server allows so many."""
    from sqlalchemy.exc import OperationalError

    def send(sums: _Sums, other: Connection, answer: Future[CursorResult[Any]]) -> None:
        try:
            other.exec_driver_sql("SET net_write_timeout = 3600")  # its answer waits for the first to be read
            answer.set_result(sums.sent(other))
        except Exception as error:
            answer.set_exception(error)

    with ExitStack() as stack:
        answers: dict[int, Future[CursorResult[Any]]] = {}
        for at, sums in enumerate(work[1:], 1):
            with suppress(OperationalError):
                other = connection.engine.connect()
                stack.callback(other.invalidate)  # closes it without waiting for an answer
                answers[at] = Future()
                Thread(target=send, args=(sums, other, answers[at]), daemon=True).start()
        for at, sums in enumerate(work):
            with answers[at].result() if at in answers else sums.sent(connection) as result:
                yield from sums.fetched(result)


class _Sums:
    """One query, and how to read its answer."""

    def __init__(self, name: str, label: str, keys: Mapping[str, Field], quantity: str, query: Query) -> None:
        self._name, self._label, self._keys, self._quantity, self._query = name, label, keys, quantity, query
        self._grouped = {key: field for key, field in keys.items() if key not in query.fixed and key != query.hour}
        self._totals = ["quantity", "rows", "minimum", *["nulls"] * query.has_nulls, *[HOUR_MASK] * bool(query.hour)]
        self._totals += [DISTINCT_ROWS] if query.detail else []

    def sent(self, connection: Connection) -> CursorResult[Any]:
        from sqlalchemy import column, func, literal_column, select, table

        value: ColumnClause[Any] = column(self._quantity)
        groups: list[Any] = [column(key) for key in self._grouped]
        bit = literal_column("1").op("<<")(column(self._query.hour or "none"))
        totals = {
            "quantity": func.sum(value),
            "rows": func.count(),
            "minimum": func.min(value),
            "nulls": func.count() - func.count(value),
            HOUR_MASK: func.bit_or(bit) if is_mysql(connection) else func.sum(bit.distinct()),
            # A row that leaves the detail blank may be the total of the others, so it sets no bit.
            DISTINCT_ROWS: count_values(func.nullif(column(self._query.detail or "none"), literal_column("0"))),
        }
        statement = select(*groups, *(totals[name] for name in self._totals)).select_from(table(self._name))
        statement = statement.where(*self._query.where).group_by(*groups)
        if is_mysql(connection):
            statement = self._as_text(statement, connection)
        return connection.execute(statement, execution_options={"stream_results": True})

    def _as_text(self, statement: Select[Any], connection: Connection) -> Select[Any]:
        """The driver parses each value in Python, so a group comes as one line, and many lines as one value."""
        from sqlalchemy import column, func, literal_column, null, select

        line = _as_line(statement.selected_columns)
        if self._query.groups is None:
            return statement.with_only_columns(line).prefix_with("SQL_BIG_RESULT")
        connection.exec_driver_sql(HASH_SETTINGS)
        packet = connection.exec_driver_sql("SELECT LEAST(@@max_allowed_packet, 16 << 20)").scalar_one()
        places: list[Any] = [column(key) for key, field in self._grouped.items() if field.name == "county_id"]
        lines = statement.with_only_columns(line, *places).order_by(null()).subquery()
        share = func.crc32(lines.c.line) % (self._query.groups * _LINE_BYTES // packet + 1)
        joined: Any = literal_column("GROUP_CONCAT(line SEPARATOR '')")
        return select(joined).select_from(lines).group_by(*list(lines.c)[1:], share)

    def fetched(self, result: CursorResult[Any]) -> Iterator[pl.DataFrame]:
        query, keys = self._query, self._keys
        totals = (Field(name, "integer") if name == DISTINCT_ROWS else FIELDS[name] for name in self._totals)
        fields = [*self._grouped.items(), *((self._quantity, field) for field in totals)]
        known = {keys[key].name: pl.lit(value, keys[key].dtype) for key, value in query.fixed.items()}
        known |= {name: pl.lit(0, pl.Int64) for name in ("nulls", "non_finite") if name not in self._totals}
        known[DISTINCT_ROWS] = pl.col(DISTINCT_ROWS).clip(1) if query.detail else pl.lit(1, pl.Int64)
        if query.hour:  # the server set bit 1 for hour 1
            mask = pl.col(HOUR_MASK)
            known |= {HOUR_MASK: mask // 2, "hour": mask.bitwise_trailing_zeros().cast(pl.Int64)}
            known[DISTINCT_ROWS] = mask.bitwise_count_ones().cast(pl.Int64)
        as_text = is_mysql(result.connection)
        for columns in _split(result, len(fields), self._label) if as_text else _transposed(result):
            block = pl.DataFrame(
                typed(values.alias(name), field, self._label)
                for (name, field), values in zip(fields, columns, strict=True)
            )
            yield block.filter(pl.col("rows") > 0).with_columns(pl.col("quantity").fill_null(0), **known)


def fetch_ids(connection: Connection, name: str, label: str, fields: Mapping[str, Field]) -> Iterator[pl.DataFrame]:
    """From MySQL, all the rows of columns of numbers or SCCs. As lines of text they come several times faster."""
    from sqlalchemy import column, select, table

    query = select(_as_line(map(column, fields))).select_from(table(name))
    with connection.execute(query, execution_options={"stream_results": True}) as result:
        for columns in _split(result, len(fields), label):
            yield pl.DataFrame(
                typed(values.alias(part), field, label)
                for (part, field), values in zip(fields.items(), columns, strict=True)
            )


def _as_line(values: Iterable[Any]) -> Any:
    from sqlalchemy import func

    return func.concat_ws(_SEPARATOR, *(func.ifnull(func.concat(value), "") for value in values), _END).label("line")


def _transposed(result: CursorResult[Any]) -> Iterator[list[pl.Series]]:
    for rows in result.partitions(_FETCH):
        yield [pl.Series(values, strict=False) for values in zip(*rows, strict=True)]


def _split(result: CursorResult[Any], width: int, label: str) -> Iterator[list[pl.Series]]:
    def columns(texts: list[str]) -> list[pl.Series]:
        *lines, rest = "".join(texts).split(_END)
        cells = pl.Series(lines, dtype=pl.String)
        if rest or (cells.str.count_matches(_SEPARATOR, literal=True) != width).any():
            raise InputError(f"{label}: an ID or an SCC holds a control character. Correct it.")
        return cells.str.split_exact(_SEPARATOR, width - 1).struct.unnest().get_columns()

    texts, size = [], 0
    for (text,) in result:
        texts.append(text if isinstance(text, str) else text.decode())
        if (size := size + len(text)) > _FETCH * 64:
            yield columns(texts)
            texts, size = [], 0
    if texts:
        yield columns(texts)
