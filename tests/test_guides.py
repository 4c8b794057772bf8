"""Runs the code of each guide in docs/ as it stands on the page, in an empty folder, on synthetic data.

| Block | Is |
| `sh` | `moves-etl` commands. Each exits 0, unless the next line is `# exits N, prints: WORDS` |
| `python` that starts with `# NAME.py` | saved under that name |
| any other `python` | run, as the next part of the page's one script |
| `csv`, `toml` | saved under the last `NAME.csv` or `NAME.toml` that the text before it gives |
| `text` | only shown |
"""

import json
import re
import shlex
import shutil
import sqlite3
import sys
import zipfile
from contextlib import closing
from io import BytesIO
from pathlib import Path
from types import ModuleType

import openpyxl
import polars as pl
import pytest
from pytest import approx

from tests import support
from tests.county import clean
from tests.eis.served import load
from tests.synthetic import Run

DOCS = Path(__file__).parents[1] / "docs"
GUIDES = sorted(page.stem for page in DOCS.glob("*.md") if page.name != "contributing.md")
CDBS = {"c36023y2023_20240601": 36023, "c36109y2023_20240601": 36109}


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(guide):
    """Each block's language, its text, and the name of its file if it is one."""
    page = (DOCS / f"{guide}.md").read_text(encoding="utf-8")
    for prose, kind, text in re.findall(r"(?ms)(.*?)^```(\w*)\n(.*?)^```", page):
        if kind in ("csv", "toml"):
            yield kind, text, re.findall(rf"`([\w./-]+\.{kind})`", prose)[-1]
        elif kind == "python" and (named := re.match(r"# (\w+\.py)\n", text)):
            yield kind, text[named.end() :], named[1]
        else:
            yield kind, text, None


def plugin_file(name):
    return next(text for _, text, file in blocks("plugins") if file == name)


def run_commands(text, cli):
    script = text.replace("\\\n", "")
    steps = re.findall(r"(?m)^moves-etl (.*)\n(?:# exits (\d), prints: (.*)\n)?", script)
    assert sum(1 + bool(code) for _, code, _ in steps) == len(script.splitlines()), script
    for command, code, words in steps:
        assert "://" not in command, "a command for the reader's own server belongs in a text block"
        result = cli(*shlex.split(command))
        printed = words in " ".join(result.output.split())
        assert (result.exit_code, printed) == (int(code or 0), True), f"{command}\n{result.output}"


def follow(guide, cli, monkeypatch):
    script = ModuleType("guide")
    monkeypatch.setitem(sys.modules, script.__name__, script)
    for kind, text, file in blocks(guide):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif kind == "sh":
            run_commands(text, cli)
        elif kind == "python":
            exec(compile(text, f"docs/{guide}.md", "exec", dont_inherit=True), vars(script))
        else:
            assert kind == "text", f"a block of {kind!r} would go untested"


def tons(rows, **where):
    return rows.filter(**where)["emissions"].sum()


def submission_type(path):
    properties = {name.text: value.text for name, value in support.submission(path).iter("{*}Property")}
    return properties["SubmissionType"]


def nei_inputs(request):
    mowers = support.days(0.01, yearID=2023, **support.NONROAD)
    support.csv_folder(Path("nonroad_out"), mowers, runs=[support.run(period="Day", models="nonroad")])
    run = Run(step="Day")
    tables = ([row for row in rows if row["monthID"] in (1, 7)] for rows in (run.emissions(), run.activity()))
    run.folder(Path("jan_jul_out"), *tables, runspec="")


def nei_results():
    onroad = support.submitted("onroad.zip")
    assert {county for county, *_ in onroad} == {"36023", "36109"}
    assert support.submitted("nei-onroad.zip") == support.submitted("final.zip") == onroad
    assert support.submitted("nei-nonroad.zip") == {("36109", "2265004010", "A", "NOX"): approx(0.01 * 365)}
    assert support.submitted("revised.zip") == {key: value for key, value in onroad.items() if key[3] != "NH3"}
    assert (submission_type("onroad.zip"), submission_type("final.zip")) == ("QA", "Production")
    assert Path("review.html").exists()
    assert not Path("state.zip").exists()

    days = {1: 31 + 28 + 31 + 31 + 30 + 31, 7: 30 + 31 + 30 + 31 + 31 + 30}
    nox = [row for row in Run(step="Day").emissions() if row["pollutantID"] == 3]
    grams = sum(row["emissionQuant"] * row["dayID"] * days.get(row["monthID"], 0) / 7 for row in nox)
    mapped = sum(value for key, value in support.submitted("mapped.zip").items() if key[3] == "NOX")
    assert mapped == approx(grams / support.GRAMS["ton"])


def demo_days(pollutants):
    """The demo's grams by county, month and day type, straight from its file."""
    with closing(sqlite3.connect("demo/synthetic_out.sqlite")) as database:
        query = f"SELECT countyID, monthID, dayID, emissionQuant FROM movesoutput WHERE pollutantID IN ({pollutants})"
        return database.execute(query).fetchall()


def demo_year(pollutants):
    return sum(grams * day * support.DAYS[month] / 7 for _, month, day, grams in demo_days(pollutants))


def values(path, *keys):
    return {tuple(row[:-1]): row[-1] for row in pl.read_csv(path)[*keys, "value"].rows()}


def conformity_results():
    share = {36109: 1, 36023: 0.4}
    july = sum(grams * share[county] for county, month, day, grams in demo_days(3) if (month, day) == (7, 5))
    found = values("test.csv", "area", "measure")
    assert found["Example area", "NOX"] == approx(july / support.GRAMS["ton"] - 0.05)
    assert found["Example area", "NOX credit"] == approx(-0.05)
    assert "Within budget in 2 of 2 tests." in Path("test.html").read_text(encoding="utf-8")
    assert "Over budget in 1 of 2 tests." in Path("first.html").read_text(encoding="utf-8")
    assert Path("pipeline.csv").read_bytes() == Path("test.csv").read_bytes()
    changes = pl.read_csv("scenarios.csv").filter(scenario="build", measure="NOX")
    assert changes["change"].to_list() == approx([-0.05])


def greenhouse_gases_results():
    grams = demo_year(90) + 28 * demo_year(5) + 265 * demo_year(6)
    assert sum(pl.read_csv("ghg.csv").filter(measure="CO2E")["value"]) == approx(grams / 1e6)
    assert values("all.csv", "category", "measure")["nonpoint", "CO2E"] == approx((50_000 + 28 * 2) * 0.90718474)


def emission_factors_results():
    factors = values("factors.csv", "source_type", "measure")
    assert factors[21, "NOX"] == approx(0.11 + 0.03, rel=1e-4)
    assert factors[62, "PM25-PRI"] == approx(18 * (0.003 + 0.0015 + 0.0008), rel=1e-4)


def nonpoint_results():
    gas, oil = 12_000 / 2000, 500_000 * 42 / 1000 / 2000  # times a factor in pounds gives tons
    shares = {"10001": (0.15, 0.2), "10003": (0.75, 0.5), "10005": (0.1, 0.3)}
    expected = {}
    for county, (of_gas, of_oil) in shares.items():
        for pollutant, (from_gas, from_oil) in {"NOX": (90, 18), "CO": (40, 5)}.items():
            expected[county, "2104006000", "A", pollutant] = gas * of_gas * from_gas
            expected[county, "2104004000", "A", pollutant] = oil * of_oil * from_oil
    assert support.submitted("nonpoint.zip") == approx(expected)
    assert len(support.submitted("coatings.zip")) == 3


def save_workbook(path, tables):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for line in [rows.columns, *rows.rows()]:
            sheet.append(line)
    book.save(path)


def cdb_inputs(request):
    server, tables = request.getfixturevalue("mariadb"), clean.usual()
    for name, county in CDBS.items():
        shutil.copytree(load(server, name, clean.onroad(county)), Path("cdbs", name))
        server.sql(None, f"DROP DATABASE {name}")
    ages = tables["sourcetypeagedistribution"].with_columns(pl.col("ageFraction") * 0.9)
    save_workbook("inputs.xlsx", tables)
    save_workbook("draft.xlsx", tables | {"sourcetypeagedistribution": ages})
    rounded = tables["sourcetypeagedistribution"].with_columns(pl.col("ageFraction").round(3))
    save_workbook("rounded.xlsx", tables | {"sourcetypeagedistribution": rounded})
    save_workbook("moves4.xlsx", tables | clean.moves4())
    for name in ("QA_Report.xlsx", "Checklist.xlsx"):
        save_workbook(name, {"synthetic": pl.DataFrame({"database": list(CDBS)})})
    Path("Methods.pdf").write_text("Synthetic")


def cdb_results():
    with zipfile.ZipFile("onroad.zip") as package:
        assert package.namelist() == ["onroad.xml", "onroad_databases_2023.zip"]
        packed = zipfile.ZipFile(BytesIO(package.read("onroad_databases_2023.zip"))).namelist()
    assert {name.split("/")[0] for name in packed} == {*CDBS, "QA_Report.xlsx", "Checklist.xlsx", "Methods.pdf"}
    assert "c36109y2023_20240601" in Path("cdb.sql").read_text(encoding="utf-8")
    assert [Path(name).exists() for name in ("findings.xlsx", "review.html", "final.zip")] == [True, True, False]


def nightly_results():
    first, blocked, accepted = sorted(Path("exports").glob("2*"))
    assert blocked.name.endswith("-0002-blocked")
    assert not (blocked / "onroad.zip").exists()
    assert json.loads(Path("exports/latest.json").read_text())["run"] == accepted.name
    old, new = (tons(pl.read_csv(folder / "onroad.csv"), pollutant="NOX") for folder in (first, accepted))
    assert new == approx(2 * old)
    assert Path("last-night.html").exists()
    assert submission_type(Path("exports/production", accepted.name, "onroad.zip")) == "Production"


def plugins_results():
    plain, grown, fewer, slower = (pl.read_csv(f"{name}.csv") for name in ("out", "grown", "no_ammonia", "freeways"))
    assert grown["emissions"].to_list() == approx([amount * 1.5 for amount in plain["emissions"]])
    assert set(plain["pollutant"]) - set(fewer["pollutant"]) == {"NH3"}
    assert 0.9 < tons(slower, pollutant="NOX") / tons(plain, pollutant="NOX") < 0.999
    assert (slower.height, tons(slower, pollutant="CO")) == (plain.height, approx(tons(plain, pollutant="CO")))
    assert pl.read_csv("smoke.csv")["county", "pollutant", "emissions"].rows() == [(36109, "CO", 30)]
    assert Path("job.verdict").read_text() == "blocked"


# The files that a guide takes to be the reader's own, and what it must leave behind.
INPUTS = {"nei": nei_inputs, "cdb": cdb_inputs}
RESULTS = {"nei": nei_results, "cdb": cdb_results, "nightly": nightly_results, "plugins": plugins_results}
RESULTS |= {
    "nonpoint": nonpoint_results,
    "conformity": conformity_results,
    "greenhouse-gases": greenhouse_gases_results,
    "emission-factors": emission_factors_results,
}


@pytest.mark.parametrize("guide", sorted({*GUIDES, *RESULTS}))
def test_every_step_does_what_the_guide_says(guide, cli, monkeypatch, request):
    if guide in INPUTS:
        INPUTS[guide](request)
    follow(guide, cli, monkeypatch)
    if guide in RESULTS:
        RESULTS[guide]()


def test_the_nonpoint_guides_submission_is_valid_against_epas_schema(cli, monkeypatch, shared):
    follow("nonpoint", cli, monkeypatch)
    support.assert_valid("nonpoint.zip", shared)


@pytest.mark.parametrize("name", ["nox_cap.py", "no_ammonia.py", "growth.py"])
def test_a_whole_plugin_has_at_most_15_lines_of_code(name):
    assert len([line for line in plugin_file(name).splitlines() if line]) <= 15


def test_the_check_blocks_the_tompkins_export(cli, shared):
    (source,) = (shared / "samples").rglob("tompkins-2022")
    Path("nox_cap.py").write_text(plugin_file("nox_cap.py"))
    result = cli("convert", source, "-o", "t.zip", *support.IDENTITY, "--plugin", "nox_cap.py", "--report", "r.json")
    (blocking,) = [check for check in json.loads(Path("r.json").read_text())["checks"] if check["blocks"]]
    assert (result.exit_code, Path("t.zip").exists(), blocking["id"]) == (1, False, "agency.nox-cap")
    found = {finding["scc"]: finding["message"] for finding in blocking["findings"]}
    assert found["2202620080"] == "65.2 tons of NOx is over the cap."
    assert "2201210080" not in found  # 48.2 tons
