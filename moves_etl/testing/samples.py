"""The synthetic inputs of the conformance suite: a clean sample, and awkward variations on any sample."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.fields import FIELDS
from moves_etl.model.dataset import Dataset
from moves_etl.model.ledger import Entry, Ledger, weigh_batch
from moves_etl.model.report import CheckResult, Finding, Report, Written
from moves_etl.model.shapes import Shape
from moves_etl.tables.source import Source
from moves_etl.testing.builders import inventory, moves_database
from moves_etl.testing.harness import Harness

FORMULA, MARKUP = "=1+1", "<kit>&</x>"
TEXTS = (FORMULA, MARKUP, 'it\'s "a", b; {c} %s \\', "one\ntwo\r\n\tthree", "Doña Ana 郡 🚗", "a\x00\x0b\x1bz")
JUNK = bytes(range(255, -1, -1))
_COUNTIES = ("09001", "36001", "36109")
_MOVES_SHAPE = "moves-output"
Variation = tuple[str, str, Any]  # the property, the input in words, and the input


def clean_sample(harness: Harness, takes: Sequence[str], folder: Path) -> Dataset:
    """Three counties: as an inventory, as county inputs, or as MOVES output taken on to a shape in `takes`."""
    if "inventory" in takes:
        cells = [(c, s, p) for c in _COUNTIES for s in ("2201210080", "2202620080") for p in ("CO", "NOX", "VOC")]
        rows = [{"county": c, "scc": s, "pollutant": p, "emissions": n / 4} for n, (c, s, p) in enumerate(cells, 1)]
        return inventory(*rows)
    if "county-inputs" in takes and _MOVES_SHAPE not in takes:
        return _county_inputs(harness, folder / "sample.csv")
    vehicles = [{"countyID": int(county), "sourceTypeID": type} for county in _COUNTIES for type in (21, 31)]
    emissions = [v | {"pollutantID": p, "emissionQuant": n + p / 4} for n, v in enumerate(vehicles) for p in (2, 3)]
    path = moves_database(folder / "sample.sqlite", emissions, vehicles)
    registry, session = harness.registry, harness.session()
    data = harness.read(session.options(registry.get("readers", "moves")), Source(str(path), path.name))
    route = registry.get("shapes", _MOVES_SHAPE).route
    earlier = route[: route.index(harness.name)] if harness.kind == "transform" and harness.name in route else ()
    for name in route:
        step = session.options(registry.get("transforms", name))
        # A job checks data just before it leaves its shape.
        unfinished = harness.kind == "check" and step.gives(data.shape) == data.shape
        if data.shape in takes and not (name in earlier or unfinished):
            break
        data = harness.transform(step, data)
    if data.shape not in takes:
        raise ValueError(f"The kit has no sample of {' or '.join(takes)} data. Pass one as data=.")
    return data


def _county_inputs(harness: Harness, path: Path) -> Dataset:
    lines = [f"{county},2023,{type},{type * 1000}" for county in _COUNTIES for type in (21, 31)]
    path.write_text("\n".join(["FIPS,yearID,sourceTypeID,VMT", *lines, ""]), encoding="utf-8")
    reader = harness.session().options(harness.registry.get("readers", "county"))
    return harness.read(reader, Source(str(path), path.name))


def variations(data: Dataset, shape: Shape) -> Iterator[Variation]:
    """One trouble at a time, so that a plugin's refusal of one does not hide its crash on another."""
    own = {name: rows for name, rows in data.tables.items() if not shape.is_shared(name)}
    yield "empty input", "tables with no rows", data.replace(**{name: rows.clear() for name, rows in own.items()})
    for name, rows in own.items():
        for column in [column.name for column in rows if column.null_count() < rows.height]:
            yield "nulls", f"a null {column} in the first row of {name}", _first(data, name, column, None)
        required = shape.tables[name].required if name in shape.tables else ()
        if shape.name == "inventory" and required and (optional := [c for c in rows.columns if c not in required]):
            yield "nulls", f"{name} without {', '.join(optional)}", data.replace(**{name: rows.drop(optional)})
    if data.table("emissions").schema.get("emissions") == pl.Float64:
        yield "nulls", "NaN as the first emissions", _first(data, "emissions", "emissions", float("nan"))
        for amount in (0.0, -1.0, 1e12):
            yield "odd amounts", f"{amount:g} as the first emissions", _first(data, "emissions", "emissions", amount)
    for text in TEXTS:
        if tables := _with_text(data, shape, text):
            yield "awkward text", f"{text!r} in the text columns of {', '.join(tables)}", data.replace(**tables)
    if data.table("emissions").schema.get("scc") == pl.String:
        for text in (FORMULA, MARKUP):
            yield "awkward codes", f"{text!r} as the first scc", _first(data, "emissions", "scc", text)


def _first(data: Dataset, table: str, column: str, value: object) -> Dataset:
    first = pl.when(pl.int_range(pl.len()) == 0).then(pl.lit(value, data[table].schema[column]))
    return data.replace(**{table: data[table].with_columns(first.otherwise(pl.col(column)).alias(column))})


def _with_text(data: Dataset, shape: Shape, text: str) -> dict[str, pl.DataFrame]:
    """The text goes before what is there, in every table alike, so that keys still join."""
    tables = {}
    for name, rows in data.tables.items():
        if (shape.name, name) == ("inventory", "emissions"):
            rows = data.table(name, "comment")
        strings = [column for column, dtype in rows.schema.items() if dtype == pl.String]
        columns = [c for c in strings if not shape.tables or (c in FIELDS and FIELDS[c].kind == "text")]
        if columns and name != "header":
            tables[name] = rows.with_columns((text + pl.col(c).fill_null("")).alias(c) for c in columns)
    return tables


def damaged(content: bytes) -> Iterator[Variation]:
    """A file as accidents leave it. Where it is text, its last number and its last word are also replaced."""
    yield "empty input", "an empty file", b""
    yield "empty input", "the first line alone", b"".join(content.splitlines(keepends=True)[:1])
    yield "damaged input", "the first half of the file", content[: len(content) // 2]
    yield "damaged input", "bytes of no format", JUNK
    if b"\0" in content:
        return
    for what, pattern in (("number", rb"\b\d+(?:\.\d+)?\b"), ("word", rb"\b[A-Za-z]+\b")):
        for found in list(re.finditer(pattern, content))[-1:]:
            for text in ("", *TEXTS):
                changed = content[: found.start()] + text.encode() + content[found.end() :]
                yield "awkward text" if text else "nulls", f"{text!r} in place of the last {what}", changed


def passed_report(data: Dataset, shape: Shape, created: str) -> Report:
    masses = weigh_batch(data, shape)
    lines = Ledger(masses, masses).lines()
    return Report(
        status="passed",
        created=created,
        sources=("synthetic",),
        checks=(CheckResult(id="kit", name="A check", level="critical", status="passed", examined=1),),
        ledger=lines,
        outputs=(Written(path="out.csv", writer="csv", ledger=lines),),
    )


def other_reports(passed: Report) -> Iterator[Variation]:
    """Jobs that ended in the other ways."""
    yield "empty input", "a job with nothing to do", Report(status="unchanged", created=passed.created)
    yield "empty input", "a job that failed at once", Report(status="failed", created=passed.created, error="No file.")
    yield "nulls", "a finding with no county, SCC or value", _blocked(passed, Finding(message="It is wrong."))
    for text in TEXTS:
        finding = Finding(message=text, remedy=text, value=text, county=text, scc=text, pollutant=text, source=text)
        lines = tuple(attrs.evolve(line, dropped=(Entry(text, 0.0),)) for line in passed.ledger)
        report = attrs.evolve(_blocked(passed, finding), sources=(text,), notices=(text,), ledger=lines)
        yield "awkward text", f"{text!r} in a finding, a notice and the ledger", report


def _blocked(passed: Report, finding: Finding) -> Report:
    result = attrs.evolve(passed.checks[0], status="failed", blocks=True, count=1, findings=(finding,))
    return attrs.evolve(passed, status="blocked", checks=(result,), outputs=())
