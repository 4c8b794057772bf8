"""Each export says who ran it, and who gave each waiver."""

import json
from pathlib import Path

import pytest

import moves_etl
from moves_etl.model.report import load_report

STORED = Path(__file__).parents[2] / "fixtures" / "stored"
WAIVERS = """
[check.waive]
"moves.source-types" = [{ reason = "Cars", by = "jdoe", counties = ["36109"] }, { reason = "Cars too" }]
"""


def list_givers(waivers):
    return {waiver["reason"]: (waiver["by"], waiver["origin"]) for waiver in waivers}


@pytest.mark.slow
def test_only_a_waiver_of_the_command_is_credited_to_the_account(published_agency, cli, monkeypatch):
    agency = published_agency
    agency.configure(WAIVERS)
    agency.model(36109, 200.0)
    monkeypatch.setenv("LOGNAME", "jdoe")
    assert cli("run", agency.pipeline, "--waive", "change.percent=New VMT").exit_code == 0
    givers = {"Cars": ("jdoe", "pipeline"), "Cars too": (None, "pipeline"), "New VMT": ("jdoe", "command")}
    manifest, report = agency.manifest(), json.loads((agency.latest() / "report.json").read_text())
    shown = json.loads(cli("exports", "show", agency.pipeline, "--json").stdout)
    assert (manifest["run_by"], report["run_by"], shown["run_by"]) == ("jdoe",) * 3
    assert list_givers(manifest["waivers"]) == list_givers(shown["waivers"]) == givers
    assert list_givers(waiver for check in report["checks"] for waiver in check["waivers"]) == givers
    assert manifest["command_line"] == {"check.waive": ["change.percent=New VMT"]}
    page = (agency.latest() / "methods.html").read_text(encoding="utf-8")
    for text in (cli("exports", "show", agency.pipeline).stdout, page):
        for words in ("given by jdoe in the pipeline file", "pipeline file, which names nobody", "given by jdoe"):
            assert words in text

    monkeypatch.setenv("LOGNAME", "scheduler")
    for _ in range(2):
        moves_etl.run(agency.pipeline, force=True)
        assert list_givers(agency.manifest()["earlier_waivers"]) == {"New VMT": ("jdoe", "command")}
        assert "scheduler" not in json.dumps(agency.manifest()["waivers"])


@pytest.mark.parametrize("id", ["moves.negative", "361"])  # the second is not for onroad submissions
def test_a_waiver_that_covered_nothing_is_shown_too(agency, cli, id):
    agency.configure(f'[check.waive]\n"{id}" = {{ reason = "In case", by = "jdoe" }}')
    moves_etl.run(agency.pipeline)
    assert "given by jdoe" in (agency.latest() / "methods.html").read_text(encoding="utf-8")
    assert f"{id}: In case (given by jdoe" in cli("exports", "show", agency.pipeline).stdout


def test_a_night_that_another_account_runs_is_unchanged(published_agency, monkeypatch):
    first_account = published_agency.manifest()["run_by"]
    monkeypatch.setenv("LOGNAME", "somebody-else")
    report = moves_etl.run(published_agency.pipeline)
    assert (report.status, report.run_by) == ("unchanged", "somebody-else")
    assert [run.run_by for run in moves_etl.list_exports(published_agency.pipeline)] == [first_account]


def test_the_waivers_of_a_call_and_of_the_environment(agency, monkeypatch):
    def find_giver(**choices):
        (waiver,) = moves_etl.validate(agency.folder / "runs/36109", **choices).check("moves.source-types").waivers
        return waiver.by, waiver.origin

    monkeypatch.setenv("LOGNAME", "jdoe")
    monkeypatch.setenv("MOVES_ETL_CHECK_WAIVE", "moves.source-types=Cars")
    assert find_giver() == (None, "environment")
    assert find_giver(waive="moves.source-types") == ("jdoe", "command")
    assert find_giver(waive={"moves.source-types": {"reason": "Cars", "by": "jdoe"}}) == ("jdoe", "command")


@pytest.mark.parametrize("by", ['""', "7", '["Ann"]'])
def test_a_giver_must_be_a_name(agency, by):
    agency.configure(f'[check.waive]\n"361" = {{ reason = "Beach", by = {by} }}')
    with pytest.raises(moves_etl.InputError, match="361 must name who gave it"):
        moves_etl.run(agency.pipeline)


def test_an_export_of_an_earlier_release_names_nobody(cli):
    folder = STORED / "published-promoted-1"
    assert "not recorded" in cli("exports", "show", folder / "pipeline.toml").stdout
    assert load_report(json.loads(next(folder.glob("exports/*/report.json")).read_text())).run_by is None


def test_a_stored_export_names_who_ran_it_and_who_gave_its_waiver():
    first, second = moves_etl.list_exports(STORED / "published-registered-1" / "pipeline.toml")
    assert (first.run_by, Path(first.details["methods"]).is_file()) == ("demo", True)
    assert list_givers(second.details["waivers"]) == {"A synthetic change": ("demo", "command")}
