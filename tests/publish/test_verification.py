"""`exports verify` names what was changed or lost, and passes what runs, pruning and promotions leave."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

import moves_etl
from moves_etl.publish import verification
from tests.publish.agency import Agency

STORED = Path(__file__).parents[2] / "fixtures" / "stored"
FIRST, SECOND, THIRD, FOURTH = (f"20261224T000000Z-000{number}" for number in range(1, 5))
PROMOTED = f"production/{FIRST}"
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def three_nights(tmp_path_factory):
    """Three exports, of which the first is promoted."""
    agency = Agency.create(tmp_path_factory.mktemp("nights"))
    moves_etl.run(agency.pipeline)
    moves_etl.promote(agency.pipeline)
    for _ in range(2):
        moves_etl.run(agency.pipeline, force=True)
    return agency.folder


@pytest.fixture
def agency(three_nights, tmp_path):
    return Agency(shutil.copytree(three_nights, tmp_path / "agency"))


def list_faults(pipeline):
    result = moves_etl.verify_exports(pipeline)
    return {fault.path.relative_to(result.folder).as_posix(): fault.kind for fault in result.faults}


def remove(path):
    shutil.rmtree(path) if path.is_dir() else path.unlink()


def edit_record(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def forge(folder, name, record="manifest.json"):
    """Alter a file, and make its record agree."""
    old_hash = hashlib.sha256((folder / name).read_bytes()).hexdigest()
    (folder / name).write_bytes(b"forged")
    text = (folder / record).read_text()
    (folder / record).write_text(text.replace(old_hash, hashlib.sha256(b"forged").hexdigest()))


def test_a_sound_folder_passes_and_is_left_as_it_was(agency, cli):
    def describe_files():
        return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in agency.folder.rglob("*")}

    shutil.rmtree(agency.exports / ".moves-etl")
    before = describe_files()
    result = cli("exports", "verify", agency.pipeline)
    assert (result.exit_code, result.output) == (
        0,
        "Verified 22 files of 3 runs and 1 promotion. Each is as it was written.\n",  # seven in each export
    )
    assert describe_files() == before


def test_every_file_is_named_when_it_is_changed_or_lost(agency):
    shutil.rmtree(agency.exports / ".moves-etl")
    files = [path for path in agency.exports.rglob("*") if path.is_file()]
    assert len(files) == 3 * 8 + 2 + 2
    for path in files:
        name, content = path.relative_to(agency.exports).as_posix(), path.read_bytes()
        path.write_bytes(content[:-5])
        is_record = path.suffix == ".json" and path.name != "report.json"
        assert list_faults(agency.pipeline) == {name: "damaged" if is_record else "changed"}
        path.unlink()
        assert list_faults(agency.pipeline) == {name: "lost"}
        path.write_bytes(content)


def test_the_command_exits_1_and_names_the_file_in_words_and_in_json(agency, cli):
    path = agency.exports / PROMOTED / "onroad.zip"
    path.write_bytes(b"PK")
    words, as_json = (cli("exports", "verify", agency.pipeline, *flags) for flags in ((), ["--json"]))
    assert (words.exit_code, as_json.exit_code, f"Changed: {path} was changed" in words.stdout) == (1, 1, True)
    result = json.loads(as_json.stdout)
    assert (result["ok"], result["runs"], result["promotions"]) == (False, [FIRST, SECOND, THIRD], [FIRST])
    assert [(fault["kind"], fault["path"]) for fault in result["faults"]] == [("changed", str(path))]


def test_an_added_file_is_named_and_is_no_fault(agency, cli):
    paths = [agency.exports / SECOND / "feedback.txt", agency.exports / PROMOTED / "manifest.json"]
    for path in paths:
        path.write_text("mine")
    result = cli("exports", "verify", agency.pipeline)
    assert (result.exit_code, [f"Added: {path}" in result.stdout for path in paths]) == (0, [True, True])


@pytest.mark.parametrize("name", [FIRST, SECOND, THIRD, PROMOTED])
def test_a_lost_folder_is_named_with_or_without_the_register(agency, name):
    remove(agency.exports / name)
    assert list_faults(agency.pipeline) == {name: "lost"}
    remove(agency.exports / "register.json")
    assert list_faults(agency.pipeline) == {name: "lost", "register.json": "lost"}


@pytest.mark.parametrize("name", [FIRST, SECOND, THIRD])
def test_a_manifest_that_was_edited_to_match_is_named_even_if_the_register_was_too(agency, name):
    forge(agency.exports / name, "onroad.zip")
    assert list_faults(agency.pipeline) == {f"{name}/manifest.json": "changed"}
    register = json.loads((agency.exports / "register.json").read_text())
    register["runs"][name] = hashlib.sha256((agency.exports / name / "manifest.json").read_bytes()).hexdigest()
    edit_record(agency.exports / "register.json", **register)
    assert list_faults(agency.pipeline) == {f"{name}/manifest.json": "changed"}


def test_a_forged_export_is_not_promoted_and_does_not_stand_as_unchanged(published_agency):
    agency = published_agency
    forge(agency.exports / FIRST, "tables/onroad.csv")
    with pytest.raises(moves_etl.InputError, match=r"manifest\.json was changed"):
        moves_etl.promote(agency.pipeline)
    assert moves_etl.run(agency.pipeline).status == "passed"
    assert list_faults(agency.pipeline) == {f"{FIRST}/manifest.json": "changed"}


def test_a_forged_promotion_is_named_and_promoting_again_mends_it(agency):
    forge(agency.exports / PROMOTED, "onroad.zip", "promotion.json")
    assert list_faults(agency.pipeline) == {f"{PROMOTED}/promotion.json": "changed"}
    (file,) = moves_etl.promote(agency.pipeline, 1).files
    assert (file.read_bytes()[:2], list_faults(agency.pipeline)) == (b"PK", {})


def test_a_promotion_that_no_later_run_names_is_missed_when_it_is_gone(agency):
    moves_etl.promote(agency.pipeline)
    remove(agency.exports / "production" / THIRD)
    assert list_faults(agency.pipeline) == {f"production/{THIRD}": "lost"}


@pytest.mark.parametrize("change", [{"run": SECOND}, {"outputs": [f"{SECOND}/onroad.zip"]}])
def test_a_pointer_to_an_older_export_is_named(agency, change):
    edit_record(agency.exports / "latest.json", **change, manifest_sha256=None)
    assert list_faults(agency.pipeline) == {"latest.json": "changed"}


@pytest.mark.parametrize(
    "change",
    [{"files": {}}, {"files": {"../latest.json": "0"}}, {"outputs": [3]}, {"previous": ["x"]}, {"format": None}],
)
def test_a_manifest_that_makes_no_sense_is_named(agency, change):
    edit_record(agency.exports / SECOND / "manifest.json", **change)
    assert list(list_faults(agency.pipeline)) == [f"{SECOND}/manifest.json"]


def test_what_was_pruned_is_not_missed_even_after_keep_is_raised(published_agency):
    agency = published_agency
    moves_etl.run(agency.pipeline, force=True)
    agency.configure(keep=1)
    assert (moves_etl.run(agency.pipeline).status, agency.runs()) == ("unchanged", [SECOND])
    agency.configure(keep=30)
    assert list_faults(agency.pipeline) == {}


def test_a_lost_export_is_missed_until_it_would_have_been_pruned(agency):
    remove(agency.exports / SECOND)
    agency.configure(keep=3)
    moves_etl.run(agency.pipeline, force=True)
    assert list_faults(agency.pipeline) == {SECOND: "lost"}
    moves_etl.run(agency.pipeline, force=True)
    assert (list_faults(agency.pipeline), len(agency.runs())) == ({}, 4)


def test_the_name_of_a_lost_export_is_not_given_to_another(agency):
    remove(agency.exports / THIRD)
    moves_etl.run(agency.pipeline, waive="change.baseline")
    assert (agency.latest().name, list_faults(agency.pipeline)) == (FOURTH, {THIRD: "lost"})


def test_a_register_that_was_begun_anew_says_so(agency):
    (agency.exports / "register.json").write_text("{")
    moves_etl.run(agency.pipeline, force=True)
    result = moves_etl.verify_exports(agency.pipeline)
    assert (result.ok, f"begun anew after {THIRD}" in result.notes[0]) == (True, True)
    assert (agency.exports / "register.json.damaged").read_text() == "{"


def test_nothing_to_verify_never_passes(agency, cli):
    for path in [*agency.exports.glob("2*"), *agency.exports.glob("*.json"), agency.exports / "production"]:
        remove(path)
    assert list_faults(agency.pipeline) == {"latest.json": "lost"}
    remove(agency.exports)
    result = cli("exports", "verify", agency.pipeline)
    assert (result.exit_code, "nothing was verified" in result.stderr, agency.exports.exists()) == (2, True, False)


def test_reports_that_gain_a_listeners_failure_still_verify(agency, webhook):
    webhook.status = 500
    agency.configure(f'[options.notify]\nurls = ["{webhook.url}"]')
    moves_etl.run(agency.pipeline, force=True)
    assert "The listener 'notify' failed" in (agency.latest() / "report.json").read_text()
    assert list_faults(agency.pipeline) == {}


def test_a_run_that_prunes_meanwhile_is_no_fault(agency, monkeypatch):
    agency.configure(keep=1)

    def run_a_night_first(path):
        monkeypatch.undo()
        moves_etl.run(agency.pipeline, force=True)
        return verification.sha256(path)

    monkeypatch.setattr(verification, "sha256", run_a_night_first)
    result = moves_etl.verify_exports(agency.pipeline)
    assert (result.ok, result.runs) == (True, (FIRST, FOURTH))


@pytest.mark.parametrize("folder", sorted(STORED.glob("published-*")), ids=lambda folder: folder.name)
def test_stored_exports_verify_and_a_change_to_them_is_named(folder, tmp_path):
    assert list_faults(folder / "pipeline.toml") == {}
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "exports" / FIRST / "report.html").write_text("changed")
    assert list_faults(copy / "pipeline.toml") == {f"{FIRST}/report.html": "changed"}


def test_an_export_of_an_earlier_release_enters_the_register_with_the_next(tmp_path):
    pipeline = shutil.copytree(STORED / "published-promoted-1", tmp_path / "copy") / "pipeline.toml"
    assert "does not list" in moves_etl.verify_exports(pipeline).notes[0]
    moves_etl.run(pipeline)
    assert (moves_etl.verify_exports(pipeline).notes, list_faults(pipeline)) == ((), {})
    forge(pipeline.parent / "exports" / FIRST, "nonpoint.zip")
    assert list_faults(pipeline) == {f"{FIRST}/manifest.json": "changed"}


@pytest.mark.parametrize(("keep", "faults"), [(1, {}), (2, {"20261223T000000Z-0000": "lost"})])
def test_with_no_register_an_export_counts_as_pruned_if_enough_newer_ones_are_kept(tmp_path, keep, faults):
    agency = Agency.create(tmp_path)
    agency.configure(keep=keep)
    shutil.copytree(STORED / "exports-1", agency.exports)
    edit_record(agency.exports / FIRST / "manifest.json", previous="20261223T000000Z-0000")
    assert list_faults(agency.pipeline) == faults
