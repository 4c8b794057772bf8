"""Files that EIS or its reviewers would not take, and what is said of them."""

import shutil

import pytest

import moves_etl
from moves_etl import BlockedError
from tests import support
from tests.eis.inventories import convert, inventory
from tests.support import IDENTITY


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "blocking"),
    [
        ("pm-split", {"832", "eis.repeated-period"}),
        ("category", {"eis.category"}),
        ("onroad-episodic", {"eis.component"}),
        ("onroad-controls", {"eis.component"}),
        ("months-550", {"550", "eis.above-year"}),
        ("ici-activity", {"563"}),
    ],
)
def test_a_case_is_not_valid(name, blocking, shared):
    report = moves_etl.validate(shared / f"cases/eis/{name}.xml")
    assert blocking <= {check.id for check in report.checks if check.blocks}


def test_advice_on_heating_mentions_no_miles_and_no_moves(tmp_path):
    blank = dict.fromkeys(("activity", "activity_unit", "activity_type", "material"), "")
    report = convert(inventory(blank | {"pollutant": "PM10-PRI"}), tmp_path / "out.xml")
    advice = " ".join(finding.remedy for check in report.checks for finding in check.findings)
    assert "fuel burned" in advice
    assert not any(word in advice for word in ("mile", "MILE", "MOVES", "gasoline"))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["moves", "smoke"])
def test_a_scheme_that_eis_lacks_blocks_even_a_qa_file(scheme, cli, shared, tmp_path):
    words = "convert", shared / "samples/tompkins-2022", "--scc-scheme", scheme, "-o"
    assert cli(*words, tmp_path / "flat.csv").exit_code == 0
    for result in (
        cli(*words, tmp_path / "out.zip", *IDENTITY),
        cli("convert", tmp_path / "flat.csv", "-o", tmp_path / "out.zip", *IDENTITY),
    ):
        assert "a scheme that EIS does not have" in result.stderr
        assert "nothing was written: 90." in result.stderr


@pytest.mark.slow
def test_a_crosswalk_to_nonpoint_sccs_passes(cli, tmp_path):
    (tmp_path / "in.csv").write_text(
        "county,scc,year,period,pollutant,emissions,unit\n36109,2201000062,2022,A,VOC,8,TON"
    )
    (tmp_path / "map.csv").write_text("scc,to_scc\n2201000062,2501060053")
    words = "convert", tmp_path / "in.csv", "-o", tmp_path / "out.zip", "--category", "nonpoint", *IDENTITY
    assert "nothing was written: eis.category." in cli(*words).stderr
    assert cli(*words, "--set", f"crosswalk.table={tmp_path / 'map.csv'}").exit_code == 0
    assert support.submitted(tmp_path / "out.zip") == {("36109", "2501060053", "A", "VOC"): 8}


def test_a_faulty_component_blocks_a_mobile_file_though_components_are_waived(tmp_path):
    data = inventory({"scc": "2201210080", "hours_per_day": 30})
    with pytest.raises(BlockedError, match=r"eis\.component-value: .* 418"):
        convert(data, tmp_path / "out.zip", waive=["eis.component"])


@pytest.mark.slow
def test_a_run_without_activity_draws_one_warning_about_it(shared, tmp_path):
    shutil.copytree(shared / "samples/tompkins-2022", tmp_path / "run", ignore=shutil.ignore_patterns("*activity*"))
    report = moves_etl.validate(tmp_path / "run")
    assert [check.id for check in report.checks if check.status == "failed" and check.id.isdigit()] == ["563"]
