"""Sends the verdict, and what to fix, through Apprise."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any, Literal

import attrs

from moves_etl import Context, InputError, Listener, Report, TemporaryError, option
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.pollutants import pollutant_order
from moves_etl_report.verdict import (
    describe_earlier_waivers,
    describe_job,
    describe_result,
    fit_text,
    sort_checks,
    state_verdict,
)

Outcome = Literal["passed", "blocked", "failed", "unchanged"]
_MOST_CHECKS, _MOST_TOTALS, _MOST_NOTES = 8, 4, 6


@attrs.frozen(kw_only=True)
class Notify(Listener):
    """Sends each job's verdict by mail, Teams, Slack or a webhook."""

    name = "notify"
    urls: tuple[str, ...] = option((), "Apprise's URLs, such as mailtos://USER:PASSWORD@HOST?to=ADDRESS.", secret=True)
    on: tuple[Outcome, ...] = option(("passed", "blocked", "failed"), "The outcomes to send.")

    def __attrs_post_init__(self) -> None:
        self._parse_urls()  # a wrong URL stops the job before any work

    def _parse_urls(self) -> list[Any]:
        """Apprise's service for each URL. No error may quote a URL, since any part of it can be the secret."""
        if not self.urls:
            return []
        try:
            import apprise
        except ImportError:
            raise InputError('notify.urls needs Apprise. Install it with: pip install "moves-etl[notify]"') from None
        # A list that was given as text is split at every comma, also at those between a URL's recipients.
        urls = re.split(r",(?=[\w+]+://)", ",".join(self.urls))
        services = [apprise.Apprise.instantiate(url) for url in urls]
        if None in services:
            raise InputError(
                f"notify.urls: Apprise does not understand URL number {services.index(None) + 1}. Write it as its "
                "documentation shows, such as mailtos://USER:PASSWORD@HOST?to=ADDRESS or jsons://HOST/PATH."
            )
        return services

    def ended(self, report: Report, context: Context) -> None:
        if not self.urls or report.status not in self.on:
            return
        from apprise import Apprise, NotifyFormat

        job_name = PurePath(report.pipeline).name if report.pipeline else "moves-etl"
        title = f"{job_name}: {state_verdict(report)}"
        body = "\n".join(fit_text(line).replace("`", "") for line in _write_message(report))
        kind = _choose_kind(report)
        unsent = []
        for number, service in enumerate(self._parse_urls(), 1):
            if not Apprise(service).notify(body, title=title, notify_type=kind, body_format=NotifyFormat.TEXT):
                unsent.append(f"URL number {number} ({service.service_name})")
        if unsent:
            raise TemporaryError(f"{' and '.join(unsent)} did not take the message. Check the server and the URL.")


def _choose_kind(report: Report) -> Any:
    """Apprise's type of message, which sets its color and icon."""
    from apprise import NotifyType

    if report.failures or report.status in ("blocked", "failed"):
        return NotifyType.FAILURE
    return NotifyType.SUCCESS if report.status == "passed" else NotifyType.INFO


def _write_message(report: Report) -> Iterator[str]:
    yield f"{state_verdict(report)}."
    yield from filter(None, (describe_job(report), report.error))
    yield from _list_faults(report)
    yield ""
    for result in ("Waived", "Not checked"):
        if ids := [check.id for check in report.checks if describe_result(check, report) == result]:
            yield f"{result}: {', '.join(ids)}."
    if report.status == "passed":
        yield from _list_annual_totals(report)
    yield from (f"Note: {notice}" for notice in report.notices[-_MOST_NOTES:])
    yield from describe_earlier_waivers(report)
    if report.export:
        contents = "export" if report.status == "passed" else "report"
        yield f"The {contents} is in {report.export}."
    if report.previous_export and report.status != "passed":
        yield f"The last good export still stands: {report.previous_export}."


def _list_faults(report: Report) -> Iterator[str]:
    """The first finding of each of the worst checks. An unchanged night does not repeat them."""
    checks = [check for check in sort_checks(report) if check.blocks or check.status == "failed"]
    shown_checks = [] if report.status == "unchanged" else checks[:_MOST_CHECKS]
    for check in shown_checks:
        finding = next((finding for finding in check.findings if not finding.waived), None)
        count = f" ({check.count:,} findings)" if check.count > 1 else ""
        result = "Blocked by" if check.blocks else describe_result(check, report)
        yield f"\n{result} {check.id}{count}: {finding.message if finding else check.note}"
        if finding and finding.remedy:
            yield f"To fix: {finding.remedy}"
    if len(checks) > _MOST_CHECKS:
        yield f"\nThe report has {len(checks) - _MOST_CHECKS} more checks with findings."


def _list_annual_totals(report: Report) -> Iterator[str]:
    annual_lines = [line for line in report.ledger if line.written and line.period == "A"]
    annual_lines.sort(key=lambda line: pollutant_order(line.pollutant))
    for line in annual_lines[:_MOST_TOTALS]:
        yield f"{pollutant_name(line.pollutant)}: {line.written:,.8g} {line.unit}"
