"""Imports exports of code lists: all of them, or none."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl

from moves_etl import InputError, Table, open_tables
from moves_etl.domain.codes.lists import built_in
from moves_etl_eis.codes import store
from moves_etl_eis.codes.exports import read_export, refuse
from moves_etl_eis.codes.recognition import EXPORTS, HEADERS, first_of, recognize
from moves_etl_eis.codes.reference import ONLY_IMPORTED

_CATEGORIES = ("Nonpoint", "Onroad", "Nonroad")


def import_lists(paths: Sequence[Path], folder: Path, asked: str | None, date: datetime.date | None) -> list[str]:
    """Store the lists in these files, and say what was done. One error names every file that is at fault."""
    if asked and asked not in EXPORTS:
        raise InputError(f"--list: there is no list {asked!r}. Choose from: {', '.join(EXPORTS)}.")
    given: dict[str, list[tuple[Path, Table]]] = {}
    faults: list[str] = []
    said: list[str] = []
    for path in paths:
        with _noting(faults):
            for table in _tables(path, said):
                given.setdefault(recognize(table, asked), []).append((path, table))
    lists = []
    for name, found in sorted(given.items()):
        with _noting(faults):
            rows = _combined(name, read_export(name, [table for _, table in found]))
            source = ", ".join(dict.fromkeys(path.name for path, _ in found))
            label = store.Label(name, source, str(date or min(_date_of(path) for path, _ in found)), rows.height)
            _refuse_filtered(label, rows, folder)
            lists.append((label, rows))
            said += _summary(label, rows)
    if faults:
        raise InputError("\n".join([*faults, "Nothing was imported."]))
    store.write(folder, lists)
    return said


@contextmanager
def _noting(faults: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        faults.append(str(error))


def _tables(path: Path, said: list[str]) -> list[Table]:
    tables = open_tables(path, HEADERS)
    lists = [table for table in tables if first_of(table, HEADERS)]
    if not lists:
        raise InputError(
            f"{path.name}: no column is headed `code`, or by a key such as `SCC` or `Pollutant Code`. "
            "Give a whole list with its header row, as a CSV or .xlsx file; a few bare codes cannot replace one."
        )
    said += [f"Skipped {table.label}, which has no column of codes." for table in tables if table not in lists]
    return lists


def _combined(name: str, parts: list[pl.DataFrame]) -> pl.DataFrame:
    """One row for each code. A repeat may differ in its name, but in no other fact."""
    for part in parts[1:]:
        if differing := sorted(set(part.columns) ^ set(parts[0].columns)):
            files = " and ".join(rows["place"][0].rpartition(":")[0] for rows in (parts[0], part))
            raise InputError(f"{files} both give the list {name}, but only one has {differing[0]}. Leave one out.")
    rows, key = pl.concat(parts, how="diagonal"), store.key_of(name)
    facts = [column for column in rows.columns if column not in ("name", "place")]
    rows = rows.unique(facts, keep="first", maintain_order=True)
    repeats = rows.with_columns(first=pl.first("place").over(key), key=pl.concat_str(key, separator=" "))
    refuse(
        repeats.filter(~pl.col("key").is_first_distinct()),
        "{key} is also at {first}, with other facts. Keep one of the two rows.",
    )
    return rows.drop("place").sort(key)


def _refuse_filtered(label: store.Label, rows: pl.DataFrame, folder: Path) -> None:
    """An imported list proves unknown codes wrong, which a part of a list cannot do."""
    if label.list not in ONLY_IMPORTED:
        active = built_in(label.list).filter(pl.col("last_year").is_null())
        parts = {"": active}
        if label.list == "scc":
            parts = {f"{category} ": active.filter(category=pl.lit(category)) for category in _CATEGORIES}
        for kind, codes in parts.items():
            if 2 * (held := codes.join(rows, "code", how="semi").height) < codes.height:
                raise InputError(
                    f"{label.source}: it has only {held:,} of the {codes.height:,} active {kind}codes of the built-in "
                    f"list {label.list}, so it is filtered or another list. Export the whole list, or import all its "
                    "parts in one call."
                )
    path = store.path_of(folder, label.list)
    if path.exists():
        earlier = store.read_rows(path)
        if 2 * _counted(rows) < _counted(earlier):
            raise InputError(
                f"{label.source}: it has {rows.height:,} rows, and would replace {earlier.height:,} in the list "
                f"{label.list}. Import all the list's parts in one call, or delete {path} first."
            )


def _counted(rows: pl.DataFrame) -> int:
    """An export may well leave out Point SCCs and retired codes."""
    if "category" in rows.columns:
        rows = rows.filter(pl.col("category").ne_missing("Point"))
    return rows["last_year"].null_count() if "last_year" in rows.columns else rows.height


def _date_of(path: Path) -> datetime.date:
    """The date in the file's name, as in SCCDownload-2017-0622, or else the day on which it was last changed."""
    if named := re.search(r"(?<![0-9])(20[0-9]{2})[-_]?([01][0-9])[-_]?([0-3][0-9])(?![0-9])", path.name):
        with suppress(ValueError):
            return datetime.date(*map(int, named.groups()))
    return datetime.datetime.fromtimestamp(path.stat().st_mtime).astimezone().date()


def _summary(label: store.Label, rows: pl.DataFrame) -> list[str]:
    line = f"{label.list}: {label.rows:,} rows from {label.source}, dated {label.date}."
    if label.list in ONLY_IMPORTED:
        return [line]
    own = built_in(label.list)
    new = rows.join(own, "code", how="anti")
    lines = [f"{line} New codes: {new.height:,}."]
    if kept := own.filter(pl.col("last_year").is_null()).join(rows, "code", how="anti")["code"].sort().to_list():
        some = ", ".join(kept[:5]) + (", ..." if kept[5:] else "")
        lines.append(f"  Active codes that it lacks stay valid, from the built-in list: {len(kept):,} ({some}).")
    if label.list == "unit" and new.height:
        lines.append("  The mass of a new unit is not known, so it cannot be the unit of emissions.")
    if "last_year" not in rows.columns and own["last_year"].count():
        lines.append("  It has no column Last Inventory Year, so the built-in list says which codes are retired.")
    return lines
