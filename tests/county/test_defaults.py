"""Filling empty tables from MOVES's default database."""

import pytest
from pytest import approx

import moves_etl
from tests.county import clean
from tests.county.jobs import AGES, save


@pytest.mark.slow
def test_defaults_fill_the_fuel_tables_with_the_countys_rows_and_the_report_says_so(defaults, tmp_path):
    tables = {name: rows for name, rows in clean.usual().items() if name not in ("avft", "fuelusagefraction")}
    source, options = save(tables, tmp_path / "in"), {"county.defaults": str(defaults)}
    data = moves_etl.read(source, options=options)
    assert data["avft"].select(clean.avft(2023).columns).rows() == clean.avft(2023).rows()
    assert data["fuelsupply"]["fuelRegionID", "fuelYearID"].unique().rows() == [(361091, 2023)]
    assert data["fuelformulation"]["fuelFormulationID"].to_list() == [*range(3610910, 3610915)]
    assert "zonemonthhour" not in data
    report = moves_etl.validate(source, options=options)
    named = {notice.split(": ")[1].split()[0] for notice in report.notices if "is MOVES's default" in notice}
    assert (report.status, named) == ("passed", {"avft", "fuelsupply", "fuelformulation", "fuelusagefraction"})


def test_defaults_fill_only_what_is_asked_for_and_never_replace_values(defaults, tmp_path):
    options = {"county.defaults": defaults, "county.default_tables": f"ZoneMonthHour,{AGES}"}
    data = moves_etl.read(save(clean.usual(), tmp_path / "in"), options=options)
    assert data["zonemonthhour"]["temperature"].to_list() == [90] * 288
    assert data[AGES]["ageFraction"][0] == approx(50 / 1230)
    assert "fuelsupply" not in data
    assert any("never replace" in notice for notice in data.meta["report"].notices)


@pytest.mark.parametrize(
    ("tables", "place", "words"),
    [
        ("sourcetypeyear", "movesdb.sqlite", "no default sourcetypeyear for one county"),
        ("imcoverage", "movesdb.sqlite", "has no table imcoverage"),
        ("imcoverage", "absent", "does not exist"),
    ],
)
def test_defaults_that_cannot_serve_are_an_error(defaults, tmp_path, tables, place, words):
    options = {"county.defaults": defaults.with_name(place), "county.default_tables": tables}
    with pytest.raises(moves_etl.InputError, match=words):
        moves_etl.read(
            save({"zone": clean.usual()["zone"], "year": clean.usual()["year"]}, tmp_path / "in"), options=options
        )
