"""Sends the verdict, and what to fix, through Apprise."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any, Literal

import attrs

from moves_etl import Context, InputError, Listener, Report, TemporaryError, option
from moves_etl.domain.pollutants import pollutant_order
from moves_etl_report.verdict import earlier_waivers, identity, kind_of, printable, verdict, worst_first

Outcome = Literal["passed", "blocked", "failed", "unchanged"]
_MOST_CHECKS, _MOST_TOTALS, _MOST_NOTES = 8, 4, 6


@attrs.frozen(kw_only=True)
class Notify(Listener):
    """Sends each job's verdict by mail, Teams, Slack or a webhook."""

    name = "notify"
    urls: tuple[str, ...] = option((), "Apprise's URLs, such as mailtos://USER:PASSWORD@HOST?to=ADDRESS.", secret=True)
    on: tuple[Outcome, ...] = option(("passed", "blocked", "failed"), "The outcomes to send.")

    def __attrs_post_init__(self) -> None:
        self._services()

    def _services(self) -> list[Any]:
        """No message may quote a URL, of which any part can be the secret."""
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
        from apprise import Apprise, NotifyFormat, NotifyType

        kinds = {"blocked": NotifyType.FAILURE, "failed": NotifyType.FAILURE, "passed": NotifyType.SUCCESS}
        title = f"{PurePath(report.pipeline).name if report.pipeline else 'moves-etl'}: {verdict(report)}"
        body = "\n".join(printable(line).replace("`", "") for line in _lines(report))
        kind = NotifyType.FAILURE if report.failures else kinds.get(report.status, NotifyType.INFO)
        message = {"title": title, "notify_type": kind}
        unsent = [
            f"URL number {number} ({service.service_name})"
            for number, service in enumerate(self._services(), 1)
            if not Apprise(service).notify(body, body_format=NotifyFormat.TEXT, **message)  # type: ignore[arg-type]
        ]
        if unsent:
            raise TemporaryError(f"{' and '.join(unsent)} did not take the message. Check the server and the URL.")


def _lines(report: Report) -> Iterator[str]:
    yield from filter(None, (f"{verdict(report)}.", identity(report), report.error))
    faults = [check for check in worst_first(report) if check.blocks or check.status == "failed"]
    for check in faults[:_MOST_CHECKS] if report.status != "unchanged" else ():
        first = next((finding for finding in check.findings if not finding.waived), None)
        count = f" ({check.count:,} findings)" if check.count > 1 else ""
        kind = "Blocked by" if check.blocks else kind_of(check, report)
        yield f"\n{kind} {check.id}{count}: {first.message if first else check.note}"
        if first and first.remedy:
            yield f"To fix: {first.remedy}"
    if faults[_MOST_CHECKS:]:
        yield f"\nThe report has {len(faults) - _MOST_CHECKS} more checks with findings."
    yield ""
    for kind in ("Waived", "Not checked"):
        if ids := [check.id for check in report.checks if kind_of(check, report) == kind]:
            yield f"{kind}: {', '.join(ids)}."
    if report.status == "passed":
        annual = [line for line in report.ledger if line.written and line.period == "A"]
        for line in sorted(annual, key=lambda line: pollutant_order(line.pollutant))[:_MOST_TOTALS]:
            yield f"{line.pollutant}: {line.written:,.8g} {line.unit}"
    yield from (f"Note: {notice}" for notice in report.notices[-_MOST_NOTES:])
    yield from earlier_waivers(report)
    if report.export:
        yield f"The {'export' if report.status == 'passed' else 'report'} is in {report.export}."
    if report.previous_export and report.status != "passed":
        yield f"The last good export still stands: {report.previous_export}."
