"""A small synthetic job for each declared table, with the answer that it gives when the table is clean."""

import io
from dataclasses import dataclass

import openpyxl
import polars as pl

from tests import support
from tests.rates.conftest import miles, per_mile

GAS, OIL = "2104006000", "2103004000"
FILES = {
    "inventory": [
        ["county", "scc", "period", "pollutant", "emissions", "unit"],
        ["10001", GAS, "A", "NOX", 100, "TON"],
        ["10003", GAS, "A", "NOX", 300, "TON"],
        ["10003", OIL, "A", "NOX", 50, "TON"],
    ],
    "wide inventory": [
        ["FIPS", "SCC", "NOx (tpy)", "VOC (tpy)"],
        ["10001", GAS, 100, 7],
        ["10003", GAS, 300, 8],
        ["10003", OIL, 50, 9],
    ],
    "activity": [
        ["state", "scc", "activity", "activity_unit"],
        ["DE", GAS, 12000, "E6FT3"],
        ["DE", OIL, 5000, "E3GAL"],
    ],
    "factors": [
        ["scc", "pollutant", "factor", "factor_unit"],
        [GAS, "NOX", 100, "LB/E6FT3"],
        [GAS, "CO", 40, "LB/E6FT3"],
        [OIL, "NOX", 20, "LB/E3GAL"],
    ],
    "wide factors": [
        ["scc", "NOx", "CO", "Units"],
        [GAS, 100, 40, "lb/MMCF"],
        [OIL, 20, "", "lb/1000 gal"],
    ],
    "point": [
        ["county", "scc", "activity", "activity_unit"],
        ["10003", GAS, 1500, "E6FT3"],
        ["10001", GAS, 500, "E6FT3"],
    ],
    "shares": [["county", "weight"], ["10001", 20], ["10003", 50], ["10005", 30]],
    "controls": [
        ["county", "scc", "pollutant", "control_measure", "efficiency", "penetration"],
        ["10001", GAS, "NOX", "205", 50, 40],
        ["10003", OIL, "NOX", "205", 80, 100],
    ],
    "crosswalk": [
        ["county", "to_county", "fraction"],
        ["10003", "10005", 0.25],
        ["10003", "10001", 0.75],
    ],
    "adjustments": [
        ["county", "scc", "pollutant", "subtract", "unit"],
        ["10001", GAS, "NOX", 10, "TON"],
        ["10003", OIL, "NOX", 5, "TON"],
    ],
    "areas": [["county", "area", "fraction"], ["10001", "North", 0.5], ["10003", "North", 1]],
    "budgets": [
        ["area", "year", "pollutant", "budget", "unit"],
        ["North", 2020, "NOX", 500, "tpy"],
        ["North", 2023, "NOX", 450, "tpy"],
    ],
    "months": [["month", "modeled_month"], *([month, 7 if 4 <= month <= 9 else 1] for month in range(1, 13))],
    "stand-ins": [["countyID", "rateCountyID"], ["36023", "36109"], ["36107", "36001"]],
    "county inputs": [
        ["yearID", "sourceTypeID", "sourceTypePopulation"],
        [2023, 21, 1000],
        [2023, 31, 600],
    ],
}
_CALCULATE = "convert activity.csv --year 2023 --factors factors.csv" + "".join(
    f" --set calculate.{name}={name}.csv" for name in ("point", "shares", "controls")
)
# Of the 10,000 E6FT3 left, Kent has 20% and loses 50% x 40% of it. New Castle loses 80% of its half of the oil.
_CALCULATED = {"10001": 100 * 0.8 + 10, "10003": 250 + 25 * 0.2, "10005": 150 + 15}
_PLAIN = "convert inventory.csv --year 2023"
_SUMMARY = "summary onroad.csv --year 2023 --areas areas.csv --budget budgets.csv"


@dataclass(frozen=True)
class Job:
    """`answer` is the `value` of NOx by the column `by`."""

    words: str
    answer: dict
    file: str
    by: str = "county"
    value: str = "emissions"

    def read_answer(self, output):
        if output.startswith(b"PK"):
            header, *rows = openpyxl.load_workbook(io.BytesIO(output))["sourcetypeyear"].values
            return {row[header.index("sourceTypeID")]: row[header.index("sourceTypePopulation")] for row in rows}
        rows = pl.read_parquet(output).rename({"measure": "pollutant"}, strict=False).filter(pollutant="NOX")
        return dict(rows.drop_nulls(self.by).group_by(self.by).agg(pl.sum(self.value)).rows())


JOBS = {
    "inventory": Job(_PLAIN, {"10001": 100, "10003": 350}, "inventory.csv"),
    "wide inventory": Job(_PLAIN, {"10001": 100, "10003": 350}, "inventory.csv"),
    **{
        name: Job(_CALCULATE, _CALCULATED, f"{name}.csv")
        for name in ("activity", "factors", "point", "shares", "controls")
    },
    "wide factors": Job(_CALCULATE, _CALCULATED, "factors.csv"),
    "crosswalk": Job(f"{_PLAIN} --set crosswalk.table=crosswalk.csv", {"10001": 362.5, "10005": 87.5}, "crosswalk.csv"),
    "adjustments": Job(f"{_PLAIN} --set adjust.table=adjustments.csv", {"10001": 90, "10003": 345}, "adjustments.csv"),
    "areas": Job(_SUMMARY, {"North": 400}, "areas.csv", "area", "value"),
    "budgets": Job(_SUMMARY, {"North": 50}, "budgets.csv", "area", "margin"),
    "months": Job("convert run --month-map months.csv", {"36109": 182 + 183 * 2}, "months.csv"),
    "stand-ins": Job(
        "convert rates --activity miles --periods as-run --set units.mass=G",
        {"36023": 20, "36107": 50},
        "miles/stand-ins.csv",
    ),
    "county inputs": Job(
        "convert inputs --from county --set county.county=36109 --transform repair -o out.sql",
        {21: 1000, 31: 600},
        "inputs/pop.csv",
    ),
}


def save(path, rows):
    path.parent.mkdir(exist_ok=True)
    support.write_csv(path, [dict(zip(rows[0], row, strict=True)) for row in rows[1:]])


def prepare(folder):
    """Every job's clean files."""
    for name, job in JOBS.items():
        if not name.startswith("wide"):
            save(folder / job.file, FILES[name])
    vehicles = {GAS: "2201210080", OIL: "2202210080"}
    save(folder / "onroad.csv", [[vehicles.get(cell, cell) for cell in row] for row in FILES["inventory"]])
    rows = support.days(1.0, months=[1]) + support.days(2.0, months=[7])
    support.csv_folder(folder / "run", rows, runs=[support.run(period="Day")])
    (folder / "rates").mkdir()
    support.write_csv(folder / "rates" / "rateperdistance.csv", [per_mile(2.0), per_mile(5.0, county=36001)])
    support.write_csv(folder / "rates" / "movesrun.csv", [support.run(1, "Hour", "g", scale="Rates")])
    support.write_csv(folder / "miles" / "distance.csv", [miles(10, countyID=id) for id in (36023, 36107)])
