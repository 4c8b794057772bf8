"""Sums the result, batch by batch, to what the page shows. No two periods, years or units are ever added."""

from collections.abc import Iterable

import attrs
import polars as pl

from moves_etl import Dataset, Report, tons_per
from moves_etl_report.page.names import TRIBE
from moves_etl_report.page.rates import rates_of

ACCOUNT = ("pollutant", "period", "unit")
_ACCOUNT = (*ACCOUNT, "year")


@attrs.frozen(eq=False)
class Sums:
    """`emissions` by account (pollutant, period and unit), in short tons where they are a mass.

    Where there are several years, a period is followed by its year. `unreadable` counts the records left out for
    lack of a number, and `dropped` the accounts that the writer left out whole.
    """

    totals: pl.DataFrame
    by_scc: pl.DataFrame
    by_county: pl.DataFrame
    rates: pl.DataFrame
    years: tuple[int, ...]
    unreadable: int
    dropped: int


def emissions_of(batch: Dataset) -> pl.DataFrame:
    columns = ("county", "tribe", "scc", "emissions_type", *_ACCOUNT, "emissions")
    # Rows left as run are typical hours or days, whose sum is no period's total.
    return batch.table("emissions", *columns).select(columns).filter(pl.col("period").ne_missing("AS-RUN"))


def readable(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(pl.col("emissions").is_finite()).drop_nulls(ACCOUNT)


def written(rows: pl.DataFrame, report: Report) -> pl.DataFrame:
    """The rows without the pollutants and periods of which the ledger says that all was dropped."""
    left = {(line.pollutant, line.period) for line in report.ledger if line.written}
    gone = list({(line.pollutant, line.period) for line in report.ledger if line.dropped} - left)
    if not gone:
        return rows
    accounts = pl.DataFrame(gone, ["pollutant", "period"], orient="row")
    return rows.join(accounts, ["pollutant", "period"], how="anti", maintain_order="left")


def dated(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(period=pl.concat_str("period", "year", separator=" ", ignore_nulls=True))


def summed(rows: pl.DataFrame, *keys: str) -> pl.DataFrame:
    return rows.group_by(keys, maintain_order=True).agg(pl.sum("emissions"))


def sums_of(batches: Iterable[Dataset], report: Report) -> Sums | None:
    """None where the result holds no emissions."""
    parts, unreadable = [], 0
    for batch in batches:
        if batch.shape not in ("inventory", "totals"):
            return None
        given = emissions_of(batch)
        rows = readable(given).with_columns(
            emissions=pl.col("emissions") * tons_per().fill_null(1.0),
            unit=pl.when(tons_per().is_not_null()).then(pl.lit("TON")).otherwise("unit"),
            county=pl.coalesce("county", TRIBE + pl.col("tribe")),
        )
        unreadable += given.height - rows.height
        # A pollutant that has a year is charted by it alone, which spares twelve rows in thirteen.
        annual = rows.filter(period="A")["pollutant"].unique().implode()
        charted = rows.filter((pl.col("period") == "A") | ~pl.col("pollutant").is_in(annual))
        by_place = summed(charted, *_ACCOUNT, "county")
        parts.append((summed(rows, *_ACCOUNT), summed(charted, *_ACCOUNT, "scc"), by_place, rates_of(charted, batch)))
    if not parts:
        return None
    everything = [pl.concat(tables, how="vertical_relaxed") for tables in zip(*parts, strict=True)]
    tables = [written(table, report) for table in everything]
    dropped = everything[0].n_unique(ACCOUNT) - tables[0].n_unique(ACCOUNT)
    years = tuple(tables[0]["year"].drop_nulls().unique().sort())
    totals, by_scc, by_county, rates = map(dated, tables) if len(years) > 1 else tables
    by_scc, by_county = summed(by_scc, *ACCOUNT, "scc"), summed(by_county, *ACCOUNT, "county")
    return Sums(summed(totals, *ACCOUNT), by_scc, by_county, rates, years, unreadable, dropped)
