"""The inventory: emissions by place, process and period, with the components that go with them.

Every table carries its parents' keys, so `emissions` alone is a whole inventory. A parent table needs a row only
where it has something to add.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from moves_etl.domain.fields import UNPARSED
from moves_etl.errors import InputError
from moves_etl.model.dataset import Dataset
from moves_etl.model.inventory_tables import INVENTORY_TABLES, TableShape
from moves_etl.model.places import locate_cell
from moves_etl.model.shapes import Shape


def _select_mass(rows: pl.DataFrame) -> pl.DataFrame:
    return rows[["pollutant", "period", "unit", "emissions", *{"year"}.intersection(rows.columns)]]


def _describe(batches: Iterable[Dataset], context: object) -> Mapping[str, Any]:
    labels = {"county": "counties", "scc": "sccs", "period": "periods", "pollutant": "pollutants"}
    seen: dict[str, set[str]] = {column: set() for column in labels}
    records = 0
    for batch in batches:
        emissions = batch.table("emissions", *labels)
        records += emissions.height
        for column, values in seen.items():
            values.update(emissions[column].drop_nulls().unique())
    return {"records": records} | {labels[column]: sorted(values) for column, values in seen.items()}


INVENTORY = Shape(
    name="inventory",
    content=("emissions", "locations", "deletions", "problems"),
    mass=_select_mass,
    describe=_describe,
    meta={"xml": "It was read from an XML submission, whose structure was checked then."},
    tables=INVENTORY_TABLES,
)

TOTALS = Shape(
    name="totals",
    content=("emissions",),
    mass=_select_mass,
    tables={
        "emissions": TableShape(
            fields=("pollutant", "emissions", "unit"), required=("period", "pollutant", "emissions", "unit")
        )
    },
)


def refuse_unparsed(data: Dataset) -> None:
    """Stop at a cell that could not be read, where no format check would get to report it."""
    for frame in data.tables.values():
        for column in frame.columns:
            if column.endswith(UNPARSED) and frame[column].null_count() < frame.height:
                row = frame.filter(pl.col(column).is_not_null()).row(0, named=True)
                field = column.removesuffix(UNPARSED)
                raise InputError(
                    f"{locate_cell(row, field, data)}: {row[column][:80]!r} cannot be read as {field}. "
                    "Correct the cell; `moves-etl validate` lists all such cells."
                )


def require_parsed(data: Dataset) -> Dataset:
    """The data, unless it is an inventory with a cell that could not be read."""
    if data.shape == INVENTORY.name:
        refuse_unparsed(data)
    return data
