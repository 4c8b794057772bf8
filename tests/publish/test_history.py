"""The life of an export: a dry run, its history, its promotion, and how it is made again."""

import json
import re
import shutil
import tomllib
import zipfile
from pathlib import Path

import pytest

import moves_etl
from moves_etl.host.registry import Registry
from moves_etl.publish.pipeline_copy import without_secrets
from tests import support

STORED = Path(__file__).parents[2] / "fixtures" / "stored" / "exports-1"


def list_entries(cli, agency):
    return json.loads(cli("exports", "list", agency.pipeline, "--json").stdout)


def read_xml(path):
    with zipfile.ZipFile(path) as archive:
        return archive.read("onroad.xml")


def read_all_files(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.slow
def test_a_week(agency, cli, webhook, monkeypatch):
    agency.configure(f'[options.notify]\nurls = ["{webhook.url}"]', keep=2)
    days = iter(range(1798070400, 1799000000, 86400))

    def night(*flags):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", str(next(days)))
        return cli("run", agency.pipeline, *flags)

    assert night().exit_code == 0
    assert "unchanged" in night().stdout
    agency.model(36109, 103.0)
    assert night().exit_code == 0
    assert [entry["change"] and entry["change"][0]["percent"] for entry in list_entries(cli, agency)] == [None, 2]
    assert len(webhook.messages) == 2

    promoted = Path(cli("exports", "promote", agency.pipeline, "--by", "Air Quality").stdout.splitlines()[-1])
    assert read_xml(promoted) == read_xml(agency.latest() / "onroad.zip").replace(b">QA<", b">Production<")
    assert "unchanged" in night().stdout

    shutil.rmtree(agency.folder / "runs" / "36023")
    assert night().exit_code == 1
    title, message = webhook.messages[-1]["title"], webhook.messages[-1]["message"]
    assert title == "pipeline.toml: Blocked by 1 check"
    assert "county 36023" in message and "To fix: Put its source back" in message and "`" not in message

    result = night("--waive", "change.county=Now sent by the tribe")
    assert "leaves behind in EIS 1 record of 1 location: 50 tons of NOX" in result.output
    for tons in (104.0, 105.0, 106.0):
        agency.model(36109, tons)
        assert night().exit_code == 0
    entries = list_entries(cli, agency)
    assert [(entry["run"][17:], entry["promoted"], entry["promoted_by"]) for entry in entries] == [
        ("0002", "2026-12-26T00:00:00+00:00", "Air Quality"),
        ("0003-blocked", None, None),
        ("0006", None, None),
        ("0007", None, None),
    ]
    assert entries[-1]["totals"] == [{"pollutant": "NOX", "period": "A", "year": None, "unit": "TON", "amount": 106}]
    assert sorted(support.submitted(promoted).values()) == [50, 103]
    for name in ("report.html", "report.json", "manifest.json"):
        assert "Now sent by the tribe" in (agency.latest() / name).read_text(encoding="utf-8")
    assert "in 20261229T000000Z-0004: Now sent" in cli("exports", "show", agency.pipeline).stdout
    assert not [path for path, content in read_all_files(agency.exports).items() if content and b"t0psecret" in content]


def test_a_dry_run_checks_and_compares_and_leaves_nothing(agency, cli, webhook):
    agency.configure(
        f'[options.change]\nblock_percent = 25\n[options.notify]\nurls = "{webhook.url}"', 'reports = "a.json"'
    )
    assert (cli("run", agency.pipeline, "--dry-run").exit_code, agency.exports.exists()) == (0, False)
    moves_etl.run(agency.pipeline)
    agency.model(36109, 200.0)
    before = read_all_files(agency.folder)
    result = cli("run", agency.pipeline, "--dry-run")
    assert result.exit_code == 1
    assert "change.percent" in result.output and "1 of 2 records differ" in result.output
    assert (read_all_files(agency.folder), len(webhook.messages)) == (before, 1)


@pytest.mark.slow
def test_a_dry_run_finds_what_only_writing_would(agency, cli):
    agency.edit_pipeline('user_id = "demo"', "")
    result = cli("run", agency.pipeline, "--dry-run")
    assert (result.exit_code, "user id" in result.output) == (2, True)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("", "Found 2 sources, and read no rows"),
        ('[[read]]\nsource = "absent"', "no such file"),
        ('[[transform]]\nplugin = "adjust"\ntable = "absent.csv"', "absent.csv does not exist"),
        ('[[transform]]\nplugin = "period"', "Did you mean 'periods'"),
        ('[options.change]\nblock_percent = "x"', "must be a number"),
        ('[options.cers]\nxsd = "absent.xsd"', "absent.xsd does not exist"),
        ('[options.notify]\nurls = "nothing://t0psecret"', "does not understand URL number 1"),
    ],
)
def test_validating_a_pipeline_file_reads_no_rows(agency, cli, more, words):
    agency.configure(more)
    agency.model(36109, -1.0)
    result = cli("validate", agency.pipeline)
    assert (result.exit_code, words in result.output, agency.exports.exists()) == (2 if more else 0, True, False)
    assert "t0psecret" not in result.output


@pytest.mark.slow
def test_the_released_exports_are_listed_compared_and_promoted(agency, cli):
    shutil.copytree(STORED, agency.exports)
    (old,) = list_entries(cli, agency)
    assert (old["status"], old["totals"][0]["amount"], old["promoted"]) == ("passed", 150, None)
    promoted = Path(cli("exports", "promote", agency.pipeline).stdout.strip())
    assert moves_etl.validate(promoted).submission_type == "Production"
    agency.model(36109, 101.0)
    agency.remove_miles()  # the stored export has others
    assert any("Compared with the promoted" in notice for notice in moves_etl.run(agency.pipeline).notices)
    for folder in (old["folder"], promoted.parent, promoted.parents[1], agency.exports / "*-0001"):
        result = cli("diff", folder, agency.exports, "--json")
        assert [(cell["old"], cell["new"]) for cell in json.loads(result.stdout)["cells"]] == [(100, 101)]


@pytest.mark.slow
def test_only_a_good_and_unaltered_export_is_promoted(agency, cli):
    assert "no good export yet" in cli("exports", "promote", agency.pipeline).output
    moves_etl.run(agency.pipeline)
    agency.model(36109, -1.0)
    cli("run", agency.pipeline)
    (agency.latest() / "onroad.zip").write_bytes(b"PK")
    for run, words in (("2", "the run was blocked"), ("0001", "is gone or altered"), ("9", "holds no run 9")):
        result = cli("exports", "promote", agency.pipeline, run)
        assert (result.exit_code, words in result.output) == (2, True)
    assert not (agency.exports / "production").exists()


@pytest.mark.slow
def test_an_older_export_can_be_promoted_again_and_the_next_night_is_held_to_it(published_agency, cli):
    agency = published_agency
    first = cli("exports", "promote", agency.pipeline).stdout
    assert "promoted already" in cli("exports", "promote", agency.pipeline).output
    agency.model(36109, 101.0)
    moves_etl.run(agency.pipeline)
    cli("exports", "promote", agency.pipeline)
    agency.model(36109, 102.0)
    moves_etl.run(agency.pipeline)
    assert cli("exports", "promote", agency.pipeline, "1").stdout == first
    assert f"Compared with the promoted {first.strip()}." in moves_etl.run(agency.pipeline).notices
    assert moves_etl.run(agency.pipeline).status == "unchanged"


def test_exports_are_listed_without_the_schedulers_variables(published_agency, cli):
    agency = published_agency
    agency.configure('[options.eis]\ncomment = "${NOT_SET}"')
    assert re.search("passed, latest  150 .*NOX", cli("exports", "list", agency.pipeline).stdout)


@pytest.mark.slow
def test_an_export_keeps_its_pipeline_file_and_is_made_again_from_it(agency):
    report = moves_etl.run(agency.pipeline)
    assert (report.submission_type, report.agency, report.pipeline) == ("QA", "NYDEC", str(agency.pipeline))
    kept = (agency.latest() / "pipeline.toml").read_text()
    assert kept == agency.pipeline.read_text()
    (agency.folder / "again.toml").write_text(kept.partition("[publish]")[0])
    moves_etl.run(agency.folder / "again.toml")
    assert (agency.folder / "onroad.zip").read_bytes() == (agency.latest() / "onroad.zip").read_bytes()


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ('comment = "mysql://me:t0psecret@127.0.0.1:1/db"', "mysql://me:***@127.0.0.1:1/db"),
        ('comment = "x"  # urls = "slack://t0psecret"', "x"),
        ('comment = "mysql://me:${PATH}@127.0.0.1:1/db"', "mysql://me:${PATH}@127.0.0.1:1/db"),
    ],
)
def test_the_kept_pipeline_file_has_no_secret(agency, text, kept):
    agency.configure(f"[options.eis-inputs]\n{text}")
    copy = without_secrets(agency.pipeline.read_text(), Registry())
    assert (tomllib.loads(copy)["options"]["eis-inputs"]["comment"], "t0psecret" in copy) == (kept, False)


@pytest.mark.parametrize(
    ("more", "flags"),
    [
        ('[options.notify]\nurl = ["slack://t0psecret"]', ()),
        ('[options.notfy]\nurls = ["slack://t0psecret"]', ()),
        ('[check]\nurls = ["slack://t0psecret"]', ()),
        ('[[read]]\nsource = "runs/36109"\npassword = "t0psecret"', ()),
        ('[[read]]\nsource = "mysql:/me:t0psecret@127.0.0.1:1/db"', ()),
        ("", ("--set", "notify.url=slack://t0psecret")),
    ],
)
def test_a_mistyped_secret_is_not_kept(agency, cli, more, flags):
    agency.configure(more)
    result = cli("run", agency.pipeline, *flags)
    kept = {file.name: file.read_bytes() for file in (agency.exports / agency.runs()[0]).iterdir()}
    assert (result.exit_code, "pipeline.toml" in kept) == (2, True)
    assert b"t0psecret" not in b"".join([*kept.values(), result.output.encode()])


@pytest.mark.slow
def test_the_page_names_the_job_and_toxics_and_shows_no_backtick(agency):
    for tons in (1.0, 1.2):
        for county in (36109, 36023):
            rows = [support.emission(tons * scale, countyID=county, pollutantID=id) for id, scale in ((20, 9), (31, 1))]
            support.csv_folder(agency.folder / "runs" / str(county), rows, [support.miles(countyID=county)])
        findings = moves_etl.run(agency.pipeline).check("change.percent").findings
    assert [finding.message.split(" (")[0] for finding in findings] == ["SO2"] * 3 + ["Benzene"] * 3
    page = (agency.latest() / "report.html").read_text(encoding="utf-8").partition("<script>")[0]
    assert "QA submission · NYDEC · pipeline" in page and "`" not in page and "<code>moves-etl diff</code>" in page
    assert '<th class="n">Benzene<small>' in page
