"""What is wrong with a table as a whole, as rows of the shared table `table_faults`: repeated keys, or a cut."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from moves_etl import fold
from moves_etl_movesdb import output_tables
from moves_etl_movesdb.duplicates import Duplicates
from moves_etl_movesdb.runspec import RunSpec
from moves_etl_movesdb.scan import Scan

_SCHEMA = pl.Schema(dict.fromkeys(("kind", "level", "county", "message"), pl.String()))
_CUTS = {
    1_000: "what most SQL clients fetch by default",
    50_000: "a usual limit of SQL clients",
    100_000: "a usual limit of SQL clients",
    65_535: "what an .xls sheet holds below its header",
    1_048_575: "what an Excel sheet holds below its header",
}
# Rows that differ only in these are never added up, so their absence excuses no repeat. The county gives the state.
_NO_EXCUSE = {"MOVESRunID", "iterationID", "yearID", "stateID"}
_CASES = ("scenario", "alternative", "case")
Fault = dict[str, Any]


def table_faults(
    source: str,
    scans: Iterable[Scan],
    runspecs: Mapping[int, Sequence[RunSpec]],
    year: int | None,
    iteration: int | None,
) -> pl.DataFrame:
    """`runspecs` has each run that counts. Repeats in other runs, years and iterations are no fault of this job."""
    faults: list[Fault] = []
    for scan in scans:
        faults += _of_whole(scan)
        for found in scan.duplicates or ():
            specs = runspecs.get(found.place.get("run_id") or 1)
            chosen = ((year, found.place.get("year")), (iteration, found.place.get("iteration")))
            if specs is not None and all(None in pair or pair[0] == pair[1] for pair in chosen):
                faults.append(_of_repeat(scan, found, specs[0] if len(specs) == 1 else None))
    named = [
        fault | {"message": f"{source}: " * (source not in fault["message"]) + fault["message"]} for fault in faults
    ]
    return pl.DataFrame(named, _SCHEMA)


def _of_whole(scan: Scan) -> Iterator[Fault]:
    label = scan.table.label
    if scan.table.is_export and scan.rows in _CUTS:
        yield {"kind": "cut", "message": f"{label} has exactly {scan.rows:,} rows, which is {_CUTS[scan.rows]}."}
    if scan.duplicates is None:
        message = f"{label} has {scan.rows:,} rows. To have the server search so many, raise moves.server_check_rows."
        yield {"kind": "unproved", "message": message}


def _of_repeat(scan: Scan, found: Duplicates, runspec: RunSpec | None) -> Fault:
    """A repeat blocks, unless the RunSpec or a column that the table lacks may explain it."""
    label, county = scan.table.label, found.place.get("county_id")
    if runspec and runspec.unaggregated:
        return {"kind": "unproved", "message": f"{runspec.path.name} skips the final aggregation, so keys may repeat."}
    lacking = ", ".join(_lacking(scan, runspec))
    named_case = any(word in fold(name) for name in found.labels for word in _CASES)
    excused = False
    if lacking and not (found.copies or found.labels or found.blank):
        return {"kind": "unproved", "message": f"{label} has no {lacking}, which may tell its rows apart."}
    key = ", ".join(f"{column} {value}" for column, value in found.example.items())
    message = f"{label}: {found.rows:,} rows share their key with another row. One such key is {key}."
    for name, values in list(found.labels.items())[:3]:
        message += f" The column {name!r} tells its rows apart: {' and '.join(values[:3])}."
    if found.blank:
        message += f" Only some of its rows have {' or '.join(found.blank)}, as subtotals or a second export would."
    elif excused := bool(lacking) and not named_case:
        message += f" {found.copies:,} rows repeat an amount too." * bool(found.copies)
        message += f" That is right only if they differ in {lacking}, which the table lacks."
    return {
        "kind": "repeated",
        "level": "warning" if excused else "critical",
        "county": f"{county:05}" if county else None,
        "message": message,
    }


def _lacking(scan: Scan, runspec: RunSpec | None) -> list[str]:
    """The key columns that the table lacks and that the run may have broken out."""
    unused = _NO_EXCUSE | (runspec.summed_away if runspec else set())
    if scan.role == "activity" and not (runspec and runspec.summed_away):
        unused |= {"fuelSubTypeID"}  # MOVES2014 has no such column
    held = set(map(fold, scan.table.columns))
    return [
        column for column in output_tables.SORT_ORDER[scan.role] if column not in unused and fold(column) not in held
    ]
