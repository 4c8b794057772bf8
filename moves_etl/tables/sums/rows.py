"""A block of a table's rows, as the code that sums them and proves their keys unique sees it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol, Self

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl.tables.sums.packing import BitField, encode_nulls, encode_values


class Rows(Protocol):
    """Columns go by their fields' names. The rows may be a frame, or the bytes of a MyISAM file."""

    def __len__(self) -> int: ...

    def encode_values(self, name: str) -> list[BitField]:
        """Bit fields that are equal where the column's values are, with null as 0. Empty for a column of one value."""
        ...

    def encode_nulls(self, name: str) -> list[BitField]:
        """A bit that tells null from 0, where the column has both nulls and values."""
        ...

    def integers(self, name: str) -> NDArray[Any] | None:
        """A column's values, with 0 for null. None if all are null."""
        ...

    def amounts(self) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None]:
        """The quantities, and which of them are null, if any is."""
        ...

    def take(self, row_numbers: NDArray[Any]) -> Self: ...

    def concat(self, others: Sequence[Self]) -> Self: ...

    def columns(self, names: Sequence[str]) -> list[pl.Series]: ...


@attrs.frozen(eq=False)
class FrameRows:
    frame: pl.DataFrame

    def __len__(self) -> int:
        return self.frame.height

    def encode_values(self, name: str) -> list[BitField]:
        return encode_values(self.frame[name])

    def encode_nulls(self, name: str) -> list[BitField]:
        return encode_nulls(self.frame[name])

    def integers(self, name: str) -> NDArray[Any] | None:
        values = self.frame[name]
        return None if values.null_count() == len(values) else values.fill_null(0).to_numpy()

    def amounts(self) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None]:
        quantity = self.frame["quantity"]
        is_null = quantity.is_null().to_numpy() if quantity.has_nulls() else None
        return quantity.to_numpy(), is_null

    def take(self, row_numbers: NDArray[Any]) -> FrameRows:
        return FrameRows(self.frame[pl.Series(row_numbers, dtype=pl.UInt32)])

    def concat(self, others: Sequence[FrameRows]) -> FrameRows:
        return FrameRows(pl.concat([rows.frame for rows in (self, *others)], how="vertical_relaxed", rechunk=True))

    def columns(self, names: Sequence[str]) -> list[pl.Series]:
        columns = (self.frame[name] for name in names)
        return [values.cast(pl.Int64) if values.dtype.is_integer() else values for values in columns]
