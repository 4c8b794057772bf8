"""`expect` stops an export that lacks a county."""

import json

import pytest

from moves_etl import InputError, testing
from moves_etl_inventory.checks import expect
from tests import support
from tests.support import (
    NONROAD,
    blocked,
    emission,
    inventory,
)

DELAWARE = (10001, 10003, 10005)


def source(folder, counties, year=2022, more=()):
    rows = [emission(countyID=county, stateID=county // 1000, yearID=year) for county in counties]
    return support.csv_folder(folder, [*rows, *more])


def check_counties(counties, areas, year=2022):
    rows = [{"county": f"{county:05}", "year": year} for county in counties]
    return testing.run_check(expect.counties, rows, options={"expect.areas": areas})


def list_absent(counties, areas, year=2022):
    result = check_counties(counties, areas, year)
    assert result.blocks
    return [finding.county for finding in result.findings]


@pytest.mark.parametrize("areas", ["DE", "de", "10", 10, ["10001", 10003, "10005"], ["DE", "10003"]])
def test_each_absent_county_is_named(areas):
    assert list_absent([10003], areas) == ["10001", "10005"]
    assert check_counties([*DELAWARE, 36109], areas).status == "passed"


def test_nothing_is_expected_by_default():
    assert check_counties([10003], []).status == "not-applicable"


def test_numbers_may_have_lost_their_zero():
    assert list_absent([1001], [1001, 1003]) == ["01003"]


@pytest.mark.parametrize(
    ("year", "expected"),
    [(2022, [f"09{n:03}" for n in range(1, 16, 2)]), (2023, [f"09{n}" for n in range(110, 191, 10)])],
)
def test_a_state_has_the_counties_of_the_inventory_year(year, expected):
    assert list_absent([36109], 9, year) == expected


def test_a_renamed_county_counts_under_its_old_code_and_a_merged_one_does_not():
    assert list_absent([46113, 51515], [46102, 51019]) == ["51019"]


@pytest.mark.parametrize("area", ["36999", "XX", "03", "New York", "361"])
def test_an_unknown_code_is_an_error(area):
    with pytest.raises(InputError, match=f"'{area}'.* not a county or state"):
        check_counties([36109], area)


@pytest.mark.slow
def test_a_nonroad_run_does_not_hide_a_lost_onroad_run(tmp_path):
    rows = [row for county in DELAWARE for row in support.days(countyID=county, stateID=10, **NONROAD)]
    nonroad = support.csv_folder(tmp_path / "nonroad", rows, runs=[support.run(period="Day", models="nonroad")])
    blocks = blocked([source(tmp_path / "onroad", DELAWARE[:2]), nonroad], expect__areas="DE")
    assert [finding.county for finding in blocks["expect.models"].findings] == ["10005"]
    whole = inventory([source(tmp_path / "onroad", DELAWARE), nonroad], expect__areas="DE")
    assert whole.meta["report"].check("expect.counties").status == "passed"


@pytest.mark.slow
@pytest.mark.parametrize("by", ["county", "state", "road_type", "year"])
def test_totals_are_checked_whether_or_not_they_keep_the_county(tmp_path, cli, by):
    words = "convert", tmp_path / "db", "--by", by, "--set", "expect.areas=DE", "-o", tmp_path / "out.csv"
    source(tmp_path / "db", DELAWARE[:2])
    result = cli(*words)
    assert (result.exit_code, "10005 (Sussex, DE)" in result.stderr) == (1, True), result.stderr
    assert not (tmp_path / "out.csv").exists()
    source(tmp_path / "db", DELAWARE)
    assert cli(*words).exit_code == 0


def test_each_year_of_a_table_needs_every_county(tmp_path, cli):
    source(tmp_path / "db", DELAWARE, more=[emission(countyID=id, stateID=10, yearID=2023) for id in DELAWARE[1:]])
    result = cli("convert", tmp_path / "db", "--by", "year", "--set", "expect.areas=DE", "-o", tmp_path / "out.csv")
    assert "10001 (Kent, DE) is expected, and has no emissions for 2023" in " ".join(result.stderr.split())


def test_a_pipeline_expects_under_check(tmp_path, cli):
    source(tmp_path / "db", DELAWARE)
    job = tmp_path / "job.toml"
    job.write_text(
        'version = 1\n[[read]]\nsource = "db"\n[check]\nexpect = ["DE", 36109]\n[[write]]\npath = "out.csv"\n'
        '[publish]\ndirectory = "exports"\n'
    )
    assert cli("run", job).exit_code == 1
    (report,) = tmp_path.glob("exports/**/report.json")
    (result,) = (check for check in json.loads(report.read_text())["checks"] if check["id"] == "expect.counties")
    assert [finding["message"] for finding in result["findings"]] == [
        "County 36109 (Tompkins, NY) is expected, and has no emissions for 2022."
    ]
