"""Inventory tables as agencies keep them, and as EPA publishes them."""

import shutil
import zipfile
from pathlib import Path

import pytest
from pytest import approx

import moves_etl
from tests import support

FLAGS = (*support.IDENTITY, "--year", "2023")
WIDE = """County,FIPS,SCC,NOx (tpy),PM2.5 (tpy),pm10_tpy,Benzene (lb/yr)
Albany,36001,2104006000,10,1,1.5,40
Tompkins,36109,2104006000,5,0.5,0.75,
"""
LONG = """FIPS,County,SCC,Period,Pollutant,Emissions,Units
36001,Albany,2104006000,Annual,Nitrogen Oxides,10,tons
36001,Albany,2104006000,annual,pm2.5,1,Tons
36001,Albany,2104006000,Annual,PM10,1.5,tons
36001,Albany,2104006000,Annual,benzene,40,lbs
36109,Tompkins,2104006000,Annual,nox,5,tons
36109,Tompkins,2104006000,Annual,PM25-PRI,0.5,tpy
36109,Tompkins,2104006000,Annual,PM10,0.75,tons
"""
RECORDS = [
    ("36001", "NOX", 10, "TON"), ("36001", "PM25-PRI", 1, "TON"), ("36001", "PM10-PRI", 1.5, "TON"),
    ("36001", "71432", 40, "LB"), ("36109", "NOX", 5, "TON"), ("36109", "PM25-PRI", 0.5, "TON"),
    ("36109", "PM10-PRI", 0.75, "TON"),
]  # fmt: skip
STAGING = (
    "StateAndCountyFIPSCode,SourceClassificationCode,ReportingPeriodTypeCode,PollutantCode,TotalEmissions,"
    "EmissionsUnitofMeasureCode,EmissionCalculationMethodCode\n"
) + "".join(f"{county},2104006000,A,{code},{amount},{unit},8\n" for county, code, amount, unit in RECORDS)


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(text, name="table.csv"):
    Path(name).write_text(text)
    return name


def records(source, **options):
    return sorted(support.inventory(source, **options)["emissions"]["county", "pollutant", "emissions", "unit"].rows())


@pytest.mark.slow
def test_wide_long_and_staged_give_one_submission(cli, shared):
    for name, text in (("wide", WIDE), ("long", LONG), ("staged", STAGING)):
        result = cli("convert", save(text, f"{name}.csv"), "-o", f"{name}.xml", *FLAGS)
        assert result.exit_code == 0, result.output
    support.assert_valid("wide.xml", shared)
    assert support.submitted("wide.xml") == {(c, "2104006000", "A", code): amount for c, code, amount, _ in RECORDS}
    assert Path("wide.xml").read_bytes() == Path("long.xml").read_bytes() == Path("staged.xml").read_bytes()


def test_a_notice_says_what_each_word_was_taken_for(cli):
    said = cli("convert", save(LONG), "-o", "out.csv").stderr
    assert all(words in said for words in ("FIPS as county", "Nitrogen Oxides as NOX", "lbs as LB", "Annual as A"))
    assert "Benzene (lb/yr) as 71432 in LB a year" in cli("convert", save(WIDE), "-o", "out.csv").stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("FIPS,SCC,NOx,Units\n36109,2104006000,5,tpy", {}),
        ("FIPS,SCC,NOx\n36109,2104006000,5", {"bridge__mass_unit": "tons", "bridge__period": "annual"}),
        ("FIPS,SCC,Pollutant,Annual,Unit\n36109,2104006000,NOx,5,tons/yr", {}),
        ("FIPS,SCC,Pollutant,Emissions (tpy)\n36109,2104006000,NOx,5", {}),
        ("State,FIPS,Sector,SCC,Pollutant,Total Emissions,UOM\nNY,36109,Heating,2104006000,NOx,5,tons per year", {}),
        ("Cnty,Src,Poll,Qty\n36109,2104006000,NOX,5", {"columns__names": "Cnty=county,Src=scc,Poll=pollutant,Qty=tpy"}),
    ],
)
def test_the_unit_and_the_period_may_be_said_in_many_places(text, options):
    assert records(save(text), **options) == [("36109", "NOX", 5, "TON")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("FIPS,SCC,PM (tpy)\n36109,2104006000,5", "PM10-PRI or PM25-PRI"),
        ("FIPS,SCC,NOx (tpy),CO2 (MT)\n36109,2104006000,5,5", "MEGAGRAM for metric tons"),
        ("FIPS,SCC,Period,Pollutant,Emissions,Units\n36109,2104006000,A,PM,5,tons", "table.csv:2: 'PM' could be"),
        ("FIPS,SCC,NOx (tpy),Benzen (lb/yr)\n36109,2104006000,5,5", "'Benzen' is no pollutant"),
        ("FIPS,SCC,NOx (tpy),Benzen \uff08lb/yr\uff09\n36109,2104006000,5,5", "'Benzen' is no pollutant"),
        ("FIPS,SCC,NOx (tpy),NOX (lb/yr)\n36109,2104006000,5,5", "both give NOX"),
        ("FIPS,SCC,NOx (tons)\n36109,2104006000,5", "bridge.period=annual"),
        ("FIPS,SCC,Period,NOx (tons/day)\n36109,2104006000,Annual,5", "needs a day's period"),
        ("FIPS,SCC,Period,NOx (tpy)\n36109,2104006000,JUL,5", "is not of this period"),
        ("FIPS,SCC,NOx (tpy),Units\n36109,2104006000,5,lbs", "is not that in the heading"),
        (
            "FIPS,SCC,Pollutant,Qty\n36109,2104006000,NOx,5",
            "closest to a table of emissions, but table.csv lacks emissions",
        ),
        ("yearID,countyID,pollutantID,processID,tons\n2023,36109,3,1,5", "lacks emissionQuant"),
        ("FIPS,SCC,Activity,Units\n36109,2104006000,5,E3GAL", "Pass --factors FILE"),
    ],
)
def test_what_is_unclear_is_refused(text, words, cli):
    result = cli("convert", save(text), "-o", "out.csv")
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr


def test_the_bridge_tools_own_names_are_checked_as_they_stand():
    report = moves_etl.validate(save(STAGING.replace(",NOX,", ",nox,")), options={"eis.year": 2023})
    assert report.check("470").blocks


@pytest.mark.slow
def test_own_column_names_hold_for_any_table_and_are_never_idle(cli):
    rows = [{"Grams" if name == "emissionQuant" else name: value for name, value in support.emission(2.0).items()}]
    source = support.csv_folder(Path("out"), rows)
    credit = save("Gas,factor\nNOX,0.5", "credit.csv")
    flags = "--columns", "Grams=emissionQuant,Gas=pollutant,Nope=unit", "--set", f"adjust.table={credit}"
    assert "no table has a column nope" in cli("convert", source, "-o", "out.csv", *flags).stderr
    assert records("out.csv") == [("36109", "NOX", 1, "TON")]


@pytest.mark.slow
@pytest.mark.parametrize("year", [2014, 2020])
def test_epas_county_downloads(year, shared, cli):
    source = shared / f"cases/nei-download/nei{year}.csv"
    benzene = [("36109", "71432", 4000, "LB")] if year == 2020 else []
    assert records(source) == [*benzene, ("36109", "NOX", 48.5, "TON")]
    ours = save("FIPS,SCC,NOx (tpy),Benzene (tpy)\n36109,2201210080,48.5," + ("2" if benzene else ""))
    assert cli("diff", ours, source).exit_code == 0


def test_a_tribe_in_epas_download():
    text = "fips code,pollutant code,total emissions,emissions uom,scc\n88206,NOX,1,TON,2104006000"
    assert support.inventory(save(text))["emissions"]["county", "tribe", "period"].rows() == [(None, "206", "A")]


@pytest.mark.slow
def test_a_zip_of_tables_reads_as_its_folder(shared, cli):
    cases = shared / "cases/zip-of-csv"
    assert support.totals(support.inventory(cases / "exports.zip"), "pollutant") == approx({"NOX": 12})
    assert cli("convert", cases / "inputs.zip", "--table", "sourcetypeyear", "-o", "copy.csv").exit_code == 0
    assert "sourceTypePopulation" in Path("copy.csv").read_text()
    Path("nested/deeper").mkdir(parents=True)
    save(WIDE, "nested/deeper/wide.csv")
    assert records(shutil.make_archive("packed", "zip", "nested")) == sorted(RECORDS)


@pytest.mark.slow
def test_an_unchanged_zip_makes_no_new_export(shared):
    shutil.copy(shared / "cases/zip-of-csv/exports.zip", "in.zip")
    save('version = 1\n[[read]]\nsource = "in.zip"\n[[write]]\npath = "t.csv"\n[publish]\ndirectory = "e"', "p.toml")
    assert [moves_etl.run("p.toml").status for _ in range(2)] == ["passed", "unchanged"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "size", "words"), [("../t.csv", 1, "outside the zip"), ("t.csv", 210 << 20, "grow")])
def test_a_zip_past_the_limits_is_refused(name, size, words):
    with zipfile.ZipFile("in.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(name, b"\n" * size)
    with pytest.raises(moves_etl.InputError, match=words):
        moves_etl.read("in.zip")
