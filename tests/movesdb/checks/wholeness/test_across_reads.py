"""Reads with transforms of their own are held to one another, as other reads are."""

from pathlib import Path

import polars as pl
import pytest

import moves_etl
from tests.support import csv_folder, emission, miles, run

NOX, CO = [{}, {"processID": 2}], [{"pollutantID": 2}]
UNITS = 'plugin = "units"\nmass = "lb"'


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, kinds_by_county, **tables):
    rows = [emission(countyID=county, **kind) for county, kinds in kinds_by_county.items() for kind in kinds]
    csv_folder(Path(name), rows, **tables)


def run_reads(own_step, write=""):
    reads = f'[[read]]\nsource = "own"\n[[read.transform]]\n{own_step}\n[[read]]\nsource = "plain"\n'
    Path("p.toml").write_text(f'version = 1\n{reads}[[write]]\npath = "out.csv"\n{write}')
    try:
        return moves_etl.run("p.toml")
    except moves_etl.BlockedError as error:
        return error.report


@pytest.mark.parametrize(
    ("own", "step", "plain", "lacking"),
    [
        ({36109: NOX + CO}, UNITS, {36023: NOX}, ["36023"]),
        ({36109: NOX}, UNITS, {36023: NOX + CO}, ["36109"]),
        ({36109: NOX + CO}, UNITS, {36023: NOX + CO}, []),
        ({36109: NOX + CO, 36023: NOX}, UNITS, {36023: CO}, []),
        ({36109: NOX + CO}, 'plugin = "filter"\npollutant = ["NOX"]', {36023: NOX}, []),
        ({36109: NOX}, 'plugin = "filter"\npollutant = ["NOX"]', {36023: NOX + CO}, []),
        ({36109: NOX + CO, 36023: NOX}, 'plugin = "filter"\ncounty = ["36109"]', {36001: NOX + CO}, []),
        ({36109: NOX + CO, 36023: NOX + CO}, 'plugin = "filter"\ncounty = ["36109"]', {36023: NOX}, ["36023"]),
    ],
)
def test_a_county_must_have_what_those_of_other_reads_have(own, step, plain, lacking):
    save("own", own)
    save("plain", plain)
    report = run_reads(step)
    assert [finding.county for finding in report.check("moves.missing-part").findings] == lacking
    assert Path("out.csv").exists() == (not lacking)


def test_versions_and_units_of_distance_are_compared_across_reads():
    save("own", {36109: NOX}, activity=[miles()], runs=[run() | {"distanceUnits": None}])
    save("plain", {36023: NOX}, activity=[miles(countyID=36023)], runs=[run() | {"masterVersion": "MOVES4.0.1"}])
    report = run_reads(UNITS)
    assert report.check("moves.versions").count == 2
    assert report.check("moves.distance-unit").blocks


@pytest.mark.parametrize(
    ("write", "column", "amounts"), [("", "activity", [2, 2]), ('summary = { measures = ["VMT"] }', "value", [2e6])]
)
def test_the_miles_of_runs_that_were_split_by_pollutant_count_once(write, column, amounts):
    save("own", {36109: NOX}, activity=[miles(2e6)])
    save("plain", {36109: CO}, activity=[miles(2e6)])
    run_reads(UNITS, write)
    assert pl.read_csv("out.csv")[column].to_list() == amounts


def test_reads_that_disagree_on_their_miles_stop_the_job():
    save("own", {36109: NOX}, activity=[miles(2e6)])
    save("plain", {36109: CO}, activity=[miles(3e6)])
    with pytest.raises(moves_etl.InputError, match="different activity for SCC 2201210080 of county 36109"):
        run_reads(UNITS)


@pytest.mark.parametrize("write", ["", 'summary = { measures = ["NOX"] }'])
@pytest.mark.parametrize("step", [UNITS, 'plugin = "periods"\nleap_days = true'])
def test_emissions_that_two_reads_hold_are_not_added(step, write):
    save("own", {36109: NOX}, activity=[miles()])
    save("plain", {36109: NOX}, activity=[miles()])
    check = run_reads(step, write).check("step.overlap")
    assert check.blocks and not Path("out.csv").exists()
    assert [finding.message for finding in check.findings] == ["The reads of own and plain both hold this NOX."]


@pytest.mark.parametrize("write", ["", 'summary = { measures = ["NOX"] }'])
@pytest.mark.parametrize(
    ("column", "option", "ids"), [("sourceTypeID", "source_type", (21, 31)), ("roadTypeID", "road_type", (5, 4))]
)
def test_a_read_may_replace_what_the_filter_of_another_drops(column, option, ids, write):
    kept, replaced = ([kind | {column: id} for kind in NOX] for id in ids)
    save("own", {36109: kept + replaced})
    save("plain", {36109: replaced})
    Path("half.csv").write_text("pollutant,factor\nNOX,0.5\n")
    adjust = '[[read.transform]]\nplugin = "adjust"\ntable = "half.csv"'
    report = run_reads(f'plugin = "filter"\n{option} = [{ids[0]}]\n{adjust}', write)
    assert report.status == "passed", [check.id for check in report.failures]
    table = pl.read_csv("out.csv")
    amounts = table.filter(measure="NOX")["value"] if write else table["emissions"]
    assert amounts.sum() == 2 * 0.5 + 2, table.rows()
