"""A state's synthetic county databases, checked in one command, against one of them: python -m benchmarks.counties"""

import json
import sys
from pathlib import Path

from benchmarks import synthetic
from benchmarks.measure import PROGRAM, measure_in_turns, work_folder
from tests.county import clean
from tests.county.served import load
from tests.server import Server, running

COUNTY_COUNT = 254


def name_database(county: int) -> str:
    return f"c{county:05}y{synthetic.YEAR}_20240601"


def make_databases(server: Server, counties: list[int]) -> list[Path]:
    """The folders that the server has written: the first county's database, and copies moved to the other counties."""
    done_marker = server.data / "whole.txt"
    if not done_marker.exists():
        first_county, *other_counties = counties
        pattern = name_database(first_county)
        tables = clean.onroad(first_county, synthetic.YEAR)
        load(server, pattern, tables)
        columns = {table: _list_columns(server, pattern, table) for table in tables}
        for county in other_counties:
            _copy_database(server, pattern, columns, county)
        done_marker.touch()
    return [server.data / name_database(county) for county in counties]


def _list_columns(server: Server, database: str, table: str) -> list[str]:
    return [name for name, *_ in server.sql(database, f"SHOW COLUMNS FROM `{table}`")]


def _copy_database(server: Server, pattern: str, columns: dict[str, list[str]], county: int) -> None:
    name = name_database(county)
    values = {"countyID": str(county), "zoneID": str(county * 10)}
    values |= {amount: f"{amount} * {synthetic.county_size(county)}" for amount in ("VMT", "sourceTypePopulation")}
    statements = [f"CREATE OR REPLACE DATABASE {name}", f"USE {name}"]
    for table, table_columns in columns.items():
        selection = ", ".join(values.get(column, f"`{column}`") for column in table_columns)
        statements.append(f"CREATE TABLE `{table}` LIKE {pattern}.`{table}`")
        statements.append(f"INSERT INTO `{table}` SELECT {selection} FROM {pattern}.`{table}`")
    server.sql(None, *statements, "FLUSH TABLES")


def _count_examined_rows(report: Path) -> int:
    return sum(check["examined"] for check in json.loads(report.read_bytes())["checks"])


def main(repeats: int = 3) -> None:
    with running(work_folder() / "county-mariadb") as server:
        folders = make_databases(server, synthetic.list_counties(COUNTY_COUNT, state="48"))
    county_report, state_report = work_folder() / "county.json", work_folder() / "counties.json"
    county_cost, state_cost = measure_in_turns(
        (*PROGRAM, "validate", folders[0], "--report", county_report),
        (*PROGRAM, "validate", *folders, "--report", state_report),
        repeats=repeats,
    )
    county_rows, state_rows = _count_examined_rows(county_report), _count_examined_rows(state_report)
    if state_rows < county_rows * (COUNTY_COUNT - 1):
        sys.exit(
            f"The checks examined {state_rows:,} rows of {COUNTY_COUNT} databases and {county_rows:,} of one: "
            "some were passed over."
        )
    ratio = state_cost.seconds / county_cost.seconds
    print(f"| {COUNTY_COUNT} county databases | {state_cost} | {county_cost} for one | {ratio:.1f} times |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
