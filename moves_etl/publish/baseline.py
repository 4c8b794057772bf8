"""What a run is compared with: the last good export, and the Production files that were promoted last."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import polars as pl

from moves_etl.host.context import Context
from moves_etl.model.compare import compare
from moves_etl.model.dataset import Dataset
from moves_etl.model.inventory import INVENTORY, TOTALS
from moves_etl.model.report import EarlierWaiver
from moves_etl.pipeline.flow import Run
from moves_etl.pipeline.job import SNAPSHOT
from moves_etl.pipeline.sources.archive import BatchArchive
from moves_etl.publish.exports import PRODUCTION, Export, Exports
from moves_etl.publish.snapshot import Contents, RecordingGate, contents_of, whole_snapshot
from moves_etl.publish.totals import activity_notice, activity_totals, comparable_totals, ledger_totals, places_in

_PERCENT, _POLLUTANT, _PERIOD = "change.percent", "change.pollutant", "change.period"


class Baseline:
    """Making one gives it to the run's checks and writers. `losses` says, by check, what cannot be compared with."""

    def __init__(self, exports: Exports, run: Run) -> None:
        self._exports, self._run, self._session = exports, run, run.session
        self.last = exports.latest()
        self.promotion = next(reversed(exports.promotions()), None)
        self.losses: dict[str, str] = {}
        if loss := self._lost_export():
            self.losses["change.baseline"] = f"{loss}, so this run's totals cannot be compared with the last export's."
        if loss := self._lost_promotion():
            self.losses["change.promoted"] = f"{loss}, so what this run would erase from EIS is not known."
        elif self.promotion:
            self._session.promoted = tuple(self.promotion.folder / name for name in self.promotion.manifest["files"])
        run.gate = self._gate = RecordingGate(run.session)
        self._session.previous = self._previous_emissions

    def _lost_export(self) -> str | None:
        if self.last is None:
            return self._exports.lost_latest()
        if self.snapshot and whole_snapshot(self.last) is None:
            return f"{self.last.folder / SNAPSHOT} is gone or damaged"
        return None

    def _lost_promotion(self) -> str | None:
        folder = self._exports.folder / PRODUCTION
        if unrecorded := self._exports.unrecorded_promotion():
            return f"The record of the promotion in {unrecorded} is gone or damaged"
        if self.promotion and not self.promotion.is_whole:
            return f"The files in {self.promotion.folder} are gone or altered"
        if self.last and (name := self.last.manifest.get("against")) and not (folder / str(name)).is_dir():
            return f"{folder / str(name)}, which was promoted, is gone"
        return None

    @property
    def snapshot(self) -> BatchArchive | None:
        last = self.last
        return BatchArchive(last.folder / SNAPSHOT) if last and SNAPSHOT in last.manifest["files"] else None

    @property
    def new_snapshot(self) -> Iterable[Dataset]:
        return self._gate.snapshot

    @property
    def promoted(self) -> str | None:
        return self.promotion.folder.name if self.promotion else None

    @cached_property
    def _old(self) -> Contents:
        return contents_of(self.snapshot if self.snapshot and "change.baseline" not in self.losses else ())

    def _previous_emissions(self) -> pl.DataFrame | None:
        return self._old.emissions.get(self._session.scenario)

    def check(self) -> None:
        """Once the inventories have been checked, add to the report what those checks could not see."""
        in_force = {(waiver.id, waiver.reason) for waiver in self._gate.options.waivers()}
        self._run.earlier_waivers[:] = [w for w in self._waivers() if (w.id, w.reason) not in in_force]
        losses = dict(self.losses)
        if self.last and self._session.result and self.new_snapshot:
            new = contents_of(self.new_snapshot)
            self._check_other_totals(new)
            self._note_differences(new)
            if lost := [name or "(unnamed)" for name in self._old.emissions if name not in new.emissions]:
                losses["change.scenario"] = (
                    f"The last export had the scenario {' and '.join(lost)}, and this one has not."
                )
        if self._gate.saw_inventory:
            problems = pl.DataFrame(list(losses.items()), ["check", "message"], orient="row")
            for id in losses:
                self._record(id, Dataset(INVENTORY.name, {"problems": problems}))

    def _check_other_totals(self, new: Contents) -> None:
        """They follow from the emissions, so a change that has blocked or was accepted there is not reported again."""
        results = [result for result in self._gate.results() if result.id.startswith("change.")]
        if self._gate.blocked or any(r.waived or (r.level_set_by_user and r.count) for r in results):
            return
        assert self.last
        if not self.snapshot:  # releases that kept none for a summary or for totals
            written = ledger_totals(map(attrs.asdict, self._gate.ledger_lines()))
            self._compare(ledger_totals(self.last.manifest["ledger"]), written, _PERCENT, _POLLUTANT, _PERIOD)
        for scenario in new.activity:
            if scenario in self._old.activity:
                sides = activity_totals(self._old.activity[scenario], new.activity[scenario])
                self._compare(*sides, _PERCENT, scenario=scenario)
        if self._old.totals is not None and new.totals is not None:
            self._compare(*comparable_totals(self._old.totals, new.totals), _PERCENT, _POLLUTANT)

    def _compare(self, old: pl.DataFrame, new: pl.DataFrame, *ids: str, scenario: str | None = None) -> None:
        for id in ids if old.height and not self._gate.blocked else ():
            self._record(id, Dataset(TOTALS.name, {"emissions": new}), old, scenario)

    def _record(
        self, id: str, data: Dataset, previous: pl.DataFrame | None = None, scenario: str | None = None
    ) -> None:
        """Run one check on data that the gate does not see. If the check has warned, it adds only what blocks."""
        if (check := self._session.registry.all("checks").get(id)) is None:
            return
        context = Context(attrs.evolve(self._session, previous=lambda: previous, scenario=scenario))
        rows = check.find(check.shrink(data, context) if check.shrink else data, context)
        has_warned = any(result.id == id and result.count for result in self._gate.results())
        self._gate.record(check, rows.filter(level="critical") if has_warned else rows, data)

    def _note_differences(self, new: Contents) -> None:
        assert self.last
        old, notices, differing, compared = self._old, self._session.notices, 0, 0
        for scenario in (name for name in new.emissions if name in old.emissions):
            places = places_in(old.emissions[scenario]) & places_in(new.emissions[scenario])
            if notice := activity_notice(old.activity[scenario], new.activity[scenario], places):
                notices[notice] = None
            if self._run.job.dry_run:
                difference = compare(old.emissions[scenario], new.emissions[scenario])
                differing, compared = differing + difference.cells.height, compared + difference.compared
        if compared:
            name = self.last.folder.name
            notices[f"{differing:,} of {compared:,} records differ from the last good export, {name}."] = None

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
