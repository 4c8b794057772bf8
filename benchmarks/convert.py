"""From each form of source to a checked zip, against a baseline: python -m benchmarks.convert [NAME...]

The inputs take 20 GB, and are kept for the next run.
"""

import sys
from pathlib import Path

import polars as pl

from benchmarks import synthetic
from benchmarks.baselines import WEIGHTED
from benchmarks.measure import IDENTITY, PROGRAM, Command, compare, once, warm, work_folder
from tests.server import Server

BASELINE = (sys.executable, "-m", "benchmarks.baselines")
TEXAS = synthetic.counties(254, "48")


def convert(source: Path | str) -> Command:
    return (*PROGRAM, "convert", source, "-o", work_folder() / "out.zip", *IDENTITY)


def login(server: Server) -> Command:
    return ("--no-defaults", "-h127.0.0.1", f"-P{server.port}", "-uroot")


def query(server: Server, name: str) -> Command:
    return ("mariadb", *login(server), name, "-e", WEIGHTED)


def myisam() -> None:
    with synthetic.server() as server:
        folder = synthetic.database(server, "rows10m", TEXAS[:25])
        compare("MyISAM folder, 10 million rows", convert(folder), query(server, folder.name))


def large() -> None:
    with synthetic.server() as server:
        folder = synthetic.database(server, "rows100m", TEXAS[:250])
        warm(folder)
        compare("MyISAM folder, 100 million rows", convert(folder), query(server, folder.name), repeats=1)


def shuffled() -> None:
    with synthetic.server() as server:
        folder = synthetic.database(server, "shuffled10m", TEXAS[:25], shuffled=True)
        compare("MyISAM folder, 10 million rows, each county's shuffled", convert(folder), query(server, folder.name))


def live() -> None:
    with synthetic.server() as server:
        name = synthetic.database(server, "rows10m", TEXAS[:25]).name
        compare("Live server, 10 million rows", convert(server.url(name)), query(server, name))


def dump() -> None:
    """The baseline loads the dump into a server before it can sum."""
    with synthetic.server() as server:
        name, path = synthetic.database(server, "rows2m", TEXAS[:5]).name, work_folder() / "rows2m.sql"
        once(("mariadb-dump", *login(server), name, f"--result-file={path}"))
        server.sql(None, "CREATE DATABASE IF NOT EXISTS loaded")
        loading = ("mariadb", *login(server), "loaded", "-e", f"source {path}\n{WEIGHTED}")
        compare("SQL dump, 2 million rows", convert(path), loading)


def _exports(name: str, count: int) -> Path:
    if not (work_folder() / name / "movesactivityoutput.csv").exists():
        synthetic.write_csv(work_folder() / name, TEXAS[:count])
    return work_folder() / name


def csv() -> None:
    folder = _exports("csv10m", 25)
    for job, name in (("", "pandas_groups"), (", pandas given `usecols`", "pandas_groups_of_few_columns")):
        compare(f"CSV, 10 million rows{job}", convert(folder), (*BASELINE, name, folder / "movesoutput.csv"))


def _inventory(records: int, periods: str) -> Path:
    """One synthetic county's inventory, repeated for as many as it takes."""
    path, sample = work_folder() / f"inventory{records}.parquet", work_folder() / "county.parquet"
    if not path.exists():
        synthetic.write_csv(work_folder() / "county", TEXAS[:1])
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


def growth() -> None:
    """Ten times the input, once each and with no baseline."""
    print(f"| 10 million records from Parquet | {once(convert(_inventory(10_000_000, 'annual,monthly')))} | | |")
    warm(folder := _exports("csv100m", 250))
    print(f"| CSV, 100 million rows | {once(convert(folder))} | | |")


def start() -> None:
    compare("`moves-etl --help`", (*PROGRAM, "--help"), (sys.executable, "-c", "import polars"), repeats=11)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("myisam", "large", "shuffled", "live", "dump", "csv", "records", "growth", "start"):
        globals()[name]()
