"""A table of MOVES output in which several scenarios are stacked, and named in a column."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import attrs
import polars as pl

from moves_etl import Field, InputError, Source
from moves_etl.domain.output_tables import RUN_ID, match_fields
from moves_etl.tables.moves.database import Database
from moves_etl.tables.moves.forms import form_of
from moves_etl.tables.table import Progress, Table

_SCENARIO = Field("scenario", "text")
_SPELLINGS = dict.fromkeys(("scenario", "scenarioID", "scenarioName", "MOVESScenarioID"), _SCENARIO)


def split_by_scenario(source: Source) -> list[Source]:
    """One source for each scenario that the emissions name, or the source as it is."""
    with form_of(source).open_database(source) as database:
        emissions = database.tables.get("emissions")
        column = _find_scenario_column(emissions) if emissions else None
        names = list(_read_runs_by_scenario(emissions, column)) if emissions and column else []
    return [attrs.evolve(source, scenario=name) for name in names] or [source]


def select_scenario(database: Database, name: str) -> tuple[Database, frozenset[int]]:
    """The database with only one scenario's rows, and their runs. Activity may tell its scenario by the run alone."""
    tables = dict(database.tables)
    column = _find_scenario_column(tables["emissions"])
    assert column, "only a source that split_by_scenario made has a scenario"
    runs_by_scenario = _read_runs_by_scenario(tables["emissions"], column)
    runs = runs_by_scenario.pop(name)
    tables["emissions"] = _ScenarioRows(tables["emissions"], column, name)
    if activity := tables.get("activity"):
        if activity_column := _find_scenario_column(activity):
            tables["activity"] = _ScenarioRows(activity, activity_column, name)
        elif any(runs & other_runs for other_runs in runs_by_scenario.values()):
            raise InputError(
                f"{activity.label} does not say which scenario its rows are of, and the emissions do. "
                "Add the same column to it, or leave it out."
            )
    return attrs.evolve(database, tables=tables), frozenset(runs)


def _find_scenario_column(table: Table) -> str | None:
    return next(iter(match_fields(_SPELLINGS, table.columns)), None)


def _read_runs_by_scenario(table: Table, column: str) -> dict[str, set[int]]:
    runs_by_scenario: dict[str, set[int]] = {}
    for block in table.values({column: _SCENARIO} | match_fields({"MOVESRunID": RUN_ID}, table.columns)):
        if block["scenario"].has_nulls():
            raise InputError(f"{table.label}: a row has no scenario. Name one in every row, or delete the column.")
        for row in block.unique(maintain_order=True).iter_rows(named=True):
            runs_by_scenario.setdefault(row["scenario"], set()).add(row.get("run_id") or 1)
    return runs_by_scenario


class _ScenarioRows(Table):
    """The rows of a table that are of one scenario, without the column that names it."""

    def __init__(self, table: Table, column: str, scenario: str) -> None:
        super().__init__(table.label, table.name, tuple(name for name in table.columns if name != column))
        self._table = table
        self._column = column
        self._scenario = scenario
        self._rows_of_all_scenarios = 0

    def whole(self, rows: int) -> tuple[Table, int]:
        return self._table, self._rows_of_all_scenarios

    def values(
        self, fields: Mapping[str, Field], progress: Progress | None = None, *, narrow: bool = False
    ) -> Iterator[pl.DataFrame]:
        self._rows_of_all_scenarios = 0
        for block in self._table.values({**fields, self._column: _SCENARIO}, progress):
            self._rows_of_all_scenarios += block.height
            yield block.filter(scenario=self._scenario).drop("scenario")
