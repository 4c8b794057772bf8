"""Synthetic MOVES output with the layout and the detail of a real run. Its numbers describe no real place.

One county has 12 months, two day types, 14 kinds of vehicle, 20 model years and 60 pairs of 30 pollutants and their
processes: 403,200 rows, sorted by their keys as real output is. Other counties are that county, scaled.
"""

import csv
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import ROOT, work_folder
from tests.server import Server, running

YEAR = 2023
VEHICLES = [(11, 1), (21, 1), (31, 1), (31, 2), (32, 1), *((kind, 2) for kind in (41, 42, 43, 51, 52, 53, 54, 61, 62))]
MODEL_YEARS = range(YEAR - 19, YEAR + 1)
# Pollutant: grams for each mile, and its processes.
POLLUTANTS = {
    2: (2.1, (1, 2, 15)), 3: (0.4, (1, 2, 15)), 5: (0.01, (1, 2)), 6: (0.008, (1, 2)), 30: (0.02, (1, 2)),
    31: (0.002, (1, 2)), 87: (0.1, (1, 2, 11, 12, 13, 18, 19)), 90: (400, (1, 2)), 91: (5e6, (1, 2)),
    100: (0.012, (1, 2)), 110: (0.01, (1, 2)), 106: (0.02, (9,)), 116: (0.003, (9,)), 107: (0.01, (10,)),
    117: (0.001, (10,)), 20: (0.002, (1, 2, 12)), 23: (1e-4, (1, 2)), 24: (2e-4, (1, 2)), 25: (0.002, (1, 2)),
    26: (0.001, (1, 2)), 27: (1e-4, (1, 2)), 40: (0.001, (1, 2)), 41: (0.001, (1, 2)), 42: (0.001, (1, 2)),
    45: (0.005, (1, 2)), 46: (0.004, (1, 2)), 60: (1e-7, (1,)), 63: (2e-6, (1,)), 66: (1e-6, (1,)), 67: (1e-6, (1,)),
}  # fmt: skip
_PLACE = "MOVESRunID iterationID yearID monthID dayID hourID stateID countyID zoneID linkID"
_VEHICLE = "sourceTypeID regClassID fuelTypeID fuelSubTypeID modelYearID roadTypeID SCC engTechID sectorID hpID"
COLUMNS = {
    "movesoutput": f"{_PLACE} pollutantID processID {_VEHICLE} emissionQuant emissionQuantMean emissionQuantSigma",
    "movesactivityoutput": f"{_PLACE} {_VEHICLE} activityTypeID activity activityMean activitySigma",
}
RUN = {
    "MOVESRunID": 1, "outputTimePeriod": "Day", "massUnits": "g", "distanceUnits": "mi", "energyUnits": "J",
    "scale": "Inv", "domain": "SINGLE", "models": "onroad", "masterVersion": "MOVES5.0.0",
    "runSpecDescription": "Synthetic", "expectedDONEFiles": 24, "retrievedDONEFiles": 24,
}  # fmt: skip


def counties(count: int, state: str = "") -> list[int]:
    with (ROOT / "plugins/moves_etl_eis/codes/lists/county.csv").open(encoding="utf-8") as file:
        rows = csv.DictReader(line for line in file if not line.startswith("#"))
        codes = [row["code"] for row in rows if not row["last_year"] and row["code"].startswith(state)]
    return [int(code) for code in codes if not code.endswith("000")][:count]


def size_of(county: int) -> float:
    return 0.2 + county % 97 / 20


def one_county(model_years: Sequence[int | None] = MODEL_YEARS) -> dict[str, pl.DataFrame]:
    """The two output tables of a county of size 1."""
    chance = np.random.default_rng(1)
    cells = [(m, d, *v, y) for m, d, v, y in product(range(1, 13), (2, 5), VEHICLES, model_years)]
    miles = pl.DataFrame(cells, ["monthID", "dayID", "sourceTypeID", "fuelTypeID", "modelYearID"], orient="row")
    miles = miles.with_columns(activity=chance.uniform(4000, 6000, miles.height), activityTypeID=1)
    pairs = [
        (id, process, grams / (1 + at)) for id, (grams, ids) in POLLUTANTS.items() for at, process in enumerate(ids)
    ]
    rows = miles.join(pl.DataFrame(pairs, ["pollutantID", "processID", "grams"], orient="row"), how="cross")
    rows = rows.sort("monthID", "dayID", "pollutantID", "processID", "sourceTypeID", "fuelTypeID", "modelYearID")
    rows = rows.with_columns(
        emissionQuant=pl.col("activity") * pl.col("grams") * chance.uniform(0.95, 1.05, rows.height)
    )
    fixed = {"MOVESRunID": 1, "iterationID": 1, "yearID": YEAR}
    return {
        name: table.select(
            column if column in table.columns else pl.lit(fixed.get(column), pl.Int64).alias(column)
            for column in COLUMNS[name].split()
        )
        for name, table in zip(COLUMNS, (rows, miles), strict=True)
    }


def write_csv(folder: Path, ids: Iterable[int]) -> None:
    """Exports, with the six digits that a server sends of a FLOAT."""
    folder.mkdir(exist_ok=True)
    pl.DataFrame([RUN]).write_csv(folder / "movesrun.csv")
    ids = list(ids)
    for name, rows in one_county().items():
        amount = pl.col("emissionQuant" if name == "movesoutput" else "activity")
        with (folder / f"{name}.csv").open("wb") as file:
            for id in ids:
                scaled = rows.with_columns((amount * size_of(id)).round_sig_figs(6), countyID=id, stateID=id // 1000)
                scaled.write_csv(file, include_header=id == ids[0])


@contextmanager
def server() -> Iterator[Server]:
    """A MariaDB with default settings, whose databases are kept between runs."""
    with running(work_folder() / "mariadb") as started:
        yield started


def _declaration(column: str) -> str:
    if column.startswith(("emission", "activity")) and not column.endswith("ID"):
        return "FLOAT"
    kinds = {"SCC": "CHAR(10)", "MOVESRunID": "SMALLINT UNSIGNED NOT NULL"}
    return kinds.get(column, "INT UNSIGNED" if column in ("countyID", "zoneID", "linkID") else "SMALLINT UNSIGNED")


def _exists(server: Server, name: str) -> bool:
    """movesrun is written last."""
    return (server.data / name / "movesrun.frm").exists()


def _begin(server: Server, name: str) -> None:
    server.sql(None, f"DROP DATABASE IF EXISTS {name}")
    server.new_database(name)
    for table, columns in COLUMNS.items():
        server.sql(name, f"CREATE TABLE {table} ({', '.join(f'{c} {_declaration(c)}' for c in columns.split())})")


def _finish(server: Server, name: str) -> None:
    kinds = ", ".join(f"{c} {'VARCHAR(100)' if isinstance(value, str) else 'INT'}" for c, value in RUN.items())
    fill = f"INSERT INTO movesrun VALUES {tuple(RUN.values())}"
    server.sql(name, f"CREATE TABLE movesrun ({kinds})", fill, f"FLUSH TABLES movesrun, {', '.join(COLUMNS)}")


def _pattern(server: Server, small: bool) -> str:
    name = "small_pattern" if small else "pattern"
    if not _exists(server, name):
        _begin(server, name)
        for table, rows in one_county([None] if small else MODEL_YEARS).items():
            with tempfile.TemporaryDirectory() as folder:
                rows.write_csv(Path(folder, "rows"), separator="\t", null_value="\\N", include_header=False)
                server.sql(name, f"LOAD DATA LOCAL INFILE '{Path(folder, 'rows').as_posix()}' INTO TABLE {table}")
        _finish(server, name)
    return name


def database(server: Server, name: str, ids: Iterable[int], *, small: bool = False, shuffled: bool = False) -> Path:
    """The folder of a database that the server has written. A small one has no model years."""
    if not _exists(server, name):
        pattern = _pattern(server, small)
        _begin(server, name)
        for id, (table, columns) in product(ids, COLUMNS.items()):
            values = {"countyID": id, "stateID": id // 1000}
            values |= {amount: f"{amount} * {size_of(id)}" for amount in ("emissionQuant", "activity")}
            chosen = ", ".join(str(values.get(column, column)) for column in columns.split())
            order = f" ORDER BY RAND({id})" if shuffled else ""
            server.sql(name, f"INSERT INTO {table} SELECT {chosen} FROM {pattern}.{table}{order}")
        _finish(server, name)
    return server.data / name
