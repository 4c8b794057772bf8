"""Crosswalk: moves emissions to other counties, tribes, areas, SCCs or pollutants by the user's table."""

from functools import partial
from itertools import combinations
from pathlib import Path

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
    refuse_repeated_records,
    without_orphans,
)
from moves_etl.domain.sccs import parse_vehicles, vehicles_overlap
from moves_etl.domain.wording import some
from moves_etl.tables.declared.rows import SOURCE_AND_LINE, refuse_row
from moves_etl.tables.declared.rules import number_rules
from moves_etl.tables.filters import drop_filtered_rows, is_kept
from moves_etl_inventory.records import add_problems, list_place_tables
from moves_etl_inventory.transforms.explaining import explain_moves
from moves_etl_inventory.transforms.rule_tables import (
    Unmatched,
    list_known_codes,
    parse_our_code,
    report_unmatched_rules,
)

AREA_COUNTIES = "crosswalk.area-counties"
_KEYS = ("county", "scc", "pollutant")
_TARGETS = (*_KEYS, "tribe", "tract", "block", "shape", "area")
_CODE_LISTS = (*_KEYS, "tribe")
_AMOUNT_COLUMNS = {"emissions": "emissions", "periods": "activity", "activity": "quantity"}  # by table
_WILDCARD = "[*?]"
_FRACTION_TOLERANCE = 1e-4


def _declare_table(*, own_codes: bool) -> DeclaredTable:
    columns = [_declare_column(key, key, [f"from_{key}"], own_codes=own_codes) for key in _KEYS]
    for target in _TARGETS:
        aliases = ["area"] if target == "area" else []
        columns.append(_declare_column(f"to_{target}", target, aliases, own_codes=own_codes))
    fraction = Column("fraction", "number", aliases=["share"], scale="fraction")
    return DeclaredTable("crosswalks", [*columns, fraction], key=[column.name for column in columns], rules=True)


def _declare_column(name: str, kind: str, aliases: list[str], *, own_codes: bool) -> Column:
    if kind not in _CODE_LISTS:
        return Column(name, aliases=aliases)
    if own_codes:
        return Column(name, aliases=aliases, codes=kind, parse=str.upper)
    if kind == "pollutant":
        return Column(name, aliases=aliases, codes=kind, parse=partial(parse_our_code, kind))
    return Column(name, aliases=aliases, codes=kind)


CROSSWALK = _declare_table(own_codes=False)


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
    unmatched: Unmatched = option("refuse", "What to do with a row that matches no emissions.")

    def gathers(self) -> bool:
        return True

    def apply(self, data: Dataset, context: Context) -> Dataset:
        if self.table is None:
            raise InputError("crosswalk needs its table: pass --set crosswalk.table=FILE.")
        before = data.table("emissions", *INVENTORY.tables["emissions"].required)
        declared = _declare_table(own_codes=self.own_codes)
        rules = _make_rules(read_table(self.table, declared, context=context, known=list_known_codes(before)))
        keys = _list_keys(rules)
        cells = before.select(keys).unique()
        matches = match_rules(rules, cells, CROSSWALK, keys).drop_nulls("rule")
        absent_counties = _find_absent_area_counties(rules, before)
        data = add_problems(data, _describe_absent_counties(absent_counties))
        other_rules = rules.join(absent_counties, "rule", how="anti", maintain_order="left")
        other_rules = _drop_filtered_rules(other_rules, cells, context)
        report_unmatched_rules(other_rules, matches, keys, self.name, self.unmatched, context)
        if matches.is_empty():
            return data
        refuse_repeated_records(before)
        data = _move_tables(data, rules, context)
        if "to_area" in rules.columns:
            self._report_counties_in_no_area(data["emissions"], context)
        if "to_pollutant" in rules.columns:
            context.change(before, data["emissions"], f"moved to another pollutant by {self.table.name}")
        return merge_cells(without_orphans(data, before), context, {*context.needs, "area"})

    def _report_counties_in_no_area(self, emissions: pl.DataFrame, context: Context) -> None:
        counties = emissions.filter(pl.col("area").is_null())["county"].drop_nulls().unique().sort().to_list()
        if counties:
            context.notice(f"{self.table}: emissions of county {some(counties)} are in no area.")


def _list_keys(rules: pl.DataFrame) -> list[str]:
    return [key for key in _KEYS if key in rules.columns]


def _make_rules(table: pl.DataFrame) -> pl.DataFrame:
    """The rows with their `rule` and their `fraction`, and without the columns that no row fills."""
    table = table.with_columns(pl.col("fraction").fill_null(1.0))
    table = table.select(column.name for column in table if column.count())
    keys = _list_keys(table)
    targets = [column for column in table.columns if column.startswith("to_")]
    if not keys or not targets:
        raise InputError(
            f"{table['source'][0]}: a crosswalk needs a column county, scc or pollutant, and a target such as "
            "to_county."
        )
    has_wildcard = pl.any_horizontal(pl.col(targets).str.contains(_WILDCARD))
    refuse_row(table, has_wildcard, "a target takes no * or ?. Write its code.")
    rules = number_rules(table, keys).with_columns(total=pl.sum("fraction").over("rule"))
    unbalanced = rules.filter((pl.col("total") - 1).abs() > _FRACTION_TOLERANCE)
    if unbalanced.height:
        row = unbalanced.row(0, named=True)
        codes = " ".join(row[key] for key in keys if row[key])
        raise InputError(
            f"{row['source']}:{row['line']}: the fractions of {codes} add up to {row['total']:g}, not 1. "
            "An empty fraction is 1, and a row with no target is the share that stays."
        )
    return rules.with_columns(pl.col("fraction") / pl.col("total")).filter(pl.col("fraction") > 0)


def _find_absent_area_counties(rules: pl.DataFrame, emissions: pl.DataFrame) -> pl.DataFrame:
    """The rules that put a county with no emissions in an area."""
    if "county" not in rules.columns or "to_area" not in rules.columns:
        return rules.clear()
    area_rules = rules.drop_nulls(["county", "to_area"]).filter(~pl.col("county").str.contains(_WILDCARD))
    return area_rules.join(emissions, "county", how="anti", maintain_order="left")


def _describe_absent_counties(rules: pl.DataFrame) -> pl.DataFrame:
    if rules.is_empty():
        return rules
    message = pl.format("The area {} has no emissions of its county {}.", "to_area", "county")
    return rules.select("source", "line", "county", check=pl.lit(AREA_COUNTIES), message=message)


def _drop_filtered_rules(rules: pl.DataFrame, cells: pl.DataFrame, context: Context) -> pl.DataFrame:
    """A row for what an earlier filter of the job dropped has nothing left to match, and is no mistake.

    Where the cells still hold a code that the filter drops, the filter comes later, and excuses nothing.
    """
    filtered_keys = [
        key for key in cells.columns if all(is_kept(key, code, context) for code in cells[key].drop_nulls().unique())
    ]
    return drop_filtered_rows(rules, filtered_keys, context)


def _move_tables(data: Dataset, rules: pl.DataFrame, context: Context) -> Dataset:
    data = data.replace(periods=data.table("periods", "county", "scc").with_columns(original_scc="scc"))
    tables = {name: _move_rows(data, name, rules, context) for name in list_place_tables(data)}
    tables["periods"] = _drop_doubled_miles(tables["periods"], context).drop("original_scc")
    return data.replace(**tables)


def _move_rows(data: Dataset, table: str, rules: pl.DataFrame, context: Context) -> pl.DataFrame:
    """One table's rows at their targets. A table follows the rules and targets that its own columns can hold."""
    columns = {*INVENTORY.tables[table].key, *INVENTORY.tables[table].fields}
    if table in _AMOUNT_COLUMNS:
        columns.add("area")
    for key in _list_keys(rules):
        if key not in columns:
            rules = rules.filter(pl.col(key).is_null())
    keys = [key for key in _list_keys(rules) if key in columns]
    targets = [target for target in _TARGETS if f"to_{target}" in rules.columns and target in columns]
    if rules.is_empty() or not keys or not targets:
        return data[table]
    shares = rules.select("rule", "fraction", *(f"to_{target}" for target in targets), place=SOURCE_AND_LINE)
    rows = match_rules(rules, data.table(table, "county", *keys, *targets), CROSSWALK, keys)
    origins = rows.join(shares, "rule", how="left", maintain_order="left_right")
    rows = origins.with_columns(pl.coalesce(f"to_{target}", target).alias(target) for target in targets)
    if "tribe" in targets:  # a location is a county or a tribe, never both
        rows = rows.with_columns(pl.when(pl.col("to_tribe").is_null()).then("county"))
    if _AMOUNT_COLUMNS.get(table) in rows.columns:
        rows = rows.with_columns(pl.col(_AMOUNT_COLUMNS[table]) * pl.col("fraction").fill_null(1.0))
    if context.explains and table == "emissions":
        explain_moves(origins, rows, context)
    return rows.drop(shares.columns)


def _drop_doubled_miles(periods: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Two SCCs of the same vehicles, such as exhaust and refueling, each carry all their miles."""
    merged = periods.drop_nulls(["scc", "original_scc"]).group_by("scc").agg(pl.col("original_scc").unique())
    doubled = sorted(scc for scc, original_sccs in merged.iter_rows() if _share_vehicles(original_sccs))
    if doubled:
        context.notice(f"SCC {', '.join(doubled)} joins SCCs that share their miles, so it is given no activity.")
    return periods.filter(~pl.col("scc").is_in(doubled).fill_null(False))


def _share_vehicles(sccs: list[str]) -> bool:
    vehicles = filter(None, map(parse_vehicles, sccs))
    return any(vehicles_overlap(one, other) for one, other in combinations(vehicles, 2))
