"""Ten million synthetic link-hour rows times their rates, against a pandas merge: python -m benchmarks.rates"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import synthetic
from benchmarks.measure import PROGRAM, compare, work_folder

COUNTIES = synthetic.counties(8, "48")
SOURCE_TYPES = sorted({kind for kind, _ in synthetic.VEHICLES})
POLLUTANTS = (2, 3, 87, 90, 110)
CO2_PER_MILE = {11: 350, 21: 300, 31: 400, 32: 450}  # grams, which heavier vehicles have 1,200 of
LINKS = 32_100  # times 24 hours and 13 source types


def synthesize(folder: Path) -> None:
    chance = np.random.default_rng(1)
    (folder / "rates").mkdir(parents=True, exist_ok=True)
    pl.DataFrame([synthetic.RUN | {"outputTimePeriod": "Hour", "scale": "Rates"}]).write_csv(
        folder / "rates/movesrun.csv"
    )
    names = ["county", "hourID", "sourceTypeID", "roadTypeID", "avgSpeedBinID", "pollutantID"]
    cells = list(product(COUNTIES, range(1, 25), SOURCE_TYPES, range(2, 6), range(1, 17), POLLUTANTS))
    rate = pl.lit(pl.Series(chance.uniform(0.01, 5, len(cells))))
    co2 = pl.col("sourceTypeID").replace_strict(CO2_PER_MILE, default=1200) * (1 + rate / 20)
    pl.DataFrame(cells, names, orient="row").with_columns(
        **{"MOVESRunID": 1, "yearID": synthetic.YEAR, "monthID": 7, "dayID": 5, "processID": 1},
        linkID=(pl.col("county") * 100 + pl.col("roadTypeID")) * 100 + pl.col("avgSpeedBinID"),
        ratePerDistance=pl.when(pollutantID=90).then(co2).otherwise(rate).round(5),
    ).drop("county").write_csv(folder / "rates/rateperdistance.csv")
    places = {"countyID": chance.choice(COUNTIES, LINKS), "roadTypeID": chance.integers(2, 6, LINKS)}
    hours = pl.DataFrame({"linkID": range(1, LINKS + 1), **places}).join(
        pl.DataFrame({"hourID": range(1, 25)}), how="cross"
    )
    hours = hours.with_columns(averageSpeed=chance.uniform(3, 75, hours.height).round(1))
    rows = hours.join(pl.DataFrame({"sourceTypeID": SOURCE_TYPES}), how="cross")
    rows.with_columns(distance=chance.uniform(0, 90, rows.height).round(3)).write_csv(folder / "links.csv")


def main() -> None:
    folder = work_folder() / "rates"
    if not (folder / "links.csv").exists():
        synthesize(folder)
    ours = (*PROGRAM, "convert", folder / "rates", "--activity", folder / "links.csv", "-o", folder / "out.csv")
    table = "--periods", "ozone-day", "--ozone-months", "7", "--by", "county,source_type"
    tables = folder / "rates/rateperdistance.csv", folder / "links.csv"
    baseline = sys.executable, "-m", "benchmarks.baselines", "pandas_merge", *tables
    compare("Rates times 10 million link-hour rows", (*ours, *table), baseline)


if __name__ == "__main__":
    main()
