"""Lays a test out as agencies print it: a block for each area and pollutant, with the years across."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from moves_etl.domain.periods import is_a_day
from moves_etl_summary.forms.fields import Field, list_amount_fields, list_lines, list_test_fields, make_cell
from moves_etl_summary.forms.grid import Column, Grid, Row, label_value, list_shown_keys
from moves_etl_summary.forms.numbers import Decimals, Line, choose_decimals
from moves_etl_summary.shape import Layout
from moves_etl_summary.wording import name_unit

ByYear = Mapping[int | None, Line]


def lay_out_blocks(layout: Layout, all_lines: pl.DataFrame) -> Grid:
    """A baseline scenario has its rows in the plan's blocks. What is outside every area is not tested or shown."""
    lines = list_lines(all_lines.drop_nulls("area") if "area" in all_lines.columns else all_lines, layout)
    decimals = choose_decimals(lines, layout)
    keys = [key for key in list_shown_keys(layout, all_lines) if key != "year"]
    blocks: dict[tuple[Any, ...], dict[str, dict[int | None, Line]]] = defaultdict(lambda: defaultdict(dict))
    for line in lines:
        blocks[tuple(line[key] for key in keys)][line["measure"]][line["year"]] = line
    tested_blocks = [measures for measures in blocks.values() if not _is_only_a_baseline(measures, layout)]
    titles = {
        year: label_value(line, "year")
        for block in tested_blocks
        for by_year in block.values()
        for year, line in by_year.items()
    }
    years = sorted(titles, key=lambda year: year or 0)
    rows = []
    for measures in tested_blocks:
        for code in [code for code in layout.measures if code in measures and code != "vmt"]:
            first_line = next(iter(measures[code].values()))
            heading = [*(label_value(first_line, key) for key in keys), _name_measure(first_line, layout)]
            rows.append(Row([" · ".join(heading)], [None] * len(years), depth=0, starts_group=True, is_heading=True))
            rows += _list_rows(measures[code], measures.get("vmt"), years, layout, decimals)
    return Grid([""], [Column((False, year), titles[year]) for year in years], rows)


def _is_only_a_baseline(measures: Mapping[str, ByYear], layout: Layout) -> bool:
    """A baseline scenario keeps its own blocks where no test shows it."""
    lines = [line for by_year in measures.values() for line in by_year.values()]
    if all(line["year"] == layout.base_year for line in lines) and layout.base_year:
        return "base_year_result" in lines[0] and not any(line.get("result") for line in lines)
    return bool(layout.baseline) and lines[0]["scenario"] == layout.baseline and "baseline_result" in lines[0]


def _name_measure(line: Line, layout: Layout) -> str:
    time = " per day" if is_a_day(line["period"]) else " per year" if line["period"] == "A" else ""
    is_amount = line["measure"] in layout.masses
    return f"{layout.measures[line['measure']]} ({name_unit(line['unit'])}{time if is_amount else ''})"


def _list_rows(
    by_year: ByYear, miles: ByYear | None, years: list[int | None], layout: Layout, decimals: Decimals
) -> Iterator[Row]:
    def make_row(lines: ByYear, field: Field) -> Row:
        return Row([field.title], [make_cell(lines.get(year), field.name, decimals) for year in years], depth=0)

    lines = list(by_year.values())
    is_mass = lines[0]["measure"] in layout.masses
    if miles and is_mass:
        yield make_row(miles, Field("value", layout.measures["vmt"]))
    amount_fields = list_amount_fields(lines, layout, "Emissions" if is_mass else "Value")
    for field in [*amount_fields, *list_test_fields(lines, layout)]:
        yield make_row(by_year, field)
