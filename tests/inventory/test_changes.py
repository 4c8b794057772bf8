import json

import pytest

from moves_etl.pipeline import spool
from tests.support import write_csv

CELL = {"county": "36109", "scc": "2201210080", "period": "A", "pollutant": "NOX", "emissions": 100, "unit": "TON"}
OTHER = {"county": "36107", "emissions": 900}
PIPELINE = """version = 1
[[read]]
source = "in.csv"
[[write]]
path = "out.csv"
[publish]
directory = "exports"
"""


@pytest.fixture
def night(cli, tmp_path, monkeypatch):
    """Publishes rows, and gives the exit code and the findings of the change checks."""
    monkeypatch.setattr(spool, "BATCH_ROWS", 1)
    (tmp_path / "job.toml").write_text(PIPELINE)

    def publish(rows, *flags):
        write_csv(tmp_path / "in.csv", [CELL | {"year": 2022} | row for row in rows])
        result = cli("run", tmp_path / "job.toml", "--force", "--report", tmp_path / "r.json", *flags)
        checks = [c for c in json.loads((tmp_path / "r.json").read_text())["checks"] if c["id"].startswith("change.")]
        assert "errored" not in [c["status"] for c in checks], result.output
        publish.statuses = {c["status"] for c in checks}
        return result.exit_code, {c["id"]: [f["message"] for f in c["findings"]] for c in checks if c["count"]}

    return publish


def test_the_first_export_has_nothing_to_compare_and_the_same_mass_in_pounds_passes(night):
    assert (night([{}]), night.statuses) == ((0, {}), {"not-applicable"})
    assert (night([{"emissions": 200_000, "unit": "LB"}]), night.statuses) == ((0, {}), {"passed"})


def test_a_county_warns_though_the_whole_hardly_moves(night):
    night([{}, OTHER])
    message = "NOX for period A in county 36109 went from 100 to 120 TON (+20.0%)."
    assert night([{"emissions": 120}, OTHER]) == (0, {"change.percent": [message]})
    assert night([{"emissions": 132}, OTHER]) == (0, {})


def test_a_new_county_shows_in_the_whole(night):
    night([{}])
    message = "NOX for period A in all counties went from 100 to 1000 TON (+900.0%)."
    assert night([{}, OTHER]) == (1, {"change.percent": [message]})


@pytest.mark.parametrize(("tons", "code"), [(125, 0), (75, 0), (125.1, 1), (74.9, 1), (0, 1)])
def test_more_than_a_quarter_blocks(night, tons, code):
    night([{}])
    assert night([{"emissions": tons}])[0] == code


def test_one_option_makes_warnings_of_all(night):
    night([{}, {"pollutant": "CO"}, OTHER])
    code, found = night([{"emissions": 900}], "--set", "change.block=false")
    assert (code, set(found)) == (0, {"change.percent", "change.county", "change.pollutant"})


@pytest.mark.parametrize("trace", [{"pollutant": "7439976"}, {"period": "JUL"}])
def test_a_toxic_and_a_short_period_have_no_floor_unless_it_is_set(night, trace):
    night([trace | {"emissions": 0.001}])
    assert night([trace | {"emissions": 0.009}])[0] == 1
    assert night([trace | {"emissions": 0.009}], "--set", "change.floor_tons=0.01") == (0, {})


def test_another_percentage_blocks_until_it_is_accepted(night):
    limit = ("--set", "change.block_percent=50")
    night([{}])
    assert night([{"emissions": 40}], *limit)[0] == 1
    assert night([{"emissions": 40}], *limit, "--waive", "change.percent")[0] == 0
    code, found = night([{"emissions": 50}], *limit)
    assert (code, list(found)) == (0, ["change.percent"])


def test_trace_amounts_pass_and_leaving_zero_or_an_unknown_amount_does_not(night):
    night([{"emissions": 0.001}, {"pollutant": "CO", "emissions": 0}, {"pollutant": "VOC"}])
    _, found = night([{"emissions": 0.009}, {"pollutant": "CO", "emissions": 1}, {"pollutant": "VOC", "emissions": ""}])
    assert [message.split()[0] for message in found["change.percent"]] == ["VOC", "CO"]


def test_a_lost_county_blocks_and_is_reported_once(night):
    night([{"scc": "2202210080", "emissions": 1}, OTHER])
    message = "The last export had county 36109, with 1 TON of NOX for period A, and this one has no emissions for it."
    assert night([OTHER]) == (1, {"change.county": [message]})
    assert night([OTHER], "--set", "check.levels=change.county=warning")[0] == 0


def test_each_lost_code_blocks_and_is_reported_once(night):
    small = {"emissions": 1}
    diesel, co, july = small | {"scc": "2202210080"}, small | {"pollutant": "CO"}, small | {"period": "JUL"}
    night([{}, OTHER, diesel, OTHER | diesel, co, OTHER | co, july])
    since = "since the last export"
    assert night([{}, OTHER, co]) == (
        1,
        {
            "change.scc": [
                f"SCC 2202210080 has gone from all counties {since}, where it had 2 TON of NOX for period A."
            ],
            "change.pollutant": [f"CO has gone from county 36107 {since}, which had 1 TON of CO for period A."],
            "change.period": [f"Period JUL has gone from county 36109 {since}, which had 1 TON of NOX for period JUL."],
        },
    )
    for unwaived in (ids := {"change.scc", "change.pollutant", "change.period"}):
        assert night([{}, OTHER, co], "--waive", ",".join(ids - {unwaived}))[0] == 1


def test_an_scc_that_loses_one_pollutant_blocks(night):
    diesel, co = {"scc": "2202210080", "emissions": 5}, {"pollutant": "CO"}
    night([{}, co, diesel, diesel | co])
    code, found = night([{}, co, diesel])
    assert (code, list(found)) == (1, ["change.scc"])
    assert "lost rows in county 36109 since the last export, where it had 5 TON of CO" in found["change.scc"][0]


@pytest.mark.parametrize(("tons", "successors"), [(0, []), (0.005, []), (5, [{"scc": "2202310080", "emissions": 5}])])
def test_a_lost_scc_that_leaves_no_total_short_warns(night, tons, successors):
    night([{}, {"scc": "2202210080", "emissions": tons}])
    code, found = night([{}, *successors])
    assert (code, list(found)) == (0, ["change.scc"])


def test_another_year_warns_and_its_totals_are_still_compared(night):
    night([{}])
    assert night([{"year": 2023}]) == (0, {"change.year": ["The last export was of 2022, and this one is of 2023."]})
    assert night([{"year": 2024, "emissions": 200}])[0] == 1
