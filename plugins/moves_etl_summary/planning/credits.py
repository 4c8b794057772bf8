"""Off-model credits and safety margins. Each is a cell of its own, so no county's fraction scales it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl import Column, Context, DeclaredTable, InputError, read_table
from moves_etl.domain.dimensions import ONROAD
from moves_etl.domain.wording import some
from moves_etl.tables.declared.codes import normalize_spaces
from moves_etl.tables.declared.rows import refuse_row
from moves_etl_summary.measures.maker import MeasureMaker
from moves_etl_summary.measures.measure import Measure
from moves_etl_summary.measures.units import UNITS_PER_TON
from moves_etl_summary.planning.amounts import add_tons, match_area, match_period, parse_unit
from moves_etl_summary.planning.baselines import Baselines
from moves_etl_summary.shape import BASIS

Row = Mapping[str, Any]
OTHER_CREDITS = "other credits"  # those of `adjust`
_ROUNDING = 1e-12
_SAFETY_MARGIN = r"(?i)margins?(\b|_)|safety[\s_-]*(factor|buffer|allowance)"
_CATEGORIES = ("onroad", "nonroad", "nonpoint", "point")


def _parse_category(text: str) -> str:
    category = re.sub(r"[\s-]", "", text.lower())
    if category not in _CATEGORIES:
        raise ValueError(f"{text!r} is no category. Write {', '.join(_CATEGORIES)}.")
    return category


CREDITS = DeclaredTable(
    "credits",
    [
        Column("area", "code", aliases=["area name"]),
        Column("county", codes="county"),
        Column("year", aliases=["analysis year"]),
        Column("pollutant", required=True),
        Column("measure", "text", aliases=["name", "measure name", "program", "project", "control measure"]),
        Column("credit", "number", aliases=["amount", "subtract", "reduction", "tons"], unit="unit"),
        Column("add", "number", aliases=["safety margin"], scale="amount", unit="unit"),
        Column("unit", aliases=["units"], required=True, parse=parse_unit),
        Column("period"),
        Column("scenario", "text"),
        Column("category", parse=_parse_category),
    ],
    key=("area", "county", "year", "pollutant", "measure", "period", "scenario", "category"),
    rules=True,
    remarks=("date",),
)


def name_credit_column(number: int) -> str:
    """The column of a summary's lines that holds one of its layout's `credits`."""
    return f"credit {number}"


def add_other_credits(lines: pl.DataFrame) -> pl.DataFrame:
    """Adds OTHER_CREDITS: the part of each line's `credit` that has no name."""
    others = pl.col("credit") - pl.sum_horizontal(0.0, pl.col(r"^credit \d+$"))
    size = pl.max_horizontal(0.0, pl.col(r"^credit \d+$").abs())
    return lines.with_columns(pl.when(others.abs() > _ROUNDING * size).then(others).otherwise(0.0).alias(OTHER_CREDITS))


def read_credits(path: Path, counties: set[str], context: Context) -> pl.DataFrame:
    """Each row's `name`, and the `tons` that it adds, which are negative for a credit."""
    rows = read_table(path, CREDITS, context=context, known={"county": counties})
    credit, add = pl.col("credit"), pl.col("add")
    is_margin = pl.col("measure").str.contains(_SAFETY_MARGIN).fill_null(False)
    refuse_row(rows, credit.is_null() == add.is_null(), "give either a `credit` or an amount to `add`.")
    refuse_row(rows, ~credit.is_finite(), "the credit is no finite number. Give it one.")
    refuse_row(
        rows,
        (credit < 0) & ~is_margin,
        "a credit is subtracted, so write it without its sign. Put what is to be added in a column `add`.",
    )
    amount = pl.coalesce(add, pl.when(is_margin).then(credit.abs()).otherwise(-credit))
    default_name = pl.when(add.is_null()).then(pl.lit("Credit")).otherwise(pl.lit("Safety margin"))
    return add_tons(rows, amount).with_columns(name=pl.coalesce("measure", default_name))


def refuse_scaled_adjustments(handed_over: pl.DataFrame, areas: pl.DataFrame) -> None:
    """`adjust` takes an amount off whole counties, of which an area then gets only its fraction."""
    partial_counties = areas.filter(pl.col("fraction").is_between(0, 1, closed="none"))
    scaled = handed_over.filter(pl.col("area").is_null()).join(partial_counties, "county", maintain_order="left")
    if scaled.height:
        raise _ask_for_area(scaled["place"][0], scaled["county"][0], scaled["area_right"][0])


def refuse_grown_adjustments(handed_over: pl.DataFrame, emissions: pl.DataFrame) -> None:
    """`adjust` takes an amount off the base year, where growth would then multiply it."""
    grown = emissions.filter(pl.col(BASIS).str.contains("grown"), pl.col("credit") != 0)
    amounts = handed_over.filter(pl.col("area").is_null()).join(grown, "county", how="semi", nulls_equal=True)
    if amounts.height:
        raise InputError(
            f"{amounts['place'][0]}: --growth would multiply this amount with the base year's emissions. Give it in "
            "--credits, which subtracts it after the growth, or give a factor in its place."
        )


def _ask_for_area(place: str, county: str, area: str) -> InputError:
    return InputError(
        f"{place}: only a part of county {county} is in the area {area}, so it is not clear how much of this amount "
        "is. Say whose it is in a column `area`."
    )


@attrs.frozen(eq=False)
class CreditPlacer:
    """`emissions` are the summary's cells, and `areas` has each area's counties with their fractions."""

    emissions: pl.DataFrame
    areas: pl.DataFrame
    baselines: Baselines
    maker: MeasureMaker
    may_skip_years: bool
    context: Context

    def add_to(self, measures: Sequence[Measure], credits: pl.DataFrame, names: Sequence[str]) -> list[Measure]:
        """The measures with a cell for each credit. Those that `adjust` has handed over have no name."""
        cells_by_code: dict[str, list[Row]] = {}
        for row in credits.iter_rows(named=True):
            measure = self._find_measure(row, measures)
            amount = row["tons"] * UNITS_PER_TON[measure.unit]
            own_column = {name_credit_column(names.index(row["name"])): amount} if row["name"] else {}
            amounts = {"amount": amount, "credit": amount, "credit_place": row["place"], **own_column}
            cells_by_code.setdefault(measure.code, []).extend({**keys, **amounts} for keys in self._list_cells(row))
        self._refuse_unreached_sums(measures, cells_by_code)
        return [self._extend(measure, cells_by_code.get(measure.code)) for measure in measures]

    def _find_measure(self, row: Row, measures: Sequence[Measure]) -> Measure:
        try:
            measure = self.maker.make(row["pollutant"])
        except InputError as error:
            raise InputError(f"{row['place']}: {error}") from None
        if not measure.is_mass:
            raise InputError(f"{row['place']}: a credit is of a pollutant, and {row['pollutant']} is not one.")
        if all(other.code != measure.code for other in measures):
            self.context.notice(f"The table does not show {measure.title}, nor therefore its credits.")
        return measure

    def _refuse_unreached_sums(self, measures: Sequence[Measure], credited: Mapping[str, object]) -> None:
        for measure in measures:
            parts = sorted(measure.pollutants.intersection(credited) - {measure.code})
            if parts and measure.code not in credited and not measure.code.startswith("MOVES-"):
                raise InputError(
                    f"The credits of {some(parts)} do not reach {measure.title}, which is made of that. Give it "
                    "credits of its own, with 0 if it has none."
                )

    def _extend(self, measure: Measure, cells: Sequence[Row] | None) -> Measure:
        if not cells:
            return measure
        new_rows = pl.DataFrame(cells, infer_schema_length=None)
        return attrs.evolve(measure, rows=pl.concat([measure.rows, new_rows], how="diagonal_relaxed"))

    def _list_cells(self, row: Row) -> Iterator[Row]:
        period = match_period(row, self.emissions, "credit")
        county = row["county"]
        place = {"county": county, "state": county and county[:2], "category": self._choose_category(row)}
        for area in self._list_areas(row):
            in_area = {"area": area} if "area" in self.emissions.columns else {}
            for scenario, year in self._list_cases(row):
                yield {"scenario": scenario, "year": year, "period": period, **place, **in_area}

    def _choose_category(self, row: Row) -> str:
        """Off-model measures are of vehicles, unless the row or the sources say otherwise."""
        present = self.emissions["category"].unique().sort().to_list()
        category: str = row["category"] or (present[0] if len(present) == 1 else ONROAD)
        if category not in present:
            raise InputError(
                f"{row['place']}: the table has no {category} emissions. Name {some(present)} as its category."
            )
        return category

    def _list_areas(self, row: Row) -> Sequence[str | None]:
        """A whole county's credit counts in each area that holds the county."""
        county, members = row["county"], self.areas.drop_nulls("area").filter(pl.col("fraction") > 0)
        if county and county not in self.emissions["county"]:
            raise InputError(f"{row['place']}: there are no emissions of county {county}. Correct it, or add its run.")
        names = members["area"].unique().sort().to_list()
        if not county or (row["area"] and names):
            area = match_area(row, names)
            if county and members.filter(area=pl.lit(area), county=pl.lit(county)).is_empty():
                raise InputError(f"{row['place']}: county {county} is not in the area {area}. Correct one of them.")
            return [area]
        of_county = members.filter(county=pl.lit(county))
        if (partial := of_county.filter(pl.col("fraction") < 1)).height:
            raise _ask_for_area(row["place"], county, partial["area"][0])
        return of_county["area"].to_list() or [None]

    def _list_cases(self, row: Row) -> list[tuple[str | None, int | None]]:
        """The scenarios and years. A baseline gets only the rows that name it."""
        cases = self.emissions.select("scenario", "year").unique(maintain_order=True)
        if row["scenario"]:
            cases = cases.filter(scenario=pl.lit(self._match_scenario(row)))
        else:
            cases = cases.filter(Baselines(scenario=self.baselines.scenario).is_plan)
        if row["year"] is None:
            return cases.filter(Baselines(year=self.baselines.year).is_plan | pl.col("year").is_null()).rows()
        of_year = cases.filter(year=row["year"])
        if of_year.is_empty() and not self.may_skip_years:
            raise InputError(
                f"{row['place']}: there are no emissions of {row['year']}. Correct the year, or name the years to show "
                "with --years."
            )
        if of_year.is_empty():
            self.context.notice(f"--years does not show {row['year']}, nor therefore its credits.")
        return of_year.rows()

    def _match_scenario(self, row: Row) -> str:
        scenarios = self.context.scenarios
        for scenario in scenarios:
            if normalize_spaces(scenario).casefold() == normalize_spaces(row["scenario"]).casefold():
                return scenario
        remedy = f"Choose from {', '.join(scenarios)}" if scenarios else "The job has none: leave it out"
        raise InputError(f"{row['place']}: there is no scenario {row['scenario']!r}. {remedy}.")
