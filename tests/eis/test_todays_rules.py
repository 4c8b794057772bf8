"""Files that were called valid, and that EIS or its reviewers would not take."""

import json
from pathlib import Path

import pytest

import moves_etl
from tests import support
from tests.eis.inventories import convert, inventory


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


@pytest.mark.parametrize(("year", "kept"), [(2023, True), (2025, False)])
def test_off_highway_trucks_are_point_sources_from_2025(year, kept, tmp_path):
    cells = [support.NONROAD | {"yearID": year, "SCC": scc} for scc in ("2270002051", "2270002036")]
    rows = [row for cell in cells for row in support.days(**cell)]
    source = support.csv_folder(tmp_path / "out", rows, runs=[support.run(period="Day", models="nonroad")])
    report = moves_etl.convert(
        source, tmp_path / "o.xml", options={"eis.user_id": "a", "eis.program_system_code": "NYDEC"}
    )
    assert "2270002051" in report.check("eis.airport").headline
    assert ("2270002051" in {key[1] for key in support.submitted(tmp_path / "o.xml")}) == kept


def test_a_total_far_from_the_last_submission_warns(tmp_path):
    convert(inventory({}, {"pollutant": "CO"}), tmp_path / "last.xml", submission_type="Production")
    new = inventory({"emissions": 25}, {"pollutant": "CO", "emissions": 15})
    report = convert(new, tmp_path / "new.xml", submitted=str(tmp_path / "last.xml"))
    assert [finding.message.partition(" in ")[0] for finding in report.check("eis.changed").findings] == [
        "NOX is 25 tons, and was 10"
    ]


def test_advice_on_heating_mentions_no_miles_and_no_moves(tmp_path):
    blank = dict.fromkeys(("activity", "activity_unit", "activity_type", "material"), "")
    report = convert(inventory(blank | {"pollutant": "PM10-PRI"}), tmp_path / "out.xml")
    advice = " ".join(finding.remedy for check in report.checks for finding in check.findings)
    assert "fuel burned" in advice
    assert not any(word in advice for word in ("mile", "MILE", "MOVES", "gasoline"))


def test_a_code_is_found_by_its_name(cli):
    found = cli("codes", "search", "residential natural gas", "--list", "scc")
    assert found.stdout.split()[:2] == ["scc", "2104006000"]
    assert "205" in cli("codes", "search", "low", "nox").stdout.split()
    assert cli("codes", "search", "no such thing").exit_code == 1


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("ff10-forms/bare-header.csv", {}, {"NOX": 30}),
        ("ff10-forms/mode-prefix.csv", {}, {"NOX": 30, "VOC": 3}),
        ("ff10-forms/trailing-comment.csv", {}, {"NOX": 30}),
        ("ff10-no-header/nonroad.csv", {"reader": "ff10"}, {"NOX": 12}),
    ],
)
def test_a_flat_file_is_read_as_smoke_reads_it(name, flags, expected, shared):
    data = moves_etl.read(shared / "cases" / name, **flags)
    assert support.totals(data.replace(emissions=data["emissions"].filter(period="A")), "pollutant") == expected


def test_single_quotes_in_a_flat_file(tmp_path):
    row = "'US','36109',,,,'2104004000',,'NOX',30" + "," * 36 + "'a, \"b\"' ! it's a note"
    (tmp_path / "f.csv").write_text(f"#FF10_NONPOINT\n#COUNTRY US\n#YEAR 2023\n{row}\n")
    assert moves_etl.read(tmp_path / "f.csv")["emissions"]["county", "emissions", "comment"].rows() == [
        ("36109", 30, 'a, "b"')
    ]


def test_rates_without_processes(shared, cli, tmp_path):
    cases, flags = (
        shared / "cases/rates-without-process",
        ["--mass-unit", "g", "--distance-unit", "mi", "--periods", "as-run"],
    )
    more = "--activity", cases / "miles.csv", "--by", "county", "--set", "units.mass=G", "-o", tmp_path / "out.csv"
    result = cli("convert", cases / "rates.csv", *flags, *more)
    assert result.exit_code == 0, result.output
    assert ",NOX,2000.0,G" in (tmp_path / "out.csv").read_text()


def test_inspect_describes_a_rates_run_and_a_runspec(shared, cli):
    rates = json.loads(cli("inspect", shared / "samples/rates/los-angeles-rateperdistance.xlsx", "--json").stdout)
    (table,) = rates["rate_tables"]
    assert (rates["ready"], table["table"], table["rows"], table["hours"]) == (False, "rateperdistance", 2300, [19])
    said = cli("inspect", Path(shared, "samples/tompkins-2022/rs_custom.xml"))
    assert (said.exit_code, "36109" in said.stdout, "is a RunSpec" in said.stdout) == (0, True, True)
