"""A MOVES database in any form, as the reader sees it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import attrs

from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import QUANTITY, TABLE_NAMES, is_moves_table, lacked, role_of
from moves_etl.errors import InputError
from moves_etl.tables.table import Table


@attrs.frozen
class Database:
    """The tables that a conversion reads, by role, and the RunSpecs found beside them.

    `log` is the file of a movesrun table that other sources may share. `renamed` are the roles whose tables a database
    has under other names than MOVES's. `others` are the tables that have no role.
    """

    tables: Mapping[str, Table]
    runspecs: Sequence[Path] = ()
    log: str | None = None
    renamed: Sequence[str] = ()
    others: Sequence[Table] = ()

    @property
    def stand_in(self) -> str | None:
        """The table taken for movesoutput where others have MOVES's names, so that it may be a leftover copy."""
        as_written = self.tables.keys() - {*self.renamed, "rates"}
        return self.tables["emissions"].name if "emissions" in self.renamed and as_written else None


def database_of(tables: Sequence[Table], label: str, runspecs: Sequence[Path]) -> Database:
    chosen = _by_role(tables, label)
    renamed = [role for role, name in TABLE_NAMES.items() if role in chosen and fold(chosen[role].name) != name]
    others = [table for table in tables if table not in chosen.values()]
    return Database(chosen, runspecs, renamed=renamed, others=others)


def _by_role(tables: Sequence[Table], label: str) -> dict[str, Table]:
    """Each role's table in a database: the one with MOVES's name, else the only one with the columns."""
    named = {fold(table.name): table for table in tables}
    chosen = {role: named[name] for role, name in TABLE_NAMES.items() if name in named}
    for role, table in chosen.items():
        if role_of(table.columns) != role:
            lacking = " and ".join(lacked(role, table.columns))
            raise InputError(
                f"{table.label} lacks the columns that MOVES gives it{lacking and f': no {lacking}'}. "
                "Use the table as MOVES wrote it."
            )
    if "emissions" in chosen:
        return chosen
    for role in (*TABLE_NAMES, "rates"):
        fitting = [table for table in tables if role not in chosen and role_of(table.columns) == role]
        if len(fitting) > 1 and role != "rates":
            names = " and ".join(table.name for table in fitting)
            raise InputError(f"{label}: {names} each look like {TABLE_NAMES[role]}. Give the right one that name.")
        chosen.update(dict.fromkeys([role], fitting[0]) if fitting else {})
    return chosen


def consulted(names: Sequence[str], columns_of: Callable[[str], Sequence[str]], every_table: bool) -> Sequence[str]:
    """The tables that reading may look at. Beside a movesoutput, those with MOVES's names or with its amounts."""
    if every_table or TABLE_NAMES["emissions"] not in map(fold, names):
        return names
    alike = {name for name in names if not is_moves_table(name) and role_of(columns_of(name)) in QUANTITY}
    return [name for name in names if fold(name) in TABLE_NAMES.values() or name in alike]


def readable_columns(table: Table) -> Sequence[str]:
    """No columns for a table that cannot be opened, as one that the job does not need may be anything."""
    with suppress(InputError):
        return table.columns
    return ()
