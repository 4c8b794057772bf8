"""An export's page of methods says what really ran."""

import hashlib
import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from lxml import html

import moves_etl
from moves_etl.host.registry import Registry
from moves_etl.host.session import Session
from moves_etl.model.ledger import LedgerLine
from moves_etl.publish.methods.ledger import describe_ledgers
from moves_etl.publish.methods.runs import describe_calendars
from moves_etl.publish.methods.steps import JobSteps
from tests import support
from tests.county import clean
from tests.county.served import load

HOSTILE = "</td><img src=x onerror=alert(1)><script>alert(2)</script>{{7*7}}"
READ, TABLE = '[[read]]\nsource = "db"\n', '[[write]]\npath = "out.csv"\n'


def publish(folder, steps, **choices):
    (folder / "p.toml").write_text(f'version = 1\n{steps}\n[publish]\ndirectory = "exports"\n')
    return Path(moves_etl.run(folder / "p.toml", **choices).export)


def read_page(export, name="methods.html"):
    """The page's text, and the cells of each row of its tables."""
    page = html.fromstring((export / name).read_text(encoding="utf-8"))
    rows = [[" ".join(cell.text_content().split()) for cell in row] for row in page.iter("tr")]
    return " ".join(" ".join(page.body.itertext()).split()), rows


def find_row(rows, first_cell):
    (row,) = [row for row in rows if row[0] == first_cell]
    return row


def hash_file(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def test_the_page_follows_a_job_from_its_sources_to_its_outputs(tmp_path):
    rows = [row for id in (2, 3) for row in support.days(2000.0, months=(1, 7), pollutantID=id)]
    support.csv_folder(tmp_path / "db", rows, runs=[support.run(period="Day", mass="lb")])
    months = [{"month": month, "modeled_month": 7 if 4 <= month <= 9 else 1} for month in range(1, 13)]
    support.write_csv(tmp_path / "months.csv", months)
    support.write_csv(tmp_path / "credit.csv", [{"pollutant": "NOX", "factor": 0.8}])
    steps = """runs = [1]
[options.periods]
periods = ["annual", "ozone-day"]
ozone_months = [6, 7, 8]
month_map = "months.csv"
[[transform]]
plugin = "adjust"
table = "credit.csv"
[[transform]]
plugin = "filter"
pollutant = ["NOX"]
[check]
levels = { "moves.source-types" = "off" }
"""
    export = publish(tmp_path, READ + steps + TABLE)
    text, rows = read_page(export)
    assert "1 source, read by moves" in text and "runs = 1" in text
    assert find_row(rows, "db:1")[1:] == ["MOVES5.0.0", "onroad", "County, Inventory", "Day", "pounds, miles"]
    assert "The mean weekday of June to August" in text and "July stands for April to September" in text
    assert hash_file(tmp_path / "months.csv") in find_row(rows, "periods")[2]
    assert find_row(rows, "adjust")[2] == f"table = credit.csv SHA-256 {hash_file(tmp_path / 'credit.csv')}"
    assert find_row(rows, "scc")[2] == "The defaults"
    # A ton on every day of the year.
    assert "-73 short tons of NOX (Annual)" in find_row(rows, "Changed by adjust")[2]
    assert "365 short tons of CO (Annual)" in find_row(rows, "Dropped by filter")[2]
    assert ["NOX", "Annual", "short tons", "365", "-73", "0", "292"] in rows
    assert find_row(rows, "out.csv") == ["out.csv", "csv", hash_file(export / "out.csv")]
    assert "check.levels = moves.source-types: off" in text
    assert json.loads((export / "manifest.json").read_text())["references"]["codes"] in text


@pytest.mark.parametrize(
    ("step", "model", "label", "rule", "tons"),
    [
        ("Day", "onroad", "Day", "by n \xd7 D / 7", 31),  # a ton on a weekday, and on a weekend day
        ("Portion of Week", "onroad", "Portion of Week", "by D / 7", 2 * 31 / 7),
        ("Portion of Week", "nonroad", "Portion of Week, nonroad", "by n \xd7 D / 7", 31),
        ("Month", "onroad", "Month", "taken as it is", 1),
    ],
)
def test_the_only_weight_on_the_page_is_the_one_that_gave_the_total(tmp_path, step, model, label, rule, tons):
    kinds = [None] if step == "Month" else [2, 5]
    emissions = support.days(1.0, [7], kinds, **(support.NONROAD if model == "nonroad" else {}))
    support.csv_folder(tmp_path / "db", emissions, runs=[support.run(period=step, models=model)])
    _, rows = read_page(publish(tmp_path, READ + TABLE + '[options.periods]\nperiods = ["jul"]'))
    weights = rows[rows.index(["Output period", "How its rows become totals"]) + 1 :]
    assert (weights[0][0], rule in weights[0][1], weights[1][0]) == (label, True, "Standard step")
    assert float(find_row(rows, "NOX")[-1]) == pytest.approx(tons)


def test_an_output_that_drops_more_than_another_has_its_own_lines(tmp_path):
    rows = [row for id in (3, 31) for row in support.days(pollutantID=id, **support.WHOLE)]
    support.csv_folder(tmp_path / "db", rows, support.days(1e6, make=support.miles), [support.run(period="Day")])
    submission = '[[write]]\npath = "out.zip"\nuser_id = "demo"\nprogram_system_code = "NYDEC"\n'
    periods = '[options.periods]\nperiods = ["annual", "monthly", "ozone-day"]'
    text, rows = read_page(publish(tmp_path, READ + TABLE + submission + periods))
    assert "out.zip The adjustments and totals are as for out.csv, but for these lines" in text
    assert [(row[1], row[-1]) for row in rows if row[0] == "SO2"] == [
        ("Annual", "365"),
        ("Ozone-season day", "1"),
        ("Ozone-season day", "0"),  # EIS takes no ozone day of SO2
    ]


def write_summary(path, periods=None):
    option = f', periods = ["{periods}"]' if periods else ""
    return f'[[write]]\npath = "{path}"\nsummary = {{ measures = ["NOX"]{option} }}\n'


def test_a_summary_has_its_own_periods_and_a_read_keeps_its_options_in_them(tmp_path):
    for name, county in (("db", 36109), ("other", 36023)):
        support.csv_folder(tmp_path / name, support.days(countyID=county), runs=[support.run(period="Day")])
    own = '[[read.transform]]\nplugin = "periods"\nozone_months = [1]\n[[read]]\nsource = "other"\n'
    writes = TABLE + write_summary("o.csv", "ozone-day") + write_summary("w.csv", "winter")
    text, rows = read_page(publish(tmp_path, READ + own + writes))
    assert "For db in o.csv Ozone-season day The mean weekday of January." in text
    assert "For any other source in o.csv Ozone-season day The mean weekday of May to September." in text
    assert "For any other source in w.csv Winter The total of January, February and December." in text
    assert "For any other source in out.csv Annual" in text
    assert find_row(rows, "periods not for db or o.csv or w.csv")[2] == "The defaults"
    assert find_row(rows, "periods only for o.csv; not for db")[2] == "periods = ozone-day"
    assert find_row(rows, "periods only for db in o.csv")[2] == "periods = ozone-day ozone_months = 1"


def test_the_periods_of_the_first_summary_are_not_given_to_the_second(tmp_path):
    support.csv_folder(tmp_path / "db", support.days(), runs=[support.run(period="Day")])
    text, _ = read_page(publish(tmp_path, READ + write_summary("w.csv", "winter") + write_summary("a.csv")))
    assert "For w.csv Winter" in text and "For a.csv Annual" in text


def test_a_summary_is_said_to_share_the_adjustments_and_unused_writers_are_left_out(tmp_path, monkeypatch):
    monkeypatch.setenv("MOVES_ETL_EIS_USER_ID", "nobody")
    rows = [*support.days(), *support.days(2e13 / 3, pollutantID=91)]
    support.csv_folder(tmp_path / "db", rows, runs=[support.run(period="Day")])
    support.write_csv(tmp_path / "credit.csv", [{"pollutant": "NOX", "factor": 0.8}])
    steps = '[[transform]]\nplugin = "adjust"\ntable = "credit.csv"\n' + TABLE + write_summary("s.csv")
    text, rows = read_page(publish(tmp_path, READ + steps))
    assert "s.csv These are the amounts of the inventory that was summarized" in text
    assert "The adjustments and totals are as for out.csv" in text
    assert "None of these" not in text and "nobody" not in text
    energy = "2,433,333,333,330,000"
    assert [row[3:] for row in rows if row[0] == "Total Energy"] == [
        [energy, "0", energy, "0"],
        [energy, "0", "0", energy],
    ]


def test_ledgers_that_differ_only_in_their_last_bits_are_one():
    def write(path, tons):
        amounts = {"read": tons, "changed": 0, "written": tons, "dropped": (), "changes": ()}
        return SimpleNamespace(path=path, ledger=(LedgerLine(pollutant="NOX", period="A", unit="TON", **amounts),))

    outputs = [write("a.zip", 0.3), write("b.csv", 0.1 + 0.2), write("c.csv", 0.3001)]
    ledgers = describe_ledgers(SimpleNamespace(outputs=outputs, ledger=(), export=None), ())
    assert [ledger.outputs for ledger in ledgers] == [["a.zip", "b.csv"], ["c.csv"]]


def test_rows_that_stay_as_run_are_given_no_weight(tmp_path):
    support.csv_folder(tmp_path / "db", support.days(), runs=[support.run(period="Day")])
    text, _ = read_page(publish(tmp_path, READ + TABLE + '[options.periods]\nperiods = ["as-run"]'))
    assert "with no weights" in text and "D / 7" not in text


def test_a_summary_of_two_kinds_of_source_may_be_named_methods_html(tmp_path):
    support.csv_folder(tmp_path / "db", [support.emission(5.0)])
    cell = {"county": "36109", "scc": "2104006000", "year": 2022, "period": "A", "pollutant": "NOX", "unit": "TON"}
    support.write_csv(tmp_path / "heat.csv", [cell | {"emissions": 10}])
    steps = '[[read]]\nsource = "heat.csv"\n[[transform]]\nplugin = "summary"\n[[write]]\npath = "methods.html"'
    export = publish(tmp_path, READ + steps)
    text, rows = read_page(export, "methods-2.html")
    assert "read by moves" in text and "read by bridge" in text
    assert (find_row(rows, "NOX")[-1], find_row(rows, "methods.html")[2]) == ("15", hash_file(export / "methods.html"))
    assert "Methods of export" not in (export / "methods.html").read_text(encoding="utf-8")
    assert moves_etl.list_exports(tmp_path / "p.toml")[0].details["methods"] == str(export / "methods-2.html")
    assert moves_etl.verify_exports(tmp_path / "p.toml").ok


@pytest.mark.slow
def test_a_package_of_county_databases_has_its_documents_and_no_weights_or_totals(tmp_path, mariadb):
    name = "c36109y2023_20240607"
    shutil.copytree(load(mariadb, name, clean.onroad()), tmp_path / name)
    mariadb.sql(None, f"DROP DATABASE {name}")
    (tmp_path / "Methods.pdf").write_text("synthetic")
    write = 'path = "cdb.zip"\nuser_id = "demo"\nprogram_system_code = "NYDEC"\ndocumentation = ["Methods.pdf"]'
    export = publish(tmp_path, f'[[read]]\nsource = "{name}"\nmoves_version = 5\n[[write]]\n{write}')
    text, rows = read_page(export)
    assert find_row(rows, "cdb.zip") == ["cdb.zip", "eis-inputs", hash_file(export / "cdb.zip")]
    assert "1 source, read by county" in text and hash_file(tmp_path / "Methods.pdf") in text
    assert [words for words in ("MOVES runs", "weights", "totals") if words in text] == []


def test_a_read_with_steps_of_its_own_has_them_under_its_name():
    own_step = {"plugin": "periods", "source": "nonroad/*", "periods": ["winter"]}
    manifest = {"options": {"steps": [own_step], "plugins": {}}, "runs": [{"source": "nonroad/a"}], "outputs": []}
    session = Session(Registry())
    _, (step,) = JobSteps(manifest, session).list_transforms([])
    assert (step.scope, [setting.name for setting in step.settings]) == ("only for nonroad/*", ["periods"])
    assert [calendar.scope for calendar in describe_calendars(manifest, session)] == ["nonroad/*"]
    manifest["runs"].append({"source": "onroad"})
    periods = {calendar.scope: calendar.periods[0][0] for calendar in describe_calendars(manifest, session)}
    assert periods == {"nonroad/*": "Winter", "any other source": "Annual"}


@pytest.mark.slow
def test_in_a_browser_users_text_stays_text_and_nothing_is_fetched(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed (Debian: apt-get install chromium)")
    support.csv_folder(tmp_path / "db", [support.emission()])
    reason = f"{HOSTILE} See mysql://me:t0psecret@127.0.0.1:1/db"
    export = publish(tmp_path, READ + TABLE, waive={"moves.source-types": {"reason": reason, "by": HOSTILE}})
    address, events = (export / "methods.html").as_uri(), []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--no-sandbox"])
        page = browser.new_page(viewport={"width": 680, "height": 900})  # a sheet of paper within its margins
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.on("request", lambda request: events.append(request.url))
        page.emulate_media(media="print")
        page.goto(address)
        text, width = page.inner_text("body"), page.evaluate("document.documentElement.scrollWidth")
        assert page.locator("img, script").count() == 0
        browser.close()
    assert (text.count(HOSTILE), "t0psecret" in text, width, events) == (2, False, 680, [address])
