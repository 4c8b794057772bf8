"""`moves-etl codes import`, and the folder that it fills."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest
from polars.testing import assert_frame_equal

import moves_etl
from moves_etl import InputError
from moves_etl_eis.codes.recognition import KNOWN_HEADINGS, recognize_list
from moves_etl_eis.codes.reference import Codes

STORED = Path(__file__).parents[3] / "fixtures" / "stored" / "codes-1"
SCCS = "SCCDownload-2017-0622-080147.csv"
REAL = {
    SCCS: "scc",
    "calculation_material_code.csv": "material",
    "calculation_method_code.csv": "method",
    "calculation_parameter_type_code.csv": "activity_type",
    "control_measure_code.csv": "control_measure",
    "emissions_operating_type_code.csv": "operating_type",
    "fips_country_code.csv": "country",
    "fips_county.csv": "county",
    "fips_state_code.csv": "state",
    "pollutant.csv": "pollutant",
    "program_system_code.csv": "program_system",
    "regulatory_code.csv": "regulation",
    "reporting_period_code.csv": "period",
    "tribal_code.csv": "tribe",
    "unit_measure_code.csv": "unit",
}


@pytest.fixture
def real(shared):
    return shared / "eis" / "codes"


@pytest.fixture
def codes(tmp_path):
    return Codes(directory=tmp_path / "codes")


@pytest.fixture
def run_import(cli, codes):
    return lambda *words: cli("codes", "import", *words, "--codes", codes.directory)


@pytest.fixture
def file(tmp_path):
    def write(name, *lines):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return write


def list_imported(codes):
    return codes.table("index").filter("imported")["list"].to_list()


def look_up(codes, name, code, column):
    return codes.table(name).filter(code=code)[column].item()


@pytest.mark.slow
@pytest.mark.parametrize(("source", "name"), REAL.items())
def test_a_real_export_gives_the_facts_of_its_built_in_list(real, run_import, codes, source, name):
    assert run_import(real / source).exit_code == 0
    assert list_imported(codes) == [name]
    built_in = Codes().table(name).drop("name").sort("code")
    assert_frame_equal(codes.table(name).drop("name").join(built_in, "code", how="semi").sort("code"), built_in)


@pytest.mark.parametrize(("source", "name"), REAL.items())
def test_a_real_export_is_recognized_under_any_name(real, tmp_path, source, name):
    (table,) = moves_etl.open_tables(shutil.copy(real / source, tmp_path / "export.csv"), KNOWN_HEADINGS)
    assert recognize_list(table, None) == name


@pytest.mark.slow
def test_files_that_replace_no_list_are_all_named_and_nothing_is_imported(real, run_import, codes):
    result = run_import(real / "*")
    assert result.exit_code == 2
    assert "nonroad_sccs_after_2017.txt: no column" in result.stderr
    assert "tribal_code_pre_eis.csv: these are the tribal codes" in result.stderr
    assert not codes.directory.exists()


def test_pollutant_groups_need_both_their_tables(real, run_import, codes, file):
    for name in ("pollutant_group.csv", "pollutant_pollutant_group.csv"):
        assert "need two tables" in run_import(real / name).stderr
    members = (real / "pollutant_pollutant_group.csv").read_text().splitlines()
    assert run_import(real / "pollutant_group.csv", file("members.csv", *members, "99,NOX,1")).exit_code == 0
    assert [look_up(codes, "pollutant", code, "part_of") for code in ("NOX", "18540299", "CO")] == ["7440473"] * 2 + [
        None
    ]


def test_a_gateway_workbook_adds_and_retires_codes_and_keeps_other_facts(run_import, codes, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Pollutant codes"])
    book.active.append(["Pollutant Code", "Pollutant Name", "Last Inventory Year", "Map To"])
    for code in [*Codes().table("pollutant")["code"], "NEW"]:
        book.active.append([int(code) if code.isdigit() else code, "A name", *([2020, "NEW"] if code == "CO" else [])])
    book.create_sheet("About").append(["Exported", "today"])
    book.save(tmp_path / "report.xlsx")
    assert run_import(tmp_path / "report.xlsx", "--date", "2026-03-01").exit_code == 0
    assert [look_up(codes, "pollutant", "CO", column) for column in ("last_year", "successor")] == [2020, "NEW"]
    assert [look_up(codes, "pollutant", code, "in_voc") for code in ("71432", "NEW")] == [True, False]
    assert codes.table("index").filter("imported").row(0)[:3] == ("pollutant", "report.xlsx", "2026-03-01")


@pytest.mark.slow
def test_sccs_may_be_keyed_scc_and_come_in_parts_but_not_filtered(real, run_import, codes, tmp_path):
    with (real / SCCS).open(encoding="latin-1", newline="") as lines:
        header, *rows = csv.reader(lines)
    for category in ("Nonpoint", "Onroad", "Nonroad"):
        with (tmp_path / f"{category}.csv").open("w", encoding="utf-8", newline="") as lines:
            csv.writer(lines).writerows([["SCC", *header[1:]], *(row for row in rows if row[2] == category)])
    assert "only 0 of the 86 active Onroad codes" in run_import(tmp_path / "Nonpoint.csv").stderr
    assert "stay valid, from the built-in list" in run_import(tmp_path / "*.csv").stdout
    assert look_up(codes, "scc", "2260001022", "category") == "Nonroad"


def test_counties_may_come_as_a_state_and_three_digits(run_import, codes, file):
    rows = [f"{int(code[:2])},{int(code[2:])}" for code in [*Codes().table("county")["code"], "01999"]]
    assert run_import(file("a.csv", "State Code,County Code", *rows)).exit_code == 0
    assert set(codes.table("county")["code"]) - set(Codes().table("county")["code"]) == {"01999"}


def test_a_doubtful_file_needs_list(run_import, codes, file):
    path = file("export.csv", "Code,Description", "E,e", "I,i", "Q,q", "Z,z")
    assert "--list NAME" in run_import(path).stderr
    assert run_import(path, "--list", "activity_type").exit_code == 0
    assert set(codes.table("activity_type")["code"]) == set("EIOQZ")


def test_a_name_that_the_codes_or_columns_belie_is_not_believed(real, run_import, tmp_path):
    assert "country or tribe" in run_import(shutil.copy(real / "fips_country_code.csv", tmp_path / "tribes.csv")).stderr
    assert "list pollutant, not unit" in run_import(real / "pollutant.csv", "--list", "unit").stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["tribal code,last year", "1,", "2,", "001,2005"], "a.csv:4: 001 is also at a.csv:2"),
        (["tribal code,name", "1,a", ",b"], "a.csv:3: the code is empty"),
        (["tribal code,name", "1,a"], "only 1 of the 130 active codes"),
        (["tribal code,name"], "has no rows"),
        (["scc,status", "2104004000,Retired"], "a.csv:2: 2104004000 is retired, but"),
        (["scc,status", "2.10400E+09,Active"], "a.csv:2"),
        (["scc,last inventory year", "2104004000,17"], "Give four digits"),
        (["scc,pollutant,emissions", "2104004000,NOX,1"], "pollutant or scc"),
        (["scc,pollutant,critical_max,moderate_mx", "2104004000,NOX,1,2"], "'moderate_mx' is unknown"),
        (["scc,pollutant,critical_min,critical_max", "2104004000,NOX,3,2"], "a.csv:2: critical_min is above"),
        (["scc,pollutant,critical_max", "2104004000,NOX,NaN"], "a.csv:2: critical_max is not a number"),
        (["scc,pollutant,critical_max,unit", "2104004000,NOX,1,LB"], "a.csv:2: the unit is LB"),
    ],
)
def test_a_bad_export_is_refused_with_its_place(run_import, codes, file, lines, message):
    result = run_import(file("tracts.csv", "tract", "36109000100"), file("a.csv", *lines))
    assert (result.exit_code, codes.directory.exists()) == (2, False)
    assert message in result.stderr


def test_a_far_smaller_list_does_not_replace_an_imported_one(run_import, codes, file):
    run_import(file("a.csv", "shape id", "1", "2", "3"))
    assert "would replace 3" in run_import(file("b.csv", "shape id", "4")).stderr
    assert codes.table("shape")["code"].to_list() == ["1", "2", "3"]


def test_a_failed_write_puts_the_earlier_lists_back(run_import, codes, file, monkeypatch):
    run_import(file("a.csv", "shape", "1"))
    before, replace = codes.version(), Path.replace

    def locked(path, target):
        if target.name.startswith("tract"):
            raise PermissionError(13, "Permission denied", str(target))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", locked)
    assert (
        run_import(file("a.csv", "shape", "2"), file("b.csv", "block", "3"), file("c.csv", "tract", "4")).exit_code == 2
    )
    assert (codes.version(), [path.name for path in codes.directory.iterdir()]) == (before, ["shape.codes.csv"])


@pytest.mark.slow
def test_imports_give_checks_their_lists_and_their_own_level(real, run_import, codes, file):
    source = file(
        "inventory.csv",
        "county,tract,block,shape,scc,year,period,pollutant,emissions,unit",
        "01001,01001020100,010010201001001,7,2104004000,2023,A,NOX,30,TON",
        "01001,,,,2999999999,2023,A,NOX,1,TON",
    )

    def results():
        report = moves_etl.validate(source, options={"codes.directory": codes.directory, "check.profile": "nonpoint"})
        return {result.id: result for result in report.checks}

    codes.directory.mkdir()
    before, ids = results(), ("474", "475", "576", "577", "578")
    run_import(
        real / SCCS,
        file("a.csv", "SCC,Pollutant Code,Critical Max,Moderate Max", "2104004000,NOX,100,20"),
        file("b.csv", "County,Census Tract", "1001,1001020100"),
        file("blocks.csv", "GEOID", "10010201001000"),
        file("d.csv", "Shape ID", "7"),
    )
    after = results()
    assert {before[id].status for id in ids} == {"not-checked"}
    assert [after[id].status for id in ids] == ["passed", "failed", "failed", "passed", "passed"]
    assert (before["90"].blocks, after["90"].blocks) == (False, True)


def test_the_variable_names_the_folder_and_list_shows_what_is_in_force(cli, real, codes, monkeypatch):
    built_in = Codes().version()
    monkeypatch.setenv("MOVES_ETL_CODES_DIRECTORY", str(codes.directory))
    assert "no such folder" in cli("codes", "list").stderr
    cli("codes", "import", real / "tribal_code.csv", "--date", "2020-02-03")
    shown = json.loads(cli("codes", "list", "--json").stdout)
    tribe = next(about for about in shown["lists"] if about["list"] == "tribe")
    assert [tribe[key] for key in ("source", "date", "partial", "rows")] == [
        "tribal_code.csv",
        "2020-02-03",
        False,
        130,
    ]
    assert tribe["age_days"] > 2000
    assert shown["version"] == codes.version() != built_in
    assert "Imported: tribal_code.csv" in cli("codes", "list").stdout


def test_a_folder_of_format_1_opens():
    codes = Codes(directory=STORED)
    assert list_imported(codes) == ["limits", "scc", "tract"]
    assert codes.table("limits").rows() == [("2104004000", "NOX", None, 100, 0.5, 20)]
    assert codes.table("tract")["code"].to_list() == ["01001999901", "36109999901"]
    assert look_up(codes, "scc", "2999999001", "successor") == "2999999002"
    assert look_up(codes, "scc", "2999999002", "needs_activity") is True


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "has format 2"),
        ("# {", "", "damaged"),
        ("2104004000,NOX,,100.0,0.5,20.0\n", "", "damaged"),
        ("20.0\n", "2", "damaged"),
        ("100.0", "many", "damaged"),
        ("critical_max", "other", "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(codes, old, new, message):
    path = shutil.copytree(STORED, codes.directory) / "limits.codes.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        codes.table("limits")


@pytest.mark.slow
def test_the_command_loads_without_polars():
    script = "import sys, moves_etl_eis.codes.command; sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
