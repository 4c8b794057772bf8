"""moveserror, as MOVESEngine.logRunError and RemoteEmissionsCalculator of MOVES 5.0.0 write it."""

import pytest

import moves_etl
from tests.support import (
    csv_folder,
    emission,
    run,
)

STAMPS = [
    "",
    "12/25/26, 9:03 AM ",
    "12/25/26 9:03 PM ",
    "1/5/26, 10:03\u202fAM ",
    "25.12.26, 09:03 ",
    "2026-12-25 09:03 ",
]


MESSAGES = {
    "Warning: Some emission rates by age are zero for non-electric vehicles": "moves.warnings",
    "WARNING: Using default formulation 10 for Gasoline in region 1, year 2022, month 1.": "moves.warnings",
    "A work file failed. Calculations will be retried. No data has been lost.": "moves.warnings",
    "Skipping domain database validation.": "moves.warnings",
    "No emissions factors found for: 2265004010 G4GT25": "moves.warnings",
    "Warning: something new": "moves.warnings",
    "Warning: AVFT Calculations Failed": "moves.errors",
    "Failed to convert emission quantity units.": "moves.errors",
    "ERROR: Reading the population file": "moves.errors",
    "Something new": "moves.errors",
    "|a line that continues nothing": "moves.errors",
    "Warning: RunSpec doesn't have all the Months.": "moves.missing-months",
    "Warning: Road types will be aggregated away, but RunSpec doesn't have all the RoadTypes.": "moves.missing-roads",
}


def failed(folder, *messages, **record):
    source = csv_folder(
        folder, [emission(roadTypeID=None)], runs=[run(**record)], errors=[(1, text) for text in messages]
    )
    return {check.id: check for check in moves_etl.validate(source).checks if check.status == "failed"}


@pytest.mark.slow
@pytest.mark.parametrize(("number", "message"), list(enumerate(MESSAGES)))
def test_a_message_is_judged_by_its_text_whatever_time_stands_before_it(tmp_path, number, message):
    for stamp in ("", STAMPS[1 + number % 5]):
        assert set(failed(tmp_path, stamp + message)) & set(MESSAGES.values()) == {MESSAGES[message]}


def test_a_row_that_starts_with_a_bar_continues_the_one_before(tmp_path):
    found = failed(
        tmp_path, *(STAMPS[1] + text for text in ("WARNING: Could not find any data for:", "|County SCC", ""))
    )
    assert "moves.errors" not in found
    assert found["moves.warnings"].headline.endswith(": WARNING: Could not find any data for: County SCC")


def test_the_warning_of_roads_means_nothing_at_project_scale(tmp_path):
    """MOVES wrote it there by mistake until 4.0.1."""
    assert "moves.missing-roads" not in failed(tmp_path, list(MESSAGES)[-1], domain="PROJECT")
