"""Tries a pipeline file and leaves nothing behind: all of it in a dry run, or only its plan."""

from collections.abc import Iterator

import attrs

from moves_etl.errors import InputError
from moves_etl.host.context import Progress
from moves_etl.model.report import Report
from moves_etl.pipeline.check import check
from moves_etl.pipeline.flow import Run, open_run
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.outcome import report_of, reporting_failure, stage_reports
from moves_etl.pipeline.overwrite import paths_in
from moves_etl.pipeline.plan import Plan, Writing, choose_reporters, make_plan, note_submission
from moves_etl.pipeline.read import read
from moves_etl.pipeline.transform import transform
from moves_etl.pipeline.write import write
from moves_etl.publish.baseline import Baseline
from moves_etl.publish.draft import refuse_own_exports
from moves_etl.publish.exports import Exports
from moves_etl.tables.files.folders import temporary_folder
from moves_etl.tables.files.staging import Staging


def dry_run(job: Job, progress: Progress | None = None) -> Report:
    """The files are written too, since that may fail, but to a temporary folder. No database is written."""
    run = open_run(attrs.evolve(job, dry_run=True), progress)
    with reporting_failure(run):
        baseline = Baseline(Exports.of(job), run) if job.publish else None
        plan = _planned(run)
        plan = attrs.evolve(plan, writings=list(_diverted(plan, run)))
        flow = transform(plan, read(plan, run), run)
        checked = check(plan, flow, run)
        if baseline:
            baseline.check()
        write([] if run.gate.blocked else checked, run)
        last = str(baseline.last.folder) if baseline and baseline.last else None
        return _reported(attrs.evolve(report_of(run), previous_export=last), plan, run)


def validate_plan(job: Job, reports: tuple[str, ...]) -> Report:
    """Check the file, its options, its plugins and that a reader knows each source. Only `reports` are written."""
    run = open_run(attrs.evolve(job, reports=reports, dry_run=True))
    with reporting_failure(run):
        choose_reporters(job.reports, run)
        plan, session = _planned(run), run.session
        broken = session.registry.broken()
        run.gate.require("core.plugins", (f"The plugin {p.name!r} failed to load: {p.error}" for p in broken))
        for cls in (cls for kind in ("listeners", "references") for cls in session.registry.all(kind).values()):
            session.options(cls)
        used = [*(reading.reader for reading in plan.readings), *plan.transforms, *(w.writer for w in plan.writings)]
        used += [session.options(check.options) for check in session.registry.all("checks").values() if check.options]
        named = {setting.rpartition(".")[0] for setting in job.settings}
        used += [session.options(cls) for name, cls in session.registry.all("readers").items() if name in named]
        for plugin in {id(plugin): plugin for plugin in used}.values():
            if absent := [path for path in paths_in(plugin) if not path.exists()]:
                raise InputError(
                    f"{absent[0]} does not exist, and an option of {plugin.name} names it. Check the path."
                )
        return _reported(attrs.evolve(report_of(run), dry_run=False), plan, run)


def _planned(run: Run) -> Plan:
    if not run.job.publish:
        return make_plan(run)
    exports = Exports.of(run.job)
    plan = make_plan(run, exports.folder / "next")
    refuse_own_exports(exports, plan, run)
    return plan


def _diverted(plan: Plan, run: Run) -> Iterator[Writing]:
    folder = run.cleanup.enter_context(temporary_folder())
    for number, writing in enumerate(plan.writings):
        place = None if isinstance(writing.place, str | None) else folder / str(number) / writing.place.name
        run.submissions.pop(writing.place, None)
        note_submission(diverted := attrs.evolve(writing, place=place), None, run)
        yield diverted


def _reported(report: Report, plan: Plan, run: Run) -> Report:
    with Staging(run.guard) as staging:
        stage_reports(report, plan.reporters, staging, run)
        staging.commit()
    return report
