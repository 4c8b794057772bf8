"""What a run is compared with: the last good export, and the Production files that were promoted last."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import polars as pl

from moves_etl.errors import InputError
from moves_etl.host.context import Context
from moves_etl.model.compare import compare
from moves_etl.model.dataset import Dataset
from moves_etl.model.inventory import INVENTORY, TOTALS
from moves_etl.model.report import EarlierWaiver
from moves_etl.pipeline.flow import Run
from moves_etl.pipeline.job import SNAPSHOT
from moves_etl.pipeline.sources.archive import BatchArchive
from moves_etl.publish.circumstances import compare_circumstances, describe_export, describe_job, word_differences
from moves_etl.publish.exports import Exports
from moves_etl.publish.manifest import Export
from moves_etl.publish.night_causes import note_causes, state_leading_cause
from moves_etl.publish.snapshot import RecordingGate, Snapshot, open_whole_snapshot, read_snapshot
from moves_etl.publish.totals import (
    describe_changed_activity,
    drop_incomparable_totals,
    list_places,
    select_comparable_activity,
    tabulate_ledger,
)

# The IDs of the checks against the last export.
_LOST_EXPORT, _LOST_PROMOTION, _LOST_SCENARIO = "change.baseline", "change.promoted", "change.scenario"
_PERCENT, _POLLUTANT, _PERIOD = "change.percent", "change.pollutant", "change.period"


class Baseline:
    """`losses` holds a message, by the ID of its check, for each thing that should be compared with and is lost."""

    def __init__(self, exports: Exports, run: Run) -> None:
        self._exports = exports
        self._run = run
        self._session = run.session
        self._gate = RecordingGate(run.session)
        self.last_export = exports.find_latest()
        self.last_promotion = exports.find_last_promotion()
        self.losses: dict[str, str] = {}
        if loss := self._explain_lost_export():
            self.losses[_LOST_EXPORT] = f"{loss}, so this run's totals cannot be compared with the last export's."
        if loss := self._explain_lost_promotion():
            self.losses[_LOST_PROMOTION] = f"{loss}, so what this run would erase from EIS is not known."

    @classmethod
    def attach(cls, exports: Exports, run: Run) -> Baseline:
        """Find the baseline, and hand it to the run's checks and writers."""
        baseline = cls(exports, run)
        run.gate = baseline._gate
        run.session.previous = baseline._read_previous_emissions
        promotion = baseline.last_promotion
        if promotion and _LOST_PROMOTION not in baseline.losses:
            run.session.promoted = tuple(promotion.folder / name for name in promotion.manifest["files"])
        return baseline

    def _explain_lost_export(self) -> str | None:
        if self.last_export is None:
            return self._exports.explain_lost_latest()
        if self.old_batches and open_whole_snapshot(self.last_export) is None:
            return f"{self.last_export.folder / SNAPSHOT} is gone or damaged"
        return None

    def _explain_lost_promotion(self) -> str | None:
        if unrecorded := self._exports.find_unrecorded_promotion():
            return f"The record of the promotion in {unrecorded} is gone or damaged"
        if self.last_promotion and not self.last_promotion.is_whole:
            return f"The files in {self.last_promotion.folder} are gone or altered"
        if self.last_export and self.last_export.compared_promotion:
            folder = self._exports.production / str(self.last_export.compared_promotion)
            if not folder.is_dir():
                return f"{folder}, which was promoted, is gone"
        return None

    @property
    def has_lost_export(self) -> bool:
        return _LOST_EXPORT in self.losses

    @property
    def old_batches(self) -> Iterable[Dataset]:
        """The snapshot that the last export keeps. It is empty if that has none."""
        if self.last_export and SNAPSHOT in self.last_export.manifest["files"]:
            return BatchArchive(self.last_export.folder / SNAPSHOT)
        return ()

    @property
    def new_batches(self) -> Iterable[Dataset]:
        """The snapshot that this run's export is to keep."""
        return self._gate.snapshot

    @cached_property
    def _old(self) -> Snapshot:
        return read_snapshot(() if self.has_lost_export else self.old_batches)

    def _read_previous_emissions(self) -> pl.DataFrame | None:
        return self._old.emissions.get(self._session.scenario)

    def finish_checks(self) -> None:
        """Once the inventories have been checked, add to the report what those checks could not see."""
        waivers_in_force = {(waiver.id, waiver.reason) for waiver in self._gate.options.waivers()}
        self._run.earlier_waivers[:] = [
            waiver for waiver in self._list_earlier_waivers() if (waiver.id, waiver.reason) not in waivers_in_force
        ]
        losses = dict(self.losses)
        context = Context(self._session)
        if self.last_export and self._session.result and self.new_batches:
            new = read_snapshot(self.new_batches)
            self._check_other_totals(new, self.last_export)
            self._note_differences(new, self.last_export)
            note_causes(self._old, new, self._describe_other_differences(self.last_export), context)
            if lost_scenarios := [name or "(unnamed)" for name in self._old.emissions if name not in new.emissions]:
                names = " and ".join(lost_scenarios)
                losses[_LOST_SCENARIO] = f"The last export had the scenario {names}, and this one has not."
        elif self.last_export and any(
            result.blocks and result.id.startswith("change.") for result in self._gate.results()
        ):
            # The change has stopped the job before its table was made.
            new = read_snapshot(self._gate.recorded_batches)
            note_causes(self._old, new, self._describe_other_differences(self.last_export), context)
        if self._gate.saw_inventory:
            problems = pl.DataFrame(list(losses.items()), ["check", "message"], orient="row")
            for check_id in losses:
                self._run_check(check_id, Dataset(INVENTORY.name, {"problems": problems}))
        if self._gate.blocked and (leading_cause := state_leading_cause(self._gate.results(), context)):
            context.notice(leading_cause)

    def _describe_other_differences(self, last_export: Export) -> list[str]:
        try:
            old = describe_export(last_export, only_steps=self._session.registry.all("transforms"))
        except InputError as error:  # an explanation must not stop an export
            return [f"Versions and options are not compared. {error}"]
        return list(word_differences(compare_circumstances(old, describe_job(self._run, self._gate.moves_runs))))

    def _check_other_totals(self, new: Snapshot, last_export: Export) -> None:
        """They follow from the emissions, so a change that has blocked or was accepted there is not reported again."""
        if self._gate.blocked or self._has_accepted_change():
            return
        if not self.old_batches:  # a summary that an earlier release exported has only its ledger
            old_totals = tabulate_ledger(last_export.manifest["ledger"])
            new_totals = tabulate_ledger(map(attrs.asdict, self._gate.ledger_lines()))
            self._compare_totals(old_totals, new_totals, [_PERCENT, _POLLUTANT, _PERIOD])
        for scenario, activity in new.activity.items():
            if scenario in self._old.activity:
                old_activity, new_activity = select_comparable_activity(self._old.activity[scenario], activity)
                self._compare_totals(old_activity, new_activity, [_PERCENT], scenario)
        if self._old.totals is not None and new.totals is not None:
            old_totals = drop_incomparable_totals(self._old.totals, new.totals)
            self._compare_totals(old_totals, new.totals, [_PERCENT, _POLLUTANT])

    def _has_accepted_change(self) -> bool:
        """Whether a check against the last export has a finding that a waiver or the user's own level let through."""
        results = [result for result in self._gate.results() if result.id.startswith("change.")]
        return any(result.waived or (result.level_set_by_user and result.count) for result in results)

    def _compare_totals(
        self, old: pl.DataFrame, new: pl.DataFrame, check_ids: Sequence[str], scenario: str | None = None
    ) -> None:
        if old.is_empty() or self._gate.blocked:
            return
        for check_id in check_ids:
            self._run_check(check_id, Dataset(TOTALS.name, {"emissions": new}), old, scenario)

    def _run_check(
        self, check_id: str, data: Dataset, previous: pl.DataFrame | None = None, scenario: str | None = None
    ) -> None:
        """Run one check on data that the gate does not see. If the check has warned, it adds only what blocks."""
        check = self._session.registry.all("checks").get(check_id)
        if check is None:
            return
        context = Context(attrs.evolve(self._session, previous=lambda: previous, scenario=scenario))
        findings = check.find(check.shrink(data, context) if check.shrink else data, context)
        if any(result.id == check_id and result.count for result in self._gate.results()):
            findings = findings.filter(level="critical")
        self._gate.record(check, findings, data)

    def _note_differences(self, new: Snapshot, last_export: Export) -> None:
        """Name the places whose activity has changed and, in a dry run, count the records that have."""
        old, context = self._old, Context(self._session)
        differing_count = compared_count = 0
        for scenario in new.emissions:
            if scenario not in old.emissions:
                continue
            common_places = list_places(old.emissions[scenario]) & list_places(new.emissions[scenario])
            if notice := describe_changed_activity(old.activity[scenario], new.activity[scenario], common_places):
                context.notice(notice)
            if self._run.job.dry_run:
                difference = compare(old.emissions[scenario], new.emissions[scenario])
                differing_count += difference.cells.height
                compared_count += difference.compared
        if compared_count:
            counts = f"{differing_count:,} of {compared_count:,}"
            context.notice(f"{counts} records differ from the last good export, {last_export.name}.")

    def _list_earlier_waivers(self) -> Iterator[EarlierWaiver]:
        """Those that the last export needed, and those that it rested on in turn."""
        export = self.last_export
        runs_by_name = {run.name: run for run in self._exports.list_runs()} if export else {}
        while export:
            for waiver in export.manifest.get("earlier_waivers", ()):
                yield _read_waiver(waiver, waiver["export"])
            for waiver in export.manifest.get("waivers", ()):
                if waiver["findings"]:
                    yield _read_waiver(waiver, export.name)
            if "earlier_waivers" in export.manifest:
                return
            # An earlier release did not hand them on, so they are in the manifests before this one.
            export = runs_by_name.pop(export.manifest["previous"], None)


def _read_waiver(waiver: Mapping[str, Any], export_name: str) -> EarlierWaiver:
    return EarlierWaiver(
        id=waiver["id"],
        reason=waiver["reason"],
        export=export_name,
        by=waiver.get("by"),
        origin=waiver.get("origin"),
        counties=tuple(waiver["counties"]),
        sccs=tuple(waiver["sccs"]),
    )
