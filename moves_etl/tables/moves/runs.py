"""Makes the table of runs. Each fact comes from movesrun, else from the run's RunSpec, else from the user's flags."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.fields import fold
from moves_etl.domain.vehicles import NONROAD_ROAD, ON_ROADS
from moves_etl.tables.job import JobContext
from moves_etl.tables.moves.evidence import Evidence, find_common_fact
from moves_etl.tables.moves.messages import PARTIAL_RUN_WARNING
from moves_etl.tables.moves.run_units import BY_COLUMN, BY_COMMAND, UNIT_KINDS, Statements
from moves_etl.tables.moves.runspec import RunSpec
from moves_etl.tables.moves.runspec_matching import RunSpecMatcher

_FULL_COUNTS = {"months": 12, "days": 2, "hours": 24}
_PLAIN_FACTS = ("scale", "domain", "models", "version", "aggregated_by")
_MOST_REASONS = 3
COVERAGE_COLUMNS = (*_FULL_COUNTS, "roads")
SCHEMA = pl.Schema(
    dict.fromkeys(("run", "source", *UNIT_KINDS, *_PLAIN_FACTS), pl.String())
    | dict.fromkeys(("units_from", "conflict", "column_conflict", "started", "log", "stand_in", "runspec"), pl.String())
    | dict.fromkeys(("run_id", "rows", "expected_files", "retrieved_files", "county_count", "year_count"), pl.Int64())
    | dict.fromkeys(("finished", "on_linux", "has_miles", "has_link_zero"), pl.Boolean())
    | dict.fromkeys((*COVERAGE_COLUMNS, "replaces"), pl.List(pl.Int64()))
)


def tabulate_runs(
    matcher: RunSpecMatcher, row_counts: Mapping[int, int], replacements: Mapping[int, int], context: JobContext
) -> pl.DataFrame:
    """The shared table `runs`. `replacements` has, for each run that was replaced, the run that replaces it."""
    evidence = matcher.evidence
    runs = []
    for run_id, row_count in sorted(row_counts.items()):
        run = _Run(evidence, run_id, matcher.match(run_id))
        # A RunSpec that was named, or that selects a part of the run, is left to moves.runspec-mismatch.
        if run.matches_no_runspec and not evidence.named_runspecs and not matcher.find_exceeded(run_id):
            context.notice(run.explain_no_match())
        facts = run.describe()
        if row_count:
            run.require_units(facts, context)
        replaced_runs = sorted(old for old, new in replacements.items() if new == run_id)
        runs.append(facts | {"rows": row_count, "replaces": replaced_runs or None})
    return pl.DataFrame(runs, SCHEMA)


def tabulate_messages(messages: Iterable[tuple[Evidence, int | None, str]]) -> pl.DataFrame:
    """The shared table `errors`, from each message's source, run ID and text."""
    rows = [(evidence.name_run(run_id), evidence.label, text) for evidence, run_id, text in messages]
    return pl.DataFrame(rows, dict.fromkeys(("run", "source", "message"), pl.String), orient="row")


@attrs.frozen
class _Run:
    """One run, with the RunSpecs that may be its own."""

    evidence: Evidence
    id: int
    runspecs: Sequence[RunSpec]

    @property
    def matches_no_runspec(self) -> bool:
        return bool(self.evidence.runspecs) and not self.runspecs

    def explain_no_match(self) -> str:
        reasons = list(self.evidence.explain_misfits(self.id).values())[:_MOST_REASONS]
        if self.evidence.find_fitting_runspecs(self.id):
            reasons.append("none has the name that movesrun gives")
        return f"No RunSpec describes run {self.evidence.name_run(self.id)}: {'; '.join(reasons)}."

    def describe(self) -> dict[str, Any]:
        evidence = self.evidence
        rows = evidence.get_row_facts(self.id)
        return {
            "run": evidence.name_run(self.id),
            "source": evidence.label,
            "run_id": self.id,
            "log": evidence.movesrun_file or evidence.label,
            "stand_in": evidence.stand_in,
            "runspec": self.runspecs[0].path.name if len(self.runspecs) == 1 else None,
            "county_count": len(rows.counties),
            "year_count": len(rows.years),
            "has_miles": rows.has_miles,
            "has_link_zero": rows.has_link_zero,
            **self._describe_record(),
            **self._describe_units(),
            **find_coverage(evidence, self.id, self.runspecs),
        }

    def _describe_record(self) -> dict[str, Any]:
        record = self.evidence.get_record(self.id)
        facts = {fact: record.get(fact) or find_common_fact(self.runspecs, fact) or None for fact in _PLAIN_FACTS}
        if self.evidence.has_rates and not facts["scale"]:
            facts["scale"] = "Rates"
        runspec_path = record.get("runspec_name")
        return facts | {
            "on_linux": runspec_path.startswith("/") if runspec_path else None,
            "started": record.get("started"),
            "expected_files": record.get("expected_files"),
            "retrieved_files": record.get("retrieved_files"),
            "finished": self.evidence.is_finished(self.id),
        }

    def _describe_units(self) -> dict[str, str | None]:
        statements = {fact: self._gather_statements(fact) for fact in UNIT_KINDS}
        conflicts, column_conflicts = [], []
        for unit in statements.values():
            if conflict := unit.describe_conflict():
                if unit.column_contradicts_run:
                    column_conflicts.append(conflict)
                else:
                    conflicts.append(conflict)
        return {
            **{fact: unit.code for fact, unit in statements.items()},
            "units_from": statements["mass_unit"].stated_by,
            "conflict": "; ".join(conflicts) or None,
            "column_conflict": "; ".join(column_conflicts) or None,
        }

    def _gather_statements(self, fact: str) -> Statements:
        kind, label = UNIT_KINDS[fact], self.evidence.label
        if fact == "time_step" and self.evidence.is_hourly:
            return Statements(kind, {"the rates": "Hour"})
        texts = self._gather_texts(fact)
        codes = {stated_by: kind.parse(text, f"{label}, {stated_by}") for stated_by, text in texts.items() if text}
        runspec_texts = {runspec.facts[fact] for runspec in self.runspecs}
        runspecs_differ = len(runspec_texts) > 1 and all(runspec_texts)
        if runspecs_differ and len(set(codes.values())) == 1 and not self.evidence.is_hourly:
            return Statements(kind, codes, frozenset(kind.parse(text, label) for text in runspec_texts if text))
        return Statements(kind, codes)

    def _gather_texts(self, fact: str) -> dict[str, str | None]:
        """A unit as it is written, by who states it, the most trusted first."""
        column_units = self.evidence.get_row_facts(self.id).units
        texts = {BY_COLUMN: column_units.get(fact), "movesrun": self.evidence.get_record(self.id).get(fact)}
        if runspec_text := find_common_fact(self.runspecs, fact):
            texts[self.runspecs[0].path.name] = runspec_text
        is_recorded = any(texts.values())
        texts[BY_COMMAND] = self.evidence.unit_flags.get(fact)
        if fact == "time_step" and not is_recorded:  # a last resort, as timeUnits need not be the output period
            texts["the column timeUnits"] = column_units.get("time_unit")
        return texts

    def require_units(self, facts: Mapping[str, Any], context: JobContext) -> None:
        has_mass = not self.evidence.get_row_facts(self.id).is_activity_alone
        required_facts = ("mass_unit", "time_step") if has_mass else ("time_step",)
        missing_kinds = [UNIT_KINDS[fact] for fact in required_facts if not facts[fact]]
        if not missing_kinds:
            return
        sentences = [f"{self.evidence.label}: no {' and no '.join(kind.title for kind in missing_kinds)}."]
        if len(self.runspecs) > 1:
            sentences.append(f"The RunSpecs {', '.join(runspec.path.name for runspec in self.runspecs)} differ.")
        if self.matches_no_runspec:
            sentences.append(self.explain_no_match())
        flags = " and ".join(kind.flag for kind in missing_kinds)
        sentences.append(f"Put movesrun or the RunSpec beside it, name the RunSpec with --runspec, or pass {flags}.")
        context.refuse(" ".join(sentences))


def find_coverage(evidence: Evidence, run_id: int, runspecs: Sequence[RunSpec]) -> dict[str, list[int] | None]:
    """The `months`, `days`, `hours` and `roads` that ran.

    Each is None where nothing shows a gap, and empty where only some ran and it is not known which.
    """
    warned_of = _find_warnings_of_gaps(evidence, run_id)
    coverage = {name: _find_times(runspecs, name, name in warned_of) for name in _FULL_COUNTS}
    return coverage | {"roads": _find_roads(runspecs, "roadtypes" in warned_of)}


def _find_warnings_of_gaps(evidence: Evidence, run_id: int) -> set[str]:
    """What MOVES said that the RunSpec does not have all of. A message of no run holds for every run."""
    warnings = (PARTIAL_RUN_WARNING.search(text) for id, text in evidence.messages if id in (run_id, 0, None))
    return {fold(warning[1]) for warning in warnings if warning}


def _find_times(runspecs: Sequence[RunSpec], name: str, was_warned_of: bool) -> list[int] | None:
    selections = [runspec.times[name] for runspec in runspecs]
    partial_selections = [ids for ids in selections if ids is not None and len(ids) < _FULL_COUNTS[name]]
    if partial_selections and _are_equal(selections):
        return partial_selections[0]
    return [] if partial_selections or was_warned_of else None


def _find_roads(runspecs: Sequence[RunSpec], was_warned_of: bool) -> list[int] | None:
    selections = [runspec.selected["road_type"] - {NONROAD_ROAD} for runspec in runspecs]
    if selections and _are_equal(selections):
        roads = selections[0]
        if roads and not roads.issuperset(ON_ROADS):
            return sorted(roads)
    return [] if was_warned_of else None


def _are_equal(selections: Sequence[object]) -> bool:
    return all(selection == selections[0] for selection in selections)
