"""The keys that a rate may depend on, and by which activity meets it."""

import polars as pl

from moves_etl import FIELDS, Field
from moves_etl.domain.dimensions import DIMENSIONS

_DIMENSION_COLUMNS = {dimension.name: dimension.column for dimension in DIMENSIONS}
# Of the dimensions of MOVES output, the rate tables have a column for only these.
VEHICLE_AND_ROAD = ("source_type", "reg_class", "fuel_type", "model_year", "road_type")
# MOVES's column for each key, by our name.
KEY_COLUMNS = {
    "county_id": "countyID",
    "link": _DIMENSION_COLUMNS["link"],
    "year": "yearID",
    "month": "monthID",
    "day": "dayID",
    "hour": "hourID",
    **{name: _DIMENSION_COLUMNS[name] for name in VEHICLE_AND_ROAD},
    "speed_bin": "avgSpeedBinID",
    "mode": "opModeID",
}
KEYS = tuple(KEY_COLUMNS)
# The columns that give keys. A zone gives its county.
KEY_FIELDS = {column: Field(name, "integer") for name, column in KEY_COLUMNS.items()} | {"zoneID": FIELDS["zone"]}

ALL_PROCESSES = 0  # the process of rates that are not broken out by process
START_PROCESSES = (2, 16)


def describe_first_cell(rows: pl.DataFrame) -> str:
    """The keys of the first row under MOVES's names, such as `countyID 36109, hourID 8`."""
    columns = KEY_COLUMNS | {"pollutant_id": "pollutantID", "process": "processID"}
    row = rows.row(0, named=True)
    return ", ".join(f"{column} {row[name]}" for name, column in columns.items() if row.get(name) is not None) or "all"
