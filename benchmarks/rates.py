"""Ten million synthetic link-hour rows times their rates, against a pandas merge: python -m benchmarks.rates"""

from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import synthetic
from benchmarks.measure import BASELINE, PROGRAM, compare, work_folder

COUNTIES = synthetic.list_counties(8, state="48")
SOURCE_TYPES = sorted(synthetic.FUELS_BY_SOURCE_TYPE)
HOURS = range(1, 25)
CO2 = 90
POLLUTANTS = (2, 3, 87, CO2, 110)
CO2_PER_MILE = {11: 350, 21: 300, 31: 400, 32: 450}  # in grams; heavier vehicles have 1,200
LINK_COUNT = 32_100  # times 24 hours and 13 source types


def write_inputs(folder: Path, link_count: int) -> None:
    random = np.random.default_rng(1)
    (folder / "rates").mkdir(parents=True, exist_ok=True)
    run = synthetic.RUN | {"outputTimePeriod": "Hour", "scale": "Rates"}
    pl.DataFrame([run]).write_csv(folder / "rates/movesrun.csv")
    _make_rates(random).write_csv(folder / "rates/rateperdistance.csv")
    _make_link_hours(random, link_count).write_csv(folder / "links.csv")


def _make_rates(random: np.random.Generator) -> pl.DataFrame:
    columns = ["county", "hourID", "sourceTypeID", "roadTypeID", "avgSpeedBinID", "pollutantID"]
    cells = list(product(COUNTIES, HOURS, SOURCE_TYPES, range(2, 6), range(1, 17), POLLUTANTS))
    rate = pl.lit(pl.Series(random.uniform(0.01, 5, len(cells))))
    co2_rate = pl.col("sourceTypeID").replace_strict(CO2_PER_MILE, default=1200) * (1 + rate / 20)
    rates = pl.DataFrame(cells, columns, orient="row").with_columns(
        MOVESRunID=1,
        yearID=synthetic.YEAR,
        monthID=7,
        dayID=5,
        processID=1,
        linkID=(pl.col("county") * 100 + pl.col("roadTypeID")) * 100 + pl.col("avgSpeedBinID"),
        ratePerDistance=pl.when(pollutantID=CO2).then(co2_rate).otherwise(rate).round(5),
    )
    return rates.drop("county")


def _make_link_hours(random: np.random.Generator, link_count: int) -> pl.DataFrame:
    links = pl.DataFrame(
        {
            "linkID": range(1, link_count + 1),
            "countyID": random.choice(COUNTIES, link_count),
            "roadTypeID": random.integers(2, 6, link_count),
        }
    )
    hours = links.join(pl.DataFrame({"hourID": HOURS}), how="cross")
    hours = hours.with_columns(averageSpeed=random.uniform(3, 75, hours.height).round(1))
    rows = hours.join(pl.DataFrame({"sourceTypeID": SOURCE_TYPES}), how="cross")
    return rows.with_columns(distance=random.uniform(0, 90, rows.height).round(3))


def main() -> None:
    folder = work_folder() / "rates"
    links = folder / "links.csv"
    if not links.exists():
        write_inputs(folder, LINK_COUNT)
    flags = ("--activity", links, "--periods", "ozone-day", "--ozone-months", "7", "--by", "county,source_type")
    command = (*PROGRAM, "convert", folder / "rates", *flags, "-o", folder / "out.csv")
    baseline = (*BASELINE, "pandas_merge", folder / "rates/rateperdistance.csv", links)
    compare("Rates times 10 million link-hour rows", command, baseline)


if __name__ == "__main__":
    main()
