"""Finds the tables of a calculation in the source and in the files that options name, and reads them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import polars as pl

from moves_etl import Context, DeclaredTable, InputError, Source, Table, open_tables
from moves_etl.tables.declared.headings import known_headings
from moves_etl.tables.declared.reader import read_declared
from moves_etl.tables.declared.rows import refuse_row
from moves_etl.tables.declared.sheets import account_for_sheet
from moves_etl_nonpoint.tables import (
    ACTIVITY,
    FACTORS,
    KINDS,
    add_states,
    identify_table,
    list_activity_headings,
    list_factor_headings,
)

TablesByKind = dict[str, list[Table]]
_HEADINGS = [*known_headings(*KINDS), "emissions"]
_SERVER_FILES = (".frm", ".myd", ".myi", ".opt")  # not worth opening in each of a thousand databases
_REQUIRED = {ACTIVITY.name: "Name it as the source", FACTORS.name: "Pass --factors FILE"}  # each with its remedy


def open_path(path: Path, label: str) -> list[Table]:
    """The tables of a file, or of the files in a folder."""
    if not path.is_dir():
        return open_tables(path, _HEADINGS, label=label)
    tables = []
    for file in sorted(path.iterdir()):
        is_hidden = file.name.startswith((".", "~$"))
        if file.suffix.lower() not in _SERVER_FILES and file.is_file() and not is_hidden:
            tables += open_tables(file, _HEADINGS, label=f"{label}/{file.name}")
    return tables


def read_inputs(
    source: Source, paths: Mapping[str, Path], chosen_year: int | None, context: Context
) -> tuple[dict[str, pl.DataFrame], int | None]:
    """The rows of each kind of table that has any, and their year. `paths` are the options' files, by kind.

    The activity is read first, since its year and its counties hold for the others.
    """
    tables_by_kind = _find_tables(source, paths, context)
    inputs = {}
    year = chosen_year
    counties: set[str] = set()
    for kind in KINDS:
        if kind.name not in tables_by_kind:
            continue
        tables = tables_by_kind[kind.name]
        rows = _read_rows(tables, kind, chosen_year, counties, context)
        year = year or next(iter(rows["year"].drop_nulls()), None)
        is_of_another_year = pl.col("year") != pl.lit(year, pl.Int64)
        refuse_row(rows, is_of_another_year, f"the row is of {{year}}, and the job of {year}. Correct one of them.")
        rows = add_states(rows, kind).with_row_index("row")
        counties.update(rows.select(pl.coalesce("county", pl.col("state") + "000")).to_series().drop_nulls())
        if rows.height:
            inputs[kind.name] = rows
        elif kind.name in paths and kind.name not in _REQUIRED:
            raise InputError(f"{tables[0].label}: the table has no rows. Fill it in, or leave it out.")
    for name, remedy in _REQUIRED.items():
        if name not in inputs:
            raise InputError(f"{source.label}: there is no table of {name} with any rows. {remedy}.")
    return inputs, year


def _read_rows(
    tables: Sequence[Table], kind: DeclaredTable, year: int | None, counties: set[str], context: Context
) -> pl.DataFrame:
    """A table that has both activity and factors is read twice, each time without the other's columns."""
    list_other_headings = list_activity_headings if kind is FACTORS else list_factor_headings
    skipped = {table.label: list_other_headings(table) for table in tables}
    return read_declared(tables, kind, context, year=year, known={"county": counties}, skipped=skipped)


def _find_tables(source: Source, paths: Mapping[str, Path], context: Context) -> TablesByKind:
    """Each kind of table comes from the file that its option names, or else from among the source's."""
    tables_by_kind = _open_source(source, context)
    option_files = {name: _open_option_file(path, name, context) for name, path in paths.items()}
    for name, sheets_by_kind in option_files.items():
        if not paths[name].samefile(source.location):
            for table in tables_by_kind.get(name, ()):
                context.notice(f"{paths[name].name} takes the place of {table.label}.")
            _add_further_sheets(tables_by_kind, sheets_by_kind, except_for={ACTIVITY.name, *paths})
        tables_by_kind[name] = sheets_by_kind[name]
    return tables_by_kind


def _open_source(source: Source, context: Context) -> TablesByKind:
    tables = open_path(Path(source.location), source.label)
    for path in source.companions:
        tables += open_path(path, path.name)
    default_kind = ACTIVITY if len(tables) == 1 else None
    tables_by_kind: TablesByKind = {}
    for table in tables:
        kind = identify_table(table) or default_kind
        if kind is None:
            account_for_sheet(table, KINDS, context, tables)
            continue
        tables_by_kind.setdefault(kind.name, []).append(table)
        if kind is ACTIVITY and list_factor_headings(table):
            tables_by_kind.setdefault(FACTORS.name, []).append(table)
    return tables_by_kind


def _open_option_file(path: Path, name: str, context: Context) -> TablesByKind:
    """The sheets of the file that the option `name` names. A file of one table is taken to be of that kind."""
    if not path.exists():
        raise InputError(f"{path}: no such file. Check the path of the {name}.")
    tables = open_path(path, path.name)
    if len(tables) == 1:
        return {name: tables}
    tables_by_kind: TablesByKind = {}
    for table in tables:
        if kind := identify_table(table):
            tables_by_kind.setdefault(kind.name, []).append(table)
        else:
            account_for_sheet(table, KINDS, context, tables)
    if name not in tables_by_kind:
        raise InputError(f"{path.name} has no table of {name}. Give one, in a sheet of that name.")
    return tables_by_kind


def _add_further_sheets(
    tables_by_kind: TablesByKind, sheets_by_kind: TablesByKind, except_for: Collection[str]
) -> None:
    """The workbook of factors may hold the controls too. They count, unless an option names another file for them."""
    for name, sheets in sheets_by_kind.items():
        if name in except_for:
            continue
        tables = tables_by_kind.setdefault(name, sheets)
        if tables[0].label != sheets[0].label:
            raise InputError(
                f"{tables[0].label} and {sheets[0].label} are both tables of {name}. "
                f"Keep one, or choose with --set calculate.{name}=FILE."
            )
