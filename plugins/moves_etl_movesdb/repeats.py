"""Explains the repeated keys that reading has found, as rows of the shared table `table_faults`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from moves_etl.domain import output_tables
from moves_etl.domain.fields import fold
from moves_etl.tables.moves.duplicates import Duplicates
from moves_etl.tables.moves.faults import Fault, repeat_fault
from moves_etl.tables.moves.runspec import RunSpec
from moves_etl_movesdb.scan import Scan

# Rows that differ only in these are never added up, so their absence explains no repeat. The county gives the state.
_NO_EXCUSE = {"MOVESRunID", "iterationID", "yearID", "stateID"}


def repeat_faults(
    scans: Sequence[Scan],
    runspecs: Mapping[int, Sequence[RunSpec]],
    year: int | None,
    iteration: int | None,
) -> list[Fault]:
    """`runspecs` has each run that counts. Repeats in other runs, years and iterations are no fault of this job."""
    faults: list[Fault] = []
    for scan in scans:
        if scan.duplicates is None:
            faults.append(_unsearched(scan))
        for found in scan.duplicates or ():
            specs = runspecs.get(found.place.get("run_id") or 1)
            chosen = ((year, found.place.get("year")), (iteration, found.place.get("iteration")))
            if specs is not None and all(None in pair or pair[0] == pair[1] for pair in chosen):
                faults.append(_explained_repeat(scan, found, specs[0] if len(specs) == 1 else None))
    return faults


def _unsearched(scan: Scan) -> Fault:
    return {
        "kind": "repeated",
        "message": f"{scan.table.label} has {scan.rows:,} rows, which is over moves.server_check_rows, so nothing "
        "shows that no row is there twice.",
        "remedy": "Remove that option, or read the database's folder. To go without the search, "
        "--waive moves.repeated-rows.",
    }


def _explained_repeat(scan: Scan, found: Duplicates, runspec: RunSpec | None) -> Fault:
    """Where keys may repeat rightly, that cannot be told from a double, so the user must say which it is."""
    fault = repeat_fault(scan.table.label, found)
    if list(found.blank) == ["linkID"]:
        fault["message"] += " Link 0 is a link only where movesrun or the RunSpec says that the run is a project."
    if found.blank:
        return fault
    if runspec and runspec.unaggregated:
        fault["message"] += f" {runspec.path.name} skips the final aggregation, so they may be parts or copies."
        fault["remedy"] = (
            "Run MOVES with its final aggregation. If the table is as MOVES wrote it, --waive moves.repeated-rows "
            "adds the rows."
        )
    elif lacking := _lacking(scan, runspec):
        fault["message"] += f" The table lacks {', '.join(lacking)}, so they may be copies, or differ in those columns."
        fault["remedy"] = (
            "Export the table once, with all its columns or summed by those that it has. If the rows differ in the "
            "columns left out, --waive moves.repeated-rows adds them."
        )
    return fault


def _lacking(scan: Scan, runspec: RunSpec | None) -> list[str]:
    """The key columns that the table lacks and that the run may have broken out."""
    unused = _NO_EXCUSE | (runspec.summed_away if runspec else set())
    if scan.role == "activity" and not (runspec and runspec.summed_away):
        unused |= {"fuelSubTypeID"}  # MOVES2014 has no such column
    held = set(map(fold, scan.table.columns))
    return [
        column for column in output_tables.SORT_ORDER[scan.role] if column not in unused and fold(column) not in held
    ]
