"""The export that a run is making, from the lock on the folder to the manifest."""

from __future__ import annotations

import json
import shutil
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import InputError, MovesEtlError, from_os_error
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.report import Report, Written, load_report
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.attribution import WAIVE, find_user_name, list_waivers, split_waivers
from moves_etl.pipeline.flow import Flow, Run
from moves_etl.pipeline.job import PIPELINE, REPORTS, SNAPSHOT, Publish
from moves_etl.pipeline.outcome import LISTENER, stage_reports
from moves_etl.pipeline.overwrite import list_option_paths
from moves_etl.pipeline.plan import Plan, Reporting, choose_reporters
from moves_etl.pipeline.sources.archive import pack
from moves_etl.publish.baseline import Baseline
from moves_etl.publish.cache import Cache, CachedSource, list_readers
from moves_etl.publish.cache_key import CacheKey, describe_options, digest, make_cache_key
from moves_etl.publish.exports import Exports
from moves_etl.publish.manifest import Export, list_changes, open_export
from moves_etl.publish.methods.page import choose_page_name, render_methods
from moves_etl.publish.pipeline_copy import hide_secret_settings, without_secrets
from moves_etl.publish.retention import remove_old_runs
from moves_etl.tables.files.fingerprints import sha256
from moves_etl.tables.files.staging import Staging
from moves_etl.tables.source import is_url

_JSON_REPORT = REPORTS[0]


def refuse_own_exports(exports: Exports, plan: Plan, run: Run) -> None:
    """An export that a wildcard or a folder takes in would be added to the next one. One that is named may be read."""
    named_runs = {exports.find_enclosing_run(run.job.base / step.place) for step in run.job.reads}
    for reading in plan.readings:
        source = reading.source
        enclosing_run = exports.find_enclosing_run(source.path / source.part) if source.path else None
        if enclosing_run and enclosing_run not in named_runs:
            raise InputError(
                f"{source.label} is an earlier export of this job, and would be counted again. "
                "Move the directory of [publish] out of the sources' reach."
            )


class Draft:
    """It holds what is known of the export so far, since a run that fails at any point still leaves a manifest."""

    def __init__(self, run: Run, settings: Publish) -> None:
        self._run = run
        self._session = run.session
        self._settings = settings
        self._exports = Exports.of(run.job)
        self._lock = run.cleanup.enter_context(ExitStack())
        # Known once it is open:
        self._baseline: Baseline | None = None
        self._name: str | None = None
        # Known once the job has a plan:
        self._key: CacheKey | None = None
        self._steps: list[dict[str, Any]] = []
        self._sources: list[CachedSource] = []
        # Known later:
        self._moves_runs: list[dict[str, Any]] = []
        self._source_shapes: list[Shape] = []
        self._passed_report: Report | None = None

    @property
    def _last_export(self) -> Export | None:
        return self._baseline.last_export if self._baseline else None

    @property
    def _last_promotion(self) -> Export | None:
        return self._baseline.last_promotion if self._baseline else None

    @property
    def _has_losses(self) -> bool:
        return bool(self._baseline and self._baseline.losses)

    def open(self) -> Path:
        """Lock the folder of exports, and give the folder in which to write."""
        try:
            self._lock.enter_context(self._exports.lock())
            self._baseline = Baseline.attach(self._exports, self._run)
            if self._baseline.has_lost_export:
                self._exports.mark_published()  # the runs that show the loss may be pruned
            self._name = self._exports.name_next_run(self._session.now)
        except OSError as error:
            raise from_os_error(error, self._exports.folder) from None
        return self._exports.make_draft_folder(self._name)

    def unlock(self) -> None:
        self._lock.close()

    def find_published_report(self) -> Report | None:
        """This run's report, if its export has become the latest."""
        if self._passed_report is None:
            return None
        try:
            latest = self._exports.find_latest()
        except (OSError, MovesEtlError):
            return None
        return self._passed_report if latest and latest.name == self._name else None

    def refresh_cache(self, plan: Plan) -> Cache:
        """Read the sources that are new, changed or in doubt, unless the last export stands as it is."""
        refuse_own_exports(self._exports, plan, self._run)
        later_plugins = self._run.later_plugins
        plugins = [*list_readers(plan.readings), *(plugin for plugin, _ in later_plugins)]
        self._key = make_cache_key(self._run.job, self._session, plugins, self._exports.load_secret_key)
        base = self._session.base
        self._steps = [
            {"plugin": plugin.name, **describe_options(plugin, base), **owner} for plugin, owner in later_plugins
        ]
        cache = Cache(self._exports.cache, plan.readings, self._key, self._session, plan.options)
        self._sources = cache.sources
        if not self.is_unchanged():
            cache.refresh(everything=self._settings.force)
        return cache

    def is_unchanged(self) -> bool:
        """Whether the last export is what this run would make, and can stand."""
        last_export, promotion = self._last_export, self._last_promotion
        if self._settings.force or last_export is None or self._has_losses:
            return False
        state = self._digest_state()
        if state is None or state != last_export.manifest.get("state"):
            return False
        if promotion and not last_export.was_compared_with(promotion):
            return False  # its report does not say what it would erase of the export that is now in EIS
        if any(is_url(step.place) for step in self._run.job.writes):
            return False  # nothing says that a database still holds what was put there
        return (
            not self._session.registry.broken()
            and last_export.is_whole
            and self._exports.register.agrees_with(last_export)
        )

    def _digest_state(self) -> str | None:
        """A digest of all that the export is made from, or None if that is in doubt. Some checks look at the year."""
        if self._key is None or not self._key.is_certain:
            return None
        if not self._sources or not all(source.fingerprint for source in self._sources):
            return None
        sources = [source.describe() for source in self._sources]
        return digest(attrs.asdict(self._key), self._steps, sources, self._session.now.year)

    def repeat_last_report(self, plan: Plan) -> Report:
        """End a night with no change: write the job's report files from the last export's report."""
        assert self._baseline and self._last_export
        last_report = load_report(json.loads((self._last_export.folder / _JSON_REPORT).read_bytes()))
        report = attrs.evolve(
            last_report,
            status="unchanged",
            created=self._session.now.isoformat(),
            notices=tuple(notice for notice in last_report.notices if not notice.startswith(LISTENER)),
            outputs=(),
            run_by=find_user_name(),
            export=None,
            previous_export=str(self._last_export.folder),
        )
        wrote_inventory = last_report.shape in (None, INVENTORY.name)  # else the snapshot is not what was written
        self._session.result = self._baseline.old_batches if wrote_inventory else ()
        self._session.previous = lambda: None
        self._remove_old_runs()  # a run that was killed may not have come to it
        stage_reports(report, plan.reporters, self._run.staging, self._run)
        self._run.staging.commit()
        return report

    def note_moves_runs(self, flow: Flow) -> None:
        for scenario_flow in (flow, *flow.others):
            self._source_shapes.append(scenario_flow.shape)
            table = scenario_flow.shape.provenance
            if table and scenario_flow.spool.rows[table]:
                first_batch = next(iter(scenario_flow.spool))
                self._moves_runs += first_batch[table].to_dicts()

    def check_against_last_export(self) -> None:
        assert self._baseline
        self._baseline.finish_checks()

    def publish(self, plan: Plan, report: Report) -> Report:
        """Put the export in place, and then the report files that the job asks for outside it."""
        with self._run.staging as staging:
            staging.commit()
        report, kept_reports = self._keep(report)
        try:
            self._write_outside_reports(report, plan.reporters, kept_reports)
        except MovesEtlError as error:
            raise type(error)(f"The run is kept as {report.export}, but a report is not written. {error}") from error
        return report

    def _write_outside_reports(self, report: Report, reporters: Reporting, kept_reports: Mapping[str, Path]) -> None:
        with Staging(self._run.guard) as staging:
            for reporter, path in reporters:
                if reporter.name in kept_reports:  # a large page takes a second to make again
                    shutil.copyfile(kept_reports[reporter.name], staging.output(path).path)
                else:
                    stage_reports(report, [(reporter, path)], staging, self._run)
            staging.commit()

    def keep_failure(self, report: Report) -> Report:
        report = self._add_previous_export(report)
        if self._name and not self.find_published_report():
            with suppress(OSError, MovesEtlError):  # the disk may be full, and the first error is the one to show
                report, _ = self._keep(report)
        return report

    def _add_previous_export(self, report: Report) -> Report:
        return attrs.evolve(report, previous_export=str(self._last_export.folder) if self._last_export else None)

    def _keep(self, report: Report) -> tuple[Report, dict[str, Path]]:
        """Add the reports and the manifest to the draft, and put it in place. Gives each reporter's file too."""
        assert self._baseline and self._name
        has_passed = report.status == "passed"
        if not has_passed:
            self._exports.clear_drafts()
        draft = self._exports.make_draft_folder(self._name if has_passed else f"{self._name}-{report.status}")
        folder = self._exports.folder / draft.name
        described_outputs = [_describe_output(output, draft) for output in report.outputs]
        moved_outputs = tuple(_move_output(output, draft, folder) for output in report.outputs)
        report = self._add_previous_export(attrs.evolve(report, export=str(folder), outputs=moved_outputs))
        reporters = self._write_reports(report, draft)
        self._copy_pipeline_file(draft)
        manifest = self._make_manifest(report, described_outputs)
        if has_passed:
            manifest["methods"] = choose_page_name(draft)
            page = render_methods(draft, manifest, report, self._session, self._source_shapes)
            (draft / manifest["methods"]).write_bytes(page.encode())
            if self._baseline.new_batches:
                pack(self._baseline.new_batches, draft / SNAPSHOT, {})
            self._passed_report = report
            self._exports.keep_export(draft, manifest)
        else:
            self._passed_report = None
            self._exports.keep_run(draft, manifest)
        report = attrs.evolve(report, notices=(*report.notices, *self._remove_old_runs()))
        return report, {reporter.name: folder / path.name for reporter, path in reporters}

    def _write_reports(self, report: Report, folder: Path) -> Reporting:
        """Write each of an export's own reports whose plugin is loaded."""
        endings = {ending for cls in self._session.registry.all("reporters").values() for ending in cls.endings}
        paths = [str((folder / name).absolute()) for name in REPORTS if Path(name).suffix in endings]
        reporters = choose_reporters(paths, self._run)
        with Staging() as staging:
            stage_reports(report, reporters, staging, self._run)
            staging.commit()
        return reporters

    def _copy_pipeline_file(self, draft: Path) -> None:
        text = self._run.job.text
        if text and not (draft / PIPELINE).exists():
            (draft / PIPELINE).write_bytes(without_secrets(text, self._session.registry).encode())

    def amend(self, report: Report) -> None:
        """Rewrite the reports of this run's folder, unless another run has begun or the disk is full."""
        with suppress(OSError, MovesEtlError):
            export = open_export(Path(report.export)) if report.export else None
            if export is None:
                return
            with self._exports.lock():
                draft = self._exports.make_draft_folder(export.name)
                self._write_reports(report, draft)
                self._exports.replace_reports(export, draft)

    def _make_manifest(self, report: Report, outputs: list[dict[str, str]]) -> dict[str, Any]:
        key, job = self._key, self._run.job
        ledger = [attrs.asdict(line) for line in report.ledger]
        overrides = {name: job.settings[name] for name in job.overrides}
        if WAIVE in overrides:  # the setting has the file's waivers too
            _, overrides[WAIVE] = split_waivers(job)
        return {
            "status": report.status,
            "created": report.created,
            "run_by": report.run_by,
            "previous": self._last_export.name if self._last_export else None,
            "previous_sha256": self._exports.register.find_hash(self._last_export) if self._last_export else None,
            "state": self._digest_state(),
            "inputs": [source.describe() | {"read": source.was_read} for source in self._sources],
            "runs": self._moves_runs,
            "options": {"plugins": key.options, "steps": self._steps} if key else {},
            "plugins": key.plugins if key else {},
            "references": key.references if key else {},
            "waivers": self._describe_waivers(report),
            "earlier_waivers": [attrs.asdict(waiver) for waiver in report.earlier_waivers],
            "ledger": ledger,
            "change": list_changes(ledger, self._last_export) if report.status != "failed" and ledger else None,
            "against": self._last_promotion.name if self._last_promotion else None,
            "command_line": hide_secret_settings(overrides, self._session.registry),
            "outputs": outputs,
        }

    def _describe_waivers(self, report: Report) -> list[dict[str, Any]]:
        """Those of checks that did not run come last. A failed run may have none that can be read."""
        counted = [(waiver, check.waived) for check in report.checks for waiver in check.waivers]
        if report.status != "failed":
            check_ids = {check.id for check in report.checks}
            waivers = list_waivers(self._run.job, self._run.gate.options)
            counted += [(waiver, 0) for waiver in waivers if waiver.id not in check_ids]
        return [attrs.asdict(waiver) | {"findings": count} for waiver, count in counted]

    def _remove_old_runs(self) -> list[str]:
        """Good exports are spared by a run that failed before it knew its inputs, and while they may mend a loss."""
        inputs = [reading.source.path for reading in self._run.readings if reading.source.path]
        inputs += list_option_paths(self._run.job, self._session)
        spare_good = self._key is None or self._has_losses
        return remove_old_runs(self._exports, self._settings.keep, inputs, spare_good=spare_good)


def _describe_output(output: Written, draft: Path) -> dict[str, str]:
    """An output as the manifest lists it."""
    if is_url(output.path):
        return {"path": output.path, "writer": output.writer}
    path = Path(output.path)
    description = {"path": path.relative_to(draft).as_posix(), "writer": output.writer}
    if path.is_file():
        description["sha256"] = sha256(path)
    return description


def _move_output(output: Written, draft: Path, folder: Path) -> Written:
    """An output with the path that it will have once the draft is in place."""
    if is_url(output.path):
        return output
    return attrs.evolve(output, path=str(folder / Path(output.path).relative_to(draft)))
