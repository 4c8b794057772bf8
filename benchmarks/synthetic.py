"""Synthetic MOVES output with the layout, the detail and the order of real runs. Its numbers describe no real place.

Each county is one run of 12 months and two day types, with 32 kinds of vehicle, five road types and 13 pollutants with
their processes: 3,424 rows at each time. Counties differ only by a factor.
"""

import csv
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import ROOT, work_folder
from tests.server import Server, running

YEAR = 2023
_FUELS = {11: (1,), 21: (1, 2, 5, 9), 31: (1, 2, 5, 9), 32: (1, 2, 5, 9), 41: (1, 2, 3), 42: (1, 2, 3), 43: (1, 2)}
_FUELS |= {51: (2, 3), 52: (1, 2), 53: (1, 2), 54: (1, 2), 61: (1, 2), 62: (2,)}
VEHICLES = [(kind, fuel) for kind, fuels in _FUELS.items() for fuel in fuels]
# Pollutant: grams for each mile, and its processes.
POLLUTANTS = {
    2: (2.1, (1, 2, 15, 16)), 3: (0.4, (1, 2, 15, 16)), 30: (0.02, (1, 2)), 31: (0.002, (1, 2)),
    87: (0.1, (1, 2, 11, 12, 13, 18, 19)), 90: (400, (1, 2)), 91: (5e6, (1, 2)), 100: (0.012, (1, 2)),
    110: (0.01, (1, 2)), 106: (0.02, (9,)), 116: (0.003, (9,)), 107: (0.01, (10,)), 117: (0.001, (10,)),
}  # fmt: skip
_ROADS = {2: (1,), 16: (1,), 9: (2, 3, 4, 5), 10: (2, 3, 4, 5)}  # by process; the others are on all five
# Each layout's hours and model years.
LAYOUTS: dict[str, tuple[Sequence[int | None], Sequence[int | None]]] = {
    "day": ([None], range(YEAR - 30, YEAR + 1)),
    "hour": (range(1, 25), [None]),
    "both": (range(1, 25), range(YEAR - 4, YEAR + 1)),
    "nightly": ([None], range(YEAR - 4, YEAR + 1)),
    "year": ([None], [None]),
}
# MOVES writes a run's rows in descending order of these.
ORDER = [
    "monthID",
    "dayID",
    "hourID",
    "pollutantID",
    "roadTypeID",
    "processID",
    "fuelTypeID",
    "modelYearID",
    "sourceTypeID",
]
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


def one_county(layout: str) -> dict[str, pl.DataFrame]:
    """The two output tables of a county of size 1."""
    chance, (hours, model_years) = np.random.default_rng(1), LAYOUTS[layout]
    times = [(None, None)] if layout == "year" else product(range(1, 13), (2, 5))
    cells = [(*t, h, *v, y, road) for t, h, v, y, road in product(times, hours, VEHICLES, model_years, range(1, 6))]
    names = ["monthID", "dayID", "hourID", "sourceTypeID", "fuelTypeID", "modelYearID", "roadTypeID"]
    miles = pl.DataFrame(cells, dict.fromkeys(names, pl.Int64), orient="row")
    daily = chance.uniform(8000, 12000, miles.height) / len(hours) / len(model_years)
    miles = miles.with_columns(activity=daily * (365 if layout == "year" else 1), activityTypeID=1)
    kinds = [
        (id, process, road, grams / (1 + at) ** 2)
        for id, (grams, processes) in POLLUTANTS.items()
        for at, process in enumerate(processes)
        for road in _ROADS.get(process, range(1, 6))
    ]
    rows = miles.join(
        pl.DataFrame(kinds, ["pollutantID", "processID", "roadTypeID", "grams"], orient="row"), "roadTypeID"
    )
    rows = rows.sort(ORDER, descending=True)
    noise = chance.uniform(0.95, 1.05, rows.height)
    rows = rows.with_columns(emissionQuant=pl.col("activity") * pl.col("grams") * noise)
    miles = miles.filter(pl.col("roadTypeID") > 1).sort([name for name in ORDER if name in names], descending=True)
    fixed = {"iterationID": 1, "yearID": YEAR, "MOVESRunID": 1}
    return {
        name: table.select(
            column if column in table.columns else pl.lit(fixed.get(column), pl.Int64).alias(column)
            for column in COLUMNS[name].split()
        )
        for name, table in zip(COLUMNS, (rows, miles), strict=True)
    }


def runs(layout: str, count: int) -> list[dict[str, object]]:
    period = "Year" if layout == "year" else "Hour" if LAYOUTS[layout][0][0] else "Day"
    return [RUN | {"MOVESRunID": number, "outputTimePeriod": period} for number in range(1, count + 1)]


def write_csv(folder: Path, ids: Sequence[int], layout: str) -> None:
    """Exports, with the six digits that a server sends of a FLOAT."""
    folder.mkdir(exist_ok=True)
    pl.DataFrame(runs(layout, len(ids))).write_csv(folder / "movesrun.csv")
    for name, rows in one_county(layout).items():
        amount = pl.col("emissionQuant" if name == "movesoutput" else "activity")
        with (folder / f"{name}.csv").open("wb") as file:
            for run, id in enumerate(ids, 1):
                scaled = (amount * size_of(id)).round_sig_figs(6)
                own = rows.with_columns(scaled, MOVESRunID=run, countyID=id, stateID=id // 1000)
                own.write_csv(file, include_header=run == 1)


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


def _finish(server: Server, name: str, records: Sequence[dict[str, object]]) -> None:
    kinds = ", ".join(f"{c} {'VARCHAR(100)' if isinstance(value, str) else 'INT'}" for c, value in RUN.items())
    fill = f"INSERT INTO movesrun VALUES {', '.join(str(tuple(record.values())) for record in records)}"
    server.sql(name, f"CREATE TABLE movesrun ({kinds})", fill, f"FLUSH TABLES movesrun, {', '.join(COLUMNS)}")


def _pattern(server: Server, layout: str) -> str:
    name = f"pattern_{layout}"
    if not _exists(server, name):
        _begin(server, name)
        for table, rows in one_county(layout).items():
            with tempfile.TemporaryDirectory() as folder:
                rows.write_csv(Path(folder, "rows"), separator="\t", null_value="\\N", include_header=False)
                server.sql(name, f"LOAD DATA LOCAL INFILE '{Path(folder, 'rows').as_posix()}' INTO TABLE {table}")
        _finish(server, name, runs(layout, 1))
    return name


def database(server: Server, name: str, ids: Sequence[int], layout: str, *, as_zones: bool = False) -> Path:
    """The folder of a database that the server has written. With `as_zones`, all is one run."""
    if not _exists(server, name):
        pattern = _pattern(server, layout)
        _begin(server, name)
        for (run, id), (table, columns) in product(enumerate(ids, 1), COLUMNS.items()):
            values: dict[str, object] = {"MOVESRunID": run, "countyID": id, "stateID": id // 1000}
            values |= {"MOVESRunID": 1, "zoneID": id * 10 + len(ids) - run} if as_zones else {}
            values |= {amount: f"{amount} * {size_of(id)}" for amount in ("emissionQuant", "activity")}
            chosen = ", ".join(str(values.get(column, column)) for column in columns.split())
            server.sql(name, f"INSERT INTO {table} SELECT {chosen} FROM {pattern}.{table}")
        _finish(server, name, runs(layout, 1 if as_zones else len(ids)))
    return server.data / name


def write_calculation(folder: Path, count: int) -> None:
    """Each county's fuel use under 100 SCCs, of which none covers another, and factors for ten pollutants."""
    listed = pl.read_csv(ROOT / "plugins/moves_etl_eis/codes/lists/scc.csv", comment_prefix="#", infer_schema=False)
    sccs = listed.filter(pl.col("last_year", "option_group").is_null().pipe(pl.all_horizontal), category="Nonpoint")
    sccs = sccs.filter(pl.col("code").str.head(7).is_last_distinct()).head(100).select(scc="code")
    places = pl.DataFrame([(f"{id:05}", size_of(id)) for id in counties(count)], ["county", "size"], orient="row")
    cells = places.join(sccs, how="cross", maintain_order="left_right")
    amounts = cells["size"] * np.random.default_rng(1).uniform(50, 150, cells.height)
    units = {"activity_unit": pl.lit("E3GAL"), "material": pl.lit("56")}
    cells.select("county", "scc", activity=amounts.round(3), **units).write_csv(folder / "activity.csv")
    pounds = {"NOX": 20, "CO": 5, "SO2": 0.2, "VOC": 0.7, "NH3": 1, "PM10-PRI": 2.4, "PM25-PRI": 2.1, "PM-CON": 1.3}
    factors = pl.DataFrame(
        [*pounds.items(), ("PM10-FIL", 1.1), ("PM25-FIL", 0.8)], ["pollutant", "factor"], orient="row"
    )
    sccs.join(factors, how="cross").with_columns(factor_unit=pl.lit("LB/E3GAL")).write_csv(folder / "factors.csv")
