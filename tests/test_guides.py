"""Runs the code of each guide in docs/ as it stands on the page, in an empty folder, on synthetic data.

| Block | Is |
| `sh` | `moves-etl` commands. Each exits 0, unless the next line is `# exits N, prints: WORDS` |
| `python` that starts with `# NAME.py` | saved under that name |
| any other `python` | run, as the next part of the page's one script |
| `csv`, `toml` | saved under the last `NAME.csv` or `NAME.toml` that the text before it gives |
| `text`, and a scheduler's own files and commands | only shown |
"""

import gc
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

import moves_etl
from tests import support
from tests.county import clean
from tests.county.served import load
from tests.synthetic import Run

DOCS = Path(__file__).parents[1] / "docs"
GUIDES = sorted(page.stem for page in DOCS.glob("*.md") if page.name != "contributing.md")
CDBS = {"c36023y2023_20240601": 36023, "c36109y2023_20240601": 36109}
OZONE_MONTHS = range(5, 10)
ONLY_SHOWN = ("text", "bat", "powershell", "crontab", "ini")

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _rare_garbage_collection():
    """The program sets this when it starts, and a command that runs in process skips that start."""
    threshold = gc.get_threshold()
    gc.set_threshold(400_000)
    yield
    gc.set_threshold(*threshold)


def read_blocks(guide):
    """Each block's language, its text, and the name of its file if it is one."""
    page = (DOCS / f"{guide}.md").read_text(encoding="utf-8")
    for prose, language, text in re.findall(r"(?ms)(.*?)^```(\w*)\n(.*?)^```", page):
        first_line, _, rest = text.partition("\n")
        if language in ("csv", "toml"):
            yield language, text, re.findall(rf"`([\w./-]+\.{language})`", prose)[-1]
        elif language == "python" and re.fullmatch(r"# \w+\.py", first_line):
            yield language, rest, first_line.removeprefix("# ")
        else:
            yield language, text, None


def read_plugin(name):
    return next(text for _, text, file in read_blocks("plugins") if file == name)


def run_commands(block, cli):
    step = re.compile(r"moves-etl (.*)\n(?:# exits (\d), prints: (.*)\n)?")
    assert step.sub("", block) == "", "a line of this block would go untested"
    for command, exit_code, words in step.findall(block):
        assert "://" not in command, "a command for the reader's own server belongs in a text block"
        result = cli(*shlex.split(command))
        assert result.exit_code == int(exit_code or 0), f"{command}\n{result.output}"
        assert words in " ".join(result.output.split()), command


@pytest.fixture
def follow(cli, monkeypatch):
    script = ModuleType("guide")
    monkeypatch.setitem(sys.modules, script.__name__, script)

    def follow_guide(guide):
        for language, text, file in read_blocks(guide):
            if file:
                Path(file).write_text(text, encoding="utf-8")
            elif language == "sh":
                run_commands(text, cli)
            elif language == "python":
                exec(compile(text, f"docs/{guide}.md", "exec", dont_inherit=True), vars(script))
            else:
                assert language in ONLY_SHOWN, f"a block of {language!r} would go untested"

    return follow_guide


def sum_tons(rows, **where):
    return rows.filter(**where)["emissions"].sum()


def read_submission_type(path):
    properties = {name.text: value.text for name, value in support.submission(path).iter("{*}Property")}
    return properties["SubmissionType"]


def save_nei_inputs():
    mowers = support.days(0.01, yearID=2023, **support.NONROAD)
    support.csv_folder(Path("nonroad_out"), mowers, runs=[support.run(period="Day", models="nonroad")])
    run = Run(step="Day")
    tables = ([row for row in rows if row["monthID"] in (1, 7)] for rows in (run.emissions(), run.activity()))
    run.folder(Path("jan_jul_out"), *tables, runspec="")


def test_the_nei_guide(follow):
    save_nei_inputs()
    follow("nei")
    onroad = support.submitted("onroad.zip")
    assert {county for county, *_ in onroad} == {"36023", "36109"}
    assert support.submitted("nei-onroad.zip") == support.submitted("final.zip") == onroad
    assert support.submitted("nei-nonroad.zip") == {("36109", "2265004010", "A", "NOX"): approx(0.01 * 365)}
    assert support.submitted("revised.zip") == {key: value for key, value in onroad.items() if key[3] != "NH3"}
    assert (read_submission_type("onroad.zip"), read_submission_type("final.zip")) == ("QA", "Production")
    assert Path("review.html").exists()
    assert not Path("ny.zip").exists()

    days = {1: 31 + 28 + 31 + 31 + 30 + 31, 7: 30 + 31 + 30 + 31 + 31 + 30}
    nox = [row for row in Run(step="Day").emissions() if row["pollutantID"] == 3]
    grams = sum(row["emissionQuant"] * row["dayID"] * days.get(row["monthID"], 0) / 7 for row in nox)
    mapped = sum(value for key, value in support.submitted("mapped.zip").items() if key[3] == "NOX")
    assert mapped == approx(grams / support.GRAMS["ton"])


def read_demo_days(pollutants, path="demo/synthetic_out.sqlite"):
    """The demo's grams by county, month and day type, straight from its file."""
    with closing(sqlite3.connect(path)) as database:
        query = f"SELECT countyID, monthID, dayID, emissionQuant FROM movesoutput WHERE pollutantID IN ({pollutants})"
        return database.execute(query).fetchall()


def sum_demo_year(pollutants):
    return sum(grams * day * support.DAYS[month] / 7 for _, month, day, grams in read_demo_days(pollutants))


def read_values(path, *keys):
    return {tuple(row[:-1]): row[-1] for row in pl.read_csv(path)[*keys, "value"].rows()}


def sum_demo_weekday(path, pollutant, months, shares=None):
    """Tons on the mean weekday of these months."""
    rows = [row for row in read_demo_days(pollutant, path) if row[1] in months and row[2] == 5]
    grams = sum(grams * support.DAYS[month] * (shares or {}).get(county, 1) for county, month, _, grams in rows)
    return grams / sum(support.DAYS[month] for month in months) / support.GRAMS["ton"]


def test_the_conformity_guide(follow):
    follow("conformity")
    tons = {
        year: sum_demo_weekday(f"runs/synthetic_{year}.sqlite", 3, [7], {36023: 0.4}) for year in (2023, 2030, 2040)
    }
    tons[2035] = (tons[2030] + tons[2040]) / 2 - 0.02 - 30 / 2000
    nox = pl.read_csv("test.csv").filter(area="Example area", measure="NOX")
    assert dict(nox["year", "value"].rows()) == approx(tons)
    assert nox["margin"].to_list()[1:] == approx([0.9 - tons[2030], 0.7 - tons[2035], 0.7 - tons[2040]])
    assert nox["base_year_margin"].to_list()[1:] == approx([tons[2023] - tons[year] for year in (2030, 2035, 2040)])
    shown = next(text for language, text, _ in read_blocks("conformity") if language == "text")
    assert shown in Path("test.txt").read_text(encoding="utf-8")
    assert "Within budget in 6 of 6 tests." in Path("test.html").read_text(encoding="utf-8")
    build = pl.read_csv("scenarios.csv").filter(scenario="build", measure="NOX")
    assert build["baseline_margin", "baseline_result"].rows() == [(approx(0.05), "Pass")] * 3


def test_the_sip_guide(follow):
    follow("sip")
    table = pl.read_csv("sip.csv")
    tons = {row[:2]: row[2:] for row in table["category", "measure", "2023", "2030"].rows()}
    assert tons["point", "NOX"] == approx((146 * 0.00274, 146 * 0.00274 * 0.9))
    assert tons["nonpoint", "NOX"] == approx((130 * 0.0005, 130 * 0.0005 * 1.02))
    assert tons["nonpoint", "VOC"] == approx((280 * 0.00274, 280 * 0.00274 * 1.05))
    nonroad = sum_demo_weekday("demo/nonroad.sqlite", 3, OZONE_MONTHS)
    assert tons["nonroad", "NOX"] == approx((nonroad, nonroad * 0.8))
    onroad = [sum_demo_weekday(f"runs/synthetic_{year}.sqlite", 3, OZONE_MONTHS) for year in (2023, 2030)]
    assert tons["onroad", "NOX"] == approx(onroad)


def test_the_greenhouse_gases_guide(follow):
    follow("greenhouse-gases")
    grams = sum_demo_year(90) + 28 * sum_demo_year(5) + 265 * sum_demo_year(6)
    assert sum(pl.read_csv("ghg.csv").filter(measure="CO2E")["value"]) == approx(grams / 1e6)
    assert read_values("all.csv", "category", "measure")["nonpoint", "CO2E"] == approx((50_000 + 28 * 2) * 0.90718474)


def test_the_emission_factors_guide(follow):
    follow("emission-factors")
    factors = read_values("factors.csv", "source_type", "measure")
    assert factors[21, "NOX"] == approx(0.11 + 0.03, rel=1e-4)
    assert factors[62, "PM25-PRI"] == approx(18 * (0.003 + 0.0015 + 0.0008), rel=1e-4)


def test_the_nonpoint_guide(follow):
    follow("nonpoint")
    gas, oil = 12_000 / 2000, 500_000 * 42 / 1000 / 2000  # times a factor in pounds gives tons
    shares = {"10001": (0.15, 0.2), "10003": (0.75, 0.5), "10005": (0.1, 0.3)}
    expected = {}
    for county, (of_gas, of_oil) in shares.items():
        for pollutant, (from_gas, from_oil) in {"NOX": (90, 18), "CO": (40, 5)}.items():
            expected[county, "2104006000", "A", pollutant] = gas * of_gas * from_gas
            expected[county, "2104004000", "A", pollutant] = oil * of_oil * from_oil
    assert support.submitted("nonpoint.zip") == approx(expected)
    assert len(support.submitted("coatings.zip")) == 3


def test_the_project_guide(follow, shared):
    follow("project")
    nox = {}
    for category in ("onroad", "nonroad", "nonpoint"):
        support.assert_valid(f"nei/nei-{category}.zip", shared)
        nox[category] = sum(
            tons for key, tons in support.submitted(f"nei/nei-{category}.zip").items() if key[3] == "NOX"
        )
    assert nox["nonpoint"] == approx((900 + 2100) * 90 / 2000)
    sectors = read_values("nei/sectors.csv", "category", "measure")
    assert {category: sectors[category, "NOX"] for category in nox} == approx(nox)
    assert sum_tons(pl.read_csv("nei/credited.csv"), pollutant="NOX") == approx(nox["onroad"] + nox["nonpoint"] - 2.5)


def save_workbook(path, tables):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for line in [rows.columns, *rows.rows()]:
            sheet.append(line)
    book.save(path)


def save_csv_folder(folder, tables):
    Path(folder).mkdir()
    for name, rows in tables.items():
        rows.write_csv(Path(folder, f"{name}.csv"))


def save_cdb_inputs(server):
    for name, county in CDBS.items():
        shutil.copytree(load(server, name, clean.onroad(county)), Path("cdbs", name))
        server.sql(None, f"DROP DATABASE {name}")

    tables = clean.usual()
    ages, fraction = tables["sourcetypeagedistribution"], pl.col("ageFraction")
    draft = tables | {"sourcetypeagedistribution": ages.with_columns(fraction * 0.9)}
    del draft["avgspeeddistribution"]  # its 40,000 rows are nearly all of a workbook's time
    save_workbook("inputs.xlsx", tables)
    save_workbook("draft.xlsx", draft)
    save_csv_folder("rounded", tables | {"sourcetypeagedistribution": ages.with_columns(fraction.round(3))})
    save_csv_folder("moves4", tables | clean.moves4())
    for name in ("QA_Report.xlsx", "Checklist.xlsx"):
        save_workbook(name, {"synthetic": pl.DataFrame({"database": list(CDBS)})})
    Path("Methods.pdf").write_text("Synthetic")


def test_the_cdb_guide(follow, mariadb):
    save_cdb_inputs(mariadb)
    follow("cdb")
    with zipfile.ZipFile("onroad.zip") as package:
        assert package.namelist() == ["onroad.xml", "onroad_databases_2023.zip"]
        packed = zipfile.ZipFile(BytesIO(package.read("onroad_databases_2023.zip"))).namelist()
    assert {name.split("/")[0] for name in packed} == {*CDBS, "QA_Report.xlsx", "Checklist.xlsx", "Methods.pdf"}
    assert "c36109y2023_20240601" in Path("cdb.sql").read_text(encoding="utf-8")
    assert [Path(name).exists() for name in ("findings.xlsx", "review.html", "final.zip")] == [True, True, False]


def test_the_prepare_guide(follow):
    follow("prepare")
    script = Path("cdbs.sql").read_text(encoding="utf-8")
    assert re.findall(r"USE `(c\d+y\d+)_", script) == ["c36023y2023", "c36109y2023"]
    inputs = moves_etl.read("cdbs.sql")
    assert inputs["hpmsvtypeyear"]["HPMSBaseYearVMT"].sum() == approx(365 * pl.read_csv("vmt.csv")["daily_vmt"].sum())
    assert inputs["sourcetypeyear"].filter(sourceTypeID=21)["sourceTypePopulation"].sum() == approx(
        pl.read_csv("fleet.csv").filter(source_type=21)["count"].sum()
    )
    assert "Vehicles by age" in Path("review.html").read_text(encoding="utf-8")
    assert not Path("early.sql").exists()


def test_the_nightly_guide(follow):
    follow("nightly")
    first, blocked, accepted = sorted(Path("exports").glob("2*"))
    assert blocked.name.endswith("-0002-blocked")
    assert not (blocked / "onroad.zip").exists()
    assert json.loads(Path("exports/latest.json").read_text())["run"] == accepted.name
    old, new = (sum_tons(pl.read_csv(folder / "onroad.csv"), pollutant="NOX") for folder in (first, accepted))
    assert new == approx(2 * old)
    assert Path("last-night.html").exists()
    assert read_submission_type(Path("exports/production", accepted.name, "onroad.zip")) == "Production"


def test_the_plugins_guide(follow):
    follow("plugins")
    plain, grown, fewer, slower = (pl.read_csv(f"{name}.csv") for name in ("out", "grown", "no_ammonia", "freeways"))
    assert grown["emissions"].to_list() == approx([amount * 1.5 for amount in plain["emissions"]])
    assert set(plain["pollutant"]) - set(fewer["pollutant"]) == {"NH3"}
    assert 0.9 < sum_tons(slower, pollutant="NOX") / sum_tons(plain, pollutant="NOX") < 0.999
    assert (slower.height, sum_tons(slower, pollutant="CO")) == (plain.height, approx(sum_tons(plain, pollutant="CO")))
    assert pl.read_csv("smoke.csv")["county", "pollutant", "emissions"].rows() == [(36109, "CO", 30)]
    assert Path("job.verdict").read_text() == "blocked"

    combined = pl.read_csv("combined.csv")
    assert set(combined["county"]) == {36023}
    assert combined.height == fewer.height / 2
    assert sum_tons(combined, pollutant="NOX") == approx(sum_tons(plain, pollutant="NOX"))
    assert openpyxl.load_workbook("combined.xlsx")["emissions"].max_row == combined.height + 1
    with closing(sqlite3.connect("combined.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM emissions").fetchone() == (combined.height,)


def test_the_notebook_guide(follow):
    follow("notebook")
    pollutants = {pollutant for *_, pollutant in support.submitted("onroad.zip")}
    assert "NOX" in pollutants
    assert "CO2" not in pollutants
    assert [Path(name).exists() for name in ("by-scc.xlsx", "cut.csv")] == [True, True]


@pytest.mark.parametrize("guide", GUIDES)
def test_every_guide_has_a_test(guide):
    assert f"test_the_{guide.replace('-', '_')}_guide" in globals()


def test_the_nonpoint_guides_submission_is_valid_against_epas_schema(follow, shared):
    follow("nonpoint")
    support.assert_valid("nonpoint.zip", shared)


@pytest.mark.parametrize("name", ["nox_cap.py", "no_ammonia.py", "growth.py"])
def test_a_whole_plugin_has_at_most_15_lines_of_code(name):
    assert len([line for line in read_plugin(name).splitlines() if line]) <= 15


def test_the_check_blocks_the_tompkins_export(cli, shared):
    (source,) = (shared / "samples").rglob("tompkins-2022")
    Path("nox_cap.py").write_text(read_plugin("nox_cap.py"))
    result = cli("convert", source, "-o", "t.zip", *support.IDENTITY, "--plugin", "nox_cap.py", "--report", "r.json")
    (blocking,) = [check for check in json.loads(Path("r.json").read_text())["checks"] if check["blocks"]]
    assert (result.exit_code, Path("t.zip").exists(), blocking["id"]) == (1, False, "agency.nox-cap")
    messages = {finding["scc"]: finding["message"] for finding in blocking["findings"]}
    assert messages["2202620080"] == "65.2 tons of NOx is over the cap."
    assert "2201210080" not in messages  # 48.2 tons
