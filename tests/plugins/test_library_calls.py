"""The library does what the commands do."""

import json
import shutil

import polars as pl
import pytest

import moves_etl
from moves_etl import BlockedError, InputError
from tests.plugins.support import NO_STARTS, read_csv, step, sums

PIPELINE = """version = 1
[[read]]
source = "out.sqlite"
[[write]]
path = "onroad.zip"
user_id = "demo"
program_system_code = "NYDEC"
[check]
waive = { "361" = "Synthetic" }
[publish]
directory = "exports"
"""


def test_inspect_gives_what_the_command_prints(moves, cli):
    inspection = moves_etl.inspect(moves)
    assert inspection.contents["runs"][0]["counties"] == ["36023", "36109"]
    assert json.loads(json.dumps(inspection.to_dict())) == json.loads(cli("inspect", moves, "--json").stdout)
    assert "Tompkins County (36109)" in str(inspection)
    assert str(inspection).endswith("cannot become a submission as it is.")
    assert inspection._repr_html_().startswith("<pre>Sources")


def test_convert_writes_all_of_its_outputs_or_none(moves, tmp_path):
    outputs = [tmp_path / "a.csv", tmp_path / "a.parquet"]
    with pytest.raises(moves_etl.MovesEtlError):
        moves_etl.convert(moves, [*outputs, tmp_path / "a.zip"])
    assert list(tmp_path.iterdir()) == []
    moves_etl.convert(moves, outputs)
    assert read_csv(outputs[0])["emissions"].sum() == pl.read_parquet(outputs[1])["emissions"].sum() == 36


def test_a_summary_is_the_table_that_the_command_writes(moves, cli, tmp_path):
    table = moves_etl.summary(moves, by=["county"], measures=["NOX"], unit="lb")
    assert sums(table, "value", "county") == {"36023": 8000, "36109": 16000}
    cli("summary", moves, "--by", "county", "--measures", "NOX", "--unit", "lb", "-o", tmp_path / "t.parquet")
    assert pl.read_parquet(tmp_path / "t.parquet").equals(table)


def test_a_pipeline_is_run_with_options_and_waivers_and_its_exports_are_promoted(moves, tmp_path):
    shutil.copy(moves, tmp_path)
    pipeline = tmp_path / "job.toml"
    pipeline.write_text(PIPELINE)
    with pytest.raises(BlockedError, match=r"moves\.processes"):
        moves_etl.run(pipeline)
    waive = NO_STARTS
    assert moves_etl.run(pipeline, waive=waive, dry_run=True).dry_run
    assert moves_etl.run(pipeline, waive=waive, options={"filter.county": "36109"}).status == "passed"

    blocked, passed = moves_etl.list_exports(pipeline)
    assert (blocked.status, passed.status, passed.is_latest, passed.promoted) == ("blocked", "passed", True, None)
    difference = moves_etl.compare(passed.folder, moves)
    assert (difference.equal, set(difference.cells["county"])) == (False, {"36023"})
    promotion = moves_etl.promote(pipeline, passed, by="Analyst")
    assert [(file.name, file.is_file()) for file in promotion.files] == [("onroad.zip", True)]
    assert moves_etl.list_exports(pipeline)[1].promoted == promotion.promoted


def test_compare_takes_paths_datasets_and_frames(moves):
    data = moves_etl.read(moves)
    assert moves_etl.compare(moves, data).equal
    assert moves_etl.compare(data["emissions"], data["emissions"]).equal
    doubled = moves_etl.read(moves, transforms=[step(lambda data: data.scale(2, reason="growth"))])
    assert moves_etl.compare(moves, doubled).totals["percent"].to_list() == [100, 100]
    assert not moves_etl.compare(data, data.move(year=2030)).equal


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda source: moves_etl.convert(source, 5), "output takes a path"),
        (lambda source: moves_etl.convert(source, []), "No output"),
        (lambda source: moves_etl.read(5), "A source is a path"),
        (lambda source: moves_etl.read(source, option={}), "Did you mean 'options'"),
        (lambda source: moves_etl.read(source, options=["a"]), "options takes a dict"),
        (lambda source: moves_etl.read(source, waive=[361]), "waive takes a dict"),
        (lambda source: moves_etl.read(source, plugins=[print]), "plugins takes"),
        (lambda source: moves_etl.read(source, transforms=[("filter", "36109")]), "transforms takes a list"),
        (lambda source: moves_etl.read(source, transforms=[5]), "moves_etl.Transform"),
        (lambda source: moves_etl.compare(source, source, tolerance="1%"), "fraction"),
        (lambda source: moves_etl.summary(source, by="conty"), "Did you mean 'county'"),
        (lambda source: moves_etl.run(None), "path of its file"),
    ],
)
def test_a_wrong_argument_gets_our_own_error(moves, call, words):
    with pytest.raises((InputError, moves_etl.PluginError), match=words):
        call(moves)
