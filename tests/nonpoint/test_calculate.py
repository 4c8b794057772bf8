from pathlib import Path

import pytest
from pytest import approx

import moves_etl
from tests import support

OIL, GAS = "2103004000", "2104006000"
HEADERS = {
    "activity": "state,county,scc,activity,activity_unit,material",
    "factors": "scc,pollutant,factor,factor_unit,county",
    "point": "state,county,scc,activity,activity_unit",
    "shares": "county,weight,scc",
    "controls": "scc,pollutant,control_measure,efficiency,effectiveness,penetration,county",
}
USUAL = {"activity": [f",10001,{OIL},1000,E3GAL,56"], "factors": [f"{OIL},NOX,20,LB/E3GAL,"]}


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_tables(**tables):
    """Write the usual tables with these in their place, and give the options that name them."""
    options = {"calculate.year": 2023}
    for name, lines in (USUAL | tables).items():
        Path(f"{name}.csv").write_text("\n".join([HEADERS[name], *lines]) + "\n")
        if name != "activity":
            options[f"calculate.{name}"] = f"{name}.csv"
    return options


def calculate(waive=(), **tables):
    return moves_etl.read("activity.csv", options=write_tables(**tables) | {"check.waive": list(waive)})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.xlsx"])
def test_a_calculated_table_is_read_back_as_an_inventory(name):
    moves_etl.convert("activity.csv", name, options=write_tables())
    assert moves_etl.read(name)["emissions"]["pollutant", "emissions", "factor"].rows() == [("NOX", approx(10), 20)]


def test_the_templates_example_becomes_a_valid_submission(cli, shared):
    assert "532 tons of NOx and 258 of CO" in cli("init", "mine", "--template", "nonpoint").stdout
    flags = "-o", "out.zip", "--year", "2023", "--user-id", "demo", "--program-system-code", "DEDNR"
    result = cli("convert", "mine/nonpoint.xlsx", *flags, "--report", "r.json")
    assert (result.exit_code, "Warning" in result.output) == (0, False), result.output
    support.assert_valid("out.zip", shared)
    submitted_tons = support.submitted("out.zip")
    # Oil: (5,000 - 1,000) x 20 lb x (1 - 0.5 x 0.4) = 32 tons, of which New Castle has half.
    assert (submitted_tons["10003", OIL, "A", "NOX"], submitted_tons["10001", GAS, "A", "CO"]) == approx((16, 50))
    assert sum(tons for key, tons in submitted_tons.items() if key[3] == "NOX") == approx(532)
    process = next(p for p in support.submission("out.zip").iter("{*}LocationEmissionsProcess") if p[0].text == OIL)
    stated = {
        "CalculationParameterValue": "800",
        "ControlMeasureCode": "205",
        "PercentControlApproachPenetration": "40",
    }
    assert {name: process.findtext(f".//{{*}}{name}").removesuffix(".0") for name in stated} == stated
    methods = {
        r[0].text: r.findtext("{*}EmissionCalculationMethodCode") for r in process.iter("{*}ReportingPeriodEmissions")
    }
    assert methods == {"CO": "8", "NOX": "28"}


def test_each_subtraction_and_reduction_is_in_the_ledger():
    data = calculate(
        point=[f",10001,{OIL},100000,gallons", f",10001,{OIL},150,E3GAL"], controls=[f"{OIL},NOx,205,50,80,50,"]
    )
    line = support.ledger(data)["NOX", "A"]
    changes = {entry.reason: entry.amount for entry in line.changes}
    assert changes == approx({"subtracted for point sources": -2.5, "removed by controls": -1.5})
    assert (line.read, line.written) == approx((10, 6))


def test_point_sources_never_leave_less_than_zero():
    data = calculate(["calculate.point-exceeds"], point=[f",10001,{OIL},2000,E3GAL"])
    assert (data["emissions"]["emissions"].item(), data["periods"]["activity"].item()) == (0, 0)


STATE, WEIGHTS = [f"DE,,{OIL},1000,E3GAL,56"], ["10001,1,", "10003,3,", "10005,0,"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "id", "words"),
    [
        ({"point": [f",10001,{OIL},2000,E3GAL"]}, "point-exceeds", "2000.0 of the 1000.0 E3GAL"),
        ({"point": [f",10003,{OIL},100,E3GAL"]}, "unmatched", f"SCC {OIL} in 10003"),
        ({"controls": [f"{GAS},NOX,205,50,,,"]}, "unmatched", f"NOX of SCC {GAS}"),
        ({"controls": [f"{OIL},Toluene,205,50,,,"]}, "unmatched", f"Toluene of SCC {OIL}"),
        ({"activity": STATE, "shares": [*WEIGHTS, f"10001,9,{GAS}"]}, "unmatched", f"SCC {GAS}"),
        ({"activity": STATE, "shares": WEIGHTS[:2]}, "no-weight", "10005 (Sussex)"),
    ],
)
def test_a_row_that_would_leave_a_total_wrong_blocks_until_it_is_waived(tables, id, words):
    with pytest.raises(moves_etl.BlockedError) as caught:
        calculate(**tables)
    (failure,) = caught.value.report.failures
    assert (failure.id, words in failure.headline) == (f"calculate.{id}", True)
    assert "problems" not in calculate([failure.id], **tables)


def test_a_weight_of_zero_and_a_spare_factor_do_not_block():
    data = calculate(activity=STATE, shares=WEIGHTS, factors=[*USUAL["factors"], f"{GAS},NOX,90,LB/E6FT3,"])
    assert support.totals(data, "county") == approx({"10001": 2.5, "10003": 7.5, "10005": 0})


def test_weights_may_be_of_connecticuts_former_counties():
    data = calculate(activity=[f"CT,,{OIL},800,E3GAL,56"], shares=[f"09{n:03},1," for n in range(1, 16, 2)])
    assert list(support.totals(data, "county").values()) == approx([1] * 8)


@pytest.mark.parametrize(("column", "words"), [("RPP", "'RPP' is unknown"), ("Tract", "'Tract' is unknown")])
def test_a_column_that_would_narrow_a_control_is_not_passed_over(column, words):
    options = write_tables(controls=[])
    Path("controls.csv").write_text(f"scc,pollutant,control_measure,efficiency,{column}\n{OIL},NOX,205,90,50\n")
    with pytest.raises(moves_etl.InputError, match=words):
        moves_etl.read("activity.csv", options=options)


def test_a_table_of_controls_that_lacks_a_column_is_not_taken_for_remarks():
    write_tables()
    Path("job").mkdir()
    for name in USUAL:
        Path(f"{name}.csv").rename(f"job/{name}.csv")
    Path("job/rules.csv").write_text(f"scc,pollutant,efficiency\n{OIL},NOX,90\n")
    with pytest.raises(moves_etl.InputError, match="no column 'control_measure'"):
        moves_etl.read("job")


def test_an_scc_with_weights_of_its_own_takes_only_those():
    data = calculate(
        activity=[f"DE,,{OIL},1000,E3GAL,56", f"10,,{GAS},100,MMCF,209"],
        factors=[f"{OIL},NOX,20,LB/E3GAL,", f"{GAS},NOX,100,lb/10^6 scf,"],
        shares=["10001,1,", "10003,3,", f"10005,7,{GAS}"],
    )
    expected = {("10001", OIL): 2.5, ("10003", OIL): 7.5, ("10005", GAS): 5}
    assert support.totals(data, "county", "scc") == approx(expected)


def test_a_countys_own_factor_and_control_come_first():
    data = calculate(
        activity=[f",{county},{OIL},1000,E3GAL,56" for county in (10001, 10003, 10005)],
        factors=[f"{OIL},NOX,20,LB/E3GAL,", f"{OIL},NOX,10,LB/E3GAL,10003"],
        controls=[f"{OIL},NOX,205,50,,,", f"{OIL},NOX,205,0,,,10005"],
    )
    assert support.totals(data, "county") == approx({"10001": 5, "10003": 2.5, "10005": 10})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("activity", "factor", "pounds"),
    [
        ("10,BBL", "1,lb/gal", 420),
        ("5000,gallons", "2,lb/1000 gal", 10),
        ("1,E6BTU", "453.59237,g/therm", 10),
        ("3,tons", "1,LB/E3LB", 6),
        ("2000,households", "0.5,lb/E3EACH", 1),
    ],
)
def test_units_of_one_kind_are_converted(activity, factor, pounds):
    data = calculate(activity=[f",10001,{OIL},{activity},56"], factors=[f"{OIL},NOX,{factor},"])
    assert data["emissions"]["emissions"].item() == approx(pounds / 2000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"factors": [f"{OIL},NOX,20,LB/E6BTU,"]},
            "activity.csv:2: the activity is in E3GAL, and the factor for NOX at",
        ),
        ({"factors": [f"{OIL},NOX,20,LB,"]}, "factors.csv:2: 'LB' is no factor unit"),
        ({"factors": [f"{OIL},PM,20,LB/E3GAL,"]}, "PM10-PRI or PM25-PRI"),
        ({"factors": [f"{OIL},NOX,20,LB/E3GAL,", f"{OIL},nox,9,LB/E3GAL,"]}, "factors.csv:3: an earlier row"),
        ({"factors": [f"{OIL},NOX,,LB/E3GAL,"]}, "factor is empty"),
        ({"activity": [f",10001,{OIL},5,Mgal,56"]}, "E3GAL for thousands"),
        ({"activity": [f",10001,{OIL},-5,GAL,56"]}, "from 0 up"),
        ({"activity": [f",10002,{OIL},5,GAL,56"]}, "there is no county 10002"),
        ({"activity": [f"NY,10001,{OIL},5,GAL,56"]}, "is not in the state 36"),
        ({"activity": [f"DE,,{OIL},5,GAL,56"]}, "calculate.shares=FILE"),
        ({"activity": [f"DE,,{OIL},5,GAL,56", f",10001,{OIL},5,GAL,56"]}, "for its counties too"),
        ({"activity": [f"DE,,{OIL},5,GAL,56"], "shares": ["36109,1,"]}, "no weights above 0"),
        ({"point": [f",10001,{OIL},5,TON"]}, "TON cannot be subtracted from E3GAL"),
        ({"point": [f"DE,,{OIL},5,GAL"]}, "Give its counties"),
        ({"controls": [f"{OIL},NOX,205,0.9,,,"]}, "90, not 0.9"),
    ],
)
def test_what_cannot_be_calculated_is_refused(tables, words):
    with pytest.raises(moves_etl.InputError) as caught:
        calculate(**tables)
    assert words in str(caught.value)


def test_activity_with_no_factor_blocks():
    tables = {"activity": [*USUAL["activity"], f",10001,{GAS},5,E6FT3,209"]}
    with pytest.raises(moves_etl.BlockedError, match=f"calculate.no-factor: SCC {GAS} has activity and no factor"):
        calculate(**tables)
    waived = write_tables(**tables) | {
        "check.waive": "calculate.no-factor",
        "eis.user_id": "a",
        "eis.program_system_code": "DEDNR",
    }
    moves_etl.convert("activity.csv", "out.xml", options=waived)
    assert support.submitted("out.xml") == {("10001", OIL, "A", "NOX"): 10}


def test_a_misspelled_county_column_does_not_widen_a_factor():
    options = write_tables()
    Path("factors.csv").write_text(f"scc,pollutant,factor,factor_unit,countty\n{OIL},NOX,1,LB/GAL,10003\n")
    with pytest.raises(moves_etl.InputError, match="Did you mean 'county'"):
        moves_etl.read("activity.csv", options=options)
