"""Finds the output among exported files.

Each table of emissions is a source of its own, so that a copy of one shows up as an overlap and is never added to it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import polars as pl

from moves_etl import Context, Field, InputError, Source, Table
from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import KEYS, QUANTITY, TABLE_NAMES, list_missing_columns, match_fields
from moves_etl.tables.moves.database import is_sqlite_file
from moves_etl.tables.moves.forms import exports
from moves_etl.tables.moves.rate_tables import ask_for_activity
from moves_etl.tables.moves.runspec import RUNSPEC_ENDINGS
from moves_etl.tables.sums.hashes import hash_keys
from moves_etl_movesdb.sources.pairing import Export, pair_exports, require_main_table

# By these a table that one of EPA's scripts made is traced to its original.
_TRACING_COLUMNS = ("MOVESRunID", "yearID", "countyID", "roadTypeID", "sectorID", "pollutantID", "activityTypeID")


def claims(source: Source) -> bool:
    """A folder of SQLite files is claimed too, so that the user is told to name the file."""
    files = _list_files(source)
    return any(map(exports.identify_contents, files)) or (bool(files) and all(map(is_sqlite_file, files)))


def find_nearest_table(source: Source) -> tuple[int, str] | None:
    """For a source with no MOVES output: the most key columns of movesoutput that a table has, and what it lacks."""
    scored_tables = []
    # Inventories have an SCC too, so that column is no sign of MOVES output.
    keys = {column: field for column, field in KEYS["emissions"].items() if column != "SCC"}
    for file in _list_files(source):
        for table in exports.open_output_file(file):
            missing_columns = " and ".join(list_missing_columns("emissions", table.columns))
            complaint = f"MOVES's table movesoutput, but {table.label} lacks {missing_columns}."
            scored_tables.append((len(match_fields(keys, table.columns)), complaint))
    return max(scored_tables, default=None)


def arrange(sources: Sequence[Source], context: Context) -> list[Source]:
    """One source for each table of emissions, with the files that belong to it."""
    outputs: list[Source] = []
    labels_of_named_files: dict[Export, str] = {}
    for source in sources:
        if Path(source.location).is_dir():
            outputs += _arrange_folder(source, context)
        else:
            labels_of_named_files |= dict.fromkeys(_require_exports(source), source.label)
    if labels_of_named_files:
        outputs += _arrange_files(labels_of_named_files, context)
    return outputs


def _list_files(source: Source) -> list[Path]:
    path = Path(source.location)
    return exports.list_files(path) if path.is_dir() else [path]


def _find_exports(path: Path) -> list[Export]:
    return [Export(path, role, name) for name, role in exports.identify_contents(path).items()]


def _require_exports(source: Source) -> list[Export]:
    if file_exports := _find_exports(Path(source.location)):
        return file_exports
    raise InputError(
        f"{source.label}: no MOVES output table has these columns. movesoutput needs a header row with pollutantID and "
        "emissionQuant."
    )


def _arrange_folder(source: Source, context: Context) -> list[Source]:
    all_exports = [export for file in _list_files(source) for export in _find_exports(file)]
    named = _drop_script_copies(all_exports, context)
    if not any(export.role == "emissions" for export in named):
        exports.refuse_sqlite_in_folder(source)
    main_role = _choose_main_role(named, context)
    require_main_table(named, main_role, source.label)
    has_one_output = sum(export.role == main_role for export in named) == 1
    labels = {export: source.label if has_one_output else f"{source.label}/{export.path.name}" for export in named}
    # In the folder of one output, a further table of activity is a part of it, which is reported as unread.
    return pair_exports(labels, (), main_role, allows_spare_activity=has_one_output)


def _arrange_files(labels: Mapping[Export, str], context: Context) -> list[Source]:
    """Files that the user named one by one. Their movesrun, moveserror and RunSpecs may lie beside them unnamed."""
    named = {export: labels[export] for export in _drop_script_copies(list(labels), context)}
    folders = dict.fromkeys(export.path.parent for export in named)
    beside = [export for folder in folders for export in _find_exports_beside(folder) if export not in named]
    main_role = _choose_main_role(named, context)
    first_label = next(iter(named.values()))
    if _are_logs_of_rates(named, beside):
        raise InputError(ask_for_activity(first_label))
    require_main_table(named, main_role, first_label)
    return pair_exports(named, beside, main_role)


def _are_logs_of_rates(named: Iterable[Export], beside: Iterable[Export]) -> bool:
    """Whether only the movesrun or RunSpec of a Rates run is here. Its rates may have gone to the reader of rates."""
    if any(export.role in QUANTITY for export in named):
        return False
    return any(export.role == "rates" and export.open_table().has_rows() for export in beside)


def _find_exports_beside(folder: Path) -> Iterator[Export]:
    for path in exports.list_files(folder):
        ending = path.suffix.lower()
        is_unrelated_workbook = ending.startswith(".xls") and "moves" not in path.name.lower()  # and slow to open
        if ending in (*exports.ENDINGS, *RUNSPEC_ENDINGS) and not is_unrelated_workbook:
            with suppress(InputError, OSError):  # a file that the user did not name may be anything
                yield from _find_exports(path)


def _choose_main_role(named: Iterable[Export], context: Context) -> str:
    """The role of the tables that each make a source."""
    has_emissions = any(export.role == "emissions" for export in named)
    return "emissions" if context.uses_emissions or has_emissions else "activity"


def _drop_script_copies(all_exports: Sequence[Export], context: Context) -> list[Export]:
    """EPA's scripts copy or sum the output tables. What they made counts only where its original is not beside it."""
    kept = []
    for export in all_exports:
        if export.is_script_output and any(_is_made_from(export, other) for other in all_exports):
            kind = "decoded copy" if export.is_decoded else "summary"
            context.notice(f"{export.name} is passed over, as a {kind} of the {TABLE_NAMES[export.role]} beside it.")
        else:
            kept.append(export)
    return kept


def _is_made_from(copy: Export, original: Export) -> bool:
    if original.is_script_output or original.role != copy.role or original.folder != copy.folder:
        return False
    if copy.is_decoded and copy.prefix != original.prefix:
        return False
    return copy.role not in KEYS or _has_first_keys_of(copy.open_table(), original.open_table(), KEYS[copy.role])


def _has_first_keys_of(copy: Table, original: Table, keys: Mapping[str, Field]) -> bool:
    """Whether the original has the runs, places and pollutants with which the copy begins."""
    common_columns = set(map(fold, copy.columns)) & set(map(fold, original.columns))
    fields = {column: field for column, field in keys.items() if column in _TRACING_COLUMNS}
    fields = {column: field for column, field in fields.items() if fold(column) in common_columns}

    def hash_blocks(table: Table) -> Iterator[pl.Series]:
        return map(hash_keys, table.values(match_fields(fields, table.columns)))

    unmatched_hashes = set(next(hash_blocks(copy)).unique())
    for hashes in hash_blocks(original):
        unmatched_hashes -= set(hashes.unique())
        if not unmatched_hashes:
            return True
    return False
