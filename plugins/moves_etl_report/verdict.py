"""The sentences and lists that the page, the workbook and the message have in common."""

from collections import defaultdict
from typing import Any, NamedTuple

from moves_etl import CheckResult, LedgerLine, Report
from moves_etl.domain.wording import count_of, printable

_WORST_FIRST = ("errored", "failed", "waived", "not-checked", "passed", "not-applicable")
_STATUS_WORDS = {"failed": "Warning", "waived": "Waived", "not-checked": "Not checked"}
_MOST_CHARACTERS = 2000


class CountyFindings(NamedTuple):
    """A county, and the IDs of the checks that block it and that warn of it."""

    county: str
    blocking: list[str]
    warning: list[str]


def state_verdict(report: Report) -> str:
    """The outcome of a job in one line."""
    if report.status == "failed":
        return "Failed: the job stopped at an error"
    if report.status == "blocked":
        blocking = sum(check.blocks for check in report.checks)
        return f"Blocked by {count_of(blocking, 'check')}"
    is_unchanged = report.status == "unchanged"
    if report.failures:  # an exceeded budget fails the job, though its table is written
        opening = "Unchanged, and still fails" if is_unchanged else "Fails"
        return f"{opening} {', '.join(check.id for check in report.failures)}"
    opening = "Unchanged" if is_unchanged else "Passed"
    warnings = sum(check.status == "failed" and not check.blocks for check in report.checks)
    return f"{opening}, with {count_of(warnings, 'warning')}" if warnings else opening


def describe_result(check: CheckResult, report: Report) -> str | None:
    """A word such as `Blocks` or `Waived`. None for a check that passed or did not apply."""
    if check in report.failures:
        return "Blocks" if check.blocks else "Fails"
    return _STATUS_WORDS.get(check.status)


def describe_job(report: Report) -> str:
    """Which submission this is, whose, and from which pipeline file."""
    parts = []
    if report.submission_type:
        parts.append(f"{report.submission_type} submission")
    if report.agency:
        parts.append(report.agency)
    if report.pipeline:
        parts.append(f"pipeline {report.pipeline}")
    return " · ".join(parts)


def describe_waivers(check: CheckResult) -> str:
    """A check's waivers, and whether the user set its level."""
    phrases = [f"Waived for {_describe_scope(waiver)}: {waiver.reason}" for waiver in check.waivers]
    if check.level_set_by_user:
        phrases.append("Level set by the user")
    return "; ".join(phrases)


def describe_earlier_waivers(report: Report) -> list[str]:
    return [
        f"{waiver.id} was waived for {_describe_scope(waiver)} in {waiver.export}: {waiver.reason}"
        for waiver in report.earlier_waivers
    ]


def _describe_scope(waiver: Any) -> str:
    return ", ".join([*waiver.counties, *waiver.sccs]) or "all rows"


def sort_checks(report: Report) -> list[CheckResult]:
    """The report's checks, the worst result first."""
    failures = report.failures

    def rank(check: CheckResult) -> tuple[bool, bool, int]:
        return not check.blocks, check not in failures, _WORST_FIRST.index(check.status)

    return sorted(report.checks, key=rank)


def is_of_county_inputs(report: Report) -> bool:
    """Whether county input databases were checked. They have no SCCs, pollutants or ledger."""
    return report.shape == "county-inputs"


def group_findings_by_county(report: Report) -> list[CountyFindings]:
    """Each county that has a listed finding with no waiver. Blocked counties come first."""
    blocking_ids: dict[str, list[str]] = defaultdict(list)
    warning_ids: dict[str, list[str]] = defaultdict(list)
    for check in report.checks:
        for finding in check.findings:
            if not finding.county or finding.waived:
                continue
            blocks = check.blocks and finding.level == check.level
            ids = blocking_ids[finding.county] if blocks else warning_ids[finding.county]
            if check.id not in ids:
                ids.append(check.id)
    counties = sorted(blocking_ids) + sorted(warning_ids.keys() - blocking_ids.keys())
    return [CountyFindings(county, blocking_ids[county], warning_ids[county]) for county in counties]


def warn_of_unlisted_counties(report: Report) -> str:
    """A caution if the report lists only some of the findings, and else nothing."""
    if all(len(check.findings) >= check.count for check in report.checks):
        return ""
    return "Not every finding is listed, so more counties may need work. Pass --set check.max_findings=0 for all."


def join_period_and_year(line: LedgerLine) -> str:
    """A ledger line's period code, followed by its year where the job holds several."""
    return f"{line.period} {line.year}" if line.year else str(line.period)


def fit_text(text: str) -> str:
    """Make text fit for a cell or a page. A finding quotes what the user wrote, which may be anything."""
    text = printable(text)
    return text[:_MOST_CHARACTERS] + "..." if len(text) > _MOST_CHARACTERS else text
