"""A run that publishes: it leaves a new export, or the last one as it was."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl.errors import InputError, MovesEtlError, from_os_error
from moves_etl.files.fingerprints import sha256
from moves_etl.files.staging import Staging
from moves_etl.host.options import Options
from moves_etl.host.sources import is_url
from moves_etl.model.dataset import Dataset
from moves_etl.pipeline import plan
from moves_etl.pipeline.job import REPORTS, SNAPSHOT, Publish
from moves_etl.pipeline.overwrite import option_paths
from moves_etl.pipeline.parcels import Parcel, pack
from moves_etl.pipeline.reading import Intake
from moves_etl.pipeline.run import Reporting, Run
from moves_etl.publish.cache import Cache
from moves_etl.publish.exports import LATEST, Export, Exports
from moves_etl.publish.snapshot import activity_notice, emissions_of
from moves_etl.publish.terms import Terms, describe, digest, terms_of
from moves_etl.validation.report import Report, Status, report_from


class PublishedRun(Run):
    _exports: Exports
    _name: str
    _last: Export | None = None
    _terms: Terms | None = None
    _cache: Cache | None = None
    _steps: Sequence[Any] = ()
    _runs: Sequence[Any] = ()
    _made: Mapping[str, str]
    _published = False

    @property
    def _publish(self) -> Publish:
        assert self.job.publish
        return self.job.publish

    def _execute(self) -> Report:
        self._exports = Exports(self.job.base / Path(self._publish.directory).expanduser())
        with ExitStack() as lock:
            try:
                lock.enter_context(self._exports.locked())
                self._last, self._name = self._exports.latest(), self._exports.next_name(self.session.now)
            except (OSError, InputError) as fault:  # not a lock that is held: the reports are then the other run's
                error = from_os_error(fault, self._exports.folder) if isinstance(fault, OSError) else fault
                reporters = plan.choose_reporters(self.job, self.session)
                super()._report_failure(self.report("failed", str(error)), reporters)
                raise error from None
            self.session.previous = cache(self._previous)
            return super()._execute()

    def _writings(self) -> list[plan.Writing]:
        draft = self._exports.draft(self._name)
        return [
            writing if is_url(step.place) else attrs.evolve(writing, place=draft / step.place)
            for step, writing in zip(self.job.writes, super()._writings(), strict=True)
        ]

    def _snapshot(self) -> Parcel | None:
        last = self._last
        return Parcel(last.folder / SNAPSHOT) if last and SNAPSHOT in last.manifest["files"] else None

    def _previous(self) -> pl.DataFrame | None:
        if (snapshot := self._snapshot()) is None:
            if not self._last and (self._exports.folder / LATEST).exists():
                self.session.notices["The last export is gone or damaged, so this one is not compared with it."] = None
            return None
        if not snapshot.is_whole():
            self.session.notices["The last export is damaged, so this one is not compared with it."] = None
            return None
        return emissions_of(snapshot)

    def _compare_activity(self) -> None:
        result, snapshot = self.session.result, self._snapshot()
        if not snapshot or not _is_inventory(result) or (previous := self.session.previous()) is None:
            return
        if notice := activity_notice(snapshot, previous, result):
            self.session.notices[notice] = None

    def _read(self, intake: Intake, plugins: Sequence[Options]) -> bool:
        session, force = self.session, self._publish.force
        self._refuse_own_exports()
        readers = {id(reading.reader): reading.reader for reading in self._readings}.values()
        self._terms = terms_of(self.job, session, [*readers, *plugins], self._exports.key)
        self._steps = [{"plugin": plugin.name, **describe(plugin, session.base)} for plugin in plugins]
        self._cache = Cache(self._exports.cache, self._readings, self._terms, session, self._options)
        if not force and self._unchanged():
            return False
        self._cache.refresh(everything=force)
        if not force and self._unchanged():
            return False
        self._cache.fill(intake)
        if intake.spool and intake.spool.shape.is_shared("runs") and intake.spool.rows["runs"]:
            self._runs = next(iter(intake.spool))["runs"].to_dicts()
        return True

    def _refuse_own_exports(self) -> None:
        """An export that a wildcard or a folder takes in would be added to the next one."""
        named = {self._exports.holding(self.job.base / step.place) for step in self.job.reads}
        for source in (reading.source for reading in self._readings):
            if source.path and self._exports.holding(source.path / source.part) not in {None, *named}:
                raise InputError(
                    f"{source.label} is an earlier export of this job, and would be counted again. "
                    "Move the directory of [publish] out of the sources' reach."
                )

    def _state(self) -> str | None:
        """What the export is made from, or None where that is in doubt. Some checks look at the year."""
        inputs = [item.facts() for item in self._cache.inputs] if self._cache else []
        if not self._terms or not self._terms.certain or not inputs or not all(i["fingerprint"] for i in inputs):
            return None
        return digest(attrs.asdict(self._terms), self._steps, inputs, self.session.now.year)

    def _unchanged(self) -> bool:
        state, last = self._state(), self._last
        if not state or not last or last.manifest.get("state") != state or self.session.registry.broken():
            return False
        # Nothing says that a database still holds what was put there.
        return not any(is_url(step.place) for step in self.job.writes) and last.is_whole()

    def report(self, status: Status, error: str | None = None) -> Report:
        report = super().report(status, error)
        if status == "unchanged" and self._last:
            last = report_from(json.loads((self._last.folder / REPORTS[0]).read_bytes()))
            report = attrs.evolve(last, status=status, created=report.created, outputs=(), export=None)
        return attrs.evolve(report, previous_export=str(self._last.folder) if self._last else None)

    def _conclude(self, status: Status, reporters: Reporting, staging: Staging) -> Report:
        if status == "unchanged":
            self.session.result, self.session.previous = self._snapshot() or (), lambda: None
            self._retain()  # a run that was killed may not have come to it
            return super()._conclude(status, reporters, staging)
        self._compare_activity()
        staging.commit()
        staging.close()
        report = self._keep(self.report(status))
        with Staging(self._refuse_overwriting) as after:
            try:
                for reporter, path in reporters:
                    if made := self._made.get(reporter.name):  # a large page takes a second to make again
                        shutil.copyfile(Path(report.export or "", made), after.output(path).path)
                    else:
                        self._stage_reports(report, [(reporter, path)], after)
                after.commit()
            except MovesEtlError as error:
                raise type(error)(
                    f"The run is kept as {report.export}, but a report is not written. {error}"
                ) from error
        return report

    def _retain(self) -> list[str]:
        """Remove old runs. One that failed before it knew its inputs leaves the good ones alone."""
        sources = [reading.source.path for reading in self._readings if reading.source.path]
        inputs = [*sources, *option_paths(self.job, self.session)]
        return list(self._exports.retain(self._publish.keep, inputs if self._terms else None))

    def _keep(self, report: Report) -> Report:
        """Add the reports and the manifest to the draft, and put it in place."""
        good = report.status == "passed"
        if not good:
            self._exports.clear()
        draft = self._exports.draft(self._name if good else f"{self._name}-{report.status}")
        folder = self._exports.folder / draft.name
        inside = {o.path: Path(o.path).relative_to(draft).as_posix() for o in report.outputs if not is_url(o.path)}
        outputs = [
            {"path": inside.get(o.path, o.path), "writer": o.writer}
            | ({"sha256": sha256(Path(o.path))} if o.path in inside and Path(o.path).is_file() else {})
            for o in report.outputs
        ]
        placed = tuple(
            attrs.evolve(o, path=str(folder / inside[o.path])) if o.path in inside else o for o in report.outputs
        )
        report = attrs.evolve(report, export=str(folder), outputs=placed)
        endings = {ending for cls in self.session.registry.all("reporters").values() for ending in cls.endings}
        paths = tuple(str((draft / name).absolute()) for name in REPORTS if Path(name).suffix in endings)
        reporters = plan.choose_reporters(attrs.evolve(self.job, reports=paths), self.session)
        with Staging() as staging:
            self._stage_reports(report, reporters, staging)
            staging.commit()
        self._made = {reporter.name: path.name for reporter, path in reporters}
        if good and _is_inventory(self.session.result):
            pack(self.session.result, draft / SNAPSHOT, {})
        self._exports.keep(draft, self._manifest(report, outputs), as_latest=good)
        self._published = good
        return attrs.evolve(report, notices=(*report.notices, *self._retain()))

    def _manifest(self, report: Report, outputs: list[dict[str, str]]) -> dict[str, Any]:
        terms = self._terms
        return {
            "status": report.status,
            "created": report.created,
            "previous": self._last and self._last.folder.name,
            "state": self._state(),
            "inputs": [{**item.facts(), "read": item.read} for item in self._cache.inputs] if self._cache else [],
            "runs": self._runs,
            "options": {"plugins": terms.options, "steps": self._steps} if terms else {},
            "plugins": terms.plugins if terms else {},
            "references": terms.references if terms else {},
            "waivers": [
                {**attrs.asdict(w), "findings": check.waived} for check in report.checks for w in check.waivers
            ],
            "ledger": [attrs.asdict(line) for line in report.ledger],
            "outputs": outputs,
        }

    def _report_failure(self, report: Report, reporters: Reporting) -> Report:
        if not self._published:
            with suppress(OSError, MovesEtlError):  # the disk may be full, and the first error is the one to show
                report = self._keep(report)
        return super()._report_failure(report, reporters)


def _is_inventory(batches: Iterable[Dataset]) -> bool:
    return any(batch.shape == "inventory" for batch in islice(batches, 1))
