"""The library as a notebook uses it: data and plugins are objects."""

import json
import subprocess
import sys
import urllib.error

import attrs
import pandas as pd
import polars as pl
import pytest
from lxml import html
from pytest import approx

import moves_etl
from moves_etl import BlockedError, Dataset, InputError, PluginError, RecordTransform, Transform, option
from moves_etl.domain.sccs import scc_model
from moves_etl.testing import inventory
from tests.support import WHOLE, csv_folder, emission

WHO = {"eis.user_id": "me", "eis.program_system_code": "NYDEC"}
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
    made = []
    for number, given in enumerate([source, data, through_pandas]):
        moves_etl.convert(given, tmp_path / str(number) / "out.xml", options=WHO)
        made.append((tmp_path / str(number) / "out.xml").read_bytes())
    assert made[0] == made[1] == made[2]


@pytest.mark.parametrize(
    "frame",
    [pl.DataFrame(FLAT), pl.LazyFrame(FLAT), pd.DataFrame(FLAT), pd.DataFrame(FLAT).set_index(["county", "pollutant"])],
    ids=["polars", "lazy", "pandas", "indexed"],
)
def test_a_frame_is_read_as_a_file_with_its_columns(frame):
    assert tons(moves_etl.read(frame)) == {"01001": 1.5, "36109": 2.0}


def test_data_in_memory_meets_the_checks(tmp_path):
    with pytest.raises(BlockedError):
        moves_etl.convert(inventory({"emissions": -1.0}), tmp_path / "out.zip", options=WHO)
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
    ("step", "options", "due"),
    [(Scale, {}, 2), (Scale(3), {}, 3), ((Scale, {"factor": 4}), {}, 4), (Scale(3), {"scale.factor": 5}, 5)],
)
def test_a_transform_is_a_class_or_an_instance_and_may_use_pandas(step, options, due):
    assert tons(moves_etl.read(inventory({}), transforms=[step], options=options)) == {"36109": due}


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
            assert record.road_type is None
            return [record] if record.model_year >= 2000 else []

    rows = [emission(2.0, modelYearID=1995), emission(3.0, modelYearID=2015)]
    source = csv_folder(tmp_path / "db", rows)
    whole = tons(moves_etl.read(source))["36109"]
    assert tons(moves_etl.read(source, transforms=[Scrap])) == {"36109": approx(whole * 3 / 5)}


def test_a_notebook_shows_text_as_text():
    data = inventory({"comment": "<script>x</script>", "emissions": -1.0, "scc": "<i>"})
    page = html.fromstring(data._repr_html_())
    assert "<script>x</script>" in [cell.text for cell in page.iter("td")]
    page = html.fromstring(moves_etl.validate(data)._repr_html_())
    assert "blocks" in [cell.text for cell in page.iter("td")]
    assert "<i>" in page.text_content()
    assert not page.xpath("//i | //script")
    assert "LazyFrame" in Dataset("inventory", {"emissions": pl.LazyFrame()})._repr_html_()


def test_an_unreachable_server_is_not_blamed_on_a_path():
    class Webhook(moves_etl.Listener):
        name = "webhook"

        def ended(self, report, context):
            raise urllib.error.URLError(ConnectionRefusedError(111, "Connection refused"))

    notice = moves_etl.read(inventory({}), plugins=[Webhook]).meta["report"].notices[-1]
    assert notice.startswith("The listener 'webhook' could not reach a server: [Errno 111] Connection refused")


@pytest.mark.parametrize("command", [["inspect", "db"], ["diff", "db", "db"], ["checks"], ["plugins"]])
def test_a_plugins_print_stays_out_of_json(tmp_path, command):
    csv_folder(tmp_path / "db", [emission()])
    (tmp_path / "loud.py").write_text(
        "import moves_etl\nprint('loading')\n"
        "@moves_etl.record_check('loud.one', 'Loud')\ndef one(record): print('checking')\n"
        "@moves_etl.hookimpl\ndef register_checks():\n    print('registering')\n    return [one]\n"
    )
    words = [sys.executable, "-m", "moves_etl", *command, "--plugin", "loud.py", "--json"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)
    assert "registering" in done.stderr


@pytest.mark.parametrize("id", ["moves.refueling", "moves.refuelling"])
def test_a_stored_pipeline_may_name_a_check_by_its_old_id(tmp_path, id):
    csv_folder(tmp_path / "db", [emission(processID=None)])
    steps = '[[read]]\nsource = "db"\n[[write]]\npath = "out.csv"'
    check = f'[check]\nwaive = ["{id}=Known"]\nlevels = {{ "{id}" = "critical" }}'
    (tmp_path / "job.toml").write_text(f"version = 1\n{steps}\n{check}\n")
    result = moves_etl.run(tmp_path / "job.toml").check("moves.refueling")
    assert (result.level, result.status, result.waivers[0].reason) == ("critical", "waived", "Known")


def test_sccs_belong_to_one_model_or_none():
    # From NONROAD's list of equipment: 2285002015 is railway maintenance, and 2285002006 a line-haul locomotive.
    due = {"2201210080": "onroad", "2270002003": "nonroad", "2282005010": "nonroad", "2285002015": "nonroad"}
    due |= dict.fromkeys(["2285002006", "2275020000", "2280002100", "2501060100"])
    assert dict(pl.DataFrame({"scc": list(due)}).with_columns(model=scc_model(pl.col("scc"))).rows()) == due
