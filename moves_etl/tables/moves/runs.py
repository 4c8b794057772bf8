"""Works out the facts of each run: from movesrun, else its RunSpec, else the user's flags."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path, PureWindowsPath
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.fields import fold
from moves_etl.domain.vehicles import NONROAD_ROAD
from moves_etl.errors import InputError
from moves_etl.tables.job import JobContext
from moves_etl.tables.moves.messages import PARTIAL, is_error
from moves_etl.tables.moves.runspec import RunSpec

_SPELLINGS = {
    "mass_unit": {
        "G": "g gram grams",
        "KG": "kg kilograms",
        "LB": "lb lbs pounds",
        "TON": "ton tons uston ustons shortton shorttons",
    },
    "distance_unit": {"MILE": "mi mile miles", "KM": "km kilometers"},
    "energy_unit": {"J": "j joules", "KJ": "kj kilojoules", "MMBTU": "mmbtu millionbtu"},
    "time_step": {
        "Hour": "hour",
        "Day": "day 24hourday",
        "WkPrt": "wkprt portionofweek week",
        "Month": "month",
        "Year": "year",
    },
}
_FLAGS = {
    "mass_unit": ("mass unit", "--mass-unit (g, kg, lb or ton)"),
    "time_step": ("output period", "--time-period (Hour, Day, WkPrt, Month or Year)"),
    "distance_unit": ("distance unit", "--distance-unit (mi or km)"),
    "energy_unit": ("energy unit", ""),
}
_FULL = {"months": 12, "days": 2, "hours": 24}
_ON_ROADS = {2, 3, 4, 5}
_PROJECT = "project"
_OWN_COLUMNS = "the table's own column"
SCHEMA = pl.Schema(
    dict.fromkeys(("run", "source", *_SPELLINGS, "scale", "domain", "models", "version", "aggregated_by"), pl.String())
    | dict.fromkeys(("units_from", "conflict", "column_conflict", "started", "log", "stand_in", "runspec"), pl.String())
    | dict.fromkeys(("run_id", "rows", "expected_files", "retrieved_files", "county_count", "year_count"), pl.Int64())
    | dict.fromkeys(("finished", "on_linux", "has_miles", "has_link_zero"), pl.Boolean())
    | dict.fromkeys((*_FULL, "roads", "replaces"), pl.List(pl.Int64()))
)
_PROCESSES = pl.Schema({"run": pl.String(), "pollutant_id": pl.Int64(), "process": pl.Int64()})
_SELECTIONS = pl.Schema({"run": pl.String(), "kind": pl.String(), "id": pl.Int64()})


def canonical(fact: str, text: str | None, place: str) -> str | None:
    """A unit or period in our spelling."""
    if not text:
        return None
    for name, spellings in _SPELLINGS[fact].items():
        if fold(text) in spellings.split():
            return name
    known = ", ".join(spellings.split()[0] for spellings in _SPELLINGS[fact].values())
    raise InputError(f"{place}: {text!r} is not a {_FLAGS[fact][0]} of MOVES. Use one of {known}.")


def kind_of_unit(text: str) -> str | None:
    """`mass_unit`, `distance_unit` or `energy_unit`, for a column that may hold any of them."""
    units = {
        fact: " ".join(spellings.values()).split() for fact, spellings in _SPELLINGS.items() if fact != "time_step"
    }
    return next((fact for fact, spellings in units.items() if fold(text) in spellings), None)


@attrs.define
class Shown:
    """What the rows of one run show of it: their counties, their years, and the units in their own columns."""

    counties: set[int] = attrs.field(factory=set)
    years: set[int] = attrs.field(factory=set)
    units: dict[str, str] = attrs.field(factory=dict)
    has_miles: bool = False
    has_link_zero: bool = False
    is_activity_alone: bool = False


@attrs.frozen
class Evidence:
    """What is known of one source's runs. `shown` fills as the rows are read.

    `runspecs` are those that the user named and those beside the rows. Rates are hourly whatever their run says.
    """

    label: str
    records: Mapping[int, Mapping[str, Any]]
    errors: Sequence[tuple[int | None, str]]
    runspecs: Sequence[RunSpec]
    flags: Mapping[str, str | None]
    has_rates: bool
    log: str
    named_runspecs: Sequence[Path] = ()
    is_hourly: bool = False
    stand_in: str | None = None
    shown: dict[int, Shown] = attrs.field(factory=dict)

    def misfits(self, run_id: int) -> dict[Path, str]:
        """The RunSpecs that are of another county or year than the run's rows, each with the reason."""
        shown = self.shown.get(run_id, Shown())
        return {spec.path: why for spec in self.runspecs if (why := spec.misfit(shown.counties, shown.years))}

    def _overlapping(self, run_id: int) -> list[RunSpec]:
        """The RunSpecs that select some of the run's counties and some of its years."""
        shown = self.shown.get(run_id, Shown())
        return [
            spec
            for spec in self.runspecs
            if not (shown.counties and all(spec.misfit([county], ()) for county in shown.counties))
            and not (shown.years and all(spec.misfit((), [year]) for year in shown.years))
        ]

    def fitting(self, run_id: int) -> list[RunSpec]:
        """The RunSpecs that select all that the run has. Those that the user named come before the others."""
        misfits = self.misfits(run_id)
        fitting = [spec for spec in self.runspecs if spec.path not in misfits] or self._joined(run_id)
        return [spec for spec in fitting if spec.path in self.named_runspecs] or fitting

    def _joined(self, run_id: int) -> list[RunSpec]:
        """Tables of several databases, pasted together, have one run ID. Their RunSpecs fit if they are alike."""
        specs, shown = self._overlapping(run_id), self.shown.get(run_id, Shown())
        places = product([[county] for county in shown.counties] or [[]], [[year] for year in shown.years] or [[]])
        is_covered = all(any(not spec.misfit(*place) for spec in specs) for place in places)
        is_alike = all(spec.facts[fact] == specs[0].facts[fact] for spec in specs for fact in _SPELLINGS)
        return specs if is_covered and is_alike else []

    def runspecs_of(self, run_id: int, run_count: int, chosen_count: int) -> list[RunSpec]:
        """The RunSpecs that may be this run's. Only a single one proves anything about it."""
        return self._matched(self.fitting(run_id), run_id, run_count, chosen_count)

    def exceeded(self, run_id: int, run_count: int, chosen_count: int) -> list[RunSpec]:
        """For a run that has no RunSpec: those that would be its own, if it had no further counties or years."""
        if self.runspecs_of(run_id, run_count, chosen_count):
            return []
        misfits = self.misfits(run_id)
        partial = [spec for spec in self._overlapping(run_id) if spec.path in misfits]
        return self._matched(partial, run_id, run_count, chosen_count)

    def _matched(self, fitting: list[RunSpec], run_id: int, run_count: int, chosen_count: int) -> list[RunSpec]:
        names = {id: PureWindowsPath(r.get("runspec_name") or "").stem.casefold() for id, r in self.records.items()}
        name = names.get(run_id)
        sole = next((spec for spec in fitting if [spec.path] == list(self.named_runspecs)), None)
        if sole and (chosen_count == 1 or sole.path.stem.casefold() not in names.values()):
            return [sole]
        if named := [spec for spec in fitting if spec.path.stem.casefold() == name]:
            # A RunSpec that was edited and run again describes only its last run.
            return [] if any(id > run_id and other == name for id, other in names.items()) else named
        # A file may have been renamed. It is taken for the run's if neither has a rival.
        return [] if name and (run_count > 1 or len(fitting) > 1) else fitting

    def agreed(self, fact: str, run_id: int) -> str | None:
        """A fact from movesrun, or one on which all the RunSpecs agree."""
        stated = {spec.facts[fact] for spec in self.fitting(run_id)}
        value: str | None = self.records.get(run_id, {}).get(fact) or (stated.pop() if len(stated) == 1 else None)
        return value

    @property
    def may_have_projects(self) -> bool:
        """Known before any row is read."""
        described = [*self.records.values(), *(spec.facts for spec in self.runspecs)]
        return any(fold(facts.get("domain") or "") == _PROJECT for facts in described)

    def project_runs(self) -> list[int]:
        """Of the runs whose rows have been seen, those at Project scale."""
        return [id for id in self.shown if fold(self.agreed("domain", id) or "") == _PROJECT]


def describe_runs(
    evidence: Evidence, rows: Mapping[int, int], run_count: int, replaced: Mapping[int, int], context: JobContext
) -> dict[str, pl.DataFrame]:
    """The shared tables `runs`, `run_processes` and `run_selections`, for runs with these counts of rows."""
    runs, processes, selections = [], [], []
    for run_id, count in sorted(rows.items()):
        specs = evidence.runspecs_of(run_id, run_count, len(rows))
        unused = _why_unused(evidence, run_id) if evidence.runspecs and not specs else ""
        # A RunSpec that was named, or that selects a part of the run, is left to moves.runspec-mismatch.
        if unused and not evidence.named_runspecs and not evidence.exceeded(run_id, run_count, len(rows)):
            context.notice(unused)
        run = _facts(evidence, run_id, specs) | times_of(evidence, run_id, specs) | {"rows": count}
        run["stand_in"] = evidence.stand_in
        run["replaces"] = sorted(old for old, new in replaced.items() if new == run_id) or None
        due = ("time_step",) if evidence.shown.get(run_id, Shown()).is_activity_alone else ("mass_unit", "time_step")
        if absent := [fact for fact in due if count and not run[fact]]:
            several = f"The RunSpecs {', '.join(spec.path.name for spec in specs)} differ. " if len(specs) > 1 else ""
            several += f"{unused} " if unused else ""
            context.refuse(
                f"{evidence.label}: no {' and no '.join(_FLAGS[fact][0] for fact in absent)}. {several}"
                "Put movesrun or the RunSpec beside it, name the RunSpec with --runspec, "
                f"or pass {' and '.join(_FLAGS[fact][1] for fact in absent)}."
            )
        runs.append(run)
        if len(specs) == 1:
            processes += [(run["run"], *pair) for pair in specs[0].processes]
            selections += [(run["run"], kind, id) for kind, ids in specs[0].selected.items() for id in sorted(ids)]
    return {
        "runs": pl.DataFrame(runs, SCHEMA),
        "run_processes": pl.DataFrame(processes, _PROCESSES, orient="row"),
        "run_selections": pl.DataFrame(selections, _SELECTIONS, orient="row"),
    }


def _why_unused(evidence: Evidence, run_id: int) -> str:
    reasons = list(evidence.misfits(run_id).values())[:3]
    reasons += ["none has the name that movesrun gives"] if evidence.fitting(run_id) else []
    return f"No RunSpec describes run {evidence.label}:{run_id}: {'; '.join(reasons)}."


def _facts(evidence: Evidence, run_id: int, specs: Sequence[RunSpec]) -> dict[str, Any]:
    record, shown = evidence.records.get(run_id, {}), evidence.shown.get(run_id, Shown())
    facts: dict[str, Any] = {"run": f"{evidence.label}:{run_id}", "source": evidence.label, "run_id": run_id}
    conflicts: dict[str, list[str]] = {"conflict": [], "column_conflict": []}
    for fact in (*_SPELLINGS, "scale", "domain", "models", "version", "aggregated_by"):
        stated = {spec.facts[fact] for spec in specs}
        sayings = {_OWN_COLUMNS: shown.units.get(fact), "movesrun": record.get(fact)}
        sayings |= {specs[0].path.name: stated.pop()} if len(stated) == 1 else {}
        if fact in _SPELLINGS:
            is_stated = any(sayings.values())
            sayings["the command"] = evidence.flags.get(fact)
            if fact == "time_step" and not is_stated:  # timeUnits need not be the output period
                sayings["the column timeUnits"] = shown.units.get("time_unit")
            if fact == "time_step" and evidence.is_hourly:
                sayings = {"the rates": "Hour"}
            sayings = {who: canonical(fact, text, f"{evidence.label}, {who}") for who, text in sayings.items()}
        said = [(who, text) for who, text in sayings.items() if text]
        facts[fact] = said[0][1] if said else None
        if fact in _SPELLINGS and len({text for _, text in said}) > 1:
            altered = said[0][0] == _OWN_COLUMNS and len({text for who, text in said if who != "the command"}) > 1
            words = f"its {_FLAGS[fact][0]} is " + ", but ".join(f"{text} by {who}" for who, text in said)
            conflicts["column_conflict" if altered else "conflict"].append(words)
        elif fact in _SPELLINGS and said and len(stated) > 1 and all(stated) and not evidence.is_hourly:
            options = {canonical(fact, text, evidence.label) or "" for text in stated}
            if facts[fact] not in options:
                words = f"{facts[fact]} by {said[0][0]}, but {' or '.join(sorted(options))} by the RunSpecs"
                conflicts["conflict"].append(f"its {_FLAGS[fact][0]} is {words}")
        if fact == "mass_unit" and said:
            facts["units_from"] = said[0][0]
    expected, retrieved = record.get("expected_files"), record.get("retrieved_files")
    return facts | {
        "scale": facts["scale"] or ("Rates" if evidence.has_rates else None),
        **{kind: "; ".join(found) or None for kind, found in conflicts.items()},
        "runspec": specs[0].path.name if len(specs) == 1 else None,
        "county_count": len(shown.counties),
        "has_miles": shown.has_miles,
        "has_link_zero": shown.has_link_zero,
        "year_count": len(shown.years),
        "on_linux": name.startswith("/") if (name := record.get("runspec_name")) else None,
        "started": record.get("started"),
        "log": evidence.log,
        "expected_files": expected,
        "retrieved_files": retrieved,
        "finished": _finished(record),
    }


def _finished(record: Mapping[str, Any]) -> bool | None:
    """MOVES fills in both counts as a run ends."""
    expected, retrieved = record.get("expected_files"), record.get("retrieved_files")
    return expected is not None and expected == retrieved if "expected_files" in record else None


def has_failed(evidence: Evidence, run_id: int) -> bool:
    errors = any(id == run_id and is_error(message) for id, message in evidence.errors)
    return errors or _finished(evidence.records.get(run_id, {})) is False


def times_of(evidence: Evidence, run_id: int, specs: Sequence[RunSpec]) -> dict[str, list[int] | None]:
    """The months, days, hours and roads that ran: None for no sign of a gap, and empty for some, not known which."""
    messages = [message for id, message in evidence.errors if id in (run_id, 0, None)]
    warned = {fold(found[1]) for message in messages if (found := PARTIAL.search(message))}
    times: dict[str, list[int] | None] = {}
    for name, full in _FULL.items():
        lists = [spec.times[name] for spec in specs]
        partial = [ids for ids in lists if ids is not None and len(ids) < full]
        if partial and all(ids == partial[0] for ids in lists):
            times[name] = partial[0]
        else:
            times[name] = [] if partial or name in warned else None
    roads = [sorted(spec.selected["road_type"] - {NONROAD_ROAD}) for spec in specs]
    if roads and roads[0] and not set(roads[0]) >= _ON_ROADS and all(ids == roads[0] for ids in roads):
        return times | {"roads": roads[0]}
    return times | {"roads": [] if "roadtypes" in warned else None}
