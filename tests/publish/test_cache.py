"""A nightly export checks and weights again only the counties that have changed, and comes out as a full run does."""

import json
import zipfile

import pytest

import moves_etl
from moves_etl.pipeline import spool
from moves_etl_movesdb.transforms.periods import Periods
from tests import support

COUNTIES = (36001, 36023, 36029, 36109)
PLUGIN = """
import moves_etl
{declaration}

@moves_etl.check("own.count", "Counts the runs", shape="moves-output", level="warning", message="{{runs}} runs")
def count(data, context):
    context.notice("Saw " + data["emissions"]["county"][0])
    return data["emissions"].head(1).select("county", runs=data["runs"].height)

@moves_etl.hookimpl
def register_checks():
    return [count]
"""


def model(agency, county, tons=1.0, more=(), **run):
    rows = (
        [*support.days(tons, countyID=county, **support.WHOLE), *more],
        support.days(1e5, make=support.miles, countyID=county),
    )
    support.csv_folder(agency.folder / "runs" / str(county), *rows, [support.run(**{"period": "Day"} | run)])


@pytest.fixture
def weighted(agency, monkeypatch):
    """Each county is a batch. Gives the call that runs the export and names the counties that it weighted."""
    monkeypatch.setattr(spool, "BATCH_ROWS", 1)
    monkeypatch.setenv("MOVES_ETL_CHANGE_BLOCK", "false")  # large changes show best what was worked on again
    for county in COUNTIES:
        model(agency, county)
    seen, apply = [], Periods.apply
    monkeypatch.setattr(
        Periods, "apply", lambda *given: seen.append(given[1]["emissions"]["county"][0]) or apply(*given)
    )

    def run(**options):
        seen.clear()
        moves_etl.run(agency.pipeline, **options)
        return sorted(map(int, seen))

    return run


def outcome(agency):
    report = json.loads((agency.latest() / "report.json").read_text())
    chart = (agency.latest() / "report.html").read_text().count("<svg")
    checks = [check for check in report["checks"] if check["id"].startswith(("moves.", "own."))]
    return agency.published(), checks, report["ledger"], report["notices"], chart


def findings(agency, id):
    (check,) = (check for check in outcome(agency)[1] if check["id"] == id)
    return [finding["message"] for finding in check["findings"]]


def test_a_county_that_was_run_again_is_the_only_one_worked_on_besides_the_first(agency, weighted):
    model(agency, 36023, more=support.days(None, countyID=36023, sourceTypeID=31, **support.WHOLE))
    model(agency, 36109, more=support.days(1.0, countyID=36109, pollutantID=91, **support.WHOLE))
    agency.configure('[check]\nwaive = ["moves.missing-part", "moves.null-quantity"]')
    assert weighted() == list(COUNTIES)
    model(agency, 36029, 2.0, runSpecFileName="again.mrs", masterVersion="MOVES5.0.1")
    assert weighted() == [36001, 36029]
    reused = outcome(agency)
    assert reused[0] == pytest.approx({36001: 365, 36023: 365, 36029: 730, 36109: 365})
    assert findings(agency, "moves.null-quantity")[0].startswith("Run runs/36023:1 has 24 row(s)")
    assert b"MOVES5.0.1" in zipfile.ZipFile(agency.latest() / "onroad.zip").read("onroad.xml")
    assert weighted(force=True) == list(COUNTIES)
    assert reused[:3] == outcome(agency)[:3] and reused[4] == outcome(agency)[4]
    assert len(list((agency.exports / ".moves-etl" / "results").iterdir())) == 2 * (len(COUNTIES) - 1)


def test_rows_that_a_period_leaves_out_stay_in_the_ledger(agency, weighted):
    agency.pipeline.write_text(
        'version = 1\n[[read]]\nsource = "runs/*"\n[[transform]]\nplugin = "periods"\nperiods = ["jul"]\n'
        '[[write]]\npath = "july.csv"\n[publish]\ndirectory = "exports"\n'
    )
    weighted()
    model(agency, 36029, 2.0)
    assert weighted() == [36001, 36029]
    (source,) = (line for line in agency.manifest()["ledger"] if line["period"] == "SOURCE")
    assert (source["read"], source["dropped"][0]["amount"]) == (5 * 24, 5 * 22)


def test_a_county_whose_rows_are_the_same_is_weighted_again_when_its_unit_changes(agency, weighted):
    weighted()
    model(agency, 36029, mass="lb")
    assert weighted() == [36001, 36029]
    assert agency.published()[36029] == pytest.approx(365 / 2000)


def test_all_are_worked_on_again_when_an_option_or_a_declared_fact_of_any_run_changes(agency, weighted):
    weighted()
    agency.model(36029, 5.0)  # yearly output
    assert weighted() == list(COUNTIES)
    agency.configure('[[transform]]\nplugin = "periods"\nozone_months = [7]')
    assert weighted() == list(COUNTIES)


def test_a_damaged_result_is_worked_out_again(agency, weighted):
    weighted()
    for path in (agency.exports / ".moves-etl" / "results").iterdir():
        content = bytearray(path.read_bytes())
        content[60] ^= 0xFF
        path.write_bytes(content)
    model(agency, 36029, 2.0)
    assert weighted() == list(COUNTIES)
    assert agency.published() == pytest.approx({36001: 365, 36023: 365, 36029: 730, 36109: 365})


@pytest.mark.parametrize(
    ("declaration", "counts"),
    [("", "55555"), ('REUSABLE = {"moves-output": ["run"]}', "55555"), ('REUSABLE = {"moves-output": []}', "54445")],
)
def test_a_plugins_check_is_reused_only_as_far_as_the_plugin_says(agency, weighted, declaration, counts):
    (agency.folder / "own.py").write_text(PLUGIN.format(declaration=declaration))
    agency.configure(top='plugins = ["own.py"]')
    weighted()
    model(agency, 36123)
    assert weighted() == [36001, 36123]
    assert "".join(message[0] for message in findings(agency, "own.count")) == counts
    assert [n for n in outcome(agency)[3] if n.startswith("Saw")] == [f"Saw {id}" for id in (*COUNTIES, 36123)]
