"""Adds up the rows of an inventory's tables that share a cell, and drops those that have lost their emissions."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence

import polars as pl

from moves_etl.domain.dimensions import NEVER_SUMMED
from moves_etl.domain.fields import UNPARSED, dtype_of
from moves_etl.domain.labels import LABELS, join_labels
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.units import tons_per
from moves_etl.errors import InputError
from moves_etl.model.inventory_tables import AMOUNTS, INVENTORY_TABLES, TableShape

Tables = Mapping[str, pl.DataFrame]
Notify = Callable[[str], object]
_COUNTED = {"emissions": "pollutant", "activity": "measure"}
_PLACE = ("source", "line")
_NO_KEYS = {*_PLACE, "emissions", "quantity", "activity", "rows", "nulls", "non_finite", "minimum"}


class RepeatedRecordError(InputError):
    """A step would add up two rows that may be copies."""


def add_null_columns(rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    """The rows with each of these columns that they lack."""
    if not rows.width:
        return pl.DataFrame(schema={column: dtype_of(column) for column in columns})
    present = set(rows.columns)
    absent = [column for column in dict.fromkeys(columns) if column not in present]
    return rows.with_columns(pl.lit(None, dtype_of(column)).alias(column) for column in absent) if absent else rows


def list_components(tables: Tables) -> list[str]:
    """The tables that belong to places."""
    return [name for name in tables if not INVENTORY_TABLES[name].shared]


def find_amount_column(rows: pl.DataFrame) -> str | None:
    """The column that adds up."""
    return next((name for name in ("emissions", "quantity", "activity") if name in rows.columns), None)


def list_cell_columns(rows: pl.DataFrame, table: TableShape) -> list[str]:
    """The columns that tell a table's rows apart: its key, what is counted, and any further detail."""
    fields = {*table.fields, *_NO_KEYS} - {"pollutant", "measure"}
    return [column.name for column in rows if column.name not in fields and not column.dtype.is_float()]


def refuse_repeated_records(emissions: pl.DataFrame) -> None:
    """For a step that would add them before any check has seen them. MOVES's rows have no source, and were checked."""
    if "source" not in emissions.columns:
        return
    keys = [key for key in list_cell_columns(emissions, INVENTORY_TABLES["emissions"]) if not key.endswith(UNPARSED)]
    repeats = emissions.filter(pl.struct(keys).is_duplicated())
    if repeats.is_empty():
        return
    of_first_key = repeats.join(repeats.head(1), keys, how="semi", nulls_equal=True, maintain_order="left")
    first, second = of_first_key.head(2).to_dicts()
    raise RepeatedRecordError(
        f"{first['source']}:{first.get('line')} and {second['source']}:{second.get('line')} both give "
        f"{pollutant_name(first['pollutant'] or 'emissions')} for one place, process and period. "
        "Leave one out or, if each is a part of the total, pass --transform totals."
    )


def merge_tables(tables: Tables, keep: Collection[str], notify: Notify) -> dict[str, pl.DataFrame]:
    merged = dict(tables)
    for name in list_components(tables):
        rows, shape = tables[name], INVENTORY_TABLES[name]
        cell = [column for column in rows.columns if column in (*shape.key, *NEVER_SUMMED, *keep, _COUNTED.get(name))]
        rows = rows.select(column for column in rows.columns if column in (*cell, *shape.fields, *_PLACE))
        if AMOUNTS.get(name) in rows.columns:
            merged[name] = _add_up_cells(rows, name, cell, AMOUNTS[name], notify)
        else:
            values = [column for column in rows.columns if column not in _PLACE]
            merged[name] = rows.unique(values, keep="first", maintain_order=True)
    return merged


def drop_orphans(tables: Tables, removed: pl.DataFrame) -> dict[str, pl.DataFrame]:
    kept = dict(tables)
    for name in list_components(tables):
        if name in ("emissions", "deletions", "activity"):
            continue
        key = INVENTORY_TABLES[name].key
        remaining_keys = add_null_columns(tables["emissions"], key).select(key)
        removed_keys = add_null_columns(removed, key).select(key)
        orphans = removed_keys.join(remaining_keys, on=key, how="anti", nulls_equal=True)
        rows = add_null_columns(tables[name], key)
        rows = rows.join(orphans, on=key, how="anti", nulls_equal=True, maintain_order="left")
        kept[name] = rows.select(tables[name].columns)
    return kept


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


def _add_up_cells(rows: pl.DataFrame, table: str, cell: list[str], amount: str, notify: Notify) -> pl.DataFrame:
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
        notify(f"Rows that were added together differ in {', '.join(mixed)}, which is left empty there.")
    blanks = {column: pl.when(~pl.col(f"mixed {column}")).then(column) for column in mixed}
    if "activity_unit" in mixed:  # miles and hours make no sum
        blanks[amount] = pl.when(~pl.col("mixed activity_unit")).then(amount)
    return groups.with_columns(**blanks).select(rows.columns)
