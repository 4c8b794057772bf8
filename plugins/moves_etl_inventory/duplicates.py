"""Finds emissions that an inventory's sources give twice. A sum or a crosswalk would add them without a trace."""

import polars as pl

from moves_etl import FIELDS, INVENTORY, Context, Dataset, NotApplicable, check

_EMISSIONS = INVENTORY.tables["emissions"]
_NO_KEYS = {"source", "line", "adjust_factor", *_EMISSIONS.fields, *(field.unparsed for field in FIELDS.values())} - {
    "pollutant"
}
_EXACT = {*_EMISSIONS.key, "pollutant"} - {"emissions_type"}


def _cell(rows: pl.DataFrame) -> list[str]:
    """EIS's keys, and any further detail such as the road type."""
    return [column for column in rows.columns if column not in _NO_KEYS]


@check(
    "inventory.overlap",
    "No two sources hold the same emissions",
    message="{first} has {pollutant} for the same place, process and period.",
    remedy="Adding them would double the total. Leave a source out. If each holds a part of it, add them with "
    "--transform totals, or --waive inventory.overlap.",
)
def overlap(data: Dataset, context: Context) -> pl.DataFrame:
    """A copy of a file, or a workbook beside the submission made from it, repeats its emissions. A year, an emissions
    type or a further detail that one source does not give stands for all its values."""
    rows = data.table("emissions", "source", "county", "pollutant", "operating_type")
    if rows["source"].n_unique() < 2:
        raise NotApplicable
    rows = rows.with_columns(pl.col("operating_type").fill_null("R"), pl.col("source").fill_null("The MOVES output"))
    cell = [column for column in _cell(rows) if not column.endswith("_copy")]
    exact = [column for column in cell if column in _EXACT]
    given = [pl.when(~pl.col(name).has_nulls().over(exact)).then(name) for name in cell if name not in exact]
    rows = rows.with_columns(given).with_columns(first=pl.first("source").over(cell))
    return rows.filter(pl.col("source") != pl.col("first"))


def first_repeat(rows: pl.DataFrame) -> str | None:
    """Names two rows for one cell, for a transform that would add them before any check has seen them."""
    if "source" not in rows.columns or (repeats := rows.filter(pl.struct(_cell(rows)).is_duplicated())).is_empty():
        return None
    both = repeats.join(repeats.head(1), on=_cell(rows), how="semi", nulls_equal=True, maintain_order="left")
    places = " and ".join(f"{row['source']}:{row.get('line')}" for row in both.head(2).iter_rows(named=True))
    return f"{places} both give {both['pollutant'][0]} for one place, process and period"
