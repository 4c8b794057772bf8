"""Opens the tables in a file of any form. Every plugin reads tables through here."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from moves_etl.domain.fields import fold
from moves_etl.errors import InputError, from_os_error, redact
from moves_etl.tables.column_names import RENAMING, Renaming
from moves_etl.tables.delimited.reader import open_delimited
from moves_etl.tables.parquet import Parquet
from moves_etl.tables.table import Table

__all__ = ["Table", "open_tables"]

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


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
        table._rename_columns(own.of(tuple(table.columns)))
    return tables


def _opened(path: Path | str, known: Iterable[str], label: str | None, header: Sequence[str]) -> list[Table]:
    if isinstance(path, str):
        from moves_etl.tables.sql.reader import open_stored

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
    from moves_etl.tables.xlsx.reader import open_sheets

    return open_sheets(path, label, known)
