"""Awkward versions of a dataset, a file or a report.

Each has one trouble, so that a plugin's refusal of one does not hide its crash on another.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import polars as pl

from moves_etl.domain.fields import FIELDS
from moves_etl.model.dataset import Dataset
from moves_etl.model.ledger import Entry
from moves_etl.model.report import Finding, Report
from moves_etl.model.shapes import Shape

FORMULA = "=1+1"
MARKUP = "<kit>&</x>"
AWKWARD_TEXTS = (FORMULA, MARKUP, 'it\'s "a", b; {c} %s \\', "one\ntwo\r\n\tthree", "Doña Ana 郡 🚗", "a\x00\x0b\x1bz")
JUNK = bytes(reversed(range(256)))
_TOKEN_PATTERNS = {"number": rb"\b\d+(?:\.\d+)?\b", "word": rb"\b[A-Za-z]+\b"}


class Variation(NamedTuple):
    """An `input`, its `description` for a message, and the `property` that it tests."""

    property: str
    description: str
    input: Any


def vary_data(data: Dataset, shape: Shape) -> Iterator[Variation]:
    county_tables = {name: rows for name, rows in data.tables.items() if not shape.is_shared(name)}
    empty_tables = {name: rows.clear() for name, rows in county_tables.items()}
    yield Variation("empty input", "tables with no rows", data.replace(**empty_tables))
    for name in county_tables:
        yield from _vary_nulls(data, shape, name)

    emission_types = data.table("emissions").schema
    if emission_types.get("emissions") == pl.Float64:
        yield Variation("nulls", "NaN as the first emissions", _set_first(data, "emissions", "emissions", float("nan")))
        for amount in (0.0, -1.0, 1e12):
            changed = _set_first(data, "emissions", "emissions", amount)
            yield Variation("odd amounts", f"{amount:g} as the first emissions", changed)
    for text in AWKWARD_TEXTS:
        if tables := _prefix_text_columns(data, shape, text):
            description = f"{text!r} in the text columns of {', '.join(tables)}"
            yield Variation("awkward text", description, data.replace(**tables))
    if emission_types.get("scc") == pl.String:
        for text in (FORMULA, MARKUP):
            yield Variation("awkward codes", f"{text!r} as the first scc", _set_first(data, "emissions", "scc", text))


def _vary_nulls(data: Dataset, shape: Shape, table: str) -> Iterator[Variation]:
    """A null in each column in turn. A table of an inventory also comes without its optional columns."""
    rows = data[table]
    for column in rows:
        if column.null_count() < rows.height:
            description = f"a null {column.name} in the first row of {table}"
            yield Variation("nulls", description, _set_first(data, table, column.name, None))
    if shape.name != "inventory" or table not in shape.tables:
        return
    required = shape.tables[table].required
    optional = [column for column in rows.columns if column not in required]
    if required and optional:
        yield Variation("nulls", f"{table} without {', '.join(optional)}", data.replace(**{table: rows.drop(optional)}))


def _set_first(data: Dataset, table: str, column: str, value: object) -> Dataset:
    """The data with another value in a column's first row."""
    rows = data[table]
    is_first = pl.int_range(pl.len()) == 0
    changed = pl.when(is_first).then(pl.lit(value, rows.schema[column])).otherwise(pl.col(column))
    return data.replace(**{table: rows.with_columns(changed.alias(column))})


def _prefix_text_columns(data: Dataset, shape: Shape, text: str) -> dict[str, pl.DataFrame]:
    """The tables that have free text. The text goes before what is there, in all alike, so that keys still join."""
    tables = {}
    for name, rows in data.tables.items():
        if shape.name == "inventory" and name == "emissions":
            rows = data.table(name, "comment")
        columns = [column for column, dtype in rows.schema.items() if dtype == pl.String]
        if shape.tables:  # its columns are those of the catalog, which tells codes from free text
            columns = [column for column in columns if column in FIELDS and FIELDS[column].kind == "text"]
        if columns and name != "header":
            tables[name] = rows.with_columns((text + pl.col(column).fill_null("")).alias(column) for column in columns)
    return tables


def vary_file(content: bytes) -> Iterator[Variation]:
    """A file as accidents leave it. Where it is text, its last number and its last word are also replaced."""
    first_line = next(iter(content.splitlines(keepends=True)), b"")
    yield Variation("empty input", "an empty file", b"")
    yield Variation("empty input", "the first line alone", first_line)
    yield Variation("damaged input", "the first half of the file", content[: len(content) // 2])
    yield Variation("damaged input", "bytes of no format", JUNK)
    if b"\0" in content:
        return
    for token, pattern in _TOKEN_PATTERNS.items():
        matches = list(re.finditer(pattern, content))
        if not matches:
            continue
        before, after = content[: matches[-1].start()], content[matches[-1].end() :]
        yield Variation("nulls", f"'' in place of the last {token}", before + after)
        for text in AWKWARD_TEXTS:
            yield Variation("awkward text", f"{text!r} in place of the last {token}", before + text.encode() + after)


def vary_report(passed: Report) -> Iterator[Variation]:
    """The reports of jobs that ended in the other ways."""
    unchanged = Report(status="unchanged", created=passed.created)
    failed = Report(status="failed", created=passed.created, error="No file.")
    bare_finding = Finding(message="It is wrong.")
    yield Variation("empty input", "a job with nothing to do", unchanged)
    yield Variation("empty input", "a job that failed at once", failed)
    yield Variation("nulls", "a finding with no county, SCC or value", _block_report(passed, bare_finding))
    for text in AWKWARD_TEXTS:
        finding = Finding(message=text, remedy=text, value=text, county=text, scc=text, pollutant=text, source=text)
        lines = tuple(attrs.evolve(line, dropped=(Entry(text, 0.0),)) for line in passed.ledger)
        report = attrs.evolve(_block_report(passed, finding), sources=(text,), notices=(text,), ledger=lines)
        yield Variation("awkward text", f"{text!r} in a finding, a notice and the ledger", report)


def _block_report(passed: Report, finding: Finding) -> Report:
    result = attrs.evolve(passed.checks[0], status="failed", blocks=True, count=1, findings=(finding,))
    return attrs.evolve(passed, status="blocked", checks=(result,), outputs=())
