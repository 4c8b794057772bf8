"""A database on a MariaDB or MySQL server, or in a SQLite file. It is only read, and summed where it lies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import polars as pl

from moves_etl import FIELDS, Context, Field, InputError, Source, connect
from moves_etl_movesdb.database import Database, Progress, StoredTable, by_role, typed
from moves_etl_movesdb.runspec import runspecs_in
from moves_etl_movesdb.sums import STATISTICS

if TYPE_CHECKING:
    from sqlalchemy import ColumnClause, Connection, Select

_FETCH = 50_000


class ServerTable(StoredTable):
    def __init__(self, connection: Connection, name: str, database: str) -> None:
        self._connection = connection
        self.name = name
        self.label = f"{database}[{name}]"

    def _select(self, *columns: Any) -> Select[Any]:
        # Untyped columns give the driver's own values: a reflected DOUBLE would come as a Decimal of ten places.
        from sqlalchemy import select, table

        return select(*columns).select_from(table(self.name))

    @cached_property
    def _description(self) -> Sequence[Sequence[Any]]:
        from sqlalchemy import literal_column

        with self._connection.execute(self._select(literal_column("*")).limit(0)) as result:
            return list(result.cursor.description)

    @property
    def columns(self) -> Sequence[str]:
        return [column[0] for column in self._description]

    def blocks(self, fields: Mapping[str, Field], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        from sqlalchemy import column

        return self._fetch(self._select(*map(column, fields)), list(fields.items()))

    def sums(self, keys: Mapping[str, Field], quantity: str, progress: Progress) -> Iterator[pl.DataFrame]:
        from sqlalchemy import column, func

        if not self._holds_numbers(quantity):
            yield from super().sums(keys, quantity, progress)
            return
        value: ColumnClause[Any] = column(quantity)
        groups: list[ColumnClause[Any]] = [column(name) for name in keys]
        totals = func.sum(value), func.count(), func.count() - func.count(value), func.min(value)
        fields = [*keys.items(), *((quantity, FIELDS[name]) for name in STATISTICS if name != "non_finite")]
        for block in self._fetch(self._select(*groups, *totals).group_by(*groups), fields):
            yield block.with_columns(pl.col("quantity").fill_null(0), non_finite=0)

    def _holds_numbers(self, name: str) -> bool:
        """Whether the server's sum can be trusted: it would take text for zero, and lose a group to one infinity."""
        from sqlalchemy import column, func, inspect, types

        if self._connection.dialect.name == "sqlite":
            odd = func.typeof(column(name)).in_(["text", "blob"]) | (func.abs(column(name)) > 1e308)
            return self._connection.execute(self._select(column(name)).where(odd).limit(1)).first() is None
        declared = {found["name"]: found["type"] for found in inspect(self._connection).get_columns(self.name)}
        return isinstance(declared[name], types.Float | types.Numeric | types.Integer)

    def _fetch(self, query: Select[Any], fields: Sequence[tuple[str, Field]]) -> Iterator[pl.DataFrame]:
        with self._connection.execute(query, execution_options={"stream_results": True}) as result:
            for rows in result.partitions(_FETCH):
                yield pl.DataFrame(
                    typed(pl.Series(name, values, strict=False), field, self.label)
                    for (name, field), values in zip(fields, zip(*rows, strict=True), strict=True)
                )


def holds(source: Source) -> bool:
    return source.path is None or source.head(16) == b"SQLite format 3\0"


def claims(source: Source) -> bool:
    with open_database(source) as database:
        return bool(database.tables)


def arrange(sources: Sequence[Source], context: Context) -> Sequence[Source]:
    return sources


@contextmanager
def open_database(source: Source) -> Iterator[Database]:
    from sqlalchemy import inspect

    with connect(source.path or source.location) as connection:
        if source.path is None and not connection.engine.url.database:
            raise InputError(f"{source.label}: the URL names no database. End it with /NAME.")
        inspector = inspect(connection)
        names = [*inspector.get_table_names(), *inspector.get_view_names()]
        tables = by_role([ServerTable(connection, name, source.label) for name in names], source.label)
        yield Database(tables, runspecs_in(source.path.parent) if source.path else ())
