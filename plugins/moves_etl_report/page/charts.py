"""Charts as inline SVG. Widths are percentages and heights are pixels, so that text keeps its size on a phone."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

from markupsafe import Markup, escape

from moves_etl.domain.names import Names
from moves_etl.domain.periods import MONTH_CODES, period_name
from moves_etl_report.page.formats import format_number
from moves_etl_report.page.rates import Spread

_ROW_HEIGHT, _TOP_MARGIN, _PLOT_HEIGHT = 31, 20, 130
_AXIS_Y = _TOP_MARGIN + _PLOT_HEIGHT
_AXIS_LABEL_Y = _AXIS_Y + 16
_CHART_HEIGHT = _AXIS_Y + 22
_LONGEST_LABEL, _KEPT_ENDING = 32, 8
_MOST_RINGS = 40
_STEP_HEIGHT, _STEP_BAR_HEIGHT = 40, 18
_BARS_START, _BARS_WIDTH, _THINNEST_BAR = 0.5, 99.0, 0.4  # in percent


def draw_bars(amounts: Sequence[tuple[str, float]], total: float, rest: tuple[str, float] | None) -> Markup:
    """One bar for each label, with its amount and its share of the total. The rest gets a line with no bar."""
    largest = max(amount for _, amount in amounts)
    rows = [*amounts, rest] if rest else amounts
    marks = []
    for position, (label, amount) in enumerate(rows):
        y = position * _ROW_HEIGHT + 13
        share = f"{amount / total:.0%}" if total > 0 else ""
        marks.append(f'<text y="{y}">{escape(_shorten_label(label))}</text>')
        marks.append(f'<text class="v" x="100%" dx="-40" y="{y}">{format_number(amount)}</text>')
        marks.append(f'<text class="v q" x="100%" y="{y}">{share}</text>')
        if position < len(amounts):
            width = 100 * _compute_fraction(amount, largest)
            marks.append(f'<rect y="{y + 5}" width="{width:.1f}%" height="6" rx="2"/>')
    return _wrap_in_svg(len(rows) * _ROW_HEIGHT, _describe_amounts(rows), marks)


def _shorten_label(label: str) -> str:
    """Cut out the middle, since the end holds a county's code."""
    if len(label) <= _LONGEST_LABEL:
        return label
    return f"{label[: _LONGEST_LABEL - _KEPT_ENDING - 1]}…{label[-_KEPT_ENDING:]}"


def draw_months(amounts: Mapping[str, float]) -> Markup:
    """Twelve columns from zero. A month that is absent shows a dash, and the highest and lowest their amounts."""
    highest_month = max(amounts, key=lambda month: amounts[month])
    lowest_month = min(amounts, key=lambda month: amounts[month])
    marks = []
    for position, month in enumerate(MONTH_CODES):
        amount = amounts.get(month)
        height = round(_PLOT_HEIGHT * _compute_fraction(amount or 0, amounts[highest_month]))
        x = (position + 0.5) * 100 / 12
        y = _AXIS_Y - height
        marks.append(
            f'<rect x="{x - 3:.1f}%" y="{y}" width="6%" height="{height}" rx="2">'
            f"<title>{period_name(month)}: {format_number(amount)}</title></rect>"
            f'<text class="m q" x="{x:.1f}%" y="{_AXIS_LABEL_Y}">{month.title()}</text>'
        )
        if amount is None or month in (highest_month, lowest_month):
            marks.append(f'<text class="m" x="{x:.1f}%" y="{y - 5}">{format_number(amount)}</text>')
    named_amounts = [(period_name(month), amounts[month]) for month in MONTH_CODES if month in amounts]
    return _wrap_in_svg(_CHART_HEIGHT, _describe_amounts(named_amounts), marks)


def draw_rates(spread: Spread, names: Names) -> Markup:
    """A dot for each county, lowest rate first, over a band for the usual range. An outlier gets a ring."""
    usual_distance = spread.usual_distance or 0.0
    lowest, highest = spread.ranked[0].rate, spread.ranked[-1].rate
    top_rate = max(highest, spread.median + usual_distance) * 1.05

    def find_y(rate: float) -> int:
        return _TOP_MARGIN + round(_PLOT_HEIGHT * (1 - _compute_fraction(rate, top_rate)))

    count = len(spread.ranked)
    county_x = {item.county: 2 + 96 * (position + 0.5) / count for position, item in enumerate(spread.ranked)}
    median_y = find_y(spread.median)
    band_top, band_bottom = find_y(spread.median + usual_distance), find_y(spread.median - usual_distance)
    # One path for all the dots keeps 3,200 counties to a few kilobytes.
    dots = dict.fromkeys(f"M{round(2 * county_x[county])} {find_y(rate)}h0" for county, rate in spread.ranked)
    marks = [
        f'<rect class="band" y="{band_top}" width="100%" height="{band_bottom - band_top}"/>',
        f'<line x2="100%" y1="{_AXIS_Y}" y2="{_AXIS_Y}"/>',
        f'<line class="median" x2="100%" y1="{median_y}" y2="{median_y}"/>',
        f'<svg viewBox="0 0 200 {_CHART_HEIGHT}" preserveAspectRatio="none"><path d="{"".join(dots)}"/></svg>',
        f'<text class="q" y="{band_top - 6}">median {format_number(spread.median)}</text>',
        f'<text class="q" y="{_AXIS_LABEL_Y}">lowest {format_number(lowest)}</text>',
        f'<text class="v q" x="100%" y="{_AXIS_LABEL_Y}">highest {format_number(highest)}</text>',
    ]
    for county, rate in spread.outliers[:_MOST_RINGS]:
        title = f"<title>{escape(names.county(county))}: {format_number(rate)}</title>"
        marks.append(f'<circle cx="{county_x[county]:.1f}%" cy="{find_y(rate)}" r="6">{title}</circle>')
    description = f"Grams per mile of each county, around a median of {format_number(spread.median)}"
    return _wrap_in_svg(_CHART_HEIGHT, description, marks)


def draw_waterfall(steps: Sequence[tuple[str, float | None]], whole: tuple[str, float]) -> Markup:
    """Each step's bar starts where the last one ended, and the whole runs from zero. A step of None is not known."""
    ends = list(accumulate((amount or 0.0 for _, amount in steps), initial=0.0))
    lowest, highest = min(ends), max(ends)

    def find_x(amount: float) -> float:
        return _BARS_START + _BARS_WIDTH * _compute_fraction(amount - lowest, highest - lowest)

    rows = [*steps, whole]
    height = len(rows) * _STEP_HEIGHT
    marks, descriptions = [], []
    for position, (label, amount) in enumerate(rows):
        is_whole = position == len(steps)
        start, end = (0.0, ends[-1]) if is_whole else ends[position : position + 2]
        top = position * _STEP_HEIGHT + 19
        words = "cannot tell" if amount is None else format_number(amount, sign="+")
        style = "whole" if is_whole else "" if amount else "q"
        if position:  # from where the bar above ended
            x = f"{find_x(ends[position]):.1f}%"
            marks.append(f'<line class="link" x1="{x}" x2="{x}" y1="{top - _STEP_HEIGHT}" y2="{top}"/>')
        marks.append(f'<text class="{style}" y="{top - 5}">{escape(label)}</text>')
        marks.append(f'<text class="v {style}" x="100%" y="{top - 5}">{words}</text>')
        marks.append(f'<rect class="band" y="{top}" width="100%" height="{_STEP_BAR_HEIGHT}"/>')
        left, right = sorted((find_x(start), find_x(end)))
        if amount:
            color = "whole" if is_whole else "up" if amount > 0 else "down"
            size = f'width="{max(right - left, _THINNEST_BAR):.1f}%" height="{_STEP_BAR_HEIGHT}"'
            marks.append(f'<rect class="{color}" x="{left:.1f}%" y="{top}" {size}/>')
        descriptions.append(f"{label}: {words}")
    return _wrap_in_svg(height, "; ".join(descriptions), marks)


class SharePair(NamedTuple):
    """A bin's share in the base and in the new inputs. Its `label` is under the axis, with a line for each word."""

    name: str
    label: str
    base: float | None
    new: float | None


def draw_share_pairs(pairs: Sequence[SharePair]) -> Markup:
    """Two columns from zero for each bin, under a line at the highest share."""
    highest = max(max(pair.base or 0.0, pair.new or 0.0) for pair in pairs)
    outlines: dict[str, list[str]] = {"base": [], "new": []}
    labels = []
    for position, pair in enumerate(pairs):  # a bin is 10 units wide
        for series, share, offset in (("base", pair.base, 1), ("new", pair.new, 5)):
            height = round(_PLOT_HEIGHT * _compute_fraction(share or 0.0, highest))
            outlines[series].append(f"M{10 * position + offset} {_AXIS_Y}v-{height}h4v{height}")
        x = (position + 0.5) * 100 / len(pairs)
        for line, word in enumerate(pair.label.split()):
            labels.append(f'<text class="m q" x="{x:.1f}%" y="{_AXIS_LABEL_Y + 12 * line}">{escape(word)}</text>')
    height = _CHART_HEIGHT + 10
    paths = "".join(f'<path class="{series}" d="{"".join(outline)}"/>' for series, outline in outlines.items())
    marks = [
        f'<line class="median" x2="100%" y1="{_TOP_MARGIN}" y2="{_TOP_MARGIN}"/>',
        f'<text class="q" y="{_TOP_MARGIN - 6}">{highest:.1%}</text>',
        f'<svg class="pairs" viewBox="0 0 {10 * len(pairs)} {height}" preserveAspectRatio="none">{paths}</svg>',
        f'<line x2="100%" y1="{_AXIS_Y}" y2="{_AXIS_Y}"/>',
        *labels,
    ]
    shares = (f"{pair.name}: {pair.base or 0:.1%} to {pair.new or 0:.1%}" for pair in pairs)
    return _wrap_in_svg(height, "; ".join(shares), marks)


def _compute_fraction(amount: float, whole: float) -> float:
    """From 0 to 1, whatever the amounts."""
    if whole > 0:
        return min(max(amount / whole, 0.0), 1.0)
    return 0.0


def _describe_amounts(amounts: Sequence[tuple[str, float]]) -> str:
    return "; ".join(f"{label}: {format_number(amount)}" for label, amount in amounts)


def _wrap_in_svg(height: int, description: str, marks: Sequence[str]) -> Markup:
    """The description is what a screen reader says."""
    opening = f'<svg width="100%" height="{height}" role="img" aria-label="{escape(description)}">'
    return Markup(f"{opening}{''.join(marks)}</svg>")
