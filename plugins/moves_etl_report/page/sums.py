"""Sums the result, batch by batch, to what the page shows. No two periods, years or units are ever added."""

from collections.abc import Iterable, Mapping

import attrs
import polars as pl

from moves_etl import Dataset, Report, tons_per
from moves_etl.domain.periods import period_order
from moves_etl_report.page.rates import compute_rates

TOTAL_KEY = ("pollutant", "period", "unit")  # what tells one total from another
_YEARLY_KEY = (*TOTAL_KEY, "year")


@attrs.frozen(eq=False)
class Sums:
    """Tables of `emissions` by pollutant, period and unit, in short tons where they are a mass.

    Where there are several years, a period is followed by its year, as in `A 2030`. `unreadable` counts the records
    left out for lack of a number, and `dropped` the totals that the output leaves out whole.
    """

    totals: pl.DataFrame
    by_scc: pl.DataFrame
    by_county: pl.DataFrame
    rates: pl.DataFrame
    years: tuple[int, ...]
    unreadable: int
    dropped: int


def sum_result(batches: Iterable[Dataset], report: Report) -> Sums | None:
    """None where the result holds no emissions."""
    batch_sums = []
    unreadable = 0
    for batch in batches:
        if batch.shape not in ("inventory", "totals"):
            return None
        rows = select_emissions(batch)
        readable_rows = drop_unreadable(rows)
        unreadable += rows.height - readable_rows.height
        batch_sums.append(_sum_batch(readable_rows, batch))
    if not batch_sums:
        return None
    tables = {name: pl.concat([sums[name] for sums in batch_sums], how="vertical_relaxed") for name in batch_sums[0]}
    return _combine_sums(tables, report, unreadable)


def _sum_batch(rows: pl.DataFrame, batch: Dataset) -> dict[str, pl.DataFrame]:
    rows = rows.with_columns(
        emissions=pl.col("emissions") * tons_per().fill_null(1.0),
        unit=pl.when(tons_per().is_not_null()).then(pl.lit("TON")).otherwise("unit"),
        county=pl.coalesce("county", "Tribe " + pl.col("tribe")),
    )
    # A pollutant that has an annual total is charted by that alone, which spares twelve rows in thirteen.
    annual_pollutants = rows.filter(period="A")["pollutant"].unique().implode()
    charted_rows = rows.filter((pl.col("period") == "A") | ~pl.col("pollutant").is_in(annual_pollutants))
    return {
        "totals": sum_emissions(rows, *_YEARLY_KEY),
        "by_scc": sum_emissions(charted_rows, *_YEARLY_KEY, "scc"),
        "by_county": sum_emissions(charted_rows, *_YEARLY_KEY, "county"),
        "rates": compute_rates(charted_rows, batch),
    }


def _combine_sums(all_tables: Mapping[str, pl.DataFrame], report: Report, unreadable: int) -> Sums:
    tables = {name: drop_unwritten(table, report) for name, table in all_tables.items()}
    dropped = all_tables["totals"].n_unique(TOTAL_KEY) - tables["totals"].n_unique(TOTAL_KEY)
    years = list_years(tables["totals"])
    if len(years) > 1:
        tables = {name: add_year_to_period(table) for name, table in tables.items()}
    return Sums(
        totals=sum_emissions(tables["totals"], *TOTAL_KEY),
        by_scc=sum_emissions(tables["by_scc"], *TOTAL_KEY, "scc"),
        by_county=sum_emissions(tables["by_county"], *TOTAL_KEY, "county"),
        rates=tables["rates"],
        years=tuple(years),
        unreadable=unreadable,
        dropped=dropped,
    )


def select_emissions(batch: Dataset) -> pl.DataFrame:
    columns = ("county", "tribe", "scc", "emissions_type", *_YEARLY_KEY, "emissions")
    # Rows left as run are typical hours or days, whose sum is no period's total.
    return batch.table("emissions", *columns).select(columns).filter(pl.col("period").ne_missing("AS-RUN"))


def drop_unreadable(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(pl.col("emissions").is_finite()).drop_nulls(TOTAL_KEY)


def drop_unwritten(rows: pl.DataFrame, report: Report) -> pl.DataFrame:
    """Drop the pollutants and periods of which the ledger says that nothing reached the output."""
    written = {(line.pollutant, line.period) for line in report.ledger if line.written}
    dropped = {(line.pollutant, line.period) for line in report.ledger if line.dropped}
    if dropped <= written:
        return rows
    unwritten = pl.DataFrame(list(dropped - written), ["pollutant", "period"], orient="row")
    return rows.join(unwritten, ["pollutant", "period"], how="anti", maintain_order="left")


def sum_emissions(rows: pl.DataFrame, *keys: str) -> pl.DataFrame:
    return rows.group_by(keys, maintain_order=True).agg(pl.sum("emissions"))


def list_years(rows: pl.DataFrame) -> list[int]:
    return rows["year"].drop_nulls().unique().sort().to_list()


def add_year_to_period(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(period=pl.concat_str("period", "year", separator=" ", ignore_nulls=True))


def dated_period_order(period: str) -> tuple[tuple[int, str], str]:
    """A sort key for a period code that a year may follow."""
    code, _, year = period.partition(" ")
    return period_order(code), year
