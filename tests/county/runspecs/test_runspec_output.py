"""Synthetic output, with the rows that a run of each preset gives, passes the checks of what the preset is for."""

import re

import polars as pl
import pytest
from lxml import etree

from tests import support

C = pl.col
ON_ROADS, ALL_ROADS = [2, 3, 4, 5], [1, 2, 3, 4, 5]
ROADS_OF_PROCESS = {9: ON_ROADS, 10: ON_ROADS} | dict.fromkeys((1, 15, 11, 12, 13, 18, 19), ALL_ROADS)
# Electric vehicles give only energy and wear, only volatile fuels evaporate, and only long-haul trucks hotel.
HAS_ROWS = (
    ((C("fuelTypeID") != 9) | C("pollutantID").is_in([91, 106, 107, 116, 117]))
    & (~C("processID").is_in([11, 12, 13, 18]) | C("fuelTypeID").is_in([1, 5]))
    & (~C("processID").is_in([17, 90, 91]) | (C("sourceTypeID") == 62))
)
GRAMS = C("pollutantID").replace_strict({90: 4e6, 98: 4e6, 91: 5e10}, default=1000.0)  # and joules, for 91
DAYS_IN_YEAR = 365


def simulate_moves(runspec, folder, run_count=1):
    """Write what the RunSpec selects, at 1 kg a row and day but for CO2 and energy. Gives the rows of one run."""
    root = etree.parse(str(runspec))

    def select(tag, **columns):
        return pl.DataFrame(
            [{name: int(row.get(key)) for name, key in columns.items()} for row in root.iterfind(f".//{tag}")]
        )

    cells = select("geographicselection", countyID="key").with_columns(stateID=C("countyID") // 1000, iterationID=1)
    for axis in (
        select("year", yearID="key"),
        select("month", monthID="id"),
        select("day", dayID="id"),
        select("onroadvehicleselection", sourceTypeID="sourcetypeid", fuelTypeID="fueltypeid"),
        select("roadtypes/roadtype", roadTypeID="roadtypeid"),
    ):
        cells = cells.join(axis, how="cross")
    pairs = select("pollutantprocessassociation", pollutantID="pollutantkey", processID="processkey").rows()
    places = [(*pair, road) for pair in pairs for road in ROADS_OF_PROCESS.get(pair[1], [1])]
    emissions = cells.join(pl.DataFrame(places, ["pollutantID", "processID", "roadTypeID"], orient="row"), "roadTypeID")
    emissions = emissions.filter(HAS_ROWS).with_columns(emissionQuant=GRAMS, hourID=pl.lit(None, pl.Int64))
    miles = cells.filter(C("roadTypeID") > 1).with_columns(
        activityTypeID=1, activity=1e4, hourID=pl.lit(None, pl.Int64)
    )
    run_ids = pl.DataFrame({"MOVESRunID": range(1, run_count + 1)})
    folder.mkdir()
    emissions.join(run_ids, how="cross").write_parquet(folder / "movesoutput.parquet")
    miles.join(run_ids, how="cross").write_parquet(folder / "movesactivityoutput.parquet")
    facts = {"runSpecFileName": f"moves-etl-runspecs\\{runspec.name}", "masterVersion": root.getroot().get("version")}
    support.write_csv(folder / "movesrun.csv", [support.run(id, "Day", "g", **facts) for id in run_ids["MOVESRunID"]])
    return emissions


def count_daily_rows(emissions, pollutant):
    return emissions.filter(pollutantID=pollutant, monthID=7, dayID=5).height


@pytest.mark.slow
def test_a_run_for_the_nei_can_be_submitted(cli, write_runspecs, tmp_path):
    (runspec,) = write_runspecs()
    emissions = simulate_moves(runspec, tmp_path / "out")
    result = cli("convert", tmp_path / "out", "--runspec", runspec, "-o", tmp_path / "nei.zip", *support.IDENTITY)
    assert result.exit_code == 0, result.output
    records = support.submitted(tmp_path / "nei.zip")
    assert {key[3] for key in records} >= {"CO", "NOX", "VOC", "SO2", "NH3", "PM10-PRI", "PM25-PRI", "71432", "CO2"}
    nox = sum(tons for key, tons in records.items() if key[2:] == ("A", "NOX"))
    assert nox == pytest.approx(count_daily_rows(emissions, 3) * DAYS_IN_YEAR * 1000 / support.GRAMS["ton"], rel=1e-5)


@pytest.mark.parametrize(
    ("preset", "period", "pollutants"),
    [
        ("ozone", "ozone-day", "NOX VOC CO"),
        ("pm", "annual", "PM25-PRI PM10-PRI NOX VOC SO2 NH3"),
        ("ghg", "annual", "CO2 CH4 N2O"),
    ],
)
def test_a_run_gets_a_verdict_on_each_budget(cli, write_runspecs, tmp_path, preset, period, pollutants):
    """A budget test, like a submission, demands whole totals."""
    (runspec,) = write_runspecs(preset=preset)
    simulate_moves(runspec, tmp_path / "out")
    budget = {"area": "Ithaca", "year": 2023, "period": period, "budget": 1e6, "unit": "TON"}
    support.write_csv(tmp_path / "budgets.csv", [budget | {"pollutant": code} for code in pollutants.split()])
    support.write_csv(tmp_path / "areas.csv", [{"area": "Ithaca", "county": 36109}])
    tables = ("--areas", tmp_path / "areas.csv", "--budget", tmp_path / "budgets.csv")
    result = cli("summary", tmp_path / "out", "--runspec", runspec, "--periods", period, *tables)
    assert result.exit_code == 0, result.output
    assert len(re.findall(r"(?m)^Result +Pass$", result.stdout)) == len(pollutants.split())


def test_a_second_run_in_the_output_database_blocks(write_runspecs, tmp_path):
    (runspec,) = write_runspecs(preset="ozone")
    runspec.write_text(runspec.read_text().replace("MOVES5.0.0", "MOVES6.0.0"))  # which is read alike
    simulate_moves(runspec, tmp_path / "out", run_count=2)
    assert any("overlap" in id for id in support.blocked(tmp_path / "out", moves__runspec=[runspec]))
