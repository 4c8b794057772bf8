"""A block of a table's rows, as the code that sums them and proves their keys unique sees it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol, Self

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl.tables.sums.packing import Lane, null_lanes, value_lanes


class Rows(Protocol):
    """Columns go by their fields' names. A form may hold the rows undecoded."""

    def __len__(self) -> int: ...

    def value_lanes(self, name: str) -> list[Lane]: ...

    def null_lanes(self, name: str) -> list[Lane]: ...

    def integers(self, name: str) -> NDArray[Any] | None:
        """A column's values, with 0 for null. None if all are null."""
        ...

    def amounts(self) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None]:
        """The quantities, and which of them are null, if any is."""
        ...

    def take(self, numbers: NDArray[Any]) -> Self: ...

    def followed_by(self, others: Sequence[Self]) -> Self: ...

    def columns(self, names: Sequence[str]) -> list[pl.Series]: ...


@attrs.frozen(eq=False)
class FrameRows:
    frame: pl.DataFrame

    def __len__(self) -> int:
        return self.frame.height

    def value_lanes(self, name: str) -> list[Lane]:
        return value_lanes(self.frame[name])

    def null_lanes(self, name: str) -> list[Lane]:
        return null_lanes(self.frame[name])

    def integers(self, name: str) -> NDArray[Any] | None:
        values = self.frame[name]
        return None if values.null_count() == len(values) else values.fill_null(0).to_numpy()

    def amounts(self) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None]:
        quantity = self.frame["quantity"]
        return quantity.to_numpy(), quantity.is_null().to_numpy() if quantity.has_nulls() else None

    def take(self, numbers: NDArray[Any]) -> FrameRows:
        return FrameRows(self.frame[pl.Series(numbers, dtype=pl.UInt32)])

    def followed_by(self, others: Sequence[FrameRows]) -> FrameRows:
        return FrameRows(pl.concat([rows.frame for rows in (self, *others)], how="vertical_relaxed", rechunk=True))

    def columns(self, names: Sequence[str]) -> list[pl.Series]:
        columns = (self.frame[name] for name in names)
        return [values.cast(pl.Int64) if values.dtype.is_integer() else values for values in columns]
