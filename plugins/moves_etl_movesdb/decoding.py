"""Puts names beside IDs. A name is looked up, never joined, so no row is added or lost."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import polars as pl

from moves_etl.domain import catalog
from moves_etl.tables.table import Table

_SAME = {"sourcebinfueltypeid": "fueltypeid", "fuelsupplyfueltypeid": "fueltypeid"}
# Nonroad tables use these columns for other things than the onroad names stand for.
_ONROAD_ONLY = "sourcetypeid"
_OUR_ONROAD_NAMES = "engtechid"

_Names = dict[str, str | None]


class Decoder:
    """The names that one database gives its IDs, and ours where it gives none."""

    def __init__(self, tables: Sequence[Table], notice: Callable[[str], None]) -> None:
        self._tables = {table.name.casefold(): table for table in tables}
        self._notice = notice
        self._own: dict[str, _Names] = {}

    def decoded(self, table: str, rows: pl.DataFrame) -> pl.DataFrame:
        table, taken = table.casefold(), {name.casefold() for name in rows.columns}
        columns = []
        for column in rows:
            columns.append(column)
            title = re.sub("(?i)id$", "", column.name) + "Name"
            if title.casefold() not in taken and (names := self._names(column.name.casefold(), table)):
                taken.add(title.casefold())
                columns.append(_codes(column).replace_strict(names, default=None, return_dtype=pl.String).alias(title))
        return pl.DataFrame(columns)

    def _names(self, column: str, table: str) -> _Names:
        column, nonroad = _SAME.get(column, column), table.startswith("nr")
        if column == "polprocessid":  # MOVES makes it as pollutantID * 100 + processID
            processes = [
                (int(id), name) for id, name in self._names("processid", "").items() if name and id.isdecimal()
            ]
            return {
                f"{id}{process:02}": f"{pollutant}: {name}"
                for id, pollutant in self._names("pollutantid", "").items()
                for process, name in processes
                if pollutant
            }
        if table in dict(catalog.lookups(column)) or (nonroad and column == _ONROAD_ONLY):
            return {}
        if column not in self._own:
            self._own[column] = {}
            for name, label in reversed(catalog.lookups(column)):
                self._own[column] |= self._read(name, column, label)
        ours = {} if nonroad and column == _OUR_ONROAD_NAMES else catalog.names(column)
        return {**{str(id): name for id, name in ours.items()}, **self._own[column]}

    def _read(self, name: str, column: str, label: str) -> _Names:
        table = self._tables.get(name)
        spelled = {title.casefold(): title for title in table.columns} if table else {}
        if table is None or column not in spelled or label.casefold() not in spelled:
            return {}
        names: _Names = {}
        for block in table.typed_rows([spelled[column], spelled[label.casefold()]]):
            for id, text in zip(_codes(block.to_series()), block.to_series(1).cast(pl.String), strict=True):
                if id is not None and text and names.setdefault(id, text) != text:
                    names[id] = None
                    self._notice(
                        f"{table.label} gives {spelled[column]} {id} several names, so it is left without one."
                    )
        return names


def _codes(ids: pl.Series) -> pl.Series:
    """As text, in which 9011, 9011.0 and 09011 are the same."""
    return ids.cast(pl.String).str.replace(r"^\s*0*([0-9]+?)(?:\.0*)?\s*$", "$1")
