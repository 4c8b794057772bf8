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
from moves_etl.tables.sql.types import INTEGER_BITS, count_decimal_digits
from moves_etl_tabular.flat import get_shape
from moves_etl_tabular.moves_types import TypedTable, assign_moves_types
from moves_etl_tabular.writers import FlatWriter

_HEAD = "-- MariaDB dump, written by moves-etl\n" + "".join(f"{setting};\n" for setting in SqlTable.SETTINGS)
_END = "\n-- Dump completed\n"
_VALID_NAME = re.compile(r"[^\x00-\x1f\\\U00010000-\U0010ffff]{1,64}(?<! )")
_INTEGER_TYPES = {8: "tinyint(4)", 16: "smallint(6)", 32: "int(11)", 64: "bigint(20)"}
_SIMPLE_TYPES: dict[object, str] = {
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
        tables = assign_moves_types(batches, context)
        if get_shape(batches) == "totals":
            tables = {"totals": tables["emissions"]}
        _check_names(list(tables), "The tables")
        with output.path.open("w", encoding="utf-8", newline="\n") as file:
            file.write(_HEAD)
            for name, table in tables.items():
                file.write("\n")
                file.writelines(f"{line};\n" for line in _list_statements(name, table, replace=self.replace))
            file.write(_END)


def _check_names(names: list[str], place: str) -> None:
    folded_names = set()
    for name in names:
        if not _VALID_NAME.fullmatch(name) or name.casefold() in folded_names:
            raise InputError(
                f"{place}: {name!r} cannot be a name in a SQL script. Give it one that differs from the others in "
                "more than case, of up to 64 plain characters, with no backslash and no space at its end."
            )
        folded_names.add(name.casefold())


def _list_statements(name: str, table: TypedTable, *, replace: bool) -> Iterator[str]:
    first = next(table.frames)
    if not first.width:
        raise InputError(f"{name}: a table without columns cannot be written to a database. Leave it out.")
    _check_names(first.columns, f"The columns of {name}")
    declarations = {}
    for column in first:
        sql_type = table.types.get(column.name) or _choose_type(column, name)
        declarations[column.name] = f"{sql_type} NOT NULL" if column.name in table.key else sql_type
    sql_table = SqlTable(name, declarations, key=table.key)
    if replace:
        yield sql_table.drop()
    yield sql_table.create()
    yield from sql_table.inserts(chain([first], table.frames))


def _choose_type(column: pl.Series, table: str) -> str:
    dtype = column.dtype
    if dtype.base_type() in _SIMPLE_TYPES:
        return _SIMPLE_TYPES[dtype.base_type()]
    if dtype.base_type() in INTEGER_BITS:
        sql_type = _INTEGER_TYPES[INTEGER_BITS[dtype.base_type()]]
        return f"{sql_type} unsigned" if dtype.is_unsigned_integer() else sql_type
    if isinstance(dtype, pl.Decimal):
        return f"decimal({count_decimal_digits(dtype)},{dtype.scale})"
    if isinstance(dtype, pl.Datetime) and dtype.time_zone is None:
        return "datetime(6)"
    raise InputError(f"{table}: {column.name} is of the type {dtype}, which has no SQL type here. Write Parquet.")
