"""How a run ends, well or badly: its report, the report files, and the listeners."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import attrs

from moves_etl.errors import INTERRUPTION, BusyError, MovesEtlError, explained, from_os_error
from moves_etl.files.staging import Staging
from moves_etl.host.registry import blame
from moves_etl.model.context import Context
from moves_etl.model.report import Report, Written
from moves_etl.pipeline.flow import Run
from moves_etl.pipeline.plan import Plan, Reporting, choose_reporters
from moves_etl.sources.retry import log


def finish(plan: Plan, outputs: Sequence[Written], run: Run) -> Report:
    report = report_of(run, outputs)
    stage_reports(report, plan.reporters, run.staging, run)
    run.staging.commit()
    return report


def report_of(run: Run, outputs: Sequence[Written] = (), error: str | None = None) -> Report:
    gate = run.gate
    return Report(
        status="failed" if error else "blocked" if gate.blocked else "passed",
        created=run.session.now.isoformat(),
        sources=tuple(dict.fromkeys(reading.source.label for reading in run.readings)),
        profiles=tuple(gate.profiles),
        checks=gate.results(),
        ledger=gate.ledger_lines(),
        outputs=tuple(outputs),
        notices=tuple(run.session.notices),
        error=error,
        shape=gate.shape,
    )


def stage_reports(report: Report, reporters: Reporting, staging: Staging, run: Run) -> None:
    for reporter, path in reporters:
        with blame(f"The reporter {reporter.name!r}"):
            reporter.write(report, staging.output(path).path, Context(run.session))


def tell_listeners(report: Report, run: Run) -> Report:
    session, errors = run.session, []
    session.result = ()
    for name, cls in session.registry.all("listeners").items():
        try:
            with blame(f"The listener {name!r}"):
                session.options(cls).ended(report, Context(session))
        except MovesEtlError as error:
            errors.append(str(error))
            log.error("%s", error, extra={"event": "listener"})
    return attrs.evolve(report, notices=(*report.notices, *errors))


@contextmanager
def reporting_failure(run: Run, keep: Callable[[Report], Report] = lambda report: report) -> Iterator[None]:
    """Close what the run opens. If it fails, leave reports that say so, or yesterday's would pass for today's.

    `keep` sees the report of a failure first, and may add to it.
    """
    failure = None
    try:
        with run.cleanup:
            try:
                with run.staging:
                    yield
            except BusyError as error:  # the reports are the other run's to write
                failure = report_of(run, error=str(error))
                raise
            except Exception as error:
                failure = _leave_reports(keep(report_of(run, error=str(explained(error)))), run)
                if isinstance(error, OSError):
                    raise from_os_error(error) from error
                raise
            except KeyboardInterrupt:
                if run.job.unattended:  # a scheduler stops a run so, and nobody sees it
                    failure = _leave_reports(keep(report_of(run, error=INTERRUPTION)), run)
                raise
    finally:
        if failure:
            tell_listeners(failure, run)


def _leave_reports(report: Report, run: Run) -> Report:
    """The error that ended the run is the one to show, so a further one here is passed over."""
    outputs = {(run.job.base / step.place).resolve() for step in run.job.writes}
    with suppress(MovesEtlError):
        for reporter, path in choose_reporters(run.job.reports, run):
            with suppress(OSError, MovesEtlError), Staging(run.guard) as staging:
                stage_reports(report, [] if path.resolve() in outputs else [(reporter, path)], staging, run)
                staging.commit()
    return report
