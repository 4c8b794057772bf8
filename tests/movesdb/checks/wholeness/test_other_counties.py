"""Each county is held to what the others have."""

import pytest

from tests.fleet import Fleet, without
from tests.movesdb.checks.jobs import blocks_of_submission
from tests.support import (
    blocked,
    csv_folder,
    emission,
    inventory,
)

TWO = Fleet(counties=(36109, 36023))


@pytest.mark.slow
@pytest.mark.parametrize(("lost", "words"), [(2, "all of CO"), (1, "start exhaust of NOX")])
def test_a_county_that_lacks_what_the_others_have(tmp_path, lost, words):
    whole = [{}, {"processID": 2}, {"pollutantID": 2}]
    rows = [emission(**kind) for kind in whole] + [emission(countyID=36023, **k) for k in whole if k is not whole[lost]]
    (finding,) = blocked(csv_folder(tmp_path, rows))["moves.missing-part"].findings
    assert (finding.county, words in finding.message) == ("36023", True)
    assert inventory(tmp_path, check__waive="moves.missing-part@36023").meta["report"].status == "passed"
    assert blocked(tmp_path, check__waive="moves.missing-part@36109")


@pytest.mark.parametrize(("roads", "blocks"), [((2, 3), []), ((2, 4), []), ((3,), ["moves.missing-part"])])
def test_a_county_may_have_no_rural_or_no_restricted_roads(tmp_path, roads, blocks):
    rows = (without(rows, countyID=36023, roadTypeID=roads) for rows in (TWO.emissions(), TWO.activity()))
    found = blocks_of_submission(TWO.folder(tmp_path / "db", *rows, runspec=""), tmp_path)
    assert [id for id in found if id != "moves.missing-roads"] == blocks


def test_a_county_that_lacks_the_parked_evaporation_of_the_others(tmp_path):
    rows = without(TWO.emissions(), countyID=36023, processID=12, roadTypeID=1)
    assert len(rows) < len(TWO.emissions())
    (finding,) = blocked(TWO.folder(tmp_path / "db", rows, TWO.activity(), runspec=""))["moves.missing-part"].findings
    assert (finding.county, "evaporation off the network of VOC" in finding.message) == ("36023", True)
