"""Finds the tables among what the user gives as activity: the activity itself, its fractions and the stand-ins."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, InputError, Source, Table
from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import match_fields, role_of
from moves_etl.tables.moves.faults import Fault, report_unread
from moves_etl.tables.moves.rate_tables import identify_rate_table, list_databases, open_all_tables
from moves_etl.tables.moves.unread import WantedTables, find_unread_files
from moves_etl_rates import activity_rows, spreading, stand_ins
from moves_etl_rates.activity import AMOUNT_COLUMNS, KINDS, Activity
from moves_etl_rates.keys import KEY_FIELDS

_HEADER_COLUMNS = (
    *activity_rows.HEADER_COLUMNS,
    *stand_ins.COLUMNS,
    *(fraction.column for fraction in spreading.FRACTIONS.values()),
)


@attrs.frozen
class Inputs:
    """The `activities` by their kind, with the miles spread over the hours."""

    activities: dict[str, Activity]
    stand_ins: pl.DataFrame
    faults: list[Fault]


def read_inputs(
    places: Sequence[str], county_inputs: Sequence[Path], keeps_links: bool, year: int | None, context: Context
) -> Inputs:
    """`places` may have tables of any kind. Of the `county_inputs`, only the fractions are read."""
    tables = _FoundTables(keeps_links, year, context)
    for place in dict.fromkeys([*places, *map(str, county_inputs)]):
        tables.read_source(Source(place), only_fractions=place not in places)
    if not tables.activities:
        columns = ", ".join(kind.columns[0] for kind in KINDS.values())
        raise InputError(
            f"{Source(places[0]).label} holds no activity. Fill in a table with one of the columns {columns}."
        )
    if len(tables.stand_ins) > 1:
        raise InputError(f"{' and '.join(tables.stand_ins)} both name stand-ins. Put their rows in one table.")
    activities = {kind: _keep_year(tables.activities[kind], year) for kind in KINDS if kind in tables.activities}
    if "distance" in activities:
        fractions = {time: pl.concat(frames) for time, frames in tables.fractions.items() if any(map(len, frames))}
        activities["distance"] = spreading.spread_miles(activities["distance"], fractions, context)
    faults = [fault for activity in activities.values() for fault in activity.faults]
    faults += report_unread(find_unread_files(tables.activity_sources, tables.databases, _ACTIVITY_TABLES))
    stand_in_rows = next(iter(tables.stand_ins.values()), stand_ins.NO_STAND_INS)
    stand_ins.refuse_counties_without_activity(stand_in_rows, activities.values())
    return Inputs(activities, stand_in_rows, faults)


@attrs.define
class _FoundTables:
    """The fields after `context` fill as the sources are read."""

    keeps_links: bool
    year: int | None
    context: Context
    activities: dict[str, Activity] = attrs.field(factory=dict)
    fractions: dict[str, list[pl.DataFrame]] = attrs.field(factory=dict)  # by `month`, `day` or `hour`
    stand_ins: dict[str, pl.DataFrame] = attrs.field(factory=dict)  # by their table's label
    databases: list[Source] = attrs.field(factory=list)
    activity_sources: list[Source] = attrs.field(factory=list)

    def read_source(self, source: Source, only_fractions: bool) -> None:
        if source.path and not source.path.exists():
            raise InputError(f"{source.location}: no such file or folder of activity. Check the path.")
        for database in list_databases([source]):
            self.databases.append(database)
            with open_all_tables(database, _HEADER_COLUMNS) as tables:
                other_tables = [table for table in tables if not spreading.identify_fractions(table.columns)]
                has_fractions = len(other_tables) < len(tables)
                county_id = _read_only_county(tables) if has_fractions else None
                self._read_fractions(tables, county_id)
                # A CDB has miles and populations of its own, which are not what was meant.
                if only_fractions or county_id:
                    continue
                if source not in self.activity_sources:
                    self.activity_sources.append(source)
                for table in other_tables:
                    self._read_table(table)

    def _read_fractions(self, tables: Sequence[Table], county_id: int | None) -> None:
        for table in tables:
            if time := spreading.identify_fractions(table.columns):
                self.fractions.setdefault(time, []).append(spreading.read_fractions(table, time, county_id))

    def _read_table(self, table: Table) -> None:
        if stand_ins.holds_stand_ins(table.columns):
            self.stand_ins[table.label] = stand_ins.read_stand_ins(table, self.context)
            return
        kind = activity_rows.identify_kind(table)
        if kind is None:
            return
        activity = activity_rows.read_activity(table, kind, self.keeps_links, self.year, self.context)
        if activity is None:
            return
        if kind in self.activities:
            raise InputError(
                f"{self.activities[kind].label} and {activity.label} both give the {kind}, and one may be a copy. "
                "Keep one, or put their rows in one table."
            )
        self.activities[kind] = activity


def _keep_year(activity: Activity, year: int | None) -> Activity:
    """Other years are not part of the job, as with MOVES output."""
    if year is None or not activity.has("year"):
        return activity
    is_in_year = pl.col("year").fill_null(year) == year
    cells = activity.cells.filter(is_in_year)
    if cells.is_empty():
        raise InputError(f"{activity.label} has no row of {year}. Correct --year, or the table's yearID.")
    total_of_other_years = float(activity.cells.filter(~is_in_year)["table_amount"].sum())
    return attrs.evolve(activity, cells=cells, table_total=activity.table_total - total_of_other_years)


def _read_only_county(tables: Sequence[Table]) -> int | None:
    """The county of a CDB, which has a table `county` of one row."""
    for table in tables:
        if fold(table.name) != "county":
            continue
        if fields := match_fields({"countyID": KEY_FIELDS["countyID"]}, table.columns):
            county_ids = pl.concat(table.values(fields))["county_id"].to_list()
            return county_ids[0] if len(county_ids) == 1 else None
    return None


def _has_activity(columns: Sequence[str]) -> bool:
    has_amounts = not set(map(fold, AMOUNT_COLUMNS)).isdisjoint(map(fold, columns))
    return has_amounts and bool(match_fields(KEY_FIELDS, columns))


def _has_activity_keys(columns: Sequence[str]) -> bool:
    """Whether a table of no known kind may be activity whose amounts have an unknown name."""
    is_output = identify_rate_table(columns) or role_of(columns)
    serves_activity = spreading.identify_fractions(columns) or stand_ins.holds_stand_ins(columns)
    return len(match_fields(KEY_FIELDS, columns)) > 1 and not is_output and not serves_activity


_ACTIVITY_TABLES = WantedTables(
    name_pattern=re.compile("distance|vmt|population|starts(?!per)|hotelling|idle"),
    header_columns=_HEADER_COLUMNS,
    is_readable=_has_activity,
    is_similar=_has_activity_keys,
)
