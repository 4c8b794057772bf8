"""`explain` gives the number of the written file, in rows that add up to it."""

import json
import random
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

import moves_etl
from tests import support
from tests.synthetic import Run

ONROAD = Run(step="Day", unit="kg", counties=(36109, 36023))
CARS, GAS, COATINGS = "2201210080", "2104006000", "2401001000"
FILES = {
    "fuel.csv": f"state,scc,activity,activity_unit,material\n10,{GAS},1000,E6FT3,Natural Gas\n",
    "factors.csv": f"scc,pollutant,factor,factor_unit\n{GAS},CO,40,LB/E6FT3\n{GAS},NOX,90,LB/E6FT3\n",
    "shares.csv": "county,weight\n10001,1\n10003,2\n10005,5\n",
    "point.csv": f"state,scc,activity,activity_unit\n10,{GAS},200,E6FT3\n",
    "controls.csv": f"scc,pollutant,control_measure,efficiency\n{GAS},NOX,205,30\n",
    "coatings.csv": f"county,scc,year,period,pollutant,emissions,unit\n36109,{COATINGS},2022,A,VOC,5000,LB\n",
    "move.csv": "county,to_county,fraction\n36023,36109,0.25\n36023,,0.75\n",
    "credits.csv": "county,scc,pollutant,factor,subtract,unit\n36109,,NOX,,2,TON\n36109,,NOX,,1,TON\n,,CO,0.9,,\n",
}
PIPELINE = """version = 1
[[read]]
source = ["onroad", "nonroad", "coatings.csv"]
[[read]]
source = "fuel.csv"
factors = "factors.csv"
shares = "shares.csv"
point = "point.csv"
controls = "controls.csv"
year = 2022
[[read]]
source = "rates"
activity = "miles"
[[transform]]
plugin = "crosswalk"
table = "move.csv"
[[transform]]
plugin = "adjust"
table = "credits.csv"
[[write]]
path = "all.csv"
"""
CALCULATION = ["fuel.csv", "--factors", "factors.csv", "--year", "2022", "--set", "calculate.shares=shares.csv"]


@pytest.fixture(autouse=True)
def _sources(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ONROAD.folder(Path("onroad"))
    equipment = support.days(0.01, **support.NONROAD) + support.days(0.5, **support.NONROAD | {"SCC": "2265008005"})
    support.csv_folder(Path("nonroad"), equipment, runs=[support.run(period="Day", models="nonroad")])
    for name, text in FILES.items():
        Path(name).write_text(text)


def save_rates():
    """A county's passenger cars, at 2 g of NOx for each of 1,000 miles in every hour."""
    times = [
        {"yearID": 2022, "monthID": m, "dayID": d, "hourID": h}
        for m in support.DAYS
        for d in (2, 5)
        for h in range(1, 25)
    ]
    cell = {"sourceTypeID": 21, "fuelTypeID": 1, "roadTypeID": 5, "avgSpeedBinID": 7}
    rate = {"MOVESRunID": 1, "linkID": 360010507, "pollutantID": 3, "processID": 0, "ratePerDistance": 2.0}
    Path("rates").mkdir()
    Path("miles").mkdir()
    support.write_csv("rates/rateperdistance.csv", [time | cell | rate for time in times])
    support.write_csv("rates/movesrun.csv", [support.run(period="Hour", mass="g", scale="Rates")])
    support.write_csv("miles/distance.csv", [time | cell | {"countyID": 36001, "distance": 1000} for time in times])


def explain(cli, *words):
    result = cli("explain", *words, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def list_rows(explanation, step):
    return [row for row in explanation["rows"] if row["step"] == step]


@pytest.mark.slow
def test_random_cells_of_every_kind_of_source_are_those_of_the_written_file():
    save_rates()
    Path("p.toml").write_text(PIPELINE + '[check]\nwaive = ["moves.processes", "moves.missing-part"]\n')
    moves_etl.run("p.toml")
    written = pl.read_csv("all.csv", schema_overrides={"county": pl.String, "scc": pl.String})
    written = written.with_columns(tons=pl.col("emissions") / pl.when(unit="LB").then(2000).otherwise(1))
    kinds = written.partition_by("county")
    choose = random.Random(27)
    cells = [choose.choice(rows.to_dicts()) for rows in (*kinds[1:4], *written.partition_by("scc")[::2])]
    for record in cells:
        keys = {name: record[name] for name in ("county", "scc", "pollutant")}
        keys.pop(choose.choice(["county", "scc", None, None]), None)
        explanation = moves_etl.explain("p.toml", **keys)
        matches = written.filter(**keys)
        assert explanation.tons == approx(matches["tons"].sum(), rel=1e-12), keys
        if matches.height == 1:
            assert (explanation.value, explanation.unit) == matches["emissions", "unit"].row(0)
        assert sum(row["tons"] for row in explanation.rows) == approx(explanation.tons, rel=1e-12)
        assert not [row for row in explanation.rows if "tell nothing" in row.get("description", "")]
        assert not [row for row in explanation.rows if "moved in or out" in row.get("description", "")]
    assert moves_etl.explain("p.toml", county=36001, pollutant="NOX").value == approx(
        2000 * 24 * 365 / support.GRAMS["ton"]
    )


def test_the_rows_of_moves_come_with_their_weights_and_their_conversion(cli):
    flags = "-o", "nei.zip", *support.IDENTITY
    explanation = explain(cli, "onroad", "--county", 36109, "--scc", CARS, "--pollutant", "NOx", *flags)
    assert not Path("nei.zip").exists()
    cli("convert", "onroad", *flags)
    assert explanation["value"] == support.submitted("nei.zip")["36109", CARS, "A", "NOX"]
    assert len(list_rows(explanation, "source")) == 12 * 2 * 2
    (row,) = [
        row
        for row in list_rows(explanation, "source")
        if (row["month"], row["day_type"], row["process"]) == ("February", "Weekdays (5)", "Running Exhaust (1)")
    ]
    wanted = {"countyID": 36109, "sourceTypeID": 21, "pollutantID": 3, "processID": 1, "monthID": 2, "dayID": 5}
    kilograms = [row["emissionQuant"] for row in ONROAD.emissions() if wanted.items() <= row.items()]
    assert (row["rows"], row["amount"], row["weight"]) == (len(kilograms), approx(sum(kilograms)), approx(20))
    assert row["tons"] == approx(sum(kilograms) * 20 / 907.18474)
    (rounding,) = list_rows(explanation, "output")
    assert 0 < abs(rounding["tons"]) < 1e-7 * explanation["value"]


def test_each_crosswalk_and_credit_has_its_file_and_line(cli):
    steps = "--set", "crosswalk.table=move.csv", "--set", "adjust.table=credits.csv"
    explanation = explain(cli, "onroad", "--county", 36109, "--pollutant", "NOX", *steps)
    (moved,) = list_rows(explanation, "crosswalk")
    assert (moved["place"], moved["tons"]) == ("move.csv:2", approx(0.25 * ONROAD.tons()["36023", "NOX"]))
    assert "comes from county 36023" in moved["description"]
    credits = {row["place"]: row["tons"] for row in list_rows(explanation, "adjust")}
    assert credits == approx({"credits.csv:2": -2, "credits.csv:3": -1})
    assert explanation["value"] == approx(ONROAD.tons()["36109", "NOX"] + moved["tons"] - 3)


def test_a_nonpoint_number_shows_each_of_its_tables_lines(cli):
    more = "--set", "calculate.point=point.csv", "--set", "calculate.controls=controls.csv"
    words = *CALCULATION, *more, "--county", 10003, "--pollutant", "NOX"
    explanation = explain(cli, *words)
    gross, net = 1000 * 0.25 * 90 / 2000, 800 * 0.25 * 90 / 2000
    tons = {row["place"]: row["tons"] for row in list_rows(explanation, "source")}
    assert tons == approx({"fuel.csv:2": gross, "point.csv:2": net - gross, "controls.csv:2": -0.3 * net})
    text = cli("explain", *words).stdout
    for phrase in (
        "share 0.25 (shares.csv:3)",
        "factor 90 LB/E6FT3 (factors.csv:3)",
        "efficiency 30%",
        "6.3 short tons",
    ):
        assert phrase in text


def test_the_value_is_in_the_outputs_unit(cli):
    explanation = explain(cli, "coatings.csv", "--pollutant", "VOC")
    assert (explanation["value"], explanation["unit"], explanation["tons"]) == (5000, "LB", 2.5)
    assert [(row["place"], row["tons"]) for row in explanation["rows"]] == [("coatings.csv:2", 2.5)]


def test_a_plugins_step_that_tells_nothing_still_has_its_row():
    class Grow(moves_etl.Transform):
        name = "grow"

        def apply(self, data, context):
            return data.scale(1.2, reason="growth to 2030")

    explanation = moves_etl.explain("coatings.csv", pollutant="VOC", transforms=[Grow])
    assert [(row["step"], row.get("description"), row["tons"]) for row in explanation.rows][1:2] == [
        ("grow", "growth to 2030", approx(0.5))
    ]


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("onroad --county 36023 --pollutant NOX --set filter.county=36109", "filter: dropped: filtered out by county"),
        ("onroad --county 36109 --pollutant 91", "pollutants: energy, not an emission"),
        ("nonroad --scc 2265008005 --pollutant NOX -o nei.zip", "airport ground support"),
        ("onroad --county 36001 --pollutant NOX", "No source gives county 36001. There is: 36023, 36109"),
        ("onroad --county 36109 --pollutant SO2", "No source gives pollutant SO2 for county 36109"),
        ("onroad --pollutant NOX --period ozone-day", "Ask for it with --periods"),
        ("coatings.csv --county 36109 --set crosswalk.table=all.csv", "goes to county 36001 (all.csv:2)"),
    ],
)
def test_a_cell_that_does_not_exist_gets_the_reason(cli, words, reason):
    Path("all.csv").write_text("county,to_county\n36109,36001\n")
    explanation = explain(cli, *words.split())
    assert explanation["value"] is None
    assert reason in explanation["reason"]


def test_with_no_output_named_it_says_what_a_submission_leaves_out(cli):
    explanation = explain(cli, "nonroad", "--scc", "2265008005", "--pollutant", "NOX")
    assert explanation["value"] == approx(0.5 * 365)
    assert "airport ground support" in explanation["notes"][0]


def test_periods_are_never_added_together(cli):
    words = "onroad", "--county", 36109, "--pollutant", "NOX", "--periods", "annual,monthly"
    result = cli("explain", *words)
    assert (result.exit_code, "Choose one with --period" in result.stderr) == (2, True)
    assert explain(cli, *words, "--period", "annual")["value"] == approx(ONROAD.tons()["36109", "NOX"])
    assert {row["month"] for row in list_rows(explain(cli, *words, "--period", "July"), "source")} == {"July"}


def test_a_source_that_blocks_gives_no_number(cli):
    ONROAD.folder(Path("twice"), ONROAD.emissions() * 2, ONROAD.activity())
    result = cli("explain", "twice", "--pollutant", "NOX")
    assert (result.exit_code, result.stdout, "moves.repeated-rows" in result.stderr) == (1, "", True)


def test_a_tribes_number_has_only_the_rows_that_moved_to_it(cli):
    Path("tribe.csv").write_text("county,to_tribe,fraction\n36109,020,0.15\n36109,,0.85\n")
    explanation = explain(cli, "onroad", "--tribe", 20, "--pollutant", "NOX", "--set", "crosswalk.table=tribe.csv")
    assert [row["place"] for row in explanation["rows"] if row["step"] != "output"] == ["tribe.csv:2"]
    assert explanation["value"] == approx(0.15 * ONROAD.tons()["36109", "NOX"])


def test_one_of_several_years_is_chosen_whatever_the_table_is_by(cli):
    later = ONROAD.but(year=2023, seed=1)
    later.folder(Path("later"))
    words = "onroad", "later", "--by", "year,road_type", "--county", 36109, "--pollutant", "NOX"
    assert "Choose one with --year" in cli("explain", *words).stderr
    assert explain(cli, *words, "--year", 2023)["value"] == approx(later.tons()["36109", "NOX"])


def test_a_modeled_month_names_the_months_that_it_stands_for_and_the_lines_of_the_map(cli):
    support.csv_folder(Path("two"), support.days(months=(1, 7)), runs=[support.run(period="Day")])
    support.write_csv("map.csv", [{"month": m, "modeled_month": 7 if 4 <= m <= 9 else 1} for m in range(1, 13)])

    def list_months(period):
        rows = list_rows(explain(cli, "two", "--set", "periods.month_map=map.csv", "--periods", period), "source")
        return {(row["month"], row.get("stands_for"), row.get("month_map")) for row in rows}

    assert list_months("annual") == {
        ("January", "Jan-Mar,Oct-Dec", "map.csv:2-4,11-13"),
        ("July", "Apr-Sep", "map.csv:5-10"),
    }
    assert list_months("winter") == {("January", "Jan-Feb,Dec", "map.csv:2-3,13")}
    assert list_months("jul") == {("July", None, None)}


@pytest.mark.parametrize(("name", "words"), [("s.csv", "s.csv is a table of totals"), ("x.csv", "x.csv is no output")])
def test_an_output_that_cannot_be_explained_is_told_why(name, words, cli):
    Path("p.toml").write_text(PIPELINE + '[[write]]\npath = "s.csv"\nsummary = { measures = ["NOX"] }\n')
    error = cli("explain", "p.toml", "-o", name).stderr
    assert words in error and "Choose from: all.csv." in error
