"""Keeps an inventory whole while transforms move, merge and remove its rows."""

from collections.abc import Collection

import polars as pl

from moves_etl import INVENTORY, Context, Dataset, InputError, tons_per
from moves_etl_inventory.shape import APART

_AMOUNTS = {"emissions": ("emissions", "pollutant"), "activity": ("quantity", "measure"), "periods": ("activity",)}
_PLACE = ("source", "line")


def components(data: Dataset) -> list[str]:
    """The tables that belong to places."""
    return [name for name in data.tables if not INVENTORY.tables[name].shared]


def with_state(rows: pl.DataFrame) -> pl.DataFrame:
    known = ["state"] if "state" in rows.columns else []
    return rows.with_columns(state=pl.coalesce(pl.col("county").str.head(2), *known))


def require_amounts(rows: pl.DataFrame) -> None:
    """A sum would turn a missing value into a zero."""
    if (wrong := rows.filter(~pl.col("emissions").is_finite().fill_null(False))).height:
        row = wrong.row(0, named=True)
        place = f"{row['source']}:{row.get('line')}: " if row.get("source") else ""
        raise InputError(
            f"{place}{row['pollutant']} of SCC {row['scc']} has no finite total. Give it one, or remove it."
        )


def in_one_unit(rows: pl.DataFrame, cell: Collection[str]) -> pl.DataFrame:
    """Emissions in tons wherever one cell has several units of mass."""
    if rows["unit"].n_unique() == 1:
        return rows
    mixed = (pl.col("unit").n_unique().over(cell) > 1) & tons_per().is_not_null()
    return rows.with_columns(
        emissions=pl.col("emissions") * pl.when(mixed).then(tons_per()).otherwise(1.0),
        unit=pl.when(mixed).then(pl.lit("TON")).otherwise("unit"),
    )


def merged(data: Dataset, kept: Collection[str], context: Context) -> Dataset:
    """One row for each cell, with further columns summed away unless they are `kept`."""
    tables = {}
    for name in components(data):
        rows, shape = data[name], INVENTORY.tables[name]
        amount, *names = _AMOUNTS.get(name, ("",))
        cell = [column for column in rows.columns if column in (*shape.key, *APART, *kept, *names)]
        rows = rows.select(column for column in rows.columns if column in (*cell, *shape.fields, *_PLACE))
        if amount in rows.columns:
            tables[name] = _summed(rows, name, cell, amount, context)
        else:
            tables[name] = rows.unique([c for c in rows.columns if c not in _PLACE], keep="first", maintain_order=True)
    return data.replace(**tables)


def _summed(rows: pl.DataFrame, table: str, cell: list[str], amount: str, context: Context) -> pl.DataFrame:
    if not rows.select(cell).is_duplicated().any():
        return rows
    if table == "emissions":
        require_amounts(rows)
        rows, cell = in_one_unit(rows, cell), [*cell, "unit"]
    others = [column for column in rows.columns if column not in (*cell, amount)]
    groups = rows.group_by(cell, maintain_order=True).agg(
        pl.when(~pl.col(amount).has_nulls()).then(pl.sum(amount)),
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
    for name in components(data):
        if name not in ("emissions", "deletions", "activity"):
            key = INVENTORY.tables[name].key
            left, lost = (
                Dataset("", {name: rows}).table(name, *key).select(key) for rows in (data["emissions"], removed)
            )
            gone = lost.join(left, on=key, how="anti", nulls_equal=True)
            rows = data.table(name, *key).join(gone, on=key, how="anti", nulls_equal=True, maintain_order="left")
            tables[name] = rows.select(data[name].columns)
    return data.replace(**tables)
