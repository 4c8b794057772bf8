"""MOVES6's county databases: the upgrade, the defaults, and the evidence of the version."""

import openpyxl
import polars as pl
import pytest
from pytest import approx

import moves_etl
from moves_etl import InputError
from moves_etl_county.database.tables import table_fields
from moves_etl_county.database.versions import infer_versions
from tests.county import clean
from tests.county.jobs import AGES, COUNTY_AND_YEAR, UTAH, failed, save
from tests.county.judging import NAME, dataset, findings
from tests.county.served import load

C = pl.col
TO_6 = {"county.moves_version": 6}
# What Convert_MOVES5_input_to_MOVES6.sql and Convert_MOVES4_input_to_MOVES6.sql (USEPA/EPA_MOVES_Model, 2026-03-31,
# transcribed) made of two real databases on MariaDB 10.11, with synthetic default ages of (ageID + 1) / 861.
# Each table that has rows: COUNT(*), and SUM(values * (1 + MOD(ids, 7))), where `ids` adds a row's whole-number columns
# and `values` its other numbers, or is 1.
EPAS_TOMPKINS = {
    "avgspeeddistribution": (39936, 9970.900369),
    "county": (1, 174.3120003),
    "dayvmtfraction": (1248, 2486.464738),
    "hotellingactivitydistribution": (36, 38.2200003),
    "hourvmtfraction": (3120, 520.218916),
    "imcoverage": (42, 16264.68056),
    "monthvmtfraction": (156, 51.05114014),
    "roadtypedistribution": (64, 47.5064293),
    "sourcetypeagedistribution": (533, 53.10082895),
    "sourcetypeyear": (13, 270732),
    "sourcetypeyearvmt": (13, 2871081656),
    "startshourfraction": (624, 105.6340691),
    "startsperdaypervehicle": (26, 306.2183714),
    "state": (53, 231),
    "totalidlefraction": (312, 347.8988369),
    "year": (1, 6),
    "zone": (1, 18),
    "zonemonthhour": (288, 141988),
    "zoneroadtype": (4, 19),
}
EPAS_UTAH = {
    "county": (1, 53.26200104),
    "imcoverage": (336, 82555.08941),
    "sourcetypeagedistribution": (533, 52.00003801),
    "sourcetypeyear": (13, 1602061.517),
    "state": (1, 7),
    "year": (1, 4),
    "zone": (1, 3),
    "zonemonthhour": (96, 42980.6),
    "zoneroadtype": (4, 18),
}


def upgrade(source, **options):
    return moves_etl.read(source, transforms=["upgrade"], options=TO_6 | options)


def summarize(table, rows):
    ids, values = (
        [name for name, field in table_fields(table).items() if field.kind == kind] for kind in ("integer", "number")
    )
    value = pl.sum_horizontal(values) if values else 1
    return rows.height, rows.select((value * (1 + pl.sum_horizontal(ids) % 7)).sum()).item()


@pytest.mark.slow
def test_real_databases_are_upgraded_as_by_epas_converters(accepted, shared, mariadb):
    ages = clean.grid("ageID", sourceTypeID=[53, 62], yearID=[2022, 2028], ageFraction=(C("ageID") + 1) / 861)
    defaults = load(mariadb, "movesdb20260729", {AGES: ages})
    options = {"county.defaults": defaults, "county.default_tables": AGES}
    for source, due, oldest_cars in (
        (accepted, EPAS_TOMPKINS, [0.05111503928601767, 0.028827306871796413]),
        (shared / UTAH, EPAS_UTAH, [0.0008235294371843338, 0.006887700747359884]),
    ):
        data = upgrade(source, **options)
        filled = {name for name, rows in data.tables.items() if rows.height and table_fields(name)} - {"auditlog"}
        assert {name: summarize(name, data[name]) for name in filled} == {name: approx(due[name]) for name in due}
        cars = data[AGES].filter(C("ageID").is_in([30, 40]), sourceTypeID=21)
        assert cars["ageFraction"].to_list() == approx(oldest_cars, rel=1e-12)
    mariadb.sql(None, "DROP DATABASE movesdb20260729")


def test_what_moves5_has_by_age_is_kept_and_what_epa_leaves_out_is_named(tmp_path):
    stage_two = clean.grid(
        countyID=36109, yearID=2023, refuelingVaporProgramAdjust=0.5, refuelingSpillProgramAdjust=0.5
    )
    by_age = clean.optional()["startsageadjustment"]
    data = upgrade(save({"countyyear": stage_two, "startsageadjustment": by_age}, tmp_path / "in"))
    assert (data["countyyear"].height, data["startsageadjustment"].height) == (0, by_age.height)
    assert any("only you can supply countyyear" in notice for notice in data.meta["report"].notices)


@pytest.mark.slow
def test_an_upgraded_workbook_shows_its_version_and_is_not_upgraded_again(defaults, tmp_path):
    fuels = {county: {"fuelusagefraction": clean.usual(county)["fuelusagefraction"]} for county in (36109, 36023)}
    sources = [save(tables, tmp_path / str(county)) for county, tables in fuels.items()]
    options = TO_6 | {"county.defaults": defaults, "county.defaults_version": 6}
    options |= {"county.default_tables": "fuelusagefraction"}
    moves_etl.convert(sources, tmp_path / "six.xlsx", transforms=["upgrade"], options=options)
    again = upgrade(tmp_path / "six.xlsx")
    assert (again["fuelusagefraction"].height, again["auditlog"].height) == (12, 2)
    with pytest.raises(InputError, match="cannot be taken back"):
        upgrade(tmp_path / "six.xlsx", **{"county.moves_version": 5})


def test_inputs_that_may_be_moves4s_are_asked_about_where_that_matters(tmp_path):
    hours = clean.grid(sourceTypeID=21, roadTypeID=[1, 2], dayID=5, hourID=1, hourVMTFraction=1.0)
    source = save({"hourvmtfraction": hours}, tmp_path / "in")
    with pytest.raises(InputError, match="made_for=4, or 5"):
        upgrade(source, **COUNTY_AND_YEAR)
    upgraded = [upgrade(source, **COUNTY_AND_YEAR, **{"upgrade.made_for": version}) for version in (4, 5)]
    assert [data["hourvmtfraction"]["roadTypeID"].to_list() for data in upgraded] == [[2], [1, 2]]


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("movesdb20241112", TO_6, "is MOVES5's default database, and the inputs are to be MOVES6's"),
        ("movesdb20260729", {}, "is MOVES6's default database, and the inputs are to be MOVES5's"),
        ("movesdb20241112", TO_6 | {"county.defaults_version": 6}, "Correct county.defaults_version"),
        ("copy", TO_6, "does not show whose defaults"),
    ],
)
def test_an_upgrade_refuses_the_defaults_of_another_version(name, options, words, defaults, tmp_path):
    (tmp_path / f"{name}.sqlite").write_bytes(defaults.read_bytes())
    source = save({AGES: clean.moves4()[AGES]}, tmp_path / "in")
    options = COUNTY_AND_YEAR | options | {"county.defaults": tmp_path / f"{name}.sqlite"}
    with pytest.raises(InputError, match=words):
        moves_etl.read(source, transforms=["upgrade"], options=options)


@pytest.mark.slow
def test_defaults_of_a_later_version_block_inputs_that_are_not_upgraded(defaults, tmp_path):
    source = save({AGES: clean.moves4()[AGES]}, tmp_path / "in")
    options = COUNTY_AND_YEAR | {"county.defaults": defaults, "county.defaults_version": 5}
    assert "county.version" in failed(moves_etl.validate(source, options=options))
    assert "county.version" not in failed(moves_etl.validate(source, transforms=["upgrade"], options=options))


def conversion(day, version=None):
    """What EPA's converter logs. It names its version only if dayvmtfraction has rows."""
    entries = [(f"2026-{day} 10:00:00", "Converter", "transferred auditlog table", "")]
    if version:
        remark = f"Ignored roadTypeID 1 values (not necessary for MOVES{version})"
        entries.append((f"2026-{day} 10:00:01", "Converter", "transferred dayvmtfraction table", remark))
    return entries


OURS = [("2026-06-01 12:00:00", "moves-etl", "made for MOVES5", "")]


@pytest.mark.parametrize(
    ("entries", "version"),
    [
        (conversion("01-05", 5), 5),
        (conversion("01-05", 5) + conversion("09-01", 6), 6),
        (conversion("01-05", 5) + conversion("09-01"), None),
        (conversion("01-05") + OURS, 5),
        (OURS + conversion("06-01"), None),
        ([("2026-01-05 10:00:00", "Fuel", "Filled FuelSupply table", "C:/made for MOVES5/fuels.xls")], None),
    ],
)
def test_only_the_latest_conversion_in_the_audit_log_shows_the_version(entries, version):
    log = pl.DataFrame(entries, list(table_fields("auditlog")), orient="row")
    assert infer_versions(dataset({"auditlog": log}))[NAME].proven == version


def test_moves6_is_held_to_the_rules_of_moves5():
    assert findings(dataset(clean.onroad(), version=6)) == {}
    old = findings(dataset(clean.onroad() | clean.moves4(), version=6))
    assert set(old) == {"onroad.1507", "onroad.3905", "county.model-years"}


@pytest.mark.slow
def test_a_template_for_moves6_says_so(cli, tmp_path):
    settings = ("--set", "county.county=36109", "--set", "county.year=2023", "--moves-version", "6")
    assert cli("init", tmp_path, "--template", "county", *settings).exit_code == 0
    book = openpyxl.load_workbook(tmp_path / "c36109y2023.xlsx", read_only=True)
    sheets = {name: list(book[name].values) for name in ("auditlog", "zone")}
    book.close()
    tables = {name: pl.DataFrame(rows[1:], list(rows[0]), orient="row") for name, rows in sheets.items()}
    data = moves_etl.read(save(tables, tmp_path / "in"), options=COUNTY_AND_YEAR)
    assert [version.proven for version in infer_versions(data).values()] == [6]
