"""What could pass an old or a wrong export for a good one, or lose one that is needed."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import moves_etl
from moves_etl.publish import draft, exports
from tests import support

PLUGIN = """
import attrs, moves_etl, polars as pl
from pathlib import Path
from moves_etl_movesdb.reader import MovesReader as Base

HERE = Path(__file__).parent

@attrs.frozen
class Stamp(moves_etl.Transform):
    name = "stamp"
    takes = ("inventory",)
    token: str = moves_etl.option("", "A token.", secret=True)
    word: str = moves_etl.option("", "A word.")
    table: Path = moves_etl.option(HERE / "stamp.txt", "A file.")

    def apply(self, data, context):
        return data

@attrs.frozen
class Restless(Base):
    name = "restless"

    def claims(self, source):
        return False

    def read(self, source, context):
        context.notice("The word is " + context.options(Stamp).word)
        yield from super().read(source, context)
        for later in sorted(HERE.glob("later*.csv"))[:1] if "36109" in source.label else ():
            later.replace(HERE / "runs" / "36109" / "movesoutput.csv")

@moves_etl.hookimpl
def register_transforms():
    return [Stamp]

@moves_etl.hookimpl
def register_readers():
    return [Restless]
"""


@pytest.fixture
def stamped(agency):
    (agency.folder / "stamp.py").write_text(PLUGIN)
    (agency.folder / "stamp.txt").write_text("one")
    agency.configure('[[transform]]\nplugin = "stamp"\ntoken = "hunter2"\nword = "old"', 'plugins = ["stamp.py"]')
    agency.edit_pipeline('"runs/*"', '"runs/*"\nplugin = "restless"')
    return agency


@pytest.mark.slow
def test_a_changed_secret_or_default_file_makes_a_new_export(stamped):
    assert [moves_etl.run(stamped.pipeline).status for _ in range(2)] == ["passed", "unchanged"]
    stamped.edit_pipeline("hunter2", "hunter3")
    assert moves_etl.run(stamped.pipeline).status == "passed"
    (stamped.folder / "stamp.txt").write_text("two")
    assert moves_etl.run(stamped.pipeline).status == "passed"
    assert not [path for path in stamped.exports.rglob("*") if path.is_file() and b"hunter" in path.read_bytes()]


@pytest.mark.slow
def test_a_reader_sees_the_new_option_of_another_step(stamped):
    moves_etl.run(stamped.pipeline)
    stamped.edit_pipeline('"old"', '"new"')
    assert "The word is new" in moves_etl.run(stamped.pipeline).notices


@pytest.mark.slow
@pytest.mark.parametrize("changes", [1, 3])
def test_a_source_that_changes_while_it_is_read_is_read_again_or_stops_the_run(stamped, cli, changes):
    for number in range(1, changes + 1):
        shutil.copy(stamped.model(36109, 100.0 + number) / "movesoutput.csv", stamped.folder / f"later{number}.csv")
    stamped.model(36109, 100.0)
    result = cli("run", stamped.pipeline)
    if changes == 1:
        assert stamped.published() == {36109: 101.0, 36023: 50.0}
        assert moves_etl.run(stamped.pipeline).status == "unchanged"
    else:
        assert (result.exit_code, (stamped.exports / "latest.json").exists()) == (3, False)
        assert "runs/36109 keeps changing" in result.stderr


def test_a_mistyped_limit_is_not_taken_for_no_change(published_agency, cli):
    agency = published_agency
    agency.configure('[options.changes]\nblock_percent = "ten"')
    assert cli("run", agency.pipeline).exit_code == 2


@pytest.mark.slow
def test_a_database_that_was_emptied_is_filled_again(agency):
    file = agency.folder / "out.db"
    agency.configure(f"[[write]]\npath = 'sqlite:///{file}'\nreplace = true")
    moves_etl.run(agency.pipeline)
    file.unlink()
    assert moves_etl.run(agency.pipeline).status == "passed"
    with closing(sqlite3.connect(file)) as database:
        assert database.execute("SELECT sum(emissions) FROM emissions").fetchone() == (150.0,)


def test_retention_spares_the_export_that_was_submitted(published_agency, cli):
    agency = published_agency
    agency.configure(keep=1)
    sent = agency.latest() / "onroad.zip"
    agency.edit_pipeline('user_id = "demo"', f"user_id = 'demo'\nsubmitted = ['{sent}']")
    assert "this job reads a file in it" in moves_etl.run(agency.pipeline).notices[-1]
    agency.edit_pipeline("runs/*", "nowhere/*")
    assert cli("run", agency.pipeline).exit_code == 2
    assert sent.is_file()


def test_an_export_is_not_read_back_by_a_wildcard(published_agency, cli):
    agency = published_agency
    agency.edit_pipeline("runs/*", "exports/*/tables/*.csv")
    result = cli("run", agency.pipeline)
    assert (result.exit_code, "earlier export" in result.stderr) == (2, True)


def test_no_output_takes_the_place_of_a_report(agency, cli):
    agency.edit_pipeline("tables/onroad.csv", "./report.html/onroad.csv")
    result = cli("run", agency.pipeline)
    assert (result.exit_code, "of its own" in result.stderr) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["latest.json", "our own"])
def test_yesterdays_report_does_not_outlive_a_failure(agency, cli, monkeypatch, fault):
    agency.configure(top='reports = ["last.json"]')
    moves_etl.run(agency.pipeline)
    if fault == "latest.json":
        (agency.exports / fault).write_text('{"producer": "moves-etl", "format": 2}')
    else:
        monkeypatch.setattr(draft, "make_cache_key", lambda *_: 1 / 0)
    assert cli("run", agency.pipeline, "--log", "plain").exit_code > 1
    assert json.loads((agency.folder / "last.json").read_text())["status"] == "failed"


def test_latest_lists_an_output_that_is_a_folder(tmp_path):
    folder = exports.Exports(tmp_path)
    draft = folder.make_draft_folder("20261224T000000Z-0001")
    (draft / "tables").mkdir()
    (draft / "tables" / "a.csv").write_text("a")
    folder.keep_export(draft, {"created": "", "outputs": [{"path": "tables"}, {"path": "sqlite:///out.db"}]})
    assert json.loads((tmp_path / "latest.json").read_text())["outputs"] == ["20261224T000000Z-0001/tables"]


@pytest.mark.slow
def test_files_held_open_as_on_windows_stop_no_export(published_agency, monkeypatch):
    agency = published_agency
    agency.configure(keep=1)
    open_files, replace, remove = ["latest.json"], Path.replace, shutil.rmtree

    def replace_unless_open(path, target):
        if path.name in open_files:
            raise PermissionError(13, "Access is denied", open_files.pop())
        return replace(path, target)

    def remove_unless_old(path, ignore_errors=False):
        if Path(path).suffix != ".old" and not list(Path(path).glob("*.old")):
            remove(path, ignore_errors)
        elif not ignore_errors:
            raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace_unless_open)
        patch.setattr(shutil, "rmtree", remove_unless_old)
        assert [moves_etl.run(agency.pipeline, force=True).status for _ in range(2)] == ["passed", "passed"]
    assert (open_files, [name[17:] for name in agency.runs()]) == ([], ["0003"])


@pytest.mark.slow
def test_miles_that_change_alone_are_not_passed_over(published_agency):
    agency = published_agency

    def list_activity_notes():
        return [notice for notice in moves_etl.run(agency.pipeline).notices if notice.startswith("Activity")]

    agency.model(36109, 101.0)
    agency.model(36001, 5.0)
    assert list_activity_notes() == []
    support.write_csv(agency.folder / "runs" / "36109" / "movesactivityoutput.csv", [support.miles(3e8)])
    with pytest.raises(moves_etl.BlockedError, match=r"(?i)activity .*in all counties went from 300 to 500 "):
        list_activity_notes()
    support.write_csv(agency.folder / "runs" / "36109" / "movesactivityoutput.csv", [support.miles(1.05e8)])
    (agency.folder / "runs" / "36023" / "movesactivityoutput.csv").unlink()
    assert list_activity_notes() == ["Activity, such as VMT, differs from the last good export in 36023, 36109."]
    page = (agency.latest() / "report.html").read_text(encoding="utf-8")
    assert ("No emissions have changed" in page, "in 36023, 36109." in page) == (True, True)
