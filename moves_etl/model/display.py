"""Datasets and reports as HTML, which is how a notebook shows them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import polars as pl

_SHOWN_ROWS, _SHOWN_LINES, _SHOWN_CHARACTERS = 5, 20, 300


def dataset_html(shape: str, tables: Mapping[str, Any]) -> str:
    parts = [f"<p><b>Dataset</b> {escape(shape)}</p>"]
    for name, rows in tables.items():
        if isinstance(rows, pl.DataFrame):
            head = f"<b>{escape(name)}</b>: {rows.height:,} rows, {rows.width} columns"
            body = _table(rows.columns, rows.head(_SHOWN_ROWS).rows(), rows.height)
            parts.append(f"<details{' open' * (name == 'emissions')}><summary>{head}</summary>{body}</details>")
        else:
            parts.append(f"<p><b>{escape(name)}</b>: {escape(type(rows).__name__)}</p>")
    return f"<div>{''.join(parts)}</div>"


def report_html(report: Any) -> str:
    passed = sum(check.status == "passed" for check in report.checks)
    others = sorted(
        (c for c in report.checks if c.status not in ("passed", "not-applicable")), key=lambda c: not c.blocks
    )
    checks = [
        (c.id, "blocks" if c.blocks else c.status, c.count, c.headline, c.findings[0].remedy if c.findings else "")
        for c in others
    ]
    ledger = [
        (
            x.pollutant,
            f"{x.period} {x.year or ''}",
            x.unit,
            x.read,
            x.changed,
            sum(e.amount for e in x.dropped),
            x.written,
        )
        for x in report.ledger
    ]
    lines = [*filter(None, [report.error]), *(f"Wrote {output.path}" for output in report.outputs), *report.notices]
    parts = [
        f"<p><b>Report</b> {escape(report.status)}: {passed} of {len(report.checks)} checks passed</p>",
        _table(("Check", "Status", "Findings", "First finding", "To fix"), checks[:_SHOWN_LINES], len(checks)),
        _table(
            ("Pollutant", "Period", "Unit", "Read", "Changed", "Dropped", "Written"), ledger[:_SHOWN_LINES], len(ledger)
        ),
        *(f"<p>{escape(line)}</p>" for line in lines[:_SHOWN_LINES]),
    ]
    return f"<div>{''.join(parts)}</div>"


def _table(names: Iterable[str], rows: Sequence[Iterable[object]], count: int) -> str:
    if not rows:
        return ""
    head = "".join(f"<th>{escape(name)}</th>" for name in names)
    body = "".join("<tr>" + "".join(f"<td>{_cell(value)}</td>" for value in row) + "</tr>" for row in rows)
    more = f"<p>... and {count - len(rows):,} more</p>" if count > len(rows) else ""
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more}"


def _cell(value: object) -> str:
    text = "" if value is None else f"{value:,.8g}" if isinstance(value, float) else str(value)
    return escape(text[:_SHOWN_CHARACTERS])
