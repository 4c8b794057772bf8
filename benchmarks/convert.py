"""From each form of source to a checked zip, against a baseline: python -m benchmarks.convert [NAME...]

The inputs take 40 GB, and are kept for the next run.
"""

import shutil
import sys
from pathlib import Path

import polars as pl

from benchmarks import synthetic
from benchmarks.baselines import WEIGHTED
from benchmarks.measure import IDENTITY, PROGRAM, Command, compare, once, warm, work_folder
from tests.server import Server

BASELINE = (sys.executable, "-m", "benchmarks.baselines")
TEXAS = synthetic.counties(254, "48")
COUNTIES = {"day": 4, "hour": 5, "both": 1}  # so many make about 10 million rows


def convert(source: Path | str) -> Command:
    return (*PROGRAM, "convert", source, "-o", work_folder() / "out.zip", *IDENTITY)


def login(server: Server) -> Command:
    return ("--no-defaults", "-h127.0.0.1", f"-P{server.port}", "-uroot")


def query(server: Server, name: str) -> Command:
    return ("mariadb", *login(server), name, "-e", f"{WEIGHTED} ORDER BY NULL")


def _database(server: Server, layout: str, scale: int = 1) -> Path:
    return synthetic.database(server, f"{layout}{scale}0m", TEXAS[: COUNTIES[layout] * scale], layout)


def myisam() -> None:
    with synthetic.server() as server:
        for layout in ("day", "hour"):
            folder = _database(server, layout)
            compare(f"MyISAM folder, {layout}", convert(folder), query(server, folder.name), repeats=5)


def large() -> None:
    with synthetic.server() as server:
        for layout in ("day", "hour"):
            warm(folder := _database(server, layout, 10))
            compare(f"MyISAM folder, {layout}, ten times the rows", convert(folder), query(server, folder.name))


def county() -> None:
    """All the rows in one county: by hour and model year, and then ten times as many, as a county's zones."""
    with synthetic.server() as server:
        small = _database(server, "both")
        large = synthetic.database(server, "both100m", TEXAS[:1] * 10, "both", as_zones=True)
    for job, folder in (("One county", small), ("One county, ten times the rows", large)):
        warm(folder)
        print(f"| {job} | {once(convert(folder))} | | |")


def live() -> None:
    with synthetic.server() as server:
        for layout in ("day", "hour"):
            name = _database(server, layout).name
            compare(f"Live server, {layout}", convert(server.url(name)), query(server, name))


def dump() -> None:
    """The baseline loads the dump into a server before it can sum."""
    with synthetic.server() as server:
        name, path = synthetic.database(server, "day2m", TEXAS[:1], "day").name, work_folder() / "day2m.sql"
        once(("mariadb-dump", *login(server), name, f"--result-file={path}"))
        server.sql(None, "CREATE DATABASE IF NOT EXISTS loaded")
        loading = ("mariadb", *login(server), "loaded", "-e", f"source {path}\n{WEIGHTED}")
        compare("SQL dump of one county, day", convert(path), loading, repeats=1)


def _exports(layout: str) -> Path:
    folder = work_folder() / f"csv_{layout}"
    if not (folder / "movesactivityoutput.csv").exists():
        synthetic.write_csv(folder, TEXAS[: COUNTIES[layout]], layout)
    return folder


def csv() -> None:
    for layout in ("day", "hour"):
        folder = _exports(layout)
        compare(f"CSV, {layout}", convert(folder), (*BASELINE, "duckdb_groups", folder / "movesoutput.csv"))


def _inventory(records: int, periods: str) -> Path:
    """One synthetic county's inventory, repeated for as many as it takes."""
    path, sample = work_folder() / f"inventory{records}.parquet", work_folder() / "county.parquet"
    if not path.exists():
        synthetic.write_csv(work_folder() / "county", TEXAS[:1], "nightly")
        once((*PROGRAM, "convert", work_folder() / "county", "-o", sample, "--periods", periods))
        rows = pl.read_parquet(sample)
        ids = synthetic.counties(-(-records // rows.height))
        pl.concat(
            rows.with_columns(pl.col("emissions") * synthetic.size_of(id) * (1 + id / 1e6), county=pl.lit(f"{id:05}"))
            for id in ids
        ).write_parquet(path)
    return path


def records() -> None:
    path = _inventory(1_000_000, "annual")
    compare("A million records from Parquet", convert(path), (*BASELINE, "lxml_tree", path, work_folder() / "tree.zip"))


def calculate() -> None:
    """3,200 counties, 100 SCCs and 10 pollutants. The baseline is our own submission of the result, from Parquet."""
    (folder := work_folder() / "calculate").mkdir(exist_ok=True)
    synthetic.write_calculation(folder, 3200)
    flags = ("--factors", folder / "factors.csv", "--year", "2023")
    once((*PROGRAM, "convert", folder / "activity.csv", *flags, "-o", folder / "records.parquet"))
    ours = (*convert(folder / "activity.csv"), *flags)
    compare("3.2 million records, calculated", ours, convert(folder / "records.parquet"), repeats=1)


def typed() -> None:
    """A million rows of an inventory in CSV. The baseline reads and writes them with Polars, and checks nothing."""
    path, target = work_folder() / "typed.csv", work_folder() / "typed.parquet"
    columns = ["county", "scc", "year", "period", "pollutant", "emissions", "unit"]
    pl.read_parquet(_inventory(1_000_000, "annual"), columns=columns).write_csv(path)
    compare(
        "A million rows of CSV", (*PROGRAM, "convert", path, "-o", target), (*BASELINE, "polars_copy", path, target)
    )


def summary() -> None:
    """The baseline is our own submission from the same source."""
    with synthetic.server() as server:
        folder = _database(server, "day")
    table = (*PROGRAM, "summary", folder, "--by", "county,source_type", "-o", work_folder() / "summary.xlsx")
    compare("A summary by county and source type", table, convert(folder), repeats=9)


def growth() -> None:
    """Ten times the input, once each and with no baseline."""
    print(f"| 10 million records from Parquet | {once(convert(_inventory(10_000_000, 'annual,monthly')))} | | |")


def demo() -> None:
    """The baseline only imports the libraries that the job uses."""
    shutil.rmtree(folder := work_folder() / "demo", ignore_errors=True)
    once((*PROGRAM, "init", folder, "--demo"))
    imports = (sys.executable, "-c", "import click, numpy, polars, sqlalchemy")
    compare("The demo", (*PROGRAM, "run", folder / "pipeline.toml"), imports, repeats=11)


def start() -> None:
    compare("`moves-etl --help`", (*PROGRAM, "--help"), (sys.executable, "-c", "import polars"), repeats=11)


if __name__ == "__main__":
    every = "myisam large county live dump csv records typed growth calculate summary demo start"
    for name in sys.argv[1:] or every.split():
        globals()[name]()
