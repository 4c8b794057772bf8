"""A SQL dump, plain or gzipped, of one database or several."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from moves_etl import Context, InputError, Source
from moves_etl_movesdb.database import Database, StoredTable, by_role
from moves_etl_movesdb.dumps.contents import contents_of, is_dump
from moves_etl_movesdb.dumps.table import DumpedTable
from moves_etl_movesdb.layout import role_of
from moves_etl_movesdb.runspec import runspecs_in


def holds(source: Source) -> bool:
    return source.path is not None and source.path.is_file() and is_dump(source.path)


def claims(source: Source) -> bool:
    return any(map(_is_output, databases(source)))


def databases(source: Source) -> list[Source]:
    """One source for each database in it."""
    names = [name for name, tables in contents_of(Path(source.location)).items() if tables]
    return [Source(source.location, f"{source.label}/{n}" if len(names) > 1 else source.label, n) for n in names]


def _is_output(source: Source) -> bool:
    with open_tables(source) as tables:
        return any(role_of(table.columns) == "emissions" for table in tables)


def arrange(sources: Sequence[Source], context: Context) -> Sequence[Source]:
    arranged = []
    for source in sources:
        if not (outputs := list(filter(_is_output, databases(source)))):
            raise InputError(f"{source.label} has no movesoutput table. Dump the output database of a MOVES run.")
        arranged += outputs
    return arranged


@contextmanager
def open_tables(source: Source) -> Iterator[Sequence[StoredTable]]:
    path = Path(source.location)
    yield [DumpedTable(path, name, table, source.label) for name, table in contents_of(path)[source.part].items()]


@contextmanager
def open_database(source: Source) -> Iterator[Database]:
    with open_tables(source) as tables:
        yield Database(by_role(tables, source.label), runspecs_in(Path(source.location).parent))
