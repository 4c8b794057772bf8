"""The writer of SQL scripts for MariaDB and MySQL."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import ClassVar

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Output, option
from moves_etl_tabular.declared import Declared, declared_tables
from moves_etl_tabular.writers import FlatWriter

# The mode makes a misfit an error, and a backslash an escape, whatever the server's own settings.
_HEAD = "-- MariaDB dump, written by moves-etl\nSET NAMES utf8mb4;\nSET SESSION sql_mode = 'STRICT_ALL_TABLES';\n"
_END = "\n-- Dump completed\n"
_NAME = re.compile(r"[^\x00-\x1f\\\U00010000-\U0010ffff]{1,64}(?<! )")
_ESCAPES = {"\\": "\\\\", "'": "''", "\0": "\\0", "\n": "\\n", "\r": "\\r", "\x1a": "\\Z"}
_STATEMENT_SIZE = 250_000  # characters; well within a server's max_allowed_packet
_INTEGERS = {"8": "tinyint(4)", "16": "smallint(6)", "32": "int(11)", "64": "bigint(20)"}
_TYPES: dict[object, str] = {
    pl.Float32: "float",
    pl.Float64: "double",
    pl.Boolean: "tinyint(1)",
    pl.Binary: "longblob",
    pl.Date: "date",
    pl.Time: "time(6)",
    **dict.fromkeys((pl.String, pl.Categorical, pl.Enum, pl.Null), "longtext"),
}


@attrs.frozen(kw_only=True)
class DumpWriter(FlatWriter):
    """Writes flat tables as a SQL script that makes MyISAM tables in MariaDB or MySQL."""

    name: ClassVar[str] = "dump"
    endings: ClassVar[tuple[str, ...]] = (".sql",)

    replace: bool = option(False, "Let the script drop tables of the same names. Otherwise it stops at one.")

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        tables = declared_tables(batches, context)
        if next(iter(batches)).shape == "totals":
            tables = {"totals": tables["emissions"]}
        _check_names(list(tables), "The tables")
        with output.path.open("w", encoding="utf-8", newline="\n") as file:
            file.write(_HEAD)
            for name, table in tables.items():
                file.write(f"\nDROP TABLE IF EXISTS {_quoted(name)};\n" if self.replace else "\n")
                file.writelines(_statements(name, table))
            file.write(_END)


def _check_names(names: list[str], place: str) -> None:
    seen = set()
    for name in names:
        if not _NAME.fullmatch(name) or name.casefold() in seen:
            raise InputError(
                f"{place}: {name!r} cannot be a name in a SQL script. Give it one that differs from the others in "
                "more than case, of up to 64 plain characters, with no backslash and no space at its end."
            )
        seen.add(name.casefold())


def _quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _statements(name: str, table: Declared) -> Iterator[str]:
    first = next(table.frames)
    if not first.width:
        raise InputError(f"{name}: a table without columns cannot be written to a database. Leave it out.")
    _check_names(first.columns, f"The columns of {name}")
    lines = [
        f"{_quoted(c.name)} {table.types.get(c.name) or _type(c, name)}{' NOT NULL' * (c.name in table.key)}"
        for c in first
    ]
    lines += [f"PRIMARY KEY ({','.join(map(_quoted, table.key))})"] if table.key else []
    yield f"CREATE TABLE {_quoted(name)} (\n  " + ",\n  ".join(lines) + "\n) ENGINE=MyISAM DEFAULT CHARSET=utf8mb4;\n"
    size = 0
    for frame in chain([first], table.frames):
        if frame.height:
            cells = pl.DataFrame(_literals(column, name).alias(str(number)) for number, column in enumerate(frame))
            for row in cells.select(pl.concat_str(pl.all().fill_null("NULL"), separator=",")).to_series().to_list():
                if size > _STATEMENT_SIZE:
                    size = 0
                    yield ";\n"
                yield f",\n({row})" if size else f"INSERT INTO {_quoted(name)} VALUES\n({row})"
                size += len(row) + 4
    if size:
        yield ";\n"


def _type(column: pl.Series, table: str) -> str:
    dtype = column.dtype
    if dtype.is_integer() and (kind := _INTEGERS.get(str(dtype).rpartition("t")[2])):
        return kind + " unsigned" * dtype.is_unsigned_integer()
    if isinstance(dtype, pl.Decimal):
        return f"decimal({dtype.precision or 38},{dtype.scale})"
    if isinstance(dtype, pl.Datetime) and dtype.time_zone is None:
        return "datetime(6)"
    if dtype.base_type() not in _TYPES:
        raise InputError(f"{table}: {column.name} is of the type {dtype}, which has no SQL type here. Write Parquet.")
    return _TYPES[dtype.base_type()]


def _literals(column: pl.Series, table: str) -> pl.Series:
    dtype = column.dtype
    if dtype.is_float() and not column.is_finite().all():
        raise InputError(f"{table}: {column.name} holds NaN or infinity. Correct it, or write Parquet.")
    if dtype.is_numeric() or dtype == pl.Boolean:
        return (column.cast(pl.Int8) if dtype == pl.Boolean else column).cast(pl.String)
    if dtype == pl.Binary:
        return ("0x" + column.bin.encode("hex")).replace("0x", "''")
    text = column.dt.to_string("%H:%M:%S%.6f") if dtype == pl.Time else column.cast(pl.String)
    return "'" + text.str.replace_many(_ESCAPES) + "'"
