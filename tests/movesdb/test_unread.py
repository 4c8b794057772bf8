"""A part of an export that lies unread blocks, and what usually lies beside an export does not."""

import shutil
import sqlite3
import zipfile
from contextlib import closing

import openpyxl
import pytest
from pytest import approx

from tests import support
from tests.movesdb.reading import list_faults, read_output, sum_cells, sum_rows
from tests.support import blocked, inventory, totals, write_csv
from tests.synthetic import Run

CHECK = "moves.unread-part"
OTHER = Run(counties=(36023,))


def write_without_header(path, rows):
    path.write_text(write_csv(path, rows).read_text().partition("\n")[2])


def write_with_renamed_amounts(path, rows):
    path.write_text(write_csv(path, rows).read_text().replace("emissionQuant", "grams"))


def write_zip(path, rows):
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(write_csv(path.parent.parent / "movesoutput.csv", rows[1:]), "movesoutput.csv")


def assert_whole(source):
    data = read_output(source)
    assert data["table_faults"].is_empty()
    assert sum_cells(data, "county") == approx(sum_rows(Run().emissions()), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("movesoutput_part2.csv", write_without_header),
        ("xab", write_without_header),
        ("movesoutput (1).csv", write_with_renamed_amounts),
        ("more/second/rest.csv", write_csv),
        ("rest.zip", write_zip),
        ("rest.db", support.sqlite_file),
        ("movesoutput_2.7z", lambda path, rows: path.write_bytes(b"7z\xbc\xaf\x27\x1c\x00\x04")),
        ("movesactivityoutput_part2.csv", lambda path, rows: write_csv(path, OTHER.activity())),
    ],
)
def test_a_part_in_the_folder_is_reported_and_not_read(tmp_path, name, write):
    folder = Run().folder(tmp_path / "db")
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    write(folder / name, OTHER.emissions())
    data = read_output(folder)
    (message,) = list_faults(data, "unread")
    assert f"db/{name} looks like a part" in message
    assert sum_cells(data, "county") == approx(sum_rows(Run().emissions()))
    assert sum_cells(data, "county", table="activity") == approx(sum_rows(Run().activity(), "activity"))


@pytest.mark.slow
def test_an_unread_part_blocks_until_it_is_waived(tmp_path):
    write_without_header(Run().folder(tmp_path) / "xab", OTHER.emissions())
    (finding,) = blocked(tmp_path)[CHECK].findings
    assert "xab looks like a part" in finding.message
    assert totals(inventory(tmp_path, check__waive=CHECK), "county", "pollutant") == approx(Run().tons())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["movesoutput_part2.csv", "movesoutput (1).csv"])
def test_a_numbered_part_beside_a_named_file_blocks_until_it_is_named_too(tmp_path, name):
    first, second = write_csv(tmp_path / "movesoutput.csv", Run().emissions()), tmp_path / name
    write_csv(second, OTHER.emissions())
    units = {"moves__mass_unit": "g", "moves__time_period": "Year"}
    assert name in blocked(first, **units)[CHECK].headline
    assert totals(inventory([first, second], **units), "county", "pollutant") == approx(Run().tons() | OTHER.tons())


def test_another_export_beside_a_named_file_is_the_users_choice(tmp_path):
    write_csv(Run().folder(tmp_path) / "movesoutput_36023.csv", OTHER.emissions())
    assert_whole(tmp_path / "movesoutput.csv")


def test_a_second_sheet_with_no_header_is_reported(tmp_path):
    book, rows = openpyxl.Workbook(), Run().emissions()
    book.active.append(list(rows[0]))
    for sheet, part in ((book.active, rows), (book.create_sheet("rest"), OTHER.emissions())):
        for row in part:
            sheet.append(list(row.values()))
    book.save(tmp_path / "out.xlsx")
    (message,) = list_faults(read_output(tmp_path / "out.xlsx", mass_unit="g", time_period="Year"), "unread")
    assert "out.xlsx[rest]" in message


@pytest.mark.slow
def test_our_outputs_and_epas_and_the_users_notes_are_no_parts(cli, tmp_path):
    folder, rows = Run().folder(tmp_path / "db"), Run().emissions()
    shutil.move(shutil.make_archive(tmp_path / "download", "zip", folder), folder)
    write_csv(folder / "DecodedMOVESOutput.csv", [row | {"pollutantName": "Name"} for row in rows])
    write_csv(folder / "EmissionRates.csv", [row | {"emissionRate": 1} for row in rows])
    write_csv(folder / "population.csv", [{"yearID": 2022, "sourceTypeID": 21, "sourceTypePopulation": 5}])
    (folder / "notes.txt").write_text("Exported on Monday\n")
    outputs = [f"-o{folder}/movesoutput_totals.{ending}" for ending in ("csv", "xlsx", "parquet", "sqlite", "sql")]
    assert cli("convert", folder, *outputs, "--report", folder / "movesoutput.html").exit_code == 0
    assert len(list(folder.glob("movesoutput_totals*"))) >= len(outputs)
    with zipfile.ZipFile(folder / "movesoutput.zip", "w") as submission:
        submission.writestr("movesoutput.xml", "<Document/>")
    assert totals(inventory(folder), "county", "pollutant") == approx(Run().tons())


@pytest.mark.slow
def test_a_decoded_table_of_other_rows_is_read(tmp_path):
    write_csv(Run().folder(tmp_path, activity=[], runspec="") / "DecodedMOVESOutput.csv", OTHER.emissions())
    assert totals(inventory(tmp_path), "county", "pollutant") == approx(Run().tons() | OTHER.tons())


@pytest.fixture(params=["sqlite", *(pytest.param(form, marks=pytest.mark.slow) for form in ("server", "myisam"))])
def database_after(request, tmp_path):
    def make(*statements):
        if request.param == "sqlite":
            path = support.sqlite_file(tmp_path / "out.db", Run().emissions(), Run().activity(), [Run().record()])
            with closing(sqlite3.connect(path)) as connection:
                connection.executescript(";".join(statements))
            return path
        mariadb = request.getfixturevalue("mariadb")
        name = support.server_database(mariadb, Run().emissions(), Run().activity(), [Run().record()])
        mariadb.sql(name, *statements, "FLUSH TABLES")
        return mariadb.reader_url(name) if request.param == "server" else mariadb.data / name

    return make


@pytest.mark.parametrize("table", ["movesoutput", "movesactivityoutput"])
def test_a_table_with_the_outputs_columns_is_reported(database_after, table):
    source = database_after(f"CREATE TABLE trucks AS SELECT * FROM {table} WHERE sourceTypeID = 62")
    (message,) = list_faults(read_output(source), "unread")
    assert "[trucks] looks like a part" in message


def test_decoded_summed_and_empty_tables_and_views_are_no_parts(database_after):
    assert_whole(
        database_after(
            "CREATE TABLE decodedmovesoutput AS SELECT * FROM movesoutput",
            "CREATE TABLE sums AS SELECT pollutantID, SUM(emissionQuant) AS emissionQuant FROM movesoutput GROUP BY 1",
            "CREATE TABLE movesoutput_2 AS SELECT * FROM movesoutput WHERE 0",
            "CREATE VIEW cars AS SELECT * FROM movesoutput WHERE sourceTypeID = 21",
        )
    )


@pytest.mark.slow
def test_a_view_in_the_place_of_movesoutput_blocks_if_it_filters(mariadb):
    name = support.server_database(mariadb, Run().emissions(), runs=[Run().record()])
    mariadb.sql(name, "RENAME TABLE movesoutput TO kept", "CREATE VIEW movesoutput AS SELECT * FROM kept")
    assert_whole(mariadb.reader_url(name))
    mariadb.sql(name, "CREATE OR REPLACE VIEW movesoutput AS SELECT * FROM kept WHERE sourceTypeID = 21")
    assert "is a view with WHERE" in blocked(mariadb.reader_url(name))["moves.filtered-export"].headline


@pytest.mark.slow
@pytest.mark.parametrize("form", ["files", "myisam"])
def test_a_part_that_appears_overnight_is_noticed(cli, mariadb, tmp_path, form):
    name = support.server_database(mariadb, Run().emissions(), runs=[Run().record()])
    mariadb.sql(name, "FLUSH TABLES")
    source = Run().folder(tmp_path / "db") if form == "files" else mariadb.data / name
    job = tmp_path / "job.toml"
    job.write_text(
        f'version = 1\n[[read]]\nsource = "{source.as_posix()}"\n[[write]]\npath = "out.csv"\n'
        '[publish]\ndirectory = "exports"\n'
    )
    assert cli("run", job).exit_code == 0
    if form == "files":
        write_without_header(source / "part2.csv", OTHER.emissions())
    else:
        mariadb.sql(name, "CREATE TABLE more AS SELECT * FROM movesoutput", "FLUSH TABLES")
    result = cli("run", job)
    assert (result.exit_code, CHECK in result.stderr) == (1, True)
