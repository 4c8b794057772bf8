"""Compares what a plugin made in two runs, and looks into the files that it wrote."""

from __future__ import annotations

import io
import json
import math
import sqlite3
import zipfile
from collections.abc import Mapping
from contextlib import closing
from itertools import zip_longest
from pathlib import Path
from typing import Any

import polars as pl

from moves_etl.model.dataset import Dataset
from moves_etl.model.ledger import TOLERANCE, Account, without_years
from moves_etl.model.report import CheckResult
from moves_etl.testing.harness import Fault
from moves_etl.testing.samples import FORMULA, MARKUP

Contents = dict[str, list[Any]]  # the rows or lines of each table or file


def tables_of(data: Dataset) -> Contents:
    """Rows in a fixed order and without their nulls, since an absent column is a null one."""
    tables = {}
    for name, frame in data.tables.items():
        rows = [{c: v for c, v in sorted(row.items()) if v is not None} for row in frame.iter_rows(named=True)]
        tables[name] = sorted(rows, key=lambda row: repr(sorted(row.items(), key=lambda c: isinstance(c[1], float))))
    return tables


def findings_of(result: CheckResult) -> Contents:
    return {"the result": [f"{result.count} finding(s)"], "the findings": sorted(map(repr, result.findings))}


def files_in(folder: Path) -> Contents:
    """Each file's lines; or its rows or members, where the same content can be packed in several ways."""
    contents: Contents = {}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        name, content = path.relative_to(folder).as_posix(), path.read_bytes()
        if content.startswith(b"PAR1"):
            contents[name] = pl.read_parquet(io.BytesIO(content)).to_dicts()
        elif content.startswith(b"SQLite format 3"):
            with closing(sqlite3.connect(path)) as database:
                contents[name] = list(database.iterdump())
        elif zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                contents |= {f"{name}/{m}": archive.read(m).splitlines(keepends=True) for m in archive.namelist()}
        else:
            contents[name] = content.splitlines(keepends=True)
    return contents


def difference(first: Contents, second: Contents, tolerance: float = 0.0) -> str | None:
    """The first place where two results differ, in words."""
    for name in dict.fromkeys([*first, *second]):
        for one, other in zip_longest(first.get(name, ()), second.get(name, ()), fillvalue="nothing"):
            if not _same(one, other, tolerance):
                return f"{name} has {one!s:.300} in one run and {other!s:.300} in the other"
    return None


def _same(one: Any, other: Any, tolerance: float) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key], tolerance) for key in one)
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=tolerance) or (math.isnan(one) and math.isnan(other))
    return bool(one == other)


def require_totals(
    due: Mapping[Account, float], found: Mapping[Account, float], remedy: str, tolerance: float = TOLERANCE
) -> None:
    due, found = without_years(due), without_years(found)
    for account in sorted({*due, *found}):
        if not math.isclose(owed := due.get(account, 0.0), held := found.get(account, 0.0), rel_tol=tolerance):
            pollutant, period, unit, _ = account
            amounts = f"{held:.10g} {unit} of {pollutant} in period {period} was read where {owed:.10g} was due."
            raise Fault("mass balance", f"{amounts} {remedy}")


def require_text_kept(files: Contents) -> None:
    """Text must not have become markup or a formula, in the formats that are known by their endings."""
    from lxml import etree

    for name, lines in files.items():
        ending = Path(name).suffix
        if ending not in (".xml", ".json", ".html", ".htm"):
            continue
        content = b"".join(lines)
        try:
            if ending == ".json":
                json.loads(content)
            elif ending == ".xml":
                root = etree.fromstring(content, etree.XMLParser(resolve_entities=False))
                if any((cell.text or "").startswith(FORMULA[1:]) for cell in root.iter("{*}f")):
                    raise Fault("awkward text", f"{name} holds {FORMULA} as a formula. Write the cell as text.")
            elif MARKUP.encode() in content:
                raise Fault("awkward text", f"{name} holds {MARKUP} as markup. Escape all text.")
        except (ValueError, etree.XMLSyntaxError) as error:
            raise Fault("awkward text", f"{name} is malformed: {error}. Escape the text, or refuse it.") from None
