"""Arranges the sums as the page's totals, its charts for each pollutant, and its table of counties."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import attrs
import polars as pl
from markupsafe import Markup

from moves_etl import Report
from moves_etl.domain.pollutants import pollutant_order
from moves_etl_report.page import charts
from moves_etl_report.page.names import MONTHS, OTHER, Names, group_of, period_order
from moves_etl_report.page.rates import Spread, spread_of
from moves_etl_report.page.sums import ACCOUNT, Sums
from moves_etl_report.verdict import dated_period

MOST_PANELS, MOST_PERIODS, MOST_COUNTIES = 60, 6, 300
_MOST_BARS, _MOST_COLUMNS = 15, 5


@attrs.frozen(kw_only=True)
class Total:
    """A pollutant's amounts by period. `period` is the one that is charted: the year, where there is one."""

    pollutant: str
    unit: str
    period: str
    amounts: Mapping[str, float]
    written: float | None  # the ledger's amount, where the writer left out or changed a part

    @property
    def amount(self) -> float:
        return self.amounts[self.period]

    @property
    def account(self) -> tuple[str, str, str]:
        return self.pollutant, self.period, self.unit


@attrs.frozen(kw_only=True)
class Panel:
    """One pollutant's charts. `unrated` counts the onroad counties that lack miles."""

    total: Total
    by_vehicle: Markup | None
    by_fuel: Markup | None
    by_month: Markup | None
    months_differ: bool
    by_county: Markup | None
    by_rate: Markup | None
    counties: Mapping[str, float]
    spread: Spread | None
    unrated: int


@attrs.frozen(kw_only=True)
class Figures:
    sums: Sums
    totals: list[Total]
    periods: list[str]
    panels: list[Panel]
    counties: list[str]  # the largest first, by the first pollutant

    @property
    def columns(self) -> list[Panel]:
        return self.panels[:_MOST_COLUMNS]

    @property
    def outliers(self) -> dict[str, list[str]]:
        """The pollutants in which each county stands out."""
        found = defaultdict(list)
        for panel in self.panels:
            for county, _ in panel.spread.outliers if panel.spread else ():
                found[county].append(panel.total.pollutant)
        return dict(found)


def figures_of(sums: Sums, report: Report, names: Names, months: pl.DataFrame | None = None) -> Figures:
    totals = _totals(sums, report)
    charted = totals[:MOST_PANELS]
    by_scc, by_county = (_amounts(sums.by_scc, charted, "scc"), _amounts(sums.by_county, charted, "county"))
    rates = _amounts(sums.rates.rename({"rate": "emissions"}).with_columns(unit=pl.lit("TON")), charted, "county")
    sccs = sums.by_scc["scc"].unique()
    groups = {kind: {scc: group_of(scc, kind) for scc in sccs} for kind in ("vehicle", "fuel")}
    panels = []
    for total in charted:
        vehicles, fuels = (_grouped(by_scc[total.account], group) for group in groups.values())
        counties = {county or OTHER: amount for county, amount in by_county[total.account].items()}
        known = {county: rate for county, rate in rates[total.account].items() if rate is not None}
        spread = spread_of(known) if known else None
        year = total.period[len(total.period.partition(" ")[0]) :]
        monthly = {month: total.amounts[month + year] for month in MONTHS if month + year in total.amounts}
        as_modeled = {} if monthly or months is None else _as_modeled(months, total, list(counties))
        panel = Panel(
            total=total,
            by_vehicle=_bars(vehicles, total, "classes"),
            by_fuel=_bars(fuels, total, "fuels"),
            by_month=charts.months(monthly or as_modeled) if monthly or as_modeled else None,
            months_differ=bool(as_modeled) and not math.isclose(sum(as_modeled.values()), total.amount, rel_tol=1e-6),
            by_county=_bars({names.county(c): amount for c, amount in counties.items()}, total, "counties"),
            by_rate=charts.ranking(spread, names) if spread and spread.reach is not None else None,
            counties=counties,
            spread=spread,
            unrated=len(rates[total.account]) - len(known),
        )
        panels.append(panel)
    periods = {period for total in totals for period in total.amounts}
    periods = {period for period in periods if period[:3] not in MONTHS} | {total.period for total in totals}
    first = panels[0].counties if panels else {}
    places = sorted(sums.by_county["county"].drop_nulls().unique(), key=lambda c: (-first.get(c, 0.0), c))
    return Figures(sums=sums, totals=totals, periods=sorted(periods, key=period_order), panels=panels, counties=places)


def _as_modeled(months: pl.DataFrame, total: Total, counties: list[str]) -> dict[str, float]:
    """The months of an annual total, as the time weighting put them aside. Every county must have some."""
    period, _, year = total.period.partition(" ")
    own = months.filter(pl.col("county").is_in(counties), pollutant=total.pollutant)
    own = own.filter(year=int(year)) if year else own
    if period != "A" or own["county"].n_unique() < len(counties):
        return {}
    return dict(own.group_by("period", maintain_order=True).agg(pl.sum("emissions")).rows())


def _totals(sums: Sums, report: Report) -> list[Total]:
    amounts: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for pollutant, period, unit, amount in sums.totals.iter_rows():
        amounts[pollutant, unit][period] = amount
    ledger = {(line.pollutant, dated_period(line), line.unit): line.written for line in report.ledger}
    totals = []
    for pollutant, unit in sorted(amounts, key=lambda key: (key[1] != "TON", pollutant_order(key[0]), key[1])):
        periods = amounts[pollutant, unit]
        period = min(periods, key=period_order)
        written = ledger.get((pollutant, period, unit), periods[period])
        differs = not math.isclose(written, periods[period], rel_tol=1e-8)
        totals.append(
            Total(pollutant=pollutant, unit=unit, period=period, amounts=periods, written=written if differs else None)
        )
    return totals


def _amounts(rows: pl.DataFrame, totals: list[Total], key: str) -> dict[tuple[str, ...], dict[Any, float]]:
    """For each charted account, the amounts by `key`."""
    charted = pl.DataFrame([total.account for total in totals], dict.fromkeys(ACCOUNT, pl.String), orient="row")
    rows = rows.join(charted, ACCOUNT, how="semi", maintain_order="left")
    parts = rows.select(*ACCOUNT, key, pl.col("emissions").round_sig_figs(12)).partition_by(ACCOUNT, as_dict=True)
    return defaultdict(dict, {a: dict(part.select(key, "emissions").iter_rows()) for a, part in parts.items()})


def _grouped(amounts: Mapping[str, float], groups: Mapping[str, str]) -> dict[str, float]:
    grouped: dict[str, float] = defaultdict(float)
    for scc, amount in amounts.items():
        grouped[groups[scc]] += amount
    return grouped


def _bars(amounts: Mapping[str, float], total: Total, plural: str) -> Markup | None:
    """The largest bars. What the rest come to is said in words, since as one bar it would dwarf the others."""
    if not amounts.keys() - {OTHER}:
        return None
    ranked = sorted(amounts.items(), key=lambda pair: (-pair[1], pair[0]))
    shown = _MOST_BARS if len(ranked) <= _MOST_BARS else 10
    rest = ranked[shown:]
    remainder = (f"The other {len(rest):,} {plural}", math.fsum(a for _, a in rest)) if rest else None
    return charts.bars(ranked[:shown], total.amount, remainder)
