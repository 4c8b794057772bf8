"""Tries a pipeline file and leaves nothing behind: all of it in a dry run, or only its plan."""

import attrs

from moves_etl.domain.options import Options
from moves_etl.errors import InputError
from moves_etl.host.context import Progress
from moves_etl.model.report import Report
from moves_etl.pipeline.check import check
from moves_etl.pipeline.flow import Run, open_run
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.outcome import make_report, reporting_failure, stage_reports
from moves_etl.pipeline.overwrite import list_plugin_paths
from moves_etl.pipeline.plan import Plan, choose_reporters, make_plan, note_submission
from moves_etl.pipeline.read import read
from moves_etl.pipeline.transform import transform
from moves_etl.pipeline.write import write
from moves_etl.publish.baseline import Baseline
from moves_etl.publish.cache import list_readers
from moves_etl.publish.draft import refuse_own_exports
from moves_etl.publish.exports import Exports
from moves_etl.tables.files.folders import temporary_folder
from moves_etl.tables.files.staging import Staging


def dry_run(job: Job, progress: Progress | None = None) -> Report:
    """The files are written too, since that may fail, but to a temporary folder. No database is written."""
    run = open_run(attrs.evolve(job, dry_run=True), progress)
    with reporting_failure(run):
        baseline = Baseline.attach(Exports.of(job), run) if job.publish else None
        plan = _divert_outputs(_make_trial_plan(run), run)
        flow = transform(plan, read(plan, run), run)
        checked = check(plan, flow, run)
        if baseline:
            baseline.finish_checks()
        write([] if run.gate.blocked else checked, run)
        report = make_report(run)
        if baseline and baseline.last_export:
            report = attrs.evolve(report, previous_export=str(baseline.last_export.folder))
        _write_reports(report, plan, run)
        return report


def validate_plan(job: Job, reports: tuple[str, ...]) -> Report:
    """Check the file, its options, its plugins and that a reader knows each source. Only `reports` are written."""
    run = open_run(attrs.evolve(job, reports=reports, dry_run=True))
    with reporting_failure(run):
        choose_reporters(job.reports, run)  # refuses a report of the file's own that no plugin writes
        plan = _make_trial_plan(run)
        registry = run.session.registry
        failures = [f"The plugin {package.name!r} failed to load: {package.error}" for package in registry.broken()]
        run.gate.require("core.plugins", failures)
        for cls in (*registry.all("listeners").values(), *registry.all("references").values()):
            run.session.options(cls)  # refuses a wrong option
        for cls in registry.all("listeners").values():
            run.session.options(cls).refuse_bad_options()
        for plugin in _list_used_plugins(plan, run):
            _refuse_absent_files(plugin)
        report = attrs.evolve(make_report(run), dry_run=False)
        _write_reports(report, plan, run)
        return report


def _make_trial_plan(run: Run) -> Plan:
    if not run.job.publish:
        return make_plan(run)
    exports = Exports.of(run.job)
    plan = make_plan(run, exports.folder / "next")
    refuse_own_exports(exports, plan, run)
    return plan


def _divert_outputs(plan: Plan, run: Run) -> Plan:
    """Send each file to a temporary folder, and a database's rows nowhere."""
    folder = run.cleanup.enter_context(temporary_folder())
    writings = []
    for number, writing in enumerate(plan.writings):
        place = None if isinstance(writing.place, str | None) else folder / str(number) / writing.place.name
        diverted = attrs.evolve(writing, place=place)
        run.submissions.pop(writing.place, None)
        note_submission(diverted, None, run)
        writings.append(diverted)
    return attrs.evolve(plan, writings=writings)


def _list_used_plugins(plan: Plan, run: Run) -> list[Options]:
    """Those of the steps, the options of the checks, and any further reader that the job's settings name."""
    session = run.session
    plugins: list[Options] = [*list_readers(plan.readings), *(step for step, _ in run.later_plugins)]
    plugins += [session.options(check.options) for check in session.registry.all("checks").values() if check.options]
    named_plugins = {setting.rpartition(".")[0] for setting in run.job.settings}
    plugins += [session.options(cls) for name, cls in session.registry.all("readers").items() if name in named_plugins]
    return plugins


def _refuse_absent_files(plugin: Options) -> None:
    for path in list_plugin_paths(plugin):
        if not path.exists():
            raise InputError(f"{path} does not exist, and an option of {plugin.name} names it. Check the path.")


def _write_reports(report: Report, plan: Plan, run: Run) -> None:
    with Staging(run.guard) as staging:
        stage_reports(report, plan.reporters, staging, run)
        staging.commit()
