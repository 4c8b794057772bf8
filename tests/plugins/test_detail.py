"""A plugin sees the detail that it asks for, and to read any other is an error."""

import pickle

import attrs
import polars as pl
import pytest

import moves_etl
from moves_etl import BlockedError, InputError, PluginError, Profile, Record, RecordTransform, record_check, testing
from tests.plugins.support import CARS, TRUCKS, read_csv, step, sums


class HalveDiesel(RecordTransform):
    name = "halve-diesel"
    reason = "retrofit"

    def needs(self):
        return ["fuel_type"]

    def each(self, record):
        is_diesel = record.fuel_type == 2 and record.emissions is not None
        yield attrs.evolve(record, emissions=record.emissions / 2) if is_diesel else record


class Forgetful(HalveDiesel):
    def needs(self):
        return []


def freeway_check(**choices):
    @record_check("x.freeways", "Little NOx on freeways", **choices)
    def check(record):
        return "too much" if (record.road_type, record.pollutant) == (4, "NOX") and record.tons > 1.5 else None

    return check


def test_a_transform_that_asks_gets_the_detail(moves):
    rows = moves_etl.read(moves, transforms=[HalveDiesel])["emissions"]
    assert sums(rows, "emissions", "scc", pollutant="NOX") == {CARS: 6, TRUCKS: 3}


def test_detail_that_the_scc_spells_is_there_for_a_table_too():
    table = testing.inventory({"emissions": 4}, {"scc": TRUCKS, "emissions": 4})
    rows = moves_etl.read(table, transforms=[HalveDiesel])["emissions"]
    assert (sums(rows, "emissions", "scc"), "fuel_type" in rows.columns) == ({CARS: 4, TRUCKS: 2}, False)


@pytest.mark.parametrize(
    "transform",
    [
        Forgetful(),
        step(lambda data: data.replace(emissions=data["emissions"].filter(fuel_type=1))),
        step(lambda data: data.replace(emissions=data.table("emissions", "fuel_type"))),
        step(lambda data: data.scale(0.5, where=pl.col("fuel_type") == 2, reason="retrofit")),
    ],
)
def test_unasked_detail_is_an_error_in_a_job_and_in_the_kit(moves, transform):
    how_to_ask = r'\["fuel_type"\]'
    with pytest.raises(PluginError, match=how_to_ask):
        moves_etl.read(moves, transforms=[transform], options={"filter.fuel_type": "1,2"})
    with pytest.raises(AssertionError, match=how_to_ask):
        testing.run_transform(transform, testing.inventory({"fuel_type": 2}))


def test_a_default_in_getattr_does_not_hide_the_mistake():
    with pytest.raises(Exception, match="did not ask for"):
        getattr(Record(county="36109"), "road_type", None)


def test_a_record_keeps_its_detail_through_a_copy():
    record = attrs.evolve(Record(county="36109", road_type=4), emissions=2.0)
    assert pickle.loads(pickle.dumps(record)) == Record(county="36109", road_type=4, emissions=2.0)
    with pytest.raises(TypeError, match="no field 'emision'"):
        attrs.evolve(record, emision=1)


def test_a_check_that_asks_sees_the_detail_and_the_output_has_none(moves, tmp_path):
    with pytest.raises(BlockedError) as blocked:
        moves_etl.convert(moves, tmp_path / "a.csv", plugins=[freeway_check(needs=["road_type"])])
    findings = blocked.value.report.check("x.freeways").findings
    assert sorted((finding.county, finding.scc) for finding in findings) == [("36109", CARS), ("36109", TRUCKS)]
    moves_etl.convert(
        moves, tmp_path / "a.csv", plugins=[freeway_check(needs=["road_type"])], waive={"x.freeways": "Ok"}
    )
    moves_etl.convert(moves, tmp_path / "b.csv")
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()


def test_a_check_sees_the_detail_after_the_users_transforms(moves):
    halve = step(lambda data: data.scale(0.5, reason="control"))
    data = moves_etl.read(moves, transforms=[halve], plugins=[freeway_check(needs=["road_type"])])
    result = data.meta["report"].check("x.freeways")
    assert (result.status, result.examined) == ("passed", 16)


def test_a_check_of_detail_in_a_profile_runs_once_under_it(moves, tmp_path):
    plugins = [freeway_check(needs=["road_type"], profiles=["ours"]), Profile(name="ours")]
    outputs = [tmp_path / "a.csv", tmp_path / "a.parquet"]
    assert moves_etl.convert(moves, outputs, plugins=plugins).status == "passed"
    with pytest.raises(BlockedError) as blocked:
        moves_etl.convert(moves, outputs, plugins=plugins, options={"check.profile": "ours"})
    assert blocked.value.report.check("x.freeways").count == 2


def test_a_check_that_does_not_ask_blocks_and_says_how(moves):
    with pytest.raises(BlockedError, match=r'needs=\["road_type"\]'):
        moves_etl.read(moves, plugins=[freeway_check()])


def test_detail_that_the_source_lacks_is_never_taken_for_none():
    table = testing.inventory({"emissions": 9})
    report = moves_etl.read(table, plugins=[freeway_check(needs=["road_type"])]).meta["report"]
    assert report.check("x.freeways").status == "not-checked"

    class ByAge(RecordTransform):
        name = "by-age"

        def needs(self):
            return ["model_year"]

        def each(self, record):
            yield from [record] if record.model_year != 1990 else []

    with pytest.raises(InputError, match=r"needs model_year.*not broken out"):
        moves_etl.read(table, transforms=[ByAge])


def test_a_linear_transform_keeps_the_rows_of_a_flat_table(tmp_path):
    table = testing.inventory({"road_type": 2, "emissions": 1, "comment": "a"}, {"road_type": 5, "comment": "b"})
    moves_etl.convert(table, tmp_path / "out.csv", transforms=[step(lambda data: data.scale(3, reason="growth"))])
    assert read_csv(tmp_path / "out.csv")["road_type", "emissions", "comment"].rows() == [(2, 3, "a"), (5, 3, "b")]


class OnlyOnTables(moves_etl.Transform):
    name = "only-on-tables"

    def apply(self, data, context):
        if "periods" in data:  # as in a job on MOVES output, and not in the builder's table
            raise KeyError("periods")
        return data


def test_conforms_runs_a_plugin_in_a_whole_job():
    with pytest.raises(AssertionError, match="whole job"):
        testing.conforms(OnlyOnTables())
    testing.conforms(HalveDiesel())
    testing.conforms(
        record_check("x.r", "Roads", needs=["road_type"])(lambda record: None if record.road_type else "no")
    )
