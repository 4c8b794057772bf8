"""Whole jobs, from files to the report: the real samples, and a synthetic database as CSV files."""

import json
from collections import Counter, defaultdict
from decimal import Decimal

import openpyxl
import pytest

import moves_etl
from tests.county import clean
from tests.county.jobs import failed, save
from tests.county.judging import changed


def test_utah_is_blocked_by_its_empty_tables(shared):
    report = moves_etl.validate(shared / "samples" / "utah-county-input")
    said = {id: check.headline for id, check in failed(report).items() if check.blocks}
    assert report.status == "blocked"
    assert said.keys() == {f"onroad.{number}" for number in (1001, 1606, 2204, 2205, 2806, 3806)}
    assert "sourceBinFuelTypeID 4" in said["onroad.2204"]  # LPG, which the onroad model does not have
    assert all(table in said["onroad.1001"] for table in clean.VMT_TABLES)
    assert said["onroad.1606"].endswith("avgspeeddistribution: the table is empty.")
    assert said["onroad.3806"].endswith("roadtypedistribution: the table is empty.")


@pytest.mark.slow
def test_each_finding_on_manhattan_is_borne_out_by_its_cells(shared, manhattan):
    path = shared / "samples" / "manhattan-county-input-2021.xlsx"
    book = openpyxl.load_workbook(path, read_only=True, data_only=True)
    sheets = ("AVFT", "hourVMTFraction", "sourceTypeAgeDistribution", "roadTypeDistribution")
    avft, hours, ages, roads = (list(enumerate(book[name].values, 1))[1:] for name in sheets)
    book.close()

    assert moves_etl.validate(manhattan).check("onroad.1506").count == 298  # though it lists ten

    def wrong_sums(rows, width, column):
        """The first row of each group whose exact decimal sum is off."""
        sums, first = defaultdict(Decimal), {}
        for line, row in rows:
            sums[row[:width]] += Decimal(f"{row[column]:.14f}")
            first.setdefault(row[:width], line)
        return {first[key] for key, total in sums.items() if abs(total - 1) >= Decimal("0.00001")}

    hours = [(line, row) for line, row in hours if row[1] != 1]
    profiles = defaultdict(dict)
    for line, (kind, road, day, hour, share, _) in hours:
        profiles[kind, road, day][hour] = share
        profiles[kind, road].setdefault("line", line)
    twins = {key[:2] for key, own in profiles.items() if key[2:] == (2,) and own == profiles[*key[:2], 5]}
    repeats = Counter(row[:2] for _, row in roads)
    due = {
        "onroad.1506": wrong_sums(avft, 2, 4),
        "onroad.2805": wrong_sums(hours, 3, 4),
        "onroad.3904": wrong_sums(ages, 2, 3),
        "onroad.2809": {profiles[key]["line"] for key in twins if any(profiles[*key, 2].values())},
        "onroad.3807": {min(line for line, row in roads if repeats[row[:2]] > 1)},
    }
    found = failed(moves_etl.validate(manhattan, options={"check.max_findings": 0}))
    assert {id: {int(f.source.rpartition(":")[2]) for f in found[id].findings} for id in due} == due
    # The workbook has sheets of fuels and weather, none of fuel usage, no electric buses or trucks, and ages to 30.
    others = {"onroad.2015", "onroad.2106", "onroad.5008", "county.unfilled", "onroad.1507", "county.moves4"}
    assert found.keys() - due.keys() == others


@pytest.mark.parametrize(("build", "profile"), [(clean.usual, "county-onroad"), (clean.nonroad, "county-nonroad")])
def test_a_clean_database_passes_strictly_under_the_profile_of_its_model(build, profile, tmp_path):
    report = moves_etl.validate(save(build(), tmp_path), options={"check.strict": True})
    assert (report.status, report.profiles, failed(report)) == ("passed", (profile,), {})


@pytest.mark.slow
def test_a_blank_cell_names_the_table_and_row_and_can_be_waived_alone(cli, tmp_path):
    tables, folder, report = clean.usual(), tmp_path / "inputs", tmp_path / "report.json"
    tables["sourcetypeyear"] = changed(tables["sourcetypeyear"], "sourceTypePopulation", None, sourceTypeID=31)
    assert cli("validate", save(tables, folder), "--report", report).exit_code == 1
    (finding,) = [f for check in json.loads(report.read_text())["checks"] for f in check["findings"]]
    assert "sourcetypeyear: sourceTypePopulation is blank" in finding["message"]
    assert finding["source"].endswith("sourcetypeyear.csv:4")
    assert finding["county"] == "36109"
    assert cli("validate", folder, "--waive", "onroad.4208@36109=Counted later").exit_code == 0
