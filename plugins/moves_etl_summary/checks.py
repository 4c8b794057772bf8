"""The checks of a summary, and what finds their problems among its cells."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable, check
from moves_etl_summary.measures import places_of
from moves_etl_summary.wording import period_words, some, unit_words

Problem = tuple[str, str, str]  # the check, the level and the message
_ROUNDING = 1e-9


def problems(found: Sequence[Problem]) -> pl.DataFrame:
    return pl.DataFrame(found, dict.fromkeys(("check", "level", "message"), pl.String), orient="row")


def _listed(id: str, name: str, description: str, remedy: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        return data["problems"].filter(check=id)

    return Check(id=id, name=name, find=find, description=description, remedy=remedy, shape="summary", table="summary")


def repeated(repeats: pl.DataFrame, cells: pl.DataFrame) -> Iterator[Problem]:
    for source, line, _, pollutant in repeats.head(100).rows():
        yield "summary.repeated", "critical", f"{source}:{line} gives {pollutant} again for one place, SCC and period."
    onroad, cell = cells.filter(category="onroad"), ["scenario", "year", "period", "county", "pollutant"]
    of_moves = onroad.filter(pl.col("source").is_null())
    both = onroad.drop_nulls("source").join(of_moves, cell, how="semi", nulls_equal=True, maintain_order="left")
    for source in both["source"].unique(maintain_order=True):
        where = places_of(both.filter(source=source))
        yield "summary.repeated", "critical", f"Both {source} and the MOVES output hold {where}."


def uneven(cells: pl.DataFrame, keys: Sequence[str], *, compares: bool) -> Iterator[Problem]:
    """A total that lacks a county or a category in one year or scenario looks like a fall in emissions."""
    group = ["period", *(key for key in ("area", "state", "county", "category") if key in keys)]
    member = [name for name in ("county", "category") if name not in group]
    held = cells.select("scenario", "year", *group, *member).unique(maintain_order=True)
    for among, level in ((["scenario"], "critical"), ([], "critical" if compares else "warning")):
        sides = held.select("scenario", "year", *group).unique(maintain_order=True)
        members = held.select(*among, *group, *member).unique(maintain_order=True)
        due = sides.join(members, [*among, *group], nulls_equal=True, maintain_order="left_right")
        lacking = due.join(held, held.columns, how="anti", nulls_equal=True, maintain_order="left")
        for (year,), own in lacking.group_by("year", maintain_order=True):
            others = "years" if among else "scenarios"
            yield "summary.uneven", level, f"{year or 'The table'} lacks {places_of(own)}, which other {others} have."
        if lacking.height:
            return


def unfilled_areas(areas: pl.DataFrame, cells: pl.DataFrame, budgeted: Sequence[str]) -> Iterator[Problem]:
    lacking = areas.filter(pl.col("fraction") > 0).join(cells, "county", how="anti", maintain_order="left")
    for area, counties in lacking.group_by("area", maintain_order=True).agg("county").rows():
        level = "critical" if area in budgeted else "warning"
        yield "summary.area-counties", level, f"The area {area} has no emissions of its county {some(counties)}."


@check(
    "summary.budget",
    "Emissions are within their budgets",
    remedy="Check the runs and the budgets. Off-model credits go in with --set adjust.table=FILE.",
    shape="summary",
    table="summary",
    blocks=False,
)
def budget(data: Dataset, context: Context) -> pl.DataFrame:
    """Each analysis year is held to the budget of its own year, or else of the latest earlier one, unrounded.
    An excess gives exit 1, and the table is still written."""
    if "budget" not in data["lines"].columns:
        raise NotApplicable
    over = data["lines"].filter(pl.col("margin") < -_ROUNDING * pl.col("budget"))
    titles = data.meta["layout"]["measures"]
    messages = [_excess(line, titles[line["measure"]]) for line in over.iter_rows(named=True)]
    return pl.DataFrame({"message": messages}, {"message": pl.String})


def _excess(line: dict[str, Any], title: str) -> str:
    where = [
        line.get("area"),
        line.get("scenario"),
        str(line["year"]),
        line["period"] != "A" and period_words(line["period"]),
    ]
    return (
        f"{title} ({', '.join(filter(None, where))}) is {line['value']:,.6g} {unit_words(line['unit'])}: "
        f"{-line['margin']:,.4g} over the budget of {line['budget']:,.6g} for {line['budget_year']}."
    )


CHECKS = [
    budget,
    _listed(
        "summary.repeated",
        "No emissions are counted twice",
        "One inventory has a record twice, or an inventory has a county's onroad emissions that MOVES output has too.",
        "Leave one out. If each is a part of the total, --waive summary.repeated adds them.",
    ),
    _listed(
        "summary.uneven",
        "Years and scenarios cover the same counties and categories",
        "A total that lacks a county or a category looks like a fall in emissions. Among scenarios it blocks only "
        "with a baseline.",
        "Add the missing source, filter it out of the others, or add county and category to --by.",
    ),
    _listed(
        "summary.area-counties",
        "Every county of an area has emissions",
        "An area that lacks a county has too low a total. It blocks where the area has a budget, and warns elsewhere.",
        "Add the county's run, or take it out of the areas.",
    ),
]
