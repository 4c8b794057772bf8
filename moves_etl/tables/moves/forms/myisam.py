"""A folder or a zip of MyISAM files: one database, or a server's data folder with many."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from moves_etl.domain.output_tables import TABLE_NAMES, role_of
from moves_etl.errors import InputError
from moves_etl.tables.files.fingerprints import fingerprint
from moves_etl.tables.moves.database import (
    Database,
    assemble_database,
    is_zip_file,
    list_output_tables,
    try_reading_columns,
)
from moves_etl.tables.moves.forms import exports
from moves_etl.tables.moves.runspec import MAX_BYTES, RUNSPEC_ENDINGS, find_runspecs, is_runspec, read_runspec
from moves_etl.tables.myisam import Damage
from moves_etl.tables.myisam.files import Folder, TableFile, open_folder, walk_folders
from moves_etl.tables.myisam.table import MyisamTable
from moves_etl.tables.source import Source
from moves_etl.tables.table import Table

SEARCH_DEPTH = 3  # how many folders down to look, to tell what a source is
_SERVER_DATABASES = ("mysql", "sys", "performance_schema")
# What a pattern such as data/* matches besides the databases.
_SERVER_FOLDERS = ("lost+found", "#innodb_redo", "#innodb_temp")
_SERVER_FILES = re.compile(
    r"(?i)aria_log.*|ib(data|tmp|_logfile)\d+|ib_buffer_pool|undo_?\d+|#i.*|(ddl_recovery.*|tc)\.log|.*_upgrade_info"
    r"|.*\.(pid|err|ini|cnf|info|flag|pem|sock|ibd|index|\d{6})"
)
_NOT_IN_FILE_NAMES = re.compile(r'[<>:"|?*\x00-\x1f]')
_LONGEST_FILE_NAME = 200


def holds(source: Source) -> bool:
    path = source.path
    if path is None:
        return False
    if is_server_file(path):
        return True
    if not (path.is_dir() or is_zip_file(path)):
        return False
    if source.part:
        return open_folder(path, source.part).is_database
    has_database = False
    for folder in walk_folders(path, SEARCH_DEPTH):
        if is_output(folder):
            return True
        has_database = has_database or folder.is_database
    return has_database and not find_exported_emissions(path)  # exports may have their input database beside them


def holds_only_inputs(source: Source, tables: Collection[str]) -> bool:
    """Whether it has no output, and has one of these tables or is what a pattern matches beside such a database."""
    path = Path(source.location)
    if is_server_file(path):
        return True
    has_inputs = False
    for folder in walk_folders(path, SEARCH_DEPTH):
        if is_output(folder):
            return False
        is_named_database = folder.part == "." and folder.is_database
        has_inputs = has_inputs or is_named_database or not folder.table_names.isdisjoint(tables)
    return has_inputs


def is_server_file(path: Path) -> bool:
    """Whether this is one of the files and folders that a server keeps for itself in its data folder."""
    has_file_name = _SERVER_FILES.fullmatch(path.name) is not None and not path.is_dir()
    return (has_file_name or path.name in _SERVER_FOLDERS) and (path.parent / "mysql").is_dir()


def is_server_database(folder: Folder) -> bool:
    return (folder.root / folder.part).name in _SERVER_DATABASES and not is_output(folder)


def is_output(folder: Folder) -> bool:
    """Any one of the output tables will do, so that a database that has lost movesoutput is not passed over."""
    return not folder.table_names.isdisjoint(TABLE_NAMES.values())


def find_exported_emissions(path: Path) -> str | None:
    """The name of a file at the top of a folder that is an export of movesoutput."""
    if not path.is_dir():
        return None
    for name in open_folder(path, ".").ending_in(*exports.ENDINGS):
        with suppress(InputError):  # a file that the user did not name may be anything
            if any(role_of(table.columns) == "emissions" for table in exports.open_output_file(path / name)):
                return name
    return None


def narrow_source(source: Source, folder: Folder) -> Source:
    """The source of the one database in this folder."""
    label = source.label if folder.part == "." else f"{source.label}/{folder.part}"
    return Source(source.location, label, folder.part)


def databases(source: Source) -> list[Source]:
    """The server's own databases are left out."""
    path = Path(source.location)
    if is_server_file(path):
        return []
    folders = [folder for folder in walk_folders(path) if folder.table_names and not is_server_database(folder)]
    return [narrow_source(source, folder) for folder in folders]


def list_table_files(source: Source) -> dict[str, dict[str, TableFile]]:
    """The files of each table of a database, by their endings."""
    return open_folder(Path(source.location), source.part or ".").tables()


@contextmanager
def open_tables(source: Source) -> Iterator[Sequence[Table]]:
    yield [MyisamTable(name, files, source.label) for name, files in list_table_files(source).items()]


@contextmanager
def open_database(source: Source) -> Iterator[Database]:
    with open_tables(source) as tables, _open_runspecs(source) as runspecs:
        yield assemble_database(tables, source.label, runspecs)


def fingerprint_of(source: Source, every_table: bool) -> str:
    """A zip's directory has a checksum of each member, so that one database in it can change without the others."""
    table_files = list_table_files(source)

    def read_columns(name: str) -> Sequence[str]:
        return try_reading_columns(MyisamTable(name, table_files[name], source.label))

    names = list(table_files) if every_table else list_output_tables(list(table_files), read_columns)
    files = [file for name in names for file in table_files[name].values()]
    zipped_files = [(file.member.filename, file.member.file_size, file.member.CRC) for file in files if file.member]
    plain_files = [file.path for file in files if not file.member]
    with ExitStack() as stack:
        runspecs = [] if every_table else stack.enter_context(_open_runspecs(source))
        return repr((zipped_files, fingerprint([*plain_files, *runspecs])))


@contextmanager
def _open_runspecs(source: Source) -> Iterator[list[Path]]:
    """Those in the database's folder, else those further up in a source that holds no other output."""
    path = Path(source.location)
    if path.is_dir():
        yield find_runspecs(path / source.part) or list(source.companions)
        return
    folders = [open_folder(path, source.part)]
    if _count_outputs(path, TableFile(path).stamp()) == 1:
        folders += [open_folder(path, str(parent)) for parent in PurePosixPath(source.part).parents]
    with TemporaryDirectory() as scratch:
        runspecs: list[Path] = []
        for folder in folders:
            runspecs = runspecs or _unzip_runspecs(folder, Path(scratch))
        yield runspecs


@lru_cache(maxsize=4)
def _count_outputs(archive: Path, stamp: tuple[int, ...]) -> int:
    """The `stamp` keeps a zip that has changed from being answered by the cache."""
    return sum(map(is_output, walk_folders(archive)))


def _unzip_runspecs(folder: Folder, scratch: Path) -> list[Path]:
    runspecs = []
    for name in folder.ending_in(*RUNSPEC_ENDINGS):
        label = str(folder.root / folder.part / name)
        copy = scratch / _NOT_IN_FILE_NAMES.sub("_", name[-_LONGEST_FILE_NAME:])
        try:
            with folder.file(name).open() as file:
                content = file.read(MAX_BYTES + 1)
        except Damage as damage:
            raise InputError(f"{label}: {damage}. Copy it again.") from None
        copy.write_bytes(content)
        if is_runspec(copy):
            _refuse_damaged_runspec(copy, label)
            runspecs.append(copy)
    return runspecs


def _refuse_damaged_runspec(copy: Path, label: str) -> None:
    """Read it now, while an error can still name the file in the zip and not its copy."""
    try:
        read_runspec(copy)
    except InputError as error:
        raise InputError(str(error).replace(str(copy), label)) from None
