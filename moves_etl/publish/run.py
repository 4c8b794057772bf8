"""Runs a pipeline file. One that publishes leaves a new export, or the last one as it was."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import attrs

from moves_etl.errors import MovesEtlError
from moves_etl.host.context import Progress
from moves_etl.model.report import Report
from moves_etl.pipeline.check import check
from moves_etl.pipeline.flow import Run, open_run
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.job_file import load_job, salvage_job
from moves_etl.pipeline.outcome import leave_reports, make_report, reporting_failure, tell_listeners
from moves_etl.pipeline.plan import make_plan
from moves_etl.pipeline.read import read
from moves_etl.pipeline.run import run_steps
from moves_etl.pipeline.transform import transform
from moves_etl.pipeline.write import write
from moves_etl.publish.draft import Draft
from moves_etl.publish.exports import Exports

_LATE_INTERRUPT = "The run was interrupted after its export was published. The export is whole."


def run_file(
    path: Path, adjust: Callable[[Job], Job] = lambda job: job, progress: Progress | None = None, *, force: bool = False
) -> Report:
    """`adjust` adds what the command line says."""
    try:
        run = open_run(adjust(load_job(path, force=force)), progress)
    except MovesEtlError as error:
        _report_early_failure(error, adjust(salvage_job(path)))
        raise
    if run.job.publish is None:
        return run_steps(run)
    draft = Draft(run, run.job.publish)
    with reporting_failure(run, draft):
        try:
            report = _make_export(draft, run)
        except KeyboardInterrupt:
            published = draft.find_published_report()
            if published is None:
                raise
            report = leave_reports(attrs.evolve(published, notices=(*published.notices, _LATE_INTERRUPT)), run)
        return tell_listeners(report, run, draft)


def _make_export(draft: Draft, run: Run) -> Report:
    plan = make_plan(run, draft.open())
    cache = draft.refresh_cache(plan)
    if draft.is_unchanged():
        return draft.repeat_last_report(plan)
    flow = read(plan, run, cache.open_batches())
    draft.note_moves_runs(flow)
    flow = transform(plan, flow, run)
    checked = check(plan, flow, run)
    draft.check_against_last_export()
    outputs = write([] if run.gate.blocked else checked, run)
    return draft.publish(plan, make_report(run, outputs))


def _report_early_failure(error: MovesEtlError, job: Job) -> None:
    """Nobody watches a nightly run, so even one that cannot start leaves its reports and tells its listeners."""
    run = _open_run_if_possible(job)
    if run is None:
        return
    draft = None
    # A file that is wrong, and has never run, may name the wrong folder too.
    if job.publish and (job.text or Exports.of(job).folder.is_dir()):
        draft = Draft(run, job.publish)
    with suppress(MovesEtlError), reporting_failure(run, draft):
        if draft:
            draft.open()
        raise error


def _open_run_if_possible(job: Job) -> Run | None:
    """The job's choice of plugins may be what is wrong with it."""
    with suppress(MovesEtlError):
        return open_run(job)
    with suppress(MovesEtlError):
        return open_run(attrs.evolve(job, plugin_files=(), disabled_plugins=()))
    return None
