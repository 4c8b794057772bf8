"""The tables of a MOVES output database, each under its role."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import attrs

from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import QUANTITY, TABLE_NAMES, is_moves_table, list_missing_columns, role_of
from moves_etl.errors import InputError
from moves_etl.tables.source import Source
from moves_etl.tables.table import Table


@attrs.frozen
class Database:
    """The tables that a conversion reads, by role, and the RunSpecs found beside them.

    `movesrun_file` is the export of movesrun, which other sources may share. `renamed_roles` are those whose tables do
    not have MOVES's names. `other_tables` have no role.
    """

    tables: Mapping[str, Table]
    runspecs: Sequence[Path] = ()
    movesrun_file: str | None = None
    renamed_roles: Sequence[str] = ()
    other_tables: Sequence[Table] = ()

    @property
    def stand_in(self) -> str | None:
        """The table taken for movesoutput where others have MOVES's names, so that it may be a leftover copy."""
        roles_with_moves_names = self.tables.keys() - {*self.renamed_roles, "rates"}
        if "emissions" in self.renamed_roles and roles_with_moves_names:
            return self.tables["emissions"].name
        return None


def assemble_database(tables: Sequence[Table], label: str, runspecs: Sequence[Path]) -> Database:
    by_role = _assign_roles(tables, label)
    renamed_roles = [role for role, name in TABLE_NAMES.items() if role in by_role and fold(by_role[role].name) != name]
    other_tables = [table for table in tables if table not in by_role.values()]
    return Database(by_role, runspecs, renamed_roles=renamed_roles, other_tables=other_tables)


def _assign_roles(tables: Sequence[Table], label: str) -> dict[str, Table]:
    """Each role's table is the one with MOVES's name. Where there is no movesoutput, the columns decide the rest."""
    by_name = {fold(table.name): table for table in tables}
    by_role = {role: by_name[name] for role, name in TABLE_NAMES.items() if name in by_name}
    for role, table in by_role.items():
        _require_columns(table, role)
    if "emissions" in by_role:
        return by_role
    open_roles = [role for role in (*TABLE_NAMES, "rates") if role not in by_role]
    for role in open_roles:
        candidates = [table for table in tables if role_of(table.columns) == role]
        if len(candidates) > 1 and role != "rates":
            names = " and ".join(table.name for table in candidates)
            raise InputError(f"{label}: {names} each look like {TABLE_NAMES[role]}. Give the right one that name.")
        if candidates:
            by_role[role] = candidates[0]
    return by_role


def _require_columns(table: Table, role: str) -> None:
    if role_of(table.columns) == role:
        return
    missing_columns = list_missing_columns(role, table.columns)
    which = f": no {' and '.join(missing_columns)}" if missing_columns else ""
    raise InputError(f"{table.label} lacks the columns that MOVES gives it{which}. Use the table as MOVES wrote it.")


def list_output_tables(names: Sequence[str], read_columns: Callable[[str], Sequence[str]]) -> list[str]:
    """The tables that reading the output may look at.

    Beside a movesoutput, those are the ones with MOVES's names, and the user's own that hold emissions or activity.
    """
    if TABLE_NAMES["emissions"] not in map(fold, names):
        return list(names)

    def is_looked_at(name: str) -> bool:
        if is_moves_table(name):
            return fold(name) in TABLE_NAMES.values()
        return role_of(read_columns(name)) in QUANTITY

    return list(filter(is_looked_at, names))


def try_reading_columns(table: Table) -> Sequence[str]:
    """No columns for a table that cannot be opened, as one that the job does not need may be anything."""
    with suppress(InputError):
        return table.columns
    return ()


def is_sqlite_file(path: Path) -> bool:
    return Source(str(path)).head(16) == b"SQLite format 3\0"


def is_zip_file(path: Path) -> bool:
    return Source(str(path)).head(4) == b"PK\x03\x04"
