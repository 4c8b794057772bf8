"""What `repair` changes, what it leaves, and what it says of each."""

import sqlite3
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

import moves_etl
from moves_etl import InputError
from tests.county import clean
from tests.county.jobs import COUNTY_AND_YEAR, failed, save

C = pl.col
ROADS = "sourceTypeID,roadTypeID,roadTypeVMTFraction\n"


def repair(folder, text, **options):
    """The table's values in order, and what is said of its rows."""
    (folder / "in.csv").write_text(text)
    options |= {"county.county": "36109", "county.year": 2023}
    data = moves_etl.read(folder / "in.csv", reader="county", transforms=["repair"], options=options)
    (rows,) = (rows for rows in data.tables.values() if "line" in rows and rows["source"][0].endswith("in.csv"))
    said = [notice.replace(f"{folder.as_posix()}/", "") for notice in data.meta["report"].notices if ", row" in notice]
    return rows[text.partition("\n")[0].split(",")[-1]].to_list(), said


def roads(*shares):
    return ROADS + "".join(f"21,{road},{share}\n" for road, share in enumerate(shares, 2))


def test_a_rounded_sum_is_rescaled_and_listed_with_its_row(tmp_path):
    values, said = repair(tmp_path, roads(0.1, 0.2, 0.3, 0.39))
    assert values == approx([10 / 99, 20 / 99, 30 / 99, 39 / 99])
    assert said == [
        "Repaired in.csv, row 2: roadTypeVMTFraction summed to 0.99 for sourceTypeID 21, and is rescaled to 1."
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shares", "why"),
    [
        ((0.1, 0.2, 0.3, 0.389), "more than repair.tolerance, 0.01"),
        ((0.0, 0.0, 0.0, 0.0), "sums to 0"),
        ((-0.1, 0.4, 0.3, 0.399), "a negative value"),
        ((0.1001, 0.5949, 0.3001), "rows of the group are missing"),
    ],
)
def test_a_real_fault_is_named_and_left(tmp_path, shares, why):
    values, (said,) = repair(tmp_path, roads(*shares))
    assert values == list(shares)
    assert said.startswith("Not repaired, in.csv, row 2") and why in said


def test_a_zones_share_of_a_road_type_is_1(tmp_path):
    values, said = repair(tmp_path, "zoneID,roadTypeID,SHOAllocFactor\n361090,2,0.9999999\n361090,3,0.5\n361090,4,1\n")
    assert (values, [words.split()[0] for words in said]) == ([1, 0.5, 1], ["Repaired", "Not"])


def test_the_tolerance_is_an_option(tmp_path):
    assert sum(repair(tmp_path, roads(0.1, 0.2, 0.3, 0.36), **{"repair.tolerance": 0.05})[0]) == approx(1)


def test_a_missing_row_is_zero_where_the_rest_sum_to_one_but_for_rounding(tmp_path):
    values, said = repair(tmp_path, roads(0.333, 0.333, 0.333))
    assert values == approx([1 / 3, 1 / 3, 1 / 3, 0])
    assert "roadTypeVMTFraction 0 for sourceTypeID 21, roadTypeID 5" in said[0]


def test_only_exact_repeats_are_dropped(tmp_path):
    values, said = repair(tmp_path, "yearID,sourceTypeID,VMT\n2023,21,5\n2023,31,7\n2023,21,5\n2023,31,8\n")
    assert values == [5, 7, 8]
    assert said[0] == "Repaired in.csv, row 4: dropped, as it is an exact repeat of row 2."
    assert said[1].startswith("Not repaired, in.csv, row 5: row 3 has")


def test_moves4s_oldest_age_is_not_followed_by_zeros(tmp_path):
    text = "yearID,sourceTypeID,ageID,ageFraction\n2023,21,0,0.5\n2023,21,30,0.5\n"
    assert len(repair(tmp_path, text, **{"county.moves_version": 5})[0]) == 31
    assert len(repair(tmp_path, text.replace(",30,", ",20,"))[0]) == 41


def test_hotelling_ranges_that_overlap_are_left(tmp_path):
    head = "zoneID,fuelTypeID,beginModelYearID,endModelYearID,opModeID,opModeFraction\n"
    rows = "361090,2,1950,2000,200,0.995\n361090,2,2001,2060,200,0.995\n"
    assert repair(tmp_path, head + rows)[0] == [1, 1]
    assert repair(tmp_path, head + rows + "361090,2,1950,2060,204,0.005\n")[0] == [0.995, 0.995, 0.005]


@pytest.mark.slow
def test_remedies_name_repair_where_it_helps_and_it_then_does(tmp_path):
    tables = clean.usual()
    tables["avft"] = tables["avft"].filter(C("fuelEngFraction") > 0)
    tables["hourvmtfraction"] = tables["hourvmtfraction"].with_columns(C("hourVMTFraction").round(3))
    tables["sourcetypeyear"] = pl.concat([tables["sourcetypeyear"]] * 2)
    tables["fuelusagefraction"] = (
        tables["fuelusagefraction"].filter(C("usageFraction") > 0.5).with_columns(usageFraction=1)
    )
    tables["monthvmtfraction"] = tables["monthvmtfraction"].with_columns(C("monthVMTFraction") / 2)
    before = failed(moves_etl.validate(save(tables, tmp_path)))
    helped = {id for id, check in before.items() if "--transform repair" in check.findings[0].remedy}
    assert helped == {"onroad.1507", "onroad.2208", "onroad.2805", "onroad.4208"} == before.keys() - {"onroad.3603"}
    assert list(failed(moves_etl.validate(tmp_path, transforms=["repair"]))) == ["onroad.3603"]


@pytest.mark.slow
def test_absent_tables_are_added(altered):
    report = moves_etl.validate(altered("DROP TABLE auditlog, starts"), transforms=["repair"])
    assert report.status == "passed"
    assert sum(notice.endswith("the table is added, empty.") for notice in report.notices) == 2


@pytest.mark.slow
def test_manhattan_is_left_with_the_faults_that_need_a_person(manhattan):
    found = failed(moves_etl.validate(manhattan, transforms=["repair"], options={"check.max_findings": 0}))
    left = {id: check.findings for id, check in found.items() if check.blocks}
    assert left.keys() == {"onroad.1506", "onroad.1507", "onroad.2805", "county.unfilled"}
    # Groups of nothing but zeros, the rows that are missing from such groups, and a table that is not there.
    assert {finding.value for id in ("onroad.1506", "onroad.2805") for finding in left[id]} == {"0"}
    empty = {tuple(finding.message.split("sourceTypeID ")[1].split(", ")[:2]) for finding in left["onroad.1506"]}
    for finding in left["onroad.1507"]:
        kind, _, year = finding.message.split("sourceTypeID ")[1].rstrip(".").split(", ")
        assert (kind, year) in empty


FLEETS = (
    "CREATE TABLE sourcetypeyear (yearID smallint, sourceTypeID smallint, sourceTypePopulation float, Fleet char(9))",
    "INSERT INTO sourcetypeyear VALUES (2023, 21, 1000, 'private'), (2023, 31, 5, 'private'), (2023, 21, 1000, {})",
)


def test_the_case_of_two_fleets_names_their_column(enter, cli):
    (command,) = enter("user-input/repair-drops-a-row")
    result = cli(*command)
    assert (result.exit_code, "Fleet" in result.output, Path("o.xlsx").exists()) == (2, True, False)


@pytest.mark.slow
@pytest.mark.parametrize("header", ["", "Notes"])
def test_any_column_of_a_sheet_may_tell_its_rows_apart(tmp_path, header):
    text = f"{header},yearID,sourceTypeID,sourceTypePopulation\nprivate,2023,21,5\nprivate,2023,21,5\n"
    assert repair(tmp_path, text)[0] == [5]
    with pytest.raises(InputError, match=header or "no name"):
        repair(tmp_path, text + "city,2023,21,5\n")


@pytest.fixture(
    params=["sqlite", "dump", *(pytest.param(form, marks=pytest.mark.slow) for form in ("server", "myisam"))]
)
def stored(request, tmp_path):
    """Makes a database in one form, whose third row is the first but for its fleet."""

    def store(fleet):
        create, insert = FLEETS[0], FLEETS[1].format(fleet)
        if request.param == "dump":
            (tmp_path / "in.sql").write_text(f"{create};\n{insert};\n")
            return tmp_path / "in.sql"
        if request.param == "sqlite":
            database = sqlite3.connect(tmp_path / "in.sqlite")
            database.executescript(f"{create}; {insert};")
            database.close()
            return tmp_path / "in.sqlite"
        server = request.getfixturevalue("mariadb")
        name = server.new_database()
        server.sql(name, f"{create} ENGINE=MyISAM", insert, "FLUSH TABLES")
        return server.url(name) if request.param == "server" else server.data / name

    return store


@pytest.mark.slow
@pytest.mark.parametrize("fleet", ["'city'", "NULL"])
def test_rows_that_only_an_unread_column_tells_apart_stop_the_job(stored, fleet):
    with pytest.raises(InputError, match=r":3: this row and line 1 .* the column 'Fleet'"):
        moves_etl.read(stored(fleet), transforms=["repair"], options=COUNTY_AND_YEAR)


@pytest.mark.slow
def test_a_row_that_repeats_the_unread_column_too_is_dropped(stored):
    data = moves_etl.read(stored("'private'"), transforms=["repair"], options=COUNTY_AND_YEAR)
    assert data["sourcetypeyear"]["sourceTypePopulation"].to_list() == [1000, 5]


@pytest.mark.parametrize(
    "text",
    [
        "yearID,sourceTypeID,sourceTypePopulation\n2023,21,5\n2023,,5\n2023,,5\n",
        "sourceTypeID,monthVMTFraction\n21,0.25\n21,0.25\n21,0.25\n",
    ],
)
def test_rows_without_their_whole_key_are_no_repeats(tmp_path, text):
    assert len(repair(tmp_path, text)[0]) == 3
