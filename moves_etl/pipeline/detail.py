"""Shows each plugin whole cells, with only the detail that it asked for, whatever other steps keep.

A credit of ten tons must be taken once from a cell, not once from each road type in it. So the detail is summed away
before the plugin sees the cell, and its result is shared out again for the steps that need the detail later.
"""

from __future__ import annotations

from collections.abc import Callable, Collection

import attrs
import polars as pl

from moves_etl.domain.dimensions import NEVER_SUMMED
from moves_etl.domain.plugin_dimensions import all_dimension_names
from moves_etl.domain.units import tons_per
from moves_etl.host.context import Context
from moves_etl.model.cells import find_amount_column, list_cell_columns
from moves_etl.model.dataset import Dataset
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.ledger import TOLERANCE
from moves_etl.model.merge import merge_cells
from moves_etl.model.shapes import Shape

_COUNTS = ("rows", "nulls", "non_finite")
_SHARE = "share of the cell"


def native_columns(shape: Shape) -> frozenset[str]:
    """The columns that data of a shape has, or may have, without any step asking for them."""
    columns = {*NEVER_SUMMED, "adjust_factor"}
    for table in shape.tables.values():
        if not table.shared:
            columns.update(table.key, table.fields, table.required)
    return frozenset(columns)


def sum_away(
    data: Dataset, detail: Collection[str], shape: Shape, context: Context, *, joins_sources: bool = False
) -> Dataset:
    """The data summed over these columns. What two sources both give shows twice, unless it `joins_sources`."""
    tables = {
        name: rows
        for name, rows in data.tables.items()
        if not shape.is_shared(name) and not set(rows.columns).isdisjoint(detail)
    }
    if not tables or not shape.tables:
        return data
    if shape is not INVENTORY:
        return data.replace(**{name: _sum_table(rows, detail) for name, rows in tables.items()})
    keep = {column for name, rows in tables.items() for column in list_cell_columns(rows, shape.tables[name])} - set(
        detail
    )
    keep |= {"adjust_factor"} if joins_sources else {"source", "adjust_factor"}
    return data.replace(**merge_cells(Dataset(shape.name, tables), context, keep).tables)


def guard_unasked(data: Dataset, needs: Collection[str]) -> Dataset:
    """The data, whose `table` now refuses the detail of an inventory that is not among the needs."""
    if data.shape != INVENTORY.name:
        return data
    return attrs.evolve(data, unasked=frozenset(all_dimension_names()).difference(needs))


def agree_by_cell(result: Dataset, traced: Dataset, shown: Dataset) -> bool:
    """Whether a transform gave each cell the same total of the detailed data as of the whole cells."""
    rows = result.table("emissions")
    key = [
        column
        for column in list_cell_columns(rows, INVENTORY.tables["emissions"])
        if column in shown["emissions"].columns
    ]
    if not {*key, "emissions"} <= set(traced.table("emissions").columns):
        return False
    return not _compare_cells(_in_tons(traced["emissions"]), _in_tons(rows), key, "emissions")["sign"].ne(0).any()


def _in_tons(rows: pl.DataFrame) -> pl.DataFrame:
    """The parts of a cell may each have their own unit of mass."""
    if not {"emissions", "unit"} <= set(rows.columns):
        return rows
    return rows.with_columns(pl.col("emissions") * tons_per().fill_null(1.0))


def _sum_table(rows: pl.DataFrame, detail: Collection[str]) -> pl.DataFrame:
    if (amount := find_amount_column(rows)) is None:
        return rows
    sums = {amount: pl.when(pl.count(amount) > 0).then(pl.sum(amount)), "minimum": pl.min("minimum")}
    sums |= {name: pl.sum(name) for name in _COUNTS}
    kept = [column for column in rows.columns if column not in detail]
    groups = rows.group_by([column for column in kept if column not in sums], maintain_order=True)
    return groups.agg(total for name, total in sums.items() if name in kept).select(kept)


def restore_detail(
    result: Dataset, shown: Dataset, detailed: Dataset, shape: Shape, trace: Callable[[], Dataset | None]
) -> Dataset:
    """A transform's `result` of the data as `shown`, with each cell shared out as it was in the `detailed` data.

    Where a cell has changed, its old shares may no longer hold. `trace` then runs the transform on the detailed data,
    to learn where each part went.
    """
    traced = trace() if "emissions" in result and not result["emissions"].equals(shown["emissions"]) else None
    tables = {}
    for name, rows in result.tables.items():
        if name not in shown or shown[name] is detailed[name] or (amount := find_amount_column(rows)) is None:
            continue
        detail = [column for column in detailed[name].columns if column not in (*shown[name].columns, *rows.columns)]
        if rows.equals(shown[name]):
            tables[name] = detailed[name]
        elif detail and amount in detailed[name].columns:
            key = [column for column in list_cell_columns(rows, shape.tables[name]) if column in shown[name].columns]
            basis = _in_tons(detailed[name]).select(*key, *detail, amount)
            if traced and name in traced and set(basis.columns) <= set(traced[name].columns):
                traced_parts = _in_tons(traced[name]).select(basis.columns)
                basis = _choose_shares(basis, traced_parts, _in_tons(rows), key, amount)
            tables[name] = _share_out(rows, basis, key, amount)
    return result.replace(**tables)


def _sum_cells(rows: pl.DataFrame, key: list[str], amount: str, name: str) -> pl.DataFrame:
    return rows.group_by(key).agg(pl.sum(amount).alias(name))


def _compare_cells(new: pl.DataFrame, old: pl.DataFrame, key: list[str], amount: str) -> pl.DataFrame:
    """For each cell, its amounts `new` and `old`, and the `sign` of the change, which is 0 within rounding."""
    both = _sum_cells(new, key, amount, "new").join(
        _sum_cells(old, key, amount, "old"), key, how="full", nulls_equal=True, coalesce=True
    )
    change = pl.col("new").fill_null(0) - pl.col("old").fill_null(0)
    return both.with_columns(sign=change.sign() * (change.abs() > TOLERANCE * pl.col("old").fill_null(0).abs()))


def _choose_shares(
    before: pl.DataFrame, traced: pl.DataFrame, result: pl.DataFrame, key: list[str], amount: str
) -> pl.DataFrame:
    """The parts by which each cell is shared out.

    The `traced` parts serve where they add up to the cell's result, or the cell is new. Elsewhere those from `before`
    the transform do.
    """
    differing = _compare_cells(traced, result, key, amount).filter((pl.col("sign") != 0) | pl.col("new").is_null())
    kept = before.join(differing, key, how="semi", nulls_equal=True, maintain_order="left")
    return pl.concat([kept, traced.join(kept, key, how="anti", nulls_equal=True, maintain_order="left")])


def _share_out(rows: pl.DataFrame, basis: pl.DataFrame, key: list[str], amount: str) -> pl.DataFrame:
    part = pl.col(amount).fill_null(0)
    total = part.sum().over(key)
    shares = basis.with_columns(pl.when(total != 0).then(part / total).otherwise(1 / pl.len().over(key)).alias(_SHARE))
    parts = rows.join(shares.drop(amount), key, how="left", nulls_equal=True, maintain_order="left_right")
    return parts.with_columns(pl.col(amount) * pl.col(_SHARE).fill_null(1.0)).drop(_SHARE)
