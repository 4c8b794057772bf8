"""Keeps a second core busy. Polars and the file system work without Python's lock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import islice
from threading import Thread
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def start_in_background(work: Callable[[], Result]) -> Future[Result]:
    """Unlike an executor's thread, this one does not keep the program from ending while a server is silent."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return future


def prefetch(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, each made while the one before is in use. None of them may be None."""
    with ThreadPoolExecutor(1) as pool:
        next_item = pool.submit(next, items, None)
        while (item := next_item.result()) is not None:
            next_item = pool.submit(next, items, None)
            yield item


def map_in_threads(work: Callable[[Item], Result], items: Iterable[Item], *, buffersize: int = 2) -> Iterator[Result]:
    """The results in order, worked out two at a time. At most `buffersize` items are in memory at once."""
    later_items = iter(items)
    first_items = deque(islice(later_items, 2))
    if len(first_items) < 2:  # a single item needs no thread
        yield from map(work, first_items)
        return
    with ThreadPoolExecutor(2) as pool:
        pending: deque[Future[Result]] = deque()
        for item in _drain_then_continue(first_items, later_items):
            pending.append(pool.submit(copy_context().run, work, item))
            del item  # it may be large, and should be freed as soon as its work is done
            if len(pending) >= buffersize:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _drain_then_continue(first_items: deque[Item], later_items: Iterator[Item]) -> Iterator[Item]:
    """Unlike `chain`, this lets go of each of the first items once it has been given."""
    while first_items:
        yield first_items.popleft()
    yield from later_items
