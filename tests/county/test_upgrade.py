"""Taking MOVES4 inputs to MOVES5, with no rows lost on a guess."""

import openpyxl
import polars as pl
import pytest
from pytest import approx

import moves_etl
from moves_etl import InputError
from tests.county import clean
from tests.county.jobs import AGES, COUNTY_AND_YEAR, failed, save

C = pl.col


def test_an_upgrade_spreads_the_oldest_age_as_epas_script_does(tmp_path):
    """What Convert_MOVES4_input_to_MOVES5.sql made of 0.2 at age 30, on MariaDB 10.11."""
    due = {21: [0.0117647, 0.0114082, 0.0085561, 0.0983957], 43: [0.0666667, 0.0533333, 0, 0]}
    ages = clean.grid(sourceTypeID=[*due], yearID=2023, ageID=[0, 30], ageFraction=0.8 - C("ageID") / 50)
    data = moves_etl.read(save({AGES: ages}, tmp_path / "in"), transforms=["upgrade"])
    for kind, shares in due.items():
        rows = data[AGES].filter(sourceTypeID=kind)
        assert rows.filter(C("ageID").is_in([30, 31, 39, 40]))["ageFraction"].to_list() == approx(shares, abs=1e-7)
        assert (rows.height, rows["ageFraction"].sum()) == (12, approx(1))


@pytest.mark.slow
def test_an_upgrade_names_what_is_left_to_supply_and_with_defaults_is_valid(defaults, tmp_path):
    by_age = {"startsageadjustment": clean.optional()["startsageadjustment"].filter(C("ageID") <= 30)}
    source = save(clean.usual() | clean.moves4() | by_age, tmp_path / "in")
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
    data = moves_etl.read(save(clean.usual(), tmp_path / "in"), transforms=["upgrade"])
    assert data["avft"].height == clean.avft(2023).height
    assert any("MOVES5's already" in notice for notice in data.meta["report"].notices)


def test_without_ages_the_model_years_show_moves5_inputs(tmp_path):
    tables = {name: rows for name, rows in clean.usual().items() if name != AGES}
    data = moves_etl.read(save(tables, tmp_path / "in"), transforms=["upgrade"])
    assert data["avft"].height == clean.avft(2023).height


@pytest.mark.slow
def test_default_ages_do_not_make_inputs_moves5s(defaults, tmp_path):
    tables = {name: rows for name, rows in (clean.usual() | clean.moves4()).items() if name != AGES}
    options = {"county.defaults": defaults, "county.default_tables": f"{AGES},avft"}
    data = moves_etl.read(save(tables, tmp_path / "in"), transforms=["upgrade"], options=options)
    assert data["avft"]["modelYearID"].min() == 1983  # the default's


def test_the_case_of_an_upgrade_keeps_its_rows_or_asks(enter, cli):
    (command,) = enter("user-input/upgrade-empties")
    assert cli(*command).exit_code == 0
    assert [row[-1] for row in openpyxl.load_workbook("o.xlsx")["avft"].values] == ["fuelEngFraction", 0.9, 0.1]
    at = command.index("county.moves_version=5")
    result = cli(*command[: at - 1], *command[at + 1 :])
    assert (result.exit_code, "--moves-version 4" in " ".join(result.output.split())) == (2, True)


NEW, OLD = clean.usual() | clean.optional(), clean.moves4()
FUELS = {"avft": OLD["avft"]}
FROM_1950, FROM_1960 = (clean.avft(2023).filter(modelYearID=2023).with_columns(modelYearID=y) for y in (1950, 1960))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "unstated", "as_4", "as_5"),
    [
        ({"nrfuelsupply": clean.optional_nonroad()["nrfuelsupply"]}, "asks", "emptied", "kept"),
        ({"avft": FROM_1960}, "asks", "emptied", "kept"),
        ({"avft": FROM_1950}, "kept", "refused", "kept"),
        ({"startsageadjustment": NEW["startsageadjustment"]}, "kept", "refused", "kept"),
        (FUELS | {AGES: OLD[AGES]}, "emptied", "emptied", "emptied"),
        (FUELS | {AGES: NEW[AGES].filter(pl.col("ageID") < 20)}, "asks", "emptied", "kept"),
        ({"avft": FROM_1950, AGES: OLD[AGES]}, "asks", "kept", "kept"),
        (
            {AGES: NEW[AGES], "hotellingactivitydistribution": OLD["hotellingactivitydistribution"]},
            "asks",
            "kept",
            "kept",
        ),
        ({"sourcetypeyear": NEW["sourcetypeyear"]}, "kept", "kept", "kept"),
    ],
)
def test_a_table_is_emptied_only_where_the_version_is_sure(tables, unstated, as_4, as_5, tmp_path):
    source, (name, rows) = save(tables, tmp_path / "in"), next(iter(tables.items()))

    def outcome(options):
        try:
            data = moves_etl.read(source, transforms=["upgrade"], options=COUNTY_AND_YEAR | options)
        except InputError as error:
            return "asks" if "does not show" in str(error) else "refused" if "is said to be" in str(error) else error
        return {rows.height: "kept", 0: "emptied"}[data[name].height]

    stated = [{}, {"county.moves_version": 4}, {"county.moves_version": 5}]
    assert [outcome(options) for options in stated] == [unstated, as_4, as_5]
