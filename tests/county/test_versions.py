"""Which MOVES a database is for."""

import pytest

from moves_etl_county.database.versions import infer_versions
from tests.county import clean
from tests.county.jobs import AGES
from tests.county.judging import NAME, dataset, findings


def ages(table, oldest):
    return {table: clean.grid(sourceTypeID=21, ageID=[0, oldest])}


def hotelling(first_year):
    return {"hotellingactivitydistribution": clean.grid(beginModelYearID=first_year, endModelYearID=2060)}


def avft(first_year):
    return {"avft": clean.grid(sourceTypeID=21, modelYearID=[first_year, 2023])}


@pytest.mark.parametrize(
    ("tables", "number", "is_sure"),
    [
        ({}, 5, False),
        (ages(AGES, 30), 4, True),
        (ages(AGES, 40), 5, True),
        (ages(AGES, 20), 5, False),
        (ages("startsageadjustment", 30), 4, True),
        (hotelling(1960), 4, True),
        (hotelling(1950), 5, True),
        (avft(1960), 5, False),  # as in the real MOVES5 database that EPA accepts
        (avft(1950), 5, True),
        (avft(1983), 5, True),
        (ages(AGES, 30) | hotelling(1950), 4, False),
        (ages(AGES, 40) | hotelling(1960), 5, False),
        (ages("startsageadjustment", 40) | hotelling(1960), 5, False),
    ],
)
def test_the_tables_show_the_version(tables, number, is_sure):
    version = infer_versions(dataset(tables))[NAME]
    assert (version.number, version.is_sure) == (number, is_sure)


def test_a_stated_version_holds_and_is_contradicted_only_by_tables_that_all_show_the_other():
    only_moves4 = infer_versions(dataset(ages(AGES, 30), version=5))[NAME]
    mixed = infer_versions(dataset(ages(AGES, 30) | hotelling(1950), version=5))[NAME]
    assert (only_moves4.number, only_moves4.is_contradicted) == (5, True)
    assert (mixed.number, mixed.is_contradicted) == (5, False)


def test_the_version_picks_the_rules_and_an_inferred_moves4_is_warned_of():
    tables = clean.onroad() | clean.moves4()
    said = findings(dataset(tables))
    assert list(said) == ["county.moves4"]
    assert "MOVES5 and its QA tool will reject it" in said["county.moves4"][0]
    assert findings(dataset(tables, version=4)) == {}
    assert set(findings(dataset(tables, version=5))) == {"onroad.1507", "onroad.3905", "county.model-years"}
    assert set(findings(dataset(clean.onroad(), version=4))) == {"onroad.3901", "county.selectable"}
