"""The words around a report's table: its title, its verdict on the budgets, and how it was made."""

from __future__ import annotations

import re
from collections.abc import Iterator

import attrs
import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain.periods import is_a_day, period_name
from moves_etl.domain.shape_names import PERIODS_USED, VERSIONS_USED
from moves_etl.domain.wording import in_words, printable, some
from moves_etl_summary.columns import column_title
from moves_etl_summary.forms.fields import name_years
from moves_etl_summary.forms.grid import label_value, list_shown_keys
from moves_etl_summary.planning.checks import BASELINE_CHECK, BUDGET_CHECK
from moves_etl_summary.planning.verdicts import BASE_YEAR, BUDGET, FAIL, Test, list_tests
from moves_etl_summary.shape import Layout


@attrs.frozen
class Captions:
    title: str
    subtitle: str
    verdict: str  # empty where there is no budget
    exceeds: bool
    notes: list[tuple[str, str]]  # each a heading and its text


def write_captions(summary: Dataset, context: Context) -> Captions:
    layout, lines = Layout.of(summary), summary["lines"]
    results = {test: lines[test.result].drop_nulls() for test in list_tests(lines.columns)}
    return Captions(
        title=layout.title or _write_title(layout, lines),
        subtitle=_write_subtitle(layout, name_years(lines, layout)),
        verdict=" ".join(_state_verdict(test, verdicts, layout) for test, verdicts in results.items() if len(verdicts)),
        exceeds=any(FAIL in verdicts for verdicts in results.values()),
        notes=[(heading, put_on_one_line(text)) for heading, text in _list_notes(layout, lines, context) if text],
    )


def put_on_one_line(text: str) -> str:
    """Printable text with a space for each run of tabs and line breaks."""
    return printable(re.sub(r"[\t\n\v\f\r\x85]+", " ", text))


def _write_title(layout: Layout, lines: pl.DataFrame) -> str:
    if "budget" in lines.columns:
        return "Emissions and budgets"
    if "is_tested" in lines.columns:
        return "Emissions and baselines"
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
    if list_tests(lines.columns):
        phrases.append("Onroad emissions")
    phrases += [phrase[0].upper() + phrase[1:] for phrase in layout.fleet]
    return " · ".join(filter(None, phrases))


def _state_verdict(test: Test, verdicts: pl.Series, layout: Layout) -> str:
    failure_count = (verdicts == FAIL).sum()
    count = f"in {failure_count or len(verdicts)} of {len(verdicts)} tests."
    if test is BUDGET:
        return f"{'Over' if failure_count else 'Within'} budget {count}"
    passing, failing = ("Less than", "Not less than") if layout.less_than else ("No greater than", "Greater than")
    return f"{failing if failure_count else passing} {layout.name_baseline(is_year=test is BASE_YEAR)} {count}"


def _describe_versions(layout: Layout, context: Context) -> str:
    """Where there are several, each with the scenarios and years that it made."""
    used = context.noted(VERSIONS_USED)
    used = used.drop_nulls("version").unique().sort("version", "scenario", "year") if used is not None else None
    cases_by_version: dict[str, list[str]] = {}
    for version, scenario, year in used["version", "scenario", "year"].rows() if used is not None else ():
        cases_by_version.setdefault(version, []).append(" ".join(str(name) for name in (scenario, year) if name))
    versions = list(dict.fromkeys([*cases_by_version, *layout.versions]))
    if len(versions) < 2:
        return ", ".join(versions)
    return "; ".join(
        f"{version} for {', '.join(cases_by_version[version])}" if version in cases_by_version else version
        for version in versions
    )


def _describe_periods(lines: pl.DataFrame, context: Context) -> str:
    used = context.noted(PERIODS_USED)
    descriptions = []
    for code in lines["period"].unique(maintain_order=True):
        methods = used.filter(period=pl.lit(code))["method"].unique().sort().to_list() if used is not None else []
        descriptions.append(period_name(code) + (f" (from MOVES, {' or '.join(methods)})" if methods else ""))
    return "; ".join(descriptions)


def _list_notes(layout: Layout, lines: pl.DataFrame, context: Context) -> Iterator[tuple[str, str]]:
    report = context.report
    yield "Sources", some(report.sources, 12)
    yield "MOVES version", _describe_versions(layout, context)
    yield "Periods", _describe_periods(lines, context)
    yield "Years not modeled", " ".join(note for _, _, note in layout.projections)
    yield "Method", " ".join([*_describe_method(layout, lines), *layout.notes])
    changes = [entry.reason for line in report.ledger for entry in line.changes if entry.step]
    yield "Changes", "; ".join(dict.fromkeys(changes))
    drops = [entry.reason for line in report.ledger for entry in line.dropped if entry.step]
    yield "Emissions left out", "; ".join(dict.fromkeys(drops))
    waivers = [f"{waiver.id}: {waiver.reason}" for check in report.checks if check.waived for waiver in check.waivers]
    yield "Waivers", "; ".join(waivers) or "None"
    for check in report.checks:
        if check.status == "failed" and check.id not in (BUDGET_CHECK, BASELINE_CHECK):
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
    if (layout.baseline or layout.base_year) and not layout.has_blocks:
        yield f"Change is from {layout.baseline_title or layout.base_year}."
    if any("interpolated" in mark for _, mark, _ in layout.projections):
        yield "Interpolation is in a straight line."
    if "budget" in lines.columns:
        yield "Each year is held to the budget of that year, or else the latest earlier one, unrounded."
    if "is_tested" in lines.columns:
        rule = "less than" if layout.less_than else "no greater than"
        yield f"A year passes its baseline test if its emissions are {rule} the baseline's, unrounded."
    if list_tests(lines.columns):
        yield "Margin is what the test allows, less the emissions."
    if (lines["credit"] != 0).any():
        yield "Net emissions are after the credits and margins above them."
