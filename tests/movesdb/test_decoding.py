"""`--decode` puts names beside IDs."""

import polars as pl
import pytest


@pytest.fixture
def decode(cli, tmp_path):
    def run(table, **files):
        (folder := tmp_path / "db").mkdir()
        for name, text in files.items():
            (folder / f"{name}.csv").write_text(text)
        result = cli("convert", folder, "--table", table, "--decode", "-o", tmp_path / "out.parquet")
        assert result.exit_code == 0, result.stderr
        return pl.read_parquet(tmp_path / "out.parquet"), result.stderr

    return run


def test_our_names_follow_their_ids(decode):
    rows, _ = decode("t", t="countyID,polProcessID,sourceBinFuelTypeID,x\n09001,302,2,1\n1,,77,2\n")
    assert rows.columns[::2] == ["countyID", "polProcessID", "sourceBinFuelTypeID", "x"]
    assert rows.columns[1::2] == ["countyName", "polProcessName", "sourceBinFuelTypeName"]
    assert rows.rows() == [
        ("09001", "Fairfield County", 302, "Oxides of Nitrogen (NOx): Start Exhaust", 2, "Diesel Fuel", 1),
        ("1", None, None, None, 77, None, 2),
    ]


def test_the_databases_own_names_come_first_and_repeats_add_no_row(decode):
    rows, notices = decode(
        "t",
        t="sourceTypeID,x\n31,1\n21,2\n11,3\n32,4\n21,5\n",
        translate_sourcetype="sourceTypeID,sourceTypeName\n21,Auto\n21,Auto\n32,Van\n32,Ute\n",
        sourceusetype="sourceTypeID,sourceTypeName\n21,Car\n31,Pickup\n",
    )
    assert rows["sourceTypeName"].to_list() == ["Pickup", "Auto", "Motorcycle", None, "Auto"]
    assert "sourceTypeID 32 several names" in notices


def test_a_column_of_names_is_never_replaced(decode):
    rows, _ = decode("t", t="dayID,DAYNAME\n5,mine\n")
    assert rows.rows() == [(5, "mine")]


def test_nonroad_equipment_is_not_called_a_car(decode):
    rows, _ = decode("nrbaseyearequippopulation", nrbaseyearequippopulation="sourceTypeID,stateID\n21,49\n")
    assert rows.rows() == [(21, 49, "UTAH")]


def test_an_empty_table_gets_the_columns(decode):
    rows, _ = decode("t", t="dayID,x\n")
    assert (rows.columns, rows.height) == (["dayID", "dayName", "x"], 0)


def test_it_needs_a_table(cli, tmp_path):
    result = cli("convert", tmp_path, "--decode", "-o", tmp_path / "out.csv")
    assert (result.exit_code, "Pass --table" in result.stderr) == (2, True)
