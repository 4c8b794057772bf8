"""Our verdicts beside those of EPA's onroadCDBchecks.sql and MOVES 5.0.0's importer scripts, run on MariaDB 10.11."""

import csv
import subprocess
from pathlib import Path

import pytest

import moves_etl
from tests import server
from tests.county import clean
from tests.county.conftest import NAME
from tests.county.jobs import failed, save
from tests.county.judging import changed, dataset, findings

FAULTS = Path(__file__).resolve().parents[4] / "shared" / "samples" / "county-qa" / "faults.csv"
ROWS = list(csv.DictReader(FAULTS.read_text(encoding="utf-8").splitlines())) if FAULTS.exists() else []
DESCRIBED = """SELECT table_name, column_name, column_type, is_nullable, column_key, column_default
    FROM information_schema.columns WHERE table_schema = DATABASE()"""
INDEXED = """SELECT DISTINCT table_name, non_unique, GROUP_CONCAT(column_name ORDER BY seq_in_index)
    FROM information_schema.statistics WHERE table_schema = DATABASE() GROUP BY table_name, index_name"""


def blocking(source):
    report = moves_etl.validate(source, options={"county.moves_version": 5})
    return {id for id, check in failed(report).items() if check.blocks}


@pytest.fixture(scope="module")
def published_verdicts(judge_alterations):
    return judge_alterations([row["sql"] for row in ROWS])


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS or [None], ids=lambda row: row and row["name"])
def test_each_published_fault_gets_the_right_verdict(row, published_verdicts):
    assert ("blocked" if published_verdicts[row["sql"]] else "valid") == row["right"]


FORMULATION, SUPPLY, HOTELLING = (
    f"UPDATE {t} SET" for t in ("fuelformulation", "fuelsupply", "hotellingactivitydistribution")
)


FURTHER_FAULTS = [
    ("", ""),
    (f"{FORMULATION} MTBEVolume = 1 LIMIT 1", "county.fuel-formulation"),
    (f"{FORMULATION} e200 = NULL, T50 = 0 WHERE fuelSubtypeID = 12", "county.fuel-formulation"),
    (f"{FORMULATION} e200 = NULL, T50 = 200 WHERE fuelSubtypeID = 12", ""),
    (f"{FORMULATION} ETOHVolume = 20 WHERE fuelSubtypeID = 12", "county.fuel-supply"),
    (f"{SUPPLY} marketShare = marketShare + 0.00003 LIMIT 1", ""),
    (f"{SUPPLY} marketShare = marketShare + 0.00008 LIMIT 1", "county.market-share"),
    ("INSERT fuelsupply SELECT fuelRegionID, fuelYearID, monthGroupID, 77777, 0, 0 FROM fuelsupply LIMIT 1", ""),
    (f"{HOTELLING} endModelYearID = 2050 WHERE endModelYearID = 2060", "county.model-years"),
    (f"{HOTELLING} opModeFraction = 0.25 WHERE fuelTypeID = 9", "county.hotelling-mode"),
    ("UPDATE totalidlefraction SET maxModelYearID = 2050", "county.model-years"),
    ("UPDATE dayvmtfraction SET dayVMTFraction = dayVMTFraction / 2 WHERE roadTypeID = 1", "county.off-network"),
    ("UPDATE dayvmtfraction SET dayVMTFraction = 0 WHERE roadTypeID = 1", ""),
    ("INSERT avft VALUES (11, 2015, 2, 1, 0)", ""),
    ("UPDATE avft SET fuelTypeID = 2 WHERE sourceTypeID = 11 AND modelYearID = 1960", ""),
    ("UPDATE avft SET engTechID = 30 WHERE sourceTypeID = 11 AND modelYearID = 2015", "county.avft-fuel"),
    ("UPDATE imcoverage SET testStandardsID = 51 WHERE polProcessID = 112", "county.im-test"),
    ("UPDATE imcoverage SET sourceTypeID = 54 WHERE fuelTypeID = 5 AND sourceTypeID = 21", "onroad.3510"),
    ("UPDATE zoneroadtype SET SHOAllocFactor = 0.999995", "onroad.5103"),
    ("UPDATE county SET msa = NULL", "onroad.1309"),
]


@pytest.fixture(scope="module")
def further_verdicts(judge_alterations):
    return judge_alterations([sql for sql, _ in FURTHER_FAULTS])


@pytest.mark.slow
@pytest.mark.parametrize(("sql", "ids"), FURTHER_FAULTS)
def test_further_faults(sql, ids, further_verdicts):
    assert further_verdicts[sql] == set(ids.split())


@pytest.mark.parametrize(
    ("sql", "ids"),
    [
        ("ALTER TABLE county CONVERT TO CHARACTER SET utf8mb4", ""),
        (
            "ALTER TABLE year DROP INDEX isBaseYear; ALTER TABLE county MODIFY countyName char(60);"
            "ALTER TABLE sourcetypeyear ADD INDEX (sourceTypePopulation); ALTER TABLE starts DROP PRIMARY KEY;"
            "ALTER TABLE sourcetypeyearvmt MODIFY VMT double NULL; ALTER TABLE zone MODIFY SHPAllocFactor float;"
            "ALTER TABLE avft DROP PRIMARY KEY, ADD UNIQUE (sourceTypeID, modelYearID, fuelTypeID, engTechID)",
            "onroad.1105 onroad.1309 onroad.4208 onroad.4309 onroad.4104 onroad.1407",
        ),
    ],
)
@pytest.mark.slow
def test_declarations_are_seen_in_files_on_a_server_and_in_a_dump(sql, ids, altered, mariadb, tmp_path):
    folder, dump = altered(sql), tmp_path / "dump.sql"
    login = ["--no-defaults", "-h127.0.0.1", f"-P{mariadb.port}", "-uroot"]
    subprocess.run([server.program("mariadb-dump"), *login, f"--result-file={dump}", NAME], check=True)
    assert [blocking(source) for source in (folder, mariadb.url(NAME), dump)] == [set(ids.split())] * 3


@pytest.mark.slow
def test_a_built_database_is_declared_as_one_that_epa_accepts(altered, mariadb, tmp_path):
    source = altered()
    due = set(mariadb.sql(NAME, DESCRIBED)), set(mariadb.sql(NAME, INDEXED))
    mariadb.sql(
        NAME, "ALTER TABLE zone DROP INDEX countyID, DROP INDEX countyID_2", "DROP TABLE auditlog", "FLUSH TABLES"
    )
    built = mariadb.new_database()
    moves_etl.convert(source, mariadb.url(built), options={"check.profile": "county-onroad"})
    assert set(mariadb.sql(built, DESCRIBED)) == due[0]
    # An index of the primary key's own columns adds nothing.
    assert set(mariadb.sql(built, INDEXED)) == {
        row for row in due[1] if not row[1] or (row[0], 0, row[2]) not in due[1]
    }


@pytest.mark.parametrize("build", [clean.usual, clean.nonroad])
@pytest.mark.slow
def test_a_name_that_we_give_passes_our_own_checks(build, mariadb, tmp_path):
    moves_etl.convert(
        save(build(36051), tmp_path), mariadb.url(""), options={"county.county": "36051", "county.year": 2023}
    )
    ((name,),) = mariadb.sql(None, "SHOW DATABASES LIKE 'c36051%'")
    report = moves_etl.validate(mariadb.url(name))
    mariadb.sql(None, f"DROP DATABASE {name}")
    assert (report.status, report.check("county.name").status) == ("passed", "passed")


def test_a_blank_msa_stops_the_builder(cli, shared, tmp_path):
    result = cli("convert", shared / "cases" / "blank-msa", "-o", tmp_path / "x.sql")
    assert (result.exit_code, "county.msa is blank" in result.output) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(("share", "versions"), [(0.0, []), (0.2, [5]), (0.6, [4, 5])])
def test_fractions_off_the_network(share, versions):
    road = clean.grid("dayID", sourceTypeID=21, monthID=1, roadTypeID=1, dayVMTFraction=share)
    tables = clean.onroad()
    tables["dayvmtfraction"] = tables["dayvmtfraction"].vstack(road.select(tables["dayvmtfraction"].columns))
    assert [v for v in (4, 5) if "county.off-network" in findings(dataset(tables, version=v))] == versions


def test_a_blank_property_of_gasoline_is_out_of_range():
    fuels = changed(clean.optional()["fuelformulation"], "RVP", None)
    assert (
        "RVP is blank" in findings(dataset({"fuelformulation": fuels}, model="nonroad"), "nonroad")["nonroad.2002"][0]
    )
