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
from moves_etl.errors import suggest
from moves_etl.model.dataset import Dataset

Row = Mapping[str, Any]

_RECORD: Row = {
    **{"county": "36109", "scc": "2201210080", "year": 2022, "period": "A"},
    **{"pollutant": "NOX", "emissions": 1.0, "unit": "TON"},
}
_CELL: Row = {
    **{"MOVESRunID": 1, "iterationID": 1, "yearID": 2022, "stateID": 36, "countyID": 36109},
    **{"sourceTypeID": 21, "fuelTypeID": 1, "roadTypeID": 5},
    **dict.fromkeys(("monthID", "dayID", "hourID", "SCC", "sectorID")),
    **dict.fromkeys(dimension.column for dimension in DIMENSIONS if dimension.detail),
}
_EMISSION: Row = {**_CELL, "pollutantID": 3, "processID": 1, "emissionQuant": 1.0}
_ACTIVITY: Row = {**_CELL, "activityTypeID": 1, "activity": 1e6}
_RUN: Row = {
    **{"MOVESRunID": 1, "outputTimePeriod": "Year", "massUnits": "ton", "distanceUnits": "mi", "energyUnits": "J"},
    **{"scale": "Inv", "domain": "SINGLE", "models": "onroad", "masterVersion": "MOVES5.0.0"},
    **{"runSpecFileName": "synthetic.mrs", "runSpecDescription": "Synthetic"},
    **{"expectedDONEFiles": 1, "retrievedDONEFiles": 1},
    **dict.fromkeys(("timeUnits", "runSpecFileDateTime", "runDateTime", "minutesDuration", "defaultDatabaseUsed")),
    **dict.fromkeys(("masterComputerID", "masterIDNumber", "domainCountyID", "domainCountyName")),
    **dict.fromkeys(("domainDatabaseServer", "domainDatabaseName")),
}


def inventory(*rows: Row) -> Dataset:
    """An inventory with one emissions record for each row. With no row it is empty.

    A row holds what differs from 1 TON of NOX, in period A of 2022, from gasoline cars (2201210080) in county 36109.
    """
    known = [*FIELDS, *(field.unparsed for field in FIELDS.values())]
    filled = _filled(rows, _RECORD, known, "An inventory")
    columns = []
    for name in dict.fromkeys([*_RECORD, *(name for row in filled for name in row)]):
        values, dtype = [row.get(name) for row in filled], dtype_of(name)
        kind = (int, float) if dtype == pl.Float64 else int if dtype == pl.Int64 else str
        if wrong := [value for value in values if value is not None and not isinstance(value, kind)]:
            raise TypeError(f"{name} must be {dtype.to_python().__name__} or None, not {wrong[0]!r}.")
        columns.append(pl.Series(name, values, dtype))
    return Dataset("inventory", {"emissions": pl.DataFrame(columns)})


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
    path = Path(path)
    outputs = _filled(emissions, _EMISSION, _EMISSION, "movesoutput")
    activities = _filled(activity, _ACTIVITY, _ACTIVITY, "movesactivityoutput")
    for row in (*outputs, *activities):
        if row["stateID"] == _CELL["stateID"] and isinstance(row["countyID"], int):
            row["stateID"] = row["countyID"] // 1000
    if runs is None:
        runs = [{"MOVESRunID": id} for id in dict.fromkeys(row["MOVESRunID"] for row in (*outputs, *activities))]
    tables = {
        "movesoutput": (_EMISSION, outputs),
        "movesactivityoutput": (_ACTIVITY, activities),
        "movesrun": (_RUN, _filled(runs, _RUN, _RUN, "movesrun")),
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(exist_ok=False)
    with closing(sqlite3.connect(path)) as database, database:
        for name, (columns, rows) in tables.items():
            database.execute(f"CREATE TABLE {name} ({', '.join(columns)})")
            database.executemany(f"INSERT INTO {name} VALUES ({', '.join(f':{c}' for c in columns)})", rows)
    return path


def _filled(rows: Iterable[Row], default: Row, known: Collection[str], table: str) -> list[dict[str, Any]]:
    filled = [{**default, **row} for row in rows]
    if unknown := [name for row in filled for name in row if name not in known]:
        raise ValueError(f"{table} has no column {unknown[0]!r}. {suggest(unknown[0], known)}")
    return filled
