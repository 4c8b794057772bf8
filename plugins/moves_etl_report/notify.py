"""Sends the verdict, and what to fix, through Apprise."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any, Literal

import attrs

from moves_etl import Context, InputError, Listener, Report, TemporaryError, option
from moves_etl.domain.causes import LEADING_CAUSE
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.pollutants import pollutant_order
from moves_etl.domain.wording import in_words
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
_BEFORE_URL = re.compile(r"\s*,[\s,]*(?=[\w+-]*(?::/|//)|\$\{|%\w+%)")  # also before a mistyped one, or a variable


@attrs.frozen(kw_only=True)
class Notify(Listener):
    """Sends each job's verdict by mail, Teams, Slack or a webhook."""

    name = "notify"
    # Not a tuple: text would be split at every comma, and could then not be told from a list.
    urls: Any = option((), "A list of Apprise's URLs, such as mailtos://USER:PASSWORD@HOST?to=ADDRESS.", secret=True)
    on: tuple[Outcome, ...] = option(("passed", "blocked", "failed"), "The outcomes to send.")

    def __attrs_post_init__(self) -> None:
        if not any(service is not None for service in self._parse_urls()):  # else the good ones are to be told
            self.refuse_bad_options()

    def refuse_bad_options(self) -> None:
        """No error may quote a URL, since any part of it can be the secret."""
        numbers = [str(number) for number, service in enumerate(self._parse_urls(), 1) if service is None]
        if numbers:
            raise InputError(
                f"notify.urls: Apprise does not understand URL number {in_words(numbers)}. Write it as its "
                "documentation shows, such as mailtos://USER:PASSWORD@HOST?to=ADDRESS or jsons://HOST/PATH."
            )

    def _parse_urls(self) -> list[Any]:
        """Apprise's service for each URL, or None where it has none."""
        if not self.urls:
            return []
        try:
            import apprise
        except ImportError:
            raise InputError('notify.urls needs Apprise. Install it with: pip install "moves-etl[notify]"') from None
        services = []
        for url in _split_urls(self.urls):
            try:
                services.append(apprise.Apprise.instantiate(url))
            except Exception:  # some services' parsers raise, with the URL in the message
                services.append(None)
        return services

    def ended(self, report: Report, context: Context) -> None:
        """Every URL is tried before any fault is raised."""
        unsent = self._send(report) if report.status in self.on else []
        failure = f"{in_words(unsent)} did not take the message. Check the server and the URL." if unsent else ""
        try:
            self.refuse_bad_options()
        except InputError as error:
            raise InputError(f"{error} {failure}".strip()) from None
        if failure:
            raise TemporaryError(failure)

    def _send(self, report: Report) -> list[str]:
        """Gives the URLs that did not take the message, by number."""
        services = {number: service for number, service in enumerate(self._parse_urls(), 1) if service is not None}
        if not services:
            return []
        from apprise import Apprise, NotifyFormat

        job_name = PurePath(report.pipeline).name if report.pipeline else "moves-etl"
        title = f"{job_name}: {state_verdict(report)}"
        body = "\n".join(fit_text(line).replace("`", "") for line in _write_message(report))
        kind = _choose_kind(report)
        # Apprise turns any exception of a service into False.
        return [
            f"URL number {number} ({service.service_name})"
            for number, service in services.items()
            if not Apprise(service).notify(body, title=title, notify_type=kind, body_format=NotifyFormat.TEXT)
        ]


def _split_urls(urls: Any) -> list[str]:
    """An item of a list is never joined to its neighbor. Within one, a comma may also part a URL's recipients."""
    items = urls if isinstance(urls, list | tuple) else [urls]
    return [url for item in items for url in _BEFORE_URL.split(str(item).strip(", \t\r\n"))]


def _choose_kind(report: Report) -> Any:
    """Apprise's type of message, which sets its color and icon."""
    from apprise import NotifyType

    if report.failures or report.status in ("blocked", "failed"):
        return NotifyType.FAILURE
    return NotifyType.SUCCESS if report.status == "passed" else NotifyType.INFO


def _write_message(report: Report) -> Iterator[str]:
    yield f"{state_verdict(report)}."
    yield from filter(None, (describe_job(report), report.error))
    yield from (notice for notice in report.notices if notice.startswith(LEADING_CAUSE))
    yield from _list_faults(report)
    yield ""
    for result in ("Waived", "Not checked"):
        if ids := [check.id for check in report.checks if describe_result(check, report) == result]:
            yield f"{result}: {', '.join(ids)}."
    if report.status == "passed":
        yield from _list_annual_totals(report)
    notes = [notice for notice in report.notices if not notice.startswith(LEADING_CAUSE)]
    yield from (f"Note: {notice}" for notice in notes[-_MOST_NOTES:])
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
