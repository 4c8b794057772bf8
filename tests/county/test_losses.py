"""Neither `repair` nor `upgrade` loses rows on a guess."""

import sqlite3
from pathlib import Path

import openpyxl
import polars as pl
import pytest

import moves_etl
from moves_etl import InputError
from tests.county import clean
from tests.county.test_editing import AGES, saved
from tests.county.test_repair import repaired

PLACE = {"county.county": "36109", "county.year": 2023}
FLEETS = (
    "CREATE TABLE sourcetypeyear (yearID smallint, sourceTypeID smallint, sourceTypePopulation float, Fleet char(9))",
    "INSERT INTO sourcetypeyear VALUES (2023, 21, 1000, 'private'), (2023, 31, 5, 'private'), (2023, 21, 1000, {})",
)


def test_the_case_of_two_fleets_names_their_column(enter, cli):
    (command,) = enter("user-input/repair-drops-a-row")
    result = cli(*command)
    assert (result.exit_code, "Fleet" in result.output, Path("o.xlsx").exists()) == (2, True, False)


@pytest.mark.parametrize("header", ["", "Notes"])
def test_any_column_of_a_sheet_may_tell_its_rows_apart(tmp_path, header):
    text = f"{header},yearID,sourceTypeID,sourceTypePopulation\nprivate,2023,21,5\nprivate,2023,21,5\n"
    assert repaired(tmp_path, text)[0] == [5]
    with pytest.raises(InputError, match=header or "no name"):
        repaired(tmp_path, text + "city,2023,21,5\n")


@pytest.fixture(params=["sqlite", "dump", "server", "myisam"])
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


@pytest.mark.parametrize("fleet", ["'city'", "NULL"])
def test_rows_that_only_an_unread_column_tells_apart_stop_the_job(stored, fleet):
    with pytest.raises(InputError, match=r":3: this row and line 1 .* the column 'Fleet'"):
        moves_etl.read(stored(fleet), transforms=["repair"], options=PLACE)


def test_a_row_that_repeats_the_unread_column_too_is_dropped(stored):
    data = moves_etl.read(stored("'private'"), transforms=["repair"], options=PLACE)
    assert data["sourcetypeyear"]["sourceTypePopulation"].to_list() == [1000, 5]


@pytest.mark.parametrize(
    "text",
    [
        "yearID,sourceTypeID,sourceTypePopulation\n2023,21,5\n2023,,5\n2023,,5\n",
        "sourceTypeID,monthVMTFraction\n21,0.25\n21,0.25\n21,0.25\n",
    ],
)
def test_rows_without_their_whole_key_are_no_repeats(tmp_path, text):
    assert len(repaired(tmp_path, text)[0]) == 3


def test_the_case_of_an_upgrade_keeps_its_rows_or_asks(enter, cli):
    (command,) = enter("user-input/upgrade-empties")
    assert cli(*command).exit_code == 0
    assert [row[-1] for row in openpyxl.load_workbook("o.xlsx")["avft"].values] == ["fuelEngFraction", 0.9, 0.1]
    at = command.index("county.moves_version=5")
    result = cli(*command[: at - 1], *command[at + 1 :])
    assert (result.exit_code, "--moves-version 4" in " ".join(result.output.split())) == (2, True)


NEW, OLD = clean.usual() | clean.optional(), clean.moves4()
FUELS = {"avft": OLD["avft"]}
FROM_1950, FROM_1960 = (clean.avft(2023).filter(modelYearID=2023).with_columns(modelYearID=y) for y in (1950, 1960))


@pytest.mark.parametrize(
    ("tables", "unstated", "as_4", "as_5"),
    [
        ({"nrfuelsupply": clean.optional_nonroad()["nrfuelsupply"]}, "asks", "emptied", "kept"),
        ({"avft": FROM_1960}, "asks", "emptied", "kept"),
        ({"avft": FROM_1950}, "kept", "refused", "kept"),
        ({"startsageadjustment": NEW["startsageadjustment"]}, "kept", "refused", "kept"),
        (FUELS | {AGES: OLD[AGES]}, "emptied", "emptied", "refused"),
        (FUELS | {AGES: NEW[AGES].filter(pl.col("ageID") < 20)}, "asks", "emptied", "kept"),
        ({"avft": FROM_1950, AGES: OLD[AGES]}, "asks", "kept", "kept"),
        (
            {AGES: NEW[AGES], "hotellingactivitydistribution": OLD["hotellingactivitydistribution"]},
            "asks",
            "kept",
            "kept",
        ),
        ({"sourcetypeyear": NEW["sourcetypeyear"]}, "kept", "kept", "kept"),
    ],
)
def test_a_table_is_emptied_only_where_the_version_is_sure(tables, unstated, as_4, as_5, tmp_path):
    source, (name, rows) = saved(tables, tmp_path / "in"), next(iter(tables.items()))

    def outcome(options):
        try:
            data = moves_etl.read(source, transforms=["upgrade"], options=PLACE | options)
        except InputError as error:
            return "asks" if "does not show" in str(error) else "refused" if "is said to be" in str(error) else error
        return {rows.height: "kept", 0: "emptied"}[data[name].height]

    stated = [{}, {"county.moves_version": 4}, {"county.moves_version": 5}]
    assert [outcome(options) for options in stated] == [unstated, as_4, as_5]
