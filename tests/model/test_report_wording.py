"""The verdict for each way in which a job ends, and the names of a ledger's codes."""

import pytest

from moves_etl import CheckResult, Report
from moves_etl.model.report_wording import name_period, name_unit, state_verdict


def result(id, status, level="critical", blocks=False):
    return CheckResult(id=id, name=id, level=level, status=status, blocks=blocks)


PASSED = result("a", "passed")
WARNED = result("b", "failed", "warning")
BLOCKING = result("c", "failed", blocks=True)
OVER_BUDGET = result("d", "failed")
UNCHECKED = result("e", "not-checked")
WAIVED = result("f", "waived")


@pytest.mark.parametrize(
    ("status", "checks", "verdict"),
    [
        ("passed", [PASSED], "Passed with no warnings. Checks: 1 passed."),
        (
            "passed",
            [PASSED, UNCHECKED, WAIVED, WARNED],
            "Passed with 1 warning. Checks: 1 passed, 1 warned, 1 waived (f), 1 not checked.",
        ),
        ("passed", [PASSED, OVER_BUDGET], "Failed 1 check: d. Checks: 1 passed, 1 failed."),
        ("passed", [result("core.plugins", "passed")], "Done. No check applies to this data."),
        ("blocked", [WARNED, BLOCKING], "Blocked by 1 check, and nothing was written: c."),
        ("unchanged", [PASSED], "Status unchanged: last is still the latest export."),
        ("unchanged", [OVER_BUDGET], "Status unchanged: last is still the latest export. It still fails d."),
        ("failed", [PASSED], "Failed: the job stopped at an error."),
    ],
)
def test_the_verdict_of_a_job(status, checks, verdict):
    assert state_verdict(Report(status=status, created="", checks=tuple(checks), previous_export="last")) == verdict


def test_the_verdicts_of_jobs_that_write_nothing():
    valid = Report(status="passed", created="", checks=(WARNED,), profiles=("onroad",))
    invalid = Report(status="blocked", created="", checks=(BLOCKING,))
    dry_run = Report(status="passed", created="", checks=(OVER_BUDGET,), dry_run=True)
    assert state_verdict(valid, validating=True) == "Valid with 1 warning. Checks (onroad): 1 warned."
    assert state_verdict(invalid, validating=True) == "Not valid. It fails 1 check: c."
    assert state_verdict(dry_run) == "The dry run failed d. Nothing was written. Checks: 1 failed."


def test_periods_and_units_have_names():
    periods = {"O3D": "Ozone-season day", "ASD": "Average Season Day", "SOURCE": "In the source", "": ""}
    assert {code: name_period(code) for code in periods} == periods
    assert name_period("A (No Build)", 2030) == "Annual 2030 (No Build)"
    units = {"TON": "short tons", "LB": "pounds", "E6BTU": "million Btus", "vehicle-hours": "vehicle-hours"}
    assert {code: name_unit(code) for code in units} == units
