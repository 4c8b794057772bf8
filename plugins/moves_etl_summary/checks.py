"""The checks of a summary, and what finds their problems among its cells."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable, check
from moves_etl.domain.labels import LABELS, SEPARATOR, joined_labels
from moves_etl.domain.parts import missing_parts
from moves_etl.domain.periods import PARTIAL, period_name
from moves_etl.domain.wording import some
from moves_etl_summary.measures import Measure
from moves_etl_summary.wording import unit_words

_ROUNDING = 1e-9


class Problem(NamedTuple):
    check: str
    message: str
    county: str | None = None


def problems(found: Sequence[Problem]) -> pl.DataFrame:
    return pl.DataFrame(list(map(tuple, found)), dict.fromkeys(Problem._fields, pl.String), orient="row")


def _listed(id: str, name: str, description: str, remedy: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        return data["problems"].filter(check=id)

    return Check(id=id, name=name, find=find, description=description, remedy=remedy, shape="summary", table="summary")


def uneven(parts: pl.DataFrame, cells: pl.DataFrame, pollutants: Collection[str]) -> list[Problem]:
    """What a year or a scenario lacks of the others. Only the pollutants that the table is made of count."""
    parts = parts.filter(pl.col("pollutant").is_in(list(pollutants)).fill_null(True))
    whole_periods = parts.with_columns(pl.col("period").str.strip_suffix(PARTIAL)).unique()
    found = [Problem("summary.uneven", part.message, part.county) for part in missing_parts(whole_periods)]
    return found or list(_uneven_labels(cells.filter(pl.col("pollutant").is_in(list(pollutants)))))


def _uneven_labels(cells: pl.DataFrame) -> Iterator[Problem]:
    """MOVES runs of which one has processes, roads or vehicles that another has not."""
    key = ["county", "category", "pollutant"]
    sides = cells.filter(pl.col("source").is_null()).group_by("scenario", "year", *key).agg(map(joined_labels, LABELS))
    sides = sides.with_columns(label=pl.concat_str(LABELS, separator=SEPARATOR, ignore_nulls=True))
    narrow = sides.filter(pl.n_unique("label").over(key) > 1, pl.col("label") != "").sort("scenario", "year", *key)
    for row in narrow.unique(["scenario", "year", "county"], keep="first", maintain_order=True).iter_rows(named=True):
        side = ", ".join(str(name) for name in (row["scenario"], row["year"]) if name)
        message = f"{side} has {row['pollutant']} of county {row['county']} {row['label']}, unlike the others."
        yield Problem("summary.uneven", message, row["county"])


def unfilled_areas(areas: pl.DataFrame, cells: pl.DataFrame, pollutants: Collection[str]) -> Iterator[Problem]:
    """A county of an area that has no emissions, or lacks a mobile category or pollutant that the others have."""
    members = areas.filter(pl.col("fraction") > 0)["area", "county"].drop_nulls("county")
    for area, county in members.join(cells, "county", how="anti", maintain_order="left").rows():
        yield Problem("summary.area-counties", f"The area {area} has no emissions of its county {county}.", county)
    mobile = cells.filter(pl.col("category") != "nonpoint", pl.col("pollutant").is_in(list(pollutants)))
    held = mobile.select("county", "category", "pollutant").unique().join(members, "county")
    due = members.join(cells, "county", how="semi").join(held.drop("county").unique(), "area", nulls_equal=True)
    lacking = due.join(held, held.columns, how="anti", nulls_equal=True).sort(due.columns)
    for area, county, category, codes in lacking.group_by(due.columns[:3], maintain_order=True).agg("pollutant").rows():
        others = f"the area {area}" if area else "the budget's area"
        message = f"County {county} has no {category} {some(codes)}, which the other counties of {others} have."
        yield Problem("summary.area-counties", message, county)


def untested(budgets: pl.DataFrame, lines: pl.DataFrame, measures: Sequence[Measure]) -> Iterator[Problem]:
    """The budgets that were due, each with its `year` or with none, and that no line of the table has."""
    tested = lines.filter(pl.col("budget").is_not_null(), pl.col("value").is_not_null())
    on = [name for name in ("area", "year", "period", "measure") if name in budgets.columns]
    titles = {measure.code: measure.title for measure in measures}
    idle = budgets.join(tested, on, how="anti", maintain_order="left")
    for row in idle.unique("place", keep="first", maintain_order=True).iter_rows(named=True):
        area = f" of the area {row['area']}" if row.get("area") else ""
        cause = (
            f"there is no {titles[row['measure']]}{area} in {row['year']}"
            if row["year"]
            else "no analysis year takes it"
        )
        what = f"the {titles[row['measure']]} budget{area} for {row['budget_year']}"
        yield Problem("summary.untested", f"{row['place']}: nothing was tested against {what}, as {cause}.")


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
        line["period"] != "A" and period_name(line["period"]),
    ]
    return (
        f"{title} ({', '.join(filter(None, where))}) is {line['value']:,.6g} {unit_words(line['unit'])}: "
        f"{-line['margin']:,.4g} over the budget of {line['budget']:,.6g} for {line['budget_year']}."
    )


CHECKS = [
    budget,
    _listed(
        "summary.uneven",
        "Years and scenarios cover the same counties, sectors and pollutants",
        "A year or scenario that lacks a part of the others looks like a fall in emissions, under any columns.",
        "Add the missing source, or filter that part out of the others.",
    ),
    _listed(
        "summary.area-counties",
        "Every county of an area has emissions",
        "Each county of an area has emissions, and the onroad and nonroad pollutants that its other counties have.",
        "Add the county's run, or take it out of the areas.",
    ),
    _listed(
        "summary.untested",
        "Every budget was tested",
        "A budget is tested unless a later one has replaced it before the first analysis year, or it is for a year "
        "after the last and an earlier one was tested in its place.",
        "Add the run that it is for, or take it out of the budgets.",
    ),
]
