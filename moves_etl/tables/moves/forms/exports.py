"""Tables exported to CSV, Parquet or Excel. Each is known by its columns, whatever its file is called.

Each emissions table is a source of its own, so that a copy of one shows up as an overlap and is never added to it.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.fields import Field, fold
from moves_etl.domain.output_tables import (
    ACTIVITY_HINT,
    KEYS,
    KNOWN_COLUMNS,
    TABLE_NAMES,
    is_script_output,
    lacked,
    present,
    role_of,
)
from moves_etl.errors import InputError
from moves_etl.tables.column_types import typed_rows
from moves_etl.tables.files.fingerprints import fingerprint
from moves_etl.tables.job import JobContext
from moves_etl.tables.moves.database import Database
from moves_etl.tables.moves.runspec import is_runspec
from moves_etl.tables.open_tables import open_tables as open_file
from moves_etl.tables.source import Source
from moves_etl.tables.sums.hashes import hash_keys
from moves_etl.tables.table import Progress, Table

ENDINGS = {".csv", ".tsv", ".tab", ".txt", ".gz", ".parquet", ".pq", ".xlsx", ".xlsm"}
_PLACE = ("MOVESRunID", "yearID", "countyID", "roadTypeID", "sectorID", "pollutantID", "activityTypeID")
_ROLE_WORDS = re.compile(
    "decoded(nonroad)?|moves(activity)?(output|run|error)?|runspec|activity|emissions?|output|errors?|csv"
)


class ExportedTable(Table):
    """A file or a sheet, with the further sheets that hold what passed Excel's row limit."""

    is_export = True

    def __init__(self, path: Path, parts: Sequence[Table]) -> None:
        super().__init__(parts[0].label, parts[0].name, tuple(parts[0].columns))
        self.path, self._parts, self.full_name = path, parts, parts[0].full_name

    @property
    def has_types(self) -> bool:
        start = Source(str(self.path)).head(5)
        return start.startswith(b"PAR1") and not start[4:].isalnum()

    @property
    def parts(self) -> Sequence[Table]:
        return self._parts

    @property
    def aliases(self) -> set[str]:
        """Its further names, in lower case: its file's, and that of the MOVES table with these columns."""
        names = self.path.stem, self.path.name, TABLE_NAMES.get(role_of(self.columns) or "", self.name)
        return {name.casefold() for name in names}

    def typed_rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        for block in self._parts[0].rows(progress) if self.has_types else typed_rows(self._parts, progress):
            yield block[list(columns)]

    def rows(self, progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        return (block for part in self._parts for block in part.rows(progress))

    def blocks(self, fields: Mapping[str, Field], **options: Any) -> Iterator[pl.DataFrame]:
        return (block for part in self._parts for block in part.blocks(fields, **options))


@attrs.frozen
class _Found:
    """A table or a RunSpec in a file."""

    path: Path
    role: str
    name: str

    @property
    def mark(self) -> str:
        """What is left of the file's name without the table's: `epa` of `epa_movesoutput.csv`."""
        return _ROLE_WORDS.sub("", fold(self.path.stem))

    @property
    def is_derived(self) -> bool:
        return self.role in TABLE_NAMES and is_script_output(self.name)

    @property
    def table(self) -> ExportedTable:
        return next(table for table in tables_in(self.path) if table.name == self.name)

    @property
    def prefixed(self) -> bool:
        return self.mark not in ("", fold(self.path.stem))


def tables_in(path: Path, label: str | None = None, known: Sequence[str] = KNOWN_COLUMNS) -> list[ExportedTable]:
    parts: dict[str, list[Table]] = {}
    for table in open_file(path, known, label=label):
        parts.setdefault(table.name, []).append(table)
    return [ExportedTable(path, tables) for tables in parts.values()]


def _found_in(path: Path) -> list[_Found]:
    if is_runspec(path):
        return [_Found(path, "runspec", path.name)]
    return [_Found(path, role, table.name) for table in tables_in(path) if (role := role_of(table.columns))]


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~$")))


def holds(source: Source) -> bool:
    return source.path is not None


def claims(source: Source) -> bool:
    path = Path(source.location)
    if not path.is_dir():
        return bool(_found_in(path))
    files = _files(path)
    return any(map(_found_in, files)) or (bool(files) and all(map(_is_sqlite, files)))


def _is_sqlite(path: Path) -> bool:
    return Source(str(path)).head(16) == b"SQLite format 3\0"


def _refuse_sqlite(folder: Path, label: str) -> None:
    if file := next(filter(_is_sqlite, _files(folder)), None):
        raise InputError(f"{label} holds a SQLite database. Name the file, not its folder: {label}/{file.name}")


def databases(source: Source) -> list[Source]:
    """A file or a folder of exports is one database."""
    path = Path(source.location)
    if not path.is_dir():
        return [source]
    files = tuple(file for file in _files(path) if file.suffix.lower() in ENDINGS)
    if not files:
        _refuse_sqlite(path, source.label)
    return [attrs.evolve(source, companions=files)]


@contextmanager
def open_tables(source: Source) -> Iterator[Sequence[Table]]:
    path = Path(source.location)
    yield [table for file in (source.companions if path.is_dir() else [path]) for table in _any_tables_in(file)]


def _any_tables_in(path: Path) -> list[ExportedTable]:
    # In a table that is not MOVES's, a cell such as "scale" must not make its row the header.
    ours = {table.name: table for table in tables_in(path) if role_of(table.columns)}
    tables = [ours.get(table.name, table) for table in tables_in(path, known=())]
    if len(tables) == 1 and re.fullmatch(r"Sheet ?1?", tables[0].name):
        tables[0].name = path.stem
    return tables


def arrange(sources: Sequence[Source], context: JobContext) -> Sequence[Source]:
    """One source for each emissions table, with the files that belong to it."""
    arranged: list[Source] = []
    loose: dict[_Found, str] = {}
    for source in sources:
        path = Path(source.location)
        if not path.is_dir():
            loose |= dict.fromkeys(_require(_found_in(path), source.label), source.label)
            continue
        found = _without_copies([item for file in _files(path) for item in _found_in(file)], context)
        if not any(item.role == "emissions" for item in found):
            _refuse_sqlite(path, source.label)
        main_role = _main_role(found, context)
        alone = sum(item.role == main_role for item in found) == 1
        labels = {item: source.label if alone else f"{source.label}/{item.path.name}" for item in found}
        arranged += _pair(labels, (), source.label, main_role, is_folder=True)
    if loose:
        loose = {item: loose[item] for item in _without_copies(list(loose), context)}
        beside = [item for folder in dict.fromkeys(item.path.parent for item in loose) for item in _beside(folder)]
        unnamed = [item for item in beside if item not in loose]
        arranged += _pair(loose, unnamed, next(iter(loose.values())), _main_role(loose, context))
    return arranged


def _main_role(found: Iterable[_Found], context: JobContext) -> str:
    """The role of the tables that each make a source."""
    return "emissions" if context.uses_emissions or any(item.role == "emissions" for item in found) else "activity"


def _without_copies(found: list[_Found], context: JobContext) -> list[_Found]:
    """EPA's scripts copy or sum the output tables. What they made counts only where its original is not beside it."""
    kept = []
    for item in found:
        alike = (
            [other for other in found if (other.path.parent, other.role) == (item.path.parent, item.role)]
            if item.is_derived
            else []
        )
        if original := next((other for other in alike if not other.is_derived and _is_copy(item, other)), None):
            kind = "decoded copy" if "decoded" in fold(item.name) else "summary"
            context.notice(f"{item.name} is passed over, as a {kind} of the {TABLE_NAMES[original.role]} beside it.")
        else:
            kept.append(item)
    return kept


def _is_copy(copy: _Found, original: _Found) -> bool:
    """Whether the original has the runs, places and pollutants with which the copy begins."""
    if "decoded" in fold(copy.name) and copy.mark != original.mark:
        return False
    if copy.role not in KEYS:
        return True
    tables = copy.table, original.table
    shared = {column: field for column, field in KEYS[copy.role].items() if column in _PLACE}
    for table in tables:
        shared = {column: field for column, field in shared.items() if present({column: field}, table.columns)}
    copied, originals = (map(hash_keys, table.values(present(shared, table.columns))) for table in tables)
    unmatched = set(next(copied).unique())
    for hashes in originals:
        unmatched -= set(hashes.unique())
        if not unmatched:
            return True
    return False


def _require(found: list[_Found], label: str) -> list[_Found]:
    if not found:
        raise InputError(
            f"{label}: no MOVES output table has these columns. movesoutput needs a header row with pollutantID and "
            "emissionQuant."
        )
    return found


def _beside(folder: Path) -> Iterator[_Found]:
    for path in _files(folder):
        workbook = path.suffix.lower().startswith(".xls")
        if path.suffix.lower() in {*ENDINGS, ".mrs", ".xml"} and (not workbook or "moves" in path.name.lower()):
            with suppress(InputError, OSError):  # a file that the user did not name may be anything
                yield from _found_in(path)


def _pair(
    named: Mapping[_Found, str], beside: Sequence[_Found], label: str, main_role: str, is_folder: bool = False
) -> list[Source]:
    outputs = [item for item in named if item.role == main_role]
    if not outputs and any(item.role == "rates" for item in named):
        raise InputError(f"{label} holds rates, not emissions. Multiply them by your own miles with --activity.")
    if not outputs:
        hint = ACTIVITY_HINT if any(item.role == "activity" for item in named) else ""
        raise InputError(
            f"{label}: {TABLE_NAMES[main_role]} is missing. Export it too, with its header row, and name it or its "
            f"folder.{hint}"
        )
    owned = {(item.path.parent, item.mark) for item in (*named, *beside) if item.role in ("emissions", main_role)}
    marks = {(output.path.parent, output.mark) for output in outputs}
    # erie_movesrun.csv says nothing of tompkins_movesoutput.csv, unless the user names them together.
    unnamed = [i for i in beside if i.role != "activity" and (not i.prefixed or (i.path.parent, i.mark) in marks)]
    others = [item for item in (*named, *unnamed) if item.role not in ("emissions", main_role)]

    @cache
    def candidates(role: str, folder: Path, mark: str | None) -> list[_Found]:
        near = [item for item in others if item.role == role and item.path.parent == folder]
        return [i for i in near if (i.mark == mark if mark is not None else (folder, i.mark) not in owned)]

    sources, used = [], set[_Found]()
    for output in outputs:
        companions: list[_Found] = []
        for role in ("runs", "errors", "activity", "rates", "runspec"):
            own = candidates(role, output.path.parent, output.mark)
            sole = [item for item in named if item.role == role != main_role] if len(outputs) == 1 else []
            fitting = own if len(sole) > 1 and role != "runspec" else sole or own
            fitting = fitting or sole or candidates(role, output.path.parent, None)
            companions += _one(fitting, output) if role in TABLE_NAMES else fitting
        # An activity table that several sources share is read once.
        companions = [item for item in companions if item.role != "activity" or item not in used]
        used.update(companions)
        sheet = f"[{output.name}]" if sum(other.path == output.path for other in outputs) > 1 else ""
        paths = tuple(dict.fromkeys(item.path for item in companions))
        sources.append(Source(str(output.path), named[output] + sheet, output.name, paths))
    # In the folder of one export, a further table of activity is a part of it, which `unread` reports.
    roles = TABLE_NAMES.keys() - ({"activity"} if is_folder and len(outputs) == 1 else set())
    if left := [item.path for item in named if item.role in roles and item not in {*used, *outputs}]:
        raise InputError(
            f"{left[0]}: cannot tell which emissions table this belongs to. Put the files of each database in a folder "
            "of their own, or give their names one prefix."
        )
    return sources


def _one(fitting: Sequence[_Found], output: _Found) -> list[_Found]:
    for narrowed in (
        [i for i in fitting if i.path == output.path],
        [i for i in fitting if i.path.suffix == output.path.suffix],
    ):
        if len(narrowed) == 1:
            return narrowed
    if len(fitting) > 1:
        raise InputError(
            f"{output.path}: {' and '.join(item.table.label for item in fitting)} could each be its "
            f"{TABLE_NAMES[fitting[0].role]}. If they are parts of one table, join them. Otherwise keep one, or give "
            "the files of each database one prefix."
        )
    return list(fitting)


@contextmanager
def open_database(source: Source) -> Iterator[Database]:
    runspecs = [path for path in source.companions if is_runspec(path)]
    main = next(table for table in tables_in(Path(source.location)) if table.name == source.part)
    tables: dict[str, Table] = {role_of(main.columns) or "emissions": main}
    for path in source.companions:
        for table in sorted(tables_in(path), key=lambda table: is_script_output(table.name)):
            if (role := role_of(table.columns)) and role != "emissions":
                tables.setdefault(role, table)
    log = next((path for path in source.companions if "runs" in {item.role for item in _found_in(path)}), None)
    yield Database(tables, runspecs, Source(str(log.resolve())).label if log else None)


def fingerprint_of(source: Source, every_table: bool) -> str:
    path = Path(source.location)
    files = fingerprint(source.companions if path.is_dir() else [path, *source.companions])
    # Sources are known to share a movesrun by where it lies.
    return repr((files, [str(companion.resolve()) for companion in source.companions]))


def nearest(source: Source) -> tuple[int, str] | None:
    path = Path(source.location)
    found = []
    for table in (table for file in (_files(path) if path.is_dir() else [path]) for table in tables_in(file)):
        held = len(present(KEYS["emissions"], table.columns)) - any(fold(c) == "scc" for c in table.columns)
        lacks = " and ".join(lacked("emissions", table.columns))
        found.append((held, f"MOVES's table movesoutput, but {table.label} lacks {lacks}."))
    return max(found, default=None)
