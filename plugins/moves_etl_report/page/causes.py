"""Why each total has changed since the last good export."""

from collections.abc import Sequence

import attrs
import polars as pl
from markupsafe import Markup

from moves_etl import Context, Report
from moves_etl.domain.causes import CAUSES, NOTED_CAUSES, NOTED_LEADERS, NOTED_REMARKS, Leaders, Row, name_leader
from moves_etl.domain.names import Names
from moves_etl.domain.pollutants import pollutant_order
from moves_etl_report.page.charts import draw_waterfall
from moves_etl_report.page.sums import add_year_to_period, dated_period_order, drop_unwritten

_MOST_CHARTS, _MOST_TOTALS = 30, 200
_LABELS = {
    "activity": "Amount of activity",
    "mix": "Mix of activity",
    "rate": "Emission rate",
    "added": "Records added",
    "removed": "Records removed",
    "unexplained": "Unexplained",
}
_NEGLIGIBLE = 1e-6  # of a total's largest part: what is left of rounding

NamedAmounts = list[tuple[str, float]]


@attrs.frozen(kw_only=True)
class Waterfall:
    total: Row
    chart: Markup
    leaders: list[tuple[str, NamedAmounts, NamedAmounts]]  # a cause, with its places and its SCCs


@attrs.frozen(kw_only=True)
class Causes:
    totals: list[Row]  # the first of those that a cause has moved
    moved: int
    columns: list[str]  # the causes that the table shows
    waterfalls: list[Waterfall]
    remarks: list[str]


def arrange_causes(report: Report, context: Context, names: Names) -> Causes | None:
    """None where there is no last export, or no cause has moved a total."""
    rows, leader_rows, remarks = map(context.noted, (NOTED_CAUSES, NOTED_LEADERS, NOTED_REMARKS))
    if rows is None or leader_rows is None or remarks is None:
        return None
    rows = add_year_to_period(drop_unwritten(rows, report)).filter(pl.col("change").is_finite())
    if rows.is_empty():
        return None
    totals = sorted(map(_drop_negligible_parts, rows.iter_rows(named=True)), key=_total_order)
    leaders = Leaders(add_year_to_period(leader_rows))
    has_unexplained = any(total["unexplained"] for total in totals)
    return Causes(
        totals=totals[:_MOST_TOTALS],
        moved=len(totals),
        columns=[cause for cause in CAUSES if cause != "unexplained" or has_unexplained],
        waterfalls=[_draw_total(total, leaders, names) for total in totals[:_MOST_CHARTS]],
        remarks=remarks["text"].to_list(),
    )


def _total_order(total: Row) -> tuple[object, ...]:
    period, pollutant = dated_period_order(total["period"]), pollutant_order(total["pollutant"])
    return period, pollutant, total["scenario"] or "", total["unit"]


def _drop_negligible_parts(total: Row) -> Row:
    least = _NEGLIGIBLE * max(abs(total[cause] or 0) for cause in CAUSES)
    return {**total, **{name: 0.0 for name in ("change", *CAUSES) if total[name] and abs(total[name]) < least}}


def _draw_total(total: Row, leaders: Leaders, names: Names) -> Waterfall:
    def name_all(rows: Sequence[Row]) -> NamedAmounts:
        return [(name_leader(row, names), row["amount"]) for row in rows]

    steps = [(label, total[cause]) for cause, label in _LABELS.items() if cause != "unexplained" or total[cause]]
    return Waterfall(
        total=total,
        chart=draw_waterfall(steps, ("Whole change", total["change"])),
        leaders=[
            (_LABELS[cause], name_all(leaders.list_places(total, cause)), name_all(leaders.list_sccs(total, cause)))
            for cause in leaders.list_causes(total)
        ],
    )
