"""A state's synthetic county databases, checked in one command, against one of them: python -m benchmarks.counties"""

import json
import sys
from pathlib import Path

from benchmarks import synthetic
from benchmarks.measure import PROGRAM, Command, median, work_folder
from tests.county import clean
from tests.eis.served import load
from tests.server import Server, running

COUNT = 254
_WHOLE = "whole.txt"


def name_of(county: int) -> str:
    return f"c{county:05}y{synthetic.YEAR}_20240601"


def databases(server: Server, ids: list[int]) -> list[Path]:
    """The folders that the server has written: the first county's database, and copies moved to the other counties."""
    folders = [server.data / name_of(id) for id in ids]
    if (server.data / _WHOLE).exists():
        return folders
    pattern, tables = name_of(ids[0]), clean.onroad(ids[0], synthetic.YEAR)
    load(server, pattern, tables)
    columns = {table: [row[0] for row in server.sql(pattern, f"SHOW COLUMNS FROM `{table}`")] for table in tables}
    for id in ids[1:]:
        values = {"countyID": str(id), "zoneID": str(id * 10)}
        values |= {amount: f"{amount} * {synthetic.size_of(id)}" for amount in ("VMT", "sourceTypePopulation")}
        statements = [f"CREATE OR REPLACE DATABASE {name_of(id)}", f"USE {name_of(id)}"]
        for table, names in columns.items():
            chosen = ", ".join(values.get(name, f"`{name}`") for name in names)
            statements.append(f"CREATE TABLE `{table}` LIKE {pattern}.`{table}`")
            statements.append(f"INSERT INTO `{table}` SELECT {chosen} FROM {pattern}.`{table}`")
        server.sql(None, *statements, "FLUSH TABLES")
    (server.data / _WHOLE).touch()
    return folders


def validate(folders: list[Path], report: Path) -> Command:
    return (*PROGRAM, "validate", *folders, "--report", report)


def main(repeats: int = 3) -> None:
    with running(work_folder() / "county-mariadb") as server:
        folders = databases(server, synthetic.counties(COUNT, "48"))
    reports = [work_folder() / name for name in ("county.json", "counties.json")]
    one, all = median(validate(folders[:1], reports[0]), validate(folders, reports[1]), repeats=repeats)
    few, many = (sum(check["examined"] for check in json.loads(path.read_bytes())["checks"]) for path in reports)
    if many < few * (COUNT - 1):
        sys.exit(f"The checks examined {many:,} rows of {COUNT} databases and {few:,} of one: some were passed over.")
    ratio = all.seconds / one.seconds
    print(f"| {COUNT} county databases | {all} | {one} for one | {ratio:.1f} times |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
