import pytest
from pytest import approx

from moves_etl import InputError
from tests.inventory.transforms.connecticut import CARS, REFUELING, TRUCKS, activity
from tests.support import (
    IDENTITY,
    inventory,
    ledger,
    submitted,
    totals,
)


@pytest.mark.slow
def test_connecticut_moves_to_planning_regions(cli, source, table, tmp_path):
    words = ["convert", source, "-o", tmp_path / "ct.zip", *IDENTITY]
    refused = cli(*words)
    assert (refused.exit_code, "crosswalk" in refused.stderr) == (1, True)
    walk = table("county,to_county,fraction", "9011,9180,0.75", "9011,9110,0.25", "9013,9110,")
    assert cli(*words, "--set", f"crosswalk.table={walk}").exit_code == 0
    nox = {key[0]: tons for key, tons in submitted(tmp_path / "ct.zip").items() if key[1::2] == (TRUCKS, "NOX")}
    assert nox == {"09180": 1.5, "09110": 20.5}
    assert activity(inventory(source, crosswalk__table=walk), "county") == {"09180": 2.25, "09110": 30.75}


def test_a_share_goes_to_a_tribe(converted, table):
    data = inventory(converted, crosswalk__table=table("county,to_tribe,fraction", "9011,20,0.2", "9011,,0.8"))
    assert totals(data, "county", "tribe") == approx({(None, "020"): 3, ("09011", None): 12, ("09013", None): 150})


def test_totals_by_a_partial_county_area(converted, table):
    walk = table("county,area,fraction", "9011,North,0.5", "9011,,0.5", "9013,North,1")
    data = inventory(converted, crosswalk__table=walk, totals__by="area")
    assert totals(data, "area", "pollutant") == {
        ("North", "NOX"): 31.5,
        ("North", "VOC"): 126,
        (None, "NOX"): 1.5,
        (None, "VOC"): 6,
    }


def test_a_pollutant_crosswalk_is_a_change_in_the_ledger(converted, table):
    lines = ledger(inventory(converted, crosswalk__table=table("pollutant,to_pollutant", "voc,CO")))
    assert [(lines[code, "A"].changed, lines[code, "A"].written) for code in ("VOC", "CO")] == [(-132, 0), (132, 132)]


def test_merged_sccs_add_their_miles_unless_they_share_them(converted, table):
    data = inventory(converted, crosswalk__table=table("scc,to_scc", f"{TRUCKS},{CARS}"))
    assert (totals(data, "scc"), activity(data, "scc")) == ({CARS: 77, REFUELING: 88}, {CARS: 22, REFUELING: 11})
    data = inventory(converted, crosswalk__table=table("scc,to_scc", f"{REFUELING},{CARS}"))
    assert (totals(data, "scc"), activity(data, "scc")) == ({CARS: 143, TRUCKS: 22}, {TRUCKS: 11})


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["county,to_county,fraction", "9011,9110,0.5", "9011,9180,0.4"], r"table\.csv:2.*add up to 0\.9"),
        (["county,to_county", "9011,9110", "9011,9180"], "add up to 2"),
        (["county,to_county,fraction", "9011,9110,-1", "9011,9180,2"], "from 0 to 1"),
        (["county,scc,to_county", "9011,,9110", f",{CARS},9180"], "lines 2 and 3 both apply"),
        (["county,fraction", "9011,1"], "needs a column"),
    ],
)
def test_an_ambiguous_table_is_refused(converted, table, lines, words):
    with pytest.raises(InputError, match=words):
        inventory(converted, [("crosswalk", {"table": table(*lines)})])
