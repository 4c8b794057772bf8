"""A table on a MariaDB or MySQL server, or in a SQLite file. It is only read, and summed where it lies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.tables.database_table import DatabaseTable, typed
from moves_etl.tables.declarations import Declared
from moves_etl.tables.sql.keys import search_keys
from moves_etl.tables.sql.plan import is_mysql
from moves_etl.tables.sql.queries import selection_in
from moves_etl.tables.sql.rows import server_rows
from moves_etl.tables.sql.script import SqlTable
from moves_etl.tables.sql.sums import DISTINCT_ROWS, fetch_ids, holds_numbers, server_sums
from moves_etl.tables.sums.hashes import hash_keys, open_hashes
from moves_etl.tables.sums.uniqueness import Uniqueness
from moves_etl.tables.table import Progress

if TYPE_CHECKING:
    from sqlalchemy import Connection, Select

_FETCH = 50_000


class ServerTable(DatabaseTable):
    def __init__(self, connection: Connection, name: str, database: str, is_view: bool = False) -> None:
        super().__init__(database, name)
        self._connection, self.is_view = connection, is_view
        self.is_export = connection.dialect.name == "sqlite"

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

    def declared(self) -> tuple[Declared, ...]:
        if not is_mysql(self._connection):
            return ()
        query = f"SHOW COLUMNS FROM {SqlTable.quote(self.name)}"
        rows = self._connection.exec_driver_sql(query, execution_options={"no_parameters": True})
        return tuple(
            Declared(name, sql.decode() if isinstance(sql, bytes) else sql, null == "YES", key)
            for name, sql, null, key, *_ in rows
        )

    def selection(self, rows: int) -> str | None:
        from sqlalchemy import inspect
        from sqlalchemy.exc import DBAPIError, NoSuchTableError

        if self.is_view:
            with suppress(DBAPIError, NoSuchTableError):  # reading a view's definition takes a privilege of its own
                return selection_in(inspect(self._connection).get_view_definition(self.name), rows, "is a view")
        return None

    def typed_rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        return server_rows(self._connection, self.name, columns)

    def has_rows(self) -> bool:
        from sqlalchemy import literal_column

        return self._connection.execute(self._select(literal_column("1")).limit(1)).first() is not None

    def values(
        self, fields: Mapping[str, Field], progress: Progress | None = None, *, narrow: bool = False
    ) -> Iterator[pl.DataFrame]:
        from sqlalchemy import column

        is_plain = all(field.kind in ("integer", "number") or field.name == "scc" for field in fields.values())
        if is_plain and is_mysql(self._connection):
            return fetch_ids(self._connection, self.name, self.label, fields)
        return self._fetch(self._select(*map(column, fields)), list(fields.items()))

    def sums(
        self,
        keys: Mapping[str, Field],
        quantity: str,
        progress: Progress,
        uniqueness: Uniqueness | None = None,
        *,
        masks_hours: bool = False,
    ) -> Iterator[pl.DataFrame]:
        uniqueness = uniqueness or Uniqueness({})
        if not holds_numbers(self._connection, self.name, quantity):
            yield from super().sums(keys, quantity, progress, uniqueness, masks_hours=masks_hours)
            return
        details = [column for column in uniqueness.key if column not in keys]
        names = [field.name for column, field in keys.items() if column in uniqueness.key]
        rows = distinct_rows = 0
        with open_hashes() as groups:
            for sums in server_sums(self._connection, self.name, self.label, keys, details, quantity, masks_hours):
                rows += int(sums["rows"].sum())
                distinct_rows += int(sums[DISTINCT_ROWS].sum())
                groups.add(_hash_groups(sums, names, masks_hours))
                uniqueness.note_blanks(sums)
                yield sums.drop(DISTINCT_ROWS)
            is_proved = rows == distinct_rows and not len(groups.repeated())
        if is_proved and not uniqueness.mixed_columns():
            return
        limit = uniqueness.server_rows
        uniqueness.skipped = self._connection.dialect.name != "sqlite" and limit is not None and rows > limit
        if not uniqueness.skipped:
            search_keys(self._connection, self.name, self.label, uniqueness, rows)

    def _fetch(self, query: Select[Any], fields: Sequence[tuple[str, Field]]) -> Iterator[pl.DataFrame]:
        with self._connection.execute(query, execution_options={"stream_results": True}) as result:
            for rows in result.partitions(_FETCH):
                yield pl.DataFrame(
                    typed(pl.Series(name, values, strict=False), field, self.label)
                    for (name, field), values in zip(fields, zip(*rows, strict=True), strict=True)
                )


def _hash_groups(sums: pl.DataFrame, names: Sequence[str], masks_hours: bool) -> pl.Series:
    """Equal for groups that may share a key, such as those which a server keeps apart for a NULL and a 0."""
    keys = sums[list(names)]
    if masks_hours and "hour" in names:
        keys = keys.with_columns(hour=pl.col("hour").is_between(1, 24).fill_null(False))
    return hash_keys(keys)
