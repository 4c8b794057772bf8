"""Reads a query's result as blocks of columns.

PyMySQL parses each value in Python. So rows of numbers come several times faster from MySQL as lines of text, which
Polars splits.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl
from sqlalchemy import Connection, CursorResult, Select, func

from moves_etl.errors import InputError

BLOCK_ROWS = 50_000
_BLOCK_CHARACTERS = 64 * BLOCK_ROWS
_CELL_END, _LINE_END = "\x1f", "\x1e"


def stream(connection: Connection, query: Select[Any]) -> CursorResult[Any]:
    return connection.execute(query, execution_options={"stream_results": True})


def read_columns(result: CursorResult[Any]) -> Iterator[list[pl.Series]]:
    for rows in result.partitions(BLOCK_ROWS):
        yield [pl.Series(values, strict=False) for values in zip(*rows, strict=True)]


def join_as_line(values: Iterable[Any]) -> Any:
    """For MySQL: the values as one text, named `line`, in which NULL is empty."""
    texts = [func.ifnull(func.concat(value), "") for value in values]
    return func.concat_ws(_CELL_END, *texts, _LINE_END).label("line")


def read_lines(result: CursorResult[Any], width: int, label: str) -> Iterator[list[pl.Series]]:
    """Columns of text, from a result in which each row has one or more lines of `join_as_line`."""
    texts: list[str] = []
    size = 0
    for (text,) in result:
        texts.append(text if isinstance(text, str) else text.decode())
        size += len(text)
        if size > _BLOCK_CHARACTERS:
            yield _split_lines("".join(texts), width, label)
            texts, size = [], 0
    if texts:
        yield _split_lines("".join(texts), width, label)


def _split_lines(text: str, width: int, label: str) -> list[pl.Series]:
    *whole_lines, unfinished_line = text.split(_LINE_END)
    lines = pl.Series(whole_lines, dtype=pl.String)
    cell_counts = lines.str.count_matches(_CELL_END, literal=True)
    if unfinished_line or (cell_counts != width).any():
        raise InputError(f"{label}: an ID or an SCC holds a control character. Correct it.")
    return lines.str.split_exact(_CELL_END, width - 1).struct.unnest().get_columns()
