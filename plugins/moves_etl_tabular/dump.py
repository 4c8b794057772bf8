"""The writer of SQL scripts for MariaDB and MySQL."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import ClassVar

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Output, option
from moves_etl.tables.sql.script import SqlTable
from moves_etl_tabular.declared import Declared, declared_tables
from moves_etl_tabular.writers import FlatWriter

_HEAD = "-- MariaDB dump, written by moves-etl\n" + "".join(f"{setting};\n" for setting in SqlTable.SETTINGS)
_END = "\n-- Dump completed\n"
_NAME = re.compile(r"[^\x00-\x1f\\\U00010000-\U0010ffff]{1,64}(?<! )")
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
                file.write("\n")
                file.writelines(f"{line};\n" for line in _statements(name, table, replace=self.replace))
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


def _statements(name: str, table: Declared, *, replace: bool) -> Iterator[str]:
    first = next(table.frames)
    if not first.width:
        raise InputError(f"{name}: a table without columns cannot be written to a database. Leave it out.")
    _check_names(first.columns, f"The columns of {name}")
    columns = {c.name: (table.types.get(c.name) or _type(c, name)) + " NOT NULL" * (c.name in table.key) for c in first}
    sql = SqlTable(name, columns, key=table.key)
    yield from [sql.drop(), sql.create()] if replace else [sql.create()]
    yield from sql.inserts(chain([first], table.frames))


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
