"""Words the totals that have moved or gone since the last export, and picks which of them to name."""

from collections.abc import Sequence

import polars as pl

from moves_etl import Context
from moves_etl.domain.periods import period_name
from moves_etl.domain.pollutants import pollutant_order
from moves_etl_inventory.checks.last_export import PLACE, TOTAL, merge_places
from moves_etl_inventory.records import add_pollutant_name


def name_scenario(context: Context) -> str:
    return f" of scenario {context.scenario}" if context.scenario else ""


def sort_by_pollutant(totals: pl.DataFrame) -> pl.DataFrame:
    """The criteria pollutants come first."""
    pollutants = sorted(totals["pollutant"].drop_nulls().unique(), key=pollutant_order)
    return totals.sort(pl.col("pollutant").cast(pl.Enum(pollutants)), maintain_order=True)


def _add_names(totals: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Adds `pollutant_name`, `where` and `when`."""
    period_names = {period: _name_period(period) for period in totals["period"].drop_nulls().unique()}
    period = pl.col("period").replace(period_names).fill_null("no period")
    county, tribe = pl.format("county {}", "county"), pl.format("tribe {}", "tribe")
    return add_pollutant_name(totals).with_columns(
        pl.col("pollutant_name").fill_null("(none)"),
        pl.col("unit").fill_null("(no unit)"),
        where=pl.coalesce("place", county, tribe, pl.lit("the unnamed place")) + pl.lit(name_scenario(context)),
        when=pl.concat_str(period, "year", separator=" ", ignore_nulls=True),
    )


def _name_period(period: str) -> str:
    """In a summary's totals, the labels of the line and the column follow the period's code."""
    code, space, labels = period.partition(" ")
    return period_name(code) + space + labels


def describe_moves(totals: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Adds a `message` to totals that have an `old` and a `new` amount."""
    old, new = pl.col("old"), pl.col("new")
    percent = (100 * (new - old) / old.abs()).round(1)
    sign = pl.when(percent > 0).then(pl.lit("+")).otherwise(pl.lit(""))
    in_percent = pl.when(percent.is_finite()).then(pl.format(" ({}{}%)", sign, percent)).otherwise(pl.lit(""))
    subject = pl.format("{} ({}) in {}", "pollutant_name", "when", "where")
    message = pl.format("{} went from {} to {} {}{}.", subject, _as_text(old), _as_text(new), "unit", in_percent)
    return _add_names(sort_by_pollutant(totals), context).with_columns(message=message)


def _as_text(amount: pl.Expr) -> pl.Expr:
    text = amount.fill_nan(None).round_sig_figs(6).cast(pl.String).str.strip_suffix(".0")
    return text.fill_null("an unknown amount of")


def pick_examples(lost: pl.DataFrame, keys: Sequence[str], context: Context) -> pl.DataFrame:
    """One of the totals that went with each key, with its `size` in words. The rows are sorted by the keys.

    A critical loss is preferred to a warning, an amount to a zero, a criteria pollutant to others, a year to a month.
    """
    lost = lost.sort(pl.col("period") != "A", "period", "year", "unit", "emissions")
    lost = sort_by_pollutant(lost).sort("level", pl.col("emissions") == 0, maintain_order=True)
    size = pl.format("{} {} of {} ({})", _as_text(pl.col("emissions")), "unit", "pollutant_name", "when")
    examples = lost.unique(keys, keep="first", maintain_order=True)
    return _add_names(examples, context).with_columns(size=size).sort(keys)


def describe_lost_codes(lost: pl.DataFrame, column: str, remaining: pl.Series, context: Context) -> pl.DataFrame:
    """One row for a code of the column that has gone everywhere, else one for each place that lost it."""
    left_several_counties = (pl.struct(PLACE).n_unique().over(column) > 1) & pl.col("place").is_null()
    still_exists = pl.col(column).is_in(remaining.unique().implode(), nulls_equal=True)
    is_gone_everywhere = left_several_counties & ~still_exists
    keys = [*TOTAL, "unit"] if column in TOTAL else [*TOTAL, column, "unit"]
    overall = merge_places(lost.filter(is_gone_everywhere)).group_by(keys).agg(pl.sum("emissions"), pl.min("level"))
    losses = pl.concat([overall, lost.filter(~is_gone_everywhere)], how="diagonal").sort(column, *PLACE)
    return pick_examples(losses, [column, *PLACE], context)
