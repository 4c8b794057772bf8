"""The reader of county input databases, and of the workbooks that they are built from."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import ClassVar, Literal
from urllib.parse import unquote, urlsplit

import attrs

from moves_etl import Context, Dataset, InputError, Reader, Source, option
from moves_etl.domain.output_tables import TABLE_NAMES, role_of
from moves_etl.domain.wording import some
from moves_etl.tables.moves.forms import dump, exports, form_of, myisam, server
from moves_etl_county.databases import contents, derived, sheets
from moves_etl_county.databases.defaults import Defaults, fillable
from moves_etl_county.databases.shape import county_tables

_MOST_TABLES = 150  # MOVES's default database has more, with every county in them


@attrs.frozen(kw_only=True)
class CountyReader(Reader):
    """MOVES county inputs: databases in any form, or a workbook or a folder of CSV files to build them from."""

    name = "county"
    unzips = True
    narrows: ClassVar[tuple[str, ...]] = ("moves",)
    county: str | None = option(None, "The five digits of the county, where a workbook names none or several.")
    year: int | None = option(None, "The year, where a workbook names none or several.")
    moves_version: Literal[4, 5] | None = option(None, "The MOVES that they are for. By default the tables show it.")
    defaults: Path | str | None = option(None, "Your copy of MOVES's default database, to fill empty tables from.")
    default_tables: tuple[str, ...] = option((), "The tables to fill from `defaults`. By default those of fuels.")

    def __attrs_post_init__(self) -> None:
        if self.default_tables and not self.defaults:
            raise ValueError("default_tables needs MOVES's default database. Pass --set county.defaults=SOURCE.")
        if unfit := [name for name in self.default_tables if name.lower() not in fillable()]:
            raise ValueError(f"MOVES has no default {unfit[0]} for one county. Choose from {', '.join(fillable())}.")
        if self.county is not None and not re.fullmatch(r"[0-9]{4,5}", self.county):
            raise ValueError(f"county must be five digits, such as 36061, not {self.county!r}.")

    def claims(self, source: Source) -> bool:
        with suppress(InputError):  # the reader whose source it is words the fault
            form = form_of(source)
            if form is myisam:
                return myisam.holds_only_inputs(source, county_tables())
            if form is exports:
                found = [parts[0] for part in exports.databases(source) for parts in sheets.sheets_in(part)]
                return not any(role_of(sheet.columns) for sheet in found) and any(map(sheets.tables_fitting, found))
            inputs = False
            for database in form.databases(source):
                with form.open_tables(database) as tables:
                    names = {table.name.lower() for table in tables}
                    if _is_output(names) or any(role_of(t.columns) for t in tables if not _is_moves(t.name)):
                        return False
                inputs = inputs or _is_county_database(names)
            return inputs
        return False

    def arrange(self, sources: Sequence[Source], context: Context) -> Sequence[Source]:
        arranged, others = [], []
        for database in (database for source in sources for database in form_of(source).databases(source)):
            form = form_of(database)
            if form is not exports:
                with form.open_tables(database) as tables:
                    if not _is_county_database({table.name.lower() for table in tables}):
                        others.append(database.label)
                        continue
            arranged.append(database)
        others = others if arranged else others or [source.label for source in sources]
        listed = some(others)
        if not arranged:
            raise InputError(
                f"{listed} has no movesoutput table, and is not a county database. "
                "Name the output database of a MOVES run, or a county's input database."
            )
        if others:
            context.notice(f"Passed over, as they are not county databases: {listed}.")
        return arranged

    def fingerprint(self, source: Source, context: Context) -> str | None:
        mark: str | None = form_of(source).fingerprint_of(source, every_table=True)
        if mark and self.defaults:
            defaults = Defaults(self.defaults).fingerprint()
            mark = defaults and mark + defaults
        return mark and repr((mark, _origin(source)))

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        form = form_of(source)
        if form is exports:
            yield from self._built(source, context)
            return
        with form.open_tables(source) as stored:
            tables = {table.name.lower(): contents.read_stored(table) for table in stored}
            if len(tables) < len(stored):
                raise InputError(f"{source.label}: the names of two tables differ only in case. Drop the older one.")
        origin = _origin(source)
        named = contents.EPA_NAME.match(origin["name"] or "")
        county = _sole(contents.counties_in(tables), named["county"] if named else self.county)
        year = _sole(contents.years_in(tables), named["year"] if named else self.year)
        yield self._dataset(tables, _facts(tables, source.label, county, year, origin), context)

    def _built(self, source: Source, context: Context) -> Iterator[Dataset]:
        whole = sheets.read_sheets(source, context)
        parts = list(sheets.by_county(whole, int(self.county) if self.county else None, source.label, context))
        for county, tables in parts:
            label = f"{source.label}/{county:05}" if parts[1:] else source.label
            years = contents.years_in(tables)
            if self.year is not None and years and self.year not in years:
                held = ", ".join(map(str, sorted(years)))
                raise InputError(f"{label} is for {held}, not {self.year}. Correct county.year, or leave it out.")
            year = _sole(years, self.year)
            tables = derived.with_ids(tables, county, year)
            if contents.model_of(tables, None) == "onroad":
                tables = derived.with_places(tables, county, year, source.label, context)
            yield self._dataset(tables, _facts(tables, label, county, year, _origin(source)), context)

    def _dataset(self, tables: contents.Tables, facts: dict[str, object], context: Context) -> Dataset:
        if self.defaults:
            given, tables = tables, Defaults(self.defaults, self.default_tables).filling(tables, facts, context)
            facts = facts if tables == given else contents.edited(facts)
        return contents.as_dataset(tables, facts | {"moves_version": self.moves_version})


def _is_moves(table: str) -> bool:
    return table.lower() in county_tables()


def _is_output(names: set[str]) -> bool:
    return not names.isdisjoint(TABLE_NAMES.values())


def _is_county_database(names: set[str]) -> bool:
    telling = names - {"auditlog", "state", "year"}  # any database may have tables of these names
    return any(map(_is_moves, telling)) and not _is_output(names) and len(names) <= _MOST_TABLES


def _sole(held: Collection[int], otherwise: str | int | None) -> int | None:
    if len(held) == 1:
        return next(iter(held))
    return None if otherwise is None else int(otherwise)


def _origin(source: Source) -> dict[str, str | None]:
    """The `form`, `name`, `path`, `part` and `source` of a database."""
    form, path = form_of(source), Path(source.location)
    facts: dict[str, str | None] = {"form": "exports", "name": None, "path": None, "part": None}
    if form is myisam:
        folder = path.resolve() if path.is_dir() else path.with_suffix("")
        facts = {"form": "myisam", "name": (folder / source.part).name, "path": str(path.absolute())}
        facts["part"] = source.part or "."
    elif form is dump:
        facts |= {"form": "dump", "name": source.part or None}
    elif form is server and source.path:
        facts |= {"form": "sqlite", "name": path.stem}
    elif form is server:
        facts |= {"form": "server", "name": unquote(urlsplit(source.label).path.lstrip("/"))}
    # A table holds only UTF-8, which a label always is.
    return {name: fact and Source("", fact).label for name, fact in facts.items()} | {"source": source.label}


def _facts(
    tables: contents.Tables, label: str, county: int | None, year: int | None, origin: dict[str, str | None]
) -> dict[str, object]:
    facts = {"database": label, "county": None if county is None else f"{county:05}", "year": year}
    return {**facts, "model": contents.model_of(tables, origin["name"]), **origin}
