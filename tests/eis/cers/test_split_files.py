"""One submission as several files, by state or by size."""

import pytest

from moves_etl import InputError
from moves_etl.pipeline import spool
from tests.eis.inventories import convert, inventory
from tests.support import submitted

COUNTIES = ["09001", "09011", *(f"36{number:03}" for number in range(1, 40, 2))]
AMOUNTS = {
    (county, "2104004000", "A", pollutant): round(int(county) / divisor, 3)
    for county in COUNTIES
    for pollutant, divisor in (("NOX", 7), ("CO", 13))
}
DATA = inventory(*({"county": key[0], "pollutant": key[3], "emissions": tons} for key, tons in AMOUNTS.items()))


def counties_by_file(paths, parse):
    """Once each file has proved valid, and all of them together to hold each record exactly once."""
    records = {path.name: submitted(path) for path in sorted(paths) if parse(path) is not None}
    assert sorted(item for found in records.values() for item in found.items()) == sorted(AMOUNTS.items())
    return {name: sorted({key[0] for key in found}) for name, found in records.items()}


@pytest.mark.slow
def test_each_state_gets_a_file(tmp_path, parse, monkeypatch):
    monkeypatch.setattr(spool, "BATCH_ROWS", 30)
    report = convert(DATA, tmp_path / "out.zip", split_by_state=True)
    assert counties_by_file(tmp_path.glob("out*"), parse) == {"out-09.zip": COUNTIES[:2], "out-36.zip": COUNTIES[2:]}
    assert len(report.outputs) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "limit"), [("xml", 8000), ("zip", 1450)])
def test_no_piece_is_over_the_limit_and_no_county_is_divided(tmp_path, parse, ending, limit):
    convert(DATA, tmp_path / f"out.{ending}", max_megabytes=limit / 1e6)
    paths = sorted(tmp_path.glob("out*"))
    pieces = counties_by_file(paths, parse)
    assert 1 < len(pieces) < 10
    assert list(pieces) == [f"out-{n}of{len(pieces)}.{ending}" for n in range(1, len(pieces) + 1)]
    assert [county for piece in pieces.values() for county in piece] == COUNTIES
    assert all(0.75 * limit < path.stat().st_size for path in paths[:-1])
    assert all(path.stat().st_size <= limit for path in paths)


@pytest.mark.slow
def test_a_file_that_just_fits_is_the_unsplit_one(tmp_path):
    convert(DATA, tmp_path / "whole.xml")
    whole = (tmp_path / "whole.xml").read_bytes()
    convert(DATA, tmp_path / "fits.xml", max_megabytes=len(whole) / 1e6)
    assert (tmp_path / "fits.xml").read_bytes() == whole
    convert(DATA, tmp_path / "over.xml", max_megabytes=(len(whole) - 1) / 1e6)
    assert sorted(path.name for path in tmp_path.glob("over*")) == ["over-1of2.xml", "over-2of2.xml"]


@pytest.mark.slow
def test_state_and_size_together(tmp_path, parse):
    convert(DATA, tmp_path / "out.xml", split_by_state=True, max_megabytes=0.016)
    assert list(counties_by_file(tmp_path.glob("out*"), parse)) == ["out-09.xml", "out-36-1of2.xml", "out-36-2of2.xml"]


def test_tribes_get_a_file_of_their_own(tmp_path, parse):
    convert(inventory({}, {"county": "", "tribe": "007"}), tmp_path / "out.zip", split_by_state=True)
    assert [node.text for node in parse(tmp_path / "out-tribal.zip").iter("{*}TribalCode")] == ["007"]


@pytest.mark.parametrize(("limit", "words"), [(0.0005, "County 09001 alone takes"), ("0", "above 0")])
def test_a_limit_that_cannot_be_met_writes_nothing(tmp_path, limit, words):
    with pytest.raises(InputError, match=words):
        convert(DATA, tmp_path / "out.zip", max_megabytes=limit)
    assert list(tmp_path.glob("out*")) == []
