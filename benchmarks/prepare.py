"""A million synthetic link rows made into county databases, against plain Polars: python -m benchmarks.prepare"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import synthetic
from benchmarks.measure import BASELINE, PROGRAM, compare, work_folder
from tests.county import clean

LINK_COUNT = 250_000
PERIODS = {"AM": range(7, 10), "MD": range(10, 16), "PM": range(16, 19), "NT": [*range(1, 7), *range(19, 25)]}


def make_inputs(folder: Path, counties: list[int]) -> None:
    for county in counties:
        (folder / str(county)).mkdir(parents=True, exist_ok=True)
        for name, rows in clean.usual(county, synthetic.YEAR).items():
            rows.write_csv(folder / str(county) / f"{name}.csv")
    random = np.random.default_rng(1)
    links = pl.DataFrame(
        {
            "link": range(LINK_COUNT),
            "county": random.choice(counties, LINK_COUNT),
            "road_type": random.integers(2, 6, LINK_COUNT),
            "length": random.uniform(0.05, 2, LINK_COUNT).round(3),
        }
    ).join(pl.DataFrame({"period": list(PERIODS)}), how="cross")
    links.with_columns(
        volume=random.uniform(0, 5000, links.height).round(1), speed=random.uniform(1, 80, links.height).round(1)
    ).write_csv(folder / "links.csv")
    hours = [(period, hour) for period, hours in PERIODS.items() for hour in hours]
    pl.DataFrame(hours, ["period", "hour"], orient="row").write_csv(folder / "hours.csv")


def main(repeats: int = 3) -> None:
    for county_count in (1, 62):
        folder = work_folder() / f"prepare-{county_count}"
        counties = synthetic.list_counties(county_count, state="48")
        make_inputs(folder, counties)
        links, hours = folder / "links.csv", folder / "hours.csv"
        bases = [folder / str(county) for county in counties]
        flags = ("--year", str(synthetic.YEAR), "--links", links, "--hours", hours, "-o", folder / "cdbs.sql")
        compare(
            f"A million link rows, {county_count} {'county' if county_count == 1 else 'counties'}",
            (*PROGRAM, "prepare", *bases, *flags),
            (*BASELINE, "polars_links", links, hours, folder / "plain"),
            repeats,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
