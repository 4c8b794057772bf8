import pytest
from pytest import approx

from moves_etl import InputError
from tests.inventory.transforms.connecticut import CARS, REFUELING, TRUCKS
from tests.support import (
    blocked,
    csv_folder,
    days,
    inventory,
    ledger,
    run,
    totals,
)


def test_scaling_and_subtraction_are_floored_and_in_the_ledger(converted, table):
    rules = table(
        "county,scc,pollutant,factor,subtract,unit",
        "9011,2201*,VOC,0.5,,",
        f"9011,{TRUCKS},NOX,,5,TON",
        f"9013,{TRUCKS},NOX,,2000,LB",
        f"9013,{TRUCKS},NOX,,3,TON",
    )
    assert blocked(converted, adjust__table=rules)["adjust.exceeds"].headline == "The row subtracts 5.0 tons from 2.0."
    data = inventory(converted, adjust__table=rules, check__waive="adjust.exceeds")
    found = totals(data, "county", "scc", "pollutant")
    assert (found["09011", REFUELING, "VOC"], found["09011", TRUCKS, "NOX"], found["09013", TRUCKS, "NOX"]) == (
        4,
        0,
        16,
    )
    assert [(line.read, line.changed, line.written) for line in ledger(data).values()] == [(33, -6, 27), (132, -6, 126)]


def test_an_annual_subtraction_takes_its_share_of_each_month(tmp_path, table):
    folder = csv_folder(tmp_path / "db", days(), runs=[run(period="Day")])
    data = inventory(
        folder, adjust__table=table("pollutant,subtract,unit", "NOX,73,TON"), periods__periods="annual,jan"
    )
    assert totals(data, "period") == approx({"A": 292, "JAN": 24.8})


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["scc,factor", "2201210081,2"], r"table\.csv:2.*match no emissions"),
        (["scc,factor", f"{CARS},2", f"{CARS},3"], "one row only"),
        (["scc,factor", f"{CARS},-2"], "from 0 up"),
        (["pollutant,subtract", "NOX,2"], "unit of mass"),
        (["conty,factor", "9011,2"], "county"),
    ],
)
def test_an_ambiguous_table_is_refused(converted, table, lines, words):
    with pytest.raises(InputError, match=words):
        inventory(converted, [("adjust", {"table": table(*lines)})])
