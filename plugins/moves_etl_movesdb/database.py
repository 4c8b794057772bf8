"""A MOVES database in any form, as the reader sees it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import attrs
import polars as pl

from moves_etl import FIELDS, Field, InputError, Table, fold
from moves_etl.tables.frames import FrameTable
from moves_etl_movesdb.declarations import Declared
from moves_etl_movesdb.output_tables import QUANTITY, TABLE_NAMES, is_moves_table, lacked, role_of
from moves_etl_movesdb.rows import FrameRows
from moves_etl_movesdb.sums import Grouping, sum_blocks
from moves_etl_movesdb.uniqueness import Uniqueness

Progress = Callable[[float, float], None]
_FEW = 64  # Python handles so many values in less time than Polars takes to start on them
_NULL_SPELLINGS = ["", "NA", "N/A", "NULL", "\\N"]


class StoredTable:
    """One table. A form says how to read its rows, and may know a faster way to sum them."""

    name: str
    label: str
    is_export = False
    is_view = False

    @property
    def columns(self) -> Sequence[str]:
        raise NotImplementedError

    def declared(self) -> tuple[Declared, ...]:
        """Its columns' types and keys on MariaDB or MySQL. Nothing, where the form does not show them."""
        return ()

    def selection(self, rows: int) -> str | None:
        """How a table of so many rows was filtered, if the form says so, such as "was dumped with WHERE hourID = 8"."""
        return None

    def whole(self, rows: int) -> tuple[StoredTable, int]:
        """The stored table and its size, where this one, of so many rows, is a share of it."""
        return self, rows

    def rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        """One or more blocks of these columns, each in the type that the table gives it."""
        raise NotImplementedError

    def as_typed(self) -> Sequence[Table]:
        """A small table, for the reader of the tables that users type."""
        return [FrameTable(pl.concat(self.rows(self.columns)), self.label, self.name)]

    def has_rows(self) -> bool:
        return any(block.height for block in self.rows(self.columns[:1]))

    def blocks(self, fields: Mapping[str, Field], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        """The columns that `fields` names, by their fields' names and types."""
        is_empty = True
        for block in filter(len, self.rows(list(fields), progress)):
            is_empty = False
            yield pl.DataFrame(typed(block[name], field, self.label) for name, field in fields.items())
        if is_empty:
            yield pl.DataFrame(schema={field.name: field.dtype for field in fields.values()})

    def narrow_blocks(self, fields: Mapping[str, Field], progress: Progress) -> Iterator[pl.DataFrame]:
        """The same, but with whole numbers in fewer bits where a form reads them quicker so."""
        return self.blocks(fields, progress)

    def sums(
        self,
        keys: Mapping[str, Field],
        quantity: str,
        progress: Progress,
        uniqueness: Uniqueness | None = None,
        *,
        masks_hours: bool = False,
    ) -> Iterator[pl.DataFrame]:
        """The keys and STATISTICS. A key may come more than once. `uniqueness` learns whether rows may repeat."""
        uniqueness = uniqueness or Uniqueness({})
        blocks = self.narrow_blocks({**keys, **uniqueness.key, quantity: FIELDS["quantity"]}, progress)
        return sum_blocks(
            map(FrameRows, blocks), Grouping([field.name for field in keys.values()], masks_hours), uniqueness
        )


@attrs.frozen
class Database:
    """The tables that a conversion reads, by role, and the RunSpecs found beside them.

    `log` is the file of a movesrun table that other sources may share. `renamed` are the roles whose tables a database
    has under other names than MOVES's. `others` are the tables that have no role.
    """

    tables: Mapping[str, StoredTable]
    runspecs: Sequence[Path] = ()
    log: str | None = None
    renamed: Sequence[str] = ()
    others: Sequence[StoredTable] = ()

    @property
    def stand_in(self) -> str | None:
        """The table taken for movesoutput where others have MOVES's names, so that it may be a leftover copy."""
        as_written = self.tables.keys() - {*self.renamed, "rates"}
        return self.tables["emissions"].name if "emissions" in self.renamed and as_written else None


def database_of(tables: Sequence[StoredTable], label: str, runspecs: Sequence[Path]) -> Database:
    chosen = _by_role(tables, label)
    renamed = [role for role, name in TABLE_NAMES.items() if role in chosen and fold(chosen[role].name) != name]
    others = [table for table in tables if table not in chosen.values()]
    return Database(chosen, runspecs, renamed=renamed, others=others)


def _by_role(tables: Sequence[StoredTable], label: str) -> dict[str, StoredTable]:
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


def readable_columns(table: StoredTable) -> Sequence[str]:
    """No columns for a table that cannot be opened, as one that the job does not need may be anything."""
    with suppress(InputError):
        return table.columns
    return ()


def typed(values: pl.Series, field: Field, label: str) -> pl.Series:
    """A database column as its field's type. A table that was loaded from text may hold its numbers as text."""
    original = values
    if values.null_count() == len(values):
        return pl.Series(field.name, dtype=field.dtype).clear(len(values))
    if values.dtype.is_integer() and values.dtype != pl.UInt64 and field.kind == "integer":
        return values.cast(pl.Int64).alias(field.name)
    if values.dtype == pl.String and field.kind != "text":
        if field.kind != "code" and (plain := values.cast(field.dtype, strict=False)).null_count() == (
            values.null_count() + (values == "").sum()
        ):
            return plain.alias(field.name)
        values = _trimmed(values)
    if field.dtype == pl.String:
        whole = values.cast(pl.Int64, strict=False) if values.dtype.is_float() else values
        return whole.cast(pl.String).alias(field.name)
    numbers = values if values.dtype.is_integer() else values.cast(pl.Float64, strict=False)
    result = numbers.cast(field.dtype, strict=False)
    if values.dtype != field.dtype and (wrong := values.is_not_null() & (result != numbers).fill_null(True)).any():
        raise InputError(f"{label}: column {values.name} holds {original.filter(wrong)[0]!r}. Correct it to a number.")
    return result.alias(field.name)


def _trimmed(texts: pl.Series) -> pl.Series:
    """Without the spaces around them, and null where they spell it."""
    if len(texts) <= _FEW:
        stripped = ((text or "").strip() for text in texts.to_list())
        return pl.Series(texts.name, [None if t.upper() in _NULL_SPELLINGS else t for t in stripped], pl.String)
    texts = texts.str.strip_chars()
    return texts.set(texts.str.to_uppercase().is_in(_NULL_SPELLINGS).fill_null(False), None)
