"""What is wrong with a table or a source as a whole, as rows of the shared table `table_faults`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from moves_etl.tables.moves.duplicates import Duplicates
from moves_etl.tables.table import Table

_SCHEMA = pl.Schema(dict.fromkeys(("kind", "county", "runspec", "message", "remedy"), pl.String()))
_CUTS = {
    1_000: "what most SQL clients fetch by default",
    50_000: "a usual limit of SQL clients",
    100_000: "a usual limit of SQL clients",
    65_535: "what an .xls sheet holds below its header",
    1_048_575: "what an Excel sheet holds below its header",
}
Fault = dict[str, Any]


def fault_table(faults: Iterable[Fault]) -> pl.DataFrame:
    return pl.DataFrame(list(faults), _SCHEMA)


def with_source(source: str, faults: Iterable[Fault]) -> list[Fault]:
    """An exported table's label has only its file's name, which the tables of other sources may have too."""
    return [
        fault if source in fault["message"] else fault | {"message": f"{source}: {fault['message']}"}
        for fault in faults
    ]


def shortfalls(sizes: Iterable[tuple[Table, int]]) -> Iterator[Fault]:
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
