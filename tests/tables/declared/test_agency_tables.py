"""Tables as agencies keep them give the totals that were worked out apart from the code. All are synthetic."""

import pytest
from pytest import approx

from tests.tables.declared.conftest import ACTIVITY, CONTROL, FACTORS, GAS, INVENTORY, PAINT, stops


def test_names_commas_and_a_column_for_each_pollutant(convert):
    activity = f'County,SCC,Throughput,Units,Material\nKent County,{GAS},"12,000",MMCF,Natural Gas'
    activity += f"\nNEW\xa0 CASTLE,{GAS},500,MMCF,"
    factors = f"SCC,Description,NOx (lb/MMCF),PM2.5 (lb/MMCF),Lead (lb/MCF)\n{GAS},Furnaces,100,2,"
    assert stops(convert(activity, factors=factors), 2, "'Kent County' has no state. Pass --jurisdiction")
    outcome = convert(activity, "--jurisdiction", "DE", factors=factors)
    assert outcome == approx(
        {("10001", "NOX"): 600, ("10001", "PM25-PRI"): 12, ("10003", "NOX"): 25, ("10003", "PM25-PRI"): 0.5}
    )
    assert convert.rows.filter(county="10001")["material"].to_list() == ["209", "209"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("header", "place", "county"),
    [
        ("State,County", "Maryland,Baltimore city", "24510"),
        ("State,County", "MD,Baltimore County", "24005"),
        ("State,County", "24,5", "24005"),
        ("State,County Name", "nm,Doña Ana", "35013"),
        ("State,County", "MO,Saint Louis County", "29189"),
        ("Remarks,County", ',"Kent, DE"', "10001"),
        ("FIPS,County", ",Tompkins (NY)", "36109"),
    ],
)
def test_a_county_by_its_name_and_state(convert, header, place, county):
    assert convert(f"{header},scc,Throughput (MMCF)\n{place},{GAS},1000", factors=FACTORS) == {
        (county, "NOX"): approx(50)
    }


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ("FIPS,County\n10001,Sussex", "Sussex is county 10005, not 10001"),
        ("State,County\nMD,Baltimore", "Write 24005 or 24510"),
        ("State,County\nDE,Susex", "there is no county 'Susex'. Did you mean Sussex?"),
        ("State,County\nNY,10001", "county 10001 is not in the state 36"),
    ],
)
def test_a_county_that_is_in_doubt_is_asked_about(convert, place, words):
    header, row = place.split("\n")
    assert stops(convert(f"{header},scc,Throughput (MMCF)\n{row},{GAS},1000", factors=FACTORS), 2, words)


@pytest.mark.slow
@pytest.mark.parametrize("header", ["County", "County Name"])
def test_an_inventory_by_county_name_with_its_throughput(convert, header):
    source = f'{header},SCC,Throughput,Units,Material,NOx (tpy)\nKent,{GAS},"24,000",MMCF,natural gas,"1,200"'
    assert convert(source, "--jurisdiction", "10") == {("10001", "NOX"): 1200}
    assert convert.rows["activity", "activity_unit", "material"].rows() == [(24000, "E6FT3", "209")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "cells", "kept"),
    [
        ("CE,RE,RP", "90,80,50", 0.64),
        ("CE (%),Capture %", "0.5,100", 0.995),
        ("efficiency,penetration", "90%,1%", 0.991),
        ("efficiency,State", "90,Delaware", 0.1),
        ("efficiency,Rule", "90,Reg. 1124", 0.1),
    ],
)
def test_the_percentages_of_a_control(convert, columns, cells, kept):
    outcome = convert(ACTIVITY, factors=FACTORS, controls=f"{CONTROL},{columns}\n{GAS},NOx,205,{cells}")
    assert outcome == approx({("10001", "NOX"): 50 * kept, ("10003", "NOX"): 150 * kept})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "cells", "code", "words"),
    [
        ("efficiency", "0.9", 2, "may mean 90%"),
        ("efficiency,Applies to", "90,Kent", 2, "may limit its rows to 'Kent'"),
        ("efficiency,City", "90,Dover", 2, "may limit its rows to 'Dover'"),
        ("efficiency,Efectiveness", "90,80", 2, "Did you mean 'effectiveness'?"),
        ("efficiency,county", "90,10005", 1, "no activity of SCC 2104006000 in 10005"),
        ("efficiency,year", "90,2030", 2, "is of 2030"),
    ],
)
def test_a_control_in_doubt_stops_the_job(convert, columns, cells, code, words):
    controls = f"{CONTROL},{columns}\n{GAS},NOx,205,{cells}"
    assert stops(convert(ACTIVITY, "--year", "2023", factors=FACTORS, controls=controls), code, words)


def test_one_sheet_may_hold_the_activity_and_its_factors(convert):
    rows = (
        f"FIPS,SCC,Throughput,Units,NOx (lb/MMCF),CO (lb/MMCF)\n10001,{GAS},1000,MMCF,100,40\n10003,{GAS},10,MMCF,50,"
    )
    assert convert(rows) == approx({("10001", "NOX"): 50, ("10001", "CO"): 20, ("10003", "NOX"): 0.25})


@pytest.mark.slow
def test_the_user_can_name_a_remark(convert):
    controls = f"{CONTROL},efficiency,City,Cost\n{GAS},NOx,205,90,Dover,4000"
    outcome = convert(ACTIVITY, "--columns", "City=remark,Cost=remark", factors=FACTORS, controls=controls)
    assert outcome == approx({("10001", "NOX"): 5, ("10003", "NOX"): 15})


@pytest.mark.slow
def test_a_control_of_voc_or_pm_covers_its_toxics_unless_they_have_their_own(convert):
    # Toluene, naphthalene, benzene with its own row, exempt methylene chloride, lead, and mercury, a gas.
    left = {
        "VOC": 10,
        "108883": 10,
        "91203": 10,
        "71432": 100,
        "75092": 100,
        "PM10-PRI": 50,
        "7439921": 50,
        "7439976": 100,
    }
    factors = "scc,pollutant,factor,factor_unit\n" + "\n".join(
        f"{PAINT},{code},{1 if code[0] > '9' else 0.01},TON/TON" for code in left
    )
    controls = f"{CONTROL},efficiency\n{PAINT},VOC,102,90\n{PAINT},Benzene,102,0\n{PAINT},PM10,127,50"
    outcome = convert(f"county,scc,activity,unit\n10001,{PAINT},100,tons", factors=factors, controls=controls)
    assert outcome == approx({("10001", code): tons * (1 if code[0] > "9" else 0.01) for code, tons in left.items()})


def test_a_countys_factor_comes_before_its_states_and_that_before_the_general_one(convert):
    rows = (f"{place},{GAS},{factor}" for place, factor in ((",", 100), ("DE,", 10), (",10001", 2)))
    factors = "\n".join(["state,county,scc,NOx (lb/MMCF)", *rows])
    outcome = convert(f"{ACTIVITY}\n24005,{GAS},1000,E6FT3", factors=factors)
    assert outcome == approx({("10001", "NOX"): 1, ("10003", "NOX"): 15, ("24005", "NOX"): 50})


@pytest.mark.slow
def test_a_library_of_factors_may_hold_more_but_no_mistyped_scc(convert):
    assert convert(ACTIVITY, factors=f"{FACTORS}\n2104006010,NOX,9,LB/E6FT3\n{PAINT},VOC,2,LB/GAL")[
        "10001", "NOX"
    ] == approx(50)
    assert stops(convert(ACTIVITY, factors=f"{FACTORS}\n2104006010,CO,9,LB/E6FT3"), 1, f"{GAS} has no factor for CO")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("heading", "first", "second", "tons"),
    [
        ("Facility", "Mill", "Dairy", 20),
        ("Facility ID", "17", "18", 20),
        ("Facility", "Mill", "Mill", None),
        ("ID", "1", "2", None),
    ],
)
def test_point_sources_are_added_if_something_but_a_row_number_tells_them_apart(convert, heading, first, second, tons):
    point = f"{heading},county,scc,activity,unit\n" + "\n".join(
        f"{name},10001,{GAS},300,MMCF" for name in (first, second)
    )
    outcome = convert(ACTIVITY, factors=FACTORS, point=point)
    if tons:
        assert outcome["10001", "NOX"] == approx(tons)
    else:
        assert stops(outcome, 2, "point.csv:3: an earlier row")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("unit", "per", "tons"), [("BBL", "GAL", 42), ("M3", "E3FT3", 0.0353147), ("FT3", "GAL", None)]
)
def test_gas_is_no_liquid(convert, unit, per, tons):
    outcome = convert(f"county,scc,activity,unit\n10001,{GAS},1,{unit}", factors=f"scc,NOx (ton/{per})\n{GAS},1")
    if tons:
        assert outcome == approx({("10001", "NOX"): tons}, rel=1e-5)
    else:
        assert stops(outcome, 2, "another kind of unit")


@pytest.mark.slow
def test_a_credit_above_its_emissions_blocks_and_a_repeated_one_stops(convert):
    credit = "county,pollutant,subtract,unit,measure\nKent,NOx,{},tons,Transit\nKent,NOx,10,tons,{}"
    assert convert(INVENTORY, adjust=credit.format(10, "Signals"))["10001", "NOX"] == approx(30)
    assert stops(convert(INVENTORY, adjust=credit.format(10, "Transit")), 2, "adjust.csv:3: an earlier row")
    assert stops(convert(INVENTORY, adjust=credit.format(41, "Signals")), 1, "subtracts 51.0 tons from 50.0")


@pytest.mark.slow
def test_a_crosswalk_row_that_matches_nothing_stops_the_job(convert):
    walk = "county,to_county\n10001,10005\n10005,10003"
    assert stops(
        convert(INVENTORY, crosswalk=walk), 2, "crosswalk.csv:3: 1 row(s), from this one on, match no emissions"
    )
    outcome = convert(INVENTORY, "--set", "crosswalk.unmatched=ignore", crosswalk=walk)
    assert outcome == {("10005", "NOX"): 50, ("10003", "NOX"): 150}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "code", "words"),
    [
        (f"99999,{GAS}", 1, "There is no county 99999. [source.csv:4"),
        ("10003,9999999999", 1, "There is no SCC 9999999999"),
        ("10003,", 1, "no SCC, so it may be a total"),
        (f",{GAS}", 1, "no county, so it may be a total"),
        ("10003,All sources", 2, "source.csv:4: this looks like a row of totals"),
        (f"Delaware,{GAS}", 2, "source.csv:4: there is no county 'Delaware'"),
    ],
)
@pytest.mark.parametrize("flags", [(), ("--by", "state")])
def test_no_output_has_a_total_or_a_code_that_does_not_exist(convert, row, code, words, flags):
    assert stops(convert(f"{INVENTORY}\n{row},2023,A,NOX,200,TON", "--jurisdiction", "DE", *flags), code, words)


@pytest.mark.slow
def test_a_flag_fills_in_and_relabels_nothing(convert):
    assert stops(convert(INVENTORY, "--mass-unit", "lb"), 2, "gives its amounts in TON, and --mass-unit says lb")
    assert convert(INVENTORY.removesuffix("TON"), "--mass-unit", "lb")["10003", "NOX"] == 150
    assert convert.rows["unit"].to_list() == ["TON", "LB"]


@pytest.mark.slow
def test_a_year_is_chosen_only_among_further_sets_of_the_same_rows(convert):
    assert convert(f"{INVENTORY}\n10001,{GAS},2030,A,NOX,9,TON", "--year", "2030") == {("10001", "NOX"): 9}
    assert stops(
        convert(f"{INVENTORY}\n10005,{GAS},2032,A,NOX,9,TON", "--year", "2023"), 2, "source.csv:4: this row is of 2032"
    )


def test_a_comma_is_for_thousands_only_where_the_file_has_commas_between_its_cells(convert):
    source = f"FIPS;SCC;NOx (tpy)\n10001;{GAS};1,200"
    assert stops(convert(source), 2, "'1,200' cannot be read")
    assert convert(f'FIPS,SCC,NOx (tpy)\n10001,{GAS},"1,200"\n10003,{GAS},"2,5"')["10001", "NOX"] == 1.2
