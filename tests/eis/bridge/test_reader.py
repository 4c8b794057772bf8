"""Workbooks and flat tables as people make them."""

import csv

import pytest

import moves_etl
from moves_etl import InputError
from tests import support
from tests.eis.bridge.workbooks import CARS, PERIOD, PROCESS, save_workbook
from tests.support import IDENTITY, totals

EMISSIONS = [
    [*PERIOD, "PollutantCode", "TotalEmissions", "EmissionsUnitofMeasureCode"],
    [9011, 2201210080.0, "A", "NOX", 2, "TON"],
]
FLAT = "county,scc,year,period,pollutant,emissions,unit"


def save_lines(path, *lines):
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


@pytest.mark.slow
def test_an_emissions_sheet_with_numbers_for_codes_is_enough(cli, tmp_path):
    path = save_workbook(tmp_path / "a.xlsx", Whatever=EMISSIONS)
    assert cli("convert", path, "-o", tmp_path / "a.xml", *IDENTITY, "--year", 2017).exit_code == 0
    assert support.submitted(tmp_path / "a.xml") == {("09011", CARS, "A", "NOX"): 2}
    assert moves_etl.read(path)["header"]["origin"].to_list() == ["submission"]


def test_a_finding_names_sheet_and_cell(cli, tmp_path):
    path = save_workbook(tmp_path / "a.xlsx", Emissions=[*EMISSIONS, [9011, CARS, "A", "CO", "ten", "TON"]])
    assert cli("validate", path, "--report", tmp_path / "r.json").exit_code == 1
    assert "a.xlsx[Emissions]!E3" in (tmp_path / "r.json").read_text(encoding="utf-8")


def test_what_is_not_read_is_named(cli, tmp_path):
    rows = [[*EMISSIONS[0], "EmisionsComment"], [*EMISSIONS[1], "x"]]
    path = save_workbook(tmp_path / "a.xlsx", Emissions=rows, Notes=[["who", "when"], ["me", "now"]])
    said = cli("convert", path, "-o", tmp_path / "a.csv").stderr
    assert "EmisionsComment" in said
    assert "[Notes]" in said


@pytest.mark.slow
@pytest.mark.parametrize(("column", "meant"), [("N0x", "NOx"), ("S02", "SO2"), ("Tribal Cod", "tribe")])
def test_a_misspelled_column_that_could_change_a_total_stops_the_job(column, meant, tmp_path):
    rows = [["FIPS", "SCC", "CO (tpy)", column], [36109, 2104006000, 40, 90]]
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        moves_etl.read(save_workbook(tmp_path / "a.xlsx", Heating=rows))


def test_remarks_and_lookup_sheets_do_not_stop_the_job(tmp_path):
    rows = [["No.", "FIPS", "SCC", "CO (tpy)", "CO basis"], [1, 36109, 2104006000, 40, "survey"]]
    others = {"Codes": [["SCC", "Name"], [2104006000, "Gas"]], "Sums": [["FIPS", "CO (tpy)"], [36109, 40]]}
    assert totals(moves_etl.read(save_workbook(tmp_path / "a.xlsx", Heating=rows, **others)), "pollutant") == {"CO": 40}


def test_a_sheet_of_emissions_that_lacks_its_county_stops_the_job(tmp_path):
    coatings = [["FIPS", "SCC", "VOC (tpy)"], [36109, 2401001000, 200]]
    degreasing = [["Cnty", "SCC", "VOC (tpy)"], [36109, 2415000000, 70]]
    with pytest.raises(InputError, match=r"\[Degreasing\].*no column 'county'. Did you mean 'Cnty'"):
        moves_etl.read(save_workbook(tmp_path / "a.xlsx", Coatings=coatings, Degreasing=degreasing))


@pytest.mark.slow
def test_a_child_joins_its_one_parent(tmp_path):
    periods = [[*PERIOD, "EmissionOperatingTypeCode"], [9011, CARS, "A", "R"]]
    locations = [[PROCESS[0], "CensusTractIdentifier"], [9011, "690300"], [9013, "1"], [9013, "2"]]
    data = moves_etl.read(
        save_workbook(tmp_path / "a.xlsx", Emissions=EMISSIONS, ReportingPeriod=periods, Location=locations)
    )
    assert data["emissions"].select("tract", "operating_type").rows() == [("690300", "R")]
    assert data["periods"]["tract"].to_list() == ["690300"]

    periods.append([9011, CARS, "A", "U"])
    with pytest.raises(InputError, match=r"\[Emissions\]:2 .*EmissionOperatingTypeCode is R and U"):
        moves_etl.read(save_workbook(tmp_path / "b.xlsx", Emissions=EMISSIONS, ReportingPeriod=periods))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value", "form"), [(0.57, "0%"), (0.57, "0.00%"), (57, "General"), (57, '0"%"'), (57, r"0\%")]
)
def test_a_percent_is_what_the_cell_shows(value, form, tmp_path):
    controls = [[*PROCESS, "PercentControlApproachPenetration"], [9011, CARS, value]]
    path = save_workbook(tmp_path / "a.xlsx", [("Mine", "C2", form)], Emissions=EMISSIONS, Mine=controls)
    assert moves_etl.read(path)["controls"]["penetration"].to_list() == [57]


def test_a_list_of_csv_files_is_one_workbook(tmp_path):
    for name, rows in {
        "a": [[*PROCESS, "EmissionsTypeCode", "ProcessComment"], [9011, CARS, "X", "c"]],
        "b": EMISSIONS,
    }.items():
        with (tmp_path / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    assert totals(moves_etl.read(tmp_path / "*.csv"), "emissions_type") == {"X": 2}


def test_a_copy_of_a_table_is_not_added_to_it(tmp_path):
    with pytest.raises(InputError, match="both the table Emissions"):
        moves_etl.read(save_workbook(tmp_path / "a.xlsx", **{"Emissions": EMISSIONS, "Emissions (2)": EMISSIONS}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["county,scc,pollutant,emissions,unit", f"9011,{CARS},NOX,1,TON"], "no column ReportingPeriodTypeCode"),
        (["county,period,pollutant,emissions,unit", "9011,A,NOX,1,TON"], "not an inventory.*--by"),
        ([FLAT, f"9011,{CARS},last,A,NOX,1,TON"], "a.csv:2: 'last' cannot be read as year"),
        ([FLAT, "9011,2.20121E+09,2017,A,NOX,1,TON"], r"a.csv:2: '2.20121E\+09'"),
    ],
)
def test_a_flat_table_that_lacks_something_is_refused(lines, words, tmp_path):
    with pytest.raises(InputError, match=words):
        moves_etl.convert(save_lines(tmp_path / "a.csv", *lines), tmp_path / "b.csv")


@pytest.mark.slow
def test_detail_columns_keep_rows_and_their_activity_apart(tmp_path):
    lines = [f"09011,{CARS},2017,A,NOX,{hour},TON,{hour},{hour}0" for hour in (1, 2)]
    moves_etl.convert(save_lines(tmp_path / "a.csv", f"{FLAT},hour,activity", *lines), tmp_path / "b.csv")
    data = moves_etl.read(tmp_path / "b.csv")
    assert totals(data, "hour") == {1: 1, 2: 2}
    assert totals(data, "hour", table="periods", value="activity") == {1: 10, 2: 20}
    assert data["header"]["origin"].to_list() == ["table"]


@pytest.mark.slow
def test_conflicting_activity_stops_a_submission(cli, tmp_path):
    lines = [f"09011,{CARS},2017,A,{name},1,TON,{miles},E6MILE,I,127" for name, miles in (("NOX", 5), ("CO", 6))]
    path = save_lines(tmp_path / "a.csv", f"{FLAT},activity,activity_unit,activity_type,material", *lines)
    result = cli("convert", path, "-o", tmp_path / "a.xml", *IDENTITY)
    assert result.exit_code
    assert "a.csv:3" in result.output


@pytest.mark.slow
def test_a_moves_folder_stays_moves_with_its_inventory_in_it(tmp_path):
    folder = support.csv_folder(tmp_path / "run", [support.emission(3)])
    save_lines(folder / "inventory.csv", FLAT, f"09011,{CARS},2017,A,NOX,1,TON")
    assert totals(moves_etl.read(folder), "county") == {"36109": 3}
