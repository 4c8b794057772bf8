"""Adjust: scales emissions, or subtracts from them, by the user's table."""

from pathlib import Path
from typing import Literal

import attrs
import polars as pl

from moves_etl import FIELDS, INVENTORY, Context, Dataset, Field, InputError, Transform, option, read_table, tons_per
from moves_etl_inventory.codes import idle_rules, refuse_unknown_codes
from moves_etl_inventory.components import stated_year, with_state
from moves_etl_inventory.rules import match, number_rules

_KEYS = ("state", "county", "tribe", "scc", "pollutant", "period", "year")
_FIELDS = {name: FIELDS[name] for name in (*_KEYS, "unit", "factor")} | {
    "subtract": Field("subtract", "number"),
    "yearID": FIELDS["year"],
    "scenario": Field("scenario", "text"),
}
_ALMOST_ZERO = 1e-30


@attrs.frozen(kw_only=True)
class Adjust(Transform):
    """Multiplies emissions by a factor, or subtracts an amount, never below zero.

    The table has keys (state, county, tribe, scc, pollutant, period, year) and, in each row, a factor or an amount to
    subtract with its unit. An amount is shared out over the cells that its row matches, in each year. With no period it
    is annual, and the other periods lose the same share. Activity is left as it is. In a summary a row may name
    its scenario; one that does not applies to each.
    """

    name = "adjust"
    table: Path | None = option(None, "A CSV file or a workbook.")
    unmatched: Literal["refuse", "ignore"] = option("refuse", "What to do with a row that matches no emissions.")

    def gathers(self) -> bool:
        return True

    def apply(self, data: Dataset, context: Context) -> Dataset:
        if self.table is None:
            raise InputError("adjust needs its table: pass --set adjust.table=FILE.")
        if (rules := _read(self.table, context)).is_empty():
            return data
        before = data.table("emissions", *INVENTORY.tables["emissions"].required)
        cells = with_state(data.table("emissions", *_KEYS, "emissions", "unit")).select(*_KEYS, "emissions", "unit")
        cells = cells.with_columns(pl.col("year").fill_null(stated_year(data)).cast(pl.String))
        refuse_unknown_codes(rules, cells, "", context)
        cells = cells.join(match(rules, cells, _KEYS), on=_KEYS, how="left", nulls_equal=True, maintain_order="left")
        if message := idle_rules(rules, cells, _KEYS):
            if self.unmatched == "refuse":
                raise InputError(f"{message} Correct their codes, or pass --set adjust.unmatched=ignore.")
            context.notice(message)
        factors = _factors(rules, cells, context)
        factors = cells.join(factors, on=["rule", "year"], how="left", nulls_equal=True, maintain_order="left")
        factor, shown = factors["factor"].fill_null(1.0), "adjust_factor" in context.needs
        factor = factor.clip(lower_bound=_ALMOST_ZERO) if shown else factor
        after = before.with_columns(pl.col("emissions") * factor)
        if shown:
            earlier = before["adjust_factor"].fill_null(1.0) if "adjust_factor" in before.columns else 1.0
            after = after.with_columns(adjust_factor=factor * earlier)
        context.change(before, after, f"adjusted by {self.table.name}")
        return data.replace(emissions=after)


def _read(path: Path, context: Context) -> pl.DataFrame:
    table = read_table(path, _FIELDS)
    table = table.with_columns(
        pl.lit(None, f.dtype).alias(f.name) for f in set(_FIELDS.values()) if f.name not in table.columns
    )
    if (unknown := table.filter(~pl.col("scenario").is_in(context.scenarios))).height:
        held = f"Choose from {', '.join(context.scenarios)}" if context.scenarios else "The job has none: leave it out"
        raise InputError(f"{path}:{unknown['line'][0]}: there is no scenario {unknown['scenario'][0]!r}. {held}.")
    table = table.filter(pl.col("scenario").is_null() | (pl.col("scenario") == pl.lit(context.scenario, pl.String)))
    rules = number_rules(table.cast({"year": pl.String}), _KEYS).with_columns(pl.col("unit").str.to_uppercase())
    factor, amount = pl.col("factor"), pl.col("subtract")
    value = pl.coalesce(factor, amount)
    faults = {
        "give either a factor or an amount to subtract": factor.is_null() == amount.is_null(),
        "the factor or amount must be a number from 0 up": ~value.is_finite() | (value < 0),
        "an amount to subtract needs its pollutant": amount.is_not_null() & pl.col("pollutant").is_null(),
        "an amount to subtract needs a unit of mass, such as TON or LB": amount.is_not_null() & tons_per().is_null(),
        "a factor's keys may stand in one row only": (pl.len().over("rule") > 1) & factor.is_not_null(),
    }
    for remedy, fault in faults.items():
        if (wrong := rules.filter(fault)).height:
            raise InputError(f"{path}:{wrong['line'][0]}: {remedy}.")
    return rules


def _factors(rules: pl.DataFrame, cells: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Each rule's factor in each year. A subtraction is the factor that takes its amount from its cells."""
    amounts = rules.group_by("rule", maintain_order=True).agg(
        pl.first("source", "factor"),
        basis=pl.first("period").fill_null("A"),
        tons=(pl.col("subtract") * tons_per()).sum(),
    )
    held = cells.join(amounts.select("rule", "basis"), on="rule", maintain_order="left").filter(period=pl.col("basis"))
    totals = held.group_by("rule", "year").agg(held=(pl.col("emissions") * tons_per()).sum())
    amounts = amounts.join(cells["rule", "year"].unique(), on="rule")
    amounts = amounts.join(totals, on=["rule", "year"], how="left", nulls_equal=True).sort("rule", "year")
    for row in amounts.filter(pl.col("factor").is_null()).iter_rows(named=True):
        place = f"{row['source']}:{row['rule']}"
        if row["held"] is None:
            raise InputError(
                f"{place}: there is no period {row['basis']} to subtract from. Name one period in the row."
            )
        if row["tons"] > row["held"]:
            context.notice(f"{place}: subtracts {row['tons']:.8g} tons from {row['held']:.8g}, which leaves zero.")
    left = pl.when(pl.col("held") > 0).then((1 - pl.col("tons") / pl.col("held")).clip(lower_bound=0)).otherwise(1.0)
    return amounts.select("rule", "year", factor=pl.coalesce("factor", left))
