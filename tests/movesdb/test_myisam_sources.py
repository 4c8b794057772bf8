"""The folders and zips in which people keep MyISAM databases, and the tables that must be refused."""

import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

from moves_etl import InputError, Source
from moves_etl.tables.moves.forms import myisam
from moves_etl.tables.myisam import files
from moves_etl_movesdb.reader import MovesReader
from tests.movesdb.reading import read_output, sum_cells
from tests.server import program
from tests.support import blocked, csv_folder, emission, inventory, run, runspec, server_database, totals

pytestmark = pytest.mark.slow

TOMPKINS, ERIE = {"36109": 7.0}, {"36029": 5.0}


@pytest.fixture(scope="module")
def data_folder(mariadb, tmp_path_factory):
    """A data folder: two output databases, an input database, and what the server keeps for itself."""
    folder = tmp_path_factory.mktemp("server") / "data"
    names = {
        "tompkins": server_database(mariadb, [emission(3.0), emission(4.0, sourceTypeID=31)]),
        "erie": server_database(mariadb, [emission(2.5, countyID=36029, sourceTypeID=id) for id in (21, 31)]),
        "county_in": mariadb.new_database(),
        "empty": mariadb.new_database(),
    }
    mariadb.sql(names["county_in"], "CREATE TABLE year SELECT 2022 AS yearID", "FLUSH TABLES")
    for name, database in (names | {name: name for name in ("mysql", "sys", "performance_schema")}).items():
        shutil.copytree(mariadb.data / database, folder / name, ignore=shutil.ignore_patterns("[!degmy]*"))
    for file in mariadb.data.iterdir():
        if file.is_file():
            with file.open("rb") as original:
                (folder / file.name).write_bytes(original.read(4096))
    return folder


@pytest.fixture
def data(data_folder, tmp_path):
    return Path(shutil.copytree(data_folder, tmp_path / "data"))


def zipped(folder, inside="."):
    return shutil.make_archive(folder.parent / f"{folder.name}-copy", "zip", folder / inside)


def counties(*sources):
    return totals(inventory(list(sources)), "county")


def read_counties(source):
    """The same as `counties`, by the reader alone."""
    assert MovesReader().claims(Source(str(source)))
    output = read_output(source)
    assert output["table_faults"].is_empty()
    return sum_cells(output, "county")


def convert_to_csv(cli, tmp_path, source):
    """What the command prints, on one line."""
    result = cli("convert", source, "-o", tmp_path / "out.csv")
    assert result.exit_code == 0, result.output
    return " ".join(result.output.split())


@pytest.mark.parametrize("spelling", [str, str.lower, str.upper])
@pytest.mark.parametrize("pack", [Path, zipped])
def test_one_database_in_any_letter_case(data, spelling, pack):
    for file in list((data / "tompkins").iterdir()):
        file.rename(file.with_name(spelling(file.name)))
    assert read_counties(pack(data / "tompkins")) == TOMPKINS


@pytest.mark.parametrize("pack", [Path, zipped, lambda data: data / "*"])
def test_a_data_folder_gives_its_outputs_and_names_the_rest(data, pack):
    source = pack(data)
    result = inventory([source])
    assert totals(result, "county") == TOMPKINS | ERIE
    (notice,) = [notice for notice in result.meta["report"].notices if notice.startswith("Passed over")]
    assert "county_in" in notice
    assert "empty" in notice
    assert "performance_schema" not in notice


def test_a_zip_from_windows_or_a_mac(data, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for file in (data / "erie").iterdir():
            archive.writestr(f"runs\\erie\\{file.name}", file.read_bytes())
            archive.writestr(f"__MACOSX/runs/erie/._{file.name}", b"resource fork")
    assert counties(tmp_path / "a.zip") == ERIE


def test_an_output_deep_in_the_folder_is_not_missed(data):
    shutil.move(data / "erie", data / "a" / "b" / "c" / "d" / "erie")
    assert counties(data) == TOMPKINS | ERIE


def test_an_input_database_is_no_output(data):
    with pytest.raises(InputError, match="county_in has no movesoutput table"):
        counties(data / "county_in")


@pytest.mark.parametrize("pack", [Path, zipped])
def test_exports_and_a_backup_inside_a_database_block_and_are_never_added(data, pack):
    csv_folder(data / "tompkins", [emission(100.0)])
    shutil.copytree(data / "erie", data / "tompkins" / "old")
    source = pack(data / "tompkins")
    export, backup = blocked(source)["moves.unread-part"].findings
    assert ("/movesoutput.csv looks" in export.message, "/old looks" in backup.message) == (True, True)
    assert totals(inventory(source, check__waive="moves.unread-part"), "county") == TOMPKINS


def test_the_zip_that_a_database_came_in_is_no_further_part(data):
    shutil.move(zipped(data / "erie"), data / "erie" / "download.zip")
    assert counties(data / "erie") == ERIE


def test_exports_stay_exports_beside_an_input_database_and_are_unclear_beside_an_output(data, tmp_path):
    folder = csv_folder(tmp_path / "exports", [emission(100.0)])
    shutil.copytree(data / "county_in", folder / "county_in")
    assert counties(folder) == {"36109": 100.0}
    shutil.copytree(data / "erie", folder / "erie")
    with pytest.raises(InputError, match=r"both the export movesoutput\.csv and the database erie"):
        counties(folder)


@pytest.mark.parametrize("pack", [Path, zipped])
@pytest.mark.parametrize("place", [".", "out"])
def test_the_runspec_in_or_beside_a_database_gives_its_units(mariadb, tmp_path, pack, place):
    database = server_database(mariadb, [emission(4000.0)], runs=[run(mass=None)])
    shutil.copytree(mariadb.data / database, tmp_path / "job" / "out")
    spec = runspec(tmp_path / "job" / place / "run1.mrs", mass="Pounds")
    assert read_output(pack(tmp_path / "job"))["runs"]["mass_unit"].to_list() == ["LB"]
    spec.write_text("<runspec><timespan>")
    with pytest.raises(InputError, match=r"job.*run1\.mrs:1: not well-formed"):
        counties(pack(tmp_path / "job"))


def test_the_work_of_finding_databases_grows_with_their_number(data, monkeypatch):
    listings, directories = [], []
    scandir, opener = os.scandir, zipfile.ZipFile

    def work(count):
        folder = data.parent / f"many{count}"
        for number in range(count):
            shutil.copytree(data / "erie", folder / f"c{number}")
        archive = zipped(folder)
        listings.clear(), directories.clear()
        with monkeypatch.context() as patch:
            patch.setattr(files.os, "scandir", lambda path: listings.append(path) or scandir(path))
            patch.setattr(files.zipfile, "ZipFile", lambda path: directories.append(path) or opener(path))
            for source in (*myisam.databases(Source(str(folder))), *myisam.databases(Source(archive))):
                assert myisam.holds(source)
                with myisam.open_database(source) as database:
                    assert sum(map(len, database.tables["emissions"].typed_rows(["emissionQuant"]))) == 2
        return len(listings), len(directories)

    few, many = work(5), work(20)
    assert many[0] <= 4 * few[0]
    assert many[1] == few[1] == 1


@pytest.mark.parametrize("pack", [Path, zipped, lambda data: data / "*"])
@pytest.mark.parametrize(
    ("lost", "message"),
    [
        ("MYD", r"\.MYD file is missing"),
        ("MYI", r"\.MYI file is missing"),
        ("frm", r"no \.frm"),
        ("*", "no movesoutput"),
    ],
)
def test_a_database_that_lost_a_file_is_never_passed_over(data, pack, lost, message):
    for file in list((data / "erie").glob(f"movesoutput.{lost}")):
        file.unlink()
    with pytest.raises(InputError, match=f"erie.*{message}"):
        counties(pack(data))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("ENGINE=InnoDB", "an InnoDB table"),
        ("ENGINE=Aria", "an Aria table"),
        ("PARTITION BY HASH(countyID) PARTITIONS 2", "a partitioned table"),
        ("ADD twice float AS (emissionQuant * 2) VIRTUAL", "a computed column"),
    ],
)
def test_other_kinds_of_table_are_named_with_the_remedy(mariadb, data, change, message):
    database = server_database(mariadb, [emission()])
    mariadb.sql(database, f"ALTER TABLE movesoutput {change}", "FLUSH TABLES")
    shutil.copytree(mariadb.data / database, data / "other")
    with pytest.raises(InputError, match=rf"other\[movesoutput\].*{message}.*through a server"):
        counties(data)


def test_a_packed_table_is_refused(data):
    if not program("myisampack"):
        pytest.skip("myisampack is not installed")
    subprocess.run([program("myisampack"), "--no-defaults", "-sf", data / "erie" / "movesoutput.MYI"], check=True)
    with pytest.raises(InputError, match="packed with myisampack"):
        counties(data)


def test_mysql_8_is_refused(data):
    for number, file in enumerate(list((data / "erie").glob("*.frm"))):
        file.rename(file.with_name(f"{file.stem}_{number}.sdi"))
    with pytest.raises(InputError, match=r"MySQL 8.*through a server"):
        counties(data)


def test_a_table_left_open_is_read_with_a_notice_only_if_its_counts_agree(mariadb, cli, tmp_path):
    database = server_database(mariadb, [emission(7.0)])
    folder = mariadb.data / database
    assert "had not closed movesoutput" in convert_to_csv(cli, tmp_path, folder)
    assert counties(folder) == TOMPKINS
    early = (folder / "movesoutput.MYI").read_bytes()
    mariadb.sql(database, "FLUSH TABLES")
    (tmp_path / "out.csv").unlink()
    assert "had not closed" not in convert_to_csv(cli, tmp_path, folder)
    mariadb.sql(database, "INSERT INTO movesoutput SELECT * FROM movesoutput", "FLUSH TABLES")
    (folder / "movesoutput.MYI").write_bytes(early)
    with pytest.raises(InputError, match="a server was still writing to it"):
        counties(folder)


def test_a_changed_quantity_in_a_zip_fails_its_checksum(data, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for file in (data / "erie").iterdir():
            archive.write(file, file.name)
    raw, rows = (tmp_path / "a.zip").read_bytes(), (data / "erie" / "movesoutput.MYD").read_bytes()
    (tmp_path / "a.zip").write_bytes(raw.replace(rows, rows.replace(b"\x20\x40", b"\x20\x41")))
    with pytest.raises(InputError, match="the zip is damaged"):
        counties(tmp_path / "a.zip")
    (tmp_path / "a.zip").write_bytes(raw[:-40])
    with pytest.raises(InputError, match="damaged or cut short"):
        counties(tmp_path / "a.zip")
