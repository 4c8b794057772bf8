"""A database on a MariaDB or MySQL server, or in a SQLite file. It is only read, and summed where it lies."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import polars as pl

from moves_etl import Context, Field, InputError, Source, SqlTable, connect, fingerprint
from moves_etl.domain.wording import some
from moves_etl_movesdb.database import Database, Progress, StoredTable, database_of, typed
from moves_etl_movesdb.declarations import Declared
from moves_etl_movesdb.forms.server_keys import search_keys
from moves_etl_movesdb.forms.server_plan import is_mysql
from moves_etl_movesdb.forms.server_rows import server_rows
from moves_etl_movesdb.forms.server_sums import DISTINCT_ROWS, fetch_ids, holds_numbers, server_sums
from moves_etl_movesdb.forms.server_times import server_fingerprint
from moves_etl_movesdb.hashes import hash_keys, open_hashes
from moves_etl_movesdb.queries import selection_in
from moves_etl_movesdb.runspec import runspecs_in
from moves_etl_movesdb.uniqueness import Uniqueness

if TYPE_CHECKING:
    from sqlalchemy import Connection, Select

_FETCH = 50_000
# A ? is a wildcard unless NAME= follows it, which starts the driver's options.
_URL = re.compile(r"(?P<server>[\w+]+://(?:[^:/@]*(?::[^@]*)?@)?[^/?]*/)(?P<name>.*?)(?P<options>(?:\?\w+=.*)?)")
_SERVERS_OWN = {"information_schema", "mysql", "performance_schema", "sys"}


class ServerTable(StoredTable):
    def __init__(self, connection: Connection, name: str, database: str, is_view: bool = False) -> None:
        self._connection = connection
        self.name, self.is_view = name, is_view
        self.label = f"{database}[{name}]"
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

    def rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        return server_rows(self._connection, self.name, columns)

    def has_rows(self) -> bool:
        from sqlalchemy import literal_column

        return self._connection.execute(self._select(literal_column("1")).limit(1)).first() is not None

    def blocks(self, fields: Mapping[str, Field], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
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


def holds(source: Source) -> bool:
    return source.path is None or source.head(16) == b"SQLite format 3\0"


def _pattern(source: Source) -> re.Match[str] | None:
    url = _URL.fullmatch(source.location) if source.path is None else None
    return url if url and re.search(r"[*?]", url["name"]) else None


def databases(source: Source) -> list[Source]:
    """The database that the source names, or each that its pattern matches."""
    from sqlalchemy import inspect

    url = _pattern(source)
    if url is None:
        return [source]
    with connect(url["server"] + url["options"]) as connection:
        held = sorted(set(inspect(connection).get_schema_names()) - _SERVERS_OWN)
    pattern = re.escape(unquote(url["name"])).replace(r"\*", ".*").replace(r"\?", ".")
    # A server on Windows puts the names of its databases in lower case.
    names = [name for name in held if re.fullmatch(pattern, name, re.IGNORECASE)]
    if not names:
        seen = some(held)
        raise InputError(f"{source.label}: no database matches. Correct the pattern; this user sees {seen or 'none'}.")
    return [Source(url["server"] + quote(name, safe="") + url["options"]) for name in names]


def claims(source: Source) -> bool:
    if _pattern(source):
        return True
    with open_database(source) as database:
        return bool(database.tables)


def arrange(sources: Sequence[Source], context: Context) -> Sequence[Source]:
    arranged = []
    for source in sources:
        found = databases(source)
        # Said before the first database is summed, which may take minutes.
        if _pattern(source) and (others := [match.label for match in found if not _is_output(match)]):
            more = f", nor have {len(others) - 1} more that match" if others[1:] else ""
            raise InputError(f"{others[0]} has no movesoutput table{more}. Narrow the pattern to output databases.")
        arranged += found
    return arranged


def _is_output(source: Source) -> bool:
    with suppress(InputError), open_database(source) as database:
        return "emissions" in database.tables
    return True  # reading names it, beside any others that are bad


@contextmanager
def open_tables(source: Source) -> Iterator[Sequence[StoredTable]]:
    from sqlalchemy import inspect

    with connect(source.path or source.location) as connection:
        if source.path is None and not connection.engine.url.database:
            raise InputError(f"{source.label}: the URL names no database. End it with /NAME.")
        inspector = inspect(connection)
        views = [ServerTable(connection, name, source.label, is_view=True) for name in inspector.get_view_names()]
        yield [*(ServerTable(connection, name, source.label) for name in inspector.get_table_names()), *views]


@contextmanager
def open_database(source: Source) -> Iterator[Database]:
    with open_tables(source) as tables:
        yield database_of(tables, source.label, runspecs_in(source.path.parent) if source.path else ())


def fingerprint_of(source: Source, every_table: bool) -> str | None:
    if source.path is None:
        with connect(source.location) as connection:
            return server_fingerprint(connection, every_table)
    # SQLite keeps its logs beside the file that a link leads to. Merely reading may leave an empty one.
    file = source.path.resolve()
    logs = [file.with_name(file.name + ending) for ending in ("-wal", "-journal")]
    runspecs = () if every_table else runspecs_in(source.path.parent)
    return fingerprint([file, *(log for log in logs if log.is_file() and log.stat().st_size), *runspecs])
