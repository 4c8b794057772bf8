"""A folder or a zip of MyISAM files: one database, or a server's data folder with many."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from moves_etl import Context, InputError, Source
from moves_etl_movesdb.database import Database, StoredTable, by_role
from moves_etl_movesdb.layout import TABLE_NAMES
from moves_etl_movesdb.myisam.files import databases_in
from moves_etl_movesdb.myisam.table import MyisamTable
from moves_etl_movesdb.runspec import runspecs_in


def holds(source: Source) -> bool:
    path = source.path
    if path is None or not (path.is_dir() or source.head(4) == b"PK\x03\x04"):
        return False
    return bool(databases_in(path, source.part or None))


def claims(source: Source) -> bool:
    return any(TABLE_NAMES["emissions"] in tables for tables in databases_in(Path(source.location)).values())


def databases(source: Source) -> list[Source]:
    """One source for each database in it."""
    parts = databases_in(Path(source.location))
    return [Source(source.location, source.label if part == "." else f"{source.label}/{part}", part) for part in parts]


def arrange(sources: Sequence[Source], context: Context) -> Sequence[Source]:
    arranged = []
    for source in sources:
        held = databases_in(Path(source.location))
        outputs = [found for found in databases(source) if TABLE_NAMES["emissions"] in held[found.part]]
        if not outputs:
            raise InputError(f"{source.label} has no movesoutput table. Name the output database of a MOVES run.")
        arranged += outputs
    return arranged


@contextmanager
def open_tables(source: Source) -> Iterator[Sequence[StoredTable]]:
    tables = databases_in(Path(source.location), source.part)[source.part]
    yield [MyisamTable(name, files, source.label) for name, files in sorted(tables.items())]


@contextmanager
def open_database(source: Source) -> Iterator[Database]:
    folder = Path(source.location, source.part)
    with open_tables(source) as tables:
        yield Database(by_role(tables, source.label), runspecs_in(folder) if folder.is_dir() else ())
