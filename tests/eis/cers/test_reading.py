"""Reading submissions: values, places, structure findings, limits and the user's schema."""

import re
import zipfile

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import moves_etl
from moves_etl import Dataset, InputError, Source
from moves_etl.host.context import Context
from moves_etl.host.session import Session
from moves_etl_eis.cers.reading.reader import CersReader
from moves_etl_eis.components import TABLES
from tests.eis.cers.documents import REGISTRY, VERSIONS, count_rows, inventories, write
from tests.eis.inventories import frame

TOTAL = "<TotalEmissions>1.5</TotalEmissions>"
RECORD = f"""<ReportingPeriodEmissions>
<PollutantCode>NOX</PollutantCode>{TOTAL}<EmissionsUnitofMeasureCode>TON</EmissionsUnitofMeasureCode>
<EmissionCalculationMethodCode>8</EmissionCalculationMethodCode></ReportingPeriodEmissions>
"""
SCC = "<SourceClassificationCode>2401001000</SourceClassificationCode>"
PERIOD = f"<ReportingPeriod><ReportingPeriodTypeCode>A</ReportingPeriodTypeCode>\n{RECORD}</ReportingPeriod>"
PROCESS = f"<LocationEmissionsProcess>{SCC}\n{PERIOD}</LocationEmissionsProcess>"
COUNTY = "<StateAndCountyFIPSCode>36109</StateAndCountyFIPSCode>"
LOCATION = f"<Location>{COUNTY}\n{PROCESS}</Location>\n"
CERS = f"""<CERS xmlns="http://www.exchangenetwork.net/schema/cer/2">
<UserIdentifier>José</UserIdentifier><ProgramSystemCode>NYDEC</ProgramSystemCode><EmissionsYear>2017</EmissionsYear>
{LOCATION}</CERS>"""
DOCUMENT = f"""<h:Document xmlns:h="http://www.exchangenetwork.net/schema/header/2" id="a1">
<h:Header><h:AuthorName>Ann</h:AuthorName><h:OrganizationName>DEC</h:OrganizationName>
<h:DocumentTitle>EIS</h:DocumentTitle><h:CreationDateTime>2019-01-01T00:00:00</h:CreationDateTime>
<h:DataFlowName>CERS_v2</h:DataFlowName>
<h:Property><h:PropertyName>SubmissionType</h:PropertyName><h:PropertyValue>QA</h:PropertyValue></h:Property>
<h:Property><h:PropertyName>DataCategory</h:PropertyName><h:PropertyValue>Nonpoint</h:PropertyValue></h:Property>
</h:Header><h:Payload>
{CERS}
</h:Payload></h:Document>"""


@pytest.fixture
def save(tmp_path):
    def save(text, name="a.xml", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.fixture(params=[7, 1 << 17], ids=["in pieces", "whole"])
def chunk_size(request, monkeypatch):
    """Small pieces put a boundary, and a new batch, inside every element."""
    monkeypatch.setattr("moves_etl_eis.cers.reading.xml_file._CHUNK_BYTES", request.param)
    monkeypatch.setattr("moves_etl_eis.cers.reading.reader._BATCH_BYTES", request.param * 40)


def read(path, xsd=None):
    tables = {}
    for batch in CersReader(xsd=xsd).read(Source(str(path), path.name), Context(Session(REGISTRY))):
        for name, rows in batch.tables.items():
            tables.setdefault(name, []).append(rows)
    return {name: pl.concat(frames, how="diagonal") for name, frames in tables.items()}


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name.replace("_", "."), text)
    return path


def lines_with(text, part):
    return [number for number, line in enumerate(text.split("\n"), 1) if part in line]


@pytest.mark.slow
@pytest.mark.parametrize("version", VERSIONS)
@settings(max_examples=8)
@given(data=st.data())
def test_the_reader_gives_back_what_the_writer_wrote(version, data, chunk_size, tmp_path, monkeypatch):
    monkeypatch.setattr("moves_etl_eis.cers.reading.reader._BATCH_BYTES", 5000)
    # An empty element is no value, so every text gets a letter.
    tables = {
        name: [{f: f"x{v}" if is_blank(v) else v for f, v in row.items()} for row in rows]
        for name, rows in data.draw(inventories(version)).items()
    }
    write(Dataset("inventory", {name: frame(rows) for name, rows in tables.items()}), tmp_path / "a.xml", version)
    found = read(tmp_path / "a.xml")
    rows = {name: found[name].drop("source", "line").to_dicts() for name in TABLES if name in found}
    assert count_rows(
        {n: [{f: v for f, v in r.items() if v is not None} for r in rows[n]] for n in rows}
    ) == count_rows(tables)
    assert found["header"].select("author", "user_id", "year", "category").rows() == [
        ("<a&b>\r", "<a&b>\r", 2017, "Nonpoint")
    ]
    assert found["problems"].is_empty()


def is_blank(value):
    return isinstance(value, str) and not value.strip()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (DOCUMENT, "utf-8-sig"),
        (CERS, "utf-8"),
        ('<?xml version="1.0" encoding="UTF-16"?>' + DOCUMENT, "utf-16"),
        ('<?xml version="1.0" encoding="windows-1252"?><!-- <draft> -->' + CERS.replace("\n", "\r\n"), "cp1252"),
        (re.sub("<(/?)", r"<\1cer:", CERS).replace("xmlns", "xmlns:cer"), "utf-8"),
        (CERS.replace("1.5", " 1<!-- a -->.<?pi?><![CDATA[5]]>\n").replace("361", "3<!---->&#54;1"), "utf-8"),
    ],
    ids=["bom", "bare", "utf-16", "windows", "prefix", "comments"],
)
def test_a_file_as_people_save_it_gives_the_clean_result(text, encoding, save):
    data = moves_etl.read(save(text, "any.name", encoding))
    assert data["emissions"].select("county", "scc", "period", "pollutant", "emissions").rows() == [
        ("36109", "2401001000", "A", "NOX", 1.5)
    ]
    assert data["header"].select("user_id", "origin").rows() == [("José", "submission")]


def test_codes_stay_as_written_and_unreadable_values_keep_their_text(save):
    row = read(save(CERS.replace("36109", "9011").replace("1.5", "1,5")))["emissions"].row(0, named=True)
    assert (row["county"], row["emissions"], row["emissions_unparsed"]) == ("9011", None, "1,5")


def test_repeats_are_numbered_on_their_children_too(save, chunk_size):
    text = CERS.replace(LOCATION, LOCATION.replace(PROCESS, PROCESS.replace(PERIOD, PERIOD * 3) + PROCESS) + LOCATION)
    copies = read(save(text))["emissions"].select("location_copy", "process_copy", "period_copy").rows()
    assert copies == [(None, None, None), (None, None, 1), (None, None, 2), (None, 1, None), (1, None, None)]


@pytest.mark.slow
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_lines_are_right_past_65535(line_end, save, chunk_size, shared):
    text = CERS.replace(LOCATION, "\n" * 65520 + LOCATION * 6 + LOCATION.replace(TOTAL, f"{TOTAL}\n<Odd/>\n\n"))
    tables = read(save(text.replace("\n", line_end)), shared / "eis/xsd/cers-2.0/index.xsd")
    assert tables["emissions"]["line"].to_list() == lines_with(text, "<ReportingPeriodEmissions>")
    assert tables["locations"]["line"].to_list() == lines_with(text, "<Location>")
    assert tables["problems"]["line"].to_list() == lines_with(text, "<Odd/>") * 2


@pytest.mark.parametrize(
    ("old", "new", "id", "words"),
    [
        (TOTAL, f"{TOTAL}<EmissionComment><a/><b/></EmissionComment>", "element", "mean EmissionsComment"),
        (TOTAL, TOTAL + SCC, "element", "belongs in LocationEmissionsProcess"),
        (TOTAL, f"{TOTAL}tons", "element", "'tons' stands between"),
        ("1.5", "1<b/>5<b/>", "element", "holds elements"),
        ("<TotalEmissions>", '<TotalEmissions unit="LB">', "element", "attribute 'unit'"),
        (SCC, f"{SCC}<ProcessTypeCode>X</ProcessTypeCode>", "element", "only in CERS 1.2"),
        (SCC, f"<EmissionsTypeCode>X</EmissionsTypeCode>{SCC}", "order", "before EmissionsTypeCode"),
        (TOTAL, TOTAL + TOTAL.replace("1.5", "7"), "repeated", "TotalEmissions, '7'"),
        ("A</ReportingPeriodTypeCode>", "A</ReportingPeriodTypeCode>" + "<OperatingDetails/>" * 2, "repeated", "Oper"),
        ("<EmissionsYear>2017", "<EmissionsYear>17", "value", "four digits"),
        ("A</ReportingPeriodTypeCode>", "A</ReportingPeriodTypeCode><EndDate>2017-02-30</EndDate>", "value", "date"),
        ('cer/2">\n<UserIdentifier>José</UserIdentifier>', 'cer/2">', "missing", "UserIdentifier"),
        (SCC, f"{SCC}<DeleteReportingPeriod/>", "missing", "ReportingPeriodTypeCode"),
        ("CERS_v2", "EIS_v1_0", "header", "CERS_v2 for CERS 2.0"),
        (">QA<", ">Test<", "header", "QA or Production"),
        ('id="a1"', 'id="1a"', "header", "starts with a letter"),
        ("cer/2", "cer/3", "namespace", "cer/3"),
        ("<TotalEmissions>", '<TotalEmissions xmlns="">', "namespace", "no namespace"),
        ("</h:Payload>", f"</h:Payload><h:Payload>{CERS}</h:Payload>", "payload", "further Payload"),
        ("</CERS>", f"</CERS>{CERS}", "payload", "further CERS"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_of_structure_is_one_finding_on_its_line(old, new, id, words, save, chunk_size):
    tables = read(save(DOCUMENT.replace(old, new)))
    [(check, message, line)] = tables["problems"].select("check", "message", "line").rows()
    assert (check, line) == (f"xml.{id}", DOCUMENT.partition(old)[0].count("\n") + 1)
    assert words in message
    assert tables["emissions"].select("county", "pollutant").rows() == [("36109", "NOX")]


def test_a_code_that_comes_after_its_records_were_passed_on_stops_the_reading(save, monkeypatch):
    path = save(CERS.replace(COUNTY, "").replace(PROCESS, PROCESS * 3 + COUNTY))
    assert read(path)["emissions"]["county"].to_list() == ["36109"] * 3
    monkeypatch.setattr("moves_etl_eis.cers.reading.xml_file._CHUNK_BYTES", 100)
    monkeypatch.setattr("moves_etl_eis.cers.reading.reader._BATCH_BYTES", 100)
    with pytest.raises(InputError, match="StateAndCountyFIPSCode comes long after"):
        read(path)


@pytest.mark.slow
def test_findings_block_every_output_and_are_counted_past_those_kept(save, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("moves_etl_eis.cers.reading.problems.MOST_LISTED", 3)
    path = save(DOCUMENT.replace(TOTAL, TOTAL + "<Odd/>" * 50))
    found = moves_etl.validate(path).check("xml.element")
    assert (found.count, found.findings[0].source[-8:]) == (50, "a.xml:14")
    assert read(path)["problems"].height == 4
    assert cli("convert", path, "-o", tmp_path / "out.csv").exit_code == 1
    assert not (tmp_path / "out.csv").exists()


def test_what_an_inventory_cannot_hold_is_named(tmp_path):
    more = (
        "<h:Property><h:PropertyName>NCDDataFile</h:PropertyName><h:PropertyValue>c.zip</h:PropertyValue></h:Property>"
    )
    text = DOCUMENT.replace("<h:DataF", "<h:Keywords>a</h:Keywords><h:DataF").replace(
        "</h:Header>", more + "</h:Header>"
    )
    notices = " ".join(moves_etl.validate(zipped(tmp_path / "a.zip", a_xml=text, c_zip="x")).notices)
    assert "Keywords, the property 'NCDDataFile'" in notices
    assert "also holds c.zip" in notices


def test_a_second_xml_file_in_a_zip_is_a_finding(tmp_path):
    tables = read(zipped(tmp_path / "a.dat", notes_xml="<notes/>", b_xml=DOCUMENT))
    assert tables["problems"]["check"].to_list() == ["xml.zip"]
    assert tables["emissions"]["source"].to_list() == ["a.dat[b.xml]"]


def test_other_xml_and_other_zips_are_not_claimed(save, tmp_path):
    others = [
        save("<runspec><CERS/></runspec>"),
        zipped(tmp_path / "a.zip", a_csv="a,b", run_xml="<runspec/>"),
        tmp_path / "a.xlsx",
        tmp_path,
    ]
    with zipfile.ZipFile(others[2], "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("customXml/item1.xml", "<Document/>")
    assert not any(CersReader().claims(Source(str(path))) for path in others)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DOCUMENT.replace("</TotalEmissions>", "</Total>"), "a.xml:14: .*not well-formed"),
        (DOCUMENT[:-30], r"a.xml:\d+: .*not well-formed"),
        (DOCUMENT.replace("1.5", "&nbsp;"), "a.xml:14: .*nbsp"),
        ('\n<?xml version="1.0"?>' + CERS, "a.xml:2: .*not well-formed"),
        ('<!DOCTYPE CERS [<!ENTITY a SYSTEM "other.txt">]>' + CERS.replace("1.5", "&a;"), "has a DOCTYPE"),
        (CERS.replace(TOTAL, "<a>" * 300 + "</a>" * 300), "past a limit"),
        (CERS.replace("1.5", "1" * 11_000_000), "past a limit"),
        (CERS.replace(LOCATION, "<FacilitySite/>"), "a.xml:3: FacilitySite .* county-level"),
        (DOCUMENT.replace("Nonpoint", "Point"), "DataCategory Point"),
    ],
    ids=["tags", "cut", "entity", "prolog", "doctype", "depth", "length", "facility", "point"],
)
def test_what_cannot_be_read_is_refused(text, words, save):
    with pytest.raises(InputError, match=words):
        moves_etl.validate(save(text))


@pytest.mark.slow
def test_a_zip_past_the_limits_or_cut_short_is_refused(tmp_path, monkeypatch):
    bomb = zipped(tmp_path / "a.zip", a_xml=CERS.replace(LOCATION, ("<Location/>" + " " * 1_000_000) * 40))
    with pytest.raises(InputError, match="500 times"):
        moves_etl.validate(bomb)
    path = zipped(tmp_path / "b.zip", a_xml=DOCUMENT)
    monkeypatch.setattr("moves_etl_eis.cers.reading.xml_file.MOST_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks past the limit"):
        moves_etl.validate(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=r"b\.zip cannot be read"):
        read(path)


@pytest.mark.slow
@pytest.mark.parametrize("xsd", ["", "cers-2.0", "cers-2.0/index.xsd", "submission_v2.0.xsd"])
@pytest.mark.parametrize("clean", [DOCUMENT, re.sub("<(/?)", r"<\1c:", CERS).replace("xmlns", "xmlns:c")], ids="hb")
def test_the_users_schema_finds_each_breach_once(xsd, clean, save, shared, chunk_size):
    assert read(save(clean), shared / "eis/xsd" / xsd)["problems"].is_empty()
    location = re.search("<(c:)?Location>.*Location>\n", clean, re.DOTALL)[0]
    text = clean.replace(location, (location + location.replace("TotalEmissions", "Sum")) * 2)
    found = read(save(text), shared / "eis/xsd" / xsd)["problems"].filter(check="xml.schema")
    assert found["line"].to_list() == lines_with(text, "Sum>")


def test_the_header_is_validated_where_the_schema_has_it(save, shared):
    problems = read(save(DOCUMENT.replace("2019-01-01T", "noon ")), shared / "eis/xsd")["problems"]
    assert problems.select("check", "line").rows() == [("xml.header", 3), ("xml.schema", 3)]


def test_a_schema_that_cannot_serve_is_refused(save, shared, tmp_path):
    cases = {
        shared / "eis/xsd/cers-1.2/index.xsd": "no schema for CERS 2.0",
        tmp_path: "no schema for CERS 2.0",
        tmp_path / "absent.xsd": "no such file",
        save(CERS): "cannot be used as a schema",
    }
    for xsd, words in cases.items():
        with pytest.raises(InputError, match=words):
            read(save(DOCUMENT, "b.xml"), xsd)


def test_xsd_on_a_table_is_reported_as_not_checked(save, shared):
    path = save("county,scc,period,pollutant,emissions,unit\n36109,2401001000,A,VOC,1,TON\n", "a.csv")
    report = moves_etl.validate(path, options={"cers.xsd": shared / "eis/xsd"})
    assert report.check("xml.schema").status == "not-checked"


def test_the_category_flag_wins_over_the_header(save, cli):
    assert "this file is Onroad" in cli("validate", save(DOCUMENT), "--category", "Onroad").stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "target", "extra", "name"),
    [
        ("1", "2.0", "<ProcessTypeCode>X</ProcessTypeCode>", "process_type"),
        (
            "2",
            "1.2",
            "<DeleteReportingPeriod><ReportingPeriodTypeCode>W</ReportingPeriodTypeCode></DeleteReportingPeriod>",
            "deletions",
        ),
    ],
)
def test_a_conversion_drops_only_what_the_user_names(source, target, extra, name, save, cli, parse, tmp_path):
    path = save(CERS.replace("cer/2", f"cer/{source}").replace(SCC, SCC + extra))
    output = tmp_path / "out.zip"
    command = ("convert", path, "-o", output, "--cers-version", target)
    assert f"--set eis.drop={name}" in cli(*command).stderr
    assert "cannot be left out" in cli(*command, "--set", "eis.drop=scc").stderr
    assert not output.exists()
    done = cli(*command, "--set", f"eis.drop={name}")
    assert f"({name})" in done.stdout + done.stderr
    assert parse(output, target).findtext(".//{*}TotalEmissions") == "1.5"


@pytest.mark.slow
def test_an_output_that_breaks_the_users_schema_is_not_written(save, cli, shared, tmp_path):
    schema = '<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="{}">'
    schema += '<element name="CERS" type="int"/></schema>'
    strict = save(schema.format("http://www.exchangenetwork.net/schema/cer/2"), "index.xsd")
    table = save("county,scc,period,pollutant,emissions,unit,year\n36109,2401001000,A,VOC,1,TON,2017\n", "a.csv")
    command = ("convert", table, "-o", tmp_path / "out.zip", "--user-id", "a", "--program-system-code", "NYDEC")
    assert "would not be valid" in cli(*command, "--xsd", strict).stderr
    assert not (tmp_path / "out.zip").exists()
    assert cli(*command, "--xsd", shared / "eis/xsd").exit_code == 0
