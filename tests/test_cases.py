"""The small inputs that once gave a wrong total, from ../shared/cases.md, with the answers that stand there."""

import re
import shutil

import pytest
from pytest import approx

import moves_etl
from tests.support import (
    IDENTITY,
    NONROAD,
    blocked,
    csv_folder,
    days,
    emission,
    inventory,
    run,
    totals,
    warnings,
    write_csv,
)

TON = 907184.74
ROAD_COLUMN = 17  # of Tompkins's movesoutput.csv


@pytest.fixture
def cases(shared):
    return shared / "cases"


@pytest.fixture
def tompkins(shared, tmp_path):
    folder = shutil.copytree(shared / "samples" / "tompkins-2022", tmp_path / "tompkins", copy_function=shutil.copyfile)
    return folder, (folder / "movesoutput.csv").read_text().splitlines(keepends=True)


def nox(source, **options):
    return totals(inventory(source, **options), "pollutant")["NOX"]


def test_an_export_pasted_after_itself_names_a_repeated_row(cases):
    source = cases / "stacked-rows" / "appended"
    headline = blocked(source)["moves.repeated-rows"].headline
    assert "4 rows share their key" in headline
    assert "countyID 36109, roadTypeID 5, processID 1, fuelTypeID 1, sourceTypeID 21" in headline
    assert nox(source, check__waive="moves.repeated-rows") == 24


def test_stacked_scenarios_name_their_column(cases):
    headline = blocked(cases / "stacked-rows" / "scenarios")["moves.repeated-rows"].headline
    assert "'Scenario' tells its rows apart: base and build" in headline


@pytest.mark.slow
def test_tompkins_pasted_after_itself_is_no_submission(tompkins, cli):
    folder, lines = tompkins
    (folder / "movesoutput.csv").write_text("".join(lines + lines))
    result = cli("convert", folder, "-o", folder.parent / "out.zip", *IDENTITY)
    assert (result.exit_code, (folder.parent / "out.zip").exists()) == (1, False)
    assert "15,176 rows share their key" in result.stderr


@pytest.mark.parametrize(
    ("kept", "check", "words"), [(1001, "moves.cut-export", "1,000 rows"), (6640, "moves.selected-pollutant", "CO (2)")]
)
@pytest.mark.slow
def test_tompkins_cut_short(tompkins, kept, check, words):
    folder, lines = tompkins
    (folder / "movesoutput.csv").write_text("".join(lines[:kept]))
    assert words in blocked(folder)[check].headline


@pytest.mark.slow
def test_tompkins_with_roads_1_and_4_names_the_others(tompkins):
    folder, lines = tompkins
    (folder / "movesactivityoutput.csv").unlink()
    kept_lines = [line for line in lines if line.split(",")[ROAD_COLUMN] not in ("2", "3", "5")]
    (folder / "movesoutput.csv").write_text("".join(kept_lines))
    runspec = folder / "rs_custom.xml"
    runspec.write_text(re.sub(r'<roadtype roadtypeid="[235]"[^>]*>', "", runspec.read_text()))
    headline = blocked(folder)["moves.missing-roads"].headline
    assert "2 (rural restricted), 3 (rural unrestricted), 5 (urban unrestricted)" in headline
    assert nox(folder, check__waive="moves.missing-roads") == approx(73.5, abs=0.05)


@pytest.mark.parametrize(
    ("case", "check", "words"),
    [("county", "moves.selected-county", "36023"), ("pollutant", "moves.selected-pollutant", "NOX")],
)
def test_a_runspec_selects_more(cases, case, check, words):
    assert words in blocked(cases / "runspec-selects-more" / case)[check].headline


def test_a_selected_process_is_judged_year_by_year(cases):
    source = cases / "runspec-selects-more" / "process"
    assert "extended idle" in warnings(inventory(source, moves__year=2022))["moves.selected-process"].headline
    assert "moves.selected-process" not in warnings(inventory(source, moves__year=2023))


def test_a_runspec_of_another_county_is_not_used(cases):
    source = cases / "foreign-runspec"
    for named in ({}, {"moves__runspec": source / "other.mrs"}):
        with pytest.raises(moves_etl.InputError, match=r"no mass unit.*other.mrs does not select county 36109"):
            inventory(source, **named)
    assert nox(source, moves__mass_unit="ton", moves__time_period="Year") == 12


def test_units_in_a_tables_own_columns(cases):
    source = cases / "units-in-columns"
    assert nox(source) == approx(402.34363)
    conflict = blocked(source, moves__mass_unit="g")["moves.unit-conflict"]
    assert "KG by the table's own column, but G by the command" in conflict.headline


def test_emissions_without_miles(cases):
    result = warnings(inventory(cases / "emissions-without-miles"))["moves.emissions-without-miles"]
    assert [finding.message for finding in result.findings] == [
        "Source type 11 has emissions on the roads, and no miles."
    ]


@pytest.mark.parametrize("pattern", ["", "/*"])
def test_a_decoded_copy_is_passed_over(cases, pattern):
    data = inventory(f"{cases / 'decoded-beside'}{pattern}")
    assert totals(data, "pollutant") == {"NOX": 12}
    assert any("decodedmovesoutput is passed over" in notice for notice in data.meta["report"].notices)


def test_nonroad_keeps_its_own_months_beside_a_month_map(tmp_path):
    onroad = days(1.0, months=(1, 7))
    nonroad = [row for month in range(1, 13) for row in days(month, months=[month], MOVESRunID=2, **NONROAD)]
    source = csv_folder(tmp_path / "db", onroad + nonroad, runs=[run(1, "Day"), run(2, "Day", models="nonroad")])
    table = write_csv(
        tmp_path / "map.csv", [{"month": m, "modelled_month": 7 if 4 <= m <= 9 else 1} for m in range(1, 13)]
    )
    data = inventory(source, periods__month_map=table)
    by_month = 31 + 56 + 93 + 120 + 155 + 180 + 217 + 248 + 270 + 310 + 330 + 372
    assert totals(data, "scc") == approx({"2201210080": 365, "2265004010": by_month})
    assert any("Feb to Jun, Aug to Dec where nonroad" in notice for notice in data.meta["report"].notices)


def test_an_amount_is_subtracted_from_each_year(tmp_path):
    source = csv_folder(
        tmp_path / "db", [emission(tons, yearID=year) for year, tons in ((2022, 10), (2030, 5), (2040, 3))]
    )
    rule = {"county": 36109, "pollutant": "NOX", "subtract": 0.1, "unit": "TON"}

    def adjusted(*rules):
        return totals(inventory(source, totals__by="year", adjust__table=write_csv(tmp_path / "a.csv", rules)), "year")

    assert adjusted(rule) == approx({2022: 9.9, 2030: 4.9, 2040: 2.9})
    assert adjusted(rule | {"year": 2030}, rule | {"year": 2040, "subtract": 1}) == approx(
        {2022: 10, 2030: 4.9, 2040: 2}
    )


def test_an_area_table_with_no_such_county(tmp_path):
    source = csv_folder(tmp_path / "db", [emission(countyID=id) for id in (9001, 9007, 9009)])
    areas = write_csv(tmp_path / "areas.csv", [{"county": id, "area": "Coast"} for id in ("09001", "09007", "09090")])
    with pytest.raises(moves_etl.InputError, match=r"areas.csv:4: there is no county 09090"):
        inventory(source, crosswalk__table=areas, totals__by="area")


def test_a_nonroad_day_is_labeled_a_day(shared):
    data = inventory(shared / "samples" / "short-runs" / "nr-logging-county", periods__periods="as-run")
    assert totals(data, "time_step", "pollutant")["Day", "CO"] == approx(4658.921054 / TON)


def test_a_huge_pollutant_id_is_unknown(tmp_path):
    data = inventory(csv_folder(tmp_path, [emission(), emission(pollutantID=65539)]))
    assert "65539" in warnings(data)["moves.unknown-pollutant"].headline


def test_two_flat_files_end_to_end(cases):
    assert nox(cases / "ff10-forms" / "joined.csv") == 530


@pytest.mark.parametrize("others", [0, 1, 60])
@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("named", [True, False])
def test_a_flat_file_row_with_a_thousands_separator(cases, tmp_path, others, first, named):
    lines = (cases / "ff10-forms" / "joined.csv").read_text().splitlines()
    comments, sample_row, column_names = lines[:3], lines[3], lines[7]
    head = [*comments, column_names] if named else comments
    rows = [sample_row.replace("36001", f"36{2 * number + 3:03}") for number in range(others)]
    position = 0 if first else others
    rows.insert(position, sample_row.replace("500", "1,413.04"))
    (tmp_path / "flat.csv").write_text("\n".join([*head, *rows, ""]))
    with pytest.raises(moves_etl.InputError, match=rf"flat.csv:{len(head) + position + 1}: .*1,413.04"):
        inventory(tmp_path / "flat.csv")


@pytest.mark.slow
def test_no_real_sample_draws_a_new_block_or_a_doubt_of_its_rows(shared):
    runs = [path for path in (shared / "samples" / "short-runs").iterdir() if path.name != "process-apu"]
    doubts = {"repeated-rows", "cut-export", "selected-county", "selected-pollutant", "uneven-rows"}
    doubts |= {"saturated", "grams-per-mile", "emissions-without-miles", "version-defect", "unit-columns"}
    for source in [*runs, shared / "samples" / "tompkins-2022"]:
        options = {"periods.periods": "as-run", "check.waive": "moves.no-county", "pollutants.include": "1,91"}
        warned_ids = warnings(moves_etl.read(source, options=options))
        assert doubts.isdisjoint(id.removeprefix("moves.") for id in warned_ids), source.name
