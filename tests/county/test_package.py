"""The package of county databases, made from folders that a real MariaDB wrote."""

import io
import shutil
import zipfile

import openpyxl
import polars as pl
import pytest
from lxml import etree, html

import moves_etl
from moves_etl_county.package.writer import InputsWriter
from tests.county import clean
from tests.county.served import load
from tests.support import IDENTITY, assert_valid

TOMPKINS, AUTAUGA, NONROAD = "c36109y2023_20240601", "c01001y2023_20240602", "c36001y2023_20240601"
TODAY = "20261224"  # of the tests' SOURCE_DATE_EPOCH
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def databases(mariadb, tmp_path_factory):
    folder = tmp_path_factory.mktemp("counties")
    contents = {TOMPKINS: clean.onroad(), AUTAUGA: clean.onroad(1001), NONROAD: clean.nonroad(36001)}
    contents["c36003y2020_20240601"] = clean.nonroad(36003, 2020)
    for name, tables in contents.items():
        shutil.copytree(load(mariadb, name, tables), folder / name)
        mariadb.sql(None, f"DROP DATABASE {name}")
    return folder


@pytest.fixture
def pack(cli, tmp_path):
    def convert(*words, version=("--moves-version", "5")):
        return cli("convert", *words, "-o", tmp_path / "out.zip", *IDENTITY, *version)

    return convert


@pytest.fixture
def documents(tmp_path):
    files = {"qa_report": "qa.csv", "checklist": "checklist.xlsx", "documentation": "Doña Ana.pdf"}
    for option, name in files.items():
        (tmp_path / name).write_text(f"{option},{TOMPKINS}")
    return [word for option, name in files.items() for word in ("--set", f"eis-inputs.{option}={tmp_path / name}")]


def open_package(path):
    """The XML's root, and the content of the zip that it names."""
    with zipfile.ZipFile(path) as package:
        root = etree.fromstring(package.read(f"{path.stem}.xml"))
        properties = {name.text: value.text for name, value in root.iter("{*}Property")}
        assert package.namelist() == [f"{path.stem}.xml", properties["NCDDataFile"]]
        with zipfile.ZipFile(io.BytesIO(package.read(properties["NCDDataFile"]))) as inner:
            return root, properties, {name: inner.read(name) for name in inner.namelist()}


def files_of(folder, name=None):
    return {f"{name or folder.name}/{path.name}": path.read_bytes() for path in folder.iterdir()}


def unwrapped_output(result):
    return " ".join(result.output.split())


def assert_refused(result, tmp_path, words):
    assert result.exit_code == 2, result.output
    assert words in unwrapped_output(result)
    assert not list(tmp_path.glob("out*.zip"))


@pytest.mark.parametrize("version", ["2.0", "1.2"])
def test_the_package_holds_the_folders_the_documents_and_valid_xml(
    databases, pack, documents, tmp_path, shared, version
):
    result = pack(
        databases / TOMPKINS, databases / AUTAUGA, *documents, "--cers-version", version, "--author", "A <&> B"
    )
    assert result.exit_code == 0, result.output
    root, properties, files = open_package(tmp_path / "out.zip")
    papers = {name: (tmp_path / name).read_bytes() for name in ("qa.csv", "checklist.xlsx", "Doña Ana.pdf")}
    assert files == files_of(databases / TOMPKINS) | files_of(databases / AUTAUGA) | papers
    assert properties == {"SubmissionType": "QA", "DataCategory": "Onroad", "NCDDataFile": "onroad_databases_2023.zip"}
    assert [[field.text for field in place] for place in root.iter("{*}Location")] == [["01001"]]
    assert root.findtext(".//{*}ModelVersion") == "MOVES5"
    assert (root.findtext(".//{*}EmissionsYear"), root.findtext(".//{*}AuthorName")) == ("2023", "A <&> B")
    assert f"qa.csv does not mention {AUTAUGA}." in unwrapped_output(result)
    (tmp_path / "bare.xml").write_bytes(etree.tostring(root))
    assert_valid(tmp_path / "bare.xml", shared, version)
    report = moves_etl.validate(tmp_path / "out.zip")
    assert (report.status, [check.id for check in report.checks if check.count]) == ("passed", [])


@pytest.mark.parametrize(("year", "location"), [(2022, "09003"), (2023, "09110")])
def test_the_one_location_is_a_county_that_eis_takes_that_year(pack, mariadb, tmp_path, year, location):
    """EIS retired Connecticut's counties after 2022, for its planning regions. MOVES still has them."""
    name = f"c09003y{year}_20240601"
    assert pack(load(mariadb, name, clean.nonroad(9003, year))).exit_code == 0
    assert [place[0].text for place in open_package(tmp_path / "out.zip")[0].iter("{*}Location")] == [location]
    report = moves_etl.validate(tmp_path / "out.zip")
    assert (report.status, [check.id for check in report.checks if check.count]) == ("passed", [])


def test_a_repaired_database_is_not_packed_as_its_files_stand(databases, pack, tmp_path):
    folder = shutil.copytree(databases / TOMPKINS, tmp_path / TOMPKINS, ignore=shutil.ignore_patterns("auditlog.*"))
    assert_refused(pack(folder, "--transform", "repair"), tmp_path, "Write it to MOVES's server")


def test_the_users_schema_validates_the_package(databases, pack, tmp_path, shared):
    strict = tmp_path / "strict.xsd"
    strict.write_text(
        '<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="http://www.exchangenetwork.net/schema/cer/2">'
        '<element name="CERS" type="int"/></schema>'
    )
    result = pack(databases / NONROAD, "--from", "county", "--xsd", strict)
    assert_refused(result, tmp_path, "out.zip would not be valid against")
    assert "line 14: Element 'CERS'" in unwrapped_output(result)
    assert "out.zip is valid against" in unwrapped_output(pack(databases / NONROAD, "--xsd", shared / "eis/xsd"))


def test_a_package_names_the_version_that_its_databases_were_checked_as(pack, mariadb, tmp_path):
    ranges = clean.moves4()["hotellingactivitydistribution"]
    folder = load(mariadb, "c36109y2023_20240604", {"hotellingactivitydistribution": ranges})
    report = moves_etl.validate(folder)
    waivers = [word for check in report.checks if check.blocks for word in ("--waive", check.id)]
    assert report.check("county.moves4").status == "failed"
    assert pack(folder, *waivers, version=()).exit_code == 0
    assert open_package(tmp_path / "out.zip")[0].findtext(".//{*}ModelVersion") == "MOVES4"


def test_a_zip_gives_the_same_bytes_as_its_folders(databases, pack, tmp_path):
    assert pack(databases / NONROAD).exit_code == 0
    first = (tmp_path / "out.zip").read_bytes()
    with zipfile.ZipFile(tmp_path / "sent.zip", "w") as archive:
        for name, content in reversed(files_of(databases / NONROAD).items()):
            archive.writestr(f"state/{name}".replace("/", "\\"), content)
    assert pack(tmp_path / "sent.zip").exit_code == 0
    assert (tmp_path / "out.zip").read_bytes() == first


def test_a_folder_gets_epas_name_and_loads_again(databases, pack, mariadb, tmp_path):
    folder = shutil.copytree(databases / TOMPKINS, tmp_path / "tompkins_in")
    (folder / "notes.txt").write_text("private")
    result, name = pack(folder), f"c36109y2023_{TODAY}"
    assert f"is named {name} in the package" in unwrapped_output(result)
    assert "Not packed" in unwrapped_output(result)
    files = open_package(tmp_path / "out.zip")[2]
    assert files == files_of(databases / TOMPKINS, name)
    (mariadb.data / name).mkdir()
    for member, content in files.items():
        (mariadb.data / member).write_bytes(content)
    assert mariadb.sql(name, "SELECT COUNT(*) FROM avgspeeddistribution") == ((13 * 4 * 48 * 16,),)
    assert mariadb.sql(name, "CHECK TABLE avgspeeddistribution EXTENDED")[-1][-1] == "OK"


def test_a_name_of_another_county_is_never_replaced(databases, pack, tmp_path):
    assert pack(shutil.copytree(databases / TOMPKINS, tmp_path / "c36061y2023_in")).exit_code in (1, 2)
    assert not (tmp_path / "out.zip").exists()


def test_validate_picks_each_profile_and_needs_no_identity(databases):
    report = moves_etl.validate([databases / TOMPKINS, databases / NONROAD])
    assert (report.status, sorted(report.profiles)) == ("passed", ["county-nonroad", "county-onroad"])


def test_each_category_has_its_own_file_and_documents(databases, pack, documents, tmp_path):
    both = databases / TOMPKINS, databases / NONROAD
    assert_refused(pack(*both, *documents), tmp_path, "--category Onroad")
    assert pack(*both).exit_code == 0
    assert open_package(tmp_path / "out-onroad.zip")[2] == files_of(databases / TOMPKINS)
    assert open_package(tmp_path / "out-nonroad.zip")[2] == files_of(databases / NONROAD)
    assert pack(*both, *documents, "--category", "Nonroad").exit_code == 0
    assert open_package(tmp_path / "out.zip")[1]["DataCategory"] == "Nonroad"


def test_missing_documents_warn_for_qa_and_stop_production(databases, pack, documents, tmp_path):
    production = databases / NONROAD, "--submission-type", "Production"
    assert_refused(pack(*production, *documents[:2]), tmp_path, "lacks EPA's checklist and documentation")
    assert_refused(
        pack(databases / NONROAD, "--set", "eis-inputs.checklist=none.xlsx"), tmp_path, "none.xlsx does not exist"
    )
    assert "lacks the report of EPA's QA tool" in unwrapped_output(pack(databases / NONROAD))
    assert pack(*production, *documents).exit_code == 0


def test_what_one_submission_cannot_hold_is_refused(databases, pack, cli, tmp_path):
    twin = shutil.copytree(databases / NONROAD, tmp_path / "c36001y2023_20240701")
    assert_refused(pack(databases / NONROAD, twin), tmp_path, "both of county 36001")
    assert_refused(pack(databases / NONROAD, databases / "c36003y2020_20240601"), tmp_path, "holds one year")
    assert_refused(pack(databases / NONROAD, "--year", "2020"), tmp_path, "the databases are of 2023")
    assert_refused(pack(databases / NONROAD, "--jurisdiction", "TX"), tmp_path, "Outside the jurisdiction")
    assert_refused(cli("convert", databases / NONROAD, "-o", tmp_path / "out.zip"), tmp_path, "--user-id")
    (twin / "mine.par").write_bytes(b"x")
    assert_refused(pack(twin), tmp_path, "ENGINE=MyISAM")


def test_other_forms_are_validated_but_not_packed(pack, cli, mariadb, tmp_path):
    name = load(mariadb, "c36005y2023_20240601", clean.nonroad(36005)).name
    assert_refused(pack(mariadb.url(name)), tmp_path, "FLUSH TABLES")
    assert cli("validate", mariadb.url(name)).exit_code == 0
    (tmp_path / "csv").mkdir()
    for table, rows in clean.usual().items():
        rows.write_csv(tmp_path / "csv" / f"{table}.csv")
    assert_refused(pack(tmp_path / "csv"), tmp_path, "--to county-database")
    assert moves_etl.validate(tmp_path / "csv").profiles == ("county-onroad",)


MEDDLER = """
import shutil
from moves_etl import check, hookimpl

@check("meddle", "Changes a file", shape="county-inputs", table="databases")
def meddle(data, context):
    shutil.copyfile({source!r}, {target!r})
    return data["databases"].clear()

@hookimpl
def register_checks():
    return [meddle]
"""


def test_a_value_changed_after_the_reading_is_refused(databases, pack, mariadb, tmp_path):
    rows = clean.nonroad(36001)["nrstatesurrogate"].with_columns(surrogatequant=pl.lit(-9.0))
    source = load(mariadb, "meddled", {"nrstatesurrogate": rows}) / "nrstatesurrogate.MYD"
    folder = shutil.copytree(databases / NONROAD, tmp_path / NONROAD)
    (tmp_path / "meddler.py").write_text(MEDDLER.format(source=str(source), target=str(folder / source.name)))
    assert_refused(pack(folder, "--plugin", tmp_path / "meddler.py"), tmp_path, "changed after it was checked")


def test_a_package_without_its_inner_zip_is_a_finding(databases, pack, cli, tmp_path):
    pack(databases / NONROAD)
    with zipfile.ZipFile(tmp_path / "out.zip") as whole, zipfile.ZipFile(tmp_path / "cut.zip", "w") as cut:
        cut.writestr("out.xml", whole.read("out.xml"))
    result = cli("validate", tmp_path / "cut.zip")
    assert result.exit_code == 1
    assert "the zip holds no such file" in unwrapped_output(result)


def test_the_reports_say_which_counties_need_work(databases, cli, tmp_path):
    folder = shutil.copytree(databases / AUTAUGA, tmp_path / AUTAUGA)
    for path in folder.glob("avgspeeddistribution.*"):
        path.unlink()
    reports = "--report", tmp_path / "r.html", "--report", tmp_path / "r.xlsx"
    assert cli("validate", databases / TOMPKINS, folder, *reports).exit_code == 1
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    _, (county, blocking, _) = book["Counties"].values
    assert (county, blocking) == ("01001", book["Findings"]["A2"].value)
    assert "SCC" not in next(book["Findings"].values)
    (row,) = html.parse(str(tmp_path / "r.html")).xpath("//*[@id='by-county']//tbody/tr")
    assert [cell.text_content().strip() for cell in row] == ["Autauga, AL (01001)", blocking, ""]


def test_a_package_from_an_unknown_agency_is_for_qa_only(databases, documents, cli, tmp_path):
    words = (
        "convert",
        databases / TOMPKINS,
        "--moves-version",
        "5",
        "-o",
        tmp_path / "out.zip",
        "--user-id",
        "a",
        "--program-system-code",
        "NYDEX",
    )
    result = cli(*words, *documents, "--submission-type", "Production")
    assert (result.exit_code, "Did you mean NYDEC?" in result.stderr) == (1, True), result.output
    assert "Warning eis.package-agency" in cli(*words, *documents).stderr
    with pytest.raises(moves_etl.InputError, match="for QA only"):
        InputsWriter.promote_file(tmp_path / "out.zip", tmp_path / "production.zip")


def test_a_package_that_lacks_an_expected_county_is_not_written(databases, pack, tmp_path):
    words = databases / TOMPKINS, databases / AUTAUGA, "--set"
    result = pack(*words, "expect.areas=36109,1001,36107")
    assert "County 36107 (Tioga, NY) is expected, and has no onroad database for 2023" in unwrapped_output(result)
    assert (result.exit_code, (tmp_path / "out.zip").exists()) == (1, False)
    assert pack(*words, "expect.areas=36109,1001").exit_code == 0
    assert pack(*words, "expect.areas=36109,36107", "--waive", "expect.databases@36107").exit_code == 0


def test_a_nonroad_database_does_not_stand_for_an_onroad_one(databases, pack):
    result = pack(databases / TOMPKINS, databases / NONROAD, "--set", "expect.areas=36109,36001")
    assert "36001 (Albany, NY) is expected, and has no onroad database" in unwrapped_output(result)


def test_connecticuts_expected_databases_are_those_of_the_counties_that_moves_has(databases):
    report = moves_etl.validate(databases / TOMPKINS, options={"expect.areas": "CT"})
    assert [finding.county for finding in report.check("expect.databases").findings] == [
        f"09{number:03}" for number in range(1, 16, 2)
    ]


def test_a_package_asks_whether_it_is_moves5_or_moves6(databases, pack, tmp_path):
    assert_refused(pack(databases / TOMPKINS, version=()), tmp_path, "Pass --moves-version 5 or 6")
    assert_refused(pack(databases / TOMPKINS, "--set", "eis-inputs.model_version=MOVES6"), tmp_path, "not MOVES6")
    assert pack(databases / TOMPKINS, version=("--moves-version", "6")).exit_code == 0
    assert open_package(tmp_path / "out.zip")[0].findtext(".//{*}ModelVersion") == "MOVES6"


def test_a_database_built_for_moves6_is_packed_as_that_and_as_no_other(databases, pack, cli, mariadb, tmp_path):
    name = "c36109y2023_20240609"
    assert cli("convert", databases / TOMPKINS, "-o", mariadb.url(name), "--moves-version", "6").exit_code == 0
    mariadb.sql(None, "FLUSH TABLES")
    folder = shutil.copytree(mariadb.data / name, tmp_path / name)
    mariadb.sql(None, f"DROP DATABASE {name}")
    as_moves5 = pack(folder)
    assert (as_moves5.exit_code, "its audit log names MOVES6" in unwrapped_output(as_moves5)) == (1, True)
    assert_refused(pack(folder, databases / AUTAUGA, version=()), tmp_path, AUTAUGA)
    assert pack(folder, version=()).exit_code == 0
    assert open_package(tmp_path / "out.zip")[0].findtext(".//{*}ModelVersion") == "MOVES6"
