"""Lets several checks share what one of them has worked out of a batch."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

T = TypeVar("T")


def per_batch(work: Callable[..., T]) -> Callable[..., T]:
    """Remember a function's result while its first argument, a batch, lives.

    Of the further arguments only text is part of the key, so a `Context` is not.
    """
    results: WeakKeyDictionary[object, dict[tuple[str, ...], T]] = WeakKeyDictionary()

    @wraps(work)
    def remembered(batch: object, *arguments: Any) -> T:
        known = results.setdefault(batch, {})
        key = tuple(argument for argument in arguments if isinstance(argument, str))
        if key not in known:
            known[key] = work(batch, *arguments)
        return known[key]

    return remembered
