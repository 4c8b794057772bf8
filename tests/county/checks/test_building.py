"""Building a database checks its values, and lets it lack what its run may not need."""

from pathlib import Path

import polars as pl
import pytest

import moves_etl
from moves_etl import BlockedError
from tests.county import clean
from tests.county.jobs import COUNTY_AND_YEAR, failed, save
from tests.county.judging import changed

C = pl.col
USUAL, OPTIONAL = clean.usual(), clean.optional()


def build(source, target, **options):
    """The checks that block, and those that warn."""
    try:
        report = moves_etl.convert(source, target, options=options)
    except BlockedError as error:
        report = error.report
    blocks = {id for id, check in failed(report).items() if check.blocks}
    assert Path(target).exists() != bool(blocks)
    return blocks, failed(report).keys() - blocks


@pytest.mark.slow
def test_the_case_blocks_a_script_and_a_server_but_not_a_workbook(enter, cli, mariadb):
    ((*command, script),) = enter("user-input/cdb-built-unchecked")
    for target in (script, mariadb.url("never_built")):
        result = cli(*command, target)
        assert result.exit_code == 1
        assert "onroad.3904, county.negative." in " ".join(result.output.split())
    assert not Path(script).exists()
    assert not mariadb.sql(None, "SHOW DATABASES LIKE 'never_built'")
    assert cli(*command, "o.xlsx").exit_code == 0
    assert cli(*command, script, "--waive", "onroad.3904=Trial", "--waive", "county.negative=Trial").exit_code == 0


def test_a_database_that_only_lacks_tables_is_built_with_warnings(tmp_path):
    source = save({name: (USUAL | OPTIONAL)[name] for name in ("sourcetypeyearvmt", "fuelsupply")}, tmp_path / "in")
    blocks, warns = build(source, tmp_path / "a.sql", **COUNTY_AND_YEAR)
    assert not blocks
    assert {"onroad.4203", "county.unfilled", "county.needed-to-run"} <= warns
    assert (
        "onroad.4203" in build(source, tmp_path / "b.sql", **COUNTY_AND_YEAR, **{"check.profile": "county-onroad"})[0]
    )


@pytest.mark.slow
def test_a_whole_database_is_built_with_no_warning(tmp_path):
    needed = {name: OPTIONAL[name] for name in ("fuelsupply", "fuelformulation", "zonemonthhour")}
    assert build(save(USUAL | needed, tmp_path / "a"), tmp_path / "a.sql") == (set(), {"county.needed-to-run"})
    flag = clean.grid(whenHappened="2024-06-01", importerName="I/M Programs Flag", briefDescription="No data needed")
    assert build(save(USUAL | needed | {"auditlog": flag}, tmp_path / "b"), tmp_path / "b.sql") == (set(), set())


HOURS, ROADS, AGES = (USUAL[name] for name in ("hourvmtfraction", "roadtypedistribution", "sourcetypeagedistribution"))
NO_HOURS = changed(HOURS, "hourVMTFraction", 0.0, roadTypeID=2)
NO_FUEL = changed(USUAL["avft"], "fuelEngFraction", 0.0, sourceTypeID=51, modelYearID=1983)
WITHOUT_OLDEST = AGES.with_columns(ageFraction=clean.share(40 - C("ageID"), "sourceTypeID"))
NO_ROAD_2 = ROADS.with_columns(roadTypeVMTFraction=(C("roadTypeID") - 2) / 6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "ids"),
    [
        ({"hourvmtfraction": HOURS.filter(sourceTypeID=21, dayID=5)}, ""),
        ({"hourvmtfraction": HOURS.filter((C("sourceTypeID") != 21) | (C("dayID") != 5))}, "onroad.2806"),
        ({"hourvmtfraction": HOURS.filter(C("hourID") < 24)}, "onroad.2805"),
        ({"hourvmtfraction": NO_HOURS, "roadtypedistribution": ROADS}, "onroad.2805"),
        ({"hourvmtfraction": NO_HOURS, "roadtypedistribution": NO_ROAD_2}, ""),
        ({"avft": NO_FUEL, "sourcetypeagedistribution": AGES}, "onroad.1506"),
        ({"avft": NO_FUEL, "sourcetypeagedistribution": WITHOUT_OLDEST}, ""),
        ({"avft": USUAL["avft"].filter(C("fuelEngFraction") > 0)}, ""),
        ({"monthvmtfraction": clean.grid("sourceTypeID", monthID=7, monthVMTFraction=1.0)}, ""),
        ({"startshourfraction": OPTIONAL["startshourfraction"].filter(C("hourID") < 10)}, ""),
        ({"roadtypedistribution": changed(ROADS, "roadTypeVMTFraction", 2 / 14 + 0.00003)}, ""),
        ({"roadtypedistribution": changed(ROADS, "roadTypeVMTFraction", 2 / 14 + 0.00008)}, "onroad.3803"),
        ({"zonemonthhour": changed(OPTIONAL["zonemonthhour"], "relHumidity", 101.0)}, "county.weather"),
        ({name: (USUAL | OPTIONAL)[name] for name in ("sourcetypeyearvmt", "hpmsvtypeyear")}, "onroad.1001"),
        ({"nrhourallocation": changed(clean.nonroad()["nrhourallocation"], "hourFraction", 0.5)}, "nonroad.10402"),
    ],
)
def test_only_what_would_make_a_run_wrong_blocks(tables, ids, tmp_path):
    assert build(save(tables, tmp_path / "in"), tmp_path / "a.sql", **COUNTY_AND_YEAR)[0] == set(ids.split())


@pytest.mark.slow
def test_onroad_and_nonroad_share_one_script_and_each_has_its_own_checks(tmp_path):
    weather = {"zonemonthhour": changed(OPTIONAL["zonemonthhour"], "temperature", 200.0)}
    sources = [save(USUAL | weather, tmp_path / "on"), save(clean.nonroad(), tmp_path / "off")]
    assert build(sources, tmp_path / "a.sql", **COUNTY_AND_YEAR) == (set(), {"onroad.5004", "county.needed-to-run"})
    assert (tmp_path / "a.sql").read_text().count("CREATE DATABASE") == 2


@pytest.mark.slow
def test_a_real_database_that_epa_accepts_is_built(accepted, tmp_path):
    assert build(accepted, tmp_path / "a.sql") == (set(), {"onroad.2809"})
