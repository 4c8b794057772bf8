"""What is known of the runs of one source: from movesrun, moveserror, the RunSpecs, the flags and the rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import attrs

from moves_etl.domain.fields import fold
from moves_etl.tables.moves.cells import is_county
from moves_etl.tables.moves.run_units import UNIT_KINDS
from moves_etl.tables.moves.runspec import RunSpec


@attrs.define
class RowFacts:
    """What the rows of one run show of it. `units` are those in the table's own columns."""

    counties: set[int] = attrs.field(factory=set)
    years: set[int] = attrs.field(factory=set)
    units: dict[str, str] = attrs.field(factory=dict)
    has_miles: bool = False
    has_link_zero: bool = False
    is_activity_alone: bool = False

    def add_place(self, county_id: int | None, year: int | None) -> None:
        if county_id and is_county(county_id):
            self.counties.add(county_id)
        if year:
            self.years.add(year)


@attrs.frozen
class Evidence:
    """`records` are the rows of movesrun by run ID, and `messages` those of moveserror, each with its run ID.

    `runspecs` are those that the user named and those beside the rows. `row_facts` fills as the rows are read.
    `is_hourly` is for rates, which are by the hour whatever their run says.
    """

    label: str
    records: Mapping[int, Mapping[str, Any]] = attrs.field(factory=dict)
    messages: Sequence[tuple[int | None, str]] = ()
    runspecs: Sequence[RunSpec] = ()
    named_runspecs: Sequence[Path] = ()
    unit_flags: Mapping[str, str | None] = attrs.field(factory=dict)
    has_rates: bool = False
    is_hourly: bool = False
    movesrun_file: str | None = None
    stand_in: str | None = None
    row_facts: dict[int, RowFacts] = attrs.field(factory=dict)

    def name_run(self, run_id: int | None) -> str:
        return f"{self.label}:{run_id}"

    def get_record(self, run_id: int) -> Mapping[str, Any]:
        return self.records.get(run_id, {})

    def get_row_facts(self, run_id: int) -> RowFacts:
        return self.row_facts.get(run_id, RowFacts())

    def is_finished(self, run_id: int) -> bool | None:
        """MOVES fills in both counts of files as a run ends. None where movesrun does not have them."""
        record = self.get_record(run_id)
        if "expected_files" not in record:
            return None
        return record["expected_files"] is not None and record["expected_files"] == record.get("retrieved_files")

    def explain_misfits(self, run_id: int) -> dict[Path, str]:
        """The RunSpecs that do not select every county and year of the run's rows, each with the reason."""
        rows = self.get_row_facts(run_id)
        reasons = {runspec.path: runspec.explain_misfit(rows.counties, rows.years) for runspec in self.runspecs}
        return {path: reason for path, reason in reasons.items() if reason}

    def find_overlapping_runspecs(self, run_id: int) -> list[RunSpec]:
        """The RunSpecs that select some of the run's counties and some of its years."""
        rows = self.get_row_facts(run_id)
        return [runspec for runspec in self.runspecs if runspec.selects_some(rows.counties, rows.years)]

    def find_fitting_runspecs(self, run_id: int) -> list[RunSpec]:
        """The RunSpecs that select all that the run has. If the user named some of them, only those."""
        misfits = self.explain_misfits(run_id)
        fitting = [runspec for runspec in self.runspecs if runspec.path not in misfits]
        fitting = fitting or self._find_runspecs_of_pasted_tables(run_id)
        named = [runspec for runspec in fitting if runspec.path in self.named_runspecs]
        return named or fitting

    def _find_runspecs_of_pasted_tables(self, run_id: int) -> list[RunSpec]:
        """Tables of several databases, pasted together, have one run ID. Their RunSpecs fit it as a group."""
        runspecs = self.find_overlapping_runspecs(run_id)
        rows = self.get_row_facts(run_id)
        if _have_same_units(runspecs) and _select_all_together(runspecs, rows.counties, rows.years):
            return runspecs
        return []

    def find_fact(self, fact: str, run_id: int) -> str | None:
        """A fact from movesrun, or else one on which all the RunSpecs that fit the run agree."""
        recorded: str | None = self.get_record(run_id).get(fact)
        return recorded or find_common_fact(self.find_fitting_runspecs(run_id), fact)

    def is_project(self, run_id: int) -> bool:
        return _is_project_scale(self.find_fact("domain", run_id))

    @property
    def may_have_projects(self) -> bool:
        """Known before any row is read."""
        descriptions = [*self.records.values(), *(runspec.facts for runspec in self.runspecs)]
        return any(_is_project_scale(facts.get("domain")) for facts in descriptions)

    def list_project_runs(self) -> list[int]:
        """Of the runs whose rows have been seen, those at Project scale."""
        return list(filter(self.is_project, self.row_facts))


def find_common_fact(runspecs: Sequence[RunSpec], fact: str) -> str | None:
    """What the RunSpecs say, if they all say the same."""
    values = {runspec.facts[fact] for runspec in runspecs}
    return values.pop() if len(values) == 1 else None


def _is_project_scale(domain: str | None) -> bool:
    return fold(domain or "") == "project"


def _have_same_units(runspecs: Sequence[RunSpec]) -> bool:
    return all(runspec.facts[fact] == runspecs[0].facts[fact] for runspec in runspecs for fact in UNIT_KINDS)


def _select_all_together(runspecs: Sequence[RunSpec], counties: Collection[int], years: Collection[int]) -> bool:
    """Whether some RunSpec selects each county in each year. Rows that have no county, or no year, fit any."""
    unknown: Collection[int | None] = [None]
    places = product(counties or unknown, years or unknown)
    return all(any(runspec.selects(county, year) for runspec in runspecs) for county, year in places)
