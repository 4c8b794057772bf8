"""Runs a job. Each of its five steps is in the module of the same name."""

from moves_etl.host.context import Progress
from moves_etl.model.report import Report
from moves_etl.pipeline.check import check
from moves_etl.pipeline.flow import Run, open_run
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.outcome import finish, reporting_failure, tell_listeners
from moves_etl.pipeline.plan import make_plan
from moves_etl.pipeline.read import read
from moves_etl.pipeline.transform import transform
from moves_etl.pipeline.write import write


def run_job(job: Job, progress: Progress | None = None) -> Report:
    """The report of a job that passed or was blocked. One that fails writes its reports, then raises."""
    return run_steps(open_run(job, progress))


def run_steps(run: Run) -> Report:
    with reporting_failure(run):
        plan = make_plan(run)
        flow = read(plan, run)
        flow = transform(plan, flow, run)
        checked = check(plan, flow, run)
        outputs = write(checked, run)  # nothing, if a check blocks
        report = finish(plan, outputs, run)  # moves the outputs and the reports into place, all or none
        return tell_listeners(report, run)
