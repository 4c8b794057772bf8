"""Nothing that a user says passes without effect, and no input is ever replaced."""

import json
import os

import openpyxl
import pytest

import moves_etl
from moves_etl import FIELDS
from tests.support import IDENTITY, WHOLE, blocked, csv_folder, emission, inventory, submitted, totals, write_csv

ROW = {"county": "36109", "scc": "2201210080", "period": "A", "pollutant": "NOX", "emissions": 1, "unit": "TON"}


@pytest.fixture
def source(tmp_path):
    return csv_folder(tmp_path / "db", [emission(countyID=id, **WHOLE) for id in (36109, 36023, 36001)])


def notices(data):
    return "\n".join(data.meta["report"].notices)


@pytest.mark.parametrize(
    ("step", "row"),
    [
        ("adjust", {"county": "36002", "factor": 2}),
        ("adjust", {"state": "03", "factor": 2}),
        ("adjust", {"pollutant": "NOX2", "factor": 2}),
        ("adjust", {"period": "DECADE", "factor": 2}),
        ("adjust", {"scc": "220121008", "factor": 2}),
        ("crosswalk", {"county": "36109", "to_county": "36999"}),
        ("crosswalk", {"pollutant": "NOX", "to_pollutant": "NOY"}),
    ],
)
def test_a_code_that_does_not_exist_is_an_error(source, tmp_path, step, row):
    options = {f"{step}__table": write_csv(tmp_path / "rules.csv", [row])}
    with pytest.raises(moves_etl.InputError, match=r"rules.csv:2: there is no "):
        inventory(source, **options, **{"adjust__unmatched": "ignore"} if step == "adjust" else {})


def test_a_crosswalk_may_be_allowed_codes_of_its_own(source, tmp_path):
    table = write_csv(tmp_path / "rules.csv", [{"pollutant": "NOX", "to_pollutant": "NOY"}])
    assert totals(inventory(source, crosswalk__table=table, crosswalk__own_codes=True), "pollutant") == {"NOY": 3}


def test_idle_rows_and_counties_in_no_area_are_named(source, tmp_path):
    table = write_csv(tmp_path / "areas.csv", [{"county": id, "area": "Lakes"} for id in ("36109", "36011", "36099")])
    options = {"crosswalk__table": table, "totals__by": "area"}
    assert blocked(source, **options)["crosswalk.area-counties"].count == 2
    said = notices(inventory(source, check__waive="crosswalk.area-counties", **options))
    assert "county 36001, 36023 are in no area" in said


@pytest.fixture
def years(tmp_path):
    cells = [(36109, 2022, 10.0), (36023, 2022, 5.0), (36109, 2030, 4.0)]
    return csv_folder(tmp_path / "years", [emission(tons, countyID=id, yearID=year) for id, year, tons in cells])


@pytest.mark.parametrize("by", ["year", "year,county"])
def test_totals_block_where_a_year_lacks_a_county(years, by):
    found = blocked(years, totals__by=by)["totals.uneven-years"]
    assert "2030 has no onroad emissions of county 36023" in found.headline
    assert totals(inventory(years, totals__by="year", filter__county="36109"), "year") == {2022: 10, 2030: 4}


def test_no_summary_adds_years_together(years, cli, tmp_path):
    reports = [word for ending in ("json", "html", "xlsx") for word in ("--report", tmp_path / f"report.{ending}")]
    shown = cli(
        "convert", years, "-o", tmp_path / "out.csv", "--by", "year,county", "--waive", "totals.uneven-years", *reports
    ).stdout
    assert [line.split()[:6] for line in shown.splitlines() if line.startswith("NOX")] == [
        ["NOX", "Annual", "2022", "short", "tons", "15"],
        ["NOX", "Annual", "2030", "short", "tons", "4"],
    ]
    ledger = json.loads((tmp_path / "report.json").read_text())["ledger"]
    assert [(line["year"], line["written"]) for line in ledger] == [(2022, 15), (2030, 4)]
    assert [row[1] for row in openpyxl.load_workbook(tmp_path / "report.xlsx")["Ledger"].values][1:] == [
        "A 2022",
        "A 2030",
    ]
    assert ">19<" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    both = inventory(write_csv(tmp_path / "flat.csv", [ROW | {"year": 2022}, ROW | {"year": 2030}]))["emissions"]
    assert moves_etl.compare(both, both).totals["year", "new"].rows() == [(2022, 1), (2030, 1)]


def test_year_filters_and_fills_a_flat_table(cli, tmp_path):
    table = write_csv(tmp_path / "in.csv", [ROW | {"year": 2022}, ROW | {"year": 2023, "emissions": 7}])
    assert cli("convert", table, "-o", tmp_path / "out.zip", "--year", 2023, *IDENTITY).exit_code == 0
    assert list(submitted(tmp_path / "out.zip").values()) == [7]
    assert "holds 2022, 2023, not 2020" in cli("convert", table, "-o", tmp_path / "out.csv", "--year", 2020).stderr
    cli("convert", write_csv(tmp_path / "bare.csv", [ROW]), "-o", tmp_path / "out.csv", "--year", 2023)
    assert ",2023,A,NOX" in (tmp_path / "out.csv").read_text()


def test_by_a_column_that_the_run_did_not_break_out(source):
    assert "--by model_year: emissions that are not broken out" in notices(inventory(source, totals__by="model_year"))
    assert notices(inventory(source, totals__by="fuel_type")) == ""


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--set", "ff10.activity=true"], "ff10.activity"),
        (["--ozone-months", "7"], "ozone_months"),
        (["--year", 2022], ""),
    ],
)
def test_an_option_that_nothing_takes_is_named(cli, source, tmp_path, words, named):
    said = cli("convert", source, "-o", tmp_path / "out.csv", *words).stderr
    assert ("no effect" in said, named in said) == (bool(named), True)


@pytest.mark.parametrize("second", ['user_id = "own"', ""])
def test_a_set_wins_over_all_the_steps_of_a_pipeline_or_names_those_that_keep_their_own(cli, source, tmp_path, second):
    writes = f'[[write]]\npath = "a.xml"\nuser_id = "own"\n[[write]]\npath = "b.xml"\n{second}\n'
    text = f'version = 1\n[[read]]\nsource = "db"\n{writes}[options.eis]\nprogram_system_code = "NYDEC"\n'
    (tmp_path / "p.toml").write_text(text)
    result = cli("run", tmp_path / "p.toml", "--set", "eis.user_id=typed")
    assert [">typed<" in (tmp_path / name).read_text() for name in ("a.xml", "b.xml")] == [bool(second), True]
    assert ("does not apply to the write of a.xml" in result.stderr) == (not second)


TAKEN = {
    "a table in the folder": ["db", "-o", "db/movesrun.csv"],
    "any other file in the folder": ["db", "-o", "db/notes.csv"],
    "a report over a file in the folder": ["db", "-o", "out.csv", "--report", "db/notes.json"],
    "a match of a pattern": ["db/moves*.csv", "-o", "db/movesoutput.csv"],
    "a file in a matched folder": ["d*", "-o", "db/movesrun.csv"],
    "another name of the file": ["db", "-o", "link.csv"],
    "a file of an option": ["db", "-o", "rules.csv", "--set", "adjust.table=rules.csv"],
    "a file in an option's list": ["db", "-o", "sent/old.xml", "--set", "eis.submitted=a.xml,sent/old.xml"],
    "a file in an option's folder": ["db", "-o", "sent/old.xml", "--set", "eis.submitted=sent"],
    "the report of a job that fails early": ["db", "-o", "out.csv", "--report", "db/notes.json", "--set", "no.such=1"],
    "that report over an option's file": [
        "absent",
        "-o",
        "o.csv",
        "--report",
        "rules.xlsx",
        "--month-map",
        "rules.xlsx",
    ],
}


@pytest.mark.parametrize("case", TAKEN)
def test_no_output_or_report_replaces_an_input(cli, source, tmp_path, monkeypatch, case):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sent").mkdir()
    for name in ("db/notes.csv", "db/notes.json", "rules.csv", "rules.xlsx", "sent/old.xml"):
        (tmp_path / name).write_text("mine\n")
    os.link(source / "movesrun.csv", tmp_path / "link.csv")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    result = cli("convert", *TAKEN[case])
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before
    assert (result.exit_code, "is an input of this job" in result.stderr) == (
        2,
        "report" not in case or "over a file" in case,
    )


def test_an_earlier_output_in_a_sources_folder_is_replaced(cli, source):
    words = (
        "convert",
        source,
        "-o",
        source / "out.csv",
        "-o",
        source / "out.zip",
        "--report",
        source / "r.html",
        *IDENTITY,
    )
    assert [cli(*words).exit_code for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("grown", ["1,1,2022,,,,36,36003,21,1,,5,,3,1,1.0\n", "1,1,20"])
def test_a_file_that_changes_while_it_is_read_gives_exit_3(cli, source, tmp_path, monkeypatch, grown):
    from moves_etl.tables.delimited.reader import Delimited

    def growing(self, *arguments, read=Delimited._read_cells):
        if self.name == "movesoutput":
            with (source / "movesoutput.csv").open("a") as file:
                file.write(grown)
        return read(self, *arguments)

    monkeypatch.setattr(Delimited, "_read_cells", growing)
    result = cli("convert", source, "-o", tmp_path / "out.csv")
    assert (result.exit_code, "changed while it was read" in result.stderr) == (3, True)
    assert not (tmp_path / "out.csv").exists()


FIELD_NAMES = {name: FIELDS[name] for name in ("county", "pollutant", "emissions", "comment")}
HEADER = "county,pollutant,emissions,comment"


@pytest.mark.parametrize(
    ("lines", "line"),
    [
        (["36001,NOX,500,", HEADER, "36109,NOX,30,"], 1),
        (["county,pollutant,emissions", "36001,NOX,500", HEADER, "36109,NOX,30,"], 2),
        ([HEADER, "36001,NOX,1,413.04,", "36109,NOX,30,"], 2),
        ([HEADER, "36109,NOX,30,", "36001,NOX,1,5,", "36003,NOX,30,"], 3),
    ],
)
def test_no_row_is_taken_for_a_title_or_shifted(tmp_path, lines, line):
    (tmp_path / "t.csv").write_text("\n".join(lines))
    with pytest.raises(moves_etl.InputError, match=rf"t.csv:{line}: "):
        moves_etl.read_table(tmp_path / "t.csv", FIELD_NAMES)


def test_no_row_of_a_sheet_is_taken_for_a_title(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Inventory"], [36001, "NOX", 500], HEADER.split(","), [36109, "NOX", 30]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(moves_etl.InputError, match=r"\]:2: this looks like a row of data"):
        moves_etl.read_table(tmp_path / "t.xlsx", FIELD_NAMES)


@pytest.mark.parametrize(
    "lines",
    [
        ["Inventory,,,", "Year,2023,,", "1,2,3,4", HEADER, "36109,NOX,30,"],
        [HEADER, "36109,NOX,30,,"],
        [HEADER, "36109,NOX,20,a", "36109,NOX,10,b,"],
    ],
)
def test_titles_and_spare_separators_are_still_passed_over(tmp_path, lines):
    (tmp_path / "t.csv").write_text("\n".join(lines))
    assert moves_etl.read_table(tmp_path / "t.csv", FIELD_NAMES)["emissions"].sum() == 30


def test_a_users_own_table_in_a_sources_folder_is_kept_and_any_output_of_ours_is_replaced(cli, source):
    (source / "areas.csv").write_text("county,to_area\n36109,north\n")
    openpyxl.Workbook().save(source / "notes.xlsx")
    for words in (["-o", source / "areas.csv"], ["-o", source.parent / "o.csv", "--report", source / "notes.xlsx"]):
        assert cli("convert", source, *words).exit_code == 2
    for words in ([], ["--by", "year"]):
        assert cli("convert", source, "-o", source / "out.csv", *words).exit_code == 0


def test_year_is_held_to_a_staging_workbooks_own(source, tmp_path):
    moves_etl.convert(source, tmp_path / "staged.xlsx", writer="bridge")
    with pytest.raises(moves_etl.InputError, match="holds 2022, not 2020"):
        moves_etl.read(tmp_path / "staged.xlsx", options={"bridge.year": 2020})


def test_a_number_split_in_a_row_that_omits_its_comment_is_refused(tmp_path):
    head = "county,scc,year,period,pollutant,unit,emissions,comment\n"
    rows = [
        f"36109,2201210080,2022,A,{code},TON,{amount}\n"
        for code, amount in [("CO", 5), ("VOC", 2), ("NOX", "1,413.04")]
    ]
    (tmp_path / "flat.csv").write_text(head + "".join(rows))
    with pytest.raises(moves_etl.InputError, match="may be one number"):
        moves_etl.read(tmp_path / "flat.csv")
