"""The names that reports and summaries give to codes."""

from types import SimpleNamespace

import polars as pl
import pytest

from moves_etl.domain.names import Names, has_names, look_up_names, period_label, scc_class, scc_fuel


def describe(scc):
    code = pl.lit(scc, pl.String)
    return pl.select(name=scc_class(code), fuel=scc_fuel(code)).row(0)


@pytest.mark.parametrize(
    ("scc", "class_name", "fuel"),
    [
        ("2202000062", "Refueling", "Diesel"),
        ("2501060100", "Refueling", "Gasoline"),
        ("2209430080", "School buses", "Electricity"),
        ("2230001000", "Other onroad", "Diesel"),
        ("2267003020", "Industrial equipment", "Liquefied petroleum gas"),
        ("2270008005", "Airport ground support", "Diesel"),
        ("2282020005", "Pleasure craft", "Diesel"),
        ("2285002006", "Railroad equipment", "Diesel"),
        ("2401001000", "Solvent use", None),
        ("24010010", None, None),
        (None, None, None),
    ],
)
def test_an_scc_tells_its_class_and_fuel(scc, class_name, fuel):
    assert describe(scc) == (class_name, fuel)


def test_periods_have_names_and_keep_what_follows_them():
    labels = [period_label(period) for period in ("A", "O3D 2030", "JUL (build)", "ASD", None)]
    assert labels == ["Annual", "Ozone-season day 2030", "July (build)", "Average Season Day", ""]


def test_a_pollutant_that_only_moves_has_is_named():
    names = Names.load()
    assert names.pollutant("MOVES-91") == "Total Energy (MOVES-91)"
    assert [names.short_pollutant(code) for code in ("NOX", "71432", "999")] == ["NOX", "Benzene", "999"]


def test_an_imported_list_gives_its_names():
    imported_lists = {
        "county": pl.DataFrame({"code": ["36999"], "name": ["Newfield"]}),
        "pollutant": pl.DataFrame({"code": ["71432"], "name": ["Benzol"]}),
    }
    references = SimpleNamespace(reference=lambda provider, table: imported_lists.get(table))
    names = Names.load(references)
    assert (names.county("36999"), names.pollutant("71432")) == ("Newfield, NY (36999)", "Benzol (71432)")
    counties = pl.Series("county", ["36999", "36109", "36998"])
    assert look_up_names(counties, references).to_list() == ["Newfield", "Tompkins", None]


def test_only_columns_of_codes_have_names():
    columns = ("source_type", "hp", "tribe", "scc", "model_year", "link", "year")
    assert [column for column in columns if has_names(column)] == ["source_type", "hp", "tribe", "scc"]
