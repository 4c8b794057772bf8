"""The tables of a Rates run: how each is known, and which of them a source has."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

import attrs

from moves_etl.domain import output_tables
from moves_etl.domain.fields import fold
from moves_etl.errors import InputError
from moves_etl.tables.exported_table import open_exported_tables
from moves_etl.tables.moves.forms import exports, form_of
from moves_etl.tables.source import Source
from moves_etl.tables.table import Table

PER_DISTANCE = "rateperdistance"
PER_VEHICLE = "ratepervehicle"
PER_PROFILE = "rateperprofile"
PER_START = "rateperstart"
PER_HOUR = "rateperhour"
STARTS_PER_VEHICLE = "startspervehicle"
RATE_TABLES = (PER_DISTANCE, PER_VEHICLE, PER_PROFILE, PER_START, PER_HOUR, STARTS_PER_VEHICLE)
HEADER_COLUMNS = (
    *output_tables.KNOWN_COLUMNS,
    "MOVESScenarioID",
    "temperatureProfileID",
    "avgSpeedBinID",
    "opModeID",
    "startsPerVehicle",
)
_EMISSIONS = output_tables.TABLE_NAMES["emissions"]


def identify_rate_table(columns: Iterable[str]) -> str | None:
    """The name of the rate table that has these columns. All but rateperprofile are named for their rates' column."""
    folded_columns = set(map(fold, columns))
    if {PER_VEHICLE, "temperatureprofileid"} <= folded_columns:
        return PER_PROFILE
    if STARTS_PER_VEHICLE in folded_columns:  # a CDB has a table of this name too, with no hourID
        return STARTS_PER_VEHICLE if "hourid" in folded_columns else None
    if "pollutantid" not in folded_columns:
        return None
    return next((name for name in RATE_TABLES if name in folded_columns), None)


def is_exported_file(source: Source) -> bool:
    return source.path is not None and source.path.is_file() and form_of(source) is exports


def list_databases(sources: Sequence[Source]) -> list[Source]:
    """Exported files that are named one by one make one database with the others of their folder."""
    databases: dict[object, Source] = {}
    for source in sources:
        if source.path and is_exported_file(source):
            folder = source.path.parent
            database = databases.get(folder, source)
            databases[folder] = attrs.evolve(database, companions=(*database.companions, source.path))
        else:
            databases |= {database.label: database for database in form_of(source).databases(source)}
    return list(databases.values())


@contextmanager
def open_all_tables(database: Source, header_columns: Sequence[str]) -> Iterator[Sequence[Table]]:
    """The tables of one of the `list_databases`. An export's header is the row with the most `header_columns`."""
    form = form_of(database)
    if form is exports:
        yield [table for path in database.companions for table in open_exported_tables(path, header_columns)]
    else:
        with form.open_tables(database) as tables:
            yield tables


def find_filled_tables(source: Source) -> set[str]:
    """The rate tables that have rows, as an Inventory run's have not. With them `movesoutput`, if it has rows too."""
    names = set()
    with suppress(InputError):  # reading it will say what is wrong
        for database in list_databases([source]):
            with open_all_tables(database, HEADER_COLUMNS) as tables:
                for table in tables:
                    name = identify_rate_table(table.columns)
                    if name and table.has_rows():
                        names.add(name)
                if names and any(map(_has_emissions, tables)):
                    names.add(_EMISSIONS)
    return names


def _has_emissions(table: Table) -> bool:
    return output_tables.role_of(table.columns) == "emissions" and table.has_rows()


def holds_only_rates(source: Source) -> bool:
    names = find_filled_tables(source)
    return bool(names) and _EMISSIONS not in names


def ask_for_activity(label: str) -> str:
    """The message for a source that has rates where emissions were wanted."""
    return f"{label} holds rates, not emissions. Multiply them by your own miles with --activity."
