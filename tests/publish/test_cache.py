"""A night reads again only the sources that may have changed, and comes out as a full run does."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest

import moves_etl
from moves_etl.pipeline.sources import archive
from tests import support
from tests.publish.agency import FIRST_TONS

STORED = Path(__file__).parents[2] / "fixtures" / "stored"


@pytest.mark.slow
@pytest.mark.parametrize("large", [1, archive.LARGE_ROWS])
def test_only_a_changed_source_is_read_again(agency, monkeypatch, large):
    monkeypatch.setattr(archive, "LARGE_ROWS", large)
    moves_etl.run(agency.pipeline)
    agency.model(36109, 101.0)
    moves_etl.run(agency.pipeline)
    assert agency.published() == {36109: 101.0, 36023: 50.0}
    assert [item["read"] for item in agency.manifest()["inputs"]] == [False, True]
    assert len(list((agency.exports / ".moves-etl" / "cache").iterdir())) == 2
    with zipfile.ZipFile(agency.latest() / ".inventory") as snapshot:  # format 1 has no thinned table
        assert [list(batch) for batch in json.loads(snapshot.read("index.json"))["batches"]] == [
            ["shape", "meta", "tables"]
        ]


RULE = "import moves_etl\n@moves_etl.hookimpl\ndef register_checks():\n    return []\n"
CHANGES = {
    "a new source": lambda agency, patch: agency.model(36001, 5.0),
    "a table that an option names": lambda agency, patch: (agency.folder / "cut.csv").write_text("factor\n0.99\n"),
    "an option in the environment": lambda agency, patch: patch.setenv("MOVES_ETL_UNITS_MASS", "LB"),
    "a writer's option": lambda agency, patch: agency.edit_pipeline('"demo"', '"other"'),
    "a plugin": lambda agency, patch: (agency.folder / "rule.py").write_text(RULE + "# edited\n"),
    "a module beside a plugin": lambda agency, patch: (agency.folder / "limits.py").write_text("MOST = 2\n"),
    "a package beside a plugin": lambda agency, patch: (agency.folder / "ours" / "__init__.py").write_text("A = 1\n"),
    "a code list": lambda agency, patch: shutil.copy(STORED / "codes-1" / "tract.codes.csv", agency.folder / "codes"),
    "a damaged output": lambda agency, patch: (agency.latest() / "onroad.zip").write_bytes(b"PK"),
}


@pytest.mark.slow
def test_whatever_may_change_the_result_makes_a_new_export(agency, monkeypatch):
    (agency.folder / "rule.py").write_text(RULE)
    (agency.folder / "cut.csv").write_text("factor\n0.98\n")
    (agency.folder / "limits.py").write_text("MOST = 1\n")
    (agency.folder / "ours").mkdir()
    (agency.folder / "ours" / "__init__.py").touch()
    (agency.folder / "codes").mkdir()
    agency.configure('[check]\ncodes = "codes"\n[options.adjust]\ntable = "cut.csv"', 'plugins = ["rule.py"]')
    moves_etl.run(agency.pipeline)
    for name, make_change in CHANGES.items():
        assert moves_etl.run(agency.pipeline).status == "unchanged", f"before {name}"
        make_change(agency, monkeypatch)
        assert moves_etl.run(agency.pipeline).status == "passed", name
        assert agency.published()


@pytest.mark.slow
def test_a_damaged_cache_is_read_again(published_agency):
    agency = published_agency
    for path in (agency.exports / ".moves-etl" / "cache").iterdir():
        content = bytearray(path.read_bytes())
        content[len(content) // 3] ^= 1
        path.write_bytes(content)
    agency.model(36001, 5.0)
    moves_etl.run(agency.pipeline)
    assert agency.published() == FIRST_TONS | {36001: 5.0}
    assert [item["read"] for item in agency.manifest()["inputs"]] == [True] * 3


def model_days(agency, county, tons=1.0, more=(), **run):
    emissions = [*support.days(tons, countyID=county, **support.WHOLE), *more]
    activity = support.days(1e5, make=support.miles, countyID=county)
    support.csv_folder(agency.folder / "runs" / str(county), emissions, activity, [support.run(period="Day", **run)])


def read_outcome(agency):
    report = json.loads((agency.latest() / "report.json").read_text())
    checks = {check["id"]: check for check in report["checks"] if check["id"].startswith("moves.")}
    page = (agency.latest() / "report.html").read_text(encoding="utf-8")
    chart_count = page.count("<svg") - page.count('<div class="waterfall"')  # only a change has a waterfall
    return agency.published(), checks, report["ledger"], chart_count


@pytest.mark.slow
def test_a_night_with_cached_sources_comes_out_as_a_full_run_does(agency):
    agency.configure('[check]\nwaive = ["moves.missing-part", "moves.null-quantity"]\n[options.change]\nblock = false')
    model_days(agency, 36023, more=support.days(None, countyID=36023, sourceTypeID=31, **support.WHOLE))
    model_days(agency, 36109)
    moves_etl.run(agency.pipeline)
    model_days(agency, 36109, mass="lb", masterVersion="MOVES5.0.1")  # the same rows, in another unit
    moves_etl.run(agency.pipeline)
    assert [source["read"] for source in agency.manifest()["inputs"]] == [False, True]
    tons, checks, *_ = cached_outcome = read_outcome(agency)
    assert tons == pytest.approx({36023: 365, 36109: 365 / 2000})
    assert checks["moves.null-quantity"]["findings"][0]["message"].startswith("Run runs/36023:1 has 24 row")
    assert b"MOVES5.0.1" in zipfile.ZipFile(agency.latest() / "onroad.zip").read("onroad.xml")
    moves_etl.run(agency.pipeline, force=True)
    assert read_outcome(agency) == cached_outcome


def test_the_results_that_an_earlier_release_kept_are_cleared_away(published_agency):
    agency = published_agency
    results = agency.exports / ".moves-etl" / "results"
    results.mkdir()
    (results / "0123.zip").write_bytes(b"PK")
    assert moves_etl.run(agency.pipeline).status == "unchanged"
    assert not results.exists()
    assert agency.published() == FIRST_TONS
