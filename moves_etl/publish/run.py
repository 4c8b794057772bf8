"""Runs a pipeline file. One that publishes leaves a new export, or the last one as it was."""

from moves_etl.model.context import Progress
from moves_etl.model.report import Report
from moves_etl.pipeline.check import check
from moves_etl.pipeline.flow import open_run
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.outcome import report_of, reporting_failure, tell_listeners
from moves_etl.pipeline.plan import make_plan
from moves_etl.pipeline.read import read
from moves_etl.pipeline.run import run_job
from moves_etl.pipeline.transform import transform
from moves_etl.pipeline.write import write
from moves_etl.publish.draft import Draft


def run_pipeline(job: Job, progress: Progress | None = None) -> Report:
    if job.publish is None:
        return run_job(job, progress)
    run = open_run(job, progress)
    draft = Draft(run, job.publish)
    with reporting_failure(run, draft.keep_failure):
        plan = make_plan(run, draft.open())
        cache = draft.refresh_cache(plan)
        if draft.is_unchanged():
            report = draft.repeat_last_report(plan)
        else:
            flow = read(plan, run, cache.sources())
            draft.note_runs(flow)
            flow = transform(plan, flow, run)
            checked = check(plan, flow, run)
            outputs = write(checked, run)
            draft.compare_activity()
            report = draft.publish(plan, report_of(run, outputs))
    return tell_listeners(report, run)
