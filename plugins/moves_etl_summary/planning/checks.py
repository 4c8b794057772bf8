"""The checks of tests, credits, growth and day factors, and what finds their problems."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, check
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.periods import period_name
from moves_etl.domain.wording import some
from moves_etl_summary.checks import Problem, declare_check
from moves_etl_summary.measures.measure import Measure
from moves_etl_summary.planning.growth import NO_GROWTH_FACTOR, Growth
from moves_etl_summary.planning.sources import NO_DAY_FACTOR
from moves_etl_summary.planning.verdicts import BASE_YEAR, BASELINE, BUDGET, FAIL, Test, list_budget_keys, list_tests
from moves_etl_summary.shape import Layout
from moves_etl_summary.wording import name_unit

Line = Mapping[str, Any]
BUDGET_CHECK, BASELINE_CHECK = "summary.budget", "summary.baseline"
_ROUNDING = 1e-9
_MOST_GROWTH = 10


def find_untested_budgets(
    budget_tests: pl.DataFrame, lines: pl.DataFrame, measures: Sequence[Measure]
) -> Iterator[Problem]:
    """The planned tests that no line of the table has a value for. Each budget is named once."""
    tested_lines = lines.drop_nulls(["budget", "value"])
    untested = budget_tests.join(tested_lines, list_budget_keys(budget_tests), how="anti", maintain_order="left")
    titles = {measure.code: measure.title for measure in measures}
    for test in untested.unique("place", keep="first", maintain_order=True).iter_rows(named=True):
        title = titles[test["measure"]]
        of_area = f" of the area {test['area']}" if test.get("area") else ""
        budget = f"the {title} budget{of_area} for {test['budget_year']}"
        cause = test["cause"] or f"there is no {title}{of_area} in {test['year']}"
        yield Problem("summary.untested", f"{test['place']}: nothing was tested against {budget}, as {cause}.")


def find_untested_years(lines: pl.DataFrame, layout: Layout) -> Iterator[Problem]:
    for test in list_tests(lines.columns):
        if test is not BUDGET:
            baseline = layout.name_baseline(is_year=test is BASE_YEAR)
            for line in lines.filter("is_tested", pl.col(test.result).is_null()).iter_rows(named=True):
                message = f"{_name_line(line, layout)} was not tested, as {baseline} has no result for it."
                yield Problem("summary.untested", message)


def find_uncovered_emissions(emissions: pl.DataFrame, pollutants: Collection[str]) -> Iterator[Problem]:
    """Only the pollutants that the table is made of count."""
    rows = emissions.filter(pl.col("pollutant").is_in(list(pollutants)))
    for check_id, label, key in (
        ("summary.day-factors", NO_DAY_FACTOR, "period"),
        ("summary.growth", NO_GROWTH_FACTOR, "year"),
    ):
        uncovered = rows.filter(pl.col("scope").str.contains(label, literal=True))
        if uncovered.height:
            for time, scc, counties, codes in _group_by_scc(uncovered, key):
                subject = f"SCC {scc or '(none)'} has no factor for {period_name(time) if key == 'period' else time}"
                yield Problem(
                    check_id, f"{subject}: {some(map(pollutant_name, codes))} in {some(counties, 5)}.", scc=scc
                )


def find_lost_sources(growth: Growth, pollutants: Collection[str]) -> Iterator[Problem]:
    for rows in growth.lost_sources:
        for year, scc, counties, _ in _group_by_scc(rows.filter(pl.col("pollutant").is_in(list(pollutants))), "year"):
            message = (
                f"{year} has its own results, and so is not grown, but they lack some of SCC {scc} in "
                f"{some(counties, 5)}, which {growth.name} would grow. Add its rows for {year}, with 0 if it has ended."
            )
            yield Problem("summary.growth", message, scc=scc)


def find_unlikely_growth(growth: Growth) -> Iterator[Problem]:
    """Single sources may open or close, so a year is judged by the middle of its factors."""
    if not growth.used_factors:
        return
    factors = pl.concat(growth.used_factors).filter(pl.col("factor") > 0).unique()
    for year, factor in factors.group_by("year").agg(pl.median("factor")).sort("year").rows():
        if not 1 / _MOST_GROWTH <= factor <= _MOST_GROWTH:
            yield Problem(
                "summary.growth-size", f"{growth.name} multiplies emissions by about {factor:.3g} for {year}."
            )


def _group_by_scc(rows: pl.DataFrame, key: str) -> list[tuple[Any, ...]]:
    lists = pl.col("county", "pollutant").drop_nulls().unique().sort()
    return rows.group_by(key, "scc").agg(lists).sort(key, "scc").rows()


def find_excess_credits(measures: Sequence[Measure]) -> Iterator[Problem]:
    """In an area as a whole, and in each county that a credit names."""
    for measure in measures:
        if "credit_place" not in measure.rows.columns:
            continue
        area = [name for name in ("scenario", "year", "period", "category", "area") if name in measure.rows.columns]
        places = pl.col("credit_place").drop_nulls().unique().sort()
        in_counties = measure.rows.drop_nulls("county").group_by(*area, "county")
        sums = [groups.agg(pl.sum("amount", "credit"), places) for groups in (in_counties, measure.rows.group_by(area))]
        excesses = pl.concat(sums, how="diagonal").filter(pl.col("amount") < _ROUNDING * pl.min_horizontal("credit", 0))
        for row in (
            excesses.sort("year", "county", nulls_last=True)
            .unique("credit_place", keep="first", maintain_order=True)
            .iter_rows(named=True)
        ):
            amounts = f"{-row['credit']:,.6g} {name_unit(measure.unit)} of {row['amount'] - row['credit']:,.6g}"
            message = f"{some(row['credit_place'])}: the credits of {measure.title} take {amounts}."
            yield Problem("summary.credit-exceeds", message, row["county"])


@check(
    BUDGET_CHECK,
    "Emissions are within their budgets",
    remedy="Check the runs and the budgets. Off-model credits go in with --credits FILE.",
    shape="summary",
    table="summary",
    blocks=False,
)
def find_exceeded_budgets(data: Dataset, context: Context) -> pl.DataFrame:
    """The plan's onroad emissions in each analysis year are held to the budget of that year, or else of the latest
    earlier one, unrounded. An excess gives exit 1, and the table is still written."""
    return _describe_failures(data, [BUDGET])


@check(
    BASELINE_CHECK,
    "Emissions pass the tests against their baselines",
    remedy="Check the runs. Off-model credits go in with --credits FILE.",
    shape="summary",
    table="summary",
    blocks=False,
)
def find_exceeded_baselines(data: Dataset, context: Context) -> pl.DataFrame:
    """Under --test baseline, the plan's onroad emissions in each analysis year may be no greater than those of the
    baseline, or with --less-than must be less. A failure gives exit 1, and the table is still written."""
    return _describe_failures(data, [BASELINE, BASE_YEAR])


def _describe_failures(data: Dataset, kinds: Sequence[Test]) -> pl.DataFrame:
    lines, layout = data["lines"], Layout.of(data)
    tests = [test for test in list_tests(lines.columns) if test in kinds]
    if not tests:
        raise NotApplicable
    messages = [
        _describe_failure(line, test, layout)
        for test in tests
        for line in lines.filter(pl.col(test.result) == FAIL).iter_rows(named=True)
    ]
    return pl.DataFrame({"message": messages}, {"message": pl.String})


def _describe_failure(line: Line, test: Test, layout: Layout) -> str:
    limit = f"the {line[test.limit]:,.6g} of {layout.name_baseline(is_year=test is BASE_YEAR)}"
    if test is BUDGET:
        limit = f"the budget of {line['budget']:,.6g} for {line['budget_year']}"
    excess = f"{-line[test.margin]:,.4g} over" if line[test.margin] else "not less than"
    return f"{_name_line(line, layout)} is {line['value']:,.6g} {name_unit(line['unit'])}: {excess} {limit}."


def _name_line(line: Line, layout: Layout) -> str:
    details = [str(line[column]) for column in ("area", "scenario", "year") if line.get(column)]
    if line["period"] != "A":
        details.append(period_name(line["period"]))
    title = layout.measures[line["measure"]]
    return f"{title} ({', '.join(details)})" if details else title


CHECKS = [
    find_exceeded_budgets,
    find_exceeded_baselines,
    declare_check(
        "summary.untested",
        "Every test was made",
        "A budget year within the plan's years has a result, and so has the baseline of each analysis year. A budget "
        "is excused if a later one has replaced it by the first analysis year, or if it is for a year after the last "
        "and an earlier one was tested in its place.",
        "Add the run that it is for, or interpolate its year with --years.",
    ),
    declare_check(
        "summary.credit-exceeds",
        "No credit is larger than its emissions",
        "The credits of an area, or of a county, leave no less than nothing.",
        "Check the credit's unit and its period.",
    ),
    declare_check(
        "summary.day-factors",
        "The day factors cover all annual emissions",
        "A typical day would lack the emissions that no row of --day-factors covers.",
        "Add a row for the SCC, or a pattern such as 21*. A factor of 0 leaves it out.",
    ),
    declare_check(
        "summary.growth",
        "The growth factors cover all of the base year",
        "A projected year would lack the growth of the emissions that no row of --growth covers.",
        "Add a row for the SCC, or a pattern such as 21*. A factor of 1 keeps it level.",
    ),
    declare_check(
        "summary.growth-size",
        "The growth factors are factors",
        "A year whose middle factor is above 10 or below 0.1 more likely has indexes, percentages or yearly rates.",
        "Write 1.05 for 5% more than in the base year. If the factors are right, --waive summary.growth-size.",
    ),
]
