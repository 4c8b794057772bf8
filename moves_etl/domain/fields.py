"""The field catalog: each column's name and type, defined once, in fields.csv or as a dimension."""

import csv
import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from types import MappingProxyType
from typing import Literal, cast

import attrs
import polars as pl

from moves_etl.domain.dimensions import DIMENSIONS
from moves_etl.domain.plugin_dimensions import declared_dimensions

Kind = Literal["integer", "number", "code", "date", "text"]
UNPARSED = "_unparsed"


@attrs.frozen
class Field:
    """A column. A code with `digits` gets back the leading zeros that a spreadsheet took from it."""

    name: str
    kind: Kind = "text"
    description: str = ""
    digits: int = 0

    @property
    def dtype(self) -> pl.DataType:
        return {"integer": pl.Int64(), "number": pl.Float64()}.get(self.kind, pl.String())

    @property
    def unparsed(self) -> str:
        """The name of the column that keeps the text of this field's unreadable cells."""
        return self.name + UNPARSED


def _load() -> Mapping[str, Field]:
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    fields = [Field(row["name"], cast(Kind, row["kind"]), row["description"], int(row["digits"] or 0)) for row in rows]
    if taken := {field.name for field in fields}.intersection(dimension.name for dimension in DIMENSIONS):
        raise ValueError(f"The dimension {min(taken)!r} has the name of a field in fields.csv. Give it another.")
    fields += [Field(dimension.name, "integer", f"MOVES {dimension.column}") for dimension in DIMENSIONS]
    return MappingProxyType({field.name: field for field in fields})


FIELDS = _load()


def find_field(column: str) -> Field | None:
    """From the catalog, or from the dimensions that the job's plugins declare."""
    if column in FIELDS:
        return FIELDS[column]
    dimension = declared_dimensions().get(column)
    return Field(column, dimension.kind, dimension.title) if dimension else None


def dtype_of(column: str) -> pl.DataType:
    field = find_field(column)
    return field.dtype if field else pl.String()


def fold(name: str) -> str:
    """A column's name without its case, spaces and punctuation, for matching."""
    return _folded(name) if len(name) < 100 else _folded.__wrapped__(name)


@lru_cache(maxsize=4096)
def _folded(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
