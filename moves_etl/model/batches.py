"""Ways to spare work on a batch, for the core and for plugins with many checks."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import polars as pl

from moves_etl.model.context import Context
from moves_etl.model.dataset import Dataset

T = TypeVar("T")


def per_batch(work: Callable[..., T]) -> Callable[..., T]:
    """Remember a function's result while its first argument, a batch, lives. A Context is not part of the key."""
    results: WeakKeyDictionary[Dataset, dict[tuple[Any, ...], T]] = WeakKeyDictionary()

    @wraps(work)
    def remembered(data: Dataset, *arguments: Any) -> T:
        known, key = results.setdefault(data, {}), tuple(item for item in arguments if not isinstance(item, Context))
        if key not in known:
            known[key] = work(data, *arguments)
        return known[key]

    return remembered


def is_constant(values: pl.Series) -> bool:
    """Whether a column with at least one row has one value, or null, throughout. Most that do not are seen at once."""
    if values.has_nulls():
        return values.null_count() == len(values)
    return bool(values[0] == values[-1] and (values.flags["SORTED_ASC"] or (values == values[0]).all()))
