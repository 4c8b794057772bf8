"""Opens the tables in a file of any form. Every plugin reads tables through here."""

from __future__ import annotations

import math
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import polars as pl

from moves_etl.errors import InputError, from_os_error, redact, suggest
from moves_etl.files.column_names import RENAMING, Renaming
from moves_etl.files.csv_reader import open_delimited
from moves_etl.files.data_rows import REMARKS, totals_error
from moves_etl.files.parquet_reader import Parquet
from moves_etl.files.table import Table
from moves_etl.model.fields import Field, fold
from moves_etl.model.places import name_place

__all__ = ["Table", "open_tables", "read_table"]

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_INDEX = r"|x1?|1|index|unnamed\d+|indexlevel\d+"  # what R and pandas call a column of row numbers, folded


def open_tables(
    path: Path | str, known: Iterable[str] = (), *, label: str | None = None, header: Sequence[str] = ()
) -> list[Table]:
    """The tables of a delimited, Parquet or .xlsx file, told apart by content; none if the file is something else.

    The header is the row with the most `known` names. Only the start of the file is read.
    `header` names, by position, the columns of a delimited file in which no row has two such names.
    A SQLAlchemy URL in place of the path gives a database's tables and views.
    """
    own = RENAMING.get() or Renaming()
    tables = _opened(path, [*known, *own.names], label, header)
    for table in tables if own.names else ():
        table.columns = own.of(table.columns)
    return tables


def _opened(path: Path | str, known: Iterable[str], label: str | None, header: Sequence[str]) -> list[Table]:
    if isinstance(path, str):
        from moves_etl.files.sql_reader import open_stored

        return open_stored(path, label or redact(path))
    label = label or path.name
    name = re.sub(r"(?i)(\.\w+)?(\.gz)?$", "", path.name, count=1) or path.name
    folded = {fold(column) for column in known} - {""}
    try:
        with path.open("rb") as file:
            start = file.read(5)
        if start.startswith(_OLD_OFFICE):
            raise InputError(
                f"{label}: an old .xls workbook, or one with a password, cannot be read. Save it as .xlsx."
            )
        if start.startswith(b"PK\x03\x04"):
            return _open_zip(path, label, folded)
        if start.startswith(b"PAR1") and not start[4:].decode("latin-1").isalnum():
            return [Parquet(path, label, name)]
        return open_delimited(path, label, name, folded, header)
    except OSError as error:
        raise from_os_error(error, path) from error


def _open_zip(path: Path, label: str, known: set[str]) -> list[Table]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = set(archive.namelist())
    except zipfile.BadZipFile as error:
        raise InputError(
            f"{label}: the workbook or zip file is damaged or cut short. Copy or save it again."
        ) from error
    if "xl/workbook.bin" in members or {"mimetype", "content.xml"} <= members:
        raise InputError(f"{label}: .xlsb and OpenDocument files cannot be read. Save it as .xlsx.")
    if "xl/workbook.xml" not in members:
        return []
    from moves_etl.files.xlsx_reader import open_sheets

    return open_sheets(path, label, known)


def read_table(path: Path, fields: Mapping[str, Field], required: Iterable[str] = ()) -> pl.DataFrame:
    """A user's small table, such as a crosswalk, with each row's `source` and `line`.

    `required` names the fields that every row must fill. A column that is not in `fields` is an error, since a
    misspelled key would widen a rule.
    """
    required = list(required)
    table = _the_table(path, fields, required)
    spellings = set(map(fold, fields))
    for column in table.columns:
        if fold(column) not in spellings | REMARKS and not re.fullmatch(_INDEX, fold(column)):
            raise InputError(f"{table.label}: the column {column!r} is unknown. {suggest(column.lower(), fields)}")
    if missing := _missing(table, fields, required):
        raise InputError(
            f"{table.label}: there is no column {missing[0]!r}. The header must have {', '.join(required)}; "
            f"it has {', '.join(filter(None, table.columns))}."
        )
    layout = table._layout(fields, wildcards=True)
    rows = pl.concat(table._blocks(layout, False, None))
    if rows.is_empty():
        raise InputError(f"{table.label}: the table has no rows. Fill it in, or leave it out.")
    _refuse_sum(rows, table.label)
    for name in required:
        if (empty := rows.filter(pl.col(name).is_null())).height:
            place = name_place(table.label, empty["line"][0], table.letters(fields).get(name))
            raise InputError(f"{place}: {name} is empty. Fill it in, or delete the row.")
    return rows.select(pl.exclude("source", "line"), pl.lit(table.label).alias("source"), "line")


def _missing(table: Table, fields: Mapping[str, Field], required: list[str]) -> list[str]:
    present = {field.name for spelling, field in fields.items() if table.has(spelling)}
    return [name for name in required if name not in present]


def _the_table(path: Path, fields: Mapping[str, Field], required: list[str]) -> Table:
    tables = open_tables(path, fields)
    if not tables:
        raise InputError(f"{path.name}: the file is empty or holds no table. Give a CSV, Parquet or .xlsx file.")
    fitting = [table for table in tables if any(map(table.has, fields)) and not _missing(table, fields, required)]
    if len(fitting) > 1:
        names = ", ".join(table.label for table in fitting)
        raise InputError(f"{path.name}: several sheets could be the table ({names}). Keep only one in the file.")
    return fitting[0] if fitting else max(tables, key=lambda table: sum(map(table.has, fields)))


def _refuse_sum(rows: pl.DataFrame, label: str) -> None:
    """A rule may leave all its keys empty, but a last row that does so and adds up the others is a total."""
    *above, last = rows.drop("line").iter_rows(named=True)
    given = [name for name, value in last.items() if value is not None]
    if (
        len(above) > 1
        and 0 < len(given) < len(last)
        and all(
            rows.schema[name] == pl.Float64 and math.isclose(last[name], sum(row[name] or 0 for row in above))
            for name in given
        )
    ):
        raise totals_error(label, rows["line"][-1])
