"""A shape says which tables a dataset has, and how it becomes an inventory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.fields import find_field
from moves_etl.domain.plugin_dimensions import declared_dimensions
from moves_etl.errors import PluginError, name_type
from moves_etl.model.dataset import Dataset
from moves_etl.model.difference import Difference
from moves_etl.model.frames import is_pandas, to_polars
from moves_etl.model.inventory_tables import TableShape


@attrs.frozen(kw_only=True, eq=False)
class Shape:
    """A kind of dataset.

    `tables` is empty where any table may appear; the columns of such tables are left alone.
    `content` names the tables of which at least one must have a row.
    `route` names the transforms that make an inventory of it.
    `mass` turns rows of the `emissions` table into pollutant, period, unit and emissions, for the ledger.
    `source_mass` does so for a shape that has no `mass`, from a whole dataset. Its ledger closes where the shape ends.
    `describe` gives what `inspect` shows.
    `provenance` names a shared table of the model runs behind the data, which an export's manifest records.
    `batch_scale` makes batches that many times larger, as for a shape whose many tables each have a fixed cost.
    `compare` gives what `diff` shows of two datasets and a tolerance, for a shape that makes no inventory.
    `meta` describes each key of a dataset's `meta` that plugins of this shape may rely on.
    """

    name: str
    tables: Mapping[str, TableShape] = attrs.field(factory=dict)
    content: tuple[str, ...] = ()
    route: tuple[str, ...] = ()
    mass: Callable[[pl.DataFrame], pl.DataFrame] | None = None
    describe: Callable[[Iterable[Dataset], Any], Mapping[str, Any]] | None = None
    source_mass: Callable[[Dataset, Any], pl.DataFrame] | None = None
    provenance: str | None = None
    batch_scale: float = 1
    meta: Mapping[str, str] = attrs.field(factory=dict)
    compare: Callable[[Dataset, Dataset, float], Difference] | None = None

    def is_shared(self, table: str) -> bool:
        return table in self.tables and self.tables[table].shared


def conform(data: object, shape: Shape, culprit: str) -> Dataset:
    """The dataset with the catalog's types, or an error that names the plugin that made it."""
    if not isinstance(data, Dataset):
        raise PluginError(f"{culprit} gave {name_type(data)}, not a Dataset. Return data.replace(emissions=rows).")
    if data.shape != shape.name:
        raise PluginError(f"{culprit} gave the shape {data.shape!r}, not {shape.name!r}.")
    data = as_polars(data)
    for name, frame in data.tables.items():
        if not isinstance(frame, pl.DataFrame):
            remedy = " Call .collect() on it." if isinstance(frame, pl.LazyFrame) else ""
            raise PluginError(
                f"{culprit} gave table {name!r} as {name_type(frame)}, not a Polars or pandas DataFrame.{remedy}"
            )
        if shape.tables and name not in shape.tables:
            raise PluginError(f"{culprit} gave a table {name!r}; {shape.name} has only {', '.join(shape.tables)}.")
    if not shape.tables:
        return data
    tables = {
        name: _cast_to_fields(rows, shape.tables[name], f"{culprit}: table {name!r}")
        for name, rows in data.tables.items()
    }
    return data.replace(**tables)


def as_polars(data: Dataset) -> Dataset:
    converted = {name: to_polars(frame) for name, frame in data.tables.items() if is_pandas(frame)}
    return data.replace(**converted) if converted else data


def _cast_to_fields(frame: pl.DataFrame, table: TableShape, place: str) -> pl.DataFrame:
    schema = frame.schema
    if absent := [column for column in table.required if column not in schema]:
        raise PluginError(f"{place} lacks the column {', '.join(absent)}.")
    casts = {}
    for column, dtype in schema.items():
        field = find_field(column)
        if field is None or dtype == field.dtype:
            continue
        fits = dtype.is_numeric() if field.kind == "number" else dtype.is_integer() and field.kind == "integer"
        fits |= column in declared_dimensions() and dtype.is_integer()  # a number names a cell as well as text does
        if not (fits or dtype == pl.Null):
            raise PluginError(f"{place} has {column} as {dtype}, not {field.dtype}.")
        casts[column] = field.dtype
    return frame.cast(casts) if casts else frame  # type: ignore[arg-type]


TABLES = Shape(name="tables", meta={"typed NAME": "The source declares the column types of the table NAME."})
