"""Writes county inputs as databases that MOVES can use: on a server, or as a script that makes them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import ClassVar

import attrs

from moves_etl import Context, Dataset, InputError, Output, Part, Writer, option
from moves_etl.tables.sql.script import SqlTable
from moves_etl_county.checks.profiles import BUILD
from moves_etl_county.database.column_limits import refuse_unfit
from moves_etl_county.database.contents import DatabaseRow
from moves_etl_county.database.declarations import create_database_sql, declare_table
from moves_etl_county.database.names import NAME_START, make_epa_name
from moves_etl_county.database.shape import SHAPE
from moves_etl_county.database.tables import county_tables, table_fields
from moves_etl_county.writing.preparation import (
    list_databases,
    list_layout,
    log_stated_versions,
    mark_rebuilt,
    note_unwritten,
    select_filled_tables,
)
from moves_etl_county.writing.server import NamedDatabase, load_databases, split_url

_VALID_NAME = r"[^/\\.\x00-\x1f]{0,63}[^/\\. \x00-\x1f]"


@attrs.frozen(kw_only=True)
class CountyDatabaseWriter(Writer):
    """County databases for MOVES: MyISAM tables on a MariaDB or MySQL server, or a SQL script that makes them."""

    name = "county-database"
    takes: ClassVar[tuple[str, ...]] = (SHAPE,)
    endings: ClassVar[tuple[str, ...]] = (".sql", "://")
    database: str | None = option(None, "The name of the one database, for a script to create and use.")
    replace: bool = option(False, "Replace tables that exist.")

    def prepare(self, data: Dataset, context: Context) -> Iterable[Part]:
        for table, rows in select_filled_tables(data).items():
            refuse_unfit(table, rows)
        for database in list_databases([data]):
            _refuse_without_county_or_year(database)
        note_unwritten(data, context)
        for entry in list_layout(data):
            if entry["rows"] and entry["missing"] and not entry["derived"]:
                context.notice(f"{entry['source']} has no {', '.join(entry['missing'])}: written as NULL.")
        yield Part(mark_rebuilt(log_stated_versions(data, context)), profile=BUILD)

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        server, name_in_url = split_url(output.url) if output.url else (None, None)
        databases = list_databases(batches)
        asked_name = self._settle_name(name_in_url)
        needs_name = server or any(writer == "runspecs" for writer, _ in context.outputs)
        if len(databases) <= 1 and (asked_name or not needs_name):
            _refuse_name_of_other_year(asked_name or "", databases)
            # A script may leave the database unnamed, for the user to name when loading it.
            names = {database["database"]: asked_name or "" for database in databases}
        else:
            names = _name_by_epa_rule(databases, asked_name, context)
        if server:
            load_databases(server, _assemble_databases(batches, names), replace=self.replace)
            return
        self._write_script(output.path, _assemble_databases(batches, names))
        command = "mariadb" if all(names.values()) else "mariadb DATABASE"
        context.notice(f"Load the script with: {command} < {output.path.name}")

    def _settle_name(self, name_in_url: str | None) -> str | None:
        if name_in_url and self.database and name_in_url != self.database:
            raise InputError(
                f"The URL names {name_in_url} and county-database.database names {self.database}. Keep one."
            )
        name = name_in_url or self.database
        if name is not None and not re.fullmatch(_VALID_NAME, name):
            raise InputError(f"{name!r} cannot name a database. Use up to 64 letters, digits and underscores.")
        return name

    def _write_script(self, path: Path, databases: Iterable[NamedDatabase]) -> None:
        """Every table is created before any is filled, so that one that exists stops the script early."""
        with path.open("w", encoding="utf-8", newline="\n") as file:
            file.write("-- MOVES county inputs, written by moves-etl.\n")
            file.writelines(f"{setting};\n" for setting in SqlTable.SETTINGS)
            for name, tables in databases:
                if name:
                    file.write(f"\n{create_database_sql(name)};\nUSE {SqlTable.quote(name)};\n")
                for sql_table in map(declare_table, tables):
                    if self.replace:
                        file.write(f"{sql_table.drop()};\n")
                    file.write(f"{sql_table.create()};\n")
                for table, rows in tables.items():
                    file.writelines(f"{statement};\n" for statement in declare_table(table).inserts([rows]))


def _refuse_without_county_or_year(database: DatabaseRow) -> None:
    for column in ("county", "year"):
        if database[column] is None:
            raise InputError(
                f"{database['database']} does not name one {column}, and a county database needs it. "
                f"Pass --set county.{column}=..."
            )


def _refuse_name_of_other_year(name: str, databases: Sequence[DatabaseRow]) -> None:
    in_name = NAME_START.match(name)
    for database in databases:
        if in_name and int(in_name["year"]) != database["year"]:
            raise InputError(f"{name} names {in_name['year']}, and the inputs are for {database['year']}. Rename it.")


def _name_by_epa_rule(databases: Sequence[DatabaseRow], asked_name: str | None, context: Context) -> dict[str, str]:
    """Each database's name, by its label."""
    labels_by_name: dict[str, str] = {}
    for database in databases:
        label, is_nonroad = database["database"], database["model"] == "nonroad"
        name = make_epa_name(database["county"], database["year"], context.now, marks_nonroad=is_nonroad)
        if labels_by_name.setdefault(name, label) != label:
            raise InputError(f"{labels_by_name[name]} and {label} would both become {name}. Write them one at a time.")
    first, *others = labels_by_name
    listing = f"{first} to {others[-1]}" if others else first
    reason = f", not {asked_name}, as there are several" if asked_name else ""
    context.notice(f"The databases are named {listing}{reason}.")
    return {label: name for name, label in labels_by_name.items()}


def _assemble_databases(batches: Iterable[Dataset], names: Mapping[str, str]) -> Iterator[NamedDatabase]:
    """Each database's name and tables, with the empty ones that MOVES expects."""
    for batch in batches:
        for database in list_databases([batch]):
            label = database["database"]
            tables = {entry["table"] for entry in list_layout(batch) if entry["database"] == label}
            tables |= {name for name, table in county_tables().items() if database["model"] in table.created_for}
            moves_tables = sorted(filter(table_fields, tables))
            yield names[label], {table: batch.table(table, "database").filter(database=label) for table in moves_tables}
