"""A RunSpec that should describe a run and does not is evidence of something wrong."""

import pytest
from pytest import approx

from tests.support import blocked, inventory, totals
from tests.synthetic import Run

CHECK = "moves.runspec-mismatch"
CORTLAND, BOTH = Run(counties=(36023,)), Run(counties=(36023, 36109))


def save_runspec(path, run):
    path.write_text(run.runspec())
    return path


def tons(sources, **options):
    return totals(inventory(sources, **options), "county", "pollutant")


def test_rows_of_a_county_beyond_those_selected_block(tmp_path):
    source = BOTH.folder(tmp_path, runspec=Run().runspec())
    (finding,) = blocked(source)[CHECK].findings
    assert "run.mrs does not select county 36023" in finding.message
    assert tons(source, check__waive=CHECK) == approx(BOTH.tons())


@pytest.mark.slow
def test_pasted_counties_pass_with_all_their_runspecs_unless_their_units_differ(tmp_path):
    source = BOTH.folder(tmp_path, runspec=Run().runspec(), runs=[])
    save_runspec(source / "cortland.mrs", CORTLAND)
    assert tons(source) == approx(BOTH.tons())
    save_runspec(source / "cortland.mrs", CORTLAND.but(unit="kg"))
    assert CHECK in blocked(source, moves__mass_unit="g", moves__time_period="Year")


@pytest.mark.slow
@pytest.mark.parametrize("other", [CORTLAND, Run(year=2030)])
def test_a_foreign_runspec_blocks_only_if_it_is_named(tmp_path, other):
    source = Run().folder(tmp_path, runspec=other.runspec())
    assert tons(source) == approx(Run().tons())
    (finding,) = blocked(source, moves__runspec=source / "run.mrs")[CHECK].findings
    assert "--runspec names run.mrs, which describes none of the runs" in finding.message


@pytest.mark.slow
def test_named_runspecs_may_each_serve_one_source_and_all_must_serve(tmp_path):
    sources = [run.folder(tmp_path / name, runspec="") for name, run in (("a", Run()), ("b", CORTLAND))]
    named = [save_runspec(tmp_path / "a.mrs", Run()), save_runspec(tmp_path / "b.mrs", CORTLAND)]
    assert tons(sources, moves__runspec=named) == approx(BOTH.tons())
    assert "b.mrs" in blocked(sources[0], moves__runspec=named)[CHECK].headline


def test_a_named_runspec_does_not_silence_the_one_beside_another_source(tmp_path):
    without_july = CORTLAND.runspec().replace('<month id="7"/>', "")
    sources = [Run().folder(tmp_path / "a"), CORTLAND.folder(tmp_path / "b", runspec=without_july)]
    assert "moves.missing-months" in blocked(sources, moves__runspec=tmp_path / "a" / "run.mrs")
