"""The MOVES output tables that a conversion reads: how each is known, and what its columns become."""

import re
from collections.abc import Iterable, Mapping

from moves_etl.domain.dimensions import DIMENSIONS
from moves_etl.domain.fields import FIELDS, Field, fold


def _fields(**names: str) -> dict[str, Field]:
    return {column: FIELDS[name] for column, name in names.items()}


RUN_ID = Field("run_id", "integer")
_CELL = {
    "MOVESRunID": RUN_ID,
    "stateID": Field("state_id", "integer"),
    "countyID": Field("county_id", "integer"),
} | _fields(
    iterationID="iteration",
    yearID="year",
    monthID="month",
    dayID="day",
    hourID="hour",
    **{item.column: item.name for item in DIMENSIONS if not item.detail and item.name != "process"},
    SCC="scc",
)
# Summed away at the source unless a transform needs them.
DETAIL = _fields(**{item.column: item.name for item in DIMENSIONS if item.detail})
KEYS = {
    "emissions": _CELL | _fields(pollutantID="pollutant_id", processID="process"),
    "activity": _CELL | _fields(activityTypeID="activity_id"),
}
# All the columns that tell rows apart, in the order by which MOVES sorts them (AggregationSQLGenerator).
_ORDER = (
    "MOVESRunID iterationID yearID monthID dayID hourID pollutantID activityTypeID stateID countyID zoneID linkID "
    "roadTypeID processID fuelTypeID fuelSubTypeID modelYearID sourceTypeID regClassID SCC engTechID sectorID hpID"
)
_ORDERED_COLUMNS = [*_ORDER.split(), *(dimension.column for dimension in DIMENSIONS)]
SORT_ORDER = {
    role: {column: (keys | DETAIL)[column] for column in _ORDERED_COLUMNS if column in keys | DETAIL}
    for role, keys in KEYS.items()
}
BLANK_SCCS = ("", "0", "NOTHING")  # like NULL, they mean that SCC was not broken out
SATURATED = 3.4e38  # what a FLOAT column holds of any larger number
QUANTITY = {"emissions": "emissionQuant", "activity": "activity"}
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

TABLE_NAMES = {
    "emissions": "movesoutput",
    "activity": "movesactivityoutput",
    "runs": "movesrun",
    "errors": "moveserror",
}
ACTIVITY_HINT = " A summary can take the activity alone, as with --measures vmt,population."
_SIGNS = (
    ("emissions", ("pollutantID", "emissionQuant")),
    ("activity", ("activityTypeID", "activity")),
    ("runs", ("MOVESRunID", "massUnits")),
    ("runs", ("MOVESRunID", "outputTimePeriod")),
    ("errors", ("MOVESRunID", "errorMessage")),
    *(("rates", ("pollutantID", f"ratePer{unit}")) for unit in ("Distance", "Vehicle", "Start", "Hour")),
)
KNOWN_COLUMNS = (*KEYS["emissions"], *DETAIL, *RUN_COLUMNS, *(column for _, signs in _SIGNS for column in signs))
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
    """Which table has these columns: emissions, activity, runs, errors, rates or none of them."""
    present = set(map(fold, columns))
    return next((role for role, signs in _SIGNS if present.issuperset(map(fold, signs))), None)


def lacked(role: str, columns: Iterable[str]) -> list[str]:
    """The columns that are wanting for a table to be known in this role."""
    held = set(map(fold, columns))
    return min(([sign for sign in signs if fold(sign) not in held] for name, signs in _SIGNS if name == role), key=len)


def present(fields: Mapping[str, Field], columns: Iterable[str]) -> dict[str, Field]:
    """The fields that a table has, in their own order, under the table's spelling of their columns."""
    order = {fold(column): number for number, column in enumerate(fields)}
    held = sorted((order[folded], column) for column in columns if (folded := fold(column)) in order)
    listed = list(fields.values())
    return {column: listed[number] for number, column in held}
