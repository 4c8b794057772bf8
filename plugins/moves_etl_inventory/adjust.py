"""Adjust: scales emissions, or subtracts from them, by the user's table."""

from functools import partial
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
    check,
    match_rules,
    option,
    read_table,
    tons_per,
)
from moves_etl.tables.declared.codes import evened
from moves_etl.tables.declared.rows import refuse
from moves_etl.tables.declared.rules import describe_unmatched, number_rules
from moves_etl_inventory.codes import known_codes, own_code
from moves_etl_inventory.components import stated_year, with_state

_KEYS = ("state", "county", "tribe", "scc", "pollutant", "period", "year")
ADJUSTMENTS = DeclaredTable(
    "adjustments",
    [
        *(Column(name, codes=name) for name in _KEYS[:4]),
        *(Column(name, codes=name, parse=partial(own_code, name)) for name in ("pollutant", "period")),
        Column("year"),
        Column("scenario", "text"),
        Column("factor", scale="amount"),
        Column("subtract", "number", scale="amount", unit="unit"),
        Column("unit", aliases=["units"], codes="unit"),
    ],
    key=_KEYS,
    has_parts=True,
    rules=True,
    remarks=("measure", "project", "credit", "program"),
)
_EXCEEDS = "adjust.exceeds"
_ROUNDING = 1e-9
_ALMOST_ZERO = 1e-30


@attrs.frozen(kw_only=True)
class Adjust(Transform):
    """Multiplies emissions by a factor, or subtracts an amount.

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
        before = data.table("emissions", *INVENTORY.tables["emissions"].required)
        cells = with_state(data.table("emissions", *_KEYS, "emissions", "unit")).select(*_KEYS, "emissions", "unit")
        cells = cells.with_columns(pl.col("year").fill_null(stated_year(data)))
        table = read_table(self.table, ADJUSTMENTS, context=context, known=known_codes(cells))
        if (rules := _rules(table, context)).is_empty():
            return data
        cells = match_rules(rules, cells, ADJUSTMENTS)
        if message := describe_unmatched(rules, cells, _KEYS):
            if self.unmatched == "refuse":
                raise InputError(f"{message} Correct their codes, or pass --set adjust.unmatched=ignore.")
            context.notice(message)
        factors, problems = _factors(rules, cells)
        factors = cells.join(factors, on=["rule", "year"], how="left", nulls_equal=True, maintain_order="left")
        factor, shown = factors["factor"].fill_null(1.0), "adjust_factor" in context.needs
        factor = factor.clip(lower_bound=_ALMOST_ZERO) if shown else factor
        after = before.with_columns(pl.col("emissions") * factor)
        if shown:
            earlier = before["adjust_factor"].fill_null(1.0) if "adjust_factor" in before.columns else 1.0
            after = after.with_columns(adjust_factor=factor * earlier)
        context.change(before, after, f"adjusted by {self.table.name}")
        if problems.height:
            data = data.replace(problems=pl.concat([data.table("problems"), problems], how="diagonal"))
        return data.replace(emissions=after)


@check(
    _EXCEEDS,
    "No more is subtracted than there is",
    remedy=f"Check the amount, its unit and its period. To leave zero there, --waive {_EXCEEDS}.",
    table="problems",
)
def exceeds(data: Dataset, context: Context) -> pl.DataFrame:
    """A credit is a part of the emissions that it is taken from. Where it is more, one of the two is wrong."""
    return data.table("problems", "check", "message").filter(check=_EXCEEDS)


def _rules(table: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The rows for the scenario at hand."""
    path, scenarios = table["source"][0], {evened(name).casefold(): name for name in context.scenarios}
    table = table.with_columns(
        pl.col("scenario").map_elements(lambda name: scenarios.get(evened(name).casefold(), name), pl.String)
    )
    if (unknown := table.filter(~pl.col("scenario").is_in(context.scenarios))).height:
        held = f"Choose from {', '.join(context.scenarios)}" if context.scenarios else "The job has none: leave it out"
        raise InputError(f"{path}:{unknown['line'][0]}: there is no scenario {unknown['scenario'][0]!r}. {held}.")
    table = table.filter(pl.col("scenario").is_null() | (pl.col("scenario") == pl.lit(context.scenario, pl.String)))
    rules = number_rules(table, _KEYS)
    factor, amount = pl.col("factor"), pl.col("subtract")
    faults = {
        "give either a factor or an amount to subtract": factor.is_null() == amount.is_null(),
        "an amount to subtract needs its pollutant": amount.is_not_null() & pl.col("pollutant").is_null(),
        "an amount to subtract needs a unit of mass, such as TON or LB": amount.is_not_null() & tons_per().is_null(),
        "a factor's keys may stand in one row only": (pl.len().over("rule") > 1) & factor.is_not_null(),
    }
    for remedy, fault in faults.items():
        refuse(rules, fault, f"{remedy}.")
    return rules


def _factors(rules: pl.DataFrame, cells: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each rule's factor in each year, and the problems. A subtraction is the factor that takes off its amount."""
    amounts = rules.group_by("rule", maintain_order=True).agg(
        pl.first("source", "factor"),
        basis=pl.first("period").fill_null("A"),
        tons=(pl.col("subtract") * tons_per()).sum(),
    )
    held = cells.join(amounts.select("rule", "basis"), on="rule", maintain_order="left").filter(period=pl.col("basis"))
    totals = held.group_by("rule", "year").agg(held=(pl.col("emissions") * tons_per()).sum())
    amounts = amounts.join(cells["rule", "year"].unique(), on="rule")
    amounts = amounts.join(totals, on=["rule", "year"], how="left", nulls_equal=True).sort("rule", "year")
    subtracted = amounts.filter(pl.col("factor").is_null()).rename({"rule": "line"})
    refuse(subtracted, pl.col("held").is_null(), "there is no period {basis} to subtract from. Name one in the row.")
    over = subtracted.filter(pl.col("tons") > pl.col("held") * (1 + _ROUNDING))
    message = pl.format(
        "The row subtracts {} tons from {}.", *(pl.col(name).round_sig_figs(8) for name in ("tons", "held"))
    )
    left = pl.when(pl.col("held") > 0).then((1 - pl.col("tons") / pl.col("held")).clip(lower_bound=0)).otherwise(1.0)
    return (
        amounts.select("rule", "year", factor=pl.coalesce("factor", left)),
        over.select("source", "line", check=pl.lit(_EXCEEDS), message=message),
    )
