"""Takes the frames of pandas, and Polars' lazy ones, wherever a program or a plugin hands over a table."""

from __future__ import annotations

import sys
from typing import Any

import polars as pl

from moves_etl.domain.fields import FIELDS
from moves_etl.errors import PluginError


def is_pandas(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def to_polars(frame: Any) -> pl.DataFrame:
    if not is_pandas(frame):
        rows: pl.DataFrame = frame.collect() if isinstance(frame, pl.LazyFrame) else frame
        return rows
    try:
        # What groupby leaves in the index, such as the county, is data.
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        rows = pl.from_pandas(frame.reset_index(named) if named else frame)
    except ImportError:
        raise PluginError('A pandas frame needs pyarrow. Install it: pip install "moves-etl[pandas]".') from None
    except (TypeError, ValueError) as error:
        raise PluginError(f"A pandas frame cannot be read: {error}. Give each column one type and one name.") from None
    return rows.select(map(_restore_type, rows.get_columns())) if rows.width else rows


def _restore_type(column: pl.Series) -> pl.Series:
    """Undo what pandas does to a type: a gap makes whole numbers floats, and a column of gaps has any type."""
    field = FIELDS.get(column.name)
    if isinstance(column.dtype, pl.Categorical | pl.Enum):
        column = column.cast(pl.String)
    if field is None or column.dtype == field.dtype:
        return column
    if column.null_count() == len(column):
        return pl.repeat(None, len(column), dtype=field.dtype, eager=True).alias(column.name)
    is_whole = field.kind == "integer" and column.dtype.is_float() and (column.drop_nulls() % 1 == 0).all()
    is_date = field.dtype == pl.Date and column.dtype == pl.Datetime
    return column.cast(field.dtype) if is_whole or is_date else column
