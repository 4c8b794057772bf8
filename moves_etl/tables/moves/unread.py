"""Finds parts of an export that lie beside the tables which a job reads, and would be missing from its totals."""

from __future__ import annotations

import re
import sqlite3
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath

import attrs

from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import KNOWN_COLUMNS, is_moves_table, is_script_output
from moves_etl.domain.wording import some
from moves_etl.errors import InputError
from moves_etl.tables.dumps.contents import scan_dump
from moves_etl.tables.dumps.files import is_dump
from moves_etl.tables.exported_table import open_exported_tables
from moves_etl.tables.moves.database import is_sqlite_file, is_zip_file, try_reading_columns
from moves_etl.tables.moves.forms import exports, form_of, myisam
from moves_etl.tables.myisam.files import TABLE_ENDINGS, Folder, walk_folders
from moves_etl.tables.source import Source
from moves_etl.tables.table import Table

_FOLDER_DEPTH = 3
_ARCHIVE_ENDINGS = (".zip", ".7z", ".rar", ".tar", ".tgz", ".bz2", ".xz", ".zst")
_DATABASE_ENDINGS = (".sql", ".db", ".sqlite", ".sqlite3")
_DATA_ENDINGS = (*exports.ENDINGS, *_ARCHIVE_ENDINGS, *_DATABASE_ENDINGS, ".xls", ".dat")
_EXTENSIONS = re.compile(r"\.\w+(\.gz|\.zip)?$")
# How programs, browsers and people number the files of one export.
_PART_NUMBER = re.compile(r"[\s_.-]*((part|pt|chunk|page|batch)[\s_.-]*\d+([\s_-]*of[\s_-]*\d+)?|\(\d+\)|continued)$")
_BARE_NUMBER = re.compile(r"[\s_.-]*\d{1,3}$")
_DATA_CELL = re.compile(r"(?i)|na|null|nothing|\\n|[-+]?[\d.,]+(e[-+]?\d+)?")
_FEWEST_DATA_CELLS = 4


@attrs.frozen(kw_only=True)
class WantedTables:
    """How to know the tables that a reader wants.

    - `name_pattern` matches their folded names, and `header_columns` find their header row.
    - `is_readable` says of a table's columns that the reader takes it, from any file that it opens.
    - `is_similar` says of a table's columns that it may be a part of such a table, though the reader cannot take it.
    - `partly_read_endings` are those of the files that the reader may open and yet not take every table from.
    """

    name_pattern: re.Pattern[str]
    header_columns: Sequence[str]
    is_readable: Callable[[Sequence[str]], bool]
    is_similar: Callable[[Sequence[str]], bool]
    partly_read_endings: Collection[str] = exports.ENDINGS

    def matches_name(self, name: str) -> bool:
        return self.name_pattern.search(fold(name)) is not None and not is_script_output(name)

    def matches_table(self, name: str, columns: Sequence[str]) -> bool:
        if _is_row_of_data(columns):  # the later parts of a split file have no header
            return True
        return (self.is_readable(columns) or self.is_similar(columns)) and not is_script_output(name)


@attrs.frozen
class PartlyRead(Source):
    """A source beside which the `unread` files, sheets or folders lie."""

    unread: tuple[str, ...] = ()


def find_unread_files(
    named_sources: Sequence[Source],
    read_sources: Sequence[Source],
    wanted: WantedTables,
    notice: Callable[[str], None] | None = None,
) -> tuple[str, ...]:
    """The labels of what looks like a wanted table, in or beside the sources that the user named, and is not read.

    `notice` is told of a folder's other tables.
    """
    search = _Search(wanted, _list_paths(read_sources), {source.label for source in read_sources})
    labels: list[str] = []
    for source in named_sources:
        if source.path is None:
            continue
        is_zipped_database = is_zip_file(source.path) and form_of(source) is myisam
        if source.path.is_dir() or is_zipped_database:
            labels += search.look_in_folders(source, notice)
        else:
            labels += search.look_beside_file(source)
    return tuple(dict.fromkeys(labels))


def find_unread_tables(other_tables: Iterable[Table], read_tables: Iterable[Table]) -> Iterator[str]:
    """The tables of a database that have rows, and either the columns of one that is read or its name and a number."""
    known_columns = set(map(fold, KNOWN_COLUMNS))
    columns_by_read_name = {
        fold(table.name): known_columns.intersection(map(fold, table.columns))
        for table in read_tables
        if not table.is_view
    }
    for table in other_tables:
        if table.is_view or is_moves_table(table.name) or is_script_output(table.name):
            continue
        columns = set(map(fold, try_reading_columns(table)))
        has_same_columns = any(columns >= read_columns for read_columns in columns_by_read_name.values())
        unnumbered_names = (pattern.sub("", table.name.lower()) for pattern in (_PART_NUMBER, _BARE_NUMBER))
        has_same_name = any(fold(name) in columns_by_read_name for name in unnumbered_names)
        is_unreadable = not columns
        if (has_same_columns or has_same_name) and (is_unreadable or table.has_rows()):
            yield table.label


def _list_paths(sources: Sequence[Source]) -> set[Path]:
    paths: set[Path] = set()
    for source in sources:
        paths.update(source.companions)
        if source.path:
            paths.add(source.path / source.part if source.path.is_dir() else source.path)
    return {path.absolute() for path in paths}


@attrs.define
class _Search:
    wanted: WantedTables
    read_paths: Collection[Path]
    read_labels: Collection[str]
    _parts_by_folder: dict[Path, dict[str, list[Path]]] = attrs.field(factory=dict)

    def look_in_folders(self, source: Source, notice: Callable[[str], None] | None) -> Iterator[str]:
        """Search a folder, or a zip of MyISAM files, with the folders inside it."""
        root = Path(source.location)
        is_myisam = form_of(source) is myisam
        folders = list(walk_folders(root, None if is_myisam else _FOLDER_DEPTH))
        database_names = {(root / folder.part).name.lower() for folder in folders if is_myisam and folder.is_database}
        unrelated_names = []
        for folder in _drop_published_exports(folders):
            is_top = folder.part == "."
            folder_label = source.label if is_top else f"{source.label}/{folder.part}"
            if is_myisam and self._is_unread_database(folder, folder_label):
                yield folder_label
            for name in folder.names:
                if not self._may_be_table(name) or _is_backup_of(name, database_names):
                    continue
                labels = self._look_in_member(folder, name, f"{folder_label}/{name}")
                yield from labels
                if is_top and not labels and root.is_dir() and self._is_unrelated_table(root / name):
                    unrelated_names.append(name)
        if unrelated_names and notice:
            notice(f"{source.label}: these hold no MOVES output: {some(sorted(unrelated_names))}.")

    def look_beside_file(self, source: Source) -> Iterator[str]:
        """A file that is named by itself leaves out its own unread sheets, and the files that continue its name."""
        path = Path(source.location)
        yield from self._look_in_file(path, source.label)
        if path.parent not in self._parts_by_folder:
            self._parts_by_folder[path.parent] = _group_parts(path.parent)
        for part in self._parts_by_folder[path.parent].get(_name_whole(path.name), ()):
            is_other_format = _strip_extensions(part.name) == _strip_extensions(path.name)
            if not is_other_format:
                yield from self._look_in_file(part, str(PurePosixPath(source.label).parent / part.name))

    def _is_unread_database(self, folder: Folder, label: str) -> bool:
        is_read = label in self.read_labels or (folder.root / folder.part).absolute() in self.read_paths
        return not is_read and any(map(self.wanted.name_pattern.fullmatch, folder.table_names))

    def _may_be_table(self, name: str) -> bool:
        is_excel_lock = name.startswith("~$")
        if is_excel_lock or name.lower().endswith(TABLE_ENDINGS):
            return False
        has_no_ending = "." not in name  # as the program `split` names its files
        return name.lower().endswith(_DATA_ENDINGS) or has_no_ending or self.wanted.matches_name(name)

    def _is_unrelated_table(self, path: Path) -> bool:
        is_read = path.absolute() in self.read_paths
        return path.suffix.lower() in exports.ENDINGS and not is_read and not is_script_output(path.name)

    def _look_in_member(self, folder: Folder, name: str, label: str) -> list[str]:
        if folder.root.is_dir():
            return self._look_in_file(folder.root / folder.part / name, label)
        is_wanted = name.lower().endswith(_DATA_ENDINGS) and self.wanted.matches_name(name)  # a zip is not unpacked
        return [label] if is_wanted else []

    def _look_in_file(self, path: Path, label: str) -> list[str]:
        if path.absolute() in self.read_paths:
            return self._find_unread_sheets(path, label)
        try:
            is_wanted = self._holds_wanted_table(path)
        except (InputError, OSError, zipfile.BadZipFile, sqlite3.Error):  # only its name is left to go by
            is_wanted = self.wanted.matches_name(path.name)
        return [label] if is_wanted else []

    def _find_unread_sheets(self, path: Path, label: str) -> list[str]:
        if path.suffix.lower() not in self.wanted.partly_read_endings or is_dump(path):
            return []
        sheets = open_exported_tables(path, self.wanted.header_columns)
        return [
            f"{label}[{sheet.name}]" if len(sheets) > 1 else label
            for sheet in sheets
            if self.wanted.matches_table(sheet.name, sheet.columns) and not self.wanted.is_readable(sheet.columns)
        ]

    def _holds_wanted_table(self, path: Path) -> bool:
        if is_sqlite_file(path):
            return any(map(self.wanted.matches_name, _list_sqlite_names(path)))
        if path.suffix.lower() == ".zip":
            return self._zip_holds_wanted_table(path)
        if path.suffix.lower() in _ARCHIVE_ENDINGS:
            return self.wanted.matches_name(path.name)
        if path.name.lower().endswith((".sql", ".sql.gz")):
            return is_dump(path) and self._dump_holds_wanted_table(path)
        tables = open_exported_tables(path, self.wanted.header_columns)
        return any(self.wanted.matches_table(table.name, table.columns) for table in tables)

    def _zip_holds_wanted_table(self, path: Path) -> bool:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
        for member in members:
            name = PurePosixPath(member.filename).name
            is_submission = name.lower().endswith(".xml")
            if not is_submission and self.wanted.matches_name(name) and not self._was_unpacked(name, member.file_size):
                return True
        return False

    def _was_unpacked(self, name: str, size: int) -> bool:
        """Whether a file that is read has the name and the size of this one in a zip."""
        files = (path if path.name == name else path / name for path in self.read_paths)
        return any(file.is_file() and file.stat().st_size == size for file in files)

    def _dump_holds_wanted_table(self, path: Path) -> bool:
        for tables in scan_dump(path).values():
            for name, table in tables.items():
                if table.spans and self.wanted.matches_table(name, list(table.types)):
                    return True
        return False


def _drop_published_exports(folders: Sequence[Folder]) -> Iterator[Folder]:
    """The folders, less those in which this program has published its results."""
    published = [folder.part for folder in folders if "manifest.json" in folder.names and folder.part != "."]
    for folder in folders:
        if not any(PurePosixPath(folder.part).is_relative_to(part) for part in published):
            yield folder


def _is_backup_of(name: str, database_names: Collection[str]) -> bool:
    """Whether a file is an archive or a dump that is named for one of the databases."""
    is_whole_database = name.lower().endswith((*_ARCHIVE_ENDINGS, *_DATABASE_ENDINGS, ".sql.gz"))
    return is_whole_database and _strip_extensions(name) in database_names


def _list_sqlite_names(path: Path) -> list[str]:
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
        return [name for (name,) in database.execute("SELECT name FROM sqlite_master")]


def _is_row_of_data(header: Sequence[str]) -> bool:
    filled_cells = [cell for cell in header if cell]
    return len(filled_cells) >= _FEWEST_DATA_CELLS and all(map(_DATA_CELL.fullmatch, filled_cells))


def _strip_extensions(file_name: str) -> str:
    return _EXTENSIONS.sub("", file_name.lower())


def _name_whole(file_name: str) -> str:
    """The name of the export that a file is a part of: `movesoutput` for `movesoutput_part2.csv`."""
    return _PART_NUMBER.sub("", _strip_extensions(file_name))


def _group_parts(folder: Path) -> dict[str, list[Path]]:
    """The files of a folder, by the export that each is a part of."""
    parts: dict[str, list[Path]] = {}
    with suppress(OSError):
        for path in sorted(folder.iterdir()):
            if path.is_file():
                parts.setdefault(_name_whole(path.name), []).append(path)
    return parts
