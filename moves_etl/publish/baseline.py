"""What a run is compared with: the last good export, and the Production files that were promoted last."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import polars as pl

from moves_etl.model.difference import compare
from moves_etl.model.report import EarlierWaiver
from moves_etl.pipeline.flow import Run
from moves_etl.pipeline.job import SNAPSHOT
from moves_etl.publish.exports import LATEST, Export, Exports
from moves_etl.publish.snapshot import activity_notice, emissions_of, is_inventory
from moves_etl.sources.archive import BatchArchive


class Baseline:
    """Making one gives it to the run's checks and writers."""

    def __init__(self, exports: Exports, run: Run) -> None:
        self._exports, self._run, self._session = exports, run, run.session
        self.last = exports.latest()
        self.promotion = next(reversed(exports.promotions()), None)
        self._session.previous = cache(self._previous_emissions)
        if self.promotion and self.promotion.is_whole:
            self._session.promoted = tuple(self.promotion.folder / name for name in self.promotion.manifest["files"])
        elif self.promotion:
            self._notice(f"The files in {self.promotion.folder} are gone or altered, so nothing is compared with them.")

    @property
    def snapshot(self) -> BatchArchive | None:
        last = self.last
        return BatchArchive(last.folder / SNAPSHOT) if last and SNAPSHOT in last.manifest["files"] else None

    @property
    def promoted(self) -> str | None:
        return self.promotion.folder.name if self.promotion else None

    def _notice(self, words: str) -> None:
        self._session.notices[words] = None

    def _previous_emissions(self) -> pl.DataFrame | None:
        if (snapshot := self.snapshot) and snapshot.is_whole():
            return emissions_of(snapshot)
        if snapshot or (not self.last and (self._exports.folder / LATEST).exists()):
            state = "damaged" if snapshot else "gone or damaged"
            self._notice(f"The last export is {state}, so this one is not compared with it.")
        return None

    def compare(self) -> None:
        """Add to the report what no check says."""
        in_force = {(waiver.id, waiver.reason) for waiver in self._run.gate.options.waivers()}
        self._run.earlier_waivers[:] = [w for w in self._waivers() if (w.id, w.reason) not in in_force]
        result, snapshot = self._session.result, self.snapshot
        if not snapshot or not is_inventory(result) or (previous := self._session.previous()) is None:
            return
        if notice := activity_notice(snapshot, previous, result):
            self._notice(notice)
        if self._run.job.dry_run and self.last:
            difference = compare(previous, emissions_of(result))
            counts = f"{difference.cells.height:,} of {difference.compared:,}"
            self._notice(f"{counts} records differ from the last good export, {self.last.folder.name}.")

    def _waivers(self) -> Iterator[EarlierWaiver]:
        """Those that the last export needed or rested on. A release that did not hand them on left them in theirs."""
        known, export = {run.folder.name: run for run in self._exports.runs()} if self.last else {}, self.last
        while export:
            own = [{**w, "export": export.folder.name} for w in export.manifest.get("waivers", ()) if w["findings"]]
            for waiver in (*export.manifest.get("earlier_waivers", ()), *own):
                places = {name: tuple(waiver[name]) for name in ("counties", "sccs")}
                yield EarlierWaiver(id=waiver["id"], reason=waiver["reason"], export=waiver["export"], **places)
            export = None if "earlier_waivers" in export.manifest else known.pop(export.manifest["previous"], None)


def changes(ledger: Sequence[Mapping[str, Any]], before: Export | None) -> list[dict[str, Any]] | None:
    """Each total that is not what it was in the export before, as a manifest lists them."""
    if before is None:
        return None
    old, new = (
        {(x["pollutant"], x["period"], x.get("year"), x["unit"]): x["written"] for x in lines}
        for lines in (before.manifest["ledger"], ledger)
    )
    moved = [(key, old.get(key, 0.0), new.get(key, 0.0)) for key in new | old]
    return [
        dict(zip(("pollutant", "period", "year", "unit"), key, strict=True))
        | {"old": was, "new": now, "percent": 100 * (now - was) / abs(was) if was else None}
        for key, was, now in moved
        if abs(now - was) > 1e-9 * abs(was)
    ]
