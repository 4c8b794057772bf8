"""The causes of a change, on tables whose one cause is known."""

import math
from itertools import permutations

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from moves_etl import compare

CARS, TRUCKS, DIESELS, ELECTRIC_CARS = "2201210080", "2201310080", "2202620080", "2209210080"
REFUELING, MOWERS, TRACTORS, STOVES, BOILERS = "2201000062", "2265004010", "2270005015", "2104008100", "2102002000"
PARTS = ("activity", "mix", "rate", "added", "removed", "unexplained")


def cell(scc, tons, activity=None, activity_unit="E6MILE", **more):
    row = {"county": "36109", "scc": scc, "period": "A", "pollutant": "NOX", "emissions": tons, "unit": "TON"}
    return row | {"activity": activity, "activity_unit": activity_unit} | more


def explain(old, new):
    floats = {"emissions": pl.Float64, "activity": pl.Float64}
    return compare(
        *(pl.from_dicts(rows, schema_overrides=floats, infer_schema_length=None) for rows in (old, new)), why=True
    )


def split(old, new):
    """The parts that are not zero."""
    (total,) = explain(old, new).causes.to_dicts()
    assert sum(total[part] or 0 for part in PARTS) == pytest.approx(total["change"], abs=1e-9)
    return {
        part: total[part] and round(total[part], 9) for part in PARTS if total[part] is None or abs(total[part]) > 1e-9
    }


def grow(rows, factor):
    return [row | {name: row[name] and row[name] * factor for name in ("emissions", "activity")} for row in rows]


FLEET = [cell(CARS, 10, 100), cell(TRUCKS, 30, 100), cell(REFUELING, 2, 200)]
UNTOLD = {"activity": None, "mix": None, "rate": None}


@pytest.mark.parametrize(
    ("new", "parts"),
    [
        (grow(FLEET, 1.1), {"activity": 4.2}),
        (grow(FLEET, 0), {"activity": -42}),
        ([cell(CARS, 5, 50), cell(TRUCKS, 45, 150), FLEET[2]], {"mix": 10}),
        ([cell(CARS, 0, 0), cell(TRUCKS, 60, 200), FLEET[2]], {"mix": 20}),
        ([cell(CARS, 7, 100), *FLEET[1:]], {"rate": -3}),
        ([*FLEET, cell(DIESELS, 80, 20)], {"added": 80}),
        (FLEET[1:], {"removed": -10}),
        ([row | {"activity": row["activity"] * 1609344, "activity_unit": "KM"} for row in FLEET], {}),
        ([row | {"emissions": row["emissions"] * 2000, "unit": "LB"} for row in grow(FLEET, 2)], {"activity": 42}),
    ],
)
def test_a_single_cause_gets_the_whole_change_either_way(new, parts):
    assert split(FLEET, new) == parts
    opposite = {"added": "removed", "removed": "added"}
    assert split(new, FLEET) == {opposite.get(part, part): -tons for part, tons in parts.items()}


def test_one_countys_growth_is_activity_and_it_is_named():
    other = [cell(CARS, 900, 100, county="36023")]
    difference = explain([*FLEET, *other], [*grow(FLEET, 1.5), *other])
    assert difference.causes.select(PARTS).row(0) == pytest.approx((21, 0, 0, 0, 0, 0))
    assert difference.leaders.select("cause", "county", "scc", pl.col("amount").round(9)).rows() == [
        ("activity", "36109", None, 21),
        ("activity", None, TRUCKS, 15),
        ("activity", None, CARS, 5),
        ("activity", None, REFUELING, 1),
    ]


def test_refueling_and_emissions_types_do_not_count_the_miles_again():
    def fleet(car_miles, diesel_miles):
        cars = [cell(CARS, car_miles / 10, car_miles, emissions_type=kind) for kind in "XEB"]
        refueling = cell(REFUELING, car_miles / 100, car_miles, emissions_type="R")
        return [*cars, refueling, cell(DIESELS, diesel_miles, diesel_miles, emissions_type="X")]

    assert split(fleet(100, 20), fleet(90, 30)) == {"mix": 10 - 3.1}


def test_miles_that_move_to_a_vehicle_without_the_pollutant_are_mix():
    def fleet(miles):
        return [cell(CARS, miles / 10, miles), cell(ELECTRIC_CARS, 0, 120 - miles, pollutant="PM25-PRI")]

    causes = explain(fleet(100), fleet(80)).causes.filter(pollutant="NOX")
    assert causes.select(PARTS).row(0) == pytest.approx((0, -2, 0, 0, 0, 0))


def by_road_column(rural, urban):
    starts = cell(CARS, (rural + urban) / 20, road_type=1)
    return [starts, cell(CARS, rural / 10, rural, road_type=2), cell(CARS, urban / 2, urban, road_type=5)]


def by_road_digits(rural, urban):
    running = [cell("2201210272", rural / 10, rural), cell("2201210572", urban / 2, urban)]
    return [cell("2201210172", (rural + urban) / 20, 0), *running, cell("2201210540", urban / 100, urban)]


@pytest.mark.parametrize(("rows", "growth", "shift"), [(by_road_column, 3.1, 4), (by_road_digits, 3.14, 4.1)])
def test_roads_are_mix_and_starts_go_with_the_vehicles_miles(rows, growth, shift):
    assert split(rows(60, 40), rows(66, 44)) == {"activity": growth}
    assert split(rows(60, 40), rows(50, 50)) == {"mix": shift}


def test_roads_that_one_side_lacks_are_summed_and_the_rate_is_labeled():
    old, new = [cell(CARS, 31, 100)], by_road_column(50, 50)
    assert split(old, new) == {"rate": 4}
    assert "among roads counts as rate" in explain(old, new).notes[-1]


def test_miles_hours_and_each_throughput_are_never_pooled():
    nonroad = [cell(MOWERS, 1, 1000, "HR"), cell(TRACTORS, 50, 1000, "HR")]
    stoves, boilers = cell(STOVES, 8, 400, "TON"), cell(BOILERS, 3, 100, "TON")
    old = [*FLEET, *nonroad, stoves, boilers]
    assert split(old, [*FLEET, *grow(nonroad, 2), stoves, boilers]) == {"activity": 51}
    assert split(old, [*FLEET, *nonroad, cell(STOVES, 10, 0.5, "E3TON"), boilers]) == {"activity": 2}
    shifted = [cell(MOWERS, 1.5, 1500, "HR"), cell(TRACTORS, 25, 500, "HR")]
    assert split(old, [*FLEET, *shifted, stoves, boilers]) == {"mix": -24.5}


@pytest.mark.parametrize(
    "change",
    [
        {"activity": None},
        {"activity": 0},
        {"activity": -5},
        {"activity": math.nan},
        {"activity_unit": None},
        {"activity_unit": "TON"},
        {"activity_unit": "E6FT3"},
        {"material": "58"},
    ],
)
def test_what_lacks_comparable_activity_is_never_called_rate(change):
    old = cell(BOILERS, 3, 100, "E3GAL", material="44")
    new = old | {"emissions": 5} | change
    assert split([old], [new]) == UNTOLD | {"unexplained": 2}
    assert split([*FLEET, old], [*grow(FLEET, 1.1), new]) == {"activity": 4.2, "unexplained": 2}
    assert "cannot tell" in explain([*FLEET, old], [*FLEET, new]).notes[0]


def test_with_no_activity_only_cells_that_came_or_went_are_told():
    old, new = [cell(CARS, 10), cell(TRUCKS, 4)], [cell(CARS, 11), cell(DIESELS, 7)]
    assert split(old, new) == UNTOLD | {"added": 7, "removed": -4, "unexplained": 1}
    assert split(old, old) == UNTOLD
    assert compare(pl.DataFrame(), pl.DataFrame(new), why=True).causes["added"].item() == 18


def test_an_unknown_amount_is_no_cause():
    causes = explain(FLEET, [cell(CARS, None, 100), *FLEET[1:]]).causes
    assert math.isnan(causes["unexplained"].item()) and causes["rate"].item() == 0


def test_one_year_is_compared_with_another_and_several_each_with_itself():
    def of_year(rows, year):
        return [row | {"year": year} for row in rows]

    assert split(of_year(FLEET, 2020), of_year(grow(FLEET, 1.1), 2023)) == {"activity": 4.2}
    old, new = ([*of_year(FLEET, 2020), *of_year(grow(FLEET, factor), 2023)] for factor in (1, 2))
    assert explain(old, new).causes.select("year", "activity", "mix").rows() == [(2020, 0, 0), (2023, 42, 0)]


AMOUNTS = st.lists(st.tuples(st.floats(0.1, 1e3), st.floats(0.1, 1e3)), min_size=3, max_size=3)


@settings(max_examples=10)
@given(AMOUNTS, AMOUNTS)
def test_each_part_is_its_mean_effect_over_every_order(old, new):
    def list_factors(side):
        total = sum(miles for _, miles in side)
        shares, rates = [miles / total for _, miles in side], [tons / miles for tons, miles in side]
        return {"activity": [total] * 3, "mix": shares, "rate": rates}

    def emit(factors):
        return sum(map(math.prod, zip(*factors.values(), strict=True)))

    expected = dict.fromkeys(PARTS, 0.0)
    for order in permutations(PARTS[:3]):
        factors = list_factors(old)
        for part in order:
            before = emit(factors)
            factors[part] = list_factors(new)[part]
            expected[part] += (emit(factors) - before) / 6
    sides = [[cell(scc, *pair) for scc, pair in zip((CARS, TRUCKS, DIESELS), side, strict=True)] for side in (old, new)]
    assert explain(*sides).causes.select(PARTS).row(0, named=True) == pytest.approx(expected, abs=1e-6)
