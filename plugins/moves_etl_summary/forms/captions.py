"""The words around a report's table: its title, its verdict on the budgets, and how it was made."""

from __future__ import annotations

import re
from collections.abc import Iterator

import attrs
import polars as pl

from moves_etl import Dataset, Report
from moves_etl.domain.periods import is_a_day
from moves_etl.domain.wording import in_words, printable, some
from moves_etl_summary.columns import column_title
from moves_etl_summary.forms.grid import label_value, list_shown_keys
from moves_etl_summary.shape import Layout

_BUDGET_CHECK = "summary.budget"


@attrs.frozen
class Captions:
    title: str
    subtitle: str
    verdict: str  # empty where there is no budget
    exceeds: bool
    notes: list[tuple[str, str]]  # each a heading and its text


def write_captions(summary: Dataset, report: Report) -> Captions:
    layout, lines = Layout.of(summary), summary["lines"]
    test_count = lines["budget"].count() if "budget" in lines.columns else 0
    excess_count = next((check.count for check in report.checks if check.id == _BUDGET_CHECK), 0)
    return Captions(
        title=layout.title or _write_title(layout, lines),
        subtitle=_write_subtitle(layout, lines),
        verdict=_state_verdict(test_count, excess_count),
        exceeds=bool(excess_count),
        notes=[(heading, put_on_one_line(text)) for heading, text in _list_notes(layout, lines, report) if text],
    )


def put_on_one_line(text: str) -> str:
    """Printable text with a space for each run of tabs and line breaks."""
    return printable(re.sub(r"[\t\n\v\f\r\x85]+", " ", text))


def _write_title(layout: Layout, lines: pl.DataFrame) -> str:
    if "budget" in lines.columns:
        return "Emissions and budgets"
    if layout.per:
        subject = f"Emission factors per {layout.per}"
    elif layout.emits:
        subject = "Emissions"
    else:
        subject = "Activity"
    if not layout.asked:
        return subject
    titles = [column_title(column) for column in layout.asked]
    return f"{subject} by {in_words(title if title.isupper() else title.lower() for title in titles)}"


def _write_subtitle(layout: Layout, lines: pl.DataFrame) -> str:
    """What holds for the whole table and has no column, such as `Annual · 2022 · Passenger cars only`."""
    shown_keys = {*list_shown_keys(layout, lines), layout.across}
    first_line = lines.row(0, named=True)
    phrases = [label_value(first_line, key) for key in reversed(layout.fixed) if key not in shown_keys]
    if "year" not in shown_keys:
        phrases.append(" and ".join(map(str, layout.years)))
    phrases += [phrase[0].upper() + phrase[1:] for phrase in layout.fleet]
    return " · ".join(filter(None, phrases))


def _state_verdict(test_count: int, excess_count: int) -> str:
    if not test_count:
        return ""
    if excess_count:
        return f"Over budget in {excess_count} of {test_count} tests."
    return f"Within budget in {test_count} of {test_count} tests."


def _list_notes(layout: Layout, lines: pl.DataFrame, report: Report) -> Iterator[tuple[str, str]]:
    yield "Sources", some(report.sources, 12)
    yield "MOVES version", ", ".join(layout.versions)
    yield "Method", " ".join([*_describe_method(layout, lines), *layout.notes])
    reasons = [entry.reason for line in report.ledger for entry in (*line.changes, *line.dropped) if entry.step]
    yield "Changes", "; ".join(dict.fromkeys(reasons))
    waivers = [f"{waiver.id}: {waiver.reason}" for check in report.checks if check.waived for waiver in check.waivers]
    yield "Waivers", "; ".join(waivers) or "None"
    for check in report.checks:
        if check.status == "failed" and check.id != _BUDGET_CHECK:
            yield "Warning", check.headline
    for notice in report.notices:
        yield "Note", notice
    date, _, _ = report.created.partition("T")
    yield "Made", f"{date} with moves-etl"


def _describe_method(layout: Layout, lines: pl.DataFrame) -> Iterator[str]:
    if layout.is_rates:
        yield "MOVES's rates per distance are added over processes, and over nothing else."
        return
    periods = lines["period"].unique().to_list()
    if "AS-RUN" in periods:
        yield "Each time is as MOVES wrote it, with no weights, and times are not added up."
    elif layout.from_moves:
        yield (
            "MOVES output by year or month is added as it is. Output by day or hour is weighted by the days of each "
            "month, 5/7 weekdays and 2/7 weekend days."
        )
        if any(map(is_a_day, periods)):
            yield "A day is the mean over its months."
    if layout.per:
        yield "A factor is summed emissions over summed activity, in subtotals too. Activity counts once."
    if layout.baseline:
        yield f"Change is from {layout.baseline}."
    if "budget" in lines.columns:
        yield "Each year is held to the budget of that year, or else the latest earlier one, unrounded."
        yield "Margin is the budget less the emissions."
    if (lines["credit"] != 0).any():
        yield "Off-model credits are part of the emissions shown below them."
