"""The MOVES output tables that a conversion reads: how each is known, and what its columns become.

A table's role is what it holds: `emissions`, `activity`, `runs`, `errors` or `rates`.
"""

import re
from collections.abc import Collection, Iterable, Mapping

from moves_etl.domain.dimensions import DIMENSIONS
from moves_etl.domain.fields import FIELDS, Field, fold

TABLE_NAMES = {
    "emissions": "movesoutput",
    "activity": "movesactivityoutput",
    "runs": "movesrun",
    "errors": "moveserror",
}
QUANTITY = {"emissions": "emissionQuant", "activity": "activity"}  # the column of amounts, by role
BLANK_SCCS = ("", "0", "NOTHING")  # like NULL, they mean that SCC was not broken out
SATURATED = 3.4e38  # what a FLOAT column holds of any larger number
ACTIVITY_HINT = " A summary can take the activity alone, as with --measures vmt,population."

RUN_ID = Field("run_id", "integer")
# The dimensions that emissions and activity both have, and that are always kept. Activity has no process.
COMMON_DIMENSIONS = tuple(item for item in DIMENSIONS if not item.detail and item.name != "process")
_COMMON_KEYS = {
    "MOVESRunID": RUN_ID,
    "stateID": Field("state_id", "integer"),
    "countyID": Field("county_id", "integer"),
    "iterationID": FIELDS["iteration"],
    "yearID": FIELDS["year"],
    "monthID": FIELDS["month"],
    "dayID": FIELDS["day"],
    "hourID": FIELDS["hour"],
    **{dimension.column: FIELDS[dimension.name] for dimension in COMMON_DIMENSIONS},
    "SCC": FIELDS["scc"],
}
KEYS = {
    "emissions": _COMMON_KEYS | {"pollutantID": FIELDS["pollutant_id"], "processID": FIELDS["process"]},
    "activity": _COMMON_KEYS | {"activityTypeID": FIELDS["activity_id"]},
}
# Summed away at the source unless a step needs them.
DETAIL = {dimension.column: FIELDS[dimension.name] for dimension in DIMENSIONS if dimension.detail}

# From AggregationSQLGenerator. A dimension that is not listed here counts as the last.
_MOVES_SORTS_BY = (
    "MOVESRunID", "iterationID", "yearID", "monthID", "dayID", "hourID", "pollutantID", "activityTypeID", "stateID",
    "countyID", "zoneID", "linkID", "roadTypeID", "processID", "fuelTypeID", "fuelSubTypeID", "modelYearID",
    "sourceTypeID", "regClassID", "SCC", "engTechID", "sectorID", "hpID",
)  # fmt: skip


def _sort_as_moves_does(fields: Mapping[str, Field]) -> dict[str, Field]:
    return {column: fields[column] for column in (*_MOVES_SORTS_BY, *fields) if column in fields}


# By role, all the columns that tell rows apart.
SORT_ORDER = {role: _sort_as_moves_does(keys | DETAIL) for role, keys in KEYS.items()}

RUN_COLUMNS = {
    "MOVESRunID": RUN_ID,
    "outputTimePeriod": Field("time_step", "code"),
    "massUnits": Field("mass_unit", "code"),
    "distanceUnits": Field("distance_unit", "code"),
    "energyUnits": Field("energy_unit", "code"),
    "scale": Field("scale", "code"),
    "domain": Field("domain", "code"),
    "models": Field("models", "code"),
    "masterVersion": Field("version", "code"),
    "runSpecFileName": Field("runspec_name", "text"),
    "runSpecFileDateTime": Field("runspec_saved", "text"),
    "runDateTime": Field("started", "text"),
    "expectedDONEFiles": Field("expected_files", "integer"),
    "retrievedDONEFiles": Field("retrieved_files", "integer"),
}
# What EPA's scripts and people's own queries put beside the amounts. `unit` is that of the row's own amount.
UNIT_COLUMNS = {
    **{column: RUN_COLUMNS[column] for column in ("outputTimePeriod", "massUnits", "distanceUnits", "energyUnits")},
    "timeUnits": Field("time_unit", "code"),
    **dict.fromkeys(("units", "unit", "emissionUnits", "activityUnits"), FIELDS["unit"]),
}
ERROR_COLUMNS = {"MOVESRunID": RUN_ID, "errorMessage": FIELDS["message"]}

# A table has the first role here whose columns it has.
_IDENTIFYING_COLUMNS = (
    ("emissions", ("pollutantID", "emissionQuant")),
    ("activity", ("activityTypeID", "activity")),
    ("runs", ("MOVESRunID", "massUnits")),
    ("runs", ("MOVESRunID", "outputTimePeriod")),
    ("errors", ("MOVESRunID", "errorMessage")),
    ("rates", ("pollutantID", "ratePerDistance")),
    ("rates", ("pollutantID", "ratePerVehicle")),
    ("rates", ("pollutantID", "ratePerStart")),
    ("rates", ("pollutantID", "ratePerHour")),
)
# The names by which the header row of an export is found.
KNOWN_COLUMNS = (
    *KEYS["emissions"],
    *DETAIL,
    *RUN_COLUMNS,
    *(column for _, columns in _IDENTIFYING_COLUMNS for column in columns),
)
# The tables of an output database, with those that MOVES leaves of its own work when it is asked to keep them.
_MOVES_TABLES = re.compile(
    "moves(output|activityoutput|run|error|eventlog|tablesused|workersused)|baserate(output|units)|bundletracking"
    "|rateper(distance|hour|profile|start|vehicle)|startspervehicle|translate.*"
    "|temporary.*import|finalagg(before|after).*|unitconvert.*"
)
# What EPA's post-processing scripts make of the output.
_SCRIPT_OUTPUTS = re.compile(
    ".*(decoded|emissionrates|emissionfactorsper|inventoryby|populationby|gramsper(hour|veh)|cal3qhc).*"
)


def is_moves_table(name: str) -> bool:
    return _MOVES_TABLES.fullmatch(fold(name)) is not None


def is_script_output(name: str) -> bool:
    return _SCRIPT_OUTPUTS.fullmatch(fold(name)) is not None


def role_of(columns: Iterable[str]) -> str | None:
    """The role of a table that has these columns, or None if it is not MOVES output."""
    folded_columns = set(map(fold, columns))
    for role, identifying_columns in _IDENTIFYING_COLUMNS:
        if folded_columns.issuperset(map(fold, identifying_columns)):
            return role
    return None


def list_missing_columns(role: str, columns: Iterable[str]) -> list[str]:
    """The fewest further columns that would give a table this role."""
    folded_columns = set(map(fold, columns))
    alternatives = [
        [column for column in identifying_columns if fold(column) not in folded_columns]
        for identified_role, identifying_columns in _IDENTIFYING_COLUMNS
        if identified_role == role
    ]
    return min(alternatives, key=len)


def select_keys(role: str, needs: Collection[str]) -> dict[str, Field]:
    """The key columns to keep of emissions or activity, in a job whose steps need these fields."""
    needed_detail = {column: field for column, field in DETAIL.items() if field.name in needs}
    return KEYS[role] | needed_detail


def match_fields(fields: Mapping[str, Field], columns: Iterable[str]) -> dict[str, Field]:
    """The fields that a table has, in their own order, under the table's spelling of their columns."""
    spellings: dict[str, list[str]] = {}
    for column in sorted(columns):
        spellings.setdefault(fold(column), []).append(column)
    return {spelling: field for name, field in fields.items() for spelling in spellings.get(fold(name), ())}
