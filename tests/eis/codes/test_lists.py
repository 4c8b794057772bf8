"""The built-in code lists, and the search of them."""

import csv

import pytest

from moves_etl import InputError
from moves_etl_eis.codes.reference import Codes


def test_every_indexed_list_loads_with_distinct_codes():
    for name in Codes().table("index")["list"]:
        codes = Codes().table(name)
        assert {"code", "name", "last_year", "successor"} <= set(codes.columns)
        assert codes["code"].drop_nulls().n_unique() == codes.height > 0


@pytest.mark.parametrize(
    ("name", "file", "column"),
    [
        ("county", "fips_county.csv", "code"),
        ("pollutant", "pollutant.csv", "pollutant_code"),
        ("unit", "unit_measure_code.csv", "code"),
    ],
)
def test_a_list_has_the_codes_and_last_years_of_epas(shared, name, file, column):
    with (shared / "eis" / "codes" / file).open(encoding="utf-8", newline="") as lines:
        epas = {row[column]: int(row["last_inventory_year"] or 0) or None for row in csv.DictReader(lines)}
    renamed = {"02270": 2014, "46113": 2014} if name == "county" else {}  # EPA's list has only their new codes
    epas |= renamed
    assert dict(Codes().table(name).select("code", "last_year").rows()) == epas


def test_62_active_sccs_require_activity():
    active = Codes().table("scc").filter("needs_activity")
    assert active["last_year"].null_count() == 62


def test_a_list_that_is_not_at_hand_is_none():
    assert [Codes().table(name) for name in ("limits", "tract", "jurisdiction", "../index")] == [None] * 4


def test_a_misspelled_jurisdiction_is_refused():
    with pytest.raises(InputError, match="'New York' is not a state"):
        Codes(jurisdiction=("New York",))


def test_a_code_is_found_by_its_name(cli):
    found = cli("codes", "search", "residential natural gas", "--list", "scc")
    assert found.stdout.split()[:2] == ["scc", "2104006000"]
    assert "205" in cli("codes", "search", "low", "nox").stdout.split()
    assert cli("codes", "search", "no such thing").exit_code == 1
