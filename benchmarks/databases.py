"""Has a MariaDB server write the synthetic MOVES output, so that its files are real MyISAM tables."""

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from benchmarks import synthetic
from benchmarks.measure import work_folder
from tests.server import Server, running

_COLUMN_TYPES = {
    "MOVESRunID": "SMALLINT UNSIGNED NOT NULL",
    "SCC": "CHAR(10)",
    **dict.fromkeys(("countyID", "zoneID", "linkID"), "INT UNSIGNED"),
    **dict.fromkeys(("emissionQuant", "emissionQuantMean", "emissionQuantSigma"), "FLOAT"),
    **dict.fromkeys(("activity", "activityMean", "activitySigma"), "FLOAT"),
}


def open_server() -> AbstractContextManager[Server]:
    """A MariaDB with default settings, whose databases are kept between runs."""
    return running(work_folder() / "mariadb")


def make_database(server: Server, name: str, counties: Sequence[int], layout: str, *, as_zones: bool = False) -> Path:
    """The folder of a database with a run for each county. With `as_zones`, each is a zone of one run."""
    if _is_complete(server, name):
        return server.data / name
    pattern = _make_pattern(server, layout)
    _create_output_tables(server, name)
    for run, county in enumerate(counties, 1):
        size = synthetic.county_size(county)
        values = {"MOVESRunID": run, "countyID": county, "stateID": county // 1000}
        values |= {"emissionQuant": f"emissionQuant * {size}", "activity": f"activity * {size}"}
        if as_zones:  # in descending order, as MOVES writes them
            values |= {"MOVESRunID": 1, "zoneID": county * 10 + len(counties) - run}
        for table, columns in synthetic.COLUMNS.items():
            selection = ", ".join(str(values.get(column, column)) for column in columns)
            server.sql(name, f"INSERT INTO {table} SELECT {selection} FROM {pattern}.{table}")
    _write_runs(server, name, synthetic.make_runs(layout, 1 if as_zones else len(counties)))
    return server.data / name


def _make_pattern(server: Server, layout: str) -> str:
    """The name of a database of one county, of which the others are scaled copies."""
    name = f"pattern_{layout}"
    if _is_complete(server, name):
        return name
    _create_output_tables(server, name)
    for table, rows in synthetic.make_county(layout).items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "rows")
            rows.write_csv(path, separator="\t", null_value="\\N", include_header=False)
            server.sql(name, f"LOAD DATA LOCAL INFILE '{path.as_posix()}' INTO TABLE {table}")
    _write_runs(server, name, synthetic.make_runs(layout, 1))
    return name


def _is_complete(server: Server, name: str) -> bool:
    """movesrun is written last."""
    return (server.data / name / "movesrun.frm").exists()


def _create_output_tables(server: Server, name: str) -> None:
    server.sql(None, f"DROP DATABASE IF EXISTS {name}")
    server.new_database(name)
    for table, columns in synthetic.COLUMNS.items():
        declarations = [f"{column} {_COLUMN_TYPES.get(column, 'SMALLINT UNSIGNED')}" for column in columns]
        server.sql(name, f"CREATE TABLE {table} ({', '.join(declarations)})")


def _write_runs(server: Server, name: str, runs: Sequence[Mapping[str, object]]) -> None:
    declarations = [
        f"{column} {'VARCHAR(100)' if isinstance(value, str) else 'INT'}" for column, value in synthetic.RUN.items()
    ]
    rows = [str(tuple(run.values())) for run in runs]
    server.sql(
        name,
        f"CREATE TABLE movesrun ({', '.join(declarations)})",
        f"INSERT INTO movesrun VALUES {', '.join(rows)}",
        f"FLUSH TABLES movesrun, {', '.join(synthetic.COLUMNS)}",
    )
