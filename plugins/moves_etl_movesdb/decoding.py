"""Puts names beside IDs. A name is looked up, never joined, so no row is added or lost.

The names of tables and columns are in lower case throughout.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import polars as pl

from moves_etl import Table
from moves_etl.domain import catalog

_SAME_IDS_AS = {"sourcebinfueltypeid": "fueltypeid", "fuelsupplyfueltypeid": "fueltypeid"}

_Names = dict[str, str | None]  # by the text of the ID; None for one that a database gives several names


class Decoder:
    """The names that one database gives its IDs, and the catalog's where it gives none."""

    def __init__(self, tables: Sequence[Table], notice: Callable[[str], None]) -> None:
        self._tables = {table.name.casefold(): table for table in tables}
        self._notice = notice
        self._database_names: dict[str, _Names] = {}

    def add_names(self, table_name: str, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows with a column such as dayName after each such as dayID, unless they have one."""
        taken_titles = {name.casefold() for name in rows.columns}
        columns = []
        for column in rows:
            columns.append(column)
            title = re.sub("(?i)id$", "", column.name) + "Name"
            if title.casefold() in taken_titles:
                continue
            if names := self._find_names(column.name.casefold(), table_name.casefold()):
                taken_titles.add(title.casefold())
                decoded = _normalize_ids(column).replace_strict(names, default=None, return_dtype=pl.String)
                columns.append(decoded.alias(title))
        return pl.DataFrame(columns)

    def _find_names(self, column: str, table_name: str = "") -> _Names:
        column = _SAME_IDS_AS.get(column, column)
        if column == "polprocessid":
            return self._name_pollutant_processes()
        is_table_of_these_names = table_name in dict(catalog.lookups(column))
        # Nonroad tables use sourceTypeID and engTechID for other things than the onroad names stand for.
        is_nonroad = table_name.startswith("nr")
        if is_table_of_these_names or (is_nonroad and column == "sourcetypeid"):
            return {}
        catalog_names = {} if is_nonroad and column == "engtechid" else catalog.names(column)
        return {**{str(id): name for id, name in catalog_names.items()}, **self._find_database_names(column)}

    def _name_pollutant_processes(self) -> _Names:
        """MOVES makes a polProcessID as pollutantID * 100 + processID."""
        processes = {int(id): name for id, name in self._find_names("processid").items() if name and id.isdecimal()}
        pollutants = {id: name for id, name in self._find_names("pollutantid").items() if name}
        return {
            f"{pollutant_id}{process_id:02}": f"{pollutant}: {process}"
            for pollutant_id, pollutant in pollutants.items()
            for process_id, process in processes.items()
        }

    def _find_database_names(self, column: str) -> _Names:
        if column not in self._database_names:
            names: _Names = {}
            for table_name, name_column in reversed(catalog.lookups(column)):  # so that the best overrides the others
                if table := self._tables.get(table_name):
                    names |= self._read_names(table, column, name_column.casefold())
            self._database_names[column] = names
        return self._database_names[column]

    def _read_names(self, table: Table, id_column: str, name_column: str) -> _Names:
        spellings = {column.casefold(): column for column in table.columns}
        if id_column not in spellings or name_column not in spellings:
            return {}
        names: _Names = {}
        for block in table.typed_rows([spellings[id_column], spellings[name_column]]):
            ids, texts = block.get_columns()
            for id, name in zip(_normalize_ids(ids), texts.cast(pl.String), strict=True):
                if id is None or not name:
                    continue
                if names.setdefault(id, name) != name:
                    names[id] = None
                    self._notice(
                        f"{table.label} gives {spellings[id_column]} {id} several names, so it is left without one."
                    )
        return names


def _normalize_ids(ids: pl.Series) -> pl.Series:
    """As text, in which 9011, 9011.0 and 09011 are the same."""
    return ids.cast(pl.String).str.replace(r"^\s*0*([0-9]+?)(?:\.0*)?\s*$", "$1")
