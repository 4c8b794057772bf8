"""The measures that plugins declare, each a weighted sum of built-in ones."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import polars as pl

from moves_etl import Context, InputError, PluginError
from moves_etl.domain.fields import fold
from moves_etl.domain.plugin_measures import Measure as Declaration
from moves_etl.domain.plugin_measures import declared_measures
from moves_etl_summary.columns import PLACE
from moves_etl_summary.measures.activity import divide_by_activity
from moves_etl_summary.measures.measure import ACTIVITIES, Measure, parse_measure
from moves_etl_summary.wording import describe_sources


def find_declaration(word: str) -> Declaration | None:
    declaration = next((item for name, item in declared_measures().items() if fold(name) == fold(word)), None)
    if declaration and parse_measure(word):
        raise PluginError(f"A plugin declares the measure {declaration.name!r}, which is built in. Rename it.")
    return declaration


def list_built_in_words(words: Iterable[str]) -> list[str]:
    """The words, with each of a plugin's measures replaced by those that it is made of."""
    built_in = []
    for word in words:
        declaration = find_declaration(word)
        built_in += [*declaration.of, *filter(None, [declaration.per])] if declaration else [word]
    return built_in


def list_declared_needs(words: Iterable[str]) -> list[str]:
    return [column for declaration in filter(None, map(find_declaration, words)) for column in declaration.needs]


def make_declared(declaration: Declaration, make_part: Callable[[str], Measure], context: Context) -> Measure:
    parts = [make_part(word) for word in declaration.of]
    _require_fitting_parts(declaration, parts)
    weighted = [
        part.rows.with_columns(
            pl.col(column) * weight for column in ("amount", "credit") if column in part.rows.columns
        )
        for part, weight in zip(parts, declaration.of.values(), strict=True)
    ]
    rows = _blank_incomplete_places(pl.concat(weighted, how="diagonal_relaxed"), parts, declaration, context)
    measure = Measure(
        declaration.name,
        declaration.title,
        declaration.unit or parts[0].unit,
        _apply_factor(rows, declaration),
        is_mass=declaration.unit is None,
        pollutants=frozenset().union(*(part.pollutants for part in parts)),
    )
    return divide_by_activity(measure, make_part(declaration.per), context) if declaration.per else measure


def _require_fitting_parts(declaration: Declaration, parts: list[Measure]) -> None:
    opening = f"The measure {declaration.name!r} of a plugin"
    if any(part.per is not None for part in parts):
        raise PluginError(f"{opening} is made of a ratio, which cannot be added up. Use per= to divide.")
    if declaration.unit is None and not all(part.is_mass for part in parts):
        raise PluginError(f"{opening} is made of more than masses. Give it a unit.")
    if declaration.per and parse_measure(declaration.per) not in ACTIVITIES:
        raise PluginError(f"{opening} is per {declaration.per!r}. Choose from: {', '.join(ACTIVITIES)}.")


def _blank_incomplete_places(
    rows: pl.DataFrame, parts: list[Measure], declaration: Declaration, context: Context
) -> pl.DataFrame:
    """A sum that lacks one of its parts would be short, so it is left unknown."""
    for part in parts:
        places = part.rows.select(*PLACE, has_part=True).unique()
        rows = rows.join(places, PLACE, how="left", nulls_equal=True, maintain_order="left")
        lacking = rows.filter(pl.col("has_part").is_null())
        if lacking.height:
            sources = describe_sources(lacking)
            context.notice(
                f"There is no {part.title} for {sources}, so the cells of {declaration.name} with it are empty."
            )
        rows = rows.with_columns(pl.when("has_part").then("amount")).drop("has_part")
    return rows


def _apply_factor(rows: pl.DataFrame, declaration: Declaration) -> pl.DataFrame:
    if declaration.factor is None:
        return rows
    for column in declaration.factor.meta.root_names():
        if column not in (*PLACE, *declaration.needs):
            raise PluginError(f'The measure {declaration.name!r} reads {column}. Give it needs=["{column}"].')
    factors = rows.with_columns(declared_factor=declaration.factor.cast(pl.Float64))
    unknown = factors.filter(~pl.col("declared_factor").is_finite().fill_null(False), pl.col("amount") != 0)
    if unknown.height:
        row = unknown.row(0, named=True)
        cell = ", ".join(f"{column} {row[column]}" for column in declaration.factor.meta.root_names())
        raise InputError(f"The measure {declaration.name!r} has no factor for {cell}. Add one, or filter those out.")
    amounts = [column for column in ("amount", "credit") if column in rows.columns]
    return factors.with_columns(pl.col(amounts) * pl.col("declared_factor").fill_nan(0).fill_null(0)).drop(
        "declared_factor"
    )
