"""Datasets and reports as HTML, which is how a notebook shows them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import polars as pl

from moves_etl.model.report_wording import (
    LEDGER_HEADINGS,
    CheckResult,
    Report,
    format_ledger_line,
    name_outcome,
    sort_ledger,
    state_verdict,
)

_SHOWN_ROWS = 5
_SHOWN_LINES = 20
_SHOWN_CHARACTERS = 300
_CHECK_HEADINGS = ("Check", "Status", "Findings", "First finding, or reason", "To fix")


def dataset_html(shape: str, tables: Mapping[str, Any]) -> str:
    parts = [f"<p><b>Dataset</b> {escape(shape)}</p>"]
    for name, rows in tables.items():
        if isinstance(rows, pl.DataFrame):
            parts.append(_render_frame(name, rows))
        else:  # a plugin's faulty table, such as a lazy one
            parts.append(f"<p><b>{escape(name)}</b>: {escape(type(rows).__name__)}</p>")
    return f"<div>{''.join(parts)}</div>"


def _render_frame(name: str, rows: pl.DataFrame) -> str:
    title = f"<b>{escape(name)}</b>: {rows.height:,} rows, {rows.width} columns"
    table = _render_table(rows.columns, rows.head(_SHOWN_ROWS).rows(), rows.height)
    opening = "<details open>" if name == "emissions" else "<details>"
    return f"{opening}<summary>{title}</summary>{table}</details>"


def report_html(report: Report) -> str:
    notable = [result for result in report.checks if result.status not in ("passed", "not-applicable")]
    notable.sort(key=lambda result: not result.blocks)
    check_rows = [_format_check(result, report) for result in notable[:_SHOWN_LINES]]
    ledger_rows = [format_ledger_line(line) for line in sort_ledger(report.ledger)[:_SHOWN_LINES]]
    remarks = [report.error] if report.error else []
    remarks += [f"Wrote {output.path}" for output in report.outputs]
    remarks += report.notices
    parts = [
        f"<p><b>{escape(state_verdict(report))}</b></p>",
        _render_table(_CHECK_HEADINGS, check_rows, len(notable)),
        _render_table(LEDGER_HEADINGS, ledger_rows, len(report.ledger)),
        *(f"<p>{escape(remark)}</p>" for remark in remarks[:_SHOWN_LINES]),
    ]
    return f"<div>{''.join(parts)}</div>"


def _format_check(result: CheckResult, report: Report) -> list[object]:
    """The cells under _CHECK_HEADINGS."""
    status = "blocks" if result.blocks else name_outcome(result, report)
    remedy = result.findings[0].remedy if result.findings else ""
    return [f"{result.name} ({result.id})", status, result.count, result.headline, remedy]


def _render_table(headings: Iterable[str], shown_rows: Sequence[Iterable[object]], row_count: int) -> str:
    if not shown_rows:
        return ""
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = "".join(f"<tr>{''.join(map(_render_cell, row))}</tr>" for row in shown_rows)
    hidden_count = row_count - len(shown_rows)
    footer = f"<p>... and {hidden_count:,} more</p>" if hidden_count else ""
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{footer}"


def _render_cell(value: object) -> str:
    if value is None:
        return "<td></td>"
    text = f"{value:,.8g}" if isinstance(value, float) else str(value)
    return f"<td>{escape(text[:_SHOWN_CHARACTERS])}</td>"
