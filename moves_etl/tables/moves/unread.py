"""Finds parts of an export that lie beside the tables which a job reads, and would be missing from its totals."""

from __future__ import annotations

import re
import sqlite3
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import cache
from pathlib import Path, PurePosixPath

import attrs

from moves_etl.domain import output_tables
from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import is_moves_table, is_script_output
from moves_etl.domain.wording import some
from moves_etl.errors import InputError
from moves_etl.tables.dumps.contents import contents_of
from moves_etl.tables.dumps.files import is_dump
from moves_etl.tables.job import JobContext
from moves_etl.tables.moves.database import readable_columns
from moves_etl.tables.moves.forms import exports, form_of, myisam
from moves_etl.tables.myisam.files import TABLE_ENDINGS, Folder, folders_in
from moves_etl.tables.source import Source
from moves_etl.tables.table import Table

_DEPTH = 3
_ARCHIVES = (".zip", ".7z", ".rar", ".tar", ".tgz", ".bz2", ".xz", ".zst")
_DATABASES = (".sql", ".db", ".sqlite", ".sqlite3")
_ENDINGS = (*exports.ENDINGS, *_ARCHIVES, *_DATABASES, ".xls", ".dat")
_EXTENSIONS = re.compile(r"\.\w+(\.gz|\.zip)?$")
# How programs, browsers and people number the files of one export.
_PART_NUMBER = re.compile(r"[\s_.-]*((part|pt|chunk|page|batch)[\s_.-]*\d+([\s_-]*of[\s_-]*\d+)?|\(\d+\)|continued)$")
_BARE_NUMBER = re.compile(r"[\s_.-]*\d{1,3}$")
_DATA_CELL = re.compile(r"(?i)|na|null|nothing|\\n|[-+]?[\d.,]+(e[-+]?\d+)?")
_FEWEST_CELLS = 4


@attrs.frozen
class Subject:
    """The tables that a job wants: a pattern of their folded names, and the columns by which a header is found.

    A table that `is_read` is taken from any file that the job opens. One that `is_alike` may be a part of such a table.
    `opened` are the endings of the files that the job may open and yet not take all tables from.
    """

    names: re.Pattern[str]
    columns: Sequence[str]
    is_read: Callable[[Sequence[str]], bool]
    is_alike: Callable[[Sequence[str]], bool]
    opened: Collection[str] = tuple(exports.ENDINGS)

    def is_in_name(self, name: str) -> bool:
        return self.names.search(fold(name)) is not None and not is_script_output(name)

    def is_table(self, name: str, columns: Sequence[str]) -> bool:
        has_columns = self.is_read(columns) or self.is_alike(columns)
        return _is_row_of_data(columns) or (has_columns and not is_script_output(name))


def _is_output(columns: Sequence[str]) -> bool:
    return output_tables.role_of(columns) in output_tables.QUANTITY


def _has_output_keys(columns: Sequence[str]) -> bool:
    """True of a part whose column of amounts was renamed, and not of a table of rates, which has no countyID."""
    held = set(map(fold, columns))
    return {"movesrunid", "countyid"} <= held and not held.isdisjoint(("pollutantid", "activitytypeid"))


OUTPUT = Subject(
    re.compile("moves(activity)?output"), output_tables.KNOWN_COLUMNS, _is_output, _has_output_keys, (".xlsx", ".xlsm")
)


@attrs.frozen
class PartlyRead(Source):
    """A source beside which the `unread` files, sheets or folders lie."""

    unread: tuple[str, ...] = ()


def with_unread(given: Sequence[Source], arranged: Sequence[Source], context: JobContext) -> list[Source]:
    """The arranged sources, of which the first names what lies unread in the given ones."""
    if not arranged or not (unread := unread_files(given, arranged, OUTPUT, context.notice)):
        return list(arranged)
    first, *others = arranged
    return [PartlyRead(first.location, first.label, first.part, first.companions, unread), *others]


def unread_files(
    given: Sequence[Source], read: Sequence[Source], subject: Subject, notice: Callable[[str], None] | None = None
) -> tuple[str, ...]:
    """What looks like one of the subject's tables, in or beside the given sources, and is not among those `read`.

    `notice` is told of a folder's other tables.
    """
    paths = {(source.path / source.part if source.path.is_dir() else source.path) for source in read if source.path}
    paths |= {path for source in read for path in source.companions}
    search = _Search(subject, {path.absolute() for path in paths}, {source.label for source in read})
    unread: list[str] = []
    for source in given:
        if source.path and (source.path.is_dir() or _is_zipped_database(source)):
            unread += search.in_folders(source, notice)
        elif source.path:
            unread += search.beside(source)
    return tuple(dict.fromkeys(unread))


def unread_tables(others: Iterable[Table], read: Iterable[Table]) -> Iterator[str]:
    """The tables of a database that have rows, and either the columns of one that is read or its name and a number."""
    known = set(map(fold, output_tables.KNOWN_COLUMNS))
    keys = {fold(table.name): set(map(fold, table.columns)) & known for table in read if not table.is_view}
    for table in others:
        if table.is_view or is_moves_table(table.name) or is_script_output(table.name):
            continue
        columns = set(map(fold, readable_columns(table)))
        is_alike = any(columns >= own for own in keys.values())
        is_numbered = not keys.keys().isdisjoint(map(fold, _names_of_whole(table.name)))
        if (is_alike or is_numbered) and (not columns or table.has_rows()):
            yield table.label


@attrs.define
class _Search:
    subject: Subject
    paths: Collection[Path]
    labels: Collection[str]
    _listing: Callable[[Path], dict[str, list[Path]]] = attrs.field(factory=lambda: cache(_files_by_whole))

    def in_folders(self, source: Source, notice: Callable[[str], None] | None) -> Iterator[str]:
        root, is_database = Path(source.location), form_of(source) is myisam
        folders = list(folders_in(root, None if is_database else _DEPTH))
        ours = [folder.part for folder in folders if "manifest.json" in folder.names and folder.part != "."]
        databases = {(root / f.part).name.lower() for f in folders if is_database and f.is_database}
        unrelated = []
        for folder in folders:
            if any(PurePosixPath(folder.part).is_relative_to(part) for part in ours):
                continue
            label = source.label if folder.part == "." else f"{source.label}/{folder.part}"
            if is_database and self._is_unread_database(folder, label):
                yield label
            for name in folder.names:
                # An archive or a dump that is named for a database in the source is a copy of that.
                is_copy = name.lower().endswith((*_ARCHIVES, *_DATABASES, ".sql.gz")) and _stem(name) in databases
                if is_copy or not self._may_be_table(name):
                    continue
                if not root.is_dir():
                    yield from [f"{label}/{name}"] if self._is_packed_table(name) else []
                elif found := self._in_file(root / folder.part / name, f"{label}/{name}"):
                    yield from found
                elif folder.part == "." and self._is_unrelated(root / name):
                    unrelated.append(name)
        if unrelated and notice:
            notice(f"{source.label}: these hold no MOVES output: {some(sorted(unrelated))}.")

    def beside(self, source: Source) -> Iterator[str]:
        """A file that is named by itself leaves out its own unread sheets, and the files that continue its name."""
        path, folder = Path(source.location), PurePosixPath(source.label).parent
        yield from self._in_file(path, source.label)
        for other in self._listing(path.parent).get(_PART_NUMBER.sub("", _stem(path.name)), ()):
            if _stem(other.name) != _stem(path.name):  # else it is the same export in another format
                yield from self._in_file(other, str(folder / other.name))

    def _is_unread_database(self, folder: Folder, label: str) -> bool:
        is_read = label in self.labels or (folder.root / folder.part).absolute() in self.paths
        return not is_read and any(self.subject.names.fullmatch(name) for name in folder.table_names)

    def _may_be_table(self, name: str) -> bool:
        """The program `split` gives its files no ending."""
        if name.startswith("~$") or name.lower().endswith(TABLE_ENDINGS):
            return False
        return name.lower().endswith(_ENDINGS) or "." not in name or self.subject.is_in_name(name)

    def _is_packed_table(self, name: str) -> bool:
        """A file in a zip is judged by its name."""
        return name.lower().endswith(_ENDINGS) and self.subject.is_in_name(name)

    def _is_unrelated(self, path: Path) -> bool:
        return (
            path.suffix.lower() in exports.ENDINGS
            and path.absolute() not in self.paths
            and not is_script_output(path.name)
        )

    def _in_file(self, path: Path, label: str) -> list[str]:
        if path.absolute() in self.paths:
            return self._unread_sheets(path, label) if path.suffix.lower() in self.subject.opened else []
        try:
            is_part = self._holds_subject(path)
        except (InputError, OSError, zipfile.BadZipFile, sqlite3.Error):  # only its name is left to go by
            is_part = self.subject.is_in_name(path.name)
        return [label] if is_part else []

    def _unread_sheets(self, path: Path, label: str) -> list[str]:
        tables = [] if is_dump(path) else exports.tables_in(path, known=self.subject.columns)
        unread = [t for t in tables if self.subject.is_table(t.name, t.columns) and not self.subject.is_read(t.columns)]
        return [f"{label}[{table.name}]" if tables[1:] else label for table in unread]

    def _holds_subject(self, path: Path) -> bool:
        head = Source(str(path)).head(16)
        if head == b"SQLite format 3\0":
            with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
                return any(
                    self.subject.is_in_name(name) for (name,) in database.execute("SELECT name FROM sqlite_master")
                )
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                members = [(PurePosixPath(item.filename).name, item.file_size) for item in archive.infolist()]
            tables = [(name, size) for name, size in members if not name.lower().endswith(".xml")]  # as we submit
            return any(self.subject.is_in_name(name) and not self._is_unpacked(name, size) for name, size in tables)
        if path.suffix.lower() in _ARCHIVES:
            return self.subject.is_in_name(path.name)
        if path.name.lower().endswith((".sql", ".sql.gz")):
            dumped = (item for held in contents_of(path).values() for item in held.items()) if is_dump(path) else ()
            return any(table.spans and self.subject.is_table(name, list(table.types)) for name, table in dumped)
        return any(
            self.subject.is_table(table.name, table.columns)
            for table in exports.tables_in(path, known=self.subject.columns)
        )

    def _is_unpacked(self, name: str, size: int) -> bool:
        """Whether a file that is read has the name and the size of this one in a zip."""
        files = (path if path.name == name else path / name for path in self.paths)
        return any(file.is_file() and file.stat().st_size == size for file in files)


def _is_zipped_database(source: Source) -> bool:
    return source.head(4) == b"PK\x03\x04" and form_of(source) is myisam


def _is_row_of_data(header: Sequence[str]) -> bool:
    """Whether a table has no header, as the later parts of a split file have none."""
    return sum(map(bool, header)) >= _FEWEST_CELLS and all(_DATA_CELL.fullmatch(cell) for cell in header)


def _stem(name: str) -> str:
    return _EXTENSIONS.sub("", name.lower())


def _names_of_whole(name: str) -> set[str]:
    """What the first part may be called, if this is the name of a numbered one."""
    return {pattern.sub("", name.lower()) for pattern in (_PART_NUMBER, _BARE_NUMBER)}


def _files_by_whole(folder: Path) -> dict[str, list[Path]]:
    """The files of a folder, by their names less any number of a part."""
    files: dict[str, list[Path]] = {}
    with suppress(OSError):
        for path in sorted(folder.iterdir()):
            if path.is_file():
                files.setdefault(_PART_NUMBER.sub("", _stem(path.name)), []).append(path)
    return files
