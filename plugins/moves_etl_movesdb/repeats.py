"""Explains the repeated keys that reading has found, as rows of the shared table `table_faults`."""

from __future__ import annotations

from collections.abc import Sequence

from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import SORT_ORDER
from moves_etl.tables.moves.duplicates import Duplicates
from moves_etl.tables.moves.faults import Fault, report_duplicates
from moves_etl.tables.moves.options import MovesOptions
from moves_etl.tables.moves.runspec import RunSpec
from moves_etl.tables.moves.runspec_matching import RunSpecMatcher
from moves_etl_movesdb.scan import Scan

# Rows that differ only in these are never added up, so their absence explains no repeat. The county gives the state.
_EXPLAIN_NO_REPEAT = {"MOVESRunID", "iterationID", "yearID", "stateID"}


def explain_repeats(scans: Sequence[Scan], matcher: RunSpecMatcher, options: MovesOptions) -> list[Fault]:
    """Repeats in runs, years and iterations that the user did not choose are no fault of this job."""
    faults = []
    for scan in scans:
        if scan.duplicates is None:
            faults.append(_report_skipped_search(scan))
            continue
        for duplicates in scan.duplicates:
            run_id = duplicates.place.get("run_id") or 1
            is_in_year = _is_chosen(duplicates.place.get("year"), options.year)
            is_in_iteration = _is_chosen(duplicates.place.get("iteration"), options.iteration)
            if run_id in matcher.chosen_runs and is_in_year and is_in_iteration:
                faults.append(_explain_repeat(scan, duplicates, matcher.match_one(run_id)))
    return faults


def _is_chosen(value: int | None, choice: int | None) -> bool:
    return value is None or choice is None or value == choice


def _report_skipped_search(scan: Scan) -> Fault:
    return Fault(
        kind="repeated",
        message=f"{scan.table.label} has {scan.row_count:,} rows, which is over moves.server_check_rows, so nothing "
        "shows that no row is there twice.",
        remedy="Remove that option, or read the database's folder. To go without the search, "
        "--waive moves.repeated-rows.",
    )


def _explain_repeat(scan: Scan, duplicates: Duplicates, runspec: RunSpec | None) -> Fault:
    """Where keys may repeat rightly, that cannot be told from a double, so the user must say which it is."""
    explanation, remedy = "", None
    if duplicates.partly_blank_columns:
        if list(duplicates.partly_blank_columns) == ["linkID"]:
            explanation = "Link 0 is a link only where movesrun or the RunSpec says that the run is a project."
    elif runspec and runspec.skips_final_aggregation:
        explanation = f"{runspec.path.name} skips the final aggregation, so they may be parts or copies."
        remedy = (
            "Run MOVES with its final aggregation. If the table is as MOVES wrote it, --waive moves.repeated-rows "
            "adds the rows."
        )
    elif missing_keys := _list_missing_keys(scan, runspec):
        explanation = f"The table lacks {', '.join(missing_keys)}, so they may be copies, or differ in those columns."
        remedy = (
            "Export the table once, with all its columns or summed by those that it has. If the rows differ in the "
            "columns left out, --waive moves.repeated-rows adds them."
        )
    return report_duplicates(scan.table.label, duplicates, explanation, remedy)


def _list_missing_keys(scan: Scan, runspec: RunSpec | None) -> list[str]:
    """The key columns that the table lacks and that the run may have broken out."""
    summed_away = runspec.summed_away if runspec else set()
    ignored_columns = _EXPLAIN_NO_REPEAT | summed_away
    if scan.role == "activity" and not summed_away:
        ignored_columns.add("fuelSubTypeID")  # MOVES2014 has no such column
    folded_columns = set(map(fold, scan.table.columns))
    return [key for key in SORT_ORDER[scan.role] if key not in ignored_columns and fold(key) not in folded_columns]
