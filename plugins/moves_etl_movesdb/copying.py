"""The reader behind `--table`: any table of a database in any form, as it is."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Reader, Source, Table, option
from moves_etl.domain import catalog
from moves_etl.domain.output_tables import TABLE_NAMES, role_of
from moves_etl.domain.wording import some
from moves_etl.tables.exported_table import ExportedTable
from moves_etl.tables.moves.database import is_sqlite_file
from moves_etl.tables.moves.forms import form_of
from moves_etl_movesdb.decoding import Decoder

_MOST_LISTED = 40


@attrs.frozen
class _Copy:
    """One table of one database: its position among the tables there, and its name in the output.

    `columns` has each column's name in the output. `database_column` is added to tell several databases apart.
    """

    position: int
    name: str
    columns: Mapping[str, str]
    database_column: str | None = None


@attrs.frozen
class _Database(Source):
    copies: tuple[_Copy, ...] = ()


@attrs.frozen
class _Survey:
    """The names of a database's tables, what is to be copied of them, and the names asked for that it lacks."""

    database: Source
    table_names: Sequence[str]
    copies: Sequence[_Copy]
    missing_names: Sequence[str]


@attrs.frozen(kw_only=True)
class TablesReader(Reader):
    """Any tables of a database or of exports, unchanged and unchecked. Chosen by --table."""

    name = "tables"
    unzips = True
    names: tuple[str, ...] = option((), "The tables to copy, in any case, or all.")
    decode: bool = option(False, "Add a column of names beside each column of IDs.")

    def arrange(self, sources: Sequence[Source], context: Context) -> Sequence[Source]:
        if not self.names:
            raise InputError("No table is named. Pass --table NAME or --table all; in a pipeline file, set names.")
        if context.options(TablesReader) is not self:
            raise InputError("The reads of one job must all copy the same tables. Give them the same names.")
        names = list({name.casefold(): name for name in self.names}.values())  # each once, whatever its case
        databases = [database for source in sources for database in form_of(source).databases(source)]
        surveys = [_survey_database(database, names, context) for database in databases]
        _report_missing_tables(names, surveys, sources, context)
        copies_by_database = [survey.copies for survey in surveys]
        if len(databases) > 1:
            copies_by_database = _align_spellings(copies_by_database)
        return [
            _Database(database.location, database.label, database.part, database.companions, tuple(copies))
            for database, copies in zip(databases, copies_by_database, strict=True)
            if copies
        ]

    def fingerprint(self, source: Source, context: Context) -> str | None:
        assert isinstance(source, _Database)
        of_tables = form_of(source).fingerprint_of(source, every_table=True)
        # The other databases of the job decide how this one's tables and columns are spelled.
        return None if of_tables is None else repr((of_tables, source.copies))

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        assert isinstance(source, _Database)
        with _open_tables(source) as tables:
            decoder = Decoder(tables, context.notice) if self.decode else None
            for copy in source.copies:
                yield from _copy_table(source, tables[copy.position], copy, decoder, context)


@contextmanager
def _open_tables(source: Source) -> Iterator[Sequence[Table]]:
    """The tables, under their full names where a sheet's name could not hold them."""
    with form_of(source).open_tables(source) as tables:
        for table in tables:
            if isinstance(table, ExportedTable):
                table.name = table.full_name
        yield tables


def _survey_database(database: Source, names: Sequence[str], context: Context) -> _Survey:
    copies: dict[int, _Copy] = {}
    missing_names = []
    with _open_tables(database) as tables:
        for name in names:
            matches = _find_tables(name, tables)
            _refuse_ambiguous_names(matches, database.label)
            if not matches and name.casefold() != "all":
                missing_names.append(name)
            for table, output_name in matches.items():
                position = tables.index(table)
                copies.setdefault(position, _Copy(position, output_name, {column: column for column in table.columns}))
    for copy in copies.values():
        if difference := _compare_with_catalog(copy):
            context.notice(difference)
    return _Survey(database, [table.name for table in tables], list(copies.values()), missing_names)


def _find_tables(name: str, tables: Sequence[Table]) -> dict[Table, str]:
    """The tables of one database that a name stands for, each with its name in the output."""
    folded_name = name.casefold()
    if folded_name == "all":
        return {table: table.name for table in tables}
    return (
        {table: table.name for table in tables if table.name == name}
        or {table: table.name for table in tables if table.name.casefold() == folded_name}
        or {table: folded_name for table in tables if folded_name in _list_other_names(table)}
    )


def _list_other_names(table: Table) -> set[str]:
    """An export also goes by its file's name, and by that of the MOVES table with its columns."""
    if not isinstance(table, ExportedTable):
        return set()
    moves_name = TABLE_NAMES.get(role_of(table.columns) or "", table.name)
    return {name.casefold() for name in (table.path.stem, table.path.name, moves_name)}


def _refuse_ambiguous_names(output_names: Mapping[Table, str], label: str) -> None:
    first_tables: dict[str, Table] = {}
    for table, name in output_names.items():
        first = first_tables.setdefault(name.casefold(), table)
        if first is not table:
            raise InputError(
                f"{label}: {first.label} and {table.label} could each be the table {name}. Name one file or table."
            )
        if len(set(table.columns)) < len(table.columns):
            repeated = next(column for column in table.columns if table.columns.count(column) > 1)
            raise InputError(f"{table.label}: two columns are named {repeated!r}. Rename one of them.")


def _compare_with_catalog(copy: _Copy) -> str | None:
    """How a table departs from the catalog's layout, if it does."""
    known_table = catalog.closest(copy.name, copy.columns)
    if known_table is None:
        return None
    known_columns = [column.name for column in known_table.columns]
    differences = []
    if extra_columns := _subtract_names(list(copy.columns), known_columns):
        differences.append(f"adds {some(extra_columns, _MOST_LISTED)}")
    if missing_columns := _subtract_names(known_columns, list(copy.columns)):
        differences.append(f"lacks {some(missing_columns, _MOST_LISTED)}")
    if not differences:
        return None
    return (
        f"{known_table.name} {' and '.join(differences)}, compared with the catalog of MOVES tables. "
        "It is copied as it is."
    )


def _subtract_names(names: Sequence[str], others: Sequence[str]) -> list[str]:
    folded_others = {name.casefold() for name in others}
    return [name for name in names if name.casefold() not in folded_others]


def _report_missing_tables(
    names: Sequence[str], surveys: Sequence[_Survey], sources: Sequence[Source], context: Context
) -> None:
    """A table that every database lacks is an error, and one that only some lack gets a notice."""
    place = sources[0].label if len(sources) == 1 else f"{sources[0].label} and the other sources"
    table_names = [name for survey in surveys for name in survey.table_names]
    if not table_names:
        raise InputError(f"{place}: there is no table here. Name a database, a dump, or exports with a header row.")
    for name in names:
        labels = [survey.database.label for survey in surveys if name in survey.missing_names]
        if len(labels) == len(surveys):
            raise InputError(f"{place}: there is no table {name!r}. {_suggest_tables(name, table_names)}")
        if labels:
            context.notice(f"There is no table {name} in {some(labels, _MOST_LISTED)}.")


def _suggest_tables(name: str, table_names: Sequence[str]) -> str:
    spellings = {table_name.casefold(): table_name for table_name in table_names}
    listing = f"The tables are {some(sorted(spellings.values()), _MOST_LISTED)}."
    close_names = difflib.get_close_matches(name.casefold(), spellings, n=1)
    return f"Did you mean {spellings[close_names[0]]!r}? {listing}" if close_names else listing


def _align_spellings(copies_by_database: Sequence[Sequence[_Copy]]) -> list[Sequence[_Copy]]:
    """The copies under the first spelling of each table and column, with a column for their database."""
    table_spellings: dict[str, str] = {}
    column_spellings: dict[str, dict[str, str]] = {}  # by table
    for copies in copies_by_database:
        for copy in copies:
            table_spellings.setdefault(copy.name.casefold(), copy.name)
            spellings = column_spellings.setdefault(copy.name.casefold(), {})
            for column in copy.columns:
                spellings.setdefault(column.casefold(), column)

    def align(copy: _Copy) -> _Copy:
        spellings = column_spellings[copy.name.casefold()]
        database_column = "database"
        while database_column in spellings:
            database_column = f"_{database_column}"
        columns = {column: spellings[column.casefold()] for column in copy.columns}
        if len(set(columns.values())) < len(columns):  # two of its columns differ only in case
            columns = dict(copy.columns)
        return _Copy(copy.position, table_spellings[copy.name.casefold()], columns, database_column)

    return [list(map(align, copies)) for copies in copies_by_database]


def _copy_table(
    source: Source, table: Table, copy: _Copy, decoder: Decoder | None, context: Context
) -> Iterator[Dataset]:
    # This tells the writers of SQL to keep the table's types, and not to look for MOVES's.
    meta = {f"typed {copy.name}": True} if _declares_types(source, table) else {}
    progress = partial(context.progress, f"Copying {copy.name}")
    for block in table.typed_rows(list(copy.columns), progress):
        rows = block.rename(dict(copy.columns))
        if decoder:
            rows = decoder.add_names(copy.name, rows)
        if copy.database_column:
            if isinstance(table, ExportedTable):
                rows = _untype_empty_columns(rows)
            labels = pl.repeat(source.label, rows.height, dtype=pl.String, eager=True)
            rows.insert_column(0, labels.alias(copy.database_column))
        yield Dataset("tables", {copy.name: rows}, meta)
    progress(1, 1)


def _declares_types(source: Source, table: Table) -> bool:
    if isinstance(table, ExportedTable):
        return table.has_types
    is_sqlite = is_sqlite_file(source.path) if source.path else source.location.startswith("sqlite:")
    return not is_sqlite


def _untype_empty_columns(rows: pl.DataFrame) -> pl.DataFrame:
    """A file's empty column is read as text, which must not turn the other databases' numbers to text."""
    names = [column.name for column in rows if column.dtype == pl.String and column.null_count() == rows.height]
    return rows.with_columns(pl.Series(name, dtype=pl.Null).clear(rows.height) for name in names)
