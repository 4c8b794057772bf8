"""Starts a job in the way that it asks for."""

from moves_etl.host.session import Progress
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.run import Observer, Run, open_session
from moves_etl.validation.report import Report


def execute_job(job: Job, progress: Progress | None = None, on_result: Observer | None = None) -> Report:
    if job.publish is None:
        return Run(job, open_session(job, progress), on_result=on_result).execute()
    from moves_etl.publish.run import PublishedRun

    return PublishedRun(job, open_session(job, progress), on_result=on_result).execute()
