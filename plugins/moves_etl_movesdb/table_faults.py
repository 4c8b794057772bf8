"""What is wrong with a table or a source as a whole, as rows of the shared table `table_faults`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from moves_etl import fold
from moves_etl_movesdb import output_tables
from moves_etl_movesdb.database import StoredTable
from moves_etl_movesdb.duplicates import Duplicates
from moves_etl_movesdb.runspec import RunSpec
from moves_etl_movesdb.scan import Scan

_SCHEMA = pl.Schema(dict.fromkeys(("kind", "county", "runspec", "message", "remedy"), pl.String()))
_CUTS = {
    1_000: "what most SQL clients fetch by default",
    50_000: "a usual limit of SQL clients",
    100_000: "a usual limit of SQL clients",
    65_535: "what an .xls sheet holds below its header",
    1_048_575: "what an Excel sheet holds below its header",
}
# Rows that differ only in these are never added up, so their absence explains no repeat. The county gives the state.
_NO_EXCUSE = {"MOVESRunID", "iterationID", "yearID", "stateID"}
Fault = dict[str, Any]


def fault_table(faults: Iterable[Fault]) -> pl.DataFrame:
    return pl.DataFrame(list(faults), _SCHEMA)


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


def with_source(source: str, faults: Iterable[Fault]) -> list[Fault]:
    """An exported table's label has only its file's name, which the tables of other sources may have too."""
    return [
        fault if source in fault["message"] else fault | {"message": f"{source}: {fault['message']}"}
        for fault in faults
    ]


def shortfalls(sizes: Iterable[tuple[StoredTable, int]]) -> Iterator[Fault]:
    """The signs that tables of these sizes were filtered or cut. Tables that one query filtered make one fault."""
    filtered: dict[str, list[str]] = {}
    for table, rows in sizes:
        if selection := table.selection(rows):
            filtered.setdefault(selection, []).append(table.label)
        elif table.is_export and rows in _CUTS:
            yield {"kind": "cut", "message": f"{table.label} has exactly {rows:,} rows, which is {_CUTS[rows]}."}
    for selection, (first, *others) in filtered.items():
        also = f" So does {' and '.join(others)}." if others else ""
        yield {"kind": "filtered", "message": f"{first} {selection}, so it holds only some of the rows.{also}"}


def unread_faults(labels: Iterable[str]) -> list[Fault]:
    message = "{} looks like a part of the data, and is not in the totals."
    return [{"kind": "unread", "message": message.format(label)} for label in labels]


def repeat_fault(label: str, found: Duplicates) -> Fault:
    key = ", ".join(f"{column} {value}" for column, value in found.example.items())
    message = f"{label}: {found.rows:,} rows share their key with another row."
    message += f" One such key is {key}." if key else ""
    for name, values in list(found.labels.items())[:3]:
        message += f" The column {name!r} tells its rows apart: {' and '.join(values[:3])}."
    if found.blank:
        message += f" Only some of its rows have {' or '.join(found.blank)}, as subtotals or a second export would."
    if found.copies:
        message += f" {found.copies:,} rows repeat an amount too."
    county = found.place.get("county_id")
    return {"kind": "repeated", "county": f"{county:05}" if county else None, "message": message}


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
