"""Words the results of checks for the terminal."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import click

from moves_etl.domain.names import names_in_list, pollutant_name
from moves_etl.model.report import CheckResult, Finding, Report
from moves_etl.model.report_wording import name_period

_SHOWN_FINDINGS = 3


def describe_findings(report: Report) -> list[str]:
    """The checks that found something or were waived. Those that fail the job come last, nearest to the verdict."""
    failures = report.failures
    others = [result for result in report.checks if result.status in ("failed", "waived") and result not in failures]
    return describe_checks([*others, *failures])


def describe_unchecked(report: Report) -> list[str]:
    """The checks that could not be made, and do not fail the job."""
    unchecked = [result for result in report.checks if result.status == "not-checked"]
    return describe_checks([result for result in unchecked if result not in report.failures])


def describe_checks(results: Sequence[CheckResult]) -> list[str]:
    """A paragraph for each check. Checks with the same remedy or reason share a paragraph, which gives it once."""
    groups: dict[object, list[CheckResult]] = defaultdict(list)
    for result in results:
        advice = _list_advice(result) or result.id  # with no advice to share, a check stands alone
        groups[_name_status(result), result.blocks, advice].append(result)
    return [_describe_group(group) for group in groups.values()]


def _describe_group(results: Sequence[CheckResult]) -> str:
    results_by_findings: dict[tuple[str, ...], list[CheckResult]] = defaultdict(list)
    for result in results:
        results_by_findings[_list_findings(result)].append(result)
    lines = []
    for findings, same_results in results_by_findings.items():
        lines.append(_format_heading(same_results))
        lines += [f"  {finding}" for finding in findings]
    lines += [f"  {advice}" for advice in _list_advice(results[0])]
    return "\n".join(lines)


def _name_status(result: CheckResult) -> str:
    """Critical, Warning, Waived, Not checked or Errored."""
    status = result.level if result.status == "failed" else result.status
    return status.replace("-", " ").capitalize()


def _format_heading(results: Sequence[CheckResult]) -> str:
    status = _name_status(results[0])
    if results[0].status == "not-checked":  # there is no finding to say what the check is about
        heading = "\n".join(f"{status} {result.id}: whether {_lower_first(result.name)}" for result in results)
    else:
        heading = f"{status} {', '.join(map(_name_with_count, results))}"
    return click.style(heading, fg="red" if results[0].blocks or status == "Critical" else "yellow")


def _lower_first(sentence: str) -> str:
    """A first word such as NOx or MOVES keeps its capitals."""
    first_word = sentence.partition(" ")[0]
    return sentence[0].lower() + sentence[1:] if first_word.istitle() else sentence


def _name_with_count(result: CheckResult) -> str:
    return f"{result.id} ({result.count:,} findings)" if result.count > 1 else result.id


def _list_unwaived(result: CheckResult) -> list[Finding]:
    return [finding for finding in result.findings if finding.waived is None]


def _list_findings(result: CheckResult) -> tuple[str, ...]:
    reported = _list_unwaived(result)
    lines = [describe_finding(finding) for finding in reported[:_SHOWN_FINDINGS]]
    total = result.count - result.waived
    if total > len(lines):
        flags = "--report FILE" if len(reported) >= total else "--report FILE --set check.max_findings=0"
        lines.append(f"... and {total - len(lines):,} more; {flags} lists them.")
    return tuple(lines)


def describe_finding(finding: Finding, *, as_codes: bool = False) -> str:
    """The message, and then any part of the finding's place that the message leaves out."""
    period, pollutant = finding.period, finding.pollutant
    if not as_codes:
        period = period and name_period(period)
        pollutant = pollutant and pollutant_name(pollutant)
    keys = [finding.source, finding.county, finding.scc, period, pollutant]
    keys = [key for key in keys if key and key not in finding.message]
    county_name = None if as_codes else names_in_list("county").get(finding.county or "")
    place = ", ".join(f"{county_name} ({key})" if county_name and key == finding.county else key or "" for key in keys)
    return f"{finding.message} [{place}]" if place else finding.message


def _list_advice(result: CheckResult) -> tuple[str, ...]:
    """What follows the findings: the reasons of waivers, why the check was not made, and the remedies."""
    reasons = [waiver.reason for waiver in result.waivers]
    if result.status == "waived":
        return tuple(f"Reason: {reason}" for reason in reasons)
    lines = []
    if result.waived:
        lines.append(f"{result.waived:,} waived: {'; '.join(reasons)}")
    if result.note:
        lines.append(result.note)
    remedies = [finding.remedy for finding in _list_unwaived(result)[:_SHOWN_FINDINGS] if finding.remedy]
    lines += [f"To fix: {remedy}" for remedy in dict.fromkeys(remedies)]
    return tuple(lines)
