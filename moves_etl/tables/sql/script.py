"""Tables as SQL statements for MariaDB and MySQL, for a script and a server alike."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import ClassVar

import attrs
import polars as pl

from moves_etl.errors import InputError

_ESCAPES = {"\\": "\\\\", "'": "''", "\0": "\\0", "\n": "\\n", "\r": "\\r", "\x1a": "\\Z"}
_STATEMENT_SIZE = 250_000  # characters; well within a server's max_allowed_packet
_STATEMENT_ROWS = 1_000
_BETWEEN_ROWS = "),\n("


@attrs.frozen
class SqlTable:
    """A MyISAM table. `columns` gives each one's declaration, such as `int(11) NOT NULL`.

    Its `key` is primary unless it is `unique`, as one that may hold nulls must be. `indexes` has the columns of each
    further index. A `readable` table's statements name its columns, and insert a thousand rows at a time.
    """

    SETTINGS: ClassVar[tuple[str, ...]] = ("SET NAMES utf8mb4", "SET SESSION sql_mode = 'STRICT_ALL_TABLES'")
    """To run first, so that on any server a value that does not fit is an error, and a backslash escapes."""

    name: str
    columns: Mapping[str, str]
    key: Sequence[str] = attrs.field(default=(), kw_only=True)
    unique: bool = attrs.field(default=False, kw_only=True)
    indexes: Sequence[Sequence[str]] = attrs.field(default=(), kw_only=True)
    database: str | None = attrs.field(default=None, kw_only=True)
    readable: bool = attrs.field(default=False, kw_only=True)

    @staticmethod
    def quote(*names: str | None) -> str:
        """A name, or a database's and a table's, in backticks."""
        return ".".join("`" + name.replace("`", "``") + "`" for name in names if name)

    def drop(self) -> str:
        return f"DROP TABLE IF EXISTS {self.quote(self.database, self.name)}"

    def create(self) -> str:
        lines = [f"{self.quote(column)} {declaration}" for column, declaration in self.columns.items()]
        if self.key:
            kind = "UNIQUE" if self.unique else "PRIMARY"
            lines.append(f"{kind} KEY ({self._quote_all(self.key)})")
        lines += [f"KEY ({self._quote_all(columns)})" for columns in self.indexes]
        body = ",\n  ".join(lines)
        return (
            f"CREATE TABLE {self.quote(self.database, self.name)} (\n  {body}\n) ENGINE=MyISAM DEFAULT CHARSET=utf8mb4"
        )

    def inserts(self, frames: Iterable[pl.DataFrame]) -> Iterator[str]:
        column_list = f" ({self._quote_all(self.columns)})" if self.readable else ""
        head = f"INSERT INTO {self.quote(self.database, self.name)}{column_list} VALUES\n"
        for rows in self._batch_rows(frames):
            yield f"{head}({_BETWEEN_ROWS.join(rows)})"

    def _batch_rows(self, frames: Iterable[pl.DataFrame]) -> Iterator[list[str]]:
        """The rows of each INSERT statement."""
        batch: list[str] = []
        size = 0
        for frame in frames:
            for row in self._format_rows(frame):
                is_full = len(batch) == _STATEMENT_ROWS if self.readable else size > _STATEMENT_SIZE
                if is_full:
                    yield batch
                    batch, size = [], 0
                batch.append(row)
                size += len(row) + len(_BETWEEN_ROWS)
        if batch:
            yield batch

    def _quote_all(self, names: Iterable[str]) -> str:
        separator = ", " if self.readable else ","
        return separator.join(map(self.quote, names))

    def _format_rows(self, frame: pl.DataFrame) -> list[str]:
        if frame.is_empty():
            return []
        literals = pl.DataFrame(
            self._format_literals(frame[name]).alias(str(number)) for number, name in enumerate(self.columns)
        )
        return literals.select(pl.concat_str(pl.all().fill_null("NULL"), separator=",")).to_series().to_list()

    def _format_literals(self, column: pl.Series) -> pl.Series:
        require_finite(column, self.name)
        dtype = column.dtype
        if dtype == pl.Boolean:
            return column.cast(pl.Int8).cast(pl.String)
        if dtype.is_numeric():
            return column.cast(pl.String)
        if dtype == pl.Binary:
            return ("0x" + column.bin.encode("hex")).replace("0x", "''")
        text = column.dt.to_string("%H:%M:%S%.6f") if dtype == pl.Time else column.cast(pl.String)
        return "'" + text.str.replace_many(_ESCAPES) + "'"


def require_finite(column: pl.Series, label: str) -> None:
    """MySQL holds neither NaN nor infinity, and SQLite would turn NaN into NULL."""
    if column.dtype.is_float() and not column.is_finite().all():
        raise InputError(f"{label}: {column.name} holds NaN or infinity. Correct it, or write Parquet.")
