"""How a run ends, well or badly: its report, the report files, and the listeners."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Protocol

import attrs

from moves_etl.domain.wording import printable
from moves_etl.errors import INTERRUPTION, BusyError, MovesEtlError, explain_error, find_outside_cause
from moves_etl.host.context import Context
from moves_etl.host.registry import blame
from moves_etl.model.report import Report, Status, Written
from moves_etl.pipeline.attribution import attribute_waivers, find_user_name, list_waivers
from moves_etl.pipeline.flow import Run
from moves_etl.pipeline.plan import Plan, Reporting, choose_reporters
from moves_etl.pipeline.sources.retry import log
from moves_etl.tables.files.staging import Staging

LISTENER = "The listener"  # the notice of a listener's failure begins so


class Keeper(Protocol):
    """What keeps a run's report in a folder of exports."""

    def keep_failure(self, report: Report) -> Report: ...
    def unlock(self) -> None: ...
    def amend(self, report: Report) -> None: ...


def finish(plan: Plan, outputs: Sequence[Written], run: Run) -> Report:
    report = make_report(run, outputs)
    stage_reports(report, plan.reporters, run.staging, run)
    run.staging.commit()
    return report


def make_report(run: Run, outputs: Sequence[Written] = (), error: str | None = None) -> Report:
    gate = run.gate
    verdict: Status = "blocked" if gate.blocked else "passed"
    checks = gate.results()
    if any(check.waivers for check in checks):
        checks = attribute_waivers(checks, list_waivers(run.job, gate.options))
    return Report(
        status="failed" if error else verdict,
        created=run.session.now.isoformat(),
        sources=tuple(dict.fromkeys(reading.source.label for reading in run.readings)),
        profiles=tuple(gate.profiles),
        checks=checks,
        ledger=gate.ledger_lines(),
        outputs=tuple(outputs),
        notices=tuple(run.session.notices),
        error=error,
        shape=gate.shape,
        submission_type=_join_distinct(kind for kind, _ in run.submissions.values()),
        agency=_join_distinct(agency for _, agency in run.submissions.values()),
        pipeline=printable(str(run.job.files[0])) if run.job.files else None,
        earlier_waivers=tuple(run.earlier_waivers),
        dry_run=run.job.dry_run,
        run_by=find_user_name(),
    )


def _join_distinct(values: Iterable[str | None]) -> str | None:
    return " and ".join(dict.fromkeys(filter(None, values))) or None


def stage_reports(report: Report, reporters: Reporting, staging: Staging, run: Run) -> None:
    for reporter, path in reporters:
        with blame(f"The reporter {reporter.name!r}"):
            reporter.write(report, staging.output(path).path, Context(run.session))


def tell_listeners(report: Report, run: Run, keeper: Keeper | None = None) -> Report:
    """The job has ended, and nothing that happens here changes that. The reports gain each listener's failure."""
    if run.job.dry_run:
        return report
    if keeper:
        keeper.unlock()  # a listener may start the next job
    session, errors = attrs.evolve(run.session, result=()), []
    for name, cls in session.registry.all("listeners").items():
        culprit = f"{LISTENER} {name!r}"
        try:
            with blame(culprit):
                session.options(cls).ended(report, Context(session))
        except (MovesEtlError, KeyboardInterrupt) as error:
            reason = str(error) or "it was interrupted."
            errors.append(reason if culprit in reason else f"{culprit} failed: {reason}")
            log.error("%s", errors[-1], extra={"event": "listener"})
    if not errors:
        return report
    report = attrs.evolve(report, notices=(*report.notices, *errors))
    if keeper:
        keeper.amend(report)
    return leave_reports(report, run)


@contextmanager
def reporting_failure(run: Run, keeper: Keeper | None = None) -> Iterator[None]:
    """Close what the run opens. If it fails, leave reports that say so, or yesterday's would pass for today's."""

    def report_failure(error: str) -> Report:
        report = make_report(run, error=error)
        if keeper:
            report = keeper.keep_failure(report)
        return tell_listeners(leave_reports(report, run), run, keeper)

    with run.cleanup:
        run.cleanup.callback(setattr, run.session, "result", ())
        try:
            with run.staging:
                yield
        except BusyError as error:  # the reports are the other run's to write
            silent = attrs.evolve(run, job=attrs.evolve(run.job, reports=()))
            tell_listeners(make_report(run, error=str(error)), silent)
            raise
        except Exception as error:
            shown_error = explain_error(error)
            for notice in report_failure(str(shown_error)).notices:
                if notice.startswith(LISTENER):
                    shown_error.add_note(notice)
            if shown_error is not error and (isinstance(error, OSError) or find_outside_cause(error)):
                raise shown_error from error
            raise
        except KeyboardInterrupt:
            if run.job.unattended:  # a scheduler stops a run so, and nobody sees it
                report_failure(INTERRUPTION)
            raise


def leave_reports(report: Report, run: Run) -> Report:
    """Write what can be written. The run's outcome is the thing to show, so an error here is passed over."""
    outputs = {(run.job.base / step.place).resolve() for step in run.job.writes}
    with suppress(MovesEtlError):
        for reporter, path in choose_reporters(run.job.reports, run):
            with suppress(OSError, MovesEtlError), Staging(run.guard) as staging:
                if path.resolve() in outputs:
                    continue
                stage_reports(report, [(reporter, path)], staging, run)
                staging.commit()
    return report
