"""The rules of MOVES's Java importers, as read in MOVES 4.0.1 and 5.0.0, on a real database that MOVES accepts."""

import pytest

import moves_etl
from tests.county import clean
from tests.county.jobs import failed
from tests.county.judging import changed, dataset, findings, messages

CASE = {
    "idle-month-with-total": "county.idle-tables",
    "idle-day-with-total": "county.idle-tables",
    "idle-both": "county.idle-tables",
    "met-one-month-missing": "county.selectable",  # MeteorologyImporter refuses a run that selects July
    "humidity-101": "county.weather",
    "road1-share": "county.off-network-miles",  # TotalActivityGenerator gives miles with no speed 0 hours
}
TO_AUGUST = "UPDATE monthvmtfraction SET monthVMTFraction = IF(monthID = 7, 0, IF(monthID = 8, 2, 1) / 12)"


@pytest.mark.slow
def test_each_fault_of_the_case_blocks(shared, judge_alterations):
    lines = (shared / "cases/real-files/java-importers/faults.tsv").read_text().splitlines()
    sql_by_fault = dict(line.split("\t") for line in lines)
    verdicts = judge_alterations(list(sql_by_fault.values()))
    assert {fault: verdicts[sql] for fault, sql in sql_by_fault.items()} == {fault: {id} for fault, id in CASE.items()}


FURTHER_FAULTS = [
    ("UPDATE zonemonthhour SET relHumidity = 100", ""),
    ("UPDATE zonemonthhour SET zoneID = 360230", "county.weather"),
    ("ALTER TABLE zonemonthhour DROP molWaterFraction", "county.weather"),
    ("DELETE FROM zonemonthhour WHERE hourID = 24", "county.selectable"),
    ("DELETE FROM zonemonthhour WHERE monthID NOT BETWEEN 4 AND 10", ""),
    ("DELETE FROM fuelsupply WHERE monthGroupID = 2", "county.selectable"),
    ("DELETE FROM fuelsupply WHERE fuelFormulationID = 25003", "county.selectable"),
    ("UPDATE fuelsupply SET fuelYearID = 2020", "county.fuel-supply"),
    ("DELETE FROM fuelusagefraction WHERE sourceBinFuelTypeID = 3", "county.selectable"),
    (TO_AUGUST, "county.selectable"),
    ("TRUNCATE dayvmtfraction", "county.unfilled"),
    ("DELETE FROM hotellingactivitydistribution WHERE fuelTypeID = 9", "county.hotelling-fuels"),
    ("UPDATE totalidlefraction SET idleRegionID = 104", "county.idle-region"),
    ("UPDATE totalidlefraction SET countyTypeID = 0", "county.idle-region"),
]


@pytest.fixture(scope="module")
def further_verdicts(judge_alterations):
    return judge_alterations([sql for sql, _ in FURTHER_FAULTS])


@pytest.mark.slow
@pytest.mark.parametrize(("sql", "ids"), FURTHER_FAULTS)
def test_further_faults(sql, ids, further_verdicts):
    assert further_verdicts[sql] == set(ids.split())


def test_a_real_summer_database_is_told_which_months_it_cannot_run(shared):
    check = failed(moves_etl.validate(shared / "samples" / "utah-county-input"))["county.selectable"]
    assert not check.blocks
    assert "monthID 1, 2, 3, 4, 9, 10, 11 and 12" in check.headline


def test_idle_fractions_by_model_year_go_with_their_adjustments():
    tables = {name: rows for name, rows in clean.optional().items() if name.startswith("idle")}
    assert findings(dataset(clean.onroad() | tables)) == {}
    del tables["idledayadjust"]
    (said,) = messages("county.idle-tables", dataset(clean.onroad() | tables))
    assert "needs idledayadjust" in said


def test_only_moves4_needs_fractions_off_the_network():
    assert [len(messages("county.selectable", dataset(clean.onroad(), version=v))) for v in (4, 5)] == [2, 0]
    assert not messages("county.selectable", dataset(clean.onroad() | clean.moves4()))


def test_a_property_that_moves_ignores_in_diesel_is_named():
    fuels = clean.optional()["fuelformulation"]
    assert not messages("county.diesel", dataset({"fuelformulation": fuels}))
    (said,) = messages("county.diesel", dataset({"fuelformulation": changed(fuels, "RVP", 7.0, fuelSubtypeID=20)}))
    assert "fuelFormulationID 20 has RVP 7," in said
