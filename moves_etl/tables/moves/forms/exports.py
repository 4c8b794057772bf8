"""Tables exported to CSV, Parquet or Excel. Each is known by its columns, whatever its file is called."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import attrs

from moves_etl.domain.output_tables import KNOWN_COLUMNS, is_script_output, role_of
from moves_etl.errors import InputError
from moves_etl.tables.exported_table import ExportedTable, open_exported_tables
from moves_etl.tables.files.fingerprints import fingerprint
from moves_etl.tables.moves.database import Database, is_sqlite_file
from moves_etl.tables.moves.runspec import is_runspec
from moves_etl.tables.source import Source
from moves_etl.tables.table import Table

ENDINGS = (".csv", ".tsv", ".tab", ".txt", ".gz", ".parquet", ".pq", ".xlsx", ".xlsm")
_DEFAULT_SHEET_NAME = re.compile(r"Sheet ?1?")


def holds(source: Source) -> bool:
    return source.path is not None


def list_files(folder: Path) -> list[Path]:
    """Without hidden files and Excel's lock files."""
    return sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~$")))


def open_output_file(path: Path) -> list[ExportedTable]:
    """The tables of a file, with their header rows found by the columns of MOVES output."""
    return open_exported_tables(path, KNOWN_COLUMNS)


def open_output_table(path: Path, name: str) -> ExportedTable:
    return next(table for table in open_output_file(path) if table.name == name)


def identify_contents(path: Path) -> dict[str, str]:
    """The role of each table of MOVES output in a file, by the table's name. A RunSpec has the role `runspec`."""
    if is_runspec(path):
        return {path.name: "runspec"}
    roles = {table.name: role_of(table.columns) for table in open_output_file(path)}
    return {name: role for name, role in roles.items() if role}


def refuse_sqlite_in_folder(source: Source) -> None:
    for file in list_files(Path(source.location)):
        if is_sqlite_file(file):
            raise InputError(
                f"{source.label} holds a SQLite database. Name the file, not its folder: {source.label}/{file.name}"
            )


def databases(source: Source) -> list[Source]:
    """A file or a folder of exports is one database."""
    path = Path(source.location)
    if not path.is_dir():
        return [source]
    files = tuple(file for file in list_files(path) if file.suffix.lower() in ENDINGS)
    if not files:
        refuse_sqlite_in_folder(source)
    return [attrs.evolve(source, companions=files)]


@contextmanager
def open_tables(source: Source) -> Iterator[Sequence[Table]]:
    path = Path(source.location)
    files = source.companions if path.is_dir() else [path]
    yield [table for file in files for table in _open_any_file(file)]


def _open_any_file(path: Path) -> list[ExportedTable]:
    # In a table that is not MOVES output, a cell such as "scale" must not make its row the header.
    output_tables = {table.name: table for table in open_output_file(path) if role_of(table.columns)}
    tables = [output_tables.get(table.name, table) for table in open_exported_tables(path, header_columns=())]
    if len(tables) == 1 and _DEFAULT_SHEET_NAME.fullmatch(tables[0].name):
        tables[0].name = path.stem
    return tables


@contextmanager
def open_database(source: Source) -> Iterator[Database]:
    """The source is one table, named by its `part`. Its `companions` hold the other tables and the RunSpecs."""
    main_table = open_output_table(Path(source.location), source.part)
    tables: dict[str, Table] = {role_of(main_table.columns) or "emissions": main_table}
    for path in source.companions:
        originals_first = sorted(open_output_file(path), key=lambda table: is_script_output(table.name))
        for table in originals_first:
            role = role_of(table.columns)
            if role and role != "emissions":
                tables.setdefault(role, table)
    runspecs = [path for path in source.companions if is_runspec(path)]
    yield Database(tables, runspecs, _find_movesrun_file(source.companions))


def _find_movesrun_file(paths: Sequence[Path]) -> str | None:
    for path in paths:
        if "runs" in identify_contents(path).values():
            return Source(str(path.resolve())).label
    return None


def fingerprint_of(source: Source, every_table: bool) -> str:
    path = Path(source.location)
    files = source.companions if path.is_dir() else [path, *source.companions]
    # Sources are known to share a movesrun by where it lies.
    places = [str(companion.resolve()) for companion in source.companions]
    return repr((fingerprint(files), places))
