"""A table of MOVES output in which several scenarios are stacked, and named in a column."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import attrs
import polars as pl

from moves_etl import Field, InputError, Source
from moves_etl.domain.output_tables import RUN_ID, present
from moves_etl.tables.moves.database import Database
from moves_etl.tables.moves.forms import form_of
from moves_etl.tables.table import Progress, Table

_COLUMN = dict.fromkeys(("scenario", "scenarioID", "scenarioName", "MOVESScenarioID"), Field("scenario", "text"))


def split_by_scenario(source: Source) -> list[Source]:
    """One source for each scenario that the emissions name, or the source as it is."""
    with form_of(source).open_database(source) as database:
        table = database.tables.get("emissions")
        names = list(_runs_by_scenario(table)) if table and _column_of(table) else []
    return [attrs.evolve(source, scenario=name) for name in names] or [source]


def _column_of(table: Table) -> dict[str, Field]:
    return dict(list(present(_COLUMN, table.columns).items())[:1])


def _runs_by_scenario(table: Table) -> dict[str, set[int]]:
    runs: dict[str, set[int]] = {}
    for block in table.values(_column_of(table) | present({"MOVESRunID": RUN_ID}, table.columns)):
        if block["scenario"].has_nulls():
            raise InputError(f"{table.label}: a row has no scenario. Name one in every row, or delete the column.")
        for row in block.unique(maintain_order=True).iter_rows(named=True):
            runs.setdefault(row["scenario"], set()).add(row.get("run_id") or 1)
    return runs


def of_scenario(database: Database, name: str) -> tuple[Database, set[int]]:
    """The database with only one scenario's rows, and their runs. Activity may tell its scenario by the run alone."""
    runs = _runs_by_scenario(database.tables["emissions"])
    tables = dict(database.tables)
    for role in ("emissions", "activity"):
        if role in tables and _column_of(tables[role]):
            tables[role] = _Rows(tables[role], name)
        elif role in tables and any(runs[name] & ids for other, ids in runs.items() if other != name):
            raise InputError(
                f"{tables[role].label} does not say which scenario its rows are of, and the emissions do. "
                "Add the same column to it, or leave it out."
            )
    return attrs.evolve(database, tables=tables), runs[name]


class _Rows(Table):
    def __init__(self, table: Table, scenario: str) -> None:
        self._table, self._scenario, self._stored_rows = table, scenario, 0
        super().__init__(table.label, table.name, ())

    @property
    def columns(self) -> Sequence[str]:
        return [column for column in self._table.columns if column not in _column_of(self._table)]

    def whole(self, rows: int) -> tuple[Table, int]:
        return self._table, self._stored_rows

    def values(
        self, fields: Mapping[str, Field], progress: Progress | None = None, *, narrow: bool = False
    ) -> Iterator[pl.DataFrame]:
        self._stored_rows = 0
        for block in self._table.values({**fields, **_column_of(self._table)}, progress):
            self._stored_rows += block.height
            yield block.filter(scenario=self._scenario).drop("scenario")
