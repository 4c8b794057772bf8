"""The library as a script or a notebook uses it: data and plugins are objects."""

import os
import subprocess
import sys
import urllib.error
from pathlib import Path

import attrs
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import moves_etl
from moves_etl import BlockedError, InputError, PluginError, RecordTransform, Transform, option
from moves_etl.testing import inventory
from tests.support import WHOLE, csv_folder, emission

ROOT = Path(__file__).parents[1]
SCRIPT = """
import moves_etl
reveal_type(moves_etl.read("runs")["emissions"])
reveal_type(moves_etl.convert("runs", "out.zip").checks[0].count)
reveal_type(moves_etl.validate("out.zip", options={"check.strict": True}))
moves_etl.read("runs", option={})
moves_etl.convert("runs", 5)
"""
IDENTITY = {"eis.user_id": "me", "eis.program_system_code": "NYDEC"}
FLAT = {
    "county": [1001, 36109],
    "scc": 2201210080,
    "year": 2022,
    "period": "A",
    "pollutant": "NOX",
    "emissions": [1.5, 2.0],
    "unit": "TON",
}


def tons(data):
    return dict(data["emissions"].group_by("county").agg(pl.sum("emissions")).rows())


@attrs.frozen
class Scale(Transform):
    name = "scale"
    factor: float = option(2.0, "The factor.")

    def apply(self, data, context):
        before = data["emissions"].to_pandas()
        after = before.assign(emissions=before["emissions"] * self.factor)
        context.change(before, after, "scaled")
        return data.replace(emissions=after)


def test_a_dataset_gives_the_submission_of_its_source(tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1800000000")
    source = csv_folder(tmp_path / "db", [emission(**WHOLE), emission(sourceTypeID=31, **WHOLE)])
    data = moves_etl.read(source)
    through_pandas = data.replace(**{name: rows.to_pandas() for name, rows in data.tables.items()})
    contents = []
    for number, source_data in enumerate([source, data, through_pandas]):
        moves_etl.convert(source_data, tmp_path / str(number) / "out.xml", options=IDENTITY)
        contents.append((tmp_path / str(number) / "out.xml").read_bytes())
    assert contents[0] == contents[1] == contents[2]


@pytest.mark.parametrize(
    "frame",
    [pl.DataFrame(FLAT), pl.LazyFrame(FLAT), pd.DataFrame(FLAT), pd.DataFrame(FLAT).set_index(["county", "pollutant"])],
    ids=["polars", "lazy", "pandas", "indexed"],
)
def test_a_frame_is_read_as_a_file_with_its_columns(frame):
    assert tons(moves_etl.read(frame)) == {"01001": 1.5, "36109": 2.0}


def test_data_in_memory_meets_the_checks(tmp_path):
    with pytest.raises(BlockedError):
        moves_etl.convert(inventory({"emissions": -1.0}), tmp_path / "out.zip", options=IDENTITY)
    with pytest.raises(BlockedError, match="dataset-1"):
        moves_etl.read([inventory({}), inventory({})])
    data = inventory({})
    with pytest.raises(InputError, match="given twice"):
        moves_etl.read([data, data])
    with pytest.raises(InputError, match=r"^frame"):
        moves_etl.read(pl.DataFrame({"a": [1]}))
    with pytest.raises(TypeError, match="not int"):
        moves_etl.read(5)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("step", "options", "expected"),
    [(Scale, {}, 2), (Scale(3), {}, 3), ((Scale, {"factor": 4}), {}, 4), (Scale(3), {"scale.factor": 5}, 5)],
)
def test_a_transform_is_a_class_or_an_instance_and_may_use_pandas(step, options, expected):
    assert tons(moves_etl.read(inventory({}), transforms=[step], options=options)) == {"36109": expected}


def test_readers_writers_checks_and_listeners_are_objects_too(tmp_path):
    class Fixed(moves_etl.Reader):
        name = "fixed"

        def read(self, source, context):
            yield inventory({"emissions": 7.0})

    class Plain(moves_etl.Writer):
        name = "plain"

        def write(self, batches, output, context):
            output.path.write_text(str(sum(batch["emissions"]["emissions"].sum() for batch in batches)))

    class Heard(moves_etl.Listener):
        name = "heard"

        def __init__(self):
            self.statuses = []

        def ended(self, report, context):
            self.statuses.append(report.status)

    @moves_etl.check("ours.large", "Small", message="{emissions} is large")
    def large(data, context):
        return data["emissions"].to_pandas().query("emissions > 5")

    (source := tmp_path / "in.txt").touch()
    heard = Heard()
    moves_etl.convert(source, tmp_path / "out.txt", reader=Fixed, writer=Plain(), plugins=[heard])
    assert (tmp_path / "out.txt").read_text() == "7.0"
    with pytest.raises(BlockedError, match=r"7 is large"):
        moves_etl.read(source, reader=Fixed(), plugins=[large, heard])
    assert heard.statuses == ["passed", "blocked"]
    with pytest.raises(PluginError, match="has no name"):
        moves_etl.read(source, transforms=[type("Nameless", (Transform,), {})])


def test_a_record_has_the_detail_that_its_plugin_needs(tmp_path):
    class Scrap(RecordTransform):
        name, reason = "scrap", "scrapped"

        def needs(self):
            return ["model_year"]

        def each(self, record):
            with pytest.raises(Exception, match="reads road_type, which it did not ask for"):
                _ = record.road_type
            return [record] if record.model_year >= 2000 else []

    rows = [emission(2.0, modelYearID=1995), emission(3.0, modelYearID=2015)]
    source = csv_folder(tmp_path / "db", rows)
    whole = tons(moves_etl.read(source))["36109"]
    assert tons(moves_etl.read(source, transforms=[Scrap])) == {"36109": approx(whole * 3 / 5)}


def test_an_unreachable_server_is_not_blamed_on_a_path():
    class Webhook(moves_etl.Listener):
        name = "webhook"

        def ended(self, report, context):
            raise urllib.error.URLError(ConnectionRefusedError(111, "Connection refused"))

    notice = moves_etl.read(inventory({}), plugins=[Webhook]).meta["report"].notices[-1]
    assert notice.startswith("The listener 'webhook' could not reach a server: [Errno 111] Connection refused")


@pytest.mark.slow
def test_a_users_script_is_type_checked():
    cache = ["--cache-dir", str(ROOT / ".mypy_cache" / "user")]
    command = [sys.executable, "-m", "mypy", "--config-file=", "--follow-imports=silent", *cache, "-c", SCRIPT]
    process = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=os.environ | {"NO_COLOR": "1"})
    lines = [line for line in process.stdout.splitlines() if "Revealed" in line or ": error:" in line]
    expected = ['.DataFrame"', 'int"', '.Report"', 'Unexpected keyword argument "option"', 'incompatible type "int"']
    assert len(lines) == len(expected), process.stdout
    assert [words for words, line in zip(expected, lines, strict=True) if words not in line] == []
