"""`Dataset.scale`, `move` and `split`. The amounts of the fixture `moves` are in its docstring."""

import attrs
import polars as pl
import pytest
from lxml import etree

import moves_etl
from moves_etl import InputError, PluginError, testing
from tests.plugins.support import CARS, NO_STARTS, TRUCKS, step, sums

IDENTITY = {"eis.user_id": "demo", "eis.program_system_code": "NYDEC"}


def apply(source, change, *needs, gathers=False):
    return moves_etl.read(source, transforms=[step(change, *needs, gathers=gathers)])


def nox(data, *keys):
    return sums(data["emissions"], "emissions", *keys, pollutant="NOX")


def million_miles(data, *keys):
    """As a submission gets them, once they have been found equal to those that a summary gets."""
    of_periods = sums(data["periods"], "activity", *keys)
    miles = sums(data["activity"], "quantity", *keys, measure="miles")
    assert {key: value / 1e6 for key, value in miles.items()} == pytest.approx(of_periods)
    return of_periods


def test_growth_scales_the_activity_and_is_in_the_ledger(moves):
    growth = pl.DataFrame({"county": [36023, 36109], "factor": [1.5, 2]})
    data = apply(moves, lambda data: data.scale(growth, reason="growth"))
    assert nox(data, "county") == {"36023": 6, "36109": 16}
    assert million_miles(data, "county") == {"36023": 6, "36109": 8}
    (line,) = [line for line in data.meta["report"].ledger if (line.pollutant, line.period) == ("NOX", "A")]
    assert [(entry.reason, entry.amount) for entry in line.changes] == [("growth", 10)]


@pytest.mark.parametrize("choices", [{"where": pl.col("pollutant") == "NOX"}, {"activity": False}])
def test_a_control_leaves_the_activity(moves, choices):
    data = apply(moves, lambda data: data.scale(0.5, reason="control", **choices))
    assert (nox(data, "year"), million_miles(data, "year")) == ({2022: 6}, {2022: 8})


def test_scaling_by_detail_scales_that_part_of_the_activity(moves):
    data = apply(moves, lambda data: data.scale(3, where=pl.col("road_type") == 4, reason="growth"), "road_type")
    assert (nox(data, "year"), million_miles(data, "year")) == ({2022: 24}, {2022: 16})


def test_a_control_keeps_emissions_the_product_of_activity_and_factor():
    scaled = testing.inventory({"emissions": 6, "factor": 3}).scale(0.5, reason="control", activity=False)
    assert scaled["emissions"]["emissions", "factor"].rows() == [(3, 1.5)]


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (pl.DataFrame({"county": ["36023"], "factor": [2]}), "no factor for county 36109.*default=1"),
        (pl.DataFrame({"county": ["36109"] * 2, "factor": [2, 3]}), "county 36109 twice"),
        (float("nan"), "is nan"),
        (-1, "is -1"),
    ],
)
def test_a_factor_that_is_missing_doubled_or_impossible_stops(factor, words):
    with pytest.raises(InputError, match=words):
        testing.inventory({}).scale(factor, reason="growth")


def test_a_default_stands_for_the_missing_factors():
    factors = pl.DataFrame({"county": ["36023"], "factor": [2]})
    scaled = testing.inventory({}, {"county": "36023"}).scale(factors, reason="growth", default=1)
    assert nox(scaled, "county") == {"36109": 1, "36023": 2}


def test_a_submission_follows_a_projection(moves, tmp_path):
    project = step(lambda data: data.scale(2, reason="growth").move(year=2023))
    waive = NO_STARTS
    moves_etl.convert(moves, tmp_path / "2023.xml", transforms=[project], options=IDENTITY, waive=waive)
    root = etree.parse(tmp_path / "2023.xml")
    assert root.findtext(".//{*}EmissionsYear") == "2023"
    assert [float(value.text) for value in root.iterfind(".//{*}CalculationParameterValue")] == [4] * 4
    # A submission has its year in its header alone.
    again = moves_etl.read(tmp_path / "2023.xml", transforms=[step(lambda data: data.move(year=2024))])
    assert (set(again["header"]["year"]), nox(again, "year")) == ({2024}, {2024: 24})


def test_counties_that_are_moved_together_are_added_up(moves):
    def merge(data):
        return data.move(county="36109")

    data = apply(moves, merge, gathers=True)
    assert (nox(data, "county"), million_miles(data, "county")) == ({"36109": 12}, {"36109": 8})
    with pytest.raises(PluginError, match="gathers"):
        apply(moves, merge)


def test_sccs_that_share_their_miles_lose_them_when_joined():
    refueling = "2201000062"
    periods = pl.DataFrame({"county": "36109", "scc": [CARS, refueling], "period": "A", "activity": 5.0})
    data = testing.inventory({}, {"scc": refueling}).replace(periods=periods).move(scc=CARS)
    assert (nox(data, "scc"), data["periods"].height) == ({CARS: 2}, 0)


def test_an_scc_is_split_with_its_activity_and_the_others_stay(moves):
    shares = pl.DataFrame({"scc": TRUCKS, "to_scc": [TRUCKS, "2202610080"], "share": [0.75, 0.25]})
    data = apply(moves, lambda data: data.split(shares))
    assert nox(data, "scc") == {CARS: 6, TRUCKS: 4.5, "2202610080": 1.5}
    assert million_miles(data, "scc") == {CARS: 4, TRUCKS: 3, "2202610080": 1}


def test_weights_allocate_a_county_to_its_tracts(moves):
    people = pl.DataFrame({"county": ["36023", "36109", "36109"], "tract": ["1", "2", "3"], "weight": [7, 100, 300]})
    data = apply(moves, lambda data: data.split(people))
    assert (nox(data, "tract"), million_miles(data, "tract")) == ({"1": 4, "2": 2, "3": 6}, {"1": 4, "2": 1, "3": 3})


def test_a_split_reaches_the_detail_that_a_later_step_needs(moves):
    shares = pl.DataFrame({"scc": TRUCKS, "to_scc": [TRUCKS, "2202610080"], "share": [0.75, 0.25]})
    data = moves_etl.read(moves, transforms=[step(lambda data: data.split(shares))], options={"totals.by": "scc,road"})
    assert nox(data, "scc", "road_type")["2202610080", 4] == 0.75


@pytest.mark.parametrize(
    ("shares", "words"),
    [
        ({"county": "36109", "tract": ["1", "2"], "share": [0.5, 0.4]}, "county 36109 has shares that do not add up"),
        ({"county": "36109", "tract": ["1", "1"], "share": [0.5, 0.5]}, "a target twice"),
        ({"county": "36109", "tract": ["1", "2"], "share": [1.5, -0.5]}, "negative"),
        ({"county": "36109", "tract": ["1", None], "share": [0.5, 0.5]}, "no target"),
        ({"county": "36109", "tract": ["1"], "weight": [0]}, "only shares of 0"),
        ({"county": "36023", "tract": ["1"], "share": [1]}, "no tract for county 36109"),
    ],
)
def test_shares_that_would_lose_or_double_mass_stop(shares, words):
    with pytest.raises(InputError, match=words):
        testing.inventory({}).split(pl.DataFrame(shares))


def test_a_record_that_is_moved_leaves_no_wrong_rate(moves, tmp_path):
    class Join(moves_etl.RecordTransform):
        name = "join"

        def each(self, record):
            yield attrs.evolve(record, scc=TRUCKS) if record.county == "36109" else record

    moves_etl.convert(moves, tmp_path / "out.csv", transforms=[Join])
    rows = pl.read_csv(tmp_path / "out.csv").filter(pollutant="NOX", scc=int(TRUCKS)).sort("county")
    assert rows.select("county", "emissions", "activity").rows() == [(36023, 2, 2), (36109, 8, None)]
