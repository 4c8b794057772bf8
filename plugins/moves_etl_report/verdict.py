"""What every form of the report says first."""

from typing import Any

from moves_etl import Report

_ORDER = ("errored", "failed", "waived", "not-checked", "passed", "not-applicable")


def verdict(report: Report) -> str:
    warned = sum(check.status == "failed" and not check.blocks for check in report.checks)
    blocking = sum(check.blocks for check in report.checks)
    if report.status == "failed":
        return "Failed: the job stopped at an error"
    if report.status == "blocked":
        return f"Blocked by {blocking} check{'s' * (blocking != 1)}"
    opening = "Unchanged" if report.status == "unchanged" else "Passed"
    return f"{opening}, with {warned} warning{'s' * (warned != 1)}" if warned else opening


def worst_first(report: Report) -> list[Any]:
    return sorted(report.checks, key=lambda check: (not check.blocks, _ORDER.index(check.status)))


def waiver_text(check: Any) -> str:
    """A check's waivers, and a level that the user set, in words."""
    scopes = [", ".join([*waiver.counties, *waiver.sccs]) or "all rows" for waiver in check.waivers]
    words = [f"Waived for {scope}: {waiver.reason}" for scope, waiver in zip(scopes, check.waivers, strict=True)]
    return "; ".join(words + ["Level set by the user"] * check.level_set_by_user)
