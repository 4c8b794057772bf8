import shutil
import sqlite3
from contextlib import closing

import lxml.html
import openpyxl
import polars as pl
import pytest
from pytest import approx

import moves_etl
from moves_etl import BlockedError, InputError, Transform
from tests.county import clean
from tests.county.jobs import AGES, failed, save, unwrapped_stderr
from tests.county.prepare.results import by, ledger, notes
from tests.county.prepare.test_links import HEAD, WHOLE_DAY

VMT = "county,source_type,vmt\n36109,21,2e7\n"


def test_every_table_takes_the_year_and_keeps_its_values(prepare, make_base):
    names = ("imcoverage", "countyyear", "hotellinghoursperday", "fuelsupply", "fuelformulation", "zonemonthhour")
    data = prepare(make_base(**{name: clean.optional()[name] for name in names}), year=2026)
    years = {name: set(rows["yearID"]) for name, rows in data.tables.items() if "yearID" in rows.columns and len(rows)}
    dated = ("year", "sourcetypeyear", AGES, "sourcetypeyearvmt", *names[:3])
    assert years == {name: {2026} for name in dated}
    assert data["year"]["fuelYearID"].to_list() == [2026]
    assert data[AGES]["ageFraction"].to_list() == clean.usual()[AGES]["ageFraction"].to_list()
    assert [data[name].height for name in ("fuelsupply", "fuelformulation", "fuelusagefraction")] == [0, 0, 0]
    assert "carried from 2023 with no growth or aging: avft, avgspeeddistribution, countyyear," in notes(data)
    assert "imcoverage still has the model years of 2023" in notes(data)
    assert "fuelformulation, fuelsupply, fuelusagefraction, avft (among model years 2024 to 2026" in notes(data)


def test_the_defaults_give_the_new_years_fuels_and_only_the_missing_model_years(prepare, make_base, defaults):
    diesels = clean.avft(2022).with_columns(
        fuelEngFraction=pl.when(sourceTypeID=21).then(pl.col("fuelTypeID") == 2).otherwise("fuelEngFraction")
    )
    data = prepare(make_base(year=2022, avft=diesels), {"county.defaults": defaults})
    assert set(data["fuelsupply"]["fuelYearID"]) == set(data["fuelusagefraction"]["fuelYearID"]) == {2023}
    cars = data["avft"].filter(pl.col("fuelEngFraction") > 0, sourceTypeID=21)
    assert by(cars, "modelYearID", "fuelTypeID") == dict.fromkeys(range(1982, 2023), 2) | {2023: 1}
    assert "still to be supplied" not in notes(data)


def test_without_fuels_a_workbook_is_written_and_no_database(cli, tmp_path):
    source = save(
        {"sourcetypeyear": clean.usual()["sourcetypeyear"], "county": clean.usual()["county"]}, tmp_path / "in"
    )
    blocked = cli("prepare", source, "--year", 2024, "-o", tmp_path / "out.sql")
    assert blocked.exit_code == 1
    assert "no data for 2024 in avft, fuelusagefraction" in unwrapped_stderr(blocked)
    assert not (tmp_path / "out.sql").exists()
    assert cli("prepare", source, "--year", 2024, "-o", tmp_path / "out.xlsx").exit_code == 0
    assert {"avft", "fuelusagefraction"} <= set(openpyxl.load_workbook(tmp_path / "out.xlsx").sheetnames)


def test_a_database_is_not_named_for_the_old_year(make_base, defaults, tmp_path):
    options = {"prepare.year": 2023, "county.defaults": defaults, "county-database.database": "c36109y2022_20240601"}
    with pytest.raises(InputError, match="names 2022, and the inputs are for 2023"):
        moves_etl.convert(make_base(year=2022), tmp_path / "out.sql", options=options)


def test_each_county_takes_its_own_rows(prepare, make_base):
    sources, vmt = [make_base(36109), make_base(36023)], VMT + "36001,21,5e6\n"
    with pytest.raises(InputError, match="csv:3: the base has no database for county 36001"):
        prepare(sources, vmt=vmt)
    data = prepare(sources, vmt=vmt, skip_other_counties=True)
    assert by(data["sourcetypeyearvmt"], "county", "VMT", sourceTypeID=21) == {"36109": 2e7, "36023": 1e7}
    assert "36023: no rows under 'VMT'" in notes(data)
    assert ledger(data)["VMT"] == (2.5e7, 5e6, 2e7)


@pytest.mark.parametrize(
    ("settings", "words"), [({"year": 1995}, "not 1995"), ({"links": HEAD}, "links and hours go together")]
)
def test_wrong_options_stop(prepare, settings, words):
    with pytest.raises(InputError, match=words):
        prepare(**settings)


def test_an_account_that_does_not_balance_blocks(base):
    class Lossy(Transform):
        name = "lossy"
        takes = ("county-inputs",)

        def apply(self, data, context):
            context.account("Buses", "vehicles", read=10, written=6, dropped={"sold": 1, "scrapped": 2})
            return data

    with pytest.raises(BlockedError, match="took in 10 vehicles of Buses, and accounts for 9"):
        moves_etl.read(base, transforms=[Lossy()])


def test_the_page_charts_the_new_shares_beside_the_bases(base, tmp_path):
    (tmp_path / "fleet.csv").write_text("county,source_type,model_year,count\n36109,21,2022,5\n")
    moves_etl.read(base, options={"prepare.registrations": tmp_path / "fleet.csv"}, reports=tmp_path / "page.html")
    panels = lxml.html.parse(tmp_path / "page.html").xpath("//div[@class='panel']")
    ages, roads, *speeds = panels[0].xpath(".//svg/@aria-label")
    assert ages.startswith(f"age 0: {50 / 1230:.1%} to 0.0%; age 1: {49 / 1230:.1%} to 100.0%")
    assert roads.startswith("rural restricted: 14.3% to 14.3%")
    assert (len(panels), len(speeds)) == (13, 4)


@pytest.mark.slow
def test_a_real_base_becomes_a_database_that_passes_the_checks(accepted, mariadb, cli, tmp_path):
    tables = {
        "links": HEAD + "a,36109,3,2,all,300,50\nb,36109,3,1,all,600,20\nc,36109,5,3,all,100,30\nd,36109,5,1,all,9,2\n",
        "hours": WHOLE_DAY,
        "registrations": "county,source_type,model_year,count,fuel\n36109,21,2020,20000,1\n36109,21,2010,9000,2\n",
        "vmt": "county,vehicle_class,daily_vmt\n36109,25,1500000\n",
    }
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
    flags = [word for name in tables for word in (f"--{name}", tmp_path / f"{name}.csv")]
    name = "c36109y2022_20250101"
    result = cli("prepare", accepted, "--year", 2022, *flags, "-o", mariadb.url(name))
    try:
        assert result.exit_code == 0, result.output
        assert mariadb.sql(name, "SELECT HPMSBaseYearVMT FROM hpmsvtypeyear WHERE HPMSVtypeID = 25") == (
            (547_500_000,),
        )
        age_two = mariadb.sql(name, f"SELECT ageFraction FROM {AGES} WHERE sourceTypeID = 21 AND ageID = 2")
        assert age_two[0][0] == approx(20 / 29)
        assert [id for id, check in failed(moves_etl.validate(mariadb.url(name))).items() if check.blocks] == []
    finally:
        mariadb.sql(None, f"DROP DATABASE IF EXISTS {name}")


def test_another_versions_defaults_stop_it(prepare, make_base, defaults):
    with pytest.raises(InputError, match="is MOVES6's default database, and the inputs are to be MOVES5's"):
        prepare(make_base(year=2022), {"county.defaults": defaults, "county.defaults_version": 6})


def test_an_upgrade_gives_long_haul_trucks_the_default_ages_of_the_new_year(prepare, make_base, defaults, tmp_path):
    path = shutil.copyfile(defaults, tmp_path / "movesdb20260729.sqlite")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(f"UPDATE {AGES} SET ageFraction = (ageID = yearID - 2021)")
    data = prepare(make_base(year=2022), {"county.defaults": path, "county.moves_version": 6})
    assert data[AGES].filter(sourceTypeID=62, ageFraction=1)["yearID", "ageID"].rows() == [(2023, 2)]
