import polars as pl
import pytest

from tests import support
from tests.support import (
    blocked,
    inventory,
    totals,
)


def test_a_state_beside_its_counties_blocks():
    rows = {"county": ["36000", "36109"], "scc": "2104006000", "period": "A", "pollutant": "NOX", "unit": "TON"}
    frame = pl.DataFrame(rows | {"emissions": [9.0, 4.0]})
    assert list(blocked(frame, totals__by="state")) == ["inventory.state-total"]
    assert totals(inventory(frame, filter__county="36109"), "pollutant") == {"NOX": 4}


@pytest.mark.slow
def test_a_run_of_a_state_beside_one_of_its_counties_blocks_a_summary(cli, tmp_path):
    state = support.csv_folder(tmp_path / "state", [support.emission(9, countyID=36000)])
    county = support.csv_folder(tmp_path / "county", [support.emission(4)])
    assert cli("summary", state).exit_code == 0
    assert "nothing was written: inventory.state-total" in cli("summary", state, county).stderr
