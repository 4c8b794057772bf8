"""The cases of ../shared/cases/user-input, each run by the commands in its case.txt, and held to its right answer."""

from pathlib import Path

import polars as pl
import pytest
from pytest import approx

from tests.support import IDENTITY, submission

pytestmark = pytest.mark.slow
# The exit code of a case's last command, and words of its message.
STOPPED = {
    "area-no-break-space": (1, "is 200 short tons: 50 over the budget of 150"),
    "column-skipped": (2, "'N0x' is unknown. Did you mean 'NOx'?"),
    "control-fractions": (2, "c.csv:2: effectiveness is 1, which may mean 100%"),
    "control-unmatched": (1, "SCC 2104006010 to apply this control to. [c.csv:2]"),
    "filter-typo": (2, "36032 matches no emissions"),
    "gas-factor-on-liquid": (2, "another kind of unit"),
    "point-exceeds": (1, "Critical calculate.point-exceeds"),
    "point-other-year": (2, "p.csv:2: the row is of 2017, and the job of 2023"),
    "point-twice": (2, "p.csv:3: an earlier row, p.csv:2,"),
    "share-lacks-county": (1, "County 10003 (New Castle) has no weight"),
    "sheet-skipped": (2, "in.xlsx[Degreasing]: there is no column 'county'. Did you mean 'Cnty'"),
    "state-total-row": (2, "w.csv:4: this looks like a row of totals"),
    "total-row": (2, "w.csv:4: this looks like a row of totals"),
    "year-relabels": (2, "holds 2023, not 2022"),
}
CALCULATED = {"capture": {"VOC": 550, "108883": 55}, "control-by-name": {"NOX": 55}, "control-columns": {"NOX": 64}}
ELSEWHERE = {"cdb-built-unchecked", "ff10-split-number", "repair-drops-a-row", "upgrade-empties"}


def test_every_case_has_a_test(shared):
    names = {path.name for path in (shared / "cases/user-input").iterdir()}
    assert names == {*STOPPED, *CALCULATED, *ELSEWHERE, "long-budget-unit", "summary-with-factors"}


@pytest.mark.parametrize("name", STOPPED)
def test_the_job_stops_and_names_the_cause(name, enter, cli):
    *earlier, last = enter(f"user-input/{name}")
    assert [cli(*words).exit_code for words in earlier] == [0] * len(earlier)
    files, result = set(Path().iterdir()), cli(*last)
    assert (result.exit_code, STOPPED[name][1] in result.stderr) == (STOPPED[name][0], True), result.output
    assert set(Path().iterdir()) == files


@pytest.mark.parametrize("name", CALCULATED)
def test_the_controls_give_their_tons(name, enter, cli):
    (words,) = enter(f"user-input/{name}")
    assert cli(*words).exit_code == 0
    rows = pl.read_csv("o.csv", schema_overrides={"pollutant": pl.String})
    assert dict(rows.group_by("pollutant").agg(pl.sum("emissions")).rows()) == approx(CALCULATED[name])


def test_the_submission_states_the_capture(enter, cli):
    (words,) = enter("user-input/capture")
    assert cli(*words[:-1], "o.xml", *IDENTITY).exit_code == 0
    assert submission("o.xml").findtext(".//{*}PercentControlApproachCaptureEfficiency") == "50"


def test_a_summary_takes_factors(enter, cli):
    (words,) = enter("user-input/summary-with-factors")
    assert cli(*words, "-o", "o.csv").exit_code == 0
    assert pl.read_csv("o.csv")["measure", "value"].rows() == [("NOX", approx(105))]


def test_a_very_long_unit_is_refused_by_its_length(enter, cli):
    enter("incomplete/negative")
    Path("b.csv").write_text(f"year,pollutant,budget,unit\n2023,NOX,5,{'/' * 60_000}\n")
    result = cli("summary", "in.csv", "--budget", "b.csv")
    assert (result.exit_code, "b.csv:2" in result.stderr, "longer than the limit" in result.stderr) == (2, True, True)


def test_epas_tribal_download_gives_each_tribe_its_code(enter, cli):
    (words,) = enter("real-files/tribes-by-name")
    assert cli(*words, "-o", "o.csv").exit_code == 0
    assert pl.read_csv("o.csv")["tribe", "value"].rows() == [(183, 1.5), (750, 4)]
    Path("tribes.csv").write_text(Path("tribes.csv").read_text().replace("Kootenai Tribe", "Kotenai Tribe"))
    result = cli(*words)
    assert (result.exit_code, "tribes.csv:2: there is no tribe 'Kotenai" in result.stderr) == (2, True)
