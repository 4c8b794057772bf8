"""The builders and the runners."""

import csv
import subprocess
import sys

import attrs
import polars as pl
import pytest

import moves_etl
from moves_etl import testing
from moves_etl.host.registry import Registry
from tests.support import IDENTITY, totals


@attrs.frozen
class Limit(moves_etl.Options):
    name = "limit"
    tons: float = moves_etl.option(5.0, "The most.")


@moves_etl.check("limit", "Low", message="{emissions} under {profile}", options=Limit, profiles=["state", "city"])
def limit(data, context):
    rows = data["emissions"].filter(pl.col("emissions") > context.options(Limit).tons)
    return rows.with_columns(profile=pl.lit(context.profile))


@attrs.frozen
class Scale(moves_etl.Transform):
    name = "scale"
    factor: float = moves_etl.option(1.0, "Times.")
    plus: float = moves_etl.option(0.0, "Plus.")

    def apply(self, data, context):
        after = data["emissions"].with_columns(pl.col("emissions") * self.factor + self.plus)
        context.change(data["emissions"], after, "scaled")
        return data.replace(emissions=after)


@pytest.mark.slow
def test_the_kit_imports_no_test_runner_and_no_plugin():
    code = "import sys, moves_etl.testing; print([m for m in sys.modules if m.startswith(('pytest', 'moves_etl_'))])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_rows_override_a_clean_record():
    assert testing.inventory({}, {"emissions": 2, "county": None, "comment": "a"})["emissions"].rows() == [
        ("36109", "2201210080", 2022, "A", "NOX", 1.0, "TON", None),
        (None, "2201210080", 2022, "A", "NOX", 2.0, "TON", "a"),
    ]


def test_a_mistaken_row_is_refused(tmp_path):
    with pytest.raises(ValueError, match="Did you mean 'pollutant'"):
        testing.inventory({"polutant": "CO"})
    with pytest.raises(TypeError, match="county must be str"):
        testing.inventory({"county": 9001})
    with pytest.raises(ValueError, match="Did you mean 'countyID'"):
        testing.moves_database(tmp_path / "a.db", [{"countyId": 9001}])


@pytest.mark.slow
def test_a_database_converts_and_is_never_overwritten(tmp_path, cli):
    rows = [{"emissionQuant": 3}, {"MOVESRunID": 2, "countyID": 9001, "emissionQuant": 4000}]
    runs = [{}, {"MOVESRunID": 2, "massUnits": "lb"}]
    path = testing.moves_database(tmp_path / "a.db", rows, [{}, {"MOVESRunID": 2, "countyID": 9001}], runs)
    moves_etl.convert(path, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open() as file:
        tons = [(row["county"], float(row["emissions"])) for row in csv.DictReader(file)]
    assert tons == [("09001", 2), ("36109", 3)]
    with pytest.raises(FileExistsError):
        testing.moves_database(path)
    whole = testing.moves_database(tmp_path / "b.db", [{"processID": None, "roadTypeID": None}])
    assert cli("convert", whole, "-o", tmp_path / "b.zip", *IDENTITY).exit_code == 0


def test_a_check_gets_its_options_and_profile():
    assert testing.run_check(limit, {"emissions": 6}).headline == "6 under state"
    assert testing.run_check(limit, {}, options={"limit.tons": "0.5"}, profile="city").headline == "1 under city"
    with pytest.raises(moves_etl.InputError, match="Did you mean 'tons'"):
        testing.run_check(limit, {}, options={"limit.ton": 1})


def test_cases_in_every_form_and_each_wrong_one_is_named():
    high = {"emissions": 6}
    testing.check_cases(limit, passes=[{}, [{}, {}]], fails=[high, [{}, high], testing.inventory(high)])
    with pytest.raises(AssertionError, match=r"passes\[1\], \{'emissions': 6\}, ended as failed.*\n.*fails\[0\]"):
        testing.check_cases(limit, passes=[{}, high], fails=[{}])
    with pytest.raises(ValueError, match="no case"):
        testing.check_cases(limit)


def test_a_check_that_could_not_look_has_not_passed():
    @moves_etl.check("blind", "Blind")
    def blind(data, context):
        raise moves_etl.NotChecked("No list.")

    with pytest.raises(AssertionError, match=r"not-checked\. No list"):
        testing.check_cases(blind, passes=[{}])


def test_options_go_on_top_of_the_instance():
    assert totals(testing.run_transform(Scale(2, 1), {}, options={"scale.factor": "10"}), "period") == {"A": 11}
    with pytest.raises(TypeError, match=r"Pass an instance: Scale\(\)"):
        testing.run_transform(Scale, {})


def test_a_shape_that_is_not_installed_is_lent():
    class Boats(Scale):
        takes = ("boats",)

    data = moves_etl.Dataset("boats", {"emissions": pl.DataFrame({"emissions": [2.0]})})
    with pytest.raises(ValueError, match="Pass its Shape"):
        testing.run_transform(Boats(3), data)
    assert testing.run_transform(Boats(3), data, shapes=[moves_etl.Shape(name="boats")])["emissions"].item() == 6


def test_a_writer_meets_its_gate(tmp_path):
    writer = Registry().get("writers", "eis")(user_id="demo", program_system_code="NYDEC")
    with pytest.raises(moves_etl.BlockedError):
        testing.run_writer(writer, {"county": "36999"}, tmp_path / "out.xml")
    assert list(tmp_path.iterdir()) == []
    (output,) = testing.run_writer(writer, {"emissions": 2.5}, tmp_path / "out.xml").outputs
    assert totals(testing.run_reader(Registry().get("readers", "cers")(), output.path), "county") == {"36109": 2.5}
