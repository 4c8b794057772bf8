"""The real samples, against the answers that come with them."""

import csv
import json
import zipfile

import pytest
from pytest import approx

from tests import support
from tests.support import IDENTITY, blocked, inventory, submission, submitted, totals

TOMPKINS = {"NOX": 304.573671, "CO": 2597.191554, "CO2": 353957.420526, "PM10-PRI": 29.442448, "PM25-PRI": 12.862921}
TON = 907184.74


@pytest.fixture
def samples(shared):
    return shared / "samples"


def test_tompkins_becomes_a_valid_submission(cli, shared, samples, tmp_path):
    out = tmp_path / "tompkins.zip"
    assert cli("convert", samples / "tompkins-2022", "-o", out, *IDENTITY).exit_code == 0
    support.assert_valid(out, shared)
    records, root = submitted(out), submission(out)
    for pollutant, total in TOMPKINS.items():
        assert sum(tons for key, tons in records.items() if key[3] == pollutant) == approx(total, rel=1e-6)
    assert records["36109", "2201210080", "A", "NOX"] == approx(48.151300, rel=1e-6)
    assert records["36109", "2202620080", "A", "NOX"] == approx(65.223858, rel=1e-6)
    assert (len({key[1] for key in records}), len({key[3] for key in records})) == (35, 8)
    assert sum(float(e.text) for e in root.iter("{*}CalculationParameterValue")) == approx(683.179206, rel=1e-6)
    cars = next(e for e in root.iter("{*}LocationEmissionsProcess") if e[0].text == "2201210080")
    assert float(cars.findtext(".//{*}CalculationParameterValue")) == approx(180.360196, rel=1e-6)
    assert "Onroad" in [element.text for element in root.iter("{*}PropertyValue")]


@pytest.mark.slow
def test_every_form_gives_the_same_submission(cli, samples, mariadb, tmp_path):
    folder = samples / "tompkins-2022"
    rows = [support.sample_rows(folder / f"{name}.csv") for name in ("movesoutput", "movesactivityoutput")]
    sources = {
        "original": folder,
        "server": mariadb.reader_url(support.server_database(mariadb, *rows)),
        "sqlite": support.sqlite_file(tmp_path / "t.db", *rows),
        "csv": support.csv_folder(tmp_path / "csv", *rows),
        "parquet": support.parquet_folder(tmp_path / "parquet", *rows),
    }
    files = set()
    for name, source in sources.items():
        out = tmp_path / f"out-{name}" / "t.zip"
        assert cli("convert", source, "-o", out, *IDENTITY).exit_code == 0
        files.add(zipfile.ZipFile(out).read("t.xml"))
    assert len(files) == 1


@pytest.mark.slow
def test_the_failed_richmond_run_is_blocked(cli, samples, tmp_path):
    out, report = tmp_path / "r.zip", tmp_path / "r.json"
    result = cli("convert", samples / "richmond-2022-failed", "-o", out, *IDENTITY, "--report", report)
    assert (result.exit_code, out.exists()) == (1, False)
    assert "--waive moves.off-network-only" in result.stderr
    written = json.loads(report.read_text())
    assert (written["format"], written["status"]) == (1, "blocked")
    assert [check["id"] for check in written["checks"] if check["blocks"]] == ["moves.off-network-only"]


@pytest.mark.parametrize(("run", "grams"), [("1", 28223.332), ("2", 28628.445)])
@pytest.mark.slow
def test_two_runs_are_chosen_between(cli, samples, tmp_path, run, grams):
    out = tmp_path / "t.csv"
    words = ["convert", samples / "two-runs", "-o", out, "--periods", "as-run"]
    assert "--mass-unit" in cli(*words).stderr
    words += ["--mass-unit", "g", "--time-period", "Hour"]
    both = cli(*words)
    assert (both.exit_code, out.exists()) == (1, False)
    assert all(word in both.stderr for word in ("two-runs:1", "two-runs:2", "--runs"))
    assert cli(*words, "--runs", run).exit_code == 0
    with out.open(newline="") as file:
        assert sum(float(row["emissions"]) for row in csv.DictReader(file)) * TON == approx(grams, rel=1e-6)


@pytest.mark.slow
def test_no_short_run_becomes_a_year(cli, samples, tmp_path):
    folders = sorted((samples / "short-runs").iterdir())
    assert len(folders) == 8
    for folder in folders:
        assert ("core.empty" if folder.name == "process-apu" else "moves.missing-months") in blocked(folder)
        waivers = [word for unit in ("months", "days", "hours") for word in ("--waive", f"moves.missing-{unit}")]
        assert cli("convert", folder, "-o", tmp_path / "a.zip", *IDENTITY, *waivers).exit_code == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("periods", ["as-run", "ozone-day"])
@pytest.mark.slow
def test_a_nonroad_weekday(samples, periods):
    data = inventory(samples / "short-runs" / "nr-logging-county", periods__periods=periods, periods__ozone_months=8)
    tons = totals(data, "pollutant")
    assert (tons["CO"] * TON, tons["NOX"] * TON) == approx((4658.921054, 33.042431), rel=1e-6)
    assert set(data["periods"]["activity_unit"]) == {"HR"}


def test_refueling_gets_its_own_sccs(samples):
    data = inventory(samples / "short-runs" / "process-refueling", periods__periods="as-run", pollutants__include=1)
    assert set(totals(data, "scc")) == {"2201000062", "2202000062", "2205000062"}
    assert set(totals(data, "day")) == {2, 5}


def test_national_output_has_no_county(samples):
    assert list(blocked(samples / "short-runs" / "nr-commercial-nation", periods__periods="as-run")) == [
        "moves.no-county"
    ]


@pytest.mark.slow
def test_inspect_says_what_to_change(cli, samples):
    facts = json.loads(cli("inspect", samples / "short-runs" / "expand-month", "--json").stdout)
    assert (facts["ready"], facts["runs"][0]["months"], facts["runs"][0]["mass_unit"]) == (False, [2, 5, 8, 11], "G")
    assert {"moves.pre-aggregated", "moves.missing-months"} <= {check["id"] for check in facts["checks"]}
    ready = cli("inspect", samples / "tompkins-2022")
    assert all(word in ready.stdout for word in ("MOVES5.0.0", "Tompkins County (36109)", "can become a submission"))
    unitless = cli("inspect", samples / "two-runs")
    assert unitless.exit_code == 0
    assert all(word in unitless.stdout for word in ("two-runs:2", "--mass-unit", "cannot become"))
