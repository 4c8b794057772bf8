"""Finds the RunSpec of each run, and reports those that should describe a run and do not."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path, PureWindowsPath

import attrs

from moves_etl.tables.moves.evidence import Evidence
from moves_etl.tables.moves.faults import Fault
from moves_etl.tables.moves.runspec import RunSpec


@attrs.frozen
class RunSpecMatcher:
    """Of `all_runs` that the source has, the `chosen_runs` count in this job."""

    evidence: Evidence
    all_runs: Collection[int]
    chosen_runs: Collection[int]

    def match(self, run_id: int) -> list[RunSpec]:
        """The RunSpecs that may be this run's."""
        return self._narrow_by_name(self.evidence.find_fitting_runspecs(run_id), run_id)

    def match_one(self, run_id: int) -> RunSpec | None:
        """The run's RunSpec, if only one may be. Several prove nothing about it."""
        runspecs = self.match(run_id)
        return runspecs[0] if len(runspecs) == 1 else None

    def find_exceeded(self, run_id: int) -> RunSpec | None:
        """For a run that has no RunSpec: one that would be its own, if the run had no further counties or years."""
        if self.match(run_id):
            return None
        misfits = self.evidence.explain_misfits(run_id)
        too_small = [runspec for runspec in self.evidence.find_overlapping_runspecs(run_id) if runspec.path in misfits]
        return next(iter(self._narrow_by_name(too_small, run_id)), None)

    def _narrow_by_name(self, candidates: list[RunSpec], run_id: int) -> list[RunSpec]:
        """Go by the name that the user gave, and then by the name of the RunSpec's file in movesrun."""
        recorded_names = {id: self._get_recorded_name(id) for id in self.evidence.records}
        if named := self._find_only_named(candidates):
            is_recorded = named.name in recorded_names.values()
            if len(self.chosen_runs) == 1 or not is_recorded:
                return [named]
        name = recorded_names.get(run_id)
        if same_name := [runspec for runspec in candidates if runspec.name == name]:
            # A RunSpec that was edited and run again describes only its last run.
            was_run_again = any(id > run_id and other_name == name for id, other_name in recorded_names.items())
            return [] if was_run_again else same_name
        # The file may have been renamed, which is believed only of one run and one RunSpec.
        is_ambiguous = len(self.all_runs) > 1 or len(candidates) > 1
        return [] if name and is_ambiguous else candidates

    def _get_recorded_name(self, run_id: int) -> str:
        return PureWindowsPath(self.evidence.get_record(run_id).get("runspec_name") or "").stem.casefold()

    def _find_only_named(self, candidates: list[RunSpec]) -> RunSpec | None:
        """The candidate that the user named, if the user named no other RunSpec."""
        named_paths = self.evidence.named_runspecs
        if len(named_paths) != 1:
            return None
        return next((runspec for runspec in candidates if runspec.path in named_paths), None)

    def find_faults(self) -> list[Fault]:
        faults = []
        used_paths = {runspec.path for run_id in self.all_runs for runspec in self.match(run_id)}
        for run_id in sorted(self.chosen_runs):
            if runspec := self.find_exceeded(run_id):
                used_paths.add(runspec.path)
                reason = self.evidence.explain_misfits(run_id)[runspec.path]
                message = f"Run {self.evidence.name_run(run_id)} has more than its RunSpec asks for: {reason}."
                faults.append(Fault(kind="runspec", message=message))
        # A named RunSpec need serve only one source. So each source has a row for it, with no message if it is used.
        for path in self.evidence.named_runspecs:
            complaint = None if path in used_paths else self._explain_unused(path)
            faults.append(Fault(kind="named runspec", runspec=str(path), message=complaint))
        return faults

    def _explain_unused(self, path: Path) -> str:
        reasons = (self.evidence.explain_misfits(run_id).get(path) for run_id in sorted(self.all_runs))
        reason = next(filter(None, reasons), "movesrun gives another name")
        return f"--runspec names {path.name}, which describes none of the runs. In {self.evidence.label}, {reason}."
