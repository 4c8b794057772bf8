"""Finds the runs of a source that were run again. In any doubt both runs stay, for the checks to stop."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context
from moves_etl.tables.moves.runs import Evidence, has_failed, times_of
from moves_etl.tables.moves.runspec import RunSpec

# What a RunSpec chooses. Single cells are not compared, since they come and go with a run's inputs.
_PLACE = ("state", "county", "year", "iteration", "model")
_CHOICES = (
    ("month",),
    ("day",),
    ("hour",),
    ("pollutant_id", "process"),
    ("source_type", "fuel_type", "sector", "scc"),
    ("road_type",),
)
_ONROAD = pl.col("model") == "onroad"
_SUMMED_AWAY = {
    "months": pl.col("month").fill_null(0) == 0,
    "days": pl.col("day").fill_null(0) == 0,
    "hours": _ONROAD & (pl.col("hour").fill_null(0) == 0),
    "processes": pl.col("process").is_null(),
    "vehicles": pl.when(_ONROAD)
    .then(pl.col("source_type").is_null() | pl.col("fuel_type").is_null())
    .otherwise(pl.col("scc").is_null()),
    "roads": _ONROAD & pl.col("road_type").is_null(),
}


@attrs.define
class Coverage:
    """A hash of each choice that a run's rows show in each place, and the choices that they do not show."""

    shown: pl.Series = attrs.field(factory=lambda: pl.Series(dtype=pl.UInt64))
    hidden: set[str] = attrs.field(factory=set)

    def add(self, cells: pl.DataFrame) -> None:
        hashes = [
            cells.select(*_PLACE, *choice).unique().with_columns(choice=number).hash_rows()
            for number, choice in enumerate(_CHOICES)
        ]
        self.shown = pl.concat([self.shown, *hashes]).unique()
        flags = cells.select(**{name: flag.any() for name, flag in _SUMMED_AWAY.items()}).row(0, named=True)
        self.hidden |= {name for name, flag in flags.items() if flag}

    def within(self, other: Coverage) -> bool:
        return self.shown.is_in(other.shown.implode()).all()


class Held:
    """A source's cells, kept in a folder until it is known which runs count."""

    def __init__(self, folder: Path, blocks: Iterable[tuple[str, pl.DataFrame]]) -> None:
        self._files: list[tuple[str, Path]] = []
        self.coverages: dict[int, Coverage] = {}
        for role, cells in blocks:
            self._files.append((role, path := folder / f"{len(self._files)}.parquet"))
            cells.write_parquet(path, compression="lz4")
            if role == "emissions":
                for (run_id,), own in cells.partition_by("run_id", as_dict=True).items():
                    self.coverages.setdefault(run_id, Coverage()).add(own)

    def without(self, run_ids: Iterable[int]) -> Iterator[tuple[str, pl.DataFrame]]:
        kept = ~pl.col("run_id").is_in(list(run_ids))
        return ((role, pl.read_parquet(path.read_bytes()).filter(kept)) for role, path in self._files)


@attrs.frozen
class _Run:
    id: int
    coverage: Coverage
    failed: bool
    file: tuple[str, str | None] | None  # the RunSpec's path and the time when it was saved
    spec: RunSpec | None
    times: Mapping[str, list[int] | None]
    project: bool


def replacements(
    evidence: Evidence, run_ids: Iterable[int], run_count: int, coverages: Mapping[int, Coverage], context: Context
) -> dict[int, int]:
    """Each run that is replaced, and the run that replaces it. MOVES numbers its runs in order."""
    ids = sorted(run_ids, reverse=True)
    kept: list[_Run] = []
    replaced: dict[int, int] = {}
    for id in ids:
        older = _run(evidence, id, coverages.get(id, Coverage()), run_count, len(ids))
        verdicts = [(newer, _doubt(older, newer)) for newer in kept if _may_repeat(older, newer)]
        if winner := next((newer for newer, doubt in verdicts if not doubt), None):
            replaced[id] = winner.id
            continue
        kept.append(older)
        for newer, doubt in verdicts[:1]:
            context.notice(f"{evidence.label}: run {newer.id} does not replace run {id}, as {doubt}.")
    if replaced:
        pairs = ", ".join(f"run {old} by run {new}" for old, new in sorted(replaced.items()))
        context.notice(f"{evidence.label}: replaced {pairs}.")
    return replaced


def _run(evidence: Evidence, id: int, coverage: Coverage, run_count: int, chosen_count: int) -> _Run:
    record, specs = evidence.records.get(id, {}), evidence.runspecs_of(id, run_count, chosen_count)
    name = record.get("runspec_name")
    return _Run(
        id=id,
        coverage=coverage,
        failed=has_failed(evidence, id),
        file=(name.casefold(), record.get("runspec_saved")) if name else None,
        spec=specs[0] if len(specs) == 1 else None,
        times=times_of(evidence, id, specs),
        project=(evidence.agreed("domain", id) or "").lower() == "project",
    )


def _same_file(older: _Run, newer: _Run) -> bool:
    return older.file is not None and older.file == newer.file


def _may_repeat(older: _Run, newer: _Run) -> bool:
    """Whether the rows, and what is known of the choices that they hide, fit a re-run."""
    if newer.coverage.shown.is_empty() or not older.coverage.within(newer.coverage):
        return False
    if not newer.coverage.within(older.coverage):
        return older.failed and _same_file(older, newer)  # it broke off, and only its RunSpec says what it was for
    return False not in (_agree(older, newer, choice) for choice in newer.coverage.hidden)


def _agree(older: _Run, newer: _Run, choice: str) -> bool | None:
    """Whether two runs made the same choice, or None if nothing says."""
    if choice in older.times and choice != "roads":
        first, second = older.times[choice], newer.times[choice]
        return None if [] in (first, second) and None not in (first, second) else first == second
    # One RunSpec that stands for both runs may have been edited between them.
    if older.spec is None or newer.spec is None or older.spec is newer.spec:
        return None
    made = [set(spec.processes) if choice == "processes" else spec.choices[choice] for spec in (older.spec, newer.spec)]
    return made[0] == made[1] if all(made) else None


def _doubt(older: _Run, newer: _Run) -> str | None:
    if newer.failed:
        return "it failed or did not finish"
    unknown = [choice for choice in sorted(newer.coverage.hidden) if _agree(older, newer, choice) is None]
    unknown += ["links"] if older.project or newer.project else []
    if unknown and not _same_file(older, newer):
        return f"nothing shows that they have the same {' and '.join(unknown)}"
    return None
