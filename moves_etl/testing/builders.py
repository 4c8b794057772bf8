"""Builds small synthetic inventories and MOVES databases, from only what differs from a clean row."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Collection, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import polars as pl

from moves_etl.domain.dimensions import DIMENSIONS
from moves_etl.domain.fields import FIELDS, dtype_of
from moves_etl.domain.plugin_dimensions import Dimension, declaring
from moves_etl.errors import suggest
from moves_etl.host.registry import Registry
from moves_etl.model.dataset import Dataset

Row = Mapping[str, Any]

_CLEAN_RECORD: Row = {
    "county": "36109", "scc": "2201210080", "year": 2022, "period": "A", "pollutant": "NOX", "emissions": 1.0,
    "unit": "TON",
}  # fmt: skip
_CLEAN_KEYS: Row = {
    "MOVESRunID": 1, "iterationID": 1, "yearID": 2022, "stateID": 36, "countyID": 36109, "sourceTypeID": 21,
    "fuelTypeID": 1, "roadTypeID": 5, "monthID": None, "dayID": None, "hourID": None, "SCC": None, "sectorID": None,
    **{dimension.column: None for dimension in DIMENSIONS if dimension.detail},
}  # fmt: skip
_CLEAN_EMISSION: Row = {**_CLEAN_KEYS, "pollutantID": 3, "processID": 1, "emissionQuant": 1.0}
_CLEAN_ACTIVITY: Row = {**_CLEAN_KEYS, "activityTypeID": 1, "activity": 1e6}
_CLEAN_RUN: Row = {
    "MOVESRunID": 1, "outputTimePeriod": "Year", "massUnits": "ton", "distanceUnits": "mi", "energyUnits": "J",
    "scale": "Inv", "domain": "SINGLE", "models": "onroad", "masterVersion": "MOVES5.0.0",
    "runSpecFileName": "synthetic.mrs", "runSpecDescription": "Synthetic", "expectedDONEFiles": 1,
    "retrievedDONEFiles": 1, "timeUnits": None, "runSpecFileDateTime": None, "runDateTime": None,
    "minutesDuration": None, "defaultDatabaseUsed": None, "masterComputerID": None, "masterIDNumber": None,
    "domainCountyID": None, "domainCountyName": None, "domainDatabaseServer": None, "domainDatabaseName": None,
}  # fmt: skip


def inventory(*rows: Row, dimensions: Iterable[Dimension] = ()) -> Dataset:
    """An inventory with one emissions record for each row. With no row it is empty.

    A row holds what differs from 1 TON of NOX, in period A of 2022, from gasoline cars (2201210080) in county 36109.
    As in a job, a plugin gets only the detail that it asks for. Rows may have the dimensions of installed plugins, and
    these further `dimensions`.
    """
    known_columns = [*FIELDS, *(field.unparsed for field in FIELDS.values())]
    dimensions = list(dimensions)
    if any(column not in known_columns for row in rows for column in row):
        dimensions += Registry().all("dimensions").values()
    known_columns += [dimension.name for dimension in dimensions]
    records = _complete_rows(rows, _CLEAN_RECORD, known_columns, "An inventory")
    names = dict.fromkeys([*_CLEAN_RECORD, *(name for record in records for name in record)])
    with declaring(dimensions):
        columns = [_make_column(name, [record.get(name) for record in records]) for name in names]
    return Dataset("inventory", {"emissions": pl.DataFrame(columns)})


def _make_column(name: str, values: list[Any]) -> pl.Series:
    dtype = dtype_of(name)
    python_type = dtype.to_python()
    allowed_types = (int, float) if python_type is float else (python_type,)
    for value in values:
        if value is not None and not isinstance(value, allowed_types):
            raise TypeError(f"{name} must be {python_type.__name__} or None, not {value!r}.")
    return pl.Series(name, values, dtype)


def moves_database(
    path: str | os.PathLike[str],
    emissions: Iterable[Row] = ({},),
    activity: Iterable[Row] = (),
    runs: Iterable[Row] | None = None,
) -> Path:
    """Write a new SQLite file with movesoutput, movesactivityoutput and movesrun. Rows use MOVES's column names.

    A row holds what differs from 1 ton of running NOx, or a million VMT, of gasoline cars in county 36109 in an annual
    run of 2022. Without `runs`, each MOVESRunID in use is such a run.
    """
    emission_rows = _complete_rows(emissions, _CLEAN_EMISSION, _CLEAN_EMISSION, "movesoutput")
    activity_rows = _complete_rows(activity, _CLEAN_ACTIVITY, _CLEAN_ACTIVITY, "movesactivityoutput")
    output_rows = [*emission_rows, *activity_rows]
    for row in output_rows:  # a row that gives only its county gets that county's state
        if row["stateID"] == _CLEAN_KEYS["stateID"] and isinstance(row["countyID"], int):
            row["stateID"] = row["countyID"] // 1000
    if runs is None:
        runs = [{"MOVESRunID": id} for id in dict.fromkeys(row["MOVESRunID"] for row in output_rows)]
    run_rows = _complete_rows(runs, _CLEAN_RUN, _CLEAN_RUN, "movesrun")

    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(exist_ok=False)
    with closing(sqlite3.connect(path)) as database, database:
        _write_table(database, "movesoutput", _CLEAN_EMISSION, emission_rows)
        _write_table(database, "movesactivityoutput", _CLEAN_ACTIVITY, activity_rows)
        _write_table(database, "movesrun", _CLEAN_RUN, run_rows)
    return path


def _write_table(database: sqlite3.Connection, name: str, columns: Collection[str], rows: list[dict[str, Any]]) -> None:
    placeholders = ", ".join(f":{column}" for column in columns)
    database.execute(f"CREATE TABLE {name} ({', '.join(columns)})")
    database.executemany(f"INSERT INTO {name} VALUES ({placeholders})", rows)


def _complete_rows(
    rows: Iterable[Row], clean_row: Row, known_columns: Collection[str], table: str
) -> list[dict[str, Any]]:
    complete_rows = []
    for row in rows:
        for column in row:
            if column not in known_columns:
                raise ValueError(f"{table} has no column {column!r}. {suggest(column, known_columns)}")
        complete_rows.append({**clean_row, **row})
    return complete_rows
