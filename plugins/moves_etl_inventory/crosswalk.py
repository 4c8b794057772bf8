"""Crosswalk: moves emissions to other counties, tribes, areas, SCCs or pollutants by the user's table."""

from itertools import combinations
from pathlib import Path

import attrs
import polars as pl

from moves_etl import (
    FIELDS,
    INVENTORY,
    Context,
    Dataset,
    Field,
    InputError,
    Transform,
    merge_cells,
    option,
    read_table,
    without_orphans,
)
from moves_etl.domain.wording import some
from moves_etl_inventory.codes import idle_rules, refuse_unknown_codes
from moves_etl_inventory.components import components
from moves_etl_inventory.duplicates import first_repeat
from moves_etl_inventory.rules import match, number_rules
from moves_etl_inventory.scc import vehicles_of

_KEYS = ("county", "scc", "pollutant")
_TARGETS = (*_KEYS, "tribe", "tract", "block", "shape", "area")
_AMOUNTS = {"emissions": "emissions", "periods": "activity", "activity": "quantity"}
_FIELDS = (
    {prefix + key: FIELDS[key] for key in _KEYS for prefix in ("", "from_")}
    | {f"to_{name}": attrs.evolve(FIELDS[name], name=f"to_{name}") for name in _TARGETS}
    | {"area": Field("to_area"), **dict.fromkeys(("fraction", "share"), Field("fraction", "number"))}
)
TOLERANCE = 1e-4
AREA_COUNTIES = "crosswalk.area-counties"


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

    def gathers(self) -> bool:
        return True

    def apply(self, data: Dataset, context: Context) -> Dataset:
        if self.table is None:
            raise InputError("crosswalk needs its table: pass --set crosswalk.table=FILE.")
        rules, keys = _read(self.table)
        before = data.table("emissions", *INVENTORY.tables["emissions"].required)
        if not self.own_codes:
            refuse_unknown_codes(rules, before, "For codes of your own, pass --set crosswalk.own_codes=true.", context)
        if (matched := match(rules, before, keys)).is_empty():
            context.notice(f"{self.table}: no row of the crosswalk matches any emissions.")
        if idle := idle_rules(rules, matched, keys):
            context.notice(idle)
        data = _with_unfilled_areas(data, rules, before)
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


def _read(path: Path) -> tuple[pl.DataFrame, list[str]]:
    table = read_table(path, _FIELDS)
    keys = [key for key in _KEYS if key in table.columns]
    if not keys or not any(column.startswith("to_") for column in table.columns):
        raise InputError(
            f"{path}: a crosswalk needs a column county, scc or pollutant, and a target such as to_county."
        )
    fraction = pl.col("fraction").fill_null(1.0) if "fraction" in table.columns else pl.lit(1.0)
    rules = number_rules(table.with_columns(fraction=fraction), keys).with_columns(
        total=pl.sum("fraction").over("rule")
    )
    if (wrong := rules.filter(~pl.col("fraction").is_between(0, 1))).height:
        raise InputError(f"{path}:{wrong['line'][0]}: the fraction {wrong['fraction'][0]:g} must be from 0 to 1.")
    if (wrong := rules.filter((pl.col("total") - 1).abs() > TOLERANCE)).height:
        row = wrong.row(0, named=True)
        raise InputError(
            f"{path}:{row['line']}: the fractions of {' '.join(row[key] for key in keys if row[key])} add up to "
            f"{row['total']:g}, not 1. An empty fraction is 1, and a row with no target is the share that stays."
        )
    return rules.with_columns(pl.col("fraction") / pl.col("total")).filter(pl.col("fraction") > 0), keys


def _with_unfilled_areas(data: Dataset, rules: pl.DataFrame, emissions: pl.DataFrame) -> Dataset:
    """With a problem for each county of an area that has no emissions."""
    if not {"county", "to_area"} <= set(rules.columns):
        return data
    named = rules.drop_nulls(["county", "to_area"]).filter(~pl.col("county").str.contains("[*?]"))
    unfilled = named.join(emissions, "county", how="anti", maintain_order="left")
    message = pl.format("The area {} has no emissions of its county {}.", "to_area", "county")
    problems = unfilled.select("source", "line", "county", check=pl.lit(AREA_COUNTIES), message=message)
    return (
        data.replace(problems=pl.concat([data.table("problems"), problems], how="diagonal"))
        if unfilled.height
        else data
    )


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
    rows = rows.join(match(rules, rows, own), on=own, how="left", nulls_equal=True, maintain_order="left")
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
