"""Writing CERS XML: any inventory that a version can hold, and the refusal of any other."""

import re
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from moves_etl import FIELDS, INVENTORY, Dataset, InputError
from moves_etl_eis.cers.element_map import list_elements
from moves_etl_eis.components import CHILDREN, TABLES
from tests.eis.cers.documents import VERSIONS, count_rows, inventories, write
from tests.eis.inventories import frame, inventory


def read_back(node, table, parent, tables):
    row = dict(parent)
    for item in list_elements(table):
        found = node.find("/".join(f"{{*}}{name}" for name in (item.group, item.name) if name))
        if item.field and found is not None:
            row[item.field] = {"number": float, "integer": int}.get(FIELDS[item.field].kind, str)(found.text or "")
    tables.setdefault(table, []).append(row)
    key = {field: row[field] for field in INVENTORY.tables[table].key if field in row}
    for item in list_elements(table):
        for child in node.findall(f"{{*}}{item.name}") if item.child else ():
            read_back(child, item.child, key, tables)


@pytest.mark.slow
@pytest.mark.parametrize("version", VERSIONS)
@settings(max_examples=20)
@given(data=st.data())
def test_any_inventory_is_valid_parses_back_exactly_and_ignores_row_order(version, data, parse, tmp_path):
    tables = data.draw(inventories(version))
    write(Dataset("inventory", {name: frame(rows) for name, rows in tables.items()}), tmp_path / "a.xml", version)
    root, found = parse(tmp_path / "a.xml", version), {}
    for location in root.iter("{*}Location"):
        read_back(location, "locations", {}, found)
    assert count_rows(found) == count_rows(tables)
    assert root.findtext(".//{*}AuthorName") == root.findtext(".//{*}UserIdentifier") == "<a&b>\r"

    write(Dataset("inventory", {name: frame(rows[::-1]) for name, rows in tables.items()}), tmp_path / "b.xml", version)
    assert etree.tostring(parse(tmp_path / "b.xml", version)[1]) == etree.tostring(root[1])


@pytest.mark.slow
def test_records_are_sorted_within_their_process_however_they_came(tmp_path, parse):
    cells = [("2201210080", "CO"), ("2201210080", "NOX"), ("2202210080", "CO"), ("2202210080", "VOC")]
    for order in permutations(cells):
        write(inventory(*({"scc": scc, "pollutant": code} for scc, code in order)), tmp_path / "a.xml")
        assert [node.text for node in parse(tmp_path / "a.xml").iter("{*}PollutantCode")] == [c for _, c in cells]


def test_every_field_of_the_inventory_has_an_element():
    for table in TABLES:
        inherited = {key for parent in CHILDREN if table in CHILDREN[parent] for key in INVENTORY.tables[parent].key}
        own = {*INVENTORY.tables[table].key, *INVENTORY.tables[table].fields} - inherited - {"scope", "fleet"}
        assert {item.field for item in list_elements(table)} - {""} == {
            name for name in own if not name.endswith("_copy")
        }
        assert {item.child for item in list_elements(table)} - {""} == set(CHILDREN.get(table, ()))


@pytest.mark.parametrize("version", VERSIONS)
def test_the_layout_has_the_schemas_elements_in_order(version, shared):
    def names(table):
        for item in list_elements(table):
            if item.is_in(version):
                yield from [item.group] if item.group and item.required else []
                yield item.name
                yield from names(item.child)

    outline = (shared / "eis" / "xsd" / f"location_path_v{version}.txt").read_text(encoding="utf-8")
    # Facilities, events and release points belong to other data categories.
    listed = re.findall(r"^ +(\w+)", outline.partition("      ReleasePointApportionment")[0], re.MULTILINE)
    assert list(names("header")) == [name for name in listed if name != "FacilitySite"]


def test_numbers_print_in_their_shortest_form(tmp_path, parse):
    numbers = {"A": 5.0, "B": 0.1, "C": 1.2345678e-12, "D": 0.0, "E": 100.0}
    write(inventory(*({"pollutant": name, "emissions": value} for name, value in numbers.items())), tmp_path / "a.xml")
    texts = [node.text for node in parse(tmp_path / "a.xml").iter("{*}TotalEmissions")]
    assert texts == ["5", "0.1", "1.2345678e-12", "0", "100"]


@pytest.mark.parametrize(
    ("rows", "version", "words"),
    [
        ([{"comment": "a\x07b"}], "2.0", r"case.xml:1 \(county 36109.*comment .* U\+0007"),
        ([{"excluded_type": "TRIBE", "excluded_area": "608"}], "2.0", "ExcludedLocationParameter.*--cers-version 1.2"),
        ([{"algorithm": "x"}], "2.0", "AlgorithmFormulaText"),
        ([{"table": "deletions"}], "1.2", "DeleteReportingPeriod.*--cers-version 2.0"),
        ([{"process_status": "OP"}], "1.2", "ProcessStatusCode"),
        ([{"winter_percent": 24.75}], "1.2", "winter_percent 24.75 does not fit"),
        ([{"co2e_unit": "TON"}], "1.2", "needs CO2e"),
        ([{"emissions": ""}], "2.0", "needs TotalEmissions"),
        ([{"emissions": "1,5"}], "2.0", "'1,5' cannot be read"),
        ([{"emissions": float("nan")}], "2.0", "not a finite number"),
        ([{"start_date": "2017-02-30"}], "2.0", "not a date"),
        ([{"activity_year": 20170}], "2.0", "not a year"),
        ([{"table": "periods"}], "2.0", "at least one ReportingPeriodEmissions"),
        ([{"control_measure": "19"}], "2.0", "at least one ControlPollutant"),
        ([{}, {"pollutant": "CO", "activity": 6}], "2.0", "case.xml:2.*activity is both"),
    ],
)
def test_what_a_version_cannot_hold_is_refused_by_name(rows, version, words, tmp_path):
    with pytest.raises(InputError, match=words):
        write(inventory(*rows), tmp_path / "a.xml", version)


def test_a_header_that_xml_cannot_hold_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"author holds the character U\+001B"):
        write(inventory({}), tmp_path / "a.xml", author="\x1b")


@pytest.mark.parametrize(
    ("header", "words"),
    [({"year": 20170}, "year 20170 is not a year"), ({"creation_date": "2017-02-30"}, "'2017-02-30' is not a date")],
)
def test_a_root_field_of_the_wrong_form_is_refused(header, words, tmp_path):
    with pytest.raises(InputError, match=f"The header: .*{words}"):
        write(inventory({}), tmp_path / "a.xml", **header)


def test_a_file_past_the_zip_limit_is_written_as_zip64(tmp_path, parse, monkeypatch):
    monkeypatch.setattr("zipfile.ZIP64_LIMIT", 500)
    write(inventory({}), tmp_path / "a.zip")
    assert parse(tmp_path / "a.zip").findtext(".//{*}TotalEmissions") == "10"
