"""The charts of a summary's page: each measure by year against its budget, or by its largest groups."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl_summary.columns import EMISSIONS_ONLY, column_title
from moves_etl_summary.forms.fields import name_years
from moves_etl_summary.forms.grid import label_value
from moves_etl_summary.forms.numbers import Line
from moves_etl_summary.planning.verdicts import fails
from moves_etl_summary.shape import Layout
from moves_etl_summary.wording import name_unit

_MOST_BARS, _MOST_SERIES = 13, 6  # MOVES has 13 source types
_MOST_UNSUMMED_BARS = 100
_ORDERED_AXES = ("year", "period", "scenario", "month", "hour", "model_year")  # along any other, the largest is first


@attrs.frozen
class Bar:
    """`size` and `budget` are percentages of the chart's scale."""

    label: str
    series: int
    text: str
    size: float
    budget: float | None
    budget_text: str
    exceeds: bool


@attrs.frozen
class Chart:
    """Bars stand upright in `groups`, one for each year, or else lie in one list."""

    title: str
    caption: str
    by_year: bool
    groups: list[tuple[str, list[Bar]]]
    legend: Sequence[str]
    has_budget: bool


def make_charts(summary: Dataset) -> list[Chart]:
    """One chart for each measure, and for each value of the columns that are never added over."""
    layout = Layout.of(summary)
    axis, lines = _choose_axis(layout, name_years(summary["lines"], layout).drop_nulls("value"))
    if axis is None:
        return []
    series = _choose_series(lines, axis)
    unsummed_keys = [*layout.fixed, *layout.nested] if layout.is_rates else layout.fixed
    within_a_chart = {axis, "scenario"} if series else {axis}
    chart_keys = [key for key in unsummed_keys if key not in within_a_chart]
    caption_keys = [key for key in chart_keys if key == "area" or lines[key].n_unique() > 1]
    groups = lines.group_by(*chart_keys, "measure", "unit", maintain_order=True)
    return [_make_chart(group.to_dicts(), axis, series, caption_keys, layout) for _, group in groups]


def _choose_axis(layout: Layout, lines: pl.DataFrame) -> tuple[str | None, pl.DataFrame]:
    """The column along which the bars go, if any has several values, and the lines to draw."""
    has_budget = "budget" in lines.columns or "is_tested" in lines.columns
    has_totals_across = lines["is_total"].any()
    if "year" in layout.fixed and (lines["year"].n_unique() > 1 or has_budget):
        totals = lines.filter(level=0, is_total=has_totals_across)
        return "year", totals.drop_nulls("area") if has_budget and "area" in lines.columns else totals
    if layout.nested and not layout.is_rates:
        return layout.nested[0], lines.filter(level=1, is_total=has_totals_across)
    if has_totals_across:
        return layout.across, lines.filter(is_total=False)
    varying_keys = [key for key in (*layout.nested, *layout.fixed) if lines[key].n_unique() > 1]
    if "scenario" in varying_keys:
        return "scenario", lines
    return varying_keys[-1] if varying_keys else None, lines


def _choose_series(lines: pl.DataFrame, axis: str) -> list[str]:
    """A few scenarios share a chart, each in its color."""
    if axis == "scenario" or "scenario" not in lines.columns:
        return []
    scenarios = lines["scenario"].unique(maintain_order=True).to_list()
    return scenarios if 1 < len(scenarios) <= _MOST_SERIES else []


def _make_chart(
    lines: Sequence[Line], axis: str, series: Sequence[str], caption_keys: Sequence[str], layout: Layout
) -> Chart:
    first_line = lines[0]
    caption = [label_value(first_line, key) for key in caption_keys]
    caption.append(f"{name_unit(first_line['unit'])} by {column_title(axis).lower()}")
    if axis not in _ORDERED_AXES:
        lines = sorted(lines, key=lambda line: -line["value"])
    labeled_lines = [(label_value(line, axis), line) for line in lines]
    # What is never added over, such as overlapping areas or the rates of a Rates run, has no total of the rest.
    if axis not in (*_ORDERED_AXES, *layout.fixed) and not layout.is_rates:
        labeled_lines = _gather_others(labeled_lines, axis)
    groups = _group_bars(labeled_lines, series)
    if len(groups) > _MOST_UNSUMMED_BARS:
        caption.append(f"first {_MOST_UNSUMMED_BARS} of {len(groups)}")
        groups = groups[:_MOST_UNSUMMED_BARS]
    return Chart(
        title=layout.measures[first_line["measure"]],
        caption=" · ".join(caption),
        by_year=axis == "year" and len(lines) <= _MOST_BARS,
        groups=groups,
        legend=series,
        has_budget=any(line.get("budget") is not None for line in lines),
    )


def _gather_others(labeled_lines: Sequence[tuple[str, Line]], axis: str) -> list[tuple[str, Line]]:
    """The largest groups, and the rest as one. The lines come largest first."""
    labels = list(dict.fromkeys(label for label, _ in labeled_lines))
    if len(labels) <= _MOST_BARS:
        return list(labeled_lines)
    shown_labels = set(labels[: _MOST_BARS - 1])
    others_by_scenario = defaultdict(list)
    for label, line in labeled_lines:
        if label not in shown_labels:
            others_by_scenario[line.get("scenario")].append(line)
    other = f"Other ({len(labels) - len(shown_labels)})"
    shown = [(label, line) for label, line in labeled_lines if label in shown_labels]
    return shown + [(other, {**lines[0], "value": _add_values(lines, axis)}) for lines in others_by_scenario.values()]


def _add_values(lines: Sequence[Line], axis: str) -> float:
    """A ratio is a sum over a sum. Processes share their activity, so their ratios add up."""
    if lines[0].get("divisor") is None or axis in EMISSIONS_ONLY:
        return float(sum(line["value"] for line in lines))
    return float(sum(line["value"] * line["divisor"] for line in lines) / sum(line["divisor"] for line in lines))


def _group_bars(labeled_lines: Sequence[tuple[str, Line]], series: Sequence[str]) -> list[tuple[str, list[Bar]]]:
    """Each label along the axis, with a bar for each of the series."""
    scale = max(max(line["value"], line.get("budget") or 0) for _, line in labeled_lines)
    bars_by_label = defaultdict(list)
    for label, line in labeled_lines:
        bars_by_label[label].append(_make_bar(line, series, scale))
    return [(label, sorted(bars, key=lambda bar: bar.series)) for label, bars in bars_by_label.items()]


def _make_bar(line: Line, series: Sequence[str], scale: float) -> Bar:
    def as_percent(amount: float) -> float:
        return round(max(100 * amount / scale, 0), 2) if scale > 0 else 0

    budget = line.get("budget")
    return Bar(
        label=line["scenario"] if series else "",
        series=series.index(line["scenario"]) if series else 0,
        text=_abbreviate(line["value"]),
        size=as_percent(line["value"]),
        budget=None if budget is None else as_percent(budget),
        budget_text="" if budget is None else _abbreviate(budget),
        exceeds=fails(line),
    )


def _abbreviate(value: float) -> str:
    if abs(value) >= 1e9:
        return f"{value / 1e9:,.4g} bn"
    if abs(value) >= 1e6:
        return f"{value / 1e6:,.4g} M"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
