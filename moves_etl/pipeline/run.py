"""Runs a job: read, transform, check, write."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import attrs

from moves_etl.errors import INTERRUPTION, MovesEtlError, explained, from_os_error, redact
from moves_etl.files.staging import Staging
from moves_etl.host.context import Context
from moves_etl.host.options import Options
from moves_etl.host.plugins import Reporter
from moves_etl.host.registry import Registry, blame
from moves_etl.host.session import Progress, Session
from moves_etl.model.ledger import Ledger, LedgerLine
from moves_etl.model.shapes import TABLES
from moves_etl.pipeline import plan
from moves_etl.pipeline.intake import read_all
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.overwrite import inputs_of
from moves_etl.pipeline.patience import UNATTENDED_RETRIES, RunOptions, log
from moves_etl.pipeline.reading import Intake, Reading, find_readings, read_whole
from moves_etl.pipeline.spool import Spool
from moves_etl.pipeline.stages import Flow, Prepared, Stages
from moves_etl.validation.gate import Gate
from moves_etl.validation.report import Report, Status, Written
from moves_etl.validation.waivers import GateOptions

Reporting = Sequence[tuple[Reporter, Path]]
Observer = Callable[[Spool, Session], None]


def open_session(job: Job, progress: Progress | None = None) -> Session:
    registry = Registry([job.base / file for file in job.plugin_files], job.disabled_plugins)
    return Session(registry, job.settings, job.base, job.purpose, progress, read_whole, overrides=job.overrides)


@attrs.define(eq=False)
class Run:
    """One run of a job. `on_read` sees the data as read, and `on_result` the data that passed every check."""

    job: Job
    session: Session
    on_read: Observer | None = None
    on_result: Observer | None = None
    _gate: Gate | None = None
    _readings: Sequence[Reading] = ()
    _options: RunOptions = attrs.field(factory=RunOptions)
    _failure: Report | None = None
    _counted: Sequence[LedgerLine] = ()
    _ledger: Ledger | None = None
    _written: list[Written] = attrs.field(factory=list)

    def execute(self) -> Report:
        """The report of a job that passed, was blocked or had nothing to do. One that fails reports, then raises."""
        try:
            report = self._execute()
        except Exception as error:
            self._tell_listeners(self._failure or self.report("failed", str(explained(error))))
            raise
        except KeyboardInterrupt:
            if self._failure:
                self._tell_listeners(self._failure)
            raise
        return self._tell_listeners(report)

    def _execute(self) -> Report:
        reporters = plan.choose_reporters(self.job, self.session)
        with ExitStack() as cleanup:
            try:
                try:
                    with Staging(self._refuse_overwriting) as staging:
                        status = self._pipeline(staging, cleanup, [path for _, path in reporters])
                        return self._conclude(status, reporters, staging)
                except OSError as error:
                    raise from_os_error(error) from error
            except Exception as error:  # a fault of our own too, or yesterday's report would stand
                self._failure = self._report_failure(self.report("failed", str(explained(error))), reporters)
                raise
            except KeyboardInterrupt:
                if self.job.unattended:  # a scheduler stops a run so, and nobody sees it
                    self._failure = self._report_failure(self.report("failed", INTERRUPTION), reporters)
                raise

    def _writings(self) -> list[plan.Writing]:
        return plan.choose_writers(self.job, self.session)

    def _read(self, intake: Intake, plugins: Sequence[Options]) -> bool:
        """Fill the intake, unless there is nothing to do. `plugins` are the job's own transforms and writers."""
        read_all(self._readings, self.session, self._options, intake)
        return True

    def _conclude(self, status: Status, reporters: Reporting, staging: Staging) -> Report:
        report = self.report(status)
        self._stage_reports(report, reporters, staging)
        staging.commit()
        return report

    def _pipeline(self, staging: Staging, cleanup: ExitStack, reports: list[Path]) -> Status:
        job, session = self.job, self.session
        session.refuse_unknown_settings([GateOptions, RunOptions])
        options = session.options(RunOptions)
        retries = UNATTENDED_RETRIES * job.unattended if options.retries is None else options.retries
        self._options = attrs.evolve(options, retries=retries)
        if options.scheduler:  # the workers have other working folders
            session.base = session.base.absolute()
        gate = self._gate = Gate(session)
        stages = Stages(session, gate, cleanup)
        transforms, writings = plan.choose_transforms(job, session), self._writings()
        session.submits = job.purpose != "convert" or any(plan.submits(writing.writer) for writing in writings)
        self._readings = self._options.patiently(lambda: find_readings(job.reads, session))
        for target in [*reports, *(w.place for w in writings if isinstance(w.place, Path))]:
            self._refuse_overwriting(target)

        intake = cleanup.enter_context(closing(Intake(session)))
        if not self._read(intake, [*transforms, *(writing.writer for writing in writings)]):
            return "unchanged"
        if not (intake.spool and intake.spool.shape is TABLES):  # a copy of tables is no checked output
            broken = session.registry.broken()
            gate.require("core.plugins", (f"The plugin {p.name!r} failed to load: {p.error}" for p in broken))
        gate.require("core.empty", (f"{label} has no rows to convert: the table is empty." for label in intake.empty))
        if (spool := intake.spool) is None:
            return "blocked"
        flow, self._counted = stages.begin(spool), stages.counted(spool)
        if self.on_read:
            self.on_read(spool, session)

        steps = plan.order_transforms(transforms, len(job.transforms), spool.shape, session)
        for number, transform in enumerate(steps, 1):
            if transform.gives(flow.spool.shape.name) != flow.spool.shape.name and not self._passes(flow, stages):
                return "blocked"
            flow = stages.transform(transform, flow, frozenset().union(*map(plan.needs_of, steps[number:])))
        session.result = flow.spool
        if not self._passes(flow, stages) and flow.spool is not spool:
            return "blocked"

        if job.purpose != "convert":
            writings = plan.validating_writers(flow.spool.shape.name, session)
        prepared = [stages.prepare(writing, flow) for writing in writings]
        for item in prepared:
            self._check_parts(item, gate)
        if not prepared:
            gate.check_part(flow.spool, flow.spool.shape, None)
        session.name_idle_settings()
        self._ledger = prepared[0].ledger if prepared else flow.ledger
        if gate.blocked:
            return "blocked"

        if self.on_result:
            self.on_result(flow.spool, session)
        # What goes into a database cannot be taken back if a file then fails, so it goes last.
        for item in sorted(prepared, key=lambda item: isinstance(item.writing.place, str)):
            self._write(item, staging)
        return "passed"

    def _passes(self, flow: Flow, stages: Stages) -> bool:
        """Check the data before it leaves its shape. Later checks would only echo what fails here."""
        self._ledger, gate = flow.ledger, stages.gate
        gate.check_shape(stages.whole_cells(flow), flow.spool.shape)
        if not gate.blocked and not _has_content(flow.spool):
            gate.require("core.empty", ["The transforms left no rows. The ledger says what was dropped, and why."])
        return not gate.blocked

    def _check_parts(self, item: Prepared, gate: Gate) -> None:
        if not gate.blocked and not any(_has_content(spool) for spool, _ in item.parts.values()):
            gate.require("core.empty", [f"The writer {item.writing.writer.name!r} has nothing left to write."])
        for spool, profile in item.parts.values():
            gate.check_part(spool, spool.shape, profile)

    def _write(self, item: Prepared, staging: Staging) -> None:
        writer, place = item.writing.writer, item.writing.place
        if place is None:
            return
        for name, (spool, _) in sorted(item.parts.items()):
            output = staging.output(place, name if len(item.parts) > 1 else "")
            with blame(f"The writer {writer.name!r}"):
                writer.write(spool, output, Context(self.session, spool.shape))
            lines = item.ledger.lines() if item.ledger else ()
            paths = staging.targets(output, f"The writer {writer.name!r}")
            self._written += [Written(path=redact(str(path)), writer=writer.name, ledger=lines) for path in paths]

    def _refuse_overwriting(self, target: Path, staged: Path | None = None) -> None:
        if target.exists():
            inputs_of(self.job, self.session, self._readings).refuse(target, staged)

    def report(self, status: Status, error: str | None = None) -> Report:
        return Report(
            status=status,
            created=self.session.now.isoformat(),
            sources=tuple(reading.source.label for reading in self._readings),
            profiles=tuple(self._gate.profiles) if self._gate else (),
            checks=self._gate.results() if self._gate else (),
            ledger=(*(self._ledger.lines() if self._ledger else ()), *self._counted),
            outputs=tuple(self._written) if status == "passed" else (),
            notices=tuple(self.session.notices),
            error=error,
        )

    def _stage_reports(self, report: Report, reporters: Reporting, staging: Staging) -> None:
        for reporter, path in reporters:
            with blame(f"The reporter {reporter.name!r}"):
                reporter.write(report, staging.output(path).path, Context(self.session))

    def _report_failure(self, report: Report, reporters: Reporting) -> Report:
        """Leave a report of the failure, so that an older one does not pass for today's."""
        outputs = {(self.job.base / step.place).resolve() for step in self.job.writes}
        for pair in (pair for pair in reporters if pair[1].resolve() not in outputs):
            # The first error is the one to show.
            with suppress(OSError, MovesEtlError), Staging(self._refuse_overwriting) as staging:
                self._stage_reports(report, [pair], staging)
                staging.commit()
        return report

    def _tell_listeners(self, report: Report) -> Report:
        self.session.result = ()
        faults = []
        for name, cls in self.session.registry.all("listeners").items():
            try:
                with blame(f"The listener {name!r}"):
                    self.session.options(cls).ended(report, Context(self.session))
            except MovesEtlError as error:
                faults.append(str(error))
                log.error("%s", error, extra={"event": "listener"})
        return attrs.evolve(report, notices=(*report.notices, *faults))


def _has_content(spool: Spool) -> bool:
    return not spool.shape.content or any(spool.rows[name] for name in spool.shape.content)
