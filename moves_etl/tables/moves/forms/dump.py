"""A SQL dump of one database or several, or a folder of dumps, which may have a file for each table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from moves_etl.domain.output_tables import QUANTITY, role_of
from moves_etl.errors import InputError
from moves_etl.tables.dumps.contents import Contents, contents_of
from moves_etl.tables.dumps.files import dumps_in, is_dump
from moves_etl.tables.dumps.table import DumpedTable
from moves_etl.tables.files.fingerprints import fingerprint
from moves_etl.tables.job import JobContext
from moves_etl.tables.moves.database import Database, database_of
from moves_etl.tables.moves.forms import exports
from moves_etl.tables.moves.runspec import runspecs_in
from moves_etl.tables.source import Source
from moves_etl.tables.table import Table


def holds(source: Source) -> bool:
    path = source.path
    if path is None or not path.is_dir():
        return path is not None and path.is_file() and is_dump(path)
    # Scripts and bare table definitions often lie beside exports.
    dumps = dumps_in(path)
    return bool(dumps) and (not _has_exports(source) or any(map(_has_emission_rows, dumps)))


def _has_exports(source: Source) -> bool:
    with suppress(InputError):
        return Path(source.location).is_dir() and exports.claims(source)
    return False


def _has_emission_rows(path: Path) -> bool:
    with suppress(InputError):
        return any(table.spans for tables in contents_of(path).values() for table in _emissions(tables))
    return False


def _emissions(tables: Mapping[str, Contents]) -> list[Contents]:
    return [table for table in tables.values() if role_of(table.types) == "emissions"]


def _contents(source: Source) -> dict[str, dict[str, Contents]]:
    path = Path(source.location)
    merged: dict[str, dict[str, Contents]] = {}
    for file in dumps_in(path) if path.is_dir() else [path, *source.companions]:
        for database, tables in contents_of(file).items():
            for name, table in tables.items():
                first = merged.setdefault(database, {}).setdefault(name, table)
                if first is not table:
                    raise InputError(
                        f"{source.label}: {first.path.name} and {file.name} each hold {name}. Name the dumps to read."
                    )
    return merged


def claims(source: Source) -> bool:
    if _has_exports(source):
        return True
    return any(role_of(table.types) for tables in _contents(source).values() for table in tables.values())


def databases(source: Source) -> list[Source]:
    """One source for each database in it."""
    held, found = _contents(source), []
    for name, tables in held.items():
        first, *others = dict.fromkeys(table.path for table in tables.values())
        found.append(
            Source(str(first), f"{source.label}/{name}" if len(held) > 1 else source.label, name, tuple(others))
        )
    return found


def arrange(sources: Sequence[Source], context: JobContext) -> Sequence[Source]:
    arranged = []
    for source in sources:
        if _has_exports(source):
            raise InputError(f"{source.label} holds both a dump and exported tables. Name the files to read.")
        held = _contents(source)
        roles = ["emissions"] if context.uses_emissions else list(QUANTITY)
        outputs = [
            found
            for found in databases(source)
            if any(role_of(table.types) in roles for table in held[found.part].values())
        ]
        if not outputs:
            raise InputError(
                f"{source.label} has no movesoutput table. Dump the output database of a MOVES run; where each table "
                "has a file of its own, name their folder."
            )
        if not all(table.has_closing_lines for found in outputs for table in held[found.part].values()):
            context.notice(
                f"{source.label}: it has no closing lines, as with --compact, so a cut between two statements "
                "cannot show."
            )
        arranged += outputs
    return arranged


@contextmanager
def open_tables(source: Source) -> Iterator[Sequence[Table]]:
    yield [DumpedTable(name, table, source.label) for name, table in _contents(source)[source.part].items()]


@contextmanager
def open_database(source: Source) -> Iterator[Database]:
    with open_tables(source) as tables:
        yield database_of(tables, source.label, runspecs_in(Path(source.location).parent))


def fingerprint_of(source: Source, every_table: bool) -> str:
    path = Path(source.location)
    return fingerprint([path, *source.companions, *(() if every_table else runspecs_in(path.parent))])
