"""Keeps a second core busy. Polars and the file system work without Python's lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import chain, islice
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def prefetch(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, each made while the one before is in use. None of them may be None."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def map_in_threads(work: Callable[[Item], Result], items: Iterable[Item], *, buffersize: int = 2) -> Iterator[Result]:
    """The results in order, worked out two at a time. At most `buffersize` items are held, and one needs no thread."""
    rest = iter(items)
    first = deque(islice(rest, 2))
    if len(first) < 2:
        yield from map(work, first)
        return
    with ThreadPoolExecutor(2) as pool:
        pending: deque[Future[Result]] = deque()
        for item in chain((first.popleft() for _ in range(2)), rest):
            pending.append(pool.submit(copy_context().run, work, item))
            del item
            if len(pending) >= buffersize:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
