"""From each form of source to a checked zip, against a baseline: python -m benchmarks.convert [NAME...]

The inputs take 40 GB, and are kept for the next run.
"""

import math
import shutil
import sys
from pathlib import Path

import polars as pl

from benchmarks import databases, synthetic
from benchmarks.baselines import WEIGHTED_SUM
from benchmarks.measure import (
    BASELINE,
    IDENTITY,
    PROGRAM,
    Command,
    compare,
    measure_once,
    run_benchmarks,
    warm_cache,
    work_folder,
)
from tests.server import Server

TEXAS = synthetic.list_counties(254, state="48")
COUNTIES_IN_10_MILLION_ROWS = {"day": 4, "hour": 5, "both": 1}  # by layout


def convert_command(source: Path | str) -> Command:
    return (*PROGRAM, "convert", source, "-o", work_folder() / "out.zip", *IDENTITY)


def _login_flags(server: Server) -> Command:
    return ("--no-defaults", "-h127.0.0.1", f"-P{server.port}", "-uroot")


def _query_command(server: Server, database: str) -> Command:
    return ("mariadb", *_login_flags(server), database, "-e", f"{WEIGHTED_SUM} ORDER BY NULL")


def _make_database(server: Server, layout: str, million_rows: int = 10) -> Path:
    county_count = COUNTIES_IN_10_MILLION_ROWS[layout] * million_rows // 10
    return databases.make_database(server, f"{layout}{million_rows}m", TEXAS[:county_count], layout)


def _make_csv_exports(layout: str) -> Path:
    folder = work_folder() / f"csv_{layout}"
    if not (folder / "movesactivityoutput.csv").exists():
        synthetic.write_csv(folder, TEXAS[: COUNTIES_IN_10_MILLION_ROWS[layout]], layout)
    return folder


def _make_inventory(record_count: int, periods: str) -> Path:
    """One synthetic county's inventory, repeated for as many counties as it takes."""
    path = work_folder() / f"inventory{record_count}.parquet"
    if path.exists():
        return path
    source, sample = work_folder() / "county", work_folder() / "county.parquet"
    synthetic.write_csv(source, TEXAS[:1], "nightly")
    measure_once((*PROGRAM, "convert", source, "-o", sample, "--periods", periods))
    rows = pl.read_parquet(sample)
    copies = []
    for county in synthetic.list_counties(math.ceil(record_count / rows.height)):
        emissions = pl.col("emissions") * synthetic.county_size(county) * (1 + county / 1e6)  # no two counties alike
        copies.append(rows.with_columns(emissions, county=pl.lit(f"{county:05}")))
    pl.concat(copies).write_parquet(path)
    return path


def time_myisam() -> None:
    with databases.open_server() as server:
        for layout in ("day", "hour"):
            folder = _make_database(server, layout)
            compare(f"MyISAM folder, {layout}", convert_command(folder), _query_command(server, folder.name), repeats=5)


def time_large_myisam() -> None:
    with databases.open_server() as server:
        for layout in ("day", "hour"):
            folder = _make_database(server, layout, million_rows=100)
            warm_cache(folder)
            job = f"MyISAM folder, {layout}, ten times the rows"
            compare(job, convert_command(folder), _query_command(server, folder.name), repeats=5)


def time_one_county() -> None:
    """All the rows in one county: by hour and model year, and then ten times as many, as a county's zones."""
    with databases.open_server() as server:
        small = _make_database(server, "both")
        large = databases.make_database(server, "both100m", [TEXAS[0]] * 10, "both", as_zones=True)
    for job, folder in (("One county", small), ("One county, ten times the rows", large)):
        warm_cache(folder)
        print(f"| {job} | {measure_once(convert_command(folder))} | | |")


def time_live_server() -> None:
    with databases.open_server() as server:
        for layout in ("day", "hour"):
            name = _make_database(server, layout).name
            baseline = _query_command(server, name)
            compare(f"Server on this machine, {layout}", convert_command(server.url(name)), baseline, repeats=5)


def time_remote_server() -> None:
    """A user who may not lock tables is served as one on another machine is. By `both`, repeats take a second query."""
    with databases.open_server() as server:
        for layout in ("day", "hour", "both"):
            name = _make_database(server, layout).name
            command, baseline = convert_command(server.reader_url(name)), _query_command(server, name)
            compare(f"Server whose files cannot be read, {layout}", command, baseline, repeats=5)


def time_dump() -> None:
    """The baseline loads the dump into a server before it can sum."""
    path = work_folder() / "day2m.sql"
    with databases.open_server() as server:
        name = databases.make_database(server, "day2m", TEXAS[:1], "day").name
        measure_once(("mariadb-dump", *_login_flags(server), name, f"--result-file={path}"))
        server.sql(None, "CREATE DATABASE IF NOT EXISTS loaded")
        load_and_sum = ("mariadb", *_login_flags(server), "loaded", "-e", f"source {path}\n{WEIGHTED_SUM}")
        compare("SQL dump of one county, day", convert_command(path), load_and_sum, repeats=1)


def time_csv() -> None:
    for layout in ("day", "hour"):
        folder = _make_csv_exports(layout)
        compare(f"CSV, {layout}", convert_command(folder), (*BASELINE, "polars_sum", folder / "movesoutput.csv"))


def time_records() -> None:
    path = _make_inventory(1_000_000, "annual")
    baseline = (*BASELINE, "lxml_tree", path, work_folder() / "tree.zip")
    compare("A million records from Parquet", convert_command(path), baseline)


def time_typed_table() -> None:
    """A million rows of an inventory in CSV. The baseline reads and writes them with Polars, and checks nothing."""
    path, target = work_folder() / "typed.csv", work_folder() / "typed.parquet"
    columns = ["county", "scc", "year", "period", "pollutant", "emissions", "unit"]
    pl.read_parquet(_make_inventory(1_000_000, "annual"), columns=columns).write_csv(path)
    baseline = (*BASELINE, "polars_copy", path, target)
    compare("A million rows of CSV", (*PROGRAM, "convert", path, "-o", target), baseline)


def time_growth() -> None:
    """Ten times the records, once and with no baseline."""
    cost = measure_once(convert_command(_make_inventory(10_000_000, "annual,monthly")))
    print(f"| 10 million records from Parquet | {cost} | | |")


def time_calculation() -> None:
    """3,200 counties, 100 SCCs and 10 pollutants. The baseline is our own submission of the result, from Parquet."""
    folder = work_folder() / "calculate"
    folder.mkdir(exist_ok=True)
    synthetic.write_calculation(folder, 3200)
    activity, records = folder / "activity.csv", folder / "records.parquet"
    flags = ("--factors", folder / "factors.csv", "--year", "2023")
    measure_once((*PROGRAM, "convert", activity, *flags, "-o", records))
    command = (*convert_command(activity), *flags)
    compare("3.2 million records, calculated", command, convert_command(records), repeats=1)


def time_summary() -> None:
    """The baseline is our own submission from the same source."""
    with databases.open_server() as server:
        folder = _make_database(server, "day")
    command = (*PROGRAM, "summary", folder, "--by", "county,source_type", "-o", work_folder() / "summary.xlsx")
    compare("A summary by county and source type", command, convert_command(folder), repeats=9)


def time_explain() -> None:
    """The baseline is the job whose number it is."""
    with databases.open_server() as server:
        for layout in ("day", "hour"):
            folder = _make_database(server, layout)
            cell = ("--county", str(TEXAS[0]), "--scc", "2201210080", "--pollutant", "NOX")
            compare(f"`explain`, {layout}", (*PROGRAM, "explain", folder, *cell), convert_command(folder), repeats=9)


def time_demo() -> None:
    """The baseline only imports the libraries that the job uses."""
    folder = work_folder() / "demo"
    shutil.rmtree(folder, ignore_errors=True)
    measure_once((*PROGRAM, "init", folder, "--demo"))
    imports = (sys.executable, "-c", "import click, numpy, polars, sqlalchemy")
    compare("The demo", (*PROGRAM, "run", folder / "pipeline.toml"), imports, repeats=11)


def time_start() -> None:
    compare("`moves-etl --help`", (*PROGRAM, "--help"), (sys.executable, "-c", "import polars"), repeats=11)


BENCHMARKS = {
    "myisam": time_myisam,
    "large": time_large_myisam,
    "county": time_one_county,
    "live": time_live_server,
    "remote": time_remote_server,
    "dump": time_dump,
    "csv": time_csv,
    "records": time_records,
    "typed": time_typed_table,
    "growth": time_growth,
    "calculate": time_calculation,
    "summary": time_summary,
    "explain": time_explain,
    "demo": time_demo,
    "start": time_start,
}

if __name__ == "__main__":
    run_benchmarks(BENCHMARKS)
