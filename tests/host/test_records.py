"""Checks and transforms that see one record at a time."""

import attrs
import polars as pl
import pytest
from attrs import evolve

from moves_etl import InputError, Record, RecordTransform, record_check, testing
from moves_etl.host import record_plugins
from tests.support import ledger, totals

DATA = testing.inventory(
    {"county": "36001", "emissions": 4},
    {"county": "36001", "pollutant": "CO", "emissions": 10},
    {"emissions": 2000, "unit": "LB"},
)
PLACE = "the record 36001, 2201210080, A, NOX"


@attrs.frozen
class Each(RecordTransform):
    name = "each"
    function: object

    def each(self, record):
        return self.function(record)


class Explained(Each):
    reason = "by rule"


def halves(record):
    for county in ("36003", "36109"):
        yield evolve(record, county=county, emissions=record.emissions and record.emissions / 2)


@record_check("cap", "NOx is low", level="warning", remedy="Check the unit.")
def cap(record):
    """No more than
    three tons."""
    return f"{record.tons:g} tons." if record.pollutant == "NOX" and (record.tons or 0) > 3 else None


@pytest.mark.parametrize(
    ("emissions", "unit", "tons"),
    [(500, "LB", 0.25), (1, "KJ", None), (1, None, None), (None, "TON", None), (float("nan"), "TON", None)],
)
def test_tons(emissions, unit, tons):
    assert Record(emissions=emissions, unit=unit).tons == tons


def test_a_finding_has_the_message_and_the_place_of_its_record():
    result = testing.run_check(
        cap, [{}, {"county": "36001", "emissions": 8000, "unit": "LB", "source": "a", "line": 7}]
    )
    (found,) = result.findings
    assert (result.examined, result.level, cap.description) == (2, "warning", "No more than three tons.")
    assert (found.message, found.county, found.source, found.remedy) == ("4 tons.", "36001", "a:7", "Check the unit.")


@pytest.mark.parametrize(("judge", "said"), [(lambda r: True, "returned True"), (lambda r: 1 / 0, "ZeroDivision")])
def test_a_check_that_breaks_names_the_record(judge, said):
    with pytest.raises(AssertionError, match=f"{said}.*{PLACE}"):
        testing.run_check(record_check("bad", "Bad")(judge), DATA)


def test_records_that_pass_through_leave_the_table_as_it_was():
    data = testing.inventory({"road_type": 2, "factor": 0.5}, {"county": "36111", "road_type": 5, "emissions": None})
    assert testing.run_transform(Each(lambda r: [r]), data)["emissions"].equals(data["emissions"])


@pytest.mark.parametrize("function", [lambda r: [], lambda r: [r, r], lambda r: [evolve(r, pollutant="VOC")]])
def test_a_change_of_mass_needs_a_reason(function):
    with pytest.raises(AssertionError, match="mass balance"):
        testing.run_transform(Each(function), DATA)


def test_drops_and_changes_enter_the_ledger(monkeypatch):
    monkeypatch.setattr(record_plugins, "_RECORDS_AT_ONCE", 2)
    rule = Explained(lambda r: [] if r.emissions == 4 else [evolve(r, emissions=r.emissions * 3)])
    result = testing.run_transform(rule, DATA)
    nox = ledger(result)["NOX", "A"]
    assert (nox.read, nox.changed, nox.written) == (5, 2, 3)
    assert [(entry.reason, entry.amount) for entry in nox.dropped] == [("by rule", 4)]
    assert totals(result, "county", "pollutant") == {("36001", "CO"): 30, ("36109", "NOX"): 6000}


def test_a_dropped_location_takes_its_details_along():
    data = DATA.replace(locations=pl.DataFrame({"county": ["36001", "36109"], "location_comment": ["a", "b"]}))
    result = testing.run_transform(Explained(lambda r: [r] if r.county == "36109" else []), data)
    assert result["locations"].rows() == [("36109", "b")]
    assert testing.run_transform(Explained(lambda r: []), data)["emissions"].is_empty()


def test_split_records_are_added_up_where_they_meet_in_one_unit():
    rows = testing.run_transform(Each(halves), DATA)["emissions"]["county", "pollutant", "emissions", "unit"].rows()
    assert sorted(rows) == [(c, p, e, "TON") for c in ("36003", "36109") for p, e in (("CO", 5), ("NOX", 2.5))]


def test_a_new_pollutant_is_a_change_to_both_accounts():
    lines = ledger(testing.run_transform(Explained(lambda r: [evolve(r, pollutant="CO")]), DATA))
    assert [(lines[p, "A"].changed, lines[p, "A"].written) for p in ("NOX", "CO")] == [(-5, 0), (5, 15)]


def test_the_state_follows_the_county():
    class ByState(Each):
        def needs(self):
            return ["state"]

    result = testing.run_transform(ByState(lambda r: [evolve(r, county="09001")]), {"state": "36"})
    assert result["emissions"]["state"].to_list() == ["09"]


def test_activity_that_stays_behind_is_noticed():
    data = DATA.replace(periods=DATA["emissions"]["county", "scc", "period"][2].with_columns(activity=9.0))
    assert "does not move their activity" in testing.run_transform(Each(halves), data).meta["report"].notices[0]
    assert not testing.run_transform(Explained(lambda r: [evolve(r, pollutant="CO")]), data).meta["report"].notices


@pytest.mark.parametrize(
    ("function", "said"),
    [
        (lambda r: None, "must yield records, and gave None"),
        (lambda r: [{}], "must yield records"),
        (lambda r: [evolve(r, county=36003)], "county must be text, not 36003"),
        (lambda r: [evolve(r, emissions="1")], "emissions must be a number"),
        (lambda r: [evolve(r, year=2022.5)], "year must be a whole number"),
        (lambda r: [evolve(r, emissions=float("nan"))], "became nan"),
        (lambda r: [evolve(r, emissions=None)], "became None"),
        (lambda r: (1 / 0 for _ in "a"), "ZeroDivisionError"),
    ],
)
def test_a_transform_that_breaks_names_the_record(function, said):
    with pytest.raises(AssertionError, match=f"{said}.*{PLACE}"):
        testing.run_transform(Explained(function), DATA)


def test_a_refusal_names_the_record():
    def refuse(record):
        raise InputError("No factor.")

    with pytest.raises(InputError, match=f"{PLACE}: No factor"):
        testing.run_transform(Each(refuse), DATA)


def test_one_that_does_not_gather_may_not_change_the_county():
    class Apart(Each):
        def gathers(self):
            return False

    with pytest.raises(AssertionError, match="`gathers` must return True"):
        testing.run_transform(Apart(halves), DATA)


@pytest.mark.parametrize("plugin", [cap, Each(halves), Explained(halves)])
def test_the_adapters_conform(plugin):
    testing.conforms(plugin)
