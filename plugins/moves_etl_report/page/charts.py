"""Charts as inline SVG. Widths are percentages and heights are pixels, so that text keeps its size on a phone."""

from collections.abc import Mapping, Sequence

from markupsafe import Markup, escape

from moves_etl_report.page.names import MONTHS, Names, number, period_name
from moves_etl_report.page.rates import Spread

_ROW, _TOP, _PLOT = 31, 20, 130
_LONGEST_LABEL = 32
_MOST_MARKS = 40


def _svg(height: int, label: str, marks: Sequence[str]) -> Markup:
    return Markup(f'<svg width="100%" height="{height}" role="img" aria-label="{escape(label)}">{"".join(marks)}</svg>')


def _share(amount: float, whole: float) -> float:
    return min(max(amount / whole, 0.0), 1.0) if whole > 0 else 0.0


def bars(amounts: Sequence[tuple[str, float]], total: float, rest: tuple[str, float] | None) -> Markup:
    """One bar for each label, with its amount and its share of the total. The rest has no bar."""
    longest, marks = max(amount for _, amount in amounts), []
    rows = [*amounts, rest] if rest else amounts
    for row, (label, amount) in enumerate(rows):
        y, share = row * _ROW + 13, f"{amount / total:.0%}" if total > 0 else ""
        short = label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 9]}…{label[-8:]}"
        marks.append(
            f'<text y="{y}">{escape(short)}</text><text class="v" x="100%" dx="-40" y="{y}">{number(amount)}</text>'
            f'<text class="v q" x="100%" y="{y}">{share}</text>'
        )
        if row < len(amounts):
            marks.append(f'<rect y="{y + 5}" width="{100 * _share(amount, longest):.1f}%" height="6" rx="2"/>')
    return _svg(len(rows) * _ROW, "; ".join(f"{label}: {number(amount)}" for label, amount in rows), marks)


def months(amounts: Mapping[str, float]) -> Markup:
    """Twelve columns from zero. A month that is absent shows a dash, and the highest and lowest their amounts."""
    tallest, marks = max(amounts.values()), []
    labeled = {max(amounts, key=amounts.__getitem__), min(amounts, key=amounts.__getitem__)}
    for at, month in enumerate(MONTHS):
        x, amount = (at + 0.5) * 100 / 12, amounts.get(month)
        height = round(_PLOT * _share(amount or 0, tallest))
        y = _TOP + _PLOT - height
        marks.append(
            f'<rect x="{x - 3:.1f}%" y="{y}" width="6%" height="{height}" rx="2">'
            f"<title>{period_name(month)}: {number(amount)}</title></rect>"
            f'<text class="m q" x="{x:.1f}%" y="{_TOP + _PLOT + 16}">{month.title()}</text>'
        )
        if amount is None or month in labeled:
            marks.append(f'<text class="m" x="{x:.1f}%" y="{y - 5}">{number(amount)}</text>')
    label = "; ".join(f"{period_name(month)}: {number(amounts[month])}" for month in MONTHS if month in amounts)
    return _svg(_TOP + _PLOT + 22, label, marks)


def ranking(spread: Spread, names: Names) -> Markup:
    """A dot for each county, lowest rate first, over the usual range. An outlier is a ring."""
    reach = spread.reach or 0.0
    top = max(spread.ranked[-1][1], spread.median + reach) * 1.05

    def y(rate: float) -> int:
        return _TOP + round(_PLOT * (1 - _share(rate, top)))

    x = {county: 2 + 96 * (at + 0.5) / len(spread.ranked) for at, (county, _) in enumerate(spread.ranked)}
    upper, lower, floor = y(spread.median + reach), y(spread.median - reach), _TOP + _PLOT
    # One path for all the dots keeps 3,200 counties to a few kilobytes.
    dots = dict.fromkeys(f"M{round(2 * x[county])} {y(rate)}h0" for county, rate in spread.ranked)
    marks = [
        f'<rect class="band" y="{upper}" width="100%" height="{lower - upper}"/>',
        f'<line x2="100%" y1="{floor}" y2="{floor}"/>',
        f'<line class="median" x2="100%" y1="{y(spread.median)}" y2="{y(spread.median)}"/>',
        f'<svg viewBox="0 0 200 {floor + 22}" preserveAspectRatio="none"><path d="{"".join(dots)}"/></svg>',
        f'<text class="q" y="{upper - 6}">median {number(spread.median)}</text>',
        f'<text class="q" y="{floor + 16}">lowest {number(spread.ranked[0][1])}</text>',
        f'<text class="v q" x="100%" y="{floor + 16}">highest {number(spread.ranked[-1][1])}</text>',
    ]
    marks += [
        f'<circle cx="{x[county]:.1f}%" cy="{y(rate)}" r="6">'
        f"<title>{escape(names.county(county))}: {number(rate)}</title></circle>"
        for county, rate in spread.outliers[:_MOST_MARKS]
    ]
    return _svg(floor + 22, f"Grams per mile of each county, around a median of {number(spread.median)}", marks)
