"""Workbooks and flat tables as people make them."""

import csv

import openpyxl
import pytest

import moves_etl
from moves_etl import InputError
from tests import support
from tests.support import IDENTITY, totals

K = ["StateAndCountyFIPSCode", "SourceClassificationCode"]
P = [*K, "ReportingPeriodTypeCode"]
CARS, TRUCKS = "2201210080", "2202620080"
EMISSIONS = [
    [*P, "PollutantCode", "TotalEmissions", "EmissionsUnitofMeasureCode"],
    [9011, 2201210080.0, "A", "NOX", 2, "TON"],
]
FLAT = "county,scc,year,period,pollutant,emissions,unit"


def book(path, formats=(), **sheets):
    made = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for name, cell, form in formats:
        made[name][cell].number_format = form
    made.save(path)
    return path


def flat(path, *lines):
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def test_an_emissions_sheet_with_numbers_for_codes_is_enough(cli, tmp_path):
    path = book(tmp_path / "a.xlsx", Whatever=EMISSIONS)
    assert cli("convert", path, "-o", tmp_path / "a.xml", *IDENTITY, "--year", 2017).exit_code == 0
    assert support.submitted(tmp_path / "a.xml") == {("09011", CARS, "A", "NOX"): 2}
    assert moves_etl.read(path)["header"]["origin"].to_list() == ["submission"]


def test_a_finding_names_sheet_and_cell(cli, tmp_path):
    path = book(tmp_path / "a.xlsx", Emissions=[*EMISSIONS, [9011, CARS, "A", "CO", "ten", "TON"]])
    assert cli("validate", path, "--report", tmp_path / "r.json").exit_code == 1
    assert "a.xlsx[Emissions]!E3" in (tmp_path / "r.json").read_text(encoding="utf-8")


def test_what_is_not_read_is_named(cli, tmp_path):
    rows = [[*EMISSIONS[0], "EmisionsComment"], [*EMISSIONS[1], "x"]]
    path = book(tmp_path / "a.xlsx", Emissions=rows, Notes=[["who", "when"], ["me", "now"]])
    said = cli("convert", path, "-o", tmp_path / "a.csv").stderr
    assert "EmisionsComment" in said
    assert "[Notes]" in said


@pytest.mark.parametrize(("column", "meant"), [("N0x", "NOx"), ("S02", "SO2"), ("Tribal Cod", "tribe")])
def test_a_misspelled_column_that_could_change_a_total_stops_the_job(column, meant, tmp_path):
    rows = [["FIPS", "SCC", "CO (tpy)", column], [36109, 2104006000, 40, 90]]
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        moves_etl.read(book(tmp_path / "a.xlsx", Heating=rows))


def test_remarks_and_lookup_sheets_do_not_stop_the_job(tmp_path):
    rows = [["No.", "FIPS", "SCC", "CO (tpy)", "CO basis"], [1, 36109, 2104006000, 40, "survey"]]
    others = {"Codes": [["SCC", "Name"], [2104006000, "Gas"]], "Sums": [["FIPS", "CO (tpy)"], [36109, 40]]}
    assert totals(moves_etl.read(book(tmp_path / "a.xlsx", Heating=rows, **others)), "pollutant") == {"CO": 40}


def test_a_sheet_of_emissions_that_lacks_its_county_stops_the_job(tmp_path):
    coatings = [["FIPS", "SCC", "VOC (tpy)"], [36109, 2401001000, 200]]
    degreasing = [["Cnty", "SCC", "VOC (tpy)"], [36109, 2415000000, 70]]
    with pytest.raises(InputError, match=r"\[Degreasing\].*no column 'county'. Did you mean 'Cnty'"):
        moves_etl.read(book(tmp_path / "a.xlsx", Coatings=coatings, Degreasing=degreasing))


def test_a_child_joins_its_one_parent(tmp_path):
    periods = [[*P, "EmissionOperatingTypeCode"], [9011, CARS, "A", "R"]]
    locations = [[K[0], "CensusTractIdentifier"], [9011, "690300"], [9013, "1"], [9013, "2"]]
    data = moves_etl.read(book(tmp_path / "a.xlsx", Emissions=EMISSIONS, ReportingPeriod=periods, Location=locations))
    assert data["emissions"].select("tract", "operating_type").rows() == [("690300", "R")]
    assert data["periods"]["tract"].to_list() == ["690300"]

    periods.append([9011, CARS, "A", "U"])
    with pytest.raises(InputError, match=r"\[Emissions\]:2 .*EmissionOperatingTypeCode is R and U"):
        moves_etl.read(book(tmp_path / "b.xlsx", Emissions=EMISSIONS, ReportingPeriod=periods))


@pytest.mark.parametrize(
    ("value", "form"), [(0.57, "0%"), (0.57, "0.00%"), (57, "General"), (57, '0"%"'), (57, r"0\%")]
)
def test_a_percent_is_what_the_cell_shows(value, form, tmp_path):
    controls = [[*K, "PercentControlApproachPenetration"], [9011, CARS, value]]
    path = book(tmp_path / "a.xlsx", [("Mine", "C2", form)], Emissions=EMISSIONS, Mine=controls)
    assert moves_etl.read(path)["controls"]["penetration"].to_list() == [57]


def test_a_list_of_csv_files_is_one_workbook(tmp_path):
    for name, rows in {
        "a": [[*K, "EmissionsTypeCode", "ProcessComment"], [9011, CARS, "X", "c"]],
        "b": EMISSIONS,
    }.items():
        with (tmp_path / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    assert totals(moves_etl.read(tmp_path / "*.csv"), "emissions_type") == {"X": 2}


def test_a_copy_of_a_table_is_not_added_to_it(tmp_path):
    with pytest.raises(InputError, match="both the table Emissions"):
        moves_etl.read(book(tmp_path / "a.xlsx", **{"Emissions": EMISSIONS, "Emissions (2)": EMISSIONS}))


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
        moves_etl.convert(flat(tmp_path / "a.csv", *lines), tmp_path / "b.csv")


def test_detail_columns_keep_rows_and_their_activity_apart(tmp_path):
    lines = [f"09011,{CARS},2017,A,NOX,{hour},TON,{hour},{hour}0" for hour in (1, 2)]
    moves_etl.convert(flat(tmp_path / "a.csv", f"{FLAT},hour,activity", *lines), tmp_path / "b.csv")
    data = moves_etl.read(tmp_path / "b.csv")
    assert totals(data, "hour") == {1: 1, 2: 2}
    assert totals(data, "hour", table="periods", value="activity") == {1: 10, 2: 20}
    assert data["header"]["origin"].to_list() == ["table"]


def test_conflicting_activity_stops_a_submission(cli, tmp_path):
    lines = [f"09011,{CARS},2017,A,{name},1,TON,{miles},E6MILE,I,127" for name, miles in (("NOX", 5), ("CO", 6))]
    path = flat(tmp_path / "a.csv", f"{FLAT},activity,activity_unit,activity_type,material", *lines)
    result = cli("convert", path, "-o", tmp_path / "a.xml", *IDENTITY)
    assert result.exit_code
    assert "a.csv:3" in result.output


def test_a_moves_folder_stays_moves_with_its_inventory_in_it(tmp_path):
    folder = support.csv_folder(tmp_path / "run", [support.emission(3)])
    flat(folder / "inventory.csv", FLAT, f"09011,{CARS},2017,A,NOX,1,TON")
    assert totals(moves_etl.read(folder), "county") == {"36109": 3}


@pytest.fixture
def attach(tmp_path):
    rows = [support.emission(3), support.emission(4, countyID=36107)]
    run = support.csv_folder(tmp_path / "run", rows, [support.miles(), support.miles(countyID=36107)])

    def attached(unmatched="refuse", **sheets):
        return support.inventory(run, attach__workbook=book(tmp_path / "c.xlsx", **sheets), attach__unmatched=unmatched)

    return attached


def test_attach_gives_a_row_without_a_county_to_all(attach):
    data = attach(
        Regulation=[[*K, "RegulatoryCode"], [None, CARS, "R1"], [36107, CARS, "R2"]],
        OperatingDetails=[[*P[1:], "AverageDaysPerWeek"], [CARS, "A", 7]],
        ReportingPeriod=[[*P, "ReportingPeriodComment"], [36109, CARS, "A", "counted"]],
    )
    assert sorted(data["regulations"]["county", "regulation"].rows()) == [
        ("36107", "R1"),
        ("36107", "R2"),
        ("36109", "R1"),
    ]
    assert data["operating_details"]["county", "days_per_week"].rows() == [("36107", 7), ("36109", 7)]
    assert data["periods"]["activity", "period_comment"].rows() == [(1, None), (1, "counted")]
    assert totals(data, "county") == {"36107": 4, "36109": 3}


def test_attach_refuses_a_row_that_matches_nothing(attach):
    rows = [[*K, "RegulatoryCode"], [36109, CARS, "R1"], [None, TRUCKS, "R2"]]
    with pytest.raises(InputError, match=r"c.xlsx\[Regulation\]:3 .*match no emissions"):
        attach(Regulation=rows)
    assert attach("ignore", Regulation=rows)["regulations"]["regulation"].to_list() == ["R1"]


def test_attach_refuses_an_unreadable_county_rather_than_take_it_for_all(attach):
    with pytest.raises(InputError, match=r"\[Regulation\]!A2"):
        attach(Regulation=[[*K, "RegulatoryCode"], ["#N/A", CARS, "R1"]])


def test_attached_controls_block_an_onroad_file_and_reach_it_when_waived(cli, shared, tmp_path):
    path = book(
        tmp_path / "c.xlsx",
        ControlApproach=[[*K, "ControlApproachDescription"], [None, CARS, "Inspections"]],
        ControlMeasure=[[*K, "ControlMeasureCode"], [None, CARS, 205]],
        ControlPollutant=[[*K, "PollutantCode", "PercentControlMeasureReductionEfficiency"], [None, CARS, "NOX", 12.5]],
    )
    words = shared / "samples" / "tompkins-2022", "-o", tmp_path / "a.xml", "--set", f"attach.workbook={path}"
    assert "nothing was written: eis.component." in cli("convert", *words, *IDENTITY).stderr
    result = cli("convert", *words, *IDENTITY, "--waive", "eis.component")
    assert result.exit_code == 0, result.output
    support.assert_valid(tmp_path / "a.xml", shared)
    (control,) = support.submission(tmp_path / "a.xml").iter("{*}ProcessControlApproach")
    assert (control.getparent()[0].text, control.findtext(".//{*}PercentControlMeasuresReductionEfficiency")) == (
        CARS,
        "12.5",
    )
    assert support.submitted(tmp_path / "a.xml")["36109", CARS, "A", "NOX"] == pytest.approx(48.1513, rel=1e-6)
