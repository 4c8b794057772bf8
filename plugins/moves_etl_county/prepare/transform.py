"""The transform `prepare`: upgrade the base, carry it to the year, and replace what the agency's tables determine."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import ClassVar

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Transform, option
from moves_etl.domain.wording import some
from moves_etl_county.checks.ids import known_ids
from moves_etl_county.database.contents import DatabaseRow, Tables, build_dataset, mark_edited, split_dataset
from moves_etl_county.database.shape import DATABASE, SHAPE, UNSUPPLIED
from moves_etl_county.database.tables import table_fields
from moves_etl_county.database.versions import AGE_TABLE, FIRST_MODEL_YEAR, OLDEST_AGE, infer_versions
from moves_etl_county.prepare.carrying import carry_to_year, list_unsupplied
from moves_etl_county.prepare.codes import read_crosswalk
from moves_etl_county.prepare.comparison import compare_distributions
from moves_etl_county.prepare.draft import Draft
from moves_etl_county.prepare.fleet import apply_registrations, read_registrations
from moves_etl_county.prepare.fuels import apply_fuels, fill_fuel_gaps, mark_unusable_fuels
from moves_etl_county.prepare.hours import read_hours
from moves_etl_county.prepare.links import read_links
from moves_etl_county.prepare.tables import Scope, split_by_county, sum_dropped
from moves_etl_county.prepare.travel import apply_links
from moves_etl_county.prepare.vmt import apply_vmt, read_vmt
from moves_etl_county.reading.reader import CountyReader
from moves_etl_county.upgrade import Upgrade
from moves_etl_county.upgrade.converter import replace_long_haul_ages
from moves_etl_county.writing.preparation import list_databases

_UNLISTED_TABLES = ("auditlog", "county", "state", "year", "zone", "zoneroadtype")  # they hold no activity


@attrs.define
class _Input:
    """One of the agency's tables. `apply` puts a county's rows into its draft, and returns how much arrived there."""

    name: str
    unit: str
    read: float
    dropped: dict[str, float]
    rows_by_county: dict[str, pl.DataFrame]
    apply: Callable[[Draft, pl.DataFrame], float]
    written: float = 0.0


@attrs.frozen(kw_only=True)
class Prepare(Transform):
    """Makes a year's county inputs from an earlier base and your own links, registrations and VMT."""

    name = "prepare"
    takes: ClassVar[tuple[str, ...]] = (SHAPE,)
    year: int | None = option(None, "The year to prepare. By default the base's.")
    links: Path | None = option(None, "A table of link, county, road_type, length, period, volume and speed.")
    hours: Path | None = option(None, "A table of the links' periods: period, hour (1 to 24) and optionally share.")
    registrations: Path | None = option(None, "A table of county, source_type, model_year, count and optionally fuel.")
    vmt: Path | None = option(None, "A table of county, vehicle_class or source_type, and vmt or daily_vmt.")
    crosswalk: Path | None = option(None, "A table of column, from, to and optionally share: your codes as MOVES's.")
    skip_other_counties: bool = option(False, "Leave out the rows of counties that the base does not have.")
    spread_other_fuels: bool = option(False, "Give vehicles whose fuel MOVES lacks the fuels of their model year.")

    def __attrs_post_init__(self) -> None:
        if self.year is not None and self.year not in known_ids("yearID"):
            raise ValueError(f"MOVES models 1990 and 1999 to {max(known_ids('yearID'))}, not {self.year}.")
        if bool(self.links) != bool(self.hours):
            raise ValueError("links and hours go together: the table of hours says when each period of the links is.")
        if self.crosswalk and not (self.links or self.registrations or self.vmt):
            raise ValueError("a crosswalk is for links, registrations or vmt. Give one of those, or leave it out.")

    def gathers(self) -> bool:
        """Only the whole base shows that a county of a table is not in it."""
        return True

    def apply(self, data: Dataset, context: Context) -> Dataset:
        databases = list_databases([data])
        _refuse_unfit_bases(databases)
        year = self._settle_year(databases)
        scope = Scope(year, [database["county"] for database in databases], self.skip_other_counties, context)
        inputs = list(self._read_inputs(scope))
        prepared: list[Dataset] = []
        counties_by_note: dict[str, list[str]] = {}
        for base in _split_databases(data):
            draft, database = _prepare_database(base, year, inputs, context)
            prepared.append(database)
            for note in draft.notes:
                counties_by_note.setdefault(note, []).append(draft.county)
        for note, counties in counties_by_note.items():
            is_of_all = len(counties) == len(databases) > 1
            place = "Every county" if is_of_all else ", ".join(counties)
            context.notice(f"{place}: {note}")
        for given in inputs:
            context.account(given.name, given.unit, read=given.read, written=given.written, dropped=given.dropped)
        names = dict.fromkeys(name for database in prepared for name in database.tables)
        tables = {name: pl.concat([db[name] for db in prepared if name in db], how="diagonal") for name in names}
        return attrs.evolve(data, tables=tables)

    def _settle_year(self, databases: Sequence[DatabaseRow]) -> int:
        years: list[int] = sorted({database["year"] for database in databases})
        if self.year is None and len(years) > 1:
            raise InputError(f"The base has databases of {some(map(str, years))}. Name the year to prepare.")
        return self.year or years[0]

    def _read_inputs(self, scope: Scope) -> Iterator[_Input]:
        crosswalk = read_crosswalk(self.crosswalk, scope.context)
        if self.links and self.hours:
            hours = read_hours(self.hours, scope.context)
            rows, total = read_links(self.links, hours, crosswalk, scope)
            apply = partial(apply_links, hours=hours)
            yield _Input("Link miles", "mi", total, sum_dropped(rows, "miles"), split_by_county(rows), apply)
        if self.registrations:
            rows, total = read_registrations(self.registrations, crosswalk, scope)
            dropped = sum_dropped(rows, "count")
            yield _Input("Registrations", "vehicles", total, dropped, split_by_county(rows), apply_registrations)
            if rows["fuelTypeID"].count():
                rows = mark_unusable_fuels(rows, spreads=self.spread_other_fuels)
                dropped = sum_dropped(rows, "count")
                yield _Input("Registered fuels", "vehicles", total, dropped, split_by_county(rows), apply_fuels)
        if self.vmt:
            rows, total = read_vmt(self.vmt, crosswalk, scope)
            yield _Input("VMT", "mi", total, sum_dropped(rows, "vmt"), split_by_county(rows), apply_vmt)


def _refuse_unfit_bases(databases: Sequence[DatabaseRow]) -> None:
    labels_by_county: dict[str, str] = {}
    for database in databases:
        label = database[DATABASE]
        if database["model"] != "onroad":
            raise InputError(f"{label} is a nonroad database, and only onroad inputs can be prepared. Leave it out.")
        for column in ("county", "year"):
            if database[column] is None:
                raise InputError(f"{label} does not name one {column}. Give the base's with --set county.{column}=...")
        if (other := labels_by_county.setdefault(database["county"], label)) != label:
            raise InputError(f"{other} and {label} are both for county {database['county']}. Keep one as its base.")


def _split_databases(data: Dataset) -> Iterator[Dataset]:
    """Each table is divided once, where a filter for each of a state's counties would go through all its rows."""
    parts = {name: rows.partition_by(DATABASE, as_dict=True) for name, rows in data.tables.items()}
    for key in list(parts["databases"]):
        tables = {name: parts[name].pop(key, rows.clear()) for name, rows in data.tables.items()}
        yield attrs.evolve(data, tables=tables)


def _prepare_database(base: Dataset, year: int, inputs: Sequence[_Input], context: Context) -> tuple[Draft, Dataset]:
    ((original_tables, _),) = split_dataset(base)
    upgraded = _upgrade_base(base, context)
    ((tables, database),) = split_dataset(upgraded)
    label, base_year = database[DATABASE], database["year"]
    version = infer_versions(upgraded)[label].number
    draft = Draft(label, database["county"], year, OLDEST_AGE[version], FIRST_MODEL_YEAR[version], dict(tables))
    # The base's name holds its year and date, so the writers make a new one.
    database = mark_edited(database) | {"year": year, "name": None}

    carry_to_year(draft, base_year)
    defaults = context.options(CountyReader).default_database
    if defaults:
        defaults.refuse_other_version(version, context)
        if year != base_year:
            draft.tables = dict(defaults.fill_tables(draft.tables, database, context))
        if AGE_TABLE in original_tables and not tables[AGE_TABLE].rows.equals(original_tables[AGE_TABLE].rows):
            # The upgrade has given long-haul trucks the default ages of the base's year.
            draft.tables[AGE_TABLE] = replace_long_haul_ages(draft.tables[AGE_TABLE], defaults, version, context)
            draft.notes.append(f"as upgraded, the base's ages of source types 53 and 62 are the defaults of {year}.")
    carried_tables = dict(draft.tables)
    for given in inputs:
        if draft.county in given.rows_by_county:
            given.written += given.apply(draft, given.rows_by_county[draft.county])
        else:
            draft.notes.append(f"no rows under {given.name!r}, so the base's values are kept.")
    if defaults:
        fill_fuel_gaps(draft, defaults)

    _note_origins(draft, base_year)
    context.note("distributions", compare_distributions(draft, carried_tables))
    return draft, _build_database(draft, database, original_tables)


def _upgrade_base(base: Dataset, context: Context) -> Dataset:
    """Here the stated version is the one to prepare for, and nothing is upgraded to the earliest."""
    (version,) = infer_versions(base, skip_derived=True).values()
    if version.stated == min(OLDEST_AGE) and not version.is_contradicted:
        return base
    return context.options(Upgrade).apply(base, context)


def _note_origins(draft: Draft, base_year: int) -> None:
    if draft.made:
        draft.notes.append(f"made for {draft.year}: {', '.join(sorted(draft.made))}.")
    carried = [
        name
        for name, table in sorted(draft.tables.items())
        if table.rows.height and table_fields(name) and not table.is_derived
        if name not in (*draft.made, *_UNLISTED_TABLES)
    ]
    if carried:
        how = "kept from the base" if base_year == draft.year else f"carried from {base_year} with no growth or aging"
        draft.notes.append(f"{how}: {', '.join(carried)}.")


def _build_database(draft: Draft, database: DatabaseRow, original_tables: Tables) -> Dataset:
    unsupplied = ", ".join(list_unsupplied(draft, original_tables)) or None
    if unsupplied:
        draft.notes.append(
            f"still to be supplied for {draft.year}: {unsupplied}. Fill them in, or for fuels set county.defaults."
        )
    data = build_dataset(draft.tables, database)
    return data.replace(databases=data["databases"].with_columns(pl.lit(unsupplied, pl.String).alias(UNSUPPLIED)))
