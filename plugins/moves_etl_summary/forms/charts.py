"""The charts of a summary's page: each measure by year against its budget, or by its largest groups."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl_summary.columns import title_of
from moves_etl_summary.forms.grid import Line, label_of
from moves_etl_summary.wording import unit_words

MOST_CHARTS, _MOST_BARS, _MOST_SERIES = 24, 12, 6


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


def charts_of(data: Dataset) -> list[Chart]:
    layout, lines = data.meta["layout"], data["lines"].drop_nulls("value")
    has_total = lines["is_total"].any()
    totals = lines.filter(level=0, is_total=has_total)
    charts: list[Chart] = []
    if "year" in layout["fixed"] and (lines["year"].n_unique() > 1 or "budget" in lines.columns):
        charts += _charts(
            totals.filter(pl.col("area").is_not_null())
            if "budget" in lines.columns and "area" in lines.columns
            else totals,
            "year",
            layout,
        )
    elif layout["nested"] and not layout["is_rates"]:
        charts += _charts(lines.filter(level=1, is_total=has_total), layout["nested"][0], layout)
    elif has_total:
        charts += _charts(lines.filter(is_total=False), layout["across"], layout)
    elif varying := [key for key in (*layout["nested"], *layout["fixed"]) if lines[key].n_unique() > 1]:
        charts += _charts(lines, varying[-1] if "scenario" not in varying else "scenario", layout)
    return charts


def _charts(lines: pl.DataFrame, axis: str, layout: Line) -> Iterator[Chart]:
    scenarios = lines["scenario"].unique(maintain_order=True).to_list() if "scenario" in lines.columns else []
    series = scenarios if axis != "scenario" and 1 < len(scenarios) <= _MOST_SERIES else []
    keys = [*layout["fixed"], *(layout["nested"] if layout["is_rates"] else ())]
    apart = [key for key in keys if key != axis and not (key == "scenario" and series)]
    for _, own in lines.group_by(*apart, "measure", "unit", maintain_order=True):
        rows = own.to_dicts()
        first, scale = rows[0], max(max(row["value"], row.get("budget") or 0) for row in rows)
        groups: dict[str, list[Bar]] = {}
        is_ranked = axis not in ("year", "period", "scenario", "month", "hour", "model_year")
        for row in sorted(rows, key=lambda row: -row["value"]) if is_ranked else rows:
            groups.setdefault(label_of(row, axis), []).append(_bar(row, series, scale))
        shown = list(groups.items())[: _MOST_BARS if is_ranked else None]
        where = [label_of(first, key) for key in apart if key == "area" or lines[key].n_unique() > 1]
        caption = [*where, f"{unit_words(first['unit'])} by {title_of(axis).lower()}"]
        caption += [f"largest {len(shown)} of {len(groups)}"] * (len(shown) < len(groups))
        yield Chart(
            layout["measures"][first["measure"]],
            " · ".join(caption),
            axis == "year" and len(rows) <= _MOST_BARS,
            [(label, sorted(bars, key=lambda bar: bar.series)) for label, bars in shown],
            series,
            any(row.get("budget") is not None for row in rows),
        )


def _bar(row: Line, series: Sequence[str], scale: float) -> Bar:
    def share(amount: float) -> float:
        return round(max(100 * amount / scale, 0), 2) if scale > 0 else 0

    budget = row.get("budget")
    return Bar(
        label=row["scenario"] if series else "",
        series=series.index(row["scenario"]) if series else 0,
        text=_short(row["value"]),
        size=share(row["value"]),
        budget=None if budget is None else share(budget),
        budget_text="" if budget is None else _short(budget),
        exceeds=budget is not None and row["margin"] < -1e-9 * budget,
    )


def _short(value: float) -> str:
    for size, word in ((1e9, " bn"), (1e6, " M")):
        if abs(value) >= size:
            return f"{value / size:,.4g}{word}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
