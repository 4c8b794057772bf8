"""The checks of a summary, and what finds their problems among its cells."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable, check
from moves_etl.domain.labels import LABELS, SEPARATOR, join_labels
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.parts import find_missing_parts
from moves_etl.domain.periods import PARTIAL, period_name
from moves_etl.domain.wording import some
from moves_etl_summary.budgets import exceeds_budget
from moves_etl_summary.lines import list_budget_keys
from moves_etl_summary.measures.measure import Measure
from moves_etl_summary.shape import Layout
from moves_etl_summary.wording import name_unit


class Problem(NamedTuple):
    """A finding that only the cells show. The summary keeps it in its table `problems`, for the check to report."""

    check: str
    message: str
    county: str | None = None


def tabulate_problems(problems: Sequence[Problem]) -> pl.DataFrame:
    return pl.DataFrame(list(map(tuple, problems)), dict.fromkeys(Problem._fields, pl.String), orient="row")


def find_uneven_coverage(parts: pl.DataFrame, cells: pl.DataFrame, pollutants: Collection[str]) -> list[Problem]:
    """What a year or a scenario lacks of the others. Only the pollutants that the table is made of count."""
    is_in_table = pl.col("pollutant").is_in(list(pollutants))
    parts = parts.filter(is_in_table.fill_null(True))
    parts = parts.with_columns(pl.col("period").str.strip_suffix(PARTIAL)).unique()
    problems = [Problem("summary.uneven", part.message, part.county) for part in find_missing_parts(parts)]
    return problems or list(_find_uneven_labels(cells.filter(is_in_table)))


def _find_uneven_labels(cells: pl.DataFrame) -> Iterator[Problem]:
    """MOVES runs of which one has processes, roads or vehicles that another has not."""
    key = ["county", "category", "pollutant"]
    moves_cells = cells.filter(pl.col("source").is_null())
    labels = moves_cells.group_by("scenario", "year", *key).agg(map(join_labels, LABELS))
    labels = labels.with_columns(label=pl.concat_str(LABELS, separator=SEPARATOR, ignore_nulls=True))
    narrower = labels.filter(pl.n_unique("label").over(key) > 1, pl.col("label") != "").sort("scenario", "year", *key)
    for row in narrower.unique(["scenario", "year", "county"], keep="first", maintain_order=True).iter_rows(named=True):
        subject = ", ".join(str(name) for name in (row["scenario"], row["year"]) if name)
        pollutant = pollutant_name(row["pollutant"])
        message = f"{subject} has {pollutant} of county {row['county']} {row['label']}, unlike the others."
        yield Problem("summary.uneven", message, row["county"])


def find_gaps_in_areas(areas: pl.DataFrame, cells: pl.DataFrame, pollutants: Collection[str]) -> Iterator[Problem]:
    """A county of an area that has no emissions, or lacks a mobile category or pollutant that the others have."""
    members = areas.filter(pl.col("fraction") > 0)["area", "county"].drop_nulls("county")
    for area, county in members.join(cells, "county", how="anti", maintain_order="left").rows():
        yield Problem("summary.area-counties", f"The area {area} has no emissions of its county {county}.", county)

    key = ["area", "county", "category", "pollutant"]
    mobile_cells = cells.filter(pl.col("category") != "nonpoint", pl.col("pollutant").is_in(list(pollutants)))
    present = mobile_cells.select("county", "category", "pollutant").unique().join(members, "county")
    emitting_members = members.join(cells, "county", how="semi")
    expected = emitting_members.join(present.drop("county").unique(), "area", nulls_equal=True)
    missing = expected.join(present, key, how="anti", nulls_equal=True).sort(key)
    gaps = missing.group_by("area", "county", "category", maintain_order=True).agg("pollutant")
    for area, county, category, codes in gaps.rows():
        area_name = f"the area {area}" if area else "the budget's area"
        names = some(map(pollutant_name, codes))
        message = f"County {county} has no {category} {names}, which the other counties of {area_name} have."
        yield Problem("summary.area-counties", message, county)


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
        cause = f"there is no {title}{of_area} in {test['year']}" if test["year"] else "no analysis year takes it"
        yield Problem("summary.untested", f"{test['place']}: nothing was tested against {budget}, as {cause}.")


@check(
    "summary.budget",
    "Emissions are within their budgets",
    remedy="Check the runs and the budgets. Off-model credits go in with --set adjust.table=FILE.",
    shape="summary",
    table="summary",
    blocks=False,
)
def find_exceeded_budgets(data: Dataset, context: Context) -> pl.DataFrame:
    """Each analysis year is held to the budget of its own year, or else of the latest earlier one, unrounded.
    An excess gives exit 1, and the table is still written."""
    if "budget" not in data["lines"].columns:
        raise NotApplicable
    titles = Layout.of(data).measures
    tested_lines = data["lines"].drop_nulls("margin").iter_rows(named=True)
    messages = [_describe_excess(line, titles[line["measure"]]) for line in tested_lines if exceeds_budget(line)]
    return pl.DataFrame({"message": messages}, {"message": pl.String})


def _describe_excess(line: Mapping[str, Any], title: str) -> str:
    details = [line[column] for column in ("area", "scenario") if line.get(column)]
    details.append(str(line["year"]))
    if line["period"] != "A":
        details.append(period_name(line["period"]))
    return (
        f"{title} ({', '.join(details)}) is {line['value']:,.6g} {name_unit(line['unit'])}: "
        f"{-line['margin']:,.4g} over the budget of {line['budget']:,.6g} for {line['budget_year']}."
    )


def _declare_check(id: str, name: str, description: str, remedy: str) -> Check:
    """A check that reports its rows of the table `problems`."""

    def find(data: Dataset, context: Context) -> pl.DataFrame:
        return data["problems"].filter(check=id)

    return Check(id=id, name=name, find=find, description=description, remedy=remedy, shape="summary", table="summary")


CHECKS = [
    find_exceeded_budgets,
    _declare_check(
        "summary.uneven",
        "Years and scenarios cover the same counties, sectors and pollutants",
        "A year or scenario that lacks a part of the others looks like a fall in emissions, under any columns.",
        "Add the missing source, or filter that part out of the others.",
    ),
    _declare_check(
        "summary.area-counties",
        "Every county of an area has emissions",
        "Each county of an area has emissions, and the onroad and nonroad pollutants that its other counties have.",
        "Add the county's run, or take it out of the areas.",
    ),
    _declare_check(
        "summary.untested",
        "Every budget was tested",
        "A budget is tested unless a later one has replaced it before the first analysis year, or it is for a year "
        "after the last and an earlier one was tested in its place.",
        "Add the run that it is for, or take it out of the budgets.",
    ),
]
