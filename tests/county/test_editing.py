"""Starting, filling, upgrading and comparing county inputs."""

import json
import sqlite3

import openpyxl
import polars as pl
import pytest
from pytest import approx

import moves_etl
from tests.county import clean
from tests.county.judging import changed
from tests.county.test_samples import failed, save

C = pl.col
AGES = "sourcetypeagedistribution"


def saved(tables, folder):
    folder.mkdir()
    return save(tables, folder)


@pytest.fixture
def defaults(tmp_path):
    """A synthetic default database with two counties, in different fuel regions, and two years."""
    years = (2022, 2023)
    sample = clean.avft(2023).join(pl.DataFrame({"regClassID": [20, 30]}), how="cross")
    fuels = clean.optional()["fuelformulation"].with_row_index()
    regions = [361091, 360231, 361092]
    places = {"regionID": C("countyID") * 10 + C("regionCodeID"), "countyID": [36109, 36023], "regionCodeID": [1, 2]}
    tables = {
        "samplevehiclepopulation": sample.with_columns(
            stmyFraction=C("fuelEngFraction") / 2, sourceTypeModelYearID=C("sourceTypeID") * 10000 + C("modelYearID")
        ),
        "regioncounty": clean.grid(**places, fuelYearID=[*years]),
        "fuelformulation": pl.concat(fuels.with_columns(fuelFormulationID=id * 10 + C("index")) for id in regions).drop(
            "index"
        ),
        "fuelsupply": clean.grid(
            "monthGroupID",
            fuelRegionID=regions,
            index=[*range(5)],
            fuelYearID=[*years],
            fuelFormulationID=C("fuelRegionID") * 10 + C("index"),
            marketShare=1.0,
        ).drop("index"),
        "fuelusagefraction": pl.concat(clean.usual(c, y)["fuelusagefraction"] for c in (36109, 36023) for y in years),
        "zonemonthhour": clean.grid(
            "monthID hourID", zoneID=[361090, 360230], temperature=C("zoneID") % 100, relHumidity=5
        ),
        AGES: clean.grid("sourceTypeID ageID", yearID=[*years], ageFraction=(C("ageID") + 1) / 861),
    }
    with sqlite3.connect(tmp_path / "movesdb.sqlite") as database:
        for name, rows in tables.items():
            database.execute(f"CREATE TABLE {name} ({', '.join(rows.columns)})")
            database.executemany(f"INSERT INTO {name} VALUES ({', '.join('?' * rows.width)})", rows.rows())
    database.close()
    return tmp_path / "movesdb.sqlite"


def test_defaults_fill_the_fuel_tables_with_the_countys_rows_and_the_report_says_so(defaults, tmp_path):
    tables = {name: rows for name, rows in clean.usual().items() if name not in ("avft", "fuelusagefraction")}
    source, options = saved(tables, tmp_path / "in"), {"county.defaults": str(defaults)}
    data = moves_etl.read(source, options=options)
    assert data["avft"].select(clean.avft(2023).columns).rows() == clean.avft(2023).rows()
    assert data["fuelsupply"]["fuelRegionID", "fuelYearID"].unique().rows() == [(361091, 2023)]
    assert data["fuelformulation"]["fuelFormulationID"].to_list() == [*range(3610910, 3610915)]
    assert "zonemonthhour" not in data
    report = moves_etl.validate(source, options=options)
    named = {notice.split(": ")[1].split()[0] for notice in report.notices if "is MOVES's default" in notice}
    assert (report.status, named) == ("passed", {"avft", "fuelsupply", "fuelformulation", "fuelusagefraction"})


def test_defaults_fill_only_what_is_asked_for_and_never_replace_values(defaults, tmp_path):
    options = {"county.defaults": defaults, "county.default_tables": f"ZoneMonthHour,{AGES}"}
    data = moves_etl.read(saved(clean.usual(), tmp_path / "in"), options=options)
    assert data["zonemonthhour"]["temperature"].to_list() == [90] * 288
    assert data[AGES]["ageFraction"][0] == approx(50 / 1230)
    assert "fuelsupply" not in data
    assert any("never replace" in notice for notice in data.meta["report"].notices)


@pytest.mark.parametrize(
    ("tables", "place", "words"),
    [
        ("sourcetypeyear", "movesdb.sqlite", "no default sourcetypeyear for one county"),
        ("imcoverage", "movesdb.sqlite", "has no table imcoverage"),
        ("imcoverage", "absent", "does not exist"),
    ],
)
def test_defaults_that_cannot_serve_are_an_error(defaults, tmp_path, tables, place, words):
    options = {"county.defaults": tmp_path / place, "county.default_tables": tables}
    with pytest.raises(moves_etl.InputError, match=words):
        moves_etl.read(
            saved({"zone": clean.usual()["zone"], "year": clean.usual()["year"]}, tmp_path / "in"), options=options
        )


def test_an_upgrade_spreads_the_oldest_age_as_epas_script_does(tmp_path):
    """What Convert_MOVES4_input_to_MOVES5.sql made of 0.2 at age 30, on MariaDB 10.11."""
    due = {21: [0.0117647, 0.0114082, 0.0085561, 0.0983957], 43: [0.0666667, 0.0533333, 0, 0]}
    ages = clean.grid(sourceTypeID=[*due], yearID=2023, ageID=[0, 30], ageFraction=0.8 - C("ageID") / 50)
    data = moves_etl.read(saved({AGES: ages}, tmp_path / "in"), transforms=["upgrade"])
    for kind, shares in due.items():
        rows = data[AGES].filter(sourceTypeID=kind)
        assert rows.filter(C("ageID").is_in([30, 31, 39, 40]))["ageFraction"].to_list() == approx(shares, abs=1e-7)
        assert (rows.height, rows["ageFraction"].sum()) == (12, approx(1))


def test_an_upgrade_names_what_is_left_to_supply_and_with_defaults_is_valid(defaults, tmp_path):
    by_age = {"startsageadjustment": clean.optional()["startsageadjustment"].filter(C("ageID") <= 30)}
    source = saved(clean.usual() | clean.moves4() | by_age, tmp_path / "in")
    report = moves_etl.validate(source, transforms=["upgrade"])
    assert set(failed(report)) == {"onroad.1507", "county.unfilled"}
    said = " ".join(report.notices)
    assert "defaults or you can supply avft, fuelusagefraction" in said
    assert "only you can supply startsageadjustment" in said
    choices = {"transforms": ["upgrade"], "options": {"county.defaults": defaults}}
    assert moves_etl.validate(source, **choices).status == "passed"
    ages = moves_etl.read(source, **choices)[AGES].filter(ageID=0)
    assert ages.filter(C("ageFraction") == 1 / 861)["sourceTypeID"].to_list() == [53, 62]


def test_an_upgrade_leaves_moves5_inputs_alone(tmp_path):
    data = moves_etl.read(saved(clean.usual(), tmp_path / "in"), transforms=["upgrade"])
    assert data["avft"].height == clean.avft(2023).height
    assert any("MOVES5's already" in notice for notice in data.meta["report"].notices)


def test_without_ages_the_model_years_show_moves5_inputs(tmp_path):
    tables = {name: rows for name, rows in clean.usual().items() if name != AGES}
    data = moves_etl.read(saved(tables, tmp_path / "in"), transforms=["upgrade"])
    assert data["avft"].height == clean.avft(2023).height


def test_default_ages_do_not_make_inputs_moves5s(defaults, tmp_path):
    tables = {name: rows for name, rows in (clean.usual() | clean.moves4()).items() if name != AGES}
    options = {"county.defaults": defaults, "county.default_tables": f"{AGES},avft"}
    data = moves_etl.read(saved(tables, tmp_path / "in"), transforms=["upgrade"], options=options)
    assert data["avft"]["modelYearID"].min() == 1983  # the default's


def test_the_template_has_every_key_row_and_is_valid_once_filled_in(cli, tmp_path):
    assert "--set county.county=" in cli("init", tmp_path, "--template", "county").output
    assert (
        cli(
            "init", tmp_path, "--template", "county", "--set", "county.county=1001", "--set", "county.year=2023"
        ).exit_code
        == 0
    )
    book = openpyxl.load_workbook(tmp_path / "c01001y2023.xlsx", read_only=True)
    tables = {}
    for sheet in book:
        head, *rows = sheet.values
        keys = pl.DataFrame([row[: len(head) - 1] for row in rows], list(head[:-1]), orient="row")
        values = clean.usual(1001)[sheet.title]
        tables[sheet.title] = keys.join(values, keys.columns, how="left").fill_null(0)
    book.close()
    assert failed(moves_etl.validate(saved(tables, tmp_path / "in"))) == {}


def test_diff_pairs_rows_by_key_whatever_their_order_and_year(cli, tmp_path):
    old = {name: rows for name, rows in clean.usual(year=2020).items() if name in ("sourcetypeyear", "county")}
    new = {name: rows.reverse() for name, rows in clean.usual().items() if name in old}
    assert cli("diff", saved(old, tmp_path / "old"), saved(new, tmp_path / "same")).exit_code == 0
    people = changed(new["sourcetypeyear"], "sourceTypePopulation", 1200.0, sourceTypeID=21).filter(
        C("sourceTypeID") != 11
    )
    new |= {"sourcetypeyear": people, "county": changed(new["county"], "altitude", "H")}
    result = cli("diff", tmp_path / "old", saved(new, tmp_path / "new"), "--json")
    assert result.exit_code == 1
    assert [
        [cell[name] for name in ("kind", "table", "key", "column", "old", "new")]
        for cell in json.loads(result.stdout)["cells"]
    ] == [
        ["changed", "county", "countyID 36109, stateID 36", "altitude", "L", "H"],
        ["removed", "sourcetypeyear", "sourceTypeID 11", None, None, None],
        ["changed", "sourcetypeyear", "sourceTypeID 21", "sourceTypePopulation", "1000.0", "1200.0"],
    ]
    assert "Different: 0 added, 1 removed, 2 changed" in cli("diff", tmp_path / "old", tmp_path / "new").stdout


def test_diff_shows_a_year_that_was_not_rolled_forward(cli, tmp_path):
    old, new = ({name: clean.usual(year=year)[name] for name in ("sourcetypeyear", "year")} for year in (2020, 2023))
    new["sourcetypeyear"] = changed(new["sourcetypeyear"], "yearID", 2020, sourceTypeID=21)
    new["year"] = changed(new["year"], "fuelYearID", 2019)
    result = cli("diff", saved(old, tmp_path / "old"), saved(new, tmp_path / "new"), "--json")
    assert [[cell[name] for name in ("kind", "key", "old", "new")] for cell in json.loads(result.stdout)["cells"]] == [
        ["removed", "sourceTypeID 21", None, None],
        ["added", "yearID 2020, sourceTypeID 21", None, None],
        ["changed", "", "its own", "2019"],
    ]


def test_a_database_equals_its_own_workbook(cli, altered, tmp_path):
    source = altered("DELETE FROM avgspeeddistribution WHERE sourceTypeID > 11")
    assert cli("convert", source, "-o", tmp_path / "book.xlsx").exit_code == 0
    assert cli("diff", source, tmp_path / "book.xlsx").stdout.startswith("Equal")
