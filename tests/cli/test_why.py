"""`diff --why` on synthetic MOVES output, and on the files and exports that are made of it."""

import json
import shutil
from pathlib import Path

import pytest

import moves_etl
from tests.support import IDENTITY, csv_folder, emission, miles, run, write_csv

PARTS = ("activity", "mix", "rate", "added", "removed", "unexplained")
MILES = {(21, 2): 60.0, (21, 5): 40.0, (31, 2): 10.0, (31, 5): 30.0}  # millions, by source type and road
RATES = {(21, 2): 0.1, (21, 5): 0.5, (31, 2): 0.4, (31, 5): 1.0}  # tons for each million
START_RATES, REFUELING_RATES = {21: 0.05, 31: 0.2}, {21: 0.01, 31: 0.03}
TOTAL = 60 + 13 + 2.2
STORED = Path(__file__).parents[2] / "fixtures" / "stored"


def model(folder, driven=MILES, rates=RATES, version="MOVES5.0.0"):
    rows = []
    for (vehicle, road), millions in driven.items():
        ids = {"sourceTypeID": vehicle, "roadTypeID": road}
        rows.append(emission(millions * rates[vehicle, road], **ids))
        rows.append(emission(millions * REFUELING_RATES[vehicle], processID=18, **ids))
    for vehicle, rate in START_RATES.items():
        millions = sum(amount for (other, _), amount in driven.items() if other == vehicle)
        rows.append(emission(millions * rate, sourceTypeID=vehicle, roadTypeID=1, processID=2))
    activity = [miles(millions * 1e6, sourceTypeID=key[0], roadTypeID=key[1]) for key, millions in driven.items()]
    return csv_folder(folder, rows, activity, [run(masterVersion=version)])


GROWN = {key: 1.1 * millions for key, millions in MILES.items()}
ON_OTHER_ROADS = MILES | {(21, 2): 50.0, (21, 5): 50.0}
IN_OTHER_VEHICLES = MILES | {(21, 2): 50.0, (31, 2): 20.0}


@pytest.fixture
def why(cli):
    def explain(*words):
        result = cli("diff", *words, "--why", "--json")
        assert result.exit_code in (0, 1), result.output
        return json.loads(result.stdout)

    return explain


def list_parts(answer):
    (total,) = answer["causes"]
    assert total["pollutant"] == "NOX"
    return {part: round(total[part], 4) for part in PARTS if round(total[part], 4)}


@pytest.mark.parametrize(
    ("change", "parts"),
    [
        ({"driven": GROWN}, {"activity": 7.52}),
        ({"driven": ON_OTHER_ROADS}, {"mix": 4}),
        ({"driven": IN_OTHER_VEHICLES}, {"mix": 4.7}),
        ({"rates": RATES | {(31, 5): 0.9}}, {"rate": -3}),
    ],
)
def test_moves_output_of_a_single_cause(why, tmp_path, change, parts):
    answer = why(model(tmp_path / "old"), model(tmp_path / "new", **change))
    assert (list_parts(answer), answer["notes"]) == (parts, [])


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting", ["scc.scheme=moves", "scc.scheme=smoke", "scc.scheme=stage2", "scc.emissions_types=true"]
)
def test_the_answer_does_not_depend_on_the_sccs(why, tmp_path, setting):
    old, new = model(tmp_path / "old"), model(tmp_path / "new", ON_OTHER_ROADS)
    assert list_parts(why(old, new, "--set", setting)) == {"mix": 4}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["old.zip", "old.csv"])
def test_a_file_is_explained_against_moves_output(cli, why, tmp_path, name):
    waiver = ("--waive", "moves.missing-roads")
    assert cli("convert", model(tmp_path / "old"), "-o", tmp_path / name, *IDENTITY, *waiver).exit_code == 0
    assert list_parts(why(tmp_path / name, model(tmp_path / "new", GROWN))) == {"activity": 7.52}


def test_an_adjustment_after_the_last_sum_is_not_missed(tmp_path):
    table = write_csv(tmp_path / "double.csv", [{"pollutant": "NOX", "factor": 2}])
    steps = ["totals", ("adjust", {"table": table})]
    difference = moves_etl.compare(model(tmp_path / "old"), model(tmp_path / "new", GROWN), transforms=steps, why=True)
    assert difference.causes.select("change", "activity").row(0) == pytest.approx((TOTAL / 5, TOTAL / 5))


def test_the_text_names_the_leaders_and_the_version(cli, why, tmp_path):
    old, new = model(tmp_path / "old", version="MOVES4.0.1"), model(tmp_path / "new", rates=RATES | {(31, 5): 0.9})
    text = " ".join(cli("diff", old, new, "--why").stdout.split())
    assert "Change Activity Mix Rate Added Removed NOX Annual short tons -3 0 0 -3 0 0" in text
    assert "Rate Tompkins, NY (36109) -3 Passenger truck, gasoline (2201310080) -3" in text
    assert "MOVES version: was MOVES4.0.1, now MOVES5.0.0." in text
    assert why(old, new)["causes"][0]["leaders"]["rate"] == {
        "counties": [{"county": "36109", "tribe": None, "amount": pytest.approx(-3)}],
        "sccs": [{"scc": "2201310080", "amount": pytest.approx(-3)}],
    }


def test_flat_tables_with_roads_and_without_activity(cli, why, tmp_path):
    def save(name, *driven, with_activity=True):
        cell = {"county": "36109", "scc": "2201210080", "period": "A", "pollutant": "NOX", "unit": "TON"}
        rows = [
            cell | {"road_type": road, "emissions": millions * RATES[21, road]}
            | ({"activity": millions, "activity_unit": "E6MILE"} if with_activity else {})
            for road, millions in zip((2, 5), driven, strict=True)
        ]  # fmt: skip
        return write_csv(tmp_path / name, rows)

    old = save("old.csv", 60, 40)
    assert list_parts(why(old, save("new.csv", 50, 50))) == {"mix": 4}
    bare = save("bare.csv", 50, 50, with_activity=False)
    assert [why(old, bare)["causes"][0][part] for part in PARTS] == [None, None, None, 0, 0, pytest.approx(4)]
    assert (
        "The new inventory has no activity, such as VMT, so moves-etl cannot tell"
        in cli("diff", old, bare, "--why").stdout
    )


def test_an_export_of_an_earlier_release_is_explained(why, tmp_path):
    exports = shutil.copytree(STORED / "exports-1", tmp_path / "exports")
    cell = {"scc": "2201210080", "year": 2022, "period": "A", "pollutant": "NOX", "unit": "TON"}
    rows = [
        {"county": "36109", "emissions": 110, "activity": 1.1},
        {"county": "36023", "emissions": 45, "activity": 1},
    ]
    answer = why(exports, write_csv(tmp_path / "new.csv", [cell | row | {"activity_unit": "E6MILE"} for row in rows]))
    assert list_parts(answer) == {"activity": 10, "rate": -5}
    assert "only the export records them" in answer["notes"][-1]
