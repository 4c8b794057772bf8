"""What a summary does to each source before its periods are picked: keeps the onroad part, and makes typical days."""

from __future__ import annotations

from pathlib import Path

import attrs
import polars as pl

from moves_etl import INVENTORY, Column, Context, Dataset, DeclaredTable, InputError, Transform, read_table
from moves_etl.domain.codes.words import code_of
from moves_etl.domain.dimensions import ONROAD
from moves_etl.domain.labels import with_label
from moves_etl.domain.periods import is_a_day
from moves_etl.domain.shape_names import NOT_TESTED
from moves_etl.tables.declared.rows import refuse_row
from moves_etl.tables.declared.rules import look_up_most_specific
from moves_etl_summary.columns import derive_columns

NO_DAY_FACTOR = "without what has no day factor"  # the label of what no row covers
_LARGEST_DAY_FACTOR = 1 / 8  # all on the eight weekend days of one month
_CELL = ("state", "county", "tribe", "scc", "pollutant", "period", "year")
RULE_KEYS = ("scc", "county", "pollutant")
RULE_COLUMNS = (
    Column("scc", required=True, codes="scc"),
    Column("county", codes="county"),
    Column("pollutant", codes="pollutant"),
)


def _parse_day(text: str) -> str:
    """The code that --periods gives the same words."""
    code = "O3D" if text.strip().lower() == "ozone-day" else code_of("period", text)
    code = code or text.strip().upper().replace(":", "-").replace(" ", "-")
    if not is_a_day(code):
        raise ValueError(f"{text!r} is no typical day. Write ozone-day, weekday:jul or the like.")
    return code


DAY_FACTORS = DeclaredTable(
    "day factors",
    [
        *RULE_COLUMNS,
        Column("period", required=True, parse=_parse_day),
        Column("factor", aliases=["day factor"], required=True, scale="fraction"),
    ],
    key=(*RULE_KEYS, "period"),
    rules=True,
)


def list_known_codes(emissions: pl.DataFrame) -> dict[str, set[str]]:
    return {key: set(emissions[key].drop_nulls().unique()) for key in RULE_KEYS}


@attrs.frozen
class PrepareSource(Transform):
    name = "summary"
    only_onroad: bool
    day_factors: Path | None

    def needs(self) -> list[str]:
        return ["model"]

    def apply(self, data: Dataset, context: Context) -> Dataset:
        if self.only_onroad:
            data = keep_onroad(data, context)
        return _add_typical_days(data, self.day_factors, context) if self.day_factors else data


def keep_onroad(data: Dataset, context: Context) -> Dataset:
    """Budgets and the tests without them are of motor vehicles alone. See 40 CFR 93.101."""
    emissions = data.table("emissions", "source", "line", "model", *_CELL)
    unknown = emissions.filter(pl.col("scc").is_null(), pl.col("model").is_null())
    if unknown.height:
        source, line = unknown["source", "line"].row(0)
        raise InputError(f"{source}:{line}: a test is of onroad emissions, and this record has no SCC. Give it one.")
    others = emissions.filter(~_is_onroad(emissions))
    if others.is_empty():
        return data
    context.drop(others, "not onroad, and so no part of a conformity test")
    cells = others.select(_CELL).unique()
    context.note(NOT_TESTED, cells.with_columns(scenario=pl.lit(context.scenario, pl.String)))
    names = [name for name in data.tables if "scc" in INVENTORY.tables[name].key]
    return data.replace(**{name: data[name].filter(_is_onroad(data.table(name, "scc"))) for name in names})


def _is_onroad(rows: pl.DataFrame) -> pl.Series:
    columns = [name for name in ("scc", "model") if name in rows.columns]
    return derive_columns(rows.select(columns), ["category"])["category"] == ONROAD


def _add_typical_days(data: Dataset, path: Path, context: Context) -> Dataset:
    """Each annual record of a table gets each day that it lacks. MOVES's rows have no source, and make their own."""
    cell = ["county", "tribe", "scc", "pollutant", "year", "model"]
    emissions = data.table("emissions", *cell, "source", "period", "emissions")
    annual = emissions.filter(pl.col("source").is_not_null(), period="A")
    rules = read_table(path, DAY_FACTORS, context=context, known=list_known_codes(emissions)) if annual.height else None
    if rules is None:
        return data
    refuse_row(
        rules,
        pl.col("factor") > _LARGEST_DAY_FACTOR,
        "no typical day has over an eighth of its year. Give one day's share, such as 0.00274 for 1/365.",
    )
    days = []
    for (period,), rules_of_day in rules.group_by("period", maintain_order=True):
        lacking = annual.join(
            emissions.filter(period=pl.lit(period)), cell, how="anti", nulls_equal=True, maintain_order="left"
        )
        factors = look_up_most_specific(rules_of_day, lacking, RULE_KEYS, "factor")
        is_uncovered = factors.is_null() & (lacking["emissions"] != 0)
        rows = with_label(lacking, "scope", pl.when(pl.lit(is_uncovered)).then(pl.lit(NO_DAY_FACTOR)))
        days.append(rows.with_columns(pl.col("emissions") * factors.fill_null(0), period=pl.lit(period)))
    new_rows = pl.concat(days).drop("factor", "factor_numerator", "factor_denominator", strict=False)
    context.change(new_rows.clear(), new_rows, f"made from annual emissions by {path.name}")
    return data.replace(emissions=pl.concat([data["emissions"], new_rows], how="diagonal_relaxed"))
