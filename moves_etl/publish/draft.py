"""The export that a run is making, from the lock on the folder to the manifest."""

from __future__ import annotations

import json
import shutil
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import InputError, MovesEtlError, from_os_error
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.report import Report, report_from
from moves_etl.pipeline.flow import Flow, Run
from moves_etl.pipeline.job import PIPELINE, REPORTS, SNAPSHOT, Publish
from moves_etl.pipeline.outcome import LISTENER, stage_reports
from moves_etl.pipeline.overwrite import option_paths
from moves_etl.pipeline.plan import Plan, Reporting, choose_reporters
from moves_etl.pipeline.sources.archive import pack
from moves_etl.pipeline.sources.results import Results
from moves_etl.publish.baseline import Baseline, changes
from moves_etl.publish.cache import Cache
from moves_etl.publish.cache_key import CacheKey, cache_key_of, describe, digest
from moves_etl.publish.exports import Export, Exports, export_at
from moves_etl.publish.pipeline_copy import settings_without_secrets, without_secrets
from moves_etl.tables.files.fingerprints import sha256
from moves_etl.tables.files.staging import Staging
from moves_etl.tables.source import is_url


def refuse_own_exports(exports: Exports, plan: Plan, run: Run) -> None:
    """An export that a wildcard or a folder takes in would be added to the next one."""
    named = {exports.holding(run.job.base / step.place) for step in run.job.reads}
    for source in (reading.source for reading in plan.readings):
        if source.path and exports.holding(source.path / source.part) not in {None, *named}:
            raise InputError(
                f"{source.label} is an earlier export of this job, and would be counted again. "
                "Move the directory of [publish] out of the sources' reach."
            )


class Draft:
    """It holds what is known of the export so far, since a run that fails at any point still leaves a manifest."""

    def __init__(self, run: Run, settings: Publish) -> None:
        self._run, self._session, self._settings = run, run.session, settings
        self._exports, self._lock = Exports.of(run.job), run.cleanup.enter_context(ExitStack())
        self._name: str | None = None
        self._baseline: Baseline | None = None
        self._key: CacheKey | None = None
        self._cache: Cache | None = None
        self._steps: Sequence[Any] = ()
        self._runs: Sequence[Any] = ()
        self._good: Report | None = None

    @property
    def _last(self) -> Export | None:
        return self._baseline.last if self._baseline else None

    def open(self) -> Path:
        """Lock the folder of exports, and give the folder in which to write."""
        try:
            self._lock.enter_context(self._exports.locked())
            self._baseline = Baseline(self._exports, self._run)
            if "change.baseline" in self._baseline.losses:
                self._exports.mark_published()  # the runs that show it may be pruned
            self._name = self._exports.next_name(self._session.now)
        except OSError as error:
            raise from_os_error(error, self._exports.folder) from None
        return self._exports.draft(self._name)

    def unlock(self) -> None:
        self._lock.close()

    def published(self) -> Report | None:
        """This run's report, if its export has become the latest."""
        with suppress(OSError, MovesEtlError):
            if self._good and (latest := self._exports.latest()) and latest.folder.name == self._name:
                return self._good
        return None

    def refresh_cache(self, plan: Plan) -> Cache:
        """Read the sources that are new, changed or in doubt, unless the last export stands as it is."""
        refuse_own_exports(self._exports, plan, self._run)
        plugins = [*plan.transforms, *(writing.writer for writing in plan.writings)]
        readers = {id(reading.reader): reading.reader for reading in plan.readings}.values()
        self._key = cache_key_of(self._run.job, self._session, [*readers, *plugins], self._exports.key)
        self._steps = [{"plugin": plugin.name, **describe(plugin, self._session.base)} for plugin in plugins]
        self._cache = Cache(self._exports.cache, plan.readings, self._key, self._session, plan.options)
        if not self.is_unchanged():
            self._cache.refresh(everything=self._settings.force)
        return self._cache

    def results(self) -> Results | None:
        """What earlier runs made of each batch, unless the reference tables are in doubt."""
        if not self._key or not self._key.certain:
            return None
        session, key = self._session, self._key
        outlook = sorted(session.needs), session.submits, session.lists_all, session.summarizes, session.scenarios
        job = digest(key.for_reading(), self._steps, outlook, sorted(session.tested), session.now.year)
        return Results(self._exports.results, job, self._settings.force)

    def is_unchanged(self) -> bool:
        state, last = self._state(), self._last
        if self._settings.force or not state or not last or last.manifest.get("state") != state:
            return False
        if self._baseline and self._baseline.losses:
            return False
        if self._baseline and self._baseline.promoted not in (None, last.folder.name, last.manifest.get("against")):
            return False  # its report does not say what it would erase of the export that is now in EIS
        # Nothing says that a database still holds what was put there.
        loads_database = any(is_url(step.place) for step in self._run.job.writes)
        return not loads_database and not self._session.registry.broken() and last.is_whole

    def _state(self) -> str | None:
        """What the export is made from, or None where that is in doubt. Some checks look at the year."""
        inputs = [item.facts() for item in self._cache.inputs] if self._cache else []
        if not self._key or not self._key.certain or not inputs or not all(i["fingerprint"] for i in inputs):
            return None
        return digest(attrs.asdict(self._key), self._steps, inputs, self._session.now.year)

    def repeat_last_report(self, plan: Plan) -> Report:
        assert self._baseline and self._last
        last = report_from(json.loads((self._last.folder / REPORTS[0]).read_bytes()))
        last = attrs.evolve(last, notices=tuple(notice for notice in last.notices if not notice.startswith(LISTENER)))
        now, folder = self._session.now.isoformat(), str(self._last.folder)
        report = attrs.evolve(last, status="unchanged", created=now, outputs=(), export=None, previous_export=folder)
        is_inventory = last.shape in (None, INVENTORY.name)  # else the snapshot is not what was written
        self._session.result = self._baseline.snapshot if is_inventory and self._baseline.snapshot else ()
        self._session.previous = lambda: None
        self._remove_old_runs()  # a run that was killed may not have come to it
        stage_reports(report, plan.reporters, self._run.staging, self._run)
        self._run.staging.commit()
        return report

    def note_runs(self, flow: Flow) -> None:
        for part in (flow, *flow.others):
            if (table := part.shape.provenance) and part.spool.rows[table]:
                self._runs = [*self._runs, *next(iter(part.spool))[table].to_dicts()]

    def check_against_last(self) -> None:
        assert self._baseline
        self._baseline.check()

    def publish(self, plan: Plan, report: Report) -> Report:
        """Put the export in place, and then the report files that the job asks for outside it."""
        with self._run.staging as staging:
            staging.commit()
        report, made = self._keep(report)
        with Staging(self._run.guard) as staging:
            try:
                for reporter, path in plan.reporters:
                    if reporter.name in made:  # a large page takes a second to make again
                        shutil.copyfile(made[reporter.name], staging.output(path).path)
                    else:
                        stage_reports(report, [(reporter, path)], staging, self._run)
                staging.commit()
            except MovesEtlError as error:
                message = f"The run is kept as {report.export}, but a report is not written. {error}"
                raise type(error)(message) from error
        return report

    def keep_failure(self, report: Report) -> Report:
        report = attrs.evolve(report, previous_export=str(self._last.folder) if self._last else None)
        if self._name and not self.published():
            with suppress(OSError, MovesEtlError):  # the disk may be full, and the first error is the one to show
                report, _ = self._keep(report)
        return report

    def _keep(self, report: Report) -> tuple[Report, dict[str, Path]]:
        """Add the reports and the manifest to the draft, and put it in place. Gives each reporter's file too."""
        good = report.status == "passed"
        if not good:
            self._exports.clear()
        draft = self._exports.draft(f"{self._name}" if good else f"{self._name}-{report.status}")
        folder = self._exports.folder / draft.name
        inside = {o.path: Path(o.path).relative_to(draft).as_posix() for o in report.outputs if not is_url(o.path)}
        outputs = [
            {"path": inside.get(o.path, o.path), "writer": o.writer}
            | ({"sha256": sha256(Path(o.path))} if o.path in inside and Path(o.path).is_file() else {})
            for o in report.outputs
        ]
        placed = [attrs.evolve(o, path=str(folder / inside[o.path])) if o.path in inside else o for o in report.outputs]
        previous = str(self._last.folder) if self._last else None
        report = attrs.evolve(report, export=str(folder), previous_export=previous, outputs=tuple(placed))
        reporters, job = self._write_reports(report, draft), self._run.job
        if job.text and not (draft / PIPELINE).exists():
            (draft / PIPELINE).write_bytes(without_secrets(job.text, self._session.registry).encode())
        if good and self._baseline and self._baseline.new_snapshot:
            pack(self._baseline.new_snapshot, draft / SNAPSHOT, {})
        self._good = report if good else None
        self._exports.keep(draft, self._manifest(report, outputs), as_latest=good)
        report = attrs.evolve(report, notices=(*report.notices, *self._remove_old_runs()))
        return report, {reporter.name: folder / path.name for reporter, path in reporters}

    def _write_reports(self, report: Report, folder: Path) -> Reporting:
        known = {extension for cls in self._session.registry.all("reporters").values() for extension in cls.endings}
        paths = [str((folder / name).absolute()) for name in REPORTS if Path(name).suffix in known]
        reporters = choose_reporters(paths, self._run)
        with Staging() as staging:
            stage_reports(report, reporters, staging, self._run)
            staging.commit()
        return reporters

    def amend(self, report: Report) -> None:
        """Rewrite the reports of this run's folder, unless another run has begun or the disk is full."""
        with suppress(OSError, MovesEtlError):
            if report.export and (export := export_at(Path(report.export))):
                with self._exports.locked():
                    self._write_reports(report, draft := self._exports.draft(export.folder.name))
                    self._exports.amend(export, draft)

    def _manifest(self, report: Report, outputs: list[dict[str, str]]) -> dict[str, Any]:
        key, job, ledger = self._key, self._run.job, [attrs.asdict(line) for line in report.ledger]
        overrides = {name: job.settings[name] for name in job.overrides}
        waivers = [{**attrs.asdict(w), "findings": check.waived} for check in report.checks for w in check.waivers]
        return {
            "status": report.status,
            "created": report.created,
            "previous": self._last and self._last.folder.name,
            "state": self._state(),
            "inputs": [{**item.facts(), "read": item.read} for item in self._cache.inputs] if self._cache else [],
            "runs": self._runs,
            "options": {"plugins": key.options, "steps": self._steps} if key else {},
            "plugins": key.plugins if key else {},
            "references": key.references if key else {},
            "waivers": waivers,
            "earlier_waivers": [attrs.asdict(waiver) for waiver in report.earlier_waivers],
            "ledger": ledger,
            "change": changes(ledger, self._last) if report.status != "failed" and ledger else None,
            "against": self._baseline and self._baseline.promoted,
            "command_line": settings_without_secrets(overrides, self._session.registry),
            "outputs": outputs,
        }

    def _remove_old_runs(self) -> list[str]:
        """One that failed before it knew its inputs leaves the good ones alone. So does a loss that they may mend."""
        sources = [reading.source.path for reading in self._run.readings if reading.source.path]
        inputs = [*sources, *option_paths(self._run.job, self._session)]
        may_prune_good = self._key and not (self._baseline and self._baseline.losses)
        return list(self._exports.retain(self._settings.keep, inputs if may_prune_good else None))
