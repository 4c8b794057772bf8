"""The checks against the last export: first as the publisher runs them, then by themselves."""

import json
from types import SimpleNamespace

import polars as pl
import pytest

from moves_etl import Dataset, testing
from moves_etl.pipeline import spool
from moves_etl_inventory.checks import changes
from tests.support import (
    write_csv,
)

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


@pytest.mark.slow
def test_the_first_export_has_nothing_to_compare_and_the_same_mass_in_pounds_passes(night):
    assert (night([{}]), night.statuses) == ((0, {}), {"not-applicable"})
    assert (night([{"emissions": 200_000, "unit": "LB"}]), night.statuses) == ((0, {}), {"passed"})


@pytest.mark.slow
def test_another_percentage_blocks_until_it_is_accepted(night):
    limit = ("--set", "change.block_percent=50")
    night([{}])
    assert night([{"emissions": 40}], *limit)[0] == 1
    assert night([{"emissions": 40}], *limit, "--waive", "change.percent")[0] == 0
    code, found = night([{"emissions": 50}], *limit)
    assert (code, list(found)) == (0, ["change.percent"])


def test_a_lost_county_blocks_and_is_reported_once(night):
    night([{"scc": "2202210080", "emissions": 1}, OTHER])
    message = "The last export had county 36109, with 1 TON of NOX (Annual), and this one has no emissions for it."
    assert night([OTHER]) == (1, {"change.county": [message]})
    assert night([OTHER], "--set", "check.levels=change.county=warning")[0] == 0


@pytest.mark.slow
def test_each_lost_code_blocks_and_is_reported_once(night):
    small = {"emissions": 1}
    diesel, co, july = small | {"scc": "2202210080"}, small | {"pollutant": "CO"}, small | {"period": "JUL"}
    night([{}, OTHER, diesel, OTHER | diesel, co, OTHER | co, july])
    since = "since the last export"
    assert night([{}, OTHER, co]) == (
        1,
        {
            "change.scc": [f"SCC 2202210080 has gone from all counties {since}, where it had 2 TON of NOX (Annual)."],
            "change.pollutant": [f"CO has gone from county 36107 {since}, which had 1 TON of CO (Annual)."],
            "change.period": [f"The period July has gone from county 36109 {since}, which had 1 TON of NOX (July)."],
        },
    )
    for unwaived in (ids := {"change.scc", "change.pollutant", "change.period"}):
        assert night([{}, OTHER, co], "--waive", ",".join(ids - {unwaived}))[0] == 1


def compare(old_rows, new_rows, **options):
    """Whether the change of an inventory blocks, and the messages of each check. Each county is a batch."""
    old, new = (testing.inventory(*(CELL | row for row in rows))["emissions"] for rows in (old_rows, new_rows))
    context = SimpleNamespace(previous=old, scenario=None, options=lambda cls: cls(**options))
    blocks, messages = False, {}
    for check in (changes.percent, changes.county, changes.period, changes.pollutant, changes.scc, changes.year):
        batches = [
            check.shrink(Dataset("inventory", {"emissions": rows}), context) for rows in new.partition_by("county")
        ]
        tables = {name: pl.concat(batch[name] for batch in batches) for name in batches[0].tables}
        for row in check.find(Dataset("inventory", tables), context).iter_rows(named=True):
            blocks |= row["level"] == "critical"
            messages.setdefault(check.id, []).append(row.get("message") or check.message.format_map(row))
    return blocks, messages


def test_a_county_warns_though_the_whole_hardly_moves():
    message = "NOX (Annual) in county 36109 went from 100 to 120 TON (+20.0%)."
    assert compare([{}, OTHER], [{"emissions": 120}, OTHER]) == (False, {"change.percent": [message]})
    assert compare([{"emissions": 120}, OTHER], [{"emissions": 132}, OTHER]) == (False, {})


def test_a_new_county_shows_in_the_whole():
    message = "NOX (Annual) in all counties went from 100 to 1000 TON (+900.0%)."
    assert compare([{}], [{}, OTHER]) == (True, {"change.percent": [message]})


@pytest.mark.parametrize(("tons", "blocks"), [(125, False), (75, False), (125.1, True), (74.9, True), (0, True)])
def test_more_than_a_quarter_blocks(tons, blocks):
    assert compare([{}], [{"emissions": tons}])[0] == blocks


def test_one_option_makes_warnings_of_all():
    blocks, messages = compare([{}, {"pollutant": "CO"}, OTHER], [{"emissions": 900}], block=False)
    assert (blocks, set(messages)) == (False, {"change.percent", "change.county", "change.pollutant"})


@pytest.mark.parametrize(
    ("trace", "words"),
    [
        ({"pollutant": "71432"}, "Benzene (Annual)"),
        ({"period": "JUL"}, "NOX (July)"),
        ({"period": "O3D Build"}, "NOX (Ozone-season day Build)"),
    ],
)
def test_a_toxic_and_a_short_period_have_no_floor_unless_it_is_set(trace, words):
    old, new = [trace | {"emissions": 0.001}], [trace | {"emissions": 0.009}]
    blocks, messages = compare(old, new)
    assert (blocks, messages["change.percent"][0].startswith(words)) == (True, True)
    assert compare(old, new, floor_tons=0.01) == (False, {})


def test_trace_amounts_pass_and_leaving_zero_or_an_unknown_amount_does_not():
    old = [{"emissions": 0.001}, {"pollutant": "CO", "emissions": 0}, {"pollutant": "VOC"}]
    new = [{"emissions": 0.009}, {"pollutant": "CO", "emissions": 1}, {"pollutant": "VOC", "emissions": None}]
    _, messages = compare(old, new)
    assert [message.split()[0] for message in messages["change.percent"]] == ["VOC", "CO"]


def test_an_scc_that_loses_one_pollutant_blocks():
    diesel, co = {"scc": "2202210080", "emissions": 5}, {"pollutant": "CO"}
    blocks, messages = compare([{}, co, diesel, diesel | co], [{}, co, diesel])
    assert (blocks, list(messages)) == (True, ["change.scc"])
    assert "lost rows in county 36109 since the last export, where it had 5 TON of CO" in messages["change.scc"][0]


@pytest.mark.parametrize(("tons", "successors"), [(0, []), (0.005, []), (5, [{"scc": "2202310080", "emissions": 5}])])
def test_a_lost_scc_that_leaves_no_total_short_warns(tons, successors):
    blocks, messages = compare([{}, {"scc": "2202210080", "emissions": tons}], [{}, *successors])
    assert (blocks, list(messages)) == (False, ["change.scc"])


def test_another_year_warns_and_its_totals_are_still_compared():
    message = "The last export was of 2022, and this one is of 2023."
    assert compare([{}], [{"year": 2023}]) == (False, {"change.year": [message]})
    assert compare([{"year": 2023}], [{"year": 2024, "emissions": 200}])[0]


def test_the_remedy_for_a_lost_scc_fits_its_category(night, tmp_path):
    night([{}, *({"scc": scc, "emissions": 1} for scc in ("2202210080", "2270002036", "2401001000"))])
    night([{}])
    (check,) = [c for c in json.loads((tmp_path / "r.json").read_text())["checks"] if c["id"] == "change.scc"]
    words = {
        finding["scc"]: [word for word in ("RunSpec", "vehicles", "sectors") if word in finding["remedy"]]
        for finding in check["findings"]
    }
    assert words == {"2202210080": ["RunSpec", "vehicles"], "2270002036": ["RunSpec", "sectors"], "2401001000": []}
