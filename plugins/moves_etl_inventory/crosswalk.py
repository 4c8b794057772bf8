"""Crosswalk: moves emissions to other counties, tribes, areas, SCCs or pollutants by the user's table."""

from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Literal

import attrs
import polars as pl

from moves_etl import (
    INVENTORY,
    Column,
    Context,
    Dataset,
    DeclaredTable,
    InputError,
    Transform,
    match_rules,
    merge_cells,
    option,
    read_table,
    without_orphans,
)
from moves_etl.domain.sccs import vehicles_of
from moves_etl.domain.wording import some
from moves_etl.tables.declared.rows import refuse
from moves_etl.tables.declared.rules import describe_unmatched, number_rules
from moves_etl.tables.filters import is_kept
from moves_etl_inventory.codes import known_codes, own_code
from moves_etl_inventory.components import components
from moves_etl_inventory.duplicates import first_repeat

_KEYS = ("county", "scc", "pollutant")
_TARGETS = (*_KEYS, "tribe", "tract", "block", "shape", "area")
_AMOUNTS = {"emissions": "emissions", "periods": "activity", "activity": "quantity"}
_LISTED = (*_KEYS, "tribe")
TOLERANCE = 1e-4
AREA_COUNTIES = "crosswalk.area-counties"


def _declared(*, own_codes: bool) -> DeclaredTable:
    def coded(name: str, kind: str, *aliases: str) -> Column:
        if kind not in _LISTED:
            return Column(name, aliases=aliases)
        if own_codes:
            return Column(name, aliases=aliases, codes=kind, parse=str.upper)
        return Column(name, aliases=aliases, codes=kind, parse=partial(own_code, kind) if kind == "pollutant" else None)

    keys = [coded(key, key, f"from_{key}") for key in _KEYS]
    targets = [coded(f"to_{name}", name, *(["area"] if name == "area" else [])) for name in _TARGETS]
    fraction = Column("fraction", "number", aliases=["share"], scale="fraction")
    return DeclaredTable("crosswalks", [*keys, *targets, fraction], key=[c.name for c in (*keys, *targets)], rules=True)


CROSSWALK = _declared(own_codes=False)


@attrs.frozen(kw_only=True)
class Crosswalk(Transform):
    """Moves or splits emissions among counties, tribes, areas, SCCs or pollutants.

    The table has keys (county, scc, pollutant), targets (to_county, to_tribe, to_tract, to_block, to_shape, to_area,
    to_scc, to_pollutant) and, to split, a fraction. The fractions of one key must add up to 1; a row with no target is
    the share that stays. What no row names stays as it is.
    """

    name = "crosswalk"
    table: Path | None = option(None, "A CSV file or a workbook.")
    own_codes: bool = option(False, "Allow codes that EIS does not list, such as a name for a sum of pollutants.")
    unmatched: Literal["refuse", "ignore"] = option("refuse", "What to do with a row that matches no emissions.")

    def gathers(self) -> bool:
        return True

    def apply(self, data: Dataset, context: Context) -> Dataset:
        if self.table is None:
            raise InputError("crosswalk needs its table: pass --set crosswalk.table=FILE.")
        before = data.table("emissions", *INVENTORY.tables["emissions"].required)
        declared = _declared(own_codes=self.own_codes)
        rules, keys = _rules(read_table(self.table, declared, context=context, known=known_codes(before)))
        matched = match_rules(rules, before[keys].unique(), CROSSWALK, keys).drop_nulls("rule")
        data, others = _with_unfilled_areas(data, rules, before)
        if idle := describe_unmatched(_not_filtered_out(others, before[keys], context), matched, keys):
            if self.unmatched == "refuse":
                raise InputError(f"{idle} Correct their codes, or pass --set crosswalk.unmatched=ignore.")
            context.notice(idle)
        if matched.is_empty():
            return data
        if repeat := first_repeat(before):
            raise InputError(f"{repeat}. Leave one out or, if each is a part of the total, pass --transform totals.")
        data = data.replace(periods=data.table("periods", "county", "scc").with_columns(origin="scc"))
        tables = {name: _moved(data, name, rules, keys) for name in components(data)}
        tables["periods"] = _without_repeated_miles(tables["periods"], context)
        if "to_area" in rules.columns:
            outside = tables["emissions"].filter(pl.col("area").is_null())["county"].drop_nulls().unique().sort()
            if len(outside):
                context.notice(f"{self.table}: emissions of county {some(outside.to_list())} are in no area.")
        if "to_pollutant" in rules.columns:
            context.change(before, tables["emissions"], f"moved to another pollutant by {self.table.name}")
        return merge_cells(without_orphans(data.replace(**tables), before), context, {*context.needs, "area"})


def _not_filtered_out(rules: pl.DataFrame, cells: pl.DataFrame, context: Context) -> pl.DataFrame:
    """A row for what an earlier filter of the job dropped has nothing left to match, and is no mistake."""
    for held in cells:
        if all(is_kept(held.name, code, context) for code in held.drop_nulls().unique()):
            dropped = [code for code in rules[held.name].drop_nulls().unique() if not is_kept(held.name, code, context)]
            rules = rules.filter(~pl.col(held.name).is_in(dropped).fill_null(False))
    return rules


def _rules(table: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """The rows with the columns that they fill, and the keys among those."""
    path, fraction = table["source"][0], pl.col("fraction").fill_null(1.0)
    table = table.with_columns(fraction).select(
        column.name for column in table if column.count() or column.name == "fraction"
    )
    keys = [key for key in _KEYS if key in table.columns]
    if not keys or not (targets := [column for column in table.columns if column.startswith("to_")]):
        raise InputError(
            f"{path}: a crosswalk needs a column county, scc or pollutant, and a target such as to_county."
        )
    refuse(table, pl.any_horizontal(pl.col(targets).str.contains("[*?]")), "a target takes no * or ?. Write its code.")
    rules = number_rules(table, keys).with_columns(total=pl.sum("fraction").over("rule"))
    if (wrong := rules.filter((pl.col("total") - 1).abs() > TOLERANCE)).height:
        row = wrong.row(0, named=True)
        raise InputError(
            f"{path}:{row['line']}: the fractions of {' '.join(row[key] for key in keys if row[key])} add up to "
            f"{row['total']:g}, not 1. An empty fraction is 1, and a row with no target is the share that stays."
        )
    return rules.with_columns(pl.col("fraction") / pl.col("total")).filter(pl.col("fraction") > 0), keys


def _with_unfilled_areas(data: Dataset, rules: pl.DataFrame, emissions: pl.DataFrame) -> tuple[Dataset, pl.DataFrame]:
    """The data with a problem for each county of an area that has no emissions, and the rules of other counties."""
    if not {"county", "to_area"} <= set(rules.columns):
        return data, rules
    named = rules.drop_nulls(["county", "to_area"]).filter(~pl.col("county").str.contains("[*?]"))
    if (unfilled := named.join(emissions, "county", how="anti", maintain_order="left")).is_empty():
        return data, rules
    message = pl.format("The area {} has no emissions of its county {}.", "to_area", "county")
    problems = unfilled.select("source", "line", "county", check=pl.lit(AREA_COUNTIES), message=message)
    data = data.replace(problems=pl.concat([data.table("problems"), problems], how="diagonal"))
    return data, rules.join(unfilled, "rule", how="anti", maintain_order="left")


def _moved(data: Dataset, name: str, rules: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """One table's rows at their targets. A table follows the rules and targets that its own columns can hold."""
    held = {*INVENTORY.tables[name].key, *INVENTORY.tables[name].fields} | ({"area"} if name in _AMOUNTS else set())
    rules = rules.filter(True, *(pl.col(key).is_null() for key in keys if key not in held))
    own = [key for key in keys if key in held]
    targets = [target for target in _TARGETS if f"to_{target}" in rules.columns and target in held]
    if rules.is_empty() or not own or not targets:
        return data[name]
    rows = data.table(name, "county", *own, *targets)
    shares = rules.select("rule", "fraction", *(f"to_{target}" for target in targets))
    rows = match_rules(rules, rows, CROSSWALK, own)
    rows = rows.join(shares, on="rule", how="left", maintain_order="left_right")
    rows = rows.with_columns(pl.coalesce(f"to_{target}", target).alias(target) for target in targets)
    if "tribe" in targets:  # a location is a county or a tribe, never both
        rows = rows.with_columns(pl.when(pl.col("to_tribe").is_null()).then("county"))
    if _AMOUNTS.get(name) in rows.columns:
        rows = rows.with_columns(pl.col(_AMOUNTS[name]) * pl.col("fraction").fill_null(1.0))
    return rows.drop(shares.columns)


def _without_repeated_miles(periods: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Two SCCs of the same vehicles, such as exhaust and refueling, each carry all their miles."""

    def shared(one: str, other: str) -> bool:
        a, b = vehicles_of(one), vehicles_of(other)
        return bool(a and b) and all(None in ids or ids[0] == ids[1] for ids in zip(a or (), b or (), strict=True))

    origins = periods.drop_nulls(["scc", "origin"]).group_by("scc").agg(pl.col("origin").unique())
    doubled = sorted(scc for scc, sccs in origins.iter_rows() if any(shared(*pair) for pair in combinations(sccs, 2)))
    if doubled:
        context.notice(f"SCC {', '.join(doubled)} joins SCCs that share their miles, so it is given no activity.")
    return periods.filter(~pl.col("scc").is_in(doubled).fill_null(False)).drop("origin")
