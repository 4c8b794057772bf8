"""What the staging workbook and flat inventories give back of what was written."""

import importlib
import sqlite3
from contextlib import closing

import openpyxl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from lxml import etree
from pytest import approx

import moves_etl
from moves_etl import FIELDS, INVENTORY, Dataset, InputError
from moves_etl_eis.cers.element_map import elements
from tests.eis.inventories import convert, frame, inventory
from tests.eis.test_cers import FORMS, write
from tests.support import IDENTITY, submitted, totals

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
PLACES = ["book.xlsx", "folder", "book.sqlite", "server"]


@pytest.fixture
def place(request, tmp_path_factory):
    def new():
        if request.param != "server":
            return tmp_path_factory.mktemp("out") / request.param
        server = request.getfixturevalue("mariadb")
        return server.url(server.new_database())

    return new


@st.composite
def inventories(draw, version):
    tables = {}

    def add(table, parent, number):
        row, held = dict(parent), [item for item in elements(table) if item.is_in(version)]
        for item in held:
            if item.field and (item.required or draw(st.booleans())):
                # No -0, which a server gives back as 0.
                kinds = {"number": st.floats(-1e30, 1e30).map(lambda x: x + 0.0), "text": st.sampled_from(AWKWARD)}
                row[item.field] = draw(FORMS.get(item.form, kinds.get(FIELDS[item.field].kind, st.sampled_from(CODES))))
        if own := {"locations": "county", "processes": "scc", "periods": "period"}.get(table):
            row[own] = f"0900{number + 1}"
        tables.setdefault(table, []).append(row)
        key = {field: row[field] for field in INVENTORY.tables[table].key if field in row}
        for item in held:
            if item.child:
                for child in range(1 if item.child in ("controls", "operating_details") else draw(st.integers(1, 2))):
                    add(item.child, key, child)

    for number in range(draw(st.integers(1, 2))):
        add("locations", {}, number)
    return Dataset("inventory", {name: frame(rows) for name, rows in tables.items()})


@pytest.mark.parametrize("version", ["2.0", "1.2"])
@pytest.mark.parametrize("place", PLACES, indirect=True)
@settings(max_examples=2, phases=[Phase.generate])
@given(data=st.data())
def test_xml_to_workbook_to_xml_loses_nothing(version, place, data, parse, tmp_path):
    header = {"user_id": "#me", "program_system_code": "NYDEC", "author": "=A1", "organization": "<&>"}
    header |= {"submission_type": "Production", "header_comment": "NA", "creation_date": "2018-02-03"}
    write(data.draw(inventories(version)), tmp_path / "a.xml", version, **header)
    book = place()
    options = {"check.waive": "eis.negative,eis.amount,inventory.repeated"}  # the values are random
    moves_etl.convert(tmp_path / "a.xml", book, writer="bridge", options=options)
    back = moves_etl.read(book, options=options)
    stated = {column.name: column.drop_nulls()[0] for column in back["header"] if column.null_count() < len(column)}
    write(back, tmp_path / "b.xml", version, **stated)  # past the gate, as the codes are random
    assert etree.tostring(parse(tmp_path / "b.xml", version)) == etree.tostring(parse(tmp_path / "a.xml", version))


@pytest.mark.parametrize("name", PLACES[:3])
def test_awkward_text_stays_text(name, tmp_path):
    texts = [*AWKWARD, "\tx\n", " =1", "-5", "a\rb", *([] if name == "folder" else ["a\x07b", ' "q" '])]
    rows = [{"pollutant": f"X{number}", "comment": text} for number, text in enumerate(texts)]
    convert(inventory(*rows), tmp_path / name, writer="bridge")
    assert moves_etl.read(tmp_path / name)["emissions"]["comment"].to_list() == texts


@pytest.mark.parametrize("text", ["a\x07b", ' "q" '])
def test_text_that_csv_would_change_is_refused(text, tmp_path):
    with pytest.raises(InputError, match=r"Emissions\.csv: the EmissionsComment"):
        convert(inventory({"comment": text}), tmp_path / "folder", writer="bridge")
    assert not (tmp_path / "folder").exists()


def test_unreadable_cells_are_written_for_mending(tmp_path):
    convert(
        inventory({"emissions": "ten"}, {"pollutant": "CO", "emissions": 2.5}), tmp_path / "a.xlsx", writer="bridge"
    )
    header, *rows = openpyxl.load_workbook(tmp_path / "a.xlsx")["Emissions"].values
    assert [row[header.index("TotalEmissions")] for row in rows] == ["ten", 2.5]


def test_several_years_stay_apart(tmp_path):
    convert(inventory({}, {"year": 2018, "emissions": 3}), tmp_path / "a.xlsx", writer="bridge")
    assert totals(moves_etl.read(tmp_path / "a.xlsx"), "year") == {2017: 10, 2018: 3}


def test_a_database_is_replaced_only_on_request(cli, tmp_path):
    convert(inventory({"regulation": "SLT-0001"}), tmp_path / "old.sqlite", writer="bridge")
    convert(inventory({"emissions": 4}), tmp_path / "new.xlsx", writer="bridge")
    words = "convert", tmp_path / "new.xlsx", "--to", "bridge", "-o", f"sqlite:///{tmp_path / 'old.sqlite'}"
    assert "already has the table" in cli(*words).stderr
    assert cli(*words, "--set", "bridge.replace=true", "--user-id", "other").exit_code == 0
    with closing(sqlite3.connect(tmp_path / "old.sqlite")) as database:
        query = "SELECT TotalEmissions, UserIdentifier, (SELECT count(*) FROM Regulation) FROM Emissions, CERS"
        assert database.execute(query).fetchall() == [(4, "other", 0)]


@pytest.mark.parametrize("words", [("a.csv",), ("a.parquet",), ("a.xlsx",), ("b.xlsx", "--to", "bridge")])
def test_tompkins_reads_back_and_gives_the_same_submission(cli, shared, tmp_path, words):
    source, table = shared / "samples" / "tompkins-2022", tmp_path / words[0]
    assert cli("convert", source, "-o", table, *words[1:]).exit_code == 0
    assert totals(moves_etl.read(table), "pollutant")["NOX"] == approx(304.573671, rel=1e-6)
    for given_, name in ((source, "direct.xml"), (table, "again.xml")):
        assert cli("convert", given_, "-o", tmp_path / name, *IDENTITY).exit_code == 0
    assert submitted(tmp_path / "again.xml") == submitted(tmp_path / "direct.xml")
    direct, again = (etree.parse(tmp_path / name).findall(".//{*}Location") for name in ("direct.xml", "again.xml"))
    assert list(map(etree.tostring, again)) == list(map(etree.tostring, direct))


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
    monkeypatch.setattr("moves_etl_eis.bridge.reader._LAST_ROW", 3)
    assert totals(moves_etl.read(tmp_path / "a.xlsx"), "pollutant") == {"A": 1, "B": 1, "C": 1}
