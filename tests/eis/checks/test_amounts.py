"""Impossible amounts and doubles in a flat inventory draw one verdict, whatever is asked for. The data is synthetic."""

import json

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


# Each fault gets a county of its own, so that one job shows which check each of them draws.
COUNTIES = {name: f"36{2 * number + 1:03}" for number, name in enumerate(FAULTS)}
GENERAL_CHECKS = {COUNTIES[name]: {general} for name, (_, general, _) in FAULTS.items()}
SUBMISSION_CHECKS = {COUNTIES[name]: {submitted} for name, (_, _, submitted) in FAULTS.items()}


@pytest.fixture(scope="module")
def faulty_table(tmp_path_factory):
    lines = [HEADING]
    for name, (rows, _, _) in FAULTS.items():
        lines += [line.replace("36109", COUNTIES[name]) for line in (row(50, "NOX", scc="2104006000"), *rows)]
    path = tmp_path_factory.mktemp("faults") / "in.csv"
    path.write_text("\n".join([*lines, ""]))
    return path


def group_by_county(ids_and_counties):
    ids_by_county = {}
    for id, county in ids_and_counties:
        ids_by_county.setdefault(county, set()).add(id)
    return ids_by_county


def find_blocking_checks(source):
    checks = blocked(source)
    return group_by_county((id, finding.county) for id, check in checks.items() for finding in check.findings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (("convert", "-o", "out.csv"), GENERAL_CHECKS),
        (("convert", "-o", "out.csv", "--by", "state"), GENERAL_CHECKS),
        (("convert", "-o", "out.xlsx", "--to", "bridge"), GENERAL_CHECKS),
        (("convert", "-o", "out.zip", *IDENTITY), SUBMISSION_CHECKS),
        (("summary", "-o", "out.csv"), GENERAL_CHECKS),
    ],
)
def test_every_output_is_blocked_by_one_check_for_each_fault(words, expected, faulty_table, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli(*words, faulty_table, "--report", "report.json")
    assert (result.exit_code, list(tmp_path.glob("out.*"))) == (1, []), result.output
    checks = [check for check in json.loads((tmp_path / "report.json").read_text())["checks"] if check["blocks"]]
    critical = [(check["id"], item) for check in checks for item in check["findings"] if item["level"] == "critical"]
    assert group_by_county((id, finding["county"]) for id, finding in critical) == expected


def test_the_library_blocks_a_file_and_a_frame(faulty_table):
    assert find_blocking_checks(faulty_table) == GENERAL_CHECKS
    assert find_blocking_checks(pl.read_csv(faulty_table, infer_schema=False)) == GENERAL_CHECKS


@pytest.mark.slow
def test_a_waiver_gives_a_workbook_to_repair_which_blocks_again(faulty_table, tmp_path):
    waivers = sorted(set().union(*GENERAL_CHECKS.values()))
    moves_etl.convert(faulty_table, tmp_path / "repair.xlsx", writer="bridge", options={"check.waive": waivers})
    assert find_blocking_checks(tmp_path / "repair.xlsx") == GENERAL_CHECKS


def test_validate_lists_them_beside_epas_findings():
    report = validate(inventory({"emissions": -1}, {"county": "36999"}, {"pollutant": "CO", "emissions": ""}))
    assert {check.id for check in report.failures} == {"eis.negative", "23", "473"}


@pytest.mark.slow
def test_a_submission_may_not_mix_general_and_detailed_sccs_even_with_different_pollutants(tmp_path):
    data = inventory({"scc": "2401001000", "pollutant": "VOC"}, {"scc": "2401001050", "pollutant": "NH3"})
    assert convert(data, tmp_path / "out.csv").status == "passed"
    with pytest.raises(moves_etl.BlockedError, match=r"eis\.general-scc"):
        convert(data, tmp_path / "out.zip")


@pytest.mark.slow
def test_an_inventory_from_moves_that_a_program_has_edited_is_checked_too(shared):
    data = moves_etl.read(shared / "samples/tompkins-2022")
    edited = data.replace(emissions=data["emissions"].with_columns(pl.col("emissions") - 1))
    assert list(blocked(edited)) == ["eis.negative"]


@pytest.mark.slow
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
