"""Has a server find out whether a key of a table repeats, with no sort of the table.

Rows differ in a column if they set as many bits as there are rows, when each sets the bit of its value. So the column
with the most values need not be grouped by, and the groups are few enough for a hash table.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.tables.database_table import typed
from moves_etl.tables.sql.plan import HASH_SETTINGS, SAMPLE_ROWS, count_values, is_mysql
from moves_etl.tables.sums.uniqueness import SERIES, Uniqueness

if TYPE_CHECKING:
    from sqlalchemy import Connection

_HASHED_GROUPS = 1_000_000  # of a whole key each; a larger table is asked for in shares


def search_keys(connection: Connection, name: str, label: str, uniqueness: Uniqueness, rows: int) -> None:
    """Tell `uniqueness` whether a key repeats, and which columns each run leaves blank."""
    from sqlalchemy import column, func, literal_column, null, select, table

    key = uniqueness.key
    values: dict[str, Any] = {
        part: func.coalesce(column(part), literal_column("0" if field.kind == "integer" else "''"))
        for part, field in key.items()
    }
    groups, lows, highs = dict(values), dict(values), {}
    repeats: Any = func.count() - 1
    shares = 1
    if is_mysql(connection) and rows > SAMPLE_ROWS and (counts := _value_counts(connection, name, key)):
        connection.exec_driver_sql(HASH_SETTINGS)
        widest = max(counts, key=counts.__getitem__)
        groups[widest] = values[widest].op(">>")(literal_column("6"))
        lows[widest], highs[widest] = func.min(values[widest]), func.max(values[widest])
        repeats = func.count() - count_values(values[widest])
        shares = rows // counts[widest] // _HASHED_GROUPS + 1
    query = select(
        repeats.label("repeats"),
        *(value.label(f"low_{part}") for part, value in lows.items()),
        *(value.label(f"high_{part}") for part, value in highs.items()),
    )
    query = query.select_from(table(name)).group_by(*groups.values()).order_by(null())
    id_sum = func.abs(func.round(sum(groups[part] for part, field in key.items() if field.kind == "integer")))
    for share in range(shares):
        cells = (query.where(id_sum % shares == share) if shares > 1 else query).subquery().c
        least = [func.min(cells[f"low_{part}"]) for part in key]
        most = [func.max(cells[f"high_{part}" if part in highs else f"low_{part}"]) for part in key]
        series = [cells[f"low_{part}"] for part, field in key.items() if field.name in SERIES]
        for repeated, *ends in connection.execute(select(func.max(cells.repeats), *least, *most).group_by(*series)):
            uniqueness.in_doubt |= bool(repeated)
            pairs = (pl.Series(part, ends[at :: len(key)], strict=False) for at, part in enumerate(key))
            uniqueness.note_blanks(pl.DataFrame(typed(pair, key[pair.name], label) for pair in pairs))


def _value_counts(connection: Connection, name: str, key: Mapping[str, Field]) -> dict[str, int]:
    """How many of 64 bits each column of IDs sets in the first rows."""
    from sqlalchemy import column, func, select, table

    ids = [part for part, field in key.items() if field.kind == "integer" and field.name not in SERIES]
    first = select(*map(column, ids)).select_from(table(name)).limit(SAMPLE_ROWS).subquery()
    counts = connection.execute(select(*(count_values(func.coalesce(id, 0)) for id in first.c))).one() if ids else ()
    return dict(zip(ids, counts, strict=True))
