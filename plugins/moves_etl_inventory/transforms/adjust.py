"""Adjust: scales emissions, or subtracts from them, by the user's table."""

from functools import partial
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
    option,
    read_table,
    tons_per,
)
from moves_etl.domain.periods import period_name
from moves_etl.domain.shape_names import NOT_TESTED
from moves_etl.domain.wording import some
from moves_etl.tables.declared.codes import normalize_spaces
from moves_etl.tables.declared.rows import refuse_row
from moves_etl.tables.declared.rules import number_rules
from moves_etl_inventory.records import add_problems, add_state, year_or_header_year
from moves_etl_inventory.transforms.explaining import explain_adjustments
from moves_etl_inventory.transforms.rule_tables import (
    Unmatched,
    list_known_codes,
    parse_our_code,
    report_unmatched_rules,
)
from moves_etl_inventory.transforms.subtractions import hand_over_area_rows, hand_over_counties

_KEYS = ("state", "county", "tribe", "scc", "pollutant", "period", "year")
ADJUSTMENTS = DeclaredTable(
    "adjustments",
    [
        *(Column(name, codes=name) for name in ("state", "county", "tribe", "scc")),
        *(Column(name, codes=name, parse=partial(parse_our_code, name)) for name in ("pollutant", "period")),
        Column("year"),
        Column("scenario", "text"),
        Column("area", "code", aliases=["area name"]),
        Column("factor", scale="amount"),
        Column("subtract", "number", scale="amount", unit="unit"),
        Column("unit", aliases=["units"], codes="unit"),
    ],
    key=(*_KEYS, "area"),
    has_parts=True,
    rules=True,
    remarks=("measure", "project", "credit", "program"),
)
EXCEEDS = "adjust.exceeds"
_FACTOR_COLUMNS = ("factor", "factor_numerator", "factor_denominator")
_ROUNDING = 1e-9
_ALMOST_ZERO = 1e-30  # stands for a factor of 0 where a summary divides by it, to show the unadjusted amount


@attrs.frozen(kw_only=True)
class Adjust(Transform):
    """Multiplies emissions by a factor, or subtracts an amount.

    The table has keys (state, county, tribe, scc, pollutant, period, year) and, in each row, a factor or an amount to
    subtract with its unit. An amount is shared out over the cells that its row matches, in each year. With no period it
    is annual, and the other periods lose the same share. Activity is left as it is. In a summary a row may name
    its scenario; one that does not applies to each. There an amount may also be an area's.
    """

    name = "adjust"
    table: Path | None = option(None, "A CSV file or a workbook.")
    unmatched: Unmatched = option("refuse", "What to do with a row that matches no emissions.")

    def gathers(self) -> bool:
        return True

    def apply(self, data: Dataset, context: Context) -> Dataset:
        if self.table is None:
            raise InputError("adjust needs its table: pass --set adjust.table=FILE.")
        cells = add_state(data.table("emissions", *_KEYS, "emissions", "unit")).select(*_KEYS, "emissions", "unit")
        cells = _fill_years(cells.with_columns(year_or_header_year(data)))
        table = read_table(self.table, ADJUSTMENTS, context=context, known=list_known_codes(cells))
        table = _select_scenario(table, context)
        _refuse_unclear_rules(number_rules(table, ADJUSTMENTS.key))
        data = hand_over_area_rows(data, table.drop_nulls("area"), context)
        rules = number_rules(table.filter(pl.col("area").is_null()), _KEYS)
        if rules.is_empty():
            return data
        cells = match_rules(rules, cells, ADJUSTMENTS, _KEYS)
        data = hand_over_counties(data, rules, cells, context)
        rules = _leave_out_untested_rules(rules, cells, context)
        report_unmatched_rules(rules, cells, _KEYS, self.name, self.unmatched, context)
        amounts = _total_by_rule(rules, cells)
        before = data.table("emissions", *INVENTORY.tables["emissions"].required)
        factors = _compute_factors(cells, amounts)
        if context.explains:
            explain_adjustments(cells, factors, rules, context)
        after = _multiply(before, factors, keeps_factor="adjust_factor" in context.needs)
        after = _drop_emission_factors(after, factors != 1, context)
        context.change(before, after, f"adjusted by {self.table.name}")
        return add_problems(data, _find_excesses(amounts)).replace(emissions=after)


def _fill_years(cells: pl.DataFrame) -> pl.DataFrame:
    """Rows with no year would count as a year of their own, and lose each amount a second time."""
    years = cells["year"].drop_nulls().unique().sort()
    if len(years) > 1 and cells["year"].has_nulls():
        raise InputError(
            f"A source states no year, and the others are of {some(map(str, years))}. Add a year column, for adjust."
        )
    return cells.with_columns(pl.col("year").fill_null(years[0])) if len(years) == 1 else cells


def _select_scenario(table: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The rows of the scenario at hand, and those that name none. Case and spacing do not matter."""
    scenarios = {normalize_spaces(name).casefold(): name for name in context.scenarios}
    spellings = {
        text: scenarios.get(normalize_spaces(text).casefold(), text) for text in table["scenario"].drop_nulls()
    }
    scenario = pl.col("scenario")
    table = table.with_columns(scenario.replace(spellings))
    unknown = table.filter(~scenario.is_in(context.scenarios))
    if unknown.height:
        row = unknown.row(0, named=True)
        remedy = f"Choose from {', '.join(context.scenarios)}" if scenarios else "The job has none: leave it out"
        raise InputError(f"{row['source']}:{row['line']}: there is no scenario {row['scenario']!r}. {remedy}.")
    return table.filter(scenario.is_null() | (scenario == pl.lit(context.scenario, pl.String)))


def _leave_out_untested_rules(rules: pl.DataFrame, cells: pl.DataFrame, context: Context) -> pl.DataFrame:
    """A conformity test has only the onroad cells. They must not get the share of an amount that is the others'."""
    untested = context.noted(NOT_TESTED)
    if untested is None:
        return rules
    untested = add_state(untested.filter(pl.col("scenario").eq_missing(pl.lit(context.scenario, pl.String))))
    untested = untested.with_columns(pl.col("year").fill_null(pl.lit(cells["year"].min())))
    is_of_others = pl.col("rule").is_in(match_rules(rules, untested, ADJUSTMENTS, _KEYS)["rule"].implode())
    is_of_onroad = pl.col("rule").is_in(cells["rule"].implode())
    refuse_row(
        rules,
        is_of_others & is_of_onroad & (pl.col("subtract") > 0),
        "this amount is for other sectors too, and a test takes only onroad emissions. Give the row an SCC, such as "
        "220* for onroad.",
    )
    return rules.filter(is_of_onroad | ~is_of_others)


def _refuse_unclear_rules(rules: pl.DataFrame) -> None:
    scales, subtracts = pl.col("factor").is_not_null(), pl.col("subtract").is_not_null()
    refuse_row(rules, scales == subtracts, "give either a factor or an amount to subtract.")
    refuse_row(rules, subtracts & pl.col("pollutant").is_null(), "an amount to subtract needs its pollutant.")
    refuse_row(
        rules, subtracts & tons_per().is_null(), "an amount to subtract needs a unit of mass, such as TON or LB."
    )
    refuse_row(rules, scales & (pl.len().over("rule") > 1), "a factor's keys may stand in one row only.")


def _total_by_rule(rules: pl.DataFrame, cells: pl.DataFrame) -> pl.DataFrame:
    """For each rule and year: its `factor` or its `subtracted_tons`, and the `matched_tons` of its period."""
    amounts = rules.group_by("rule", maintain_order=True).agg(
        pl.first("source", "factor"),
        rule_period=pl.first("period").fill_null("A"),
        subtracted_tons=(pl.col("subtract") * tons_per()).sum(),
    )
    matched = cells.join(amounts.select("rule", "rule_period"), "rule", maintain_order="left")
    matched = matched.filter(period=pl.col("rule_period"))
    totals = matched.group_by("rule", "year").agg(matched_tons=(pl.col("emissions") * tons_per()).sum())
    amounts = amounts.join(cells.select("rule", "year").unique(), "rule")
    amounts = amounts.join(totals, ["rule", "year"], how="left", nulls_equal=True).sort("rule", "year")
    without_period = amounts.filter(pl.col("factor").is_null(), pl.col("matched_tons").is_null())
    if without_period.height:
        row = without_period.row(0, named=True)
        raise InputError(
            f"{row['source']}:{row['rule']}: there is no period {row['rule_period']} "
            f"({period_name(row['rule_period'])}) to subtract from. Name one in the row."
        )
    return amounts


def _compute_factors(cells: pl.DataFrame, amounts: pl.DataFrame) -> pl.Series:
    """Each cell's factor. A subtraction is the factor that takes off its amount, and leaves no less than zero."""
    share_left = (1 - pl.col("subtracted_tons") / pl.col("matched_tons")).clip(lower_bound=0)
    factor = pl.coalesce("factor", pl.when(pl.col("matched_tons") > 0).then(share_left))
    keys = ["rule", "year"]
    factors = cells.join(amounts.select(*keys, factor), keys, how="left", nulls_equal=True, maintain_order="left")
    return factors["factor"].fill_null(1.0)


def _multiply(emissions: pl.DataFrame, factors: pl.Series, *, keeps_factor: bool) -> pl.DataFrame:
    if not keeps_factor:
        return emissions.with_columns(pl.col("emissions") * factors)
    factors = factors.clip(lower_bound=_ALMOST_ZERO)
    earlier_factors = emissions["adjust_factor"].fill_null(1.0) if "adjust_factor" in emissions.columns else 1.0
    return emissions.with_columns(pl.col("emissions") * factors, adjust_factor=factors * earlier_factors)


def _drop_emission_factors(emissions: pl.DataFrame, is_changed: pl.Series, context: Context) -> pl.DataFrame:
    """An adjusted amount is no longer its activity times its emission factor."""
    if "factor" not in emissions.columns or not emissions.filter(is_changed)["factor"].count():
        return emissions
    context.notice("Adjusted records lose their emission factors, which no longer give their emissions.")
    columns = [name for name in _FACTOR_COLUMNS if name in emissions.columns]
    return emissions.with_columns(pl.when(pl.lit(~is_changed)).then(pl.col(name)).alias(name) for name in columns)


def _find_excesses(amounts: pl.DataFrame) -> pl.DataFrame:
    subtracted, matched = pl.col("subtracted_tons"), pl.col("matched_tons")
    excesses = amounts.filter(pl.col("factor").is_null(), subtracted > matched * (1 + _ROUNDING))
    message = pl.format("The row subtracts {} tons from {}.", subtracted.round_sig_figs(8), matched.round_sig_figs(8))
    return excesses.select("source", line="rule", check=pl.lit(EXCEEDS), message=message)
