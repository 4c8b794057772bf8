"""The export that a run is making, from the lock on the folder to the manifest."""

from __future__ import annotations

import json
import shutil
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl.errors import InputError, MovesEtlError, from_os_error
from moves_etl.files.fingerprints import sha256
from moves_etl.files.staging import Staging
from moves_etl.host.source import is_url
from moves_etl.model.report import Report, report_from
from moves_etl.pipeline.flow import Flow, Run
from moves_etl.pipeline.job import REPORTS, SNAPSHOT, Publish
from moves_etl.pipeline.outcome import stage_reports
from moves_etl.pipeline.overwrite import option_paths
from moves_etl.pipeline.plan import Plan, choose_reporters
from moves_etl.publish.cache import Cache
from moves_etl.publish.cache_key import CacheKey, cache_key_of, describe, digest
from moves_etl.publish.exports import LATEST, Export, Exports
from moves_etl.publish.snapshot import activity_notice, emissions_of, is_inventory
from moves_etl.sources.archive import BatchArchive, pack


class Draft:
    """It holds what is known of the export so far, since a run that fails at any point still leaves a manifest."""

    def __init__(self, run: Run, settings: Publish) -> None:
        self._run, self._session, self._settings = run, run.session, settings
        self._exports = Exports(run.job.base / Path(settings.directory).expanduser())
        self._name: str | None = None
        self._last: Export | None = None
        self._key: CacheKey | None = None
        self._cache: Cache | None = None
        self._steps: Sequence[Any] = ()
        self._runs: Sequence[Any] = ()
        self._is_published = False

    def open(self) -> Path:
        """Lock the folder of exports until the run ends, and give the folder in which to write."""
        try:
            self._run.cleanup.enter_context(self._exports.locked())
            self._last, self._name = self._exports.latest(), self._exports.next_name(self._session.now)
        except OSError as error:
            raise from_os_error(error, self._exports.folder) from None
        self._session.previous = cache(self._previous_emissions)
        return self._exports.draft(self._name)

    def _previous_emissions(self) -> pl.DataFrame | None:
        snapshot = self._snapshot()
        if snapshot and snapshot.is_whole():
            return emissions_of(snapshot)
        if snapshot or (not self._last and (self._exports.folder / LATEST).exists()):
            state = "damaged" if snapshot else "gone or damaged"
            self._session.notices[f"The last export is {state}, so this one is not compared with it."] = None
        return None

    def _snapshot(self) -> BatchArchive | None:
        last = self._last
        return BatchArchive(last.folder / SNAPSHOT) if last and SNAPSHOT in last.manifest["files"] else None

    def refresh_cache(self, plan: Plan) -> Cache:
        """Read the sources that are new, changed or in doubt, unless the last export stands as it is."""
        self._refuse_own_exports(plan)
        plugins = [*plan.transforms, *(writing.writer for writing in plan.writings)]
        readers = {id(reading.reader): reading.reader for reading in plan.readings}.values()
        self._key = cache_key_of(self._run.job, self._session, [*readers, *plugins], self._exports.key)
        self._steps = [{"plugin": plugin.name, **describe(plugin, self._session.base)} for plugin in plugins]
        self._cache = Cache(self._exports.cache, plan.readings, self._key, self._session, plan.options)
        if not self.is_unchanged():
            self._cache.refresh(everything=self._settings.force)
        return self._cache

    def _refuse_own_exports(self, plan: Plan) -> None:
        """An export that a wildcard or a folder takes in would be added to the next one."""
        named = {self._exports.holding(self._run.job.base / step.place) for step in self._run.job.reads}
        for source in (reading.source for reading in plan.readings):
            if source.path and self._exports.holding(source.path / source.part) not in {None, *named}:
                raise InputError(
                    f"{source.label} is an earlier export of this job, and would be counted again. "
                    "Move the directory of [publish] out of the sources' reach."
                )

    def is_unchanged(self) -> bool:
        state, last = self._state(), self._last
        if self._settings.force or not state or not last or last.manifest.get("state") != state:
            return False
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
        assert self._last
        last = report_from(json.loads((self._last.folder / REPORTS[0]).read_bytes()))
        now, folder = self._session.now.isoformat(), str(self._last.folder)
        report = attrs.evolve(last, status="unchanged", created=now, outputs=(), export=None, previous_export=folder)
        self._session.result, self._session.previous = self._snapshot() or (), lambda: None
        self._remove_old_runs()  # a run that was killed may not have come to it
        stage_reports(report, plan.reporters, self._run.staging, self._run)
        self._run.staging.commit()
        return report

    def note_runs(self, flow: Flow) -> None:
        for part in (flow, *flow.others):
            if (table := part.shape.provenance) and part.spool.rows[table]:
                self._runs = [*self._runs, *next(iter(part.spool))[table].to_dicts()]

    def compare_activity(self) -> None:
        result, snapshot = self._session.result, self._snapshot()
        if not snapshot or not is_inventory(result) or (previous := self._session.previous()) is None:
            return
        if notice := activity_notice(snapshot, previous, result):
            self._session.notices[notice] = None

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
        if self._name and not self._is_published:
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
        known = {extension for cls in self._session.registry.all("reporters").values() for extension in cls.endings}
        paths = [str((draft / name).absolute()) for name in REPORTS if Path(name).suffix in known]
        reporters = choose_reporters(paths, self._run)
        with Staging() as staging:
            stage_reports(report, reporters, staging, self._run)
            staging.commit()
        if good and is_inventory(self._session.result):
            pack(self._session.result, draft / SNAPSHOT, {})
        self._exports.keep(draft, self._manifest(report, outputs), as_latest=good)
        self._is_published = good
        report = attrs.evolve(report, notices=(*report.notices, *self._remove_old_runs()))
        return report, {reporter.name: folder / path.name for reporter, path in reporters}

    def _manifest(self, report: Report, outputs: list[dict[str, str]]) -> dict[str, Any]:
        key = self._key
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
            "ledger": [attrs.asdict(line) for line in report.ledger],
            "outputs": outputs,
        }

    def _remove_old_runs(self) -> list[str]:
        """One that failed before it knew its inputs leaves the good ones alone."""
        sources = [reading.source.path for reading in self._run.readings if reading.source.path]
        inputs = [*sources, *option_paths(self._run.job, self._session)]
        return list(self._exports.retain(self._settings.keep, inputs if self._key else None))
