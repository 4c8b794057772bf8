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
from moves_etl.domain.wording import some
from moves_etl.tables.declared.rows import refuse_row
from moves_etl_eis.codes import store
from moves_etl_eis.codes.exports import read_exports
from moves_etl_eis.codes.recognition import EXPORT_FORMS, KNOWN_HEADINGS, find_heading, recognize_list
from moves_etl_eis.codes.reference import ONLY_IMPORTED
from moves_etl_eis.header import CATEGORIES

_DATE_IN_NAME = re.compile(r"(?<![0-9])(20[0-9]{2})[-_]?([01][0-9])[-_]?([0-3][0-9])(?![0-9])")
_IS_ACTIVE = pl.col("last_year").is_null()


def import_lists(paths: Sequence[Path], folder: Path, asked: str | None, date: datetime.date | None) -> list[str]:
    """Store the lists in these files, and say what was done. One error names every file that is at fault.

    `asked` is the list that the user says they hold, and `date` the day of their export.
    """
    if asked and asked not in EXPORT_FORMS:
        raise InputError(f"--list: there is no list {asked!r}. Choose from: {', '.join(EXPORT_FORMS)}.")
    exports_by_list: dict[str, list[tuple[Path, Table]]] = {}
    errors: list[str] = []
    summary: list[str] = []
    for path in paths:
        with _collecting_errors(errors):
            tables, other_tables = _open_export(path)
            summary += [f"Skipped {table.label}, which has no column of codes." for table in other_tables]
            for table in tables:
                exports_by_list.setdefault(recognize_list(table, asked), []).append((path, table))
    lists = []
    for name, exports in sorted(exports_by_list.items()):
        with _collecting_errors(errors):
            label, rows = _read_list(name, exports, date)
            _refuse_part_of_built_in_list(label, rows)
            _refuse_much_smaller_list(label, rows, folder)
            lists.append((label, rows))
            summary += _summarize_import(label, rows)
    if errors:
        raise InputError("\n".join([*errors, "Nothing was imported."]))
    store.write_lists(folder, lists)
    return summary


@contextmanager
def _collecting_errors(errors: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        errors.append(str(error))


def _open_export(path: Path) -> tuple[list[Table], list[Table]]:
    """A file's tables that have a column of codes, and its other tables."""
    tables = open_tables(path, KNOWN_HEADINGS)
    lists = [table for table in tables if find_heading(table, KNOWN_HEADINGS)]
    if not lists:
        raise InputError(
            f"{path.name}: no column is headed `code`, or by a key such as `SCC` or `Pollutant Code`. "
            "Give a whole list with its header row, as a CSV or .xlsx file; a few bare codes cannot replace one."
        )
    return lists, [table for table in tables if table not in lists]


def _read_list(
    name: str, exports: list[tuple[Path, Table]], date: datetime.date | None
) -> tuple[store.Label, pl.DataFrame]:
    paths = [path for path, _ in exports]
    rows = _combine_parts(name, read_exports(name, [table for _, table in exports]))
    source = ", ".join(dict.fromkeys(path.name for path in paths))
    date = date or min(map(_find_export_date, paths))
    return store.Label(name, source, str(date), rows.height), rows


def _combine_parts(name: str, parts: list[pl.DataFrame]) -> pl.DataFrame:
    """One row for each code. A repeat may differ in its name, but in no other fact."""
    first_part, *other_parts = parts
    for part in other_parts:
        if unshared_columns := sorted(set(part.columns) ^ set(first_part.columns)):
            raise InputError(
                f"{first_part['source'][0]} and {part['source'][0]} both give the list {name}, but only one has "
                f"{unshared_columns[0]}. Leave one out."
            )
    rows, key = pl.concat(parts, how="diagonal"), store.key_columns(name)
    fact_columns = [column for column in rows.columns if column not in ("name", "source", "line")]
    rows = rows.unique(fact_columns, keep="first", maintain_order=True)
    first_place = pl.format("{}:{}", "source", "line").first().over(key)
    refuse_row(
        rows.with_columns(first_place=first_place, key=pl.concat_str(key, separator=" ")),
        ~pl.col("key").is_first_distinct(),
        "{key} is also at {first_place}, with other facts. Keep one of the two rows.",
    )
    return rows.drop("source", "line").sort(key)


def _refuse_part_of_built_in_list(label: store.Label, rows: pl.DataFrame) -> None:
    """An imported list proves unknown codes wrong, which a part of a list cannot do."""
    if label.list in ONLY_IMPORTED:
        return
    active = built_in(label.list).filter(_IS_ACTIVE)
    groups = {"codes": active}
    if label.list == "scc":
        groups = {f"{category} codes": active.filter(category=pl.lit(category)) for category in CATEGORIES}
    for words, codes in groups.items():
        imported_count = codes.join(rows, "code", how="semi").height
        if imported_count < codes.height / 2:
            raise InputError(
                f"{label.source}: it has only {imported_count:,} of the {codes.height:,} active {words} of the "
                f"built-in list {label.list}, so it is filtered or another list. Export the whole list, or import all "
                "its parts in one call."
            )


def _refuse_much_smaller_list(label: store.Label, rows: pl.DataFrame, folder: Path) -> None:
    path = store.list_path(folder, label.list)
    if not path.exists():
        return
    earlier_rows = store.read_rows(path)
    if _count_needed_codes(rows) < _count_needed_codes(earlier_rows) / 2:
        raise InputError(
            f"{label.source}: it has {rows.height:,} rows, and would replace {earlier_rows.height:,} in the list "
            f"{label.list}. Import all the list's parts in one call, or delete {path} first."
        )


def _count_needed_codes(rows: pl.DataFrame) -> int:
    """An export may well leave out Point SCCs and retired codes, so those do not count."""
    if "category" in rows.columns:
        rows = rows.filter(pl.col("category").ne_missing("Point"))
    if "last_year" in rows.columns:
        rows = rows.filter(_IS_ACTIVE)
    return rows.height


def _find_export_date(path: Path) -> datetime.date:
    """The date in the file's name, as in SCCDownload-2017-0622, or else the day on which it was last changed."""
    if match := _DATE_IN_NAME.search(path.name):
        with suppress(ValueError):
            return datetime.date(*map(int, match.groups()))
    return datetime.datetime.fromtimestamp(path.stat().st_mtime).astimezone().date()


def _summarize_import(label: store.Label, rows: pl.DataFrame) -> list[str]:
    headline = f"{label.list}: {label.rows:,} rows from {label.source}, dated {label.date}."
    if label.list in ONLY_IMPORTED:
        return [headline]
    built_in_codes = built_in(label.list)
    new_count = rows.join(built_in_codes, "code", how="anti").height
    lines = [f"{headline} New codes: {new_count:,}."]
    kept_codes = built_in_codes.filter(_IS_ACTIVE).join(rows, "code", how="anti")["code"].sort().to_list()
    if kept_codes:
        listing = f"{len(kept_codes):,} ({some(kept_codes, 5)})"
        lines.append(f"  Active codes that it lacks stay valid, from the built-in list: {listing}.")
    if label.list == "unit" and new_count:
        lines.append("  The mass of a new unit is not known, so it cannot be the unit of emissions.")
    if "last_year" not in rows.columns and built_in_codes["last_year"].count():
        lines.append("  It has no column Last Inventory Year, so the built-in list says which codes are retired.")
    return lines
