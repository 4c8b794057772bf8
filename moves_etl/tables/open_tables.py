"""Opens the tables in a file of any form. Every plugin reads tables through here."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from moves_etl.domain.fields import fold
from moves_etl.errors import InputError, from_os_error, redact
from moves_etl.tables.column_names import RENAMING, Renaming
from moves_etl.tables.delimited.opening import open_delimited
from moves_etl.tables.parquet import Parquet, starts_as_parquet
from moves_etl.tables.table import Table

__all__ = ["Table", "open_tables"]

ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_FILE_ENDING = re.compile(r"(?i)(\.\w+)?(\.gz)?$")


def open_tables(
    path: Path | str, known: Iterable[str] = (), *, label: str | None = None, header: Sequence[str] = ()
) -> list[Table]:
    """The tables of a delimited, Parquet or .xlsx file, told apart by content; none if the file is something else.

    The header is the row with the most `known` names. Only the first rows are parsed.
    `header` names, by position, the columns of a delimited file in which no row has two such names.
    A SQLAlchemy URL in place of the path gives a database's tables and views.
    """
    renaming = RENAMING.get() or Renaming()
    if isinstance(path, str):
        from moves_etl.tables.sql.reader import open_sql_tables

        tables = open_sql_tables(path, label or redact(path))
    else:
        known_names = {fold(name) for name in (*known, *renaming.names)} - {""}
        try:
            tables = _open_file(path, label or path.name, known_names, header)
        except OSError as error:
            raise from_os_error(error, path) from error
    for table in tables:
        if renaming.names:
            table._rename_columns(renaming.rename(table.columns))
    return tables


def _open_file(path: Path, label: str, known_names: set[str], header: Sequence[str]) -> list[Table]:
    with path.open("rb") as file:
        start = file.read(5)
    if start.startswith(_OLD_OFFICE_SIGNATURE):
        raise InputError(f"{label}: an old .xls workbook, or one with a password, cannot be read. Save it as .xlsx.")
    if start.startswith(ZIP_SIGNATURE):
        return _open_zip(path, label, known_names)
    name = _FILE_ENDING.sub("", path.name, count=1) or path.name
    if starts_as_parquet(start):
        return [Parquet(path, label, name)]
    return open_delimited(path, label, name, known_names, header)


def _open_zip(path: Path, label: str, known_names: set[str]) -> list[Table]:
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
    from moves_etl.tables.xlsx.reader import open_sheets

    return open_sheets(path, label, known_names)
