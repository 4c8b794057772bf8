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


@attrs.frozen
class SqlTable:
    """A MyISAM table. `columns` gives each one's declaration, such as `int(11) NOT NULL`.

    Its `key` is primary unless it is `unique`, as one that may hold nulls must be. `indexes` has the columns of each
    further index. A `readable` table's statements name its columns, and insert a thousand rows at a time.
    """

    SETTINGS: ClassVar[tuple[str, ...]] = ("SET NAMES utf8mb4", "SET SESSION sql_mode = 'STRICT_ALL_TABLES'")
    """To run first. They make a misfit an error, and a backslash an escape, whatever the server's own settings."""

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
        lines += [f"{'UNIQUE' if self.unique else 'PRIMARY'} KEY ({self._listed(self.key)})"] if self.key else []
        lines += [f"KEY ({self._listed(columns)})" for columns in self.indexes]
        body = ",\n  ".join(lines)
        return (
            f"CREATE TABLE {self.quote(self.database, self.name)} (\n  {body}\n) ENGINE=MyISAM DEFAULT CHARSET=utf8mb4"
        )

    def inserts(self, frames: Iterable[pl.DataFrame]) -> Iterator[str]:
        named = f" ({self._listed(self.columns)})" if self.readable else ""
        head = f"INSERT INTO {self.quote(self.database, self.name)}{named} VALUES\n("
        waiting: list[str] = []
        size = 0
        for row in (row for frame in frames if frame.height for row in self._rows(frame)):
            if len(waiting) == _STATEMENT_ROWS if self.readable else size > _STATEMENT_SIZE:
                yield head + "),\n(".join(waiting) + ")"
                waiting, size = [], 0
            waiting.append(row)
            size += len(row) + 4
        if waiting:
            yield head + "),\n(".join(waiting) + ")"

    def _listed(self, names: Iterable[str]) -> str:
        return (", " if self.readable else ",").join(map(self.quote, names))

    def _rows(self, frame: pl.DataFrame) -> list[str]:
        cells = pl.DataFrame(self._literals(frame[name]).alias(str(at)) for at, name in enumerate(self.columns))
        return cells.select(pl.concat_str(pl.all().fill_null("NULL"), separator=",")).to_series().to_list()

    def _literals(self, column: pl.Series) -> pl.Series:
        dtype = column.dtype
        if dtype.is_float() and not column.is_finite().all():
            raise InputError(f"{self.name}: {column.name} holds NaN or infinity. Correct it, or write Parquet.")
        if dtype.is_numeric() or dtype == pl.Boolean:
            return (column.cast(pl.Int8) if dtype == pl.Boolean else column).cast(pl.String)
        if dtype == pl.Binary:
            return ("0x" + column.bin.encode("hex")).replace("0x", "''")
        text = column.dt.to_string("%H:%M:%S%.6f") if dtype == pl.Time else column.cast(pl.String)
        return "'" + text.str.replace_many(_ESCAPES) + "'"
