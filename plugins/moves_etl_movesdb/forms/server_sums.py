"""Has a server sum a table, and fetches the groups."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import polars as pl

from moves_etl import FIELDS, Field, InputError
from moves_etl_movesdb.database import typed
from moves_etl_movesdb.sums import STATISTICS

if TYPE_CHECKING:
    from sqlalchemy import ColumnClause, Connection

_FETCH = 50_000
_SEPARATOR = "\x1f"


def holds_numbers(connection: Connection, name: str, quantity: str) -> bool:
    """Whether the server's sum can be trusted: it would take text for zero, and lose a group to one infinity."""
    from sqlalchemy import column, func, inspect, select, table, types

    if connection.dialect.name == "sqlite":
        value: ColumnClause[Any] = column(quantity)
        odd = func.typeof(value).in_(["text", "blob"]) | (func.abs(value) > 1e308)
        return connection.execute(select(value).select_from(table(name)).where(odd).limit(1)).first() is None
    declared = {found["name"]: found["type"] for found in inspect(connection).get_columns(name)}
    return isinstance(declared[quantity], types.Float | types.Numeric | types.Integer)


def server_sums(
    connection: Connection, name: str, label: str, keys: Mapping[str, Field], quantity: str
) -> Iterator[pl.DataFrame]:
    from sqlalchemy import column, func, select, table

    value: ColumnClause[Any] = column(quantity)
    groups: list[ColumnClause[Any]] = [column(key) for key in keys]
    totals = func.sum(value), func.count(), func.count() - func.count(value), func.min(value)
    fields = [*keys.items(), *((quantity, FIELDS[name]) for name in STATISTICS if name != "non_finite")]
    joined = connection.dialect.name in ("mysql", "mariadb")
    if joined:
        # The driver parses each value in Python, so a group comes as one text. And the server is told to sort:
        # its hash table of groups would spill to disk, which takes fifteen times as long.
        texts = [func.ifnull(func.concat(part), "") for part in (*groups, *totals)]
        query = select(func.concat_ws(_SEPARATOR, *texts)).prefix_with("SQL_BIG_RESULT")
    else:
        query = select(*groups, *totals)
    query = query.select_from(table(name)).group_by(*groups)
    with connection.execute(query, execution_options={"stream_results": True}) as result:
        for rows in result.partitions(_FETCH):
            columns = _split([row[0] for row in rows], len(fields), label) if joined else _transposed(rows)
            block = pl.DataFrame(
                typed(values.alias(name), field, label) for (name, field), values in zip(fields, columns, strict=True)
            )
            yield block.with_columns(pl.col("quantity").fill_null(0), non_finite=0)


def repeats_a_key(connection: Connection, name: str, key: Iterable[str]) -> bool:
    from sqlalchemy import column, func, literal_column, select, table

    groups: list[Any] = [
        func.coalesce(column(part), literal_column("''" if part.upper() == "SCC" else "0")) for part in key
    ]
    query = select(func.count()).select_from(table(name)).group_by(*groups).having(func.count() > 1).limit(1)
    return connection.execute(query.prefix_with("SQL_BIG_RESULT", dialect="mysql")).first() is not None


def _transposed(rows: Sequence[Sequence[Any]]) -> list[pl.Series]:
    return [pl.Series(values, strict=False) for values in zip(*rows, strict=True)]


def _split(lines: list[str | bytes], width: int, label: str) -> list[pl.Series]:
    texts = pl.Series(lines).cast(pl.String)
    if (texts.str.count_matches(_SEPARATOR, literal=True) != width - 1).any():
        raise InputError(f"{label}: an ID or an SCC holds a control character. Correct it.")
    return texts.str.split_exact(_SEPARATOR, width - 1).struct.unnest().get_columns()
