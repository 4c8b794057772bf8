"""What the transforms and the checks both need of an inventory: its tables, its years, and what tells records apart."""

import polars as pl

from moves_etl import FIELDS, INVENTORY, Dataset
from moves_etl.domain.names import pollutant_name

PORTABLE_COUNTY = "777"  # ends each state's code for facilities that move, which is not a place
STATE_OF_COUNTY = pl.col("county").str.head(2)
_VALUE_COLUMNS = {
    *("source", "line", "adjust_factor"),
    *(name for name in INVENTORY.tables["emissions"].fields if name != "pollutant"),
    *(field.unparsed for field in FIELDS.values()),
}


def list_place_tables(data: Dataset) -> list[str]:
    """The names of the tables whose rows belong to places."""
    return [name for name in data.tables if not INVENTORY.tables[name].shared]


def list_key_columns(emissions: pl.DataFrame) -> list[str]:
    """EIS's keys, and any further detail such as the road type."""
    return [column for column in emissions.columns if column not in _VALUE_COLUMNS]


def list_header_years(data: Dataset) -> list[int]:
    return data.table("header", "year")["year"].drop_nulls().unique().to_list()


def year_or_header_year(data: Dataset) -> pl.Expr:
    """A row that has no year takes that of the sources' headers, if they agree."""
    years = list_header_years(data)
    return pl.col("year").fill_null(years[0]) if len(years) == 1 else pl.col("year")


def add_state(rows: pl.DataFrame) -> pl.DataFrame:
    if "state" in rows.columns:
        return rows.with_columns(state=STATE_OF_COUNTY.fill_null(pl.col("state")))
    return rows.with_columns(state=STATE_OF_COUNTY)


def add_pollutant_name(rows: pl.DataFrame) -> pl.DataFrame:
    """Adds `pollutant_name`, for messages."""
    names = {code: pollutant_name(code) for code in rows["pollutant"].drop_nulls().unique()}
    return rows.with_columns(pollutant_name=pl.col("pollutant").replace(names))


def add_problems(data: Dataset, problems: pl.DataFrame) -> Dataset:
    """A transform hands its faults over in the table `problems`, each row with the ID of the `check` to report it."""
    if problems.is_empty():
        return data
    return data.replace(problems=pl.concat([data.table("problems"), problems], how="diagonal"))


def list_problems(data: Dataset, check_id: str) -> pl.DataFrame:
    return data.table("problems", "check", "message").filter(check=check_id)
