"""A SQL dump of one database or several, or a folder of dumps, which may have a file for each table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from moves_etl.domain.output_tables import role_of
from moves_etl.errors import InputError
from moves_etl.tables.dumps.contents import Contents, scan_dump
from moves_etl.tables.dumps.files import find_dumps, is_dump
from moves_etl.tables.dumps.table import DumpedTable
from moves_etl.tables.files.fingerprints import fingerprint
from moves_etl.tables.moves.database import Database, assemble_database
from moves_etl.tables.moves.forms import exports
from moves_etl.tables.moves.runspec import find_runspecs
from moves_etl.tables.source import Source
from moves_etl.tables.table import Table


def holds(source: Source) -> bool:
    path = source.path
    if path is None:
        return False
    if not path.is_dir():
        return path.is_file() and is_dump(path)
    dumps = find_dumps(path)
    if dumps and has_exports_too(source):  # scripts and bare table definitions often lie beside exports
        return any(map(_has_emission_rows, dumps))
    return bool(dumps)


def has_exports_too(source: Source) -> bool:
    path = Path(source.location)
    with suppress(InputError):
        return path.is_dir() and any(map(exports.identify_contents, exports.list_files(path)))
    return False


def _has_emission_rows(path: Path) -> bool:
    with suppress(InputError):
        tables = [table for database in scan_dump(path).values() for table in database.values()]
        return any(table.spans and role_of(table.types) == "emissions" for table in tables)
    return False


def read_contents(source: Source) -> dict[str, dict[str, Contents]]:
    """The tables in all the source's files, by the name of their database and then by their own."""
    path = Path(source.location)
    files = find_dumps(path) if path.is_dir() else [path, *source.companions]
    contents: dict[str, dict[str, Contents]] = {}
    for file in files:
        for database_name, tables in scan_dump(file).items():
            for name, table in tables.items():
                first = contents.setdefault(database_name, {}).setdefault(name, table)
                if first is not table:
                    raise InputError(
                        f"{source.label}: {first.path.name} and {file.name} each hold {name}. Name the dumps to read."
                    )
    return contents


def databases(source: Source) -> list[Source]:
    contents = read_contents(source)
    sources = []
    for name, tables in contents.items():
        first_file, *other_files = dict.fromkeys(table.path for table in tables.values())
        label = f"{source.label}/{name}" if len(contents) > 1 else source.label
        sources.append(Source(str(first_file), label, part=name, companions=tuple(other_files)))
    return sources


@contextmanager
def open_tables(source: Source) -> Iterator[Sequence[Table]]:
    tables = read_contents(source)[source.part]
    yield [DumpedTable(name, table, source.label) for name, table in tables.items()]


@contextmanager
def open_database(source: Source) -> Iterator[Database]:
    with open_tables(source) as tables:
        yield assemble_database(tables, source.label, find_runspecs(Path(source.location).parent))


def fingerprint_of(source: Source, every_table: bool) -> str:
    path = Path(source.location)
    runspecs = [] if every_table else find_runspecs(path.parent)
    return fingerprint([path, *source.companions, *runspecs])
