"""A folder or a zip of MyISAM files: one database, or a server's data folder with many."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import attrs

from moves_etl.domain.output_tables import TABLE_NAMES, role_of
from moves_etl.domain.wording import some
from moves_etl.errors import InputError
from moves_etl.tables.files.fingerprints import fingerprint
from moves_etl.tables.job import JobContext
from moves_etl.tables.moves.database import Database, consulted, database_of, readable_columns
from moves_etl.tables.moves.forms.exports import ENDINGS, tables_in
from moves_etl.tables.moves.runspec import MAX_BYTES, is_runspec, read_runspec, runspecs_in
from moves_etl.tables.myisam import Damage
from moves_etl.tables.myisam.files import Folder, TableFile, folder_at, folders_in
from moves_etl.tables.myisam.table import MyisamTable
from moves_etl.tables.source import Source
from moves_etl.tables.table import Table

_GLANCE = 3
_SERVER_DATABASES = ("mysql", "sys", "performance_schema")
# What a pattern such as data/* matches besides the databases.
_SERVER_FILES = re.compile(
    r"(?i)aria_log.*|ib(data|tmp|_logfile)\d+|ib_buffer_pool|undo_?\d+|#i.*|(ddl_recovery.*|tc)\.log|.*_upgrade_info"
    r"|.*\.(pid|err|ini|cnf|info|flag|pem|sock|ibd|index|\d{6})"
)


def holds(source: Source) -> bool:
    path = source.path
    if path is None:
        return False
    if _is_server_file(path):
        return True
    if not (path.is_dir() or source.head(4) == b"PK\x03\x04"):
        return False
    if source.part:
        return folder_at(path, source.part).is_database
    found = False
    for folder in folders_in(path, _GLANCE):
        if _is_output(folder):
            return True
        found = found or folder.is_database
    return found and not _exported_emissions(path)


def claims(source: Source) -> bool:
    """Any database is claimed, so that a pattern may match inputs too. `arrange` passes over them."""
    path = Path(source.location)
    if _is_server_file(path) or folder_at(path, ".").is_database:
        return True
    return any(map(_is_output, folders_in(path, _GLANCE)))


def holds_only_inputs(source: Source, tables: Collection[str]) -> bool:
    """Whether it has no output, and has one of these tables or is what a pattern matches beside such a database."""
    path = Path(source.location)
    if _is_server_file(path):
        return True
    found = False
    for folder in folders_in(path, _GLANCE):
        if _is_output(folder):
            return False
        found = found or (folder.part == "." and folder.is_database) or not folder.table_names.isdisjoint(tables)
    return found


def _is_server_file(path: Path) -> bool:
    named = path.name in ("lost+found", "#innodb_redo", "#innodb_temp") or (
        _SERVER_FILES.fullmatch(path.name) is not None and not path.is_dir()
    )
    return named and (path.parent / "mysql").is_dir()


def _is_output(folder: Folder) -> bool:
    """Any one of the output tables will do, so that a database that has lost movesoutput is not passed over."""
    return not folder.table_names.isdisjoint(TABLE_NAMES.values())


def _exported_emissions(path: Path) -> str | None:
    for name in folder_at(path, ".").ending_in(*ENDINGS) if path.is_dir() else ():
        with suppress(InputError):  # a file that the user did not name may be anything
            if any(role_of(table.columns) == "emissions" for table in tables_in(path / name)):
                return name
    return None


def _part_of(source: Source, folder: Folder) -> Source:
    return Source(source.location, source.label if folder.part == "." else f"{source.label}/{folder.part}", folder.part)


def databases(source: Source) -> list[Source]:
    """One source for each database in it, less the server's own."""
    path = Path(source.location)
    folders = [] if _is_server_file(path) else [folder for folder in folders_in(path) if folder.table_names]
    return [_part_of(source, folder) for folder in folders if not _is_servers(folder)]


def _is_servers(folder: Folder) -> bool:
    return (folder.root / folder.part).name in _SERVER_DATABASES and not _is_output(folder)


def arrange(sources: Sequence[Source], context: JobContext) -> Sequence[Source]:
    arranged: list[Source] = []
    inputs: list[str] = []
    for source in sources:
        if not _is_server_file(Path(source.location)):
            arranged += _outputs(source, inputs)
    if not arranged:
        raise InputError(
            f"{some(inputs or [source.label for source in sources])} has no movesoutput table. "
            "Name the output database of a MOVES run."
        )
    if inputs:
        context.notice(f"Passed over, as they hold no MOVES output: {some(inputs)}.")
    if unclosed := [source.label for source in arranged if _left_open(source)]:
        context.notice(
            f"A server had not closed movesoutput in {some(unclosed)}. It is read if its counts agree. "
            "Make sure that MOVES had finished; FLUSH TABLES on the server closes it."
        )
    return arranged


def _outputs(source: Source, inputs: list[str]) -> list[Source]:
    """The output databases of a source. The labels of its other databases are added to `inputs`.

    One that lies inside another is not among them: it may be a backup, and `unread` reports it.
    """
    path = Path(source.location)
    outputs: dict[str, Source] = {}
    for folder in folders_in(path):
        part = _part_of(source, folder)
        if _is_servers(folder):
            continue
        if not _is_output(folder):
            inputs += [part.label] if folder.is_database else []
        elif not any(str(parent) in outputs for parent in PurePosixPath(folder.part).parents):
            outputs[folder.part] = part
    if outputs and "." not in outputs and (export := _exported_emissions(path)):
        raise InputError(
            f"{source.label} holds both the export {export} and the database {next(iter(outputs))}, which may be the "
            "same run. Name the files or the database folders that you mean."
        )
    if len(outputs) == 1 and path.is_dir():
        return [attrs.evolve(part, companions=tuple(runspecs_in(path))) for part in outputs.values()]
    return list(outputs.values())


def _left_open(source: Source) -> bool:
    name = TABLE_NAMES["emissions"]
    files = folder_at(Path(source.location), source.part).tables().get(name)
    return files is not None and MyisamTable(name, files, source.label).left_open()


@contextmanager
def open_tables(source: Source) -> Iterator[Sequence[Table]]:
    tables = folder_at(Path(source.location), source.part or ".").tables()
    yield [MyisamTable(name, files, source.label) for name, files in tables.items()]


@contextmanager
def open_database(source: Source) -> Iterator[Database]:
    with open_tables(source) as tables, _runspecs(source) as runspecs:
        yield database_of(tables, source.label, runspecs)


def fingerprint_of(source: Source, every_table: bool) -> str:
    """A zip's directory has a checksum of each member, so that one database in it can change without the others."""
    tables = folder_at(Path(source.location), source.part or ".").tables()
    names = consulted(list(tables), lambda name: readable_columns(MyisamTable(name, tables[name], "")), every_table)
    files = [file for name in names for file in tables[name].values()]
    members = [(file.member.filename, file.member.file_size, file.member.CRC) for file in files if file.member]
    with ExitStack() as stack:
        runspecs = [] if every_table else stack.enter_context(_runspecs(source))
        return repr((members, fingerprint([*(file.path for file in files if not file.member), *runspecs])))


@contextmanager
def _runspecs(source: Source) -> Iterator[list[Path]]:
    """Those in the database's folder, else those at the top of a source that holds no other output."""
    path = Path(source.location)
    if path.is_dir():
        yield runspecs_in(path / source.part) or list(source.companions)
        return
    folders = [folder_at(path, source.part)]
    if _count_outputs(path, TableFile(path).stamp()) == 1:
        folders += [folder_at(path, str(parent)) for parent in PurePosixPath(source.part).parents]
    with TemporaryDirectory() as scratch:
        yield next(filter(None, (_unzipped_runspecs(folder, Path(scratch)) for folder in folders)), [])


@lru_cache(maxsize=4)
def _count_outputs(archive: Path, stamp: tuple[int, ...]) -> int:
    return sum(map(_is_output, folders_in(archive)))


def _unzipped_runspecs(folder: Folder, scratch: Path) -> list[Path]:
    copies = []
    for name in folder.ending_in(".mrs", ".xml"):
        copy, label = scratch / re.sub(r'[<>:"|?*\x00-\x1f]', "_", name[-200:]), str(folder.root / folder.part / name)
        try:
            with folder.file(name).open() as file:
                raw = file.read(MAX_BYTES + 1)
        except Damage as damage:
            raise InputError(f"{label}: {damage}. Copy it again.") from None
        copy.write_bytes(raw)
        if is_runspec(copy):
            try:
                read_runspec(copy)
            except InputError as error:
                raise InputError(str(error).replace(str(copy), label)) from None
            copies.append(copy)
    return copies
