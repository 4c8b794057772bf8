import re
import shutil
import sqlite3
import zipfile

import polars as pl
import pytest

import moves_etl
from tests.county import clean
from tests.county.jobs import AGES, failed

C = pl.col
NAME = "c36109y2022_20240202"


@pytest.fixture(scope="session")
def accepted(shared, tmp_path_factory):
    """The folder of a real database that EPA's QA tool and MOVES's importers accept."""
    folder = tmp_path_factory.mktemp("accepted")
    with zipfile.ZipFile(shared / "samples" / "county-qa" / f"{NAME}.zip") as archive:
        archive.extractall(folder)
    return folder / NAME


@pytest.fixture
def altered(accepted, mariadb):
    """Puts that database on the server, runs SQL on it, and gives its folder."""

    def alter(sql=""):
        shutil.copytree(accepted, mariadb.data / NAME)
        mariadb.sql(NAME, *(statement for statement in sql.split(";") if statement.strip()), "FLUSH TABLES")
        return mariadb.data / NAME

    yield alter
    mariadb.sql(None, f"DROP DATABASE IF EXISTS {NAME}")


@pytest.fixture(scope="session")
def judge_alterations(accepted, mariadb, tmp_path_factory):
    """Runs each SQL text on its own copy of that database, and gives the IDs of the checks that block each copy.

    One job checks all the copies, which takes a fraction of the time of a job for each.
    """

    def judge(alterations):
        folder = tmp_path_factory.mktemp("altered")
        for number, sql in enumerate(alterations):
            name = f"{NAME}_altered"
            shutil.copytree(accepted, mariadb.data / name)
            mariadb.sql(name, *(statement for statement in sql.split(";") if statement.strip()), "FLUSH TABLES")
            shutil.copytree(mariadb.data / name, folder / f"case-{number}" / NAME)
            mariadb.sql(None, f"DROP DATABASE {name}")
        options = {"county.moves_version": 5, "check.max_findings": 100_000}
        report = moves_etl.validate(sorted(folder.glob(f"*/{NAME}")), options=options)
        shutil.rmtree(folder)
        blocking_ids = {sql: set() for sql in alterations}
        for id, check in failed(report).items():
            for finding in check.findings:
                if finding.level == "critical":
                    number = re.search(r"case-(\d+)", finding.source)[1]
                    blocking_ids[alterations[int(number)]].add(id)
        return blocking_ids

    return judge


@pytest.fixture(scope="session")
def manhattan(shared):
    """A real workbook with real faults, as it is read."""
    return moves_etl.read(shared / "samples" / "manhattan-county-input-2021.xlsx")


@pytest.fixture(scope="session")
def defaults(tmp_path_factory):
    """A synthetic default database with two counties, in different fuel regions, and two years."""
    years = (2022, 2023)
    sample = clean.avft(2023).join(pl.DataFrame({"regClassID": [20, 30]}), how="cross")
    fuels = clean.optional()["fuelformulation"].with_row_index()
    regions = [361091, 360231, 361092]
    places = {"regionID": C("countyID") * 10 + C("regionCodeID"), "countyID": [36109, 36023], "regionCodeID": [1, 2]}
    tables = {
        "samplevehiclepopulation": sample.with_columns(
            stmyFraction=C("fuelEngFraction") / 2, sourceTypeModelYearID=C("sourceTypeID") * 10000 + C("modelYearID")
        ),
        "regioncounty": clean.grid(**places, fuelYearID=[*years]),
        "fuelformulation": pl.concat(fuels.with_columns(fuelFormulationID=id * 10 + C("index")) for id in regions).drop(
            "index"
        ),
        "fuelsupply": clean.grid(
            "monthGroupID",
            fuelRegionID=regions,
            index=[*range(5)],
            fuelYearID=[*years],
            fuelFormulationID=C("fuelRegionID") * 10 + C("index"),
            marketShare=1.0,
        ).drop("index"),
        "fuelusagefraction": pl.concat(clean.usual(c, y)["fuelusagefraction"] for c in (36109, 36023) for y in years),
        "zonemonthhour": clean.grid(
            "monthID hourID", zoneID=[361090, 360230], temperature=C("zoneID") % 100, relHumidity=5
        ),
        AGES: clean.grid("sourceTypeID ageID", yearID=[*years], ageFraction=(C("ageID") + 1) / 861),
    }
    path = tmp_path_factory.mktemp("defaults") / "movesdb.sqlite"
    with sqlite3.connect(path) as database:
        for name, rows in tables.items():
            database.execute(f"CREATE TABLE {name} ({', '.join(rows.columns)})")
            database.executemany(f"INSERT INTO {name} VALUES ({', '.join('?' * rows.width)})", rows.rows())
    database.close()
    return path
