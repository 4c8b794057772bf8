"""What the staging workbook and flat inventories give back of what was written."""

import importlib
import itertools
import sqlite3
from contextlib import closing

import attrs
import openpyxl
import pytest
from lxml import etree
from pytest import approx

import moves_etl
from moves_etl import FIELDS, INVENTORY, Dataset, InputError
from moves_etl.tables.submission.envelope import Header
from moves_etl_eis.cers.element_map import list_elements
from tests.eis.cers.documents import write
from tests.eis.inventories import convert, frame, inventory
from tests.support import submitted, totals

AWKWARD = [
    "=1+1",
    "<&>",
    "NA",
    " both ",
    "\\N",
    "'@x",
    '="q"',
    "#1",
    "a\r\nb",
    'a,;"b',
    "é\U0001f697",
    "_x0041_",
    "007",
]
CODES = ["A1", "007X", "=1+1", "<&>", "PM25-PRI"]
NUMBERS = [0.1, -1e30, 1 / 3, 5e-324, 0.0, 123456789.12345679, -2.5e-7, 1e22]
FORMS = {"year": [2017, 1, 9999], "date": ["2018-02-03", "1000-01-01"], "percent": [0.1, 100.0, 33.3, 0.0]}
PLACES = ["book.xlsx", "folder", "book.sqlite", "server"]


@pytest.fixture
def place(request, tmp_path):
    if request.param != "server":
        return tmp_path / request.param
    server = request.getfixturevalue("mariadb")
    return server.url(server.new_database())


@pytest.fixture
def no_drop_downs(monkeypatch):
    """The lists of codes take most of the time that a small workbook needs. Other tests have them."""
    monkeypatch.setattr("moves_etl_eis.bridge.writer.list_choices", lambda sheet, context: {})


def make_awkward_inventory(version, *fullness):
    """A location for each flag: with every field that a version has, or with only the required ones."""
    tables, turns = {}, itertools.count()

    def choose_value(element):
        by_kind = {"number": NUMBERS, "text": AWKWARD}.get(FIELDS[element.field].kind, CODES)
        values = FORMS.get(element.form, by_kind)
        return values[next(turns) % len(values)]

    def add(table, parent, number, is_full):
        elements = [element for element in list_elements(table) if element.is_in(version)]
        row = parent | {
            item.field: choose_value(item) for item in elements if item.field and (item.required or is_full)
        }
        if key_field := {"locations": "county", "processes": "scc", "periods": "period"}.get(table):
            row[key_field] = f"0900{number + 1}"
        tables.setdefault(table, []).append(row)
        key = {field: row[field] for field in INVENTORY.tables[table].key if field in row}
        for child in [element.child for element in elements if element.child]:
            for child_number in range(1 if child in ("controls", "operating_details") else 2):
                add(child, key, child_number, is_full)

    for number, is_full in enumerate(fullness):
        add("locations", {}, number, is_full)
    return Dataset("inventory", {name: frame(rows) for name, rows in tables.items()})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "version", "fullness"),
    [*itertools.product(PLACES, ["2.0", "1.2"], [(True, False)]), ("server", "2.0", (False,))],
    indirect=["place"],
)
def test_xml_to_workbook_to_xml_loses_nothing(place, version, fullness, parse, no_drop_downs, tmp_path):
    header = {"user_id": "#me", "program_system_code": "NYDEC", "author": "=A1", "organization": "<&>"}
    header |= {"submission_type": "Production", "header_comment": "NA", "creation_date": "2018-02-03"}
    write(make_awkward_inventory(version, *fullness), tmp_path / "a.xml", version, **header)
    options = {"check.waive": "eis.negative,eis.amount,inventory.repeated"}  # the values are arbitrary
    moves_etl.convert(tmp_path / "a.xml", place, writer="bridge", options=options)
    back = moves_etl.read(place, options=options)
    stated = {column.name: column.drop_nulls()[0] for column in back["header"] if column.null_count() < len(column)}
    stated = {field: value for field, value in stated.items() if field in attrs.fields_dict(Header)}
    write(back, tmp_path / "b.xml", version, **stated)  # past the gate, as the codes are arbitrary
    assert etree.tostring(parse(tmp_path / "b.xml", version)) == etree.tostring(parse(tmp_path / "a.xml", version))


@pytest.mark.slow
@pytest.mark.parametrize("name", PLACES[:3])
def test_awkward_text_stays_text(name, no_drop_downs, tmp_path):
    texts = [*AWKWARD, "\tx\n", " =1", "-5", "a\rb", *([] if name == "folder" else ["a\x07b", ' "q" '])]
    rows = [{"pollutant": f"X{number}", "comment": text} for number, text in enumerate(texts)]
    convert(inventory(*rows), tmp_path / name, writer="bridge")
    assert moves_etl.read(tmp_path / name)["emissions"]["comment"].to_list() == texts


@pytest.mark.slow
@pytest.mark.parametrize("text", ["a\x07b", ' "q" '])
def test_text_that_csv_would_change_is_refused(text, tmp_path):
    with pytest.raises(InputError, match=r"Emissions\.csv: the EmissionsComment"):
        convert(inventory({"comment": text}), tmp_path / "folder", writer="bridge")
    assert not (tmp_path / "folder").exists()


def test_unreadable_cells_are_written_for_correction(no_drop_downs, tmp_path):
    convert(
        inventory({"emissions": "ten"}, {"pollutant": "CO", "emissions": 2.5}), tmp_path / "a.xlsx", writer="bridge"
    )
    header, *rows = openpyxl.load_workbook(tmp_path / "a.xlsx")["Emissions"].values
    assert [row[header.index("TotalEmissions")] for row in rows] == ["ten", 2.5]


@pytest.mark.slow
def test_several_years_stay_apart(no_drop_downs, tmp_path):
    convert(inventory({}, {"year": 2018, "emissions": 3}), tmp_path / "a.xlsx", writer="bridge")
    assert totals(moves_etl.read(tmp_path / "a.xlsx"), "year") == {2017: 10, 2018: 3}


@pytest.mark.slow
def test_a_database_is_replaced_only_on_request(cli, no_drop_downs, tmp_path):
    convert(inventory({"regulation": "SLT-0001"}), tmp_path / "old.sqlite", writer="bridge")
    convert(inventory({"emissions": 4}), tmp_path / "new.xlsx", writer="bridge")
    words = "convert", tmp_path / "new.xlsx", "--to", "bridge", "-o", f"sqlite:///{tmp_path / 'old.sqlite'}"
    assert "already has the table" in cli(*words).stderr
    assert cli(*words, "--set", "bridge.replace=true", "--user-id", "other").exit_code == 0
    with closing(sqlite3.connect(tmp_path / "old.sqlite")) as database:
        query = "SELECT TotalEmissions, UserIdentifier, (SELECT count(*) FROM Regulation) FROM Emissions, CERS"
        assert database.execute(query).fetchall() == [(4, "other", 0)]


@pytest.fixture(scope="module")
def tompkins(shared, tmp_path_factory):
    """The inventory of a real run, and the submission that is made straight from that run."""
    source, direct = shared / "samples" / "tompkins-2022", tmp_path_factory.mktemp("direct") / "direct.xml"
    convert(source, direct)
    return moves_etl.read(source), direct


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "writer"), [("a.csv", None), ("a.parquet", None), ("a.xlsx", None), ("b.xlsx", "bridge")]
)
def test_tompkins_reads_back_and_gives_the_same_submission(name, writer, tompkins, tmp_path):
    data, direct = tompkins
    moves_etl.convert(data, tmp_path / name, writer=writer)
    again = tmp_path / "again.xml"
    convert(tmp_path / name, again)
    assert submitted(again) == submitted(direct)
    assert sum(tons for key, tons in submitted(again).items() if key[3] == "NOX") == approx(304.573671, rel=1e-6)
    direct_locations, locations = (etree.parse(path).findall(".//{*}Location") for path in (direct, again))
    assert list(map(etree.tostring, locations)) == list(map(etree.tostring, direct_locations))


@pytest.mark.slow
def test_the_empty_workbook_has_lists_and_can_be_filled(cli, tmp_path):
    assert cli("init", tmp_path / "new", "--template", "workbook").exit_code == 0
    book = openpyxl.load_workbook(tmp_path / "new" / "staging.xlsx")
    sheet = book["Emissions"]
    (rule,) = (rule for rule in sheet.data_validations.dataValidation if "E2" in rule.sqref)
    assert sheet["E1"].value == "PollutantCode"
    assert "NOX" in [cell.value for (cell,) in book["_choices"][rule.formula1.partition("!")[2].replace("$", "")]]
    sheet.append(["36109", None, "2104004000", "A", "NOX", 2, "TON"])
    book.save(tmp_path / "filled.xlsx")
    assert totals(moves_etl.read(tmp_path / "filled.xlsx"), "county") == {"36109": 2}


def test_a_long_table_goes_on_in_a_second_sheet_but_a_copied_sheet_is_refused(tmp_path, monkeypatch):
    importlib.import_module("moves_etl.tables.xlsx.reader")  # which must keep the true limit
    monkeypatch.setattr("moves_etl.tables.xlsx.writer.MAX_ROWS", 3)
    rows = frame(
        [{"county": "36109", "scc": "2104006000", "period": "A", "pollutant": name, "emissions": 1} for name in "ABC"]
    )
    with moves_etl.Workbook(tmp_path / "a.xlsx") as book:
        book.sheet("Emissions", [rows])
    with pytest.raises(InputError, match="one may be a copy"):
        moves_etl.read(tmp_path / "a.xlsx")
    monkeypatch.setattr("moves_etl_eis.bridge.recognition._LAST_ROW", 3)
    assert totals(moves_etl.read(tmp_path / "a.xlsx"), "pollutant") == {"A": 1, "B": 1, "C": 1}
