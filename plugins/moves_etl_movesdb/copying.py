"""The reader behind `--table`: any table of a database in any form, as it is."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Reader, Source, option
from moves_etl.domain import catalog
from moves_etl.tables.moves.forms import form_of
from moves_etl.tables.moves.forms.exports import ExportedTable
from moves_etl.tables.table import Table
from moves_etl_movesdb.decoding import Decoder

_LISTED = 40


@attrs.frozen
class _Copy:
    """One table of one database: its place among the tables there, and its names in the output."""

    position: int
    name: str
    columns: Mapping[str, str]
    origin: str | None = None


@attrs.frozen
class _Database(Source):
    copies: tuple[_Copy, ...] = ()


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
        databases = [database for source in sources for database in form_of(source).databases(source)]
        wanted = list({name.casefold(): name for name in self.names}.values())
        plans, held = [], list[str]()
        lacking: dict[str, list[str]] = {name: [] for name in wanted if name.casefold() != "all"}
        for database in databases:
            with _opened(database) as tables:
                held += [table.name for table in tables]
                chosen: dict[int, _Copy] = {}
                for name in wanted:
                    copies = _copies(name, tables, database.label)
                    chosen |= {copy.position: copy for copy in copies if copy.position not in chosen}
                    if not copies and name in lacking:
                        lacking[name].append(database.label)
                for copy in chosen.values():
                    if difference := _difference(copy):
                        context.notice(difference)
                plans.append(list(chosen.values()))
        place = sources[0].label + (" and the other sources" if sources[1:] else "")
        if not held:
            raise InputError(f"{place}: there is no table here. Name a database, a dump, or exports with a header row.")
        for name, labels in lacking.items():
            if len(labels) == len(databases):
                raise InputError(f"{place}: there is no table {name!r}. {_hint(name, held)}")
            if labels:
                context.notice(f"There is no table {name} in {_listing(labels)}.")
        return [
            _Database(database.location, database.label, database.part, database.companions, tuple(copies))
            for database, copies in zip(databases, _aligned(plans) if databases[1:] else plans, strict=True)
            if copies
        ]

    def fingerprint(self, source: Source, context: Context) -> str | None:
        assert isinstance(source, _Database)
        mark: str | None = form_of(source).fingerprint_of(source, every_table=True)
        # The other databases of the job decide how this one's tables and columns are spelled.
        return mark and repr((mark, source.copies))

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        assert isinstance(source, _Database)
        with _opened(source) as tables:
            decoder = Decoder(tables, context.notice)
            for copy in source.copies:
                # Tells the writers of SQL to keep these types, and not to look for MOVES's.
                meta = {f"typed {copy.name}": True} if _declares_types(source, tables[copy.position]) else {}
                progress = partial(context.progress, f"Copying {copy.name}")
                for block in tables[copy.position].typed_rows(list(copy.columns), progress):
                    rows = block.rename(dict(copy.columns))
                    rows = decoder.decoded(copy.name, rows) if self.decode else rows
                    if copy.origin and isinstance(tables[copy.position], ExportedTable):
                        # A file's empty column has no type, and must not turn the other databases' numbers to text.
                        blank = [c.name for c in rows if c.dtype == pl.String and c.null_count() == rows.height]
                        rows = rows.with_columns(pl.Series(name, [None] * rows.height, pl.Null) for name in blank)
                    if copy.origin:
                        labels = pl.repeat(source.label, rows.height, dtype=pl.String, eager=True)
                        rows.insert_column(0, labels.alias(copy.origin))
                    yield Dataset("tables", {copy.name: rows}, meta)
                progress(1, 1)


@contextmanager
def _opened(source: Source) -> Iterator[Sequence[Table]]:
    """The tables, under their full names where a sheet's name could not hold them."""
    with form_of(source).open_tables(source) as tables:
        for table in tables:
            if isinstance(table, ExportedTable):
                table.name = table.full_name
        yield tables


def _declares_types(source: Source, table: Table) -> bool:
    if isinstance(table, ExportedTable):
        return table.has_types
    return not source.location.startswith("sqlite:") and source.head(16) != b"SQLite format 3\0"


def _difference(copy: _Copy) -> str | None:
    """How a table departs from the catalog's layout."""
    if (known := catalog.closest(copy.name, copy.columns)) is None:
        return None
    held, expected = {name.casefold() for name in copy.columns}, {c.name.casefold() for c in known.columns}
    extra = [name for name in copy.columns if name.casefold() not in expected]
    missing = [column.name for column in known.columns if column.name.casefold() not in held]
    parts = [f"{verb} {_listing(names)}" for verb, names in (("adds", extra), ("lacks", missing)) if names]
    if not parts:
        return None
    return f"{known.name} {' and '.join(parts)}, compared with the catalog of MOVES tables. It is copied as it is."


def _copies(name: str, tables: Sequence[Table], label: str) -> list[_Copy]:
    """The tables of one database that a name stands for."""
    folded = name.casefold()
    if folded == "all":
        found = [(table, table.name) for table in tables]
    else:
        found = (
            [(table, name) for table in tables if table.name == name]
            or [(table, table.name) for table in tables if table.name.casefold() == folded]
            or [(table, folded) for table in tables if isinstance(table, ExportedTable) and folded in table.aliases]
        )
    seen: dict[str, Table] = {}
    for table, title in found:
        if (other := seen.setdefault(title.casefold(), table)) is not table:
            raise InputError(
                f"{label}: {other.label} and {table.label} could each be the table {title}. Name one file or table."
            )
        if len(set(table.columns)) < len(table.columns):
            twice = next(column for column in table.columns if table.columns.count(column) > 1)
            raise InputError(f"{table.label}: two columns are named {twice!r}. Rename one of them.")
    return [_Copy(tables.index(table), title, {c: c for c in table.columns}) for table, title in found]


def _aligned(plans: Sequence[Sequence[_Copy]]) -> Iterator[list[_Copy]]:
    """The copies under the first spelling of each table and column, with a column for their database."""
    titles: dict[str, str] = {}
    spellings: dict[str, dict[str, str]] = {}
    for copy in (copy for copies in plans for copy in copies):
        known = spellings.setdefault(titles.setdefault(copy.name.casefold(), copy.name), {})
        for column in copy.columns:
            known.setdefault(column.casefold(), column)

    def align(copy: _Copy) -> _Copy:
        title, origin = titles[copy.name.casefold()], "database"
        while origin in spellings[title]:
            origin = f"_{origin}"
        columns = {column: spellings[title][column.casefold()] for column in copy.columns}
        distinct = len(set(columns.values())) == len(columns)
        return _Copy(copy.position, title, columns if distinct else copy.columns, origin)

    return (list(map(align, copies)) for copies in plans)


def _hint(name: str, held: Sequence[str]) -> str:
    names = {table.casefold(): table for table in held}
    close = difflib.get_close_matches(name.casefold(), names, 1)
    guess = f"Did you mean {names[close[0]]!r}? " if close else ""
    return f"{guess}The tables are {_listing(sorted(names.values()))}."


def _listing(names: Sequence[str]) -> str:
    return ", ".join(names[:_LISTED]) + (f" and {len(names) - _LISTED} more" if names[_LISTED:] else "")
