"""Impossible amounts and doubles in a flat inventory draw one verdict, whatever is asked for. The data is synthetic."""

import polars as pl
import pytest

import moves_etl
from tests.eis.inventories import convert, inventory, validate
from tests.support import IDENTITY, blocked

HEADING = (
    "county,scc,year,period,pollutant,emissions,unit,activity,activity_unit,factor,factor_numerator,factor_denominator"
)
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def row(amount, pollutant="VOC", period="A", scc="2401001000", calculation=",,,,"):
    return f"36109,{scc},2023,{period},{pollutant},{amount},TON,{calculation}"


# The rows, and the check that blocks them. Where EPA has a check for the fault, that alone blocks a submission.
FAULTS = {
    "negative": ([row(-3)], "eis.negative", "eis.negative"),
    "empty": ([row("")], "eis.amount", "473"),
    "infinite": ([row("inf")], "eis.amount", "569"),
    "saturated": ([row("3.40282e38")], "eis.amount", "eis.amount"),
    "day": ([row(80), row(80, period="O3D")], "eis.above-year", "eis.above-year"),
    "months": ([row(365), *(row(1, period=month) for month in MONTHS)], "eis.below-year", "eis.below-year"),
    "product": ([row(6000, calculation="1000,E3GAL,6,LB,E3GAL")], "eis.product", "eis.product"),
    "group": ([row(2, "7440473"), row(2, "18540299")], "eis.group-total", "eis.group-total"),
    "general": ([row(9), row(4, scc="2401001001")], "eis.general-scc", "eis.general-scc"),
}


@pytest.fixture(params=FAULTS)
def fault(request, tmp_path):
    rows, *ids = FAULTS[request.param]
    path = tmp_path / "in.csv"
    path.write_text("\n".join([HEADING, row(50, "NOX", scc="2104006000"), *rows, ""]))
    return path, *ids


def test_every_output_is_blocked_by_one_check(fault, cli, tmp_path):
    path, general, submitted = fault
    out = tmp_path / "out.csv"
    for words, id in [
        (("convert", "-o", out), general),
        (("convert", "-o", out, "--by", "state"), general),
        (("convert", "-o", tmp_path / "out.xlsx", "--to", "bridge"), general),
        (("convert", "-o", tmp_path / "out.zip", *IDENTITY), submitted),
        (("summary", "-o", out), general),
    ]:
        result = cli(*words, path)
        assert (result.exit_code, f"nothing was written: {id}." in result.stderr) == (1, True), result.output
    assert list(tmp_path.glob("out.*")) == []


def test_the_library_blocks_a_file_and_a_frame(fault):
    path, general, _ = fault
    assert list(blocked(path)) == list(blocked(pl.read_csv(path, infer_schema=False))) == [general]


def test_a_waiver_gives_a_workbook_to_repair_which_blocks_again(fault, tmp_path):
    path, general, _ = fault
    moves_etl.convert(path, tmp_path / "repair.xlsx", writer="bridge", options={"check.waive": general})
    assert list(blocked(tmp_path / "repair.xlsx")) == [general]


def test_validate_lists_them_beside_epas_findings(tmp_path):
    report = validate(inventory({"emissions": -1}, {"county": "36999"}, {"pollutant": "CO", "emissions": ""}), tmp_path)
    assert {check.id for check in report.failures} == {"eis.negative", "23", "473"}


def test_a_submission_may_not_mix_general_and_detailed_sccs_even_with_different_pollutants(tmp_path):
    data = inventory({"scc": "2401001000", "pollutant": "VOC"}, {"scc": "2401001050", "pollutant": "NH3"})
    assert convert(data, tmp_path / "out.csv").status == "passed"
    with pytest.raises(moves_etl.BlockedError, match=r"eis\.general-scc"):
        convert(data, tmp_path / "out.zip")


def test_an_inventory_from_moves_that_a_program_has_edited_is_checked_too(shared):
    data = moves_etl.read(shared / "samples/tompkins-2022")
    edited = data.replace(emissions=data["emissions"].with_columns(pl.col("emissions") - 1))
    assert list(blocked(edited)) == ["eis.negative"]


@pytest.mark.parametrize(
    ("rows", "id"),
    [
        ([row(9), row(-3, scc="2401005000")], "eis.negative"),
        ([row(9), row("", scc="2401005000")], "eis.amount"),
        ([row(9), row(4, scc="2401001001")], "eis.general-scc"),
    ],
)
def test_a_crosswalk_that_adds_rows_hides_nothing_and_a_filter_may_drop_the_fault(rows, id, tmp_path):
    (path := tmp_path / "in.csv").write_text("\n".join([HEADING, *rows, ""]))
    (table := tmp_path / "map.csv").write_text(f"scc,to_scc\n{rows[1].split(',')[1]},2401001000\n")
    assert list(blocked(path, crosswalk__table=table)) == [id]
    kept = moves_etl.read(path, transforms=["filter"], options={"crosswalk.table": table, "filter.scc": "2401001000"})
    assert kept["emissions"]["emissions"].to_list() == [9]
