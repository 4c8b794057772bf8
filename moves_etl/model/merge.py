"""Keeps an inventory whole after its rows have moved or gone."""

from __future__ import annotations

from collections.abc import Collection

import polars as pl

from moves_etl.domain.dimensions import NEVER_SUMMED
from moves_etl.domain.labels import LABELS, join_labels
from moves_etl.domain.units import tons_per
from moves_etl.errors import InputError
from moves_etl.model.dataset import Dataset
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.shapes import TableShape
from moves_etl.tables.job import JobContext

_AMOUNTS = {"emissions": ("emissions", "pollutant"), "activity": ("quantity", "measure"), "periods": ("activity",)}
_PLACE = ("source", "line")
_NO_KEYS = {*_PLACE, "emissions", "quantity", "activity", "rows", "nulls", "non_finite", "minimum"}


def find_amount_column(rows: pl.DataFrame) -> str | None:
    """The column that adds up."""
    return next((name for name in ("emissions", "quantity", "activity") if name in rows.columns), None)


def list_cell_columns(rows: pl.DataFrame, table: TableShape) -> list[str]:
    """The columns that tell a table's rows apart: its key, what is counted, and any further detail."""
    fields = {*table.fields, *_NO_KEYS} - {"pollutant", "measure"}
    return [column.name for column in rows if column.name not in fields and not column.dtype.is_float()]


def _require_amounts(rows: pl.DataFrame) -> None:
    """A sum would turn a missing value into a zero."""
    wrong = rows.filter(~pl.col("emissions").is_finite().fill_null(False))
    if wrong.height:
        row = wrong.row(0, named=True)
        cell = ", ".join(row[key] for key in ("county", "scc", "period", "pollutant") if row.get(key))
        place = f"{row['source']}:{row.get('line')}: " if row.get("source") else ""
        raise InputError(f"{place}{cell} has no finite total. Give it one, or remove it.")


def _unify_units(rows: pl.DataFrame, cell: Collection[str]) -> pl.DataFrame:
    """Emissions in tons wherever one cell has several units of mass."""
    if rows["unit"].n_unique() == 1:
        return rows
    mixed = (pl.col("unit").n_unique().over(cell) > 1) & tons_per().is_not_null()
    return rows.with_columns(
        emissions=pl.col("emissions") * pl.when(mixed).then(tons_per()).otherwise(1.0),
        unit=pl.when(mixed).then(pl.lit("TON")).otherwise("unit"),
    )


def merge_cells(data: Dataset, context: JobContext, keep: Collection[str] = ()) -> Dataset:
    """The inventory with one row for each cell. Columns that are not part of it are summed away, but for `keep`.

    Years, iterations and unweighted times always stay apart. A field in which the added rows differ is left empty.
    """
    tables = {}
    for name in [name for name in data.tables if not INVENTORY.is_shared(name)]:
        rows, shape = data[name], INVENTORY.tables[name]
        amount, *names = _AMOUNTS.get(name, ("",))
        cell = [column for column in rows.columns if column in (*shape.key, *NEVER_SUMMED, *keep, *names)]
        rows = rows.select(column for column in rows.columns if column in (*cell, *shape.fields, *_PLACE))
        if amount in rows.columns:
            tables[name] = _add_up_cells(rows, name, cell, amount, context)
        else:
            tables[name] = rows.unique([c for c in rows.columns if c not in _PLACE], keep="first", maintain_order=True)
    return data.replace(**tables)


def _add_up_cells(rows: pl.DataFrame, table: str, cell: list[str], amount: str, context: JobContext) -> pl.DataFrame:
    if not rows.select(cell).is_duplicated().any():
        return rows
    if table == "emissions":
        _require_amounts(rows)
        rows, cell = _unify_units(rows, cell), [*cell, "unit"]
    labels = [column for column in LABELS if column in rows.columns]
    others = [column for column in rows.columns if column not in (*cell, amount, *labels)]
    groups = rows.group_by(cell, maintain_order=True).agg(
        pl.when(~pl.col(amount).has_nulls()).then(pl.sum(amount)),
        *map(join_labels, labels),
        *(pl.first(column) for column in others),
        *((pl.col(column).n_unique() > 1).alias(f"mixed {column}") for column in others),
    )
    mixed = [column for column in others if column not in _PLACE and groups[f"mixed {column}"].any()]
    if mixed:
        context.notice(f"Rows that were added together differ in {', '.join(mixed)}, which is left empty there.")
    blanks = {column: pl.when(~pl.col(f"mixed {column}")).then(column) for column in mixed}
    if "activity_unit" in mixed:  # miles and hours make no sum
        blanks[amount] = pl.when(~pl.col("mixed activity_unit")).then(amount)
    return groups.with_columns(**blanks).select(rows.columns)


def without_orphans(data: Dataset, removed: pl.DataFrame) -> Dataset:
    """The inventory less the locations, processes and periods that lost their last emissions to `removed`."""
    tables = {}
    for name in data.tables:
        if name not in ("emissions", "deletions", "activity") and not INVENTORY.is_shared(name):
            key = INVENTORY.tables[name].key
            remaining_keys = data.table("emissions", *key).select(key)
            removed_keys = data.replace(emissions=removed).table("emissions", *key).select(key)
            gone = removed_keys.join(remaining_keys, on=key, how="anti", nulls_equal=True)
            rows = data.table(name, *key).join(gone, on=key, how="anti", nulls_equal=True, maintain_order="left")
            tables[name] = rows.select(data[name].columns)
    return data.replace(**tables)
