"""Summaries of MOVES activity that has no emissions beside it. The data is synthetic, but for the samples."""

import shutil

import pytest
from pytest import approx

from tests import support
from tests.summary.tables import index_values
from tests.support import csv_folder, days, emission, miles, run

VMT = ("--measures", "vmt")


@pytest.mark.slow
@pytest.mark.parametrize("make", [csv_folder, support.parquet_folder, support.sqlite_file])
def test_typical_days_are_weighted_in_any_form(summary, tmp_path, make):
    activity = [*days(10.0, make=miles), miles(7.0, activityTypeID=6, monthID=0, dayID=0)]
    source = make(tmp_path / "out", [], activity, [run(period="Day")])
    assert index_values(summary(source, "--measures", "vmt,population"), "measure") == approx(
        {"vmt": 3650, "population": 7}
    )


@pytest.mark.parametrize("flags", [(), ("--measures", "vmt,NOX"), ("--measures", "NOX", "--per", "mile")])
def test_lost_emissions_stop_a_job_that_asks_for_them(summary, tmp_path, flags):
    summary(csv_folder(tmp_path / "out", [], [miles()]), *flags, exit_code=2)
    assert "movesoutput is missing" in summary.output
    assert "--measures vmt" in summary.output


@pytest.mark.slow
def test_a_county_without_emissions_blocks_only_where_they_are_asked_for(summary, tmp_path):
    source = csv_folder(tmp_path / "out", [emission()], [miles(), miles(5.0, countyID=36023)])
    assert index_values(summary(source, *VMT, "--by", "county"), "county") == {"36109": 1e6, "36023": 5}
    summary(source, "--measures", "vmt,NOX", exit_code=1)
    assert "moves.lost-county" in summary.output


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "measure"), [(1, "vmt"), (7, "starts"), (4, "hours")])
def test_part_of_a_year_is_never_annual(summary, tmp_path, kind, measure):
    activity = days(10.0, months=[1], make=miles, activityTypeID=kind) + days(1.0, make=miles, activityTypeID=5)
    source = csv_folder(tmp_path / "out", [], activity, [run(period="Day")])
    summary(source, "--measures", measure, exit_code=1)
    assert "moves.missing-months" in summary.output
    assert summary(source, "--measures", measure, "--periods", "jan")["value"].to_list() == approx([310])


def test_a_month_that_ran_stands_for_itself_under_a_month_map(summary, tmp_path):
    activity = days(10.0, months=[1], make=miles) + days(20.0, months=[7], make=miles)
    source = csv_folder(tmp_path / "out", [], activity, [run(period="Day")])
    months = support.write_csv(tmp_path / "map.csv", [{"month": month, "modeled_month": 1} for month in support.DAYS])
    assert summary(source, *VMT, "--month-map", months)["value"].to_list() == approx([334 * 10 + 31 * 20])


def test_a_hole_in_the_miles_blocks(summary, tmp_path):
    activity = days(10.0, make=miles) + days(10.0, months=range(1, 12), make=miles, sourceTypeID=31)
    summary(csv_folder(tmp_path / "out", [], activity, [run(period="Day")]), *VMT, exit_code=1)
    assert "no row of VMT for gasoline, source type 31" in summary.output


@pytest.mark.slow
def test_repeated_rows_block_and_a_second_run_of_the_same_miles_counts_once(summary, tmp_path):
    summary(csv_folder(tmp_path / "twice", [], [miles(), miles()]), *VMT, exit_code=1)
    assert "moves.repeated-rows" in summary.output
    source = csv_folder(tmp_path / "split", [], [miles(), miles(MOVESRunID=2)], [run(), run(2)])
    assert summary(source, *VMT)["value"].to_list() == [1e6]


@pytest.mark.slow
def test_years_are_not_added_and_a_part_of_the_fleet_is_labeled(summary, tmp_path):
    source = csv_folder(tmp_path / "out", [], [miles(1.0), miles(2.0, yearID=2023)])
    summary(source, *VMT, exit_code=2)
    table = summary(source, *VMT, "--by", "year")
    assert index_values(table, "year") == {2022: 1, 2023: 2}
    assert "passenger cars only" in table["scope"][0]


def test_each_file_of_activity_is_a_source(summary, tmp_path):
    files = [support.write_csv(tmp_path / f"c{id}.csv", [miles(2.0, countyID=id)]) for id in (36023, 36109)]
    flags = (*VMT, "--distance-unit", "km", "--time-period", "Year")
    assert summary(*files, *flags)["value"].to_list() == approx([4 / 1.609344])


@pytest.mark.slow
def test_a_real_nonroad_run_gives_the_same_with_its_emissions_and_without(summary, shared, tmp_path):
    sample, flags = shared / "samples/short-runs/nr-logging-county", ("--periods", "as-run")
    flags += ("--measures", "hours,population,hp-hours")
    shutil.copytree(
        sample, tmp_path / "out", ignore=shutil.ignore_patterns("movesoutput*"), copy_function=shutil.copyfile
    )
    assert index_values(summary(tmp_path / "out", *flags), "measure") == approx(
        index_values(summary(sample, *flags), "measure")
    )
    assert "logging equipment only" in summary("out", *flags)["scope"][0]


@pytest.mark.slow
@pytest.mark.parametrize("measures", ["NOX,vmt,hp-hours", "vmt,hp-hours"])
def test_a_run_without_activity_says_that_it_has_none(summary, tmp_path, measures):
    summary(csv_folder(tmp_path / "out", [emission()]), "--measures", measures)
    assert "no hp-hours" in summary.output


@pytest.mark.slow
@pytest.mark.parametrize(("setting", "expected"), [("source_type=31", 2), ("county=36109", 3), ("state=36", 7)])
def test_a_filter_chooses_among_the_activity(summary, tmp_path, setting, expected):
    source = csv_folder(tmp_path / "out", [], [miles(1.0), miles(2.0, sourceTypeID=31), miles(4.0, countyID=36023)])
    assert summary(source, *VMT, "--set", f"filter.{setting}")["value"].to_list() == [expected]
