"""Finds the runs of a source that were run again. In any doubt both runs stay, for the checks to stop.

A re-run makes the same choices as the run that it repeats. The rows show the choices by which they are broken out.
The others are hidden, and only the RunSpecs or movesrun can prove them to be the same.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context
from moves_etl.domain.dimensions import ONROAD
from moves_etl.tables.moves.messages import is_error
from moves_etl.tables.moves.runs import find_coverage
from moves_etl.tables.moves.runspec import RunSpec
from moves_etl.tables.moves.runspec_matching import RunSpecMatcher

Block = tuple[str, pl.DataFrame]  # a table's role, and some of its cells

_PLACE = ("state", "county", "year", "iteration", "model")
# The columns of each choice of a RunSpec. Single cells are not compared, since they come and go with a run's inputs.
_CHOICES = (
    ("month",),
    ("day",),
    ("hour",),
    ("pollutant_id", "process"),
    ("source_type", "fuel_type", "sector", "scc"),
    ("road_type",),
)
_IS_ONROAD = pl.col("model") == ONROAD
_LACKS_VEHICLE = pl.col("source_type").is_null() | pl.col("fuel_type").is_null()
_IS_HIDDEN = {
    "months": pl.col("month").fill_null(0) == 0,
    "days": pl.col("day").fill_null(0) == 0,
    "hours": _IS_ONROAD & (pl.col("hour").fill_null(0) == 0),
    "processes": pl.col("process").is_null(),
    "vehicles": pl.when(_IS_ONROAD).then(_LACKS_VEHICLE).otherwise(pl.col("scc").is_null()),
    "roads": _IS_ONROAD & pl.col("road_type").is_null(),
}


@attrs.define
class Coverage:
    """A hash of each choice that a run's rows show in each place, and the names of the choices that they hide."""

    shown_hashes: pl.Series = attrs.field(factory=lambda: pl.Series(dtype=pl.UInt64))
    hidden_choices: set[str] = attrs.field(factory=set)

    def add(self, cells: pl.DataFrame) -> None:
        hashes = [
            cells.select(*_PLACE, *columns).unique().with_columns(choice=number).hash_rows()
            for number, columns in enumerate(_CHOICES)
        ]
        self.shown_hashes = pl.concat([self.shown_hashes, *hashes]).unique()
        is_hidden = cells.select(**_IS_HIDDEN)
        self.hidden_choices.update(choice.name for choice in is_hidden if choice.any())

    def is_within(self, other: Coverage) -> bool:
        return self.shown_hashes.is_in(other.shown_hashes.implode()).all()


class HeldCells:
    """A source's cells, kept in a folder until it is known which runs count."""

    def __init__(self, folder: Path, blocks: Iterable[Block]) -> None:
        self.coverages: dict[int, Coverage] = {}
        self._roles_by_file: dict[Path, str] = {}
        for number, (role, cells) in enumerate(blocks):
            path = folder / f"{number}.parquet"
            cells.write_parquet(path, compression="lz4")
            self._roles_by_file[path] = role
            if role == "emissions":
                for (run_id,), run_cells in cells.partition_by("run_id", as_dict=True).items():
                    self.coverages.setdefault(run_id, Coverage()).add(run_cells)

    def read_without(self, run_ids: Iterable[int]) -> Iterator[Block]:
        is_kept = ~pl.col("run_id").is_in(list(run_ids))
        for path, role in self._roles_by_file.items():
            yield role, pl.read_parquet(path.read_bytes()).filter(is_kept)


@attrs.frozen(kw_only=True)
class _Run:
    id: int
    coverage: Coverage
    has_failed: bool
    is_project: bool
    runspec: RunSpec | None
    runspec_version: tuple[str, str | None] | None  # from movesrun: the RunSpec's path, and when it was saved
    times: Mapping[str, list[int] | None]

    def has_same_runspec_version(self, other: _Run) -> bool:
        return self.runspec_version is not None and self.runspec_version == other.runspec_version


def find_replacements(matcher: RunSpecMatcher, coverages: Mapping[int, Coverage], context: Context) -> dict[int, int]:
    """Each run that is replaced, and the run that replaces it. MOVES numbers its runs in order."""
    label = matcher.evidence.label
    kept_runs: list[_Run] = []
    replacements: dict[int, int] = {}
    for run_id in sorted(matcher.chosen_runs, reverse=True):
        older = _describe_run(matcher, run_id, coverages.get(run_id, Coverage()))
        doubts = {newer.id: _find_doubt(older, newer) for newer in kept_runs if _may_repeat(older, newer)}
        if sure_reruns := [newer_id for newer_id, doubt in doubts.items() if doubt is None]:
            replacements[run_id] = sure_reruns[0]
            continue
        kept_runs.append(older)
        if doubts:
            newest_id = max(doubts)
            context.notice(f"{label}: run {newest_id} does not replace run {run_id}, as {doubts[newest_id]}.")
    if replacements:
        pairs = ", ".join(f"run {old} by run {new}" for old, new in sorted(replacements.items()))
        context.notice(f"{label}: replaced {pairs}.")
    return replacements


def _describe_run(matcher: RunSpecMatcher, run_id: int, coverage: Coverage) -> _Run:
    evidence = matcher.evidence
    record = evidence.get_record(run_id)
    runspec_path = record.get("runspec_name")
    has_errors = any(id == run_id and is_error(text) for id, text in evidence.messages)
    return _Run(
        id=run_id,
        coverage=coverage,
        has_failed=has_errors or evidence.is_finished(run_id) is False,
        is_project=evidence.is_project(run_id),
        runspec=matcher.match_one(run_id),
        runspec_version=(runspec_path.casefold(), record.get("runspec_saved")) if runspec_path else None,
        times=find_coverage(evidence, run_id, matcher.match(run_id)),
    )


def _may_repeat(older: _Run, newer: _Run) -> bool:
    """Whether the rows, and what is known of the choices that they hide, fit a re-run."""
    if newer.coverage.shown_hashes.is_empty() or not older.coverage.is_within(newer.coverage):
        return False
    if not newer.coverage.is_within(older.coverage):
        # The older one may have broken off, and then only its RunSpec says what it was for.
        return older.has_failed and older.has_same_runspec_version(newer)
    return all(_is_same_choice(older, newer, choice) is not False for choice in newer.coverage.hidden_choices)


def _find_doubt(older: _Run, newer: _Run) -> str | None:
    """Why a run that may repeat another cannot be taken to, if so."""
    if newer.has_failed:
        return "it failed or did not finish"
    hidden_choices = sorted(newer.coverage.hidden_choices)
    unproved_choices = [choice for choice in hidden_choices if _is_same_choice(older, newer, choice) is None]
    if older.is_project or newer.is_project:
        unproved_choices.append("links")
    if unproved_choices and not older.has_same_runspec_version(newer):
        return f"nothing shows that they have the same {' and '.join(unproved_choices)}"
    return None


def _is_same_choice(older: _Run, newer: _Run, choice: str) -> bool | None:
    """None if nothing says."""
    if choice in ("months", "days", "hours"):
        return _are_same_times(older.times[choice], newer.times[choice])
    # One RunSpec that stands for both runs may have been edited between them.
    if older.runspec is None or newer.runspec is None or older.runspec is newer.runspec:
        return None
    older_choice, newer_choice = _get_choice(older.runspec, choice), _get_choice(newer.runspec, choice)
    return older_choice == newer_choice if older_choice and newer_choice else None


def _are_same_times(first: Sequence[int] | None, second: Sequence[int] | None) -> bool | None:
    """A run's times are None if all of them ran, and empty if some did and it is not known which."""
    if first is None or second is None:
        return first is None and second is None
    return first == second if first and second else None


def _get_choice(runspec: RunSpec, choice: str) -> set[object]:
    return set(runspec.processes if choice == "processes" else runspec.choices[choice])
