"""Finds the tables among what the user gives as activity."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, InputError, Source
from moves_etl.domain import output_tables
from moves_etl.domain.fields import fold
from moves_etl.tables.moves.faults import Fault, unread_faults
from moves_etl.tables.moves.unread import Subject, unread_files
from moves_etl.tables.table import Table
from moves_etl_rates import activity, spreading, stand_ins
from moves_etl_rates.activity import Activity
from moves_etl_rates.library import databases_of, tables_of
from moves_etl_rates.tables import IDS, name_of

_KNOWN = (*activity.KNOWN_COLUMNS, *stand_ins.COLUMNS, *(column for column, _ in spreading.FRACTIONS.values()))
_AMOUNTS = {fold(name) for names in activity.QUANTITIES.values() for name in names}


def _has_keys(columns: Sequence[str]) -> bool:
    """Whether a table that is none of MOVES's output may be activity whose amounts have an unknown name."""
    is_output = name_of(columns) or output_tables.role_of(columns)
    return len(output_tables.present(IDS, columns)) > 1 and not is_output and not _serves_activity(columns)


def _serves_activity(columns: Sequence[str]) -> bool:
    return spreading.unit_of(columns) is not None or stand_ins.holds_stand_ins(columns)


def _is_activity(columns: Sequence[str]) -> bool:
    return bool(output_tables.present(IDS, columns)) and not _AMOUNTS.isdisjoint(map(fold, columns))


_ACTIVITY = Subject(re.compile("distance|vmt|population|starts(?!per)|hotelling|idle"), _KNOWN, _is_activity, _has_keys)


def read_given(
    places: Sequence[str], county_inputs: Sequence[Path], links: bool, year: int | None, context: Context
) -> tuple[dict[str, Activity], pl.DataFrame, list[Fault]]:
    """Each kind of activity, with the miles spread over the hours, the stand-ins, and the faults of the tables."""
    given: dict[str, Activity] = {}
    fractions: dict[str, list[pl.DataFrame]] = {}
    standing: dict[str, pl.DataFrame] = {}
    sources, databases = list[Source](), list[Source]()
    for place in dict.fromkeys([*places, *map(str, county_inputs)]):
        source = Source(place)
        if source.path and not source.path.exists():
            raise InputError(f"{place}: no such file or folder of activity. Check the path.")
        for database in databases_of([source]):
            databases.append(database)
            with tables_of(database, _KNOWN) as tables:
                units = {table: unit for table in tables if (unit := spreading.unit_of(table.columns))}
                for table, unit in units.items():
                    fractions.setdefault(unit, []).append(spreading.read_fractions(table, unit, _county(tables)))
                # A county input database has miles and populations of its own, which are not what was meant.
                if place not in places or (units and _county(tables)):
                    continue
                sources += [source] if source not in sources else []
                for table in (table for table in tables if table not in units):
                    if stand_ins.holds_stand_ins(table.columns):
                        standing[table.label] = stand_ins.read_stand_ins(table, context)
                    elif kind := activity.kind_of(table):
                        _add(given, activity.read_activity(table, kind, links, year, context))
    if not given:
        columns = ", ".join(names[0] for names in activity.QUANTITIES.values())
        raise InputError(
            f"{Source(places[0]).label} holds no activity. Fill in a table with one of the columns {columns}."
        )
    if len(standing) > 1:
        raise InputError(f"{' and '.join(standing)} both name stand-ins. Put their rows in one table.")
    given = {kind: _of_year(given[kind], year) for kind in activity.QUANTITIES if kind in given}
    if "distance" in given:
        held = {unit: rows for unit, frames in fractions.items() if (rows := pl.concat(frames)).height}
        given["distance"] = spreading.spread(given["distance"], held, context)
    unread = unread_files(sources, databases, _ACTIVITY)
    faults = [*(fault for found in given.values() for fault in found.faults), *unread_faults(unread)]
    standing_for = next(iter(standing.values()), stand_ins.NONE)
    stand_ins.refuse_unmatched(standing_for, given.values())
    return given, standing_for, faults


def _add(given: dict[str, Activity], found: Activity | None) -> None:
    if found and given.setdefault(found.kind, found) is not found:
        raise InputError(
            f"{given[found.kind].label} and {found.label} both give the {found.kind}, and one may be a copy. "
            "Keep one, or put their rows in one table."
        )


def _of_year(found: Activity, year: int | None) -> Activity:
    """Other years are not part of the job, as with MOVES output."""
    if year is None or not found.has("year"):
        return found
    other = pl.col("year").fill_null(year) != year
    if (cells := found.cells.filter(~other)).is_empty():
        raise InputError(f"{found.label} has no row of {year}. Correct --year, or the table's yearID.")
    return attrs.evolve(found, cells=cells, read=found.read - float(found.cells.filter(other)["given"].sum()))


def _county(tables: Sequence[Table]) -> int | None:
    """The county of a county input database."""
    for table in (table for table in tables if fold(table.name) == "county"):
        if fields := output_tables.present({"countyID": IDS["countyID"]}, table.columns):
            ids = pl.concat(table.values(fields))["county_id"]
            return int(ids[0]) if ids.count() == len(ids) == 1 else None
    return None
