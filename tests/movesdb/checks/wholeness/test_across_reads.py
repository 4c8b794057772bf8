"""Reads with transforms of their own are held to one another, as other reads are."""

from pathlib import Path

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


def run_reads(own_step):
    reads = f'[[read]]\nsource = "own"\n[[read.transform]]\n{own_step}\n[[read]]\nsource = "plain"\n'
    Path("p.toml").write_text(f'version = 1\n{reads}[[write]]\npath = "out.csv"\n')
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
