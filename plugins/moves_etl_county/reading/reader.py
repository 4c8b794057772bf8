"""The reader of county input databases, and of the workbooks that they are built from."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import ClassVar, Literal
from urllib.parse import unquote, urlsplit

import attrs

from moves_etl import Context, Dataset, InputError, Reader, Source, option
from moves_etl.domain.output_tables import TABLE_NAMES, role_of
from moves_etl.domain.wording import printable, some
from moves_etl.tables.moves.forms import dump, exports, form_of, myisam, server
from moves_etl_county.database.contents import (
    DatabaseRow,
    Tables,
    build_dataset,
    find_counties,
    find_model,
    find_years,
    mark_edited,
)
from moves_etl_county.database.names import NAME_START
from moves_etl_county.database.tables import county_tables
from moves_etl_county.reading.counties import split_by_county
from moves_etl_county.reading.defaults import DefaultDatabase, list_fillable_tables
from moves_etl_county.reading.derived import add_derived_tables, add_key_columns
from moves_etl_county.reading.sheets import find_fitting_tables, open_sheets, read_sheets
from moves_etl_county.reading.stored import read_stored_table

_MOST_TABLES = 150  # MOVES's default database has more, with every county in them
_COMMON_TABLE_NAMES = {"auditlog", "state", "year"}  # which any database may have


@attrs.frozen(kw_only=True)
class CountyReader(Reader):
    """MOVES county inputs: databases in any form, or a workbook or a folder of CSV files to build them from."""

    name = "county"
    unzips = True
    narrows: ClassVar[tuple[str, ...]] = ("moves",)
    county: str | None = option(None, "The five digits of the county, where a workbook names none or several.")
    year: int | None = option(None, "The year, where a workbook names none or several.")
    moves_version: Literal[4, 5, 6] | None = option(
        None, "The MOVES that they are for, or that `upgrade` takes them to."
    )
    defaults: Path | str | None = option(None, "Your copy of MOVES's default database, to fill empty tables from.")
    default_tables: tuple[str, ...] = option((), "The tables to fill from `defaults`. By default those of fuels.")
    defaults_version: Literal[4, 5, 6] | None = option(
        None, "The MOVES of `defaults`, where its name does not show it."
    )

    def __attrs_post_init__(self) -> None:
        if self.default_tables and not self.defaults:
            raise ValueError("default_tables needs MOVES's default database. Pass --set county.defaults=SOURCE.")
        fillable = list_fillable_tables()
        for name in self.default_tables:
            if name.lower() not in fillable:
                raise ValueError(f"MOVES has no default {name} for one county. Choose from {', '.join(fillable)}.")
        if self.county is not None and not re.fullmatch(r"[0-9]{4,5}", self.county):
            raise ValueError(f"county must be five digits, such as 36061, not {self.county!r}.")

    @property
    def default_database(self) -> DefaultDatabase | None:
        return DefaultDatabase(self.defaults, self.default_tables, self.defaults_version) if self.defaults else None

    def claims(self, source: Source) -> bool:
        try:
            form = form_of(source)
            if form is myisam:
                return myisam.holds_only_inputs(source, county_tables())
            return _has_only_input_sheets(source) if form is exports else _has_only_input_databases(source)
        except InputError:  # the reader whose source it is words the fault
            return False

    def arrange(self, sources: Sequence[Source], context: Context) -> Sequence[Source]:
        county_databases, other_labels = [], []
        for source in sources:
            for database in form_of(source).databases(source):
                if _may_be_county_database(database):
                    county_databases.append(database)
                else:
                    other_labels.append(database.label)
        if not county_databases:
            listing = some(other_labels or [source.label for source in sources])
            raise InputError(
                f"{listing} has no movesoutput table, and is not a county database. "
                "Name the output database of a MOVES run, or a county's input database."
            )
        if other_labels:
            context.notice(f"Passed over, as they are not county databases: {some(other_labels)}.")
        return county_databases

    def fingerprint(self, source: Source, context: Context) -> str | None:
        fingerprints = [form_of(source).fingerprint_of(source, every_table=True)]
        if fingerprints[0] and self.default_database:
            fingerprints.append(self.default_database.fingerprint())
        return repr(("".join(map(str, fingerprints)), _describe_origin(source))) if all(fingerprints) else None

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        if form_of(source) is exports:
            yield from self._build_from_sheets(source, context)
        else:
            yield self._read_stored(source, context)

    def _read_stored(self, source: Source, context: Context) -> Dataset:
        with form_of(source).open_tables(source) as stored_tables:
            tables = {table.name.lower(): read_stored_table(table) for table in stored_tables}
            if len(tables) < len(stored_tables):
                raise InputError(f"{source.label}: the names of two tables differ only in case. Drop the older one.")
        origin = _describe_origin(source)
        in_name = NAME_START.match(origin["name"] or "")
        county = _pick_only_value(find_counties(tables), in_name["county"] if in_name else self.county)
        year = _pick_only_value(find_years(tables), in_name["year"] if in_name else self.year)
        return self._make_dataset(tables, _describe_database(tables, source.label, county, year, origin), context)

    def _build_from_sheets(self, source: Source, context: Context) -> Iterator[Dataset]:
        chosen_county = int(self.county) if self.county else None
        counties = split_by_county(read_sheets(source, context), chosen_county, source.label)
        for county, tables in counties:
            label = f"{source.label}/{county:05}" if len(counties) > 1 else source.label
            year = self._settle_year(find_years(tables), label)
            tables = add_key_columns(tables, county, year)
            if find_model(tables, None) == "onroad":
                tables = add_derived_tables(tables, county, year, source.label, context)
            database = _describe_database(tables, label, county, year, _describe_origin(source))
            yield self._make_dataset(tables, database, context)

    def _settle_year(self, years: set[int], label: str) -> int | None:
        if self.year is not None and years and self.year not in years:
            listing = ", ".join(map(str, sorted(years)))
            raise InputError(f"{label} is for {listing}, not {self.year}. Correct county.year, or leave it out.")
        return _pick_only_value(years, self.year)

    def _make_dataset(self, tables: Tables, database: DatabaseRow, context: Context) -> Dataset:
        if defaults := self.default_database:
            if self.moves_version in (5, 6):  # MOVES4's inputs may be on their way to an upgrade
                defaults.refuse_other_version(self.moves_version, context)
            filled_tables = defaults.fill_tables(tables, database, context)
            if filled_tables != tables:
                tables, database = filled_tables, mark_edited(database) | {"defaults_version": defaults.find_version()}
        return build_dataset(tables, {**database, "moves_version": self.moves_version})


def _has_only_input_sheets(source: Source) -> bool:
    """Whether some sheet or file is a county input, and none is MOVES output."""
    sheets = [parts[0] for database in exports.databases(source) for parts in open_sheets(database)]
    has_output = any(role_of(sheet.columns) for sheet in sheets)
    return not has_output and any(map(find_fitting_tables, sheets))


def _has_only_input_databases(source: Source) -> bool:
    """Whether some database of a server or a dump is a county's, and none has MOVES output."""
    form, has_inputs = form_of(source), False
    for database in form.databases(source):
        with form.open_tables(database) as tables:
            names = {table.name.lower() for table in tables}
            other_tables = [table for table in tables if table.name.lower() not in county_tables()]
            if _has_output_names(names) or any(role_of(table.columns) for table in other_tables):
                return False
        has_inputs = has_inputs or _has_county_names(names)
    return has_inputs


def _may_be_county_database(database: Source) -> bool:
    """Sheets may be, until they are read."""
    form = form_of(database)
    if form is exports:
        return True
    with form.open_tables(database) as tables:
        return _has_county_names({table.name.lower() for table in tables})


def _has_output_names(table_names: set[str]) -> bool:
    return not table_names.isdisjoint(TABLE_NAMES.values())


def _has_county_names(table_names: set[str]) -> bool:
    has_an_input = any(name in county_tables() for name in table_names - _COMMON_TABLE_NAMES)
    return has_an_input and not _has_output_names(table_names) and len(table_names) <= _MOST_TABLES


def _pick_only_value(values: Collection[int], fallback: str | int | None) -> int | None:
    if len(values) == 1:
        return next(iter(values))
    return None if fallback is None else int(fallback)


def _describe_origin(source: Source) -> dict[str, str | None]:
    """The `form`, `name`, `path`, `part` and `source` of a database."""
    form, path = form_of(source), Path(source.location)
    origin: dict[str, str | None] = {"form": "exports", "name": None, "path": None, "part": None}
    if form is myisam:
        folder = path.resolve() if path.is_dir() else path.with_suffix("")
        name = (folder / source.part).name
        origin = {"form": "myisam", "name": name, "path": str(path.absolute()), "part": source.part or "."}
    elif form is dump:
        origin |= {"form": "dump", "name": source.part or None}
    elif form is server and source.path:
        origin |= {"form": "sqlite", "name": path.stem}
    elif form is server:
        origin |= {"form": "server", "name": unquote(urlsplit(source.label).path.lstrip("/"))}
    # A table holds only UTF-8, which a file's name need not be.
    return {column: text and printable(text) for column, text in origin.items()} | {"source": source.label}


def _describe_database(
    tables: Tables, label: str, county: int | None, year: int | None, origin: dict[str, str | None]
) -> DatabaseRow:
    county_code = None if county is None else f"{county:05}"
    model = find_model(tables, origin["name"])
    return {"database": label, "county": county_code, "year": year, "model": model, **origin}
