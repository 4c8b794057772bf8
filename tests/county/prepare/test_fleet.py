import polars as pl
import pytest
from pytest import approx

from moves_etl import InputError
from tests.county import clean
from tests.county.jobs import AGES
from tests.county.prepare.results import by, ledger, notes

HEAD = "county,source_type,model_year,count\n"
FUELED = HEAD.replace("\n", ",fuel\n")
BASE = clean.usual()


def ages(data, kind=21):
    return by(data[AGES], "ageID", "ageFraction", sourceTypeID=kind)


def fuels(data, model_year, kind=21):
    rows = data["avft"].filter(sourceTypeID=kind, modelYearID=model_year)
    return {
        (fuel, engine): share
        for fuel, engine, share in rows["fuelTypeID", "engTechID", "fuelEngFraction"].rows()
        if share
    }


def test_later_model_years_are_new_and_older_ones_have_the_last_age(prepare):
    counts = {2024: 5, 2023: 15, 2013: 50, 1984: 10, 1983: 12, 1931: 8}
    fleet = HEAD + "".join(f"Tompkins,21,{year},{count}\n" for year, count in counts.items()) + "36109,54,2000,0\n"
    data = prepare(registrations=fleet)
    assert ages(data) == approx({0: 0.2, 10: 0.5, 39: 0.1, 40: 0.2})
    assert data[AGES].height == 13 * 41
    populations = dict(data["sourcetypeyear"]["sourceTypeID", "sourceTypePopulation"].rows())
    assert populations == dict.fromkeys(clean.SOURCE_TYPES, 1000) | {21: 100, 54: 0}
    assert (ages(data, 31), ages(data, 54)) == (ages(BASE, 31), ages(BASE, 54))
    assert "no registrations of source types 11, 31," in notes(data)
    assert ledger(data) == {"Registrations": approx((100, 0, 100))}


def test_a_moves4_base_is_upgraded_before_it_takes_the_ages(prepare, make_base):
    data = prepare(make_base(**clean.moves4()), registrations=HEAD + "36109,21,1988,3\n36109,21,2020,1\n")
    assert ages(data) == {3: 0.25, 35: 0.75}
    assert max(ages(data, 31)) == 40
    assert "still to be supplied for 2023: avft, fuelusagefraction" in notes(data)


def test_inputs_for_moves4_keep_its_31_ages(prepare, make_base):
    fleet = HEAD + "36109,21,1988,3\n36109,21,2020,1\n"
    data = prepare(make_base(**clean.moves4()), {"county.moves_version": 4}, registrations=fleet)
    assert ages(data) == {3: 0.25, 30: 0.75}
    assert data[AGES].height == 13 * 31


def test_fuel_shares_fold_as_the_ages_do(prepare):
    rows = ["2024,10,electric", "2023,30,gasoline", "2023,7,", "1970,1,2", "1983,3,Gasoline"]
    data = prepare(registrations=FUELED + "".join(f"36109,21,{row}\n" for row in rows))
    assert fuels(data, 2023) == approx({(1, 1): 0.75, (9, 30): 0.25})
    assert fuels(data, 1983) == approx({(1, 1): 0.75, (2, 1): 0.25})
    assert fuels(data, 2010) == fuels(BASE, 2010)
    assert data["avft"].filter(sourceTypeID=21, modelYearID=2023)["fuelTypeID"].to_list() == [1, 2, 5, 9]
    assert ledger(data) == {"Registrations": approx((51, 0, 51)), "Registered fuels": approx((51, 7, 44))}


def test_electric_vehicles_keep_the_bases_split_of_batteries_and_fuel_cells(prepare, make_base):
    engines = {"fuelTypeID": [2, 9, 9], "engTechID": [1, 30, 40], "fuelEngFraction": [0.6, 0.3, 0.1]}
    buses = pl.DataFrame(engines).with_columns(sourceTypeID=42, modelYearID=2023)
    others = BASE["avft"].remove(sourceTypeID=42, modelYearID=2023)
    source = make_base(avft=pl.concat([others, buses], how="diagonal_relaxed"))
    data = prepare(source, registrations=FUELED + "36109,42,2023,8,9\n36109,42,2023,2,CNG\n36109,42,2022,1,9\n")
    assert fuels(data, 2023, 42) == approx({(3, 1): 0.2, (9, 30): 0.6, (9, 40): 0.2})
    assert fuels(data, 2022, 42) == {(9, 30): 1}


def test_a_fuel_that_moves_lacks_stops_unless_it_is_to_be_spread(prepare):
    fleet = FUELED + "36109,11,2020,9,gasoline\n36109,11,2020,1,electric\n"
    with pytest.raises(InputError, match="csv:3: MOVES has no source type 11 that runs on electricity"):
        prepare(registrations=fleet)
    data = prepare(registrations=fleet, spread_other_fuels=True)
    assert fuels(data, 2020, 11) == {(1, 1): 1}
    assert ledger(data) == {"Registrations": approx((10, 0, 10)), "Registered fuels": approx((10, 1, 9))}


def test_a_crosswalk_splits_a_class_by_its_shares(prepare):
    crosswalk = (
        "column,from,to,share\nsource_type,pickup,31,80%\nsource_type,pickup,32,20%\nsource_type,trailer,none,\n"
    )
    data = prepare(
        registrations=HEAD + "36109,pickup,2020,50\n36109,trailer,2020,9\n36109,passenger car,2020,1\n",
        crosswalk=crosswalk,
    )
    populations = by(data["sourcetypeyear"], "sourceTypeID", "sourceTypePopulation")
    assert [populations[kind] for kind in (21, 31, 32)] == approx([1, 40, 10])
    assert ledger(data)["Registrations"] == approx((60, 9, 51))


@pytest.mark.parametrize(
    ("rows", "crosswalk", "words"),
    [
        ("36109,21,98,5\n", {}, "98 is no model year"),
        ("36109,21,9999,5\n", {}, "9999 is no model year"),
        ("36109,25,2020,5\n", {}, "source_type is '25'"),
        ("36109,21,2020,5\n36109,21,2020,5\n", {}, "an earlier row"),
        ("36109,x,2020,5\n", {"crosswalk": "column,from,to\nsource_type,x,21\nsource_type,x,31\n"}, "how much goes"),
    ],
)
def test_what_would_give_a_wrong_fleet_stops(prepare, rows, crosswalk, words):
    with pytest.raises(InputError, match=words):
        prepare(registrations=HEAD + rows, **crosswalk)
