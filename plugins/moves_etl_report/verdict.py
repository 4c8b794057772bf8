"""What every form of the report says first."""

import re
from typing import Any

from moves_etl import Report

_ORDER = ("errored", "failed", "waived", "not-checked", "passed", "not-applicable")
_LONGEST = 2000
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def verdict(report: Report) -> str:
    warned = sum(check.status == "failed" and not check.blocks for check in report.checks)
    blocking = sum(check.blocks for check in report.checks)
    if report.status == "failed":
        return "Failed: the job stopped at an error"
    if report.status == "blocked":
        return f"Blocked by {blocking} check{'s' * (blocking != 1)}"
    if failures := report.failures:  # a budget that is exceeded stops no writer
        opening = "Unchanged, and still fails" if report.status == "unchanged" else "Fails"
        return f"{opening} {', '.join(check.id for check in failures)}"
    opening = "Unchanged" if report.status == "unchanged" else "Passed"
    return f"{opening}, with {warned} warning{'s' * (warned != 1)}" if warned else opening


def kind_of(check: Any, report: Report) -> str | None:
    """What a check that did not simply pass comes to."""
    if check in report.failures:
        return "Blocks" if check.blocks else "Fails"
    return {"failed": "Warning", "waived": "Waived", "not-checked": "Not checked"}.get(check.status)


def identity(report: Report) -> str:
    """Which submission this is, whose, and from which pipeline file."""
    kind = report.submission_type and f"{report.submission_type} submission"
    return " · ".join(filter(None, (kind, report.agency, report.pipeline and f"pipeline {report.pipeline}")))


def earlier_waivers(report: Report) -> list[str]:
    return [f"{w.id} was waived for {_scope(w)} in {w.export}: {w.reason}" for w in report.earlier_waivers]


def _scope(waiver: Any) -> str:
    return ", ".join([*waiver.counties, *waiver.sccs]) or "all rows"


def worst_first(report: Report) -> list[Any]:
    return sorted(
        report.checks, key=lambda check: (not check.blocks, check not in report.failures, _ORDER.index(check.status))
    )


def of_inputs(report: Report) -> bool:
    """Whether county input databases were checked, which have no SCCs, pollutants or ledger."""
    return report.shape == "county-inputs"


def by_county(report: Report) -> list[tuple[str, list[str], list[str]]]:
    """Each county with a listed finding, and the checks that block it and that warn of it. Blocked ones come first."""
    counties: dict[str, tuple[dict[str, None], dict[str, None]]] = {}
    for check in report.checks:
        for finding in check.findings:
            if finding.county and not finding.waived:
                blocking, warning = counties.setdefault(finding.county, ({}, {}))
                blocks = check.blocks and finding.level == check.level
                (blocking if blocks else warning)[check.id] = None
    rows = [(county, list(blocking), list(warning)) for county, (blocking, warning) in counties.items()]
    return sorted(rows, key=lambda row: (not row[1], row[0]))


def cut_short(report: Report) -> str:
    """A caution for a list of counties that may lack some, or nothing."""
    if all(len(check.findings) >= check.count for check in report.checks):
        return ""
    return "Not every finding is listed, so more counties may need work. Pass --set check.max_findings=0 for all."


def waiver_text(check: Any) -> str:
    """A check's waivers, and a level that the user set, in words."""
    words = [f"Waived for {_scope(waiver)}: {waiver.reason}" for waiver in check.waivers]
    return "; ".join(words + ["Level set by the user"] * check.level_set_by_user)


def dated_period(line: Any) -> str:
    """A ledger line's period, with its year where the job holds several."""
    return f"{line.period} {line.year}" if line.year else str(line.period)


def printable(text: str) -> str:
    """A finding quotes what the user wrote, which a cell or a page may be unable to hold."""
    text = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
    return text[:_LONGEST] + "..." if len(text) > _LONGEST else text
