"""Synthetic MOVES output with the layout, the detail and the order of real runs. Its numbers describe no real place.

Each county is one run of 12 months and two day types, with 32 kinds of vehicle, five road types and 13 pollutants with
their processes: 3,424 rows at each time. Counties differ only by a factor.
"""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from moves_etl.domain.codes.lists import built_in


class Layout(NamedTuple):
    """What a run breaks its output out by. `[None]` stands for not at all."""

    time_step: str
    hours: Sequence[int | None]
    model_years: Sequence[int | None]


YEAR = 2023
LAYOUTS = {
    "day": Layout("Day", [None], range(YEAR - 30, YEAR + 1)),
    "hour": Layout("Hour", range(1, 25), [None]),
    "both": Layout("Hour", range(1, 25), range(YEAR - 4, YEAR + 1)),
    "nightly": Layout("Day", [None], range(YEAR - 4, YEAR + 1)),
    "year": Layout("Year", [None], [None]),
}
FUELS_BY_SOURCE_TYPE = {
    11: (1,), 21: (1, 2, 5, 9), 31: (1, 2, 5, 9), 32: (1, 2, 5, 9), 41: (1, 2, 3), 42: (1, 2, 3), 43: (1, 2),
    51: (2, 3), 52: (1, 2), 53: (1, 2), 54: (1, 2), 61: (1, 2), 62: (2,),
}  # fmt: skip
# Pollutant: grams for each mile, and its processes.
_POLLUTANTS = {
    2: (2.1, (1, 2, 15, 16)), 3: (0.4, (1, 2, 15, 16)), 30: (0.02, (1, 2)), 31: (0.002, (1, 2)),
    87: (0.1, (1, 2, 11, 12, 13, 18, 19)), 90: (400, (1, 2)), 91: (5e6, (1, 2)), 100: (0.012, (1, 2)),
    110: (0.01, (1, 2)), 106: (0.02, (9,)), 116: (0.003, (9,)), 107: (0.01, (10,)), 117: (0.001, (10,)),
}  # fmt: skip
_ALL_ROADS = range(1, 6)
_ROADS_BY_PROCESS = {2: (1,), 16: (1,), 9: (2, 3, 4, 5), 10: (2, 3, 4, 5)}  # the others are on all five
# MOVES writes a run's rows in descending order of these.
ORDER = [
    "monthID", "dayID", "hourID", "pollutantID", "roadTypeID", "processID", "fuelTypeID", "modelYearID", "sourceTypeID",
]  # fmt: skip
_PLACE = "MOVESRunID iterationID yearID monthID dayID hourID stateID countyID zoneID linkID"
_VEHICLE = "sourceTypeID regClassID fuelTypeID fuelSubTypeID modelYearID roadTypeID SCC engTechID sectorID hpID"
_EMISSION = "emissionQuant emissionQuantMean emissionQuantSigma"
COLUMNS = {
    "movesoutput": f"{_PLACE} pollutantID processID {_VEHICLE} {_EMISSION}".split(),
    "movesactivityoutput": f"{_PLACE} {_VEHICLE} activityTypeID activity activityMean activitySigma".split(),
}
RUN = {
    "MOVESRunID": 1, "outputTimePeriod": "Day", "massUnits": "g", "distanceUnits": "mi", "energyUnits": "J",
    "scale": "Inv", "domain": "SINGLE", "models": "onroad", "masterVersion": "MOVES5.0.0",
    "runSpecDescription": "Synthetic", "expectedDONEFiles": 24, "retrievedDONEFiles": 24,
}  # fmt: skip
_POUNDS_PER_1000_GALLONS = {
    "NOX": 20, "CO": 5, "SO2": 0.2, "VOC": 0.7, "NH3": 1, "PM10-PRI": 2.4, "PM25-PRI": 2.1, "PM-CON": 1.3,
    "PM10-FIL": 1.1, "PM25-FIL": 0.8,
}  # fmt: skip


def active_codes(list_name: str) -> pl.DataFrame:
    """The rows of a built-in EIS list that are not retired."""
    return built_in(list_name).filter(pl.col("last_year").is_null())


def list_counties(count: int, state: str = "") -> list[int]:
    codes = active_codes("county")["code"]
    return [int(code) for code in codes if code.startswith(state) and not code.endswith("000")][:count]


def county_size(county: int) -> float:
    """The factor on all its amounts."""
    return 0.2 + county % 97 / 20


def make_county(layout: str) -> dict[str, pl.DataFrame]:
    """The two output tables of a county of size 1."""
    random = np.random.default_rng(1)
    miles = _make_miles(LAYOUTS[layout], random)
    emissions = miles.join(_make_rates(), "roadTypeID").sort(ORDER, descending=True)
    noise = random.uniform(0.95, 1.05, emissions.height)
    emissions = emissions.with_columns(emissionQuant=pl.col("activity") * pl.col("grams") * noise)
    activity_order = [column for column in ORDER if column in miles.columns]
    activity = miles.filter(pl.col("roadTypeID") > 1).sort(activity_order, descending=True)
    return {
        "movesoutput": _select_moves_columns(emissions, "movesoutput"),
        "movesactivityoutput": _select_moves_columns(activity, "movesactivityoutput"),
    }


def _make_miles(layout: Layout, random: np.random.Generator) -> pl.DataFrame:
    """About 10,000 miles a day for each kind of vehicle on each road type."""
    is_annual = layout.time_step == "Year"
    days = [(None, None)] if is_annual else product(range(1, 13), (2, 5))
    vehicles = [(source_type, fuel) for source_type, fuels in FUELS_BY_SOURCE_TYPE.items() for fuel in fuels]
    combinations = product(days, layout.hours, vehicles, layout.model_years, _ALL_ROADS)
    cells = [(*day, hour, *vehicle, model_year, road) for day, hour, vehicle, model_year, road in combinations]
    columns = ["monthID", "dayID", "hourID", "sourceTypeID", "fuelTypeID", "modelYearID", "roadTypeID"]
    rows = pl.DataFrame(cells, dict.fromkeys(columns, pl.Int64), orient="row")
    miles = random.uniform(8000, 12000, rows.height) / len(layout.hours) / len(layout.model_years)
    return rows.with_columns(activity=miles * 365 if is_annual else miles, activityTypeID=1)


def _make_rates() -> pl.DataFrame:
    """The `grams` for each mile. A pollutant's later processes emit ever less."""
    rates = []
    for pollutant, (grams, processes) in _POLLUTANTS.items():
        for rank, process in enumerate(processes, 1):
            roads = _ROADS_BY_PROCESS.get(process, _ALL_ROADS)
            rates += [(pollutant, process, road, grams / rank**2) for road in roads]
    return pl.DataFrame(rates, ["pollutantID", "processID", "roadTypeID", "grams"], orient="row")


def _select_moves_columns(rows: pl.DataFrame, table: str) -> pl.DataFrame:
    """All the table's columns in MOVES's order, with null in those that the run does not fill."""
    constants = {"iterationID": 1, "yearID": YEAR, "MOVESRunID": 1}
    absent = [column for column in COLUMNS[table] if column not in rows.columns]
    rows = rows.with_columns(pl.lit(constants.get(column), pl.Int64).alias(column) for column in absent)
    return rows.select(COLUMNS[table])


def make_runs(layout: str, count: int) -> list[dict[str, object]]:
    time_step = LAYOUTS[layout].time_step
    return [RUN | {"MOVESRunID": run, "outputTimePeriod": time_step} for run in range(1, count + 1)]


def write_csv(folder: Path, counties: Sequence[int], layout: str) -> None:
    """Exports, with the six digits that a server sends of a FLOAT."""
    folder.mkdir(exist_ok=True)
    pl.DataFrame(make_runs(layout, len(counties))).write_csv(folder / "movesrun.csv")
    for table, rows in make_county(layout).items():
        amount = pl.col("emissionQuant" if table == "movesoutput" else "activity")
        with (folder / f"{table}.csv").open("wb") as file:
            for run, county in enumerate(counties, 1):
                scaled = (amount * county_size(county)).round_sig_figs(6)
                county_rows = rows.with_columns(scaled, MOVESRunID=run, countyID=county, stateID=county // 1000)
                county_rows.write_csv(file, include_header=run == 1)


def write_calculation(folder: Path, county_count: int) -> None:
    """Each county's fuel use under 100 SCCs, of which none covers another, and factors for ten pollutants."""
    nonpoint = active_codes("scc").filter(pl.col("option_group").is_null(), category="Nonpoint")
    sccs = nonpoint.filter(pl.col("code").str.head(7).is_last_distinct()).head(100).select(scc="code")
    sizes = [(f"{county:05}", county_size(county)) for county in list_counties(county_count)]
    counties = pl.DataFrame(sizes, ["county", "size"], orient="row")
    cells = counties.join(sccs, how="cross", maintain_order="left_right")
    amounts = cells["size"] * np.random.default_rng(1).uniform(50, 150, cells.height)
    activity = cells.select(
        "county", "scc", activity=amounts.round(3), activity_unit=pl.lit("E3GAL"), material=pl.lit("56")
    )
    activity.write_csv(folder / "activity.csv")
    factors = pl.DataFrame(list(_POUNDS_PER_1000_GALLONS.items()), ["pollutant", "factor"], orient="row")
    sccs.join(factors, how="cross").with_columns(factor_unit=pl.lit("LB/E3GAL")).write_csv(folder / "factors.csv")
