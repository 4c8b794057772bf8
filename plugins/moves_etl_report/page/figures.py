"""Arranges the sums as the page's totals, its charts for each pollutant, and its table of counties."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import polars as pl
from markupsafe import Markup

from moves_etl import Report
from moves_etl.domain.names import Names, scc_class, scc_fuel
from moves_etl.domain.periods import MONTH_CODES
from moves_etl.domain.pollutants import pollutant_order
from moves_etl_report.page.charts import draw_bars, draw_months, draw_rates
from moves_etl_report.page.rates import Spread, measure_spread
from moves_etl_report.page.sums import TOTAL_KEY, Sums, dated_period_order
from moves_etl_report.verdict import join_period_and_year

MOST_PANELS, MOST_PERIODS, MOST_COUNTIES = 60, 6, 300
_MOST_COLUMNS = 5
_MOST_BARS = 15
_BARS_OF_A_LONGER_LIST = 10
_OTHER = "Other or not stated"


@attrs.frozen(kw_only=True)
class Total:
    """A pollutant's amounts by period. `period` is the one that is charted: the year, where there is one."""

    pollutant: str
    unit: str
    period: str
    amounts: Mapping[str, float]
    written: float | None  # the ledger's amount, where the output leaves out or changes a part

    @property
    def amount(self) -> float:
        return self.amounts[self.period]

    @property
    def key(self) -> tuple[str, str, str]:
        return self.pollutant, self.period, self.unit


@attrs.frozen(kw_only=True)
class Panel:
    """One pollutant's charts. `months_differ` says that a later step changed the total that the months add up to."""

    total: Total
    by_vehicle: Markup | None
    by_fuel: Markup | None
    by_month: Markup | None
    months_differ: bool
    by_county: Markup | None
    by_rate: Markup | None
    counties: Mapping[str, float]
    spread: Spread | None
    counties_without_miles: int


@attrs.frozen(kw_only=True)
class Figures:
    sums: Sums
    totals: list[Total]
    periods: list[str]
    panels: list[Panel]
    counties: list[str]  # the largest first, by the first pollutant

    @property
    def columns(self) -> list[Panel]:
        """The pollutants of the table of counties."""
        return self.panels[:_MOST_COLUMNS]

    @property
    def outliers(self) -> dict[str, list[str]]:
        """The pollutants in which each county stands out."""
        pollutants = defaultdict(list)
        for panel in self.panels:
            if panel.spread:
                for outlier in panel.spread.outliers:
                    pollutants[outlier.county].append(panel.total.pollutant)
        return dict(pollutants)


@attrs.frozen(kw_only=True)
class _Breakdown:
    """One total's amounts by class, fuel and county, and each county's grams per mile, which may be unknown."""

    classes: Mapping[str, float]
    fuels: Mapping[str, float]
    counties: Mapping[str, float]
    rates: Mapping[str, float | None]


def arrange_figures(sums: Sums, report: Report, names: Names, modeled_months: pl.DataFrame | None) -> Figures:
    """`modeled_months` has the monthly amounts from which the annual totals were made, if a step put them aside."""
    totals = _list_totals(sums, report)
    charted_totals = totals[:MOST_PANELS]
    panels = [
        _draw_panel(total, breakdown, names, modeled_months)
        for total, breakdown in zip(charted_totals, _break_down(charted_totals, sums), strict=True)
    ]
    leading_amounts = panels[0].counties if panels else {}
    counties = sums.by_county["county"].drop_nulls().unique().to_list()
    counties.sort(key=lambda county: (-leading_amounts.get(county, 0.0), county))
    return Figures(sums=sums, totals=totals, periods=_list_periods(totals), panels=panels, counties=counties)


def _list_totals(sums: Sums, report: Report) -> list[Total]:
    """Masses come first, in the order in which people look for pollutants."""
    amounts_by_pollutant: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for pollutant, period, unit, amount in sums.totals.iter_rows():
        amounts_by_pollutant[pollutant, unit][period] = amount
    ledger = {(line.pollutant, join_period_and_year(line), line.unit): line.written for line in report.ledger}
    totals = []
    for (pollutant, unit), amounts in amounts_by_pollutant.items():
        period = min(amounts, key=dated_period_order)
        written = ledger.get((pollutant, period, unit))
        if written is not None and math.isclose(written, amounts[period], rel_tol=1e-8):
            written = None
        totals.append(Total(pollutant=pollutant, unit=unit, period=period, amounts=amounts, written=written))
    return sorted(totals, key=lambda total: (total.unit != "TON", pollutant_order(total.pollutant), total.unit))


def _list_periods(totals: Sequence[Total]) -> list[str]:
    """The columns of the table of totals. A month gets one only if it is some pollutant's charted period."""
    periods = {total.period for total in totals}
    for total in totals:
        periods.update(period for period in total.amounts if not period.startswith(MONTH_CODES))
    return sorted(periods, key=dated_period_order)


def _break_down(totals: Sequence[Total], sums: Sums) -> list[_Breakdown]:
    sccs = sums.by_scc.select(pl.col("scc").cast(pl.String).unique())
    classes = dict(sccs.with_columns(name=scc_class(pl.col("scc"))).rows())
    fuels = dict(sccs.with_columns(name=scc_fuel(pl.col("scc"))).rows())
    by_scc = _split_by_total(sums.by_scc, totals, "scc", "emissions")
    by_county = _split_by_total(sums.by_county, totals, "county", "emissions")
    rates = _split_by_total(sums.rates.with_columns(unit=pl.lit("TON")), totals, "county", "rate")
    return [
        _Breakdown(
            classes=_sum_by_group(by_scc[total.key], classes),
            fuels=_sum_by_group(by_scc[total.key], fuels),
            counties={county or _OTHER: amount for county, amount in by_county[total.key].items()},
            rates=rates[total.key],
        )
        for total in totals
    ]


def _split_by_total(
    rows: pl.DataFrame, totals: Sequence[Total], code_column: str, value_column: str
) -> dict[tuple[str, ...], dict[Any, float]]:
    """For the key of each total, the value of each code."""
    keys = [total.key for total in totals]
    wanted = pl.DataFrame(keys, dict.fromkeys(TOTAL_KEY, pl.String), orient="row")
    rows = rows.join(wanted, TOTAL_KEY, how="semi", maintain_order="left")
    # The last digits of a sum depend on the order of its rows, and must not decide the order of equal bars.
    rows = rows.select(*TOTAL_KEY, code_column, pl.col(value_column).round_sig_figs(12))
    values: dict[tuple[str, ...], dict[Any, float]] = {key: {} for key in keys}
    for key, part in rows.partition_by(TOTAL_KEY, as_dict=True).items():
        values[key] = dict(part.select(code_column, value_column).iter_rows())
    return values


def _sum_by_group(amounts: Mapping[str, float], groups: Mapping[str, str | None]) -> dict[str, float]:
    sums: dict[str, float] = defaultdict(float)
    for scc, amount in amounts.items():
        sums[groups[scc] or _OTHER] += amount
    return sums


def _draw_panel(total: Total, breakdown: _Breakdown, names: Names, modeled_months: pl.DataFrame | None) -> Panel:
    known_rates = {county: rate for county, rate in breakdown.rates.items() if rate is not None}
    spread = measure_spread(known_rates) if known_rates else None
    months = _find_written_months(total)
    months_differ = False
    if not months and modeled_months is not None:
        months = _sum_modeled_months(modeled_months, total, list(breakdown.counties))
        months_differ = bool(months) and not math.isclose(sum(months.values()), total.amount, rel_tol=1e-6)
    named_counties = {names.county(county): amount for county, amount in breakdown.counties.items()}
    return Panel(
        total=total,
        by_vehicle=_draw_largest(breakdown.classes, total, "classes"),
        by_fuel=_draw_largest(breakdown.fuels, total, "fuels"),
        by_month=draw_months(months) if months else None,
        months_differ=months_differ,
        by_county=_draw_largest(named_counties, total, "counties"),
        by_rate=draw_rates(spread, names) if spread and spread.usual_distance is not None else None,
        counties=breakdown.counties,
        spread=spread,
        counties_without_miles=len(breakdown.rates) - len(known_rates),
    )


def _find_written_months(total: Total) -> dict[str, float]:
    """The monthly amounts that the result has for the year of the charted period."""
    _, space, year = total.period.partition(" ")
    periods = {month: month + space + year for month in MONTH_CODES}
    return {month: total.amounts[period] for month, period in periods.items() if period in total.amounts}


def _sum_modeled_months(modeled_months: pl.DataFrame, total: Total, counties: list[str]) -> dict[str, float]:
    """The months of an annual total. Empty unless every county has some."""
    period, _, year = total.period.partition(" ")
    rows = modeled_months.filter(pl.col("county").is_in(counties), pollutant=total.pollutant)
    if year:
        rows = rows.filter(year=int(year))
    if period != "A" or rows["county"].n_unique() < len(counties):
        return {}
    return dict(rows.group_by("period", maintain_order=True).agg(pl.sum("emissions")).rows())


def _draw_largest(amounts: Mapping[str, float], total: Total, plural: str) -> Markup | None:
    """The largest bars. What the rest come to is said in words, since as one bar it would dwarf the others."""
    if all(label == _OTHER for label in amounts):
        return None
    labels = sorted(amounts, key=lambda label: (-amounts[label], label))
    ranked = [(label, amounts[label]) for label in labels]
    if len(ranked) <= _MOST_BARS:
        return draw_bars(ranked, total.amount, None)
    others = [amounts[label] for label in labels[_BARS_OF_A_LONGER_LIST:]]
    rest = f"The other {len(others):,} {plural}", math.fsum(others)
    return draw_bars(ranked[:_BARS_OF_A_LONGER_LIST], total.amount, rest)
