"""Words the amounts of the records that a resubmission affects."""

import polars as pl

from moves_etl.domain.pollutants import pollutant_order
from moves_etl.domain.wording import count_of, some
from moves_etl_eis.resubmission.submitted import LOCATION_KEY
from moves_etl_eis.wording import name_codes

_MOST_NAMED = 6


def describe_records(records: pl.DataFrame) -> str:
    """Such as `2 records of 1 location: 13 tons of NOX in period A (Annual)`."""
    all_are_masses = pl.col("tons").null_count() == 0
    totals = records.group_by("pollutant", "period").agg(tons=pl.when(all_are_masses).then(pl.sum("tons")))
    totals = sort_by_importance(totals.sort("pollutant", "period"), pl.col("period") != "A")
    period = name_codes(totals, "period").fill_null("?")
    amounts = totals.select(pl.format("{} in period {}", word_amount(totals), period)).to_series()
    locations = count_of(records.n_unique(LOCATION_KEY), "location")
    return f"{count_of(records.height, 'record')} of {locations}: {some(amounts, _MOST_NAMED)}"


def sort_by_importance(records: pl.DataFrame, *first_by: pl.Expr) -> pl.DataFrame:
    """Criteria pollutants first, and then the most tons. By tons alone, CO2 would lead every list."""
    codes = records["pollutant"].drop_nulls().unique()
    minor_codes = [code for code in codes if pollutant_order(code) >= pollutant_order("CO2")]
    is_minor = pl.col("pollutant").is_in(minor_codes)
    return records.sort([*first_by, is_minor, -pl.col("tons")], nulls_last=True, maintain_order=True)


def word_amount(records: pl.DataFrame) -> pl.Expr:
    """`7 tons of CO`, or just the pollutant where the amount is no mass."""
    tons = pl.col("tons").round_sig_figs(6).cast(pl.String).str.strip_suffix(".0")
    pollutant = name_codes(records, "pollutant").fill_null("?")
    return pl.coalesce(pl.format("{} tons of {}", tons, pollutant), pollutant)


def list_some(texts: pl.Expr) -> pl.Expr:
    """For a group of rows: `a, b and 3 more`."""
    unnamed_count = pl.len().cast(pl.Int64) - _MOST_NAMED
    ending = pl.when(unnamed_count > 0).then(pl.format(" and {} more", unnamed_count)).otherwise(pl.lit(""))
    return pl.concat_str(texts.head(_MOST_NAMED).str.join(", "), ending)
