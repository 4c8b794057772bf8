"""What a plugin made, in a form that can be compared between runs, and the tests of the files that it wrote."""

from __future__ import annotations

import io
import json
import math
import sqlite3
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import closing
from itertools import zip_longest
from pathlib import Path
from typing import Any

import polars as pl

from moves_etl.model.dataset import Dataset
from moves_etl.model.ledger import TOLERANCE, Account, without_years
from moves_etl.model.report import CheckResult
from moves_etl.testing.harness import Fault
from moves_etl.testing.variations import FORMULA, MARKUP

Contents = dict[str, list[Any]]  # the rows or lines of each table or file


def list_rows(data: Dataset) -> Contents:
    """Rows in a fixed order and without their nulls, since an absent column is a null one."""
    return {
        name: sorted(map(_drop_nulls, rows.iter_rows(named=True)), key=_order_row) for name, rows in data.tables.items()
    }


def _drop_nulls(row: Mapping[str, Any]) -> dict[str, Any]:
    return {column: row[column] for column in sorted(row) if row[column] is not None}


def _order_row(row: Mapping[str, Any]) -> str:
    """A sort key with the amounts last, as their last digits may differ between runs."""
    keys = [(column, value) for column, value in row.items() if not isinstance(value, float)]
    amounts = [(column, value) for column, value in row.items() if isinstance(value, float)]
    return repr(keys + amounts)


def list_findings(results: Iterable[CheckResult]) -> Contents:
    contents: Contents = {}
    for result in results:
        contents[f"the result of {result.id}"] = [f"{result.count} finding(s)"]
        contents[f"the list of findings of {result.id}"] = sorted(map(repr, result.findings))
    return contents


def read_files(folder: Path) -> Contents:
    """Each file's lines; or its rows or members, where the same content can be packed in several ways."""
    contents: Contents = {}
    for path in sorted(folder.rglob("*")):
        if path.is_file():
            contents |= _read_file(path, path.relative_to(folder).as_posix())
    return contents


def _read_file(path: Path, name: str) -> Contents:
    content = path.read_bytes()
    if content.startswith(b"PAR1"):
        return {name: pl.read_parquet(io.BytesIO(content)).to_dicts()}
    if content.startswith(b"SQLite format 3"):
        with closing(sqlite3.connect(path)) as database:
            return {name: list(database.iterdump())}
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return {f"{name}/{member}": archive.read(member).splitlines(keepends=True) for member in archive.namelist()}
    return {name: content.splitlines(keepends=True)}


def describe_difference(first: Contents, second: Contents, tolerance: float = 0.0) -> str | None:
    """The first place where two results differ, in words."""
    for name in first | second:
        for one, other in zip_longest(first.get(name, ()), second.get(name, ()), fillvalue="nothing"):
            if not _are_equal(one, other, tolerance):
                return f"{name} has {one!s:.300} in one run and {other!s:.300} in the other"
    return None


def _are_equal(one: Any, other: Any, tolerance: float) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_are_equal(one[key], other[key], tolerance) for key in one)
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=tolerance) or (math.isnan(one) and math.isnan(other))
    return bool(one == other)


def require_totals(
    expected: Mapping[Account, float], actual: Mapping[Account, float], remedy: str, tolerance: float = TOLERANCE
) -> None:
    expected, actual = without_years(expected), without_years(actual)
    for account in sorted({*expected, *actual}):
        expected_amount = expected.get(account, 0.0)
        actual_amount = actual.get(account, 0.0)
        if not math.isclose(expected_amount, actual_amount, rel_tol=tolerance):
            pollutant, period, unit, _ = account
            total = f"{actual_amount:.10g} {unit} of {pollutant} in period {period}"
            raise Fault("mass balance", f"{total} was read where {expected_amount:.10g} was due. {remedy}")


def require_escaped_text(files: Contents) -> None:
    """Text must not have become markup or a formula, in the formats that are known by their file extensions."""
    for name, lines in files.items():
        extension = Path(name).suffix
        if extension == ".json":
            _require_well_formed_json(name, b"".join(lines))
        elif extension == ".xml":  # the sheets of a workbook too
            _require_xml_without_formula(name, b"".join(lines))
        elif extension in (".html", ".htm") and MARKUP.encode() in b"".join(lines):
            raise Fault("awkward text", f"{name} holds {MARKUP} as markup. Escape all text.")


def _require_well_formed_json(name: str, content: bytes) -> None:
    try:
        json.loads(content)
    except ValueError as error:
        raise _describe_malformed(name, error) from None


def _require_xml_without_formula(name: str, content: bytes) -> None:
    from lxml import etree

    try:
        root = etree.fromstring(content, etree.XMLParser(resolve_entities=False))
    except (ValueError, etree.XMLSyntaxError) as error:
        raise _describe_malformed(name, error) from None
    for formula in root.iter("{*}f"):  # a sheet holds a formula there, without its equals sign
        if (formula.text or "").startswith(FORMULA.removeprefix("=")):
            raise Fault("awkward text", f"{name} holds {FORMULA} as a formula. Write the cell as text.")


def _describe_malformed(name: str, error: Exception) -> Fault:
    return Fault("awkward text", f"{name} is malformed: {error}. Escape the text, or refuse it.")
