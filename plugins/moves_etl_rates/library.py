"""All the rates of a job: those of every database, chosen by run, scenario and year."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import attrs
import polars as pl

from moves_etl import InputError, Source, Table
from moves_etl.domain.output_tables import TABLE_NAMES, role_of
from moves_etl.tables.moves.database import Database
from moves_etl.tables.moves.evidence import Evidence, RowFacts
from moves_etl.tables.moves.faults import Fault, find_incomplete_tables, report_unread
from moves_etl.tables.moves.forms import exports, form_of
from moves_etl.tables.moves.options import MovesOptions
from moves_etl.tables.moves.rate_tables import (
    HEADER_COLUMNS,
    RATE_TABLES,
    identify_rate_table,
    is_exported_file,
    open_all_tables,
)
from moves_etl.tables.moves.runspec import find_runspecs
from moves_etl.tables.moves.unread import find_unread_tables
from moves_etl_rates.rate_rows import read_rates


@attrs.frozen
class Library:
    """The rates by their table's name. Their column `origin` is the position of their database in `evidence`."""

    tables: dict[str, pl.DataFrame]
    evidence: list[Evidence]
    faults: list[Fault]
    notes: list[str]

    def name_run(self, origin: int, run_id: int) -> str:
        return self.evidence[origin].name_run(run_id)


def read_library(databases: Sequence[Source], label: str, options: MovesOptions, scenarios: Sequence[str]) -> Library:
    """The rates that the options choose. `label` names all the databases in a message."""
    chooser = _Chooser(options, scenarios)
    blocks: dict[str, list[pl.DataFrame]] = {name: [] for name in RATE_TABLES}
    all_evidence, faults, notes = [], [], []
    for origin, database in enumerate(databases):
        with open_all_tables(database, HEADER_COLUMNS) as all_tables:
            tables = select_tables(database, all_tables)
            faults += _find_unread_parts(all_tables, tables)
            evidence = options.gather_evidence(_find_run_logs(database, tables), database.label)
            evidence = attrs.evolve(evidence, is_hourly=True)
            all_evidence.append(evidence)
            row_counts = []
            for table in tables:
                if name := identify_rate_table(table.columns):
                    rates = read_rates(table, name, _find_scales(evidence))
                    row_counts.append((table, rates.height))
                    notes += [table.how_read] if table.how_read and rates.height else []
                    _note_row_facts(rates, evidence)
                    rates = chooser.keep_chosen(rates, database)
                    blocks[name].append(rates.with_columns(origin=pl.lit(origin, pl.Int32)))
            faults += find_incomplete_tables(row_counts)
    chooser.refuse_absent_choices(label)
    rates_by_name = {name: pl.concat(frames) for name, frames in blocks.items() if any(map(len, frames))}
    if not rates_by_name:
        raise InputError(f"{label}: no rate is of the run, the scenario and the year together. Choose again.")
    return Library(rates_by_name, all_evidence, faults, notes)


def select_tables(database: Source, tables: Sequence[Table]) -> Sequence[Table]:
    """Where a database has rate tables under MOVES's names, only such names count. Otherwise the columns decide."""
    if form_of(database) is exports or not any(table.name.lower() in RATE_TABLES for table in tables):
        return tables
    return [table for table in tables if table.name.lower() in (*RATE_TABLES, *TABLE_NAMES.values())]


def _find_unread_parts(all_tables: Sequence[Table], selected_tables: Sequence[Table]) -> list[Fault]:
    other_tables = [table for table in all_tables if table not in selected_tables]
    rate_tables = (table for table in selected_tables if table.name.lower() in RATE_TABLES)
    return report_unread(find_unread_tables(other_tables, rate_tables))


def find_runspecs_of(database: Source) -> list[Path]:
    """Those in the database's own folder, or beside its file."""
    path = database.path
    if path is None:
        return []
    if not path.is_dir():
        return find_runspecs(path.parent)
    return find_runspecs(path / database.part if (path / database.part).is_dir() else path)


def _find_run_logs(database: Source, tables: Sequence[Table]) -> Database:
    """The database's movesrun, moveserror and RunSpecs."""
    own_logs = _select_logs(tables, database.label)
    logs_beside = _select_logs(_open_logs_beside(database), database.label)
    return Database(logs_beside | own_logs, find_runspecs_of(database))


def _open_logs_beside(database: Source) -> Iterator[Table]:
    """The exports of movesrun and moveserror, where a user has named only the files of rates."""
    if not is_exported_file(database):
        return
    for path in exports.list_files(Path(database.location).parent):
        if path not in database.companions and path.name.lower().startswith(("movesrun.", "moveserror.")):
            with suppress(InputError):
                yield from exports.open_output_file(path)


def _select_logs(tables: Iterable[Table], label: str) -> dict[str, Table]:
    logs: dict[str, Table] = {}
    for table in tables:
        role = role_of(table.columns)
        if role not in ("runs", "errors"):
            continue
        if role in logs:
            raise InputError(
                f"{label}: {logs[role].label} and {table.label} could each be {TABLE_NAMES[role]}. "
                "Put the files of each database in a folder of their own."
            )
        logs[role] = table
    return logs


def _find_scales(evidence: Evidence) -> dict[int, bool]:
    """Of each run whose scale is known, whether it is a project."""
    return {run_id: evidence.is_project(run_id) for run_id in evidence.records if evidence.find_fact("domain", run_id)}


def _note_row_facts(rates: pl.DataFrame, evidence: Evidence) -> None:
    """The counties and years by which a RunSpec is known to be a run's, and which runs have a link 0."""
    for run_id, county_id, year in rates["run_id", "county_id", "year"].unique().iter_rows():
        evidence.row_facts.setdefault(run_id, RowFacts()).add_place(county_id, year)
    for run_id in rates.filter(link=0)["run_id"].unique():
        evidence.row_facts[run_id].has_link_zero = True


@attrs.define
class _Chooser:
    """Keeps the rates that the user chose, and remembers what there was to choose from."""

    options: MovesOptions
    chosen_scenarios: Sequence[str]
    chosen_runs: set[str] = attrs.field(factory=set)
    runs: set[str] = attrs.field(factory=set)
    scenarios: set[str] = attrs.field(factory=set)
    years: set[int] = attrs.field(factory=set)

    def keep_chosen(self, rates: pl.DataFrame, database: Source) -> pl.DataFrame:
        run_ids, year = self.options.choose_runs(database).ids, self.options.year
        self.chosen_runs.update(f"{database.label}:{run_id}" for run_id in run_ids)
        self.runs.update(f"{database.label}:{run_id}" for run_id in rates["run_id"].unique())
        self.scenarios.update(rates["scenario"].unique())
        self.years.update(rates["year"].fill_null(year or 0).unique())
        if run_ids:
            rates = rates.filter(pl.col("run_id").is_in(run_ids))
        if self.chosen_scenarios:
            rates = rates.filter(pl.col("scenario").cast(pl.String).is_in(self.chosen_scenarios))
        if year:
            rates = rates.filter(pl.col("year").fill_null(year) == year)
        return rates

    def refuse_absent_choices(self, label: str) -> None:
        if not self.runs:
            raise InputError(f"{label} has no rates. Name the output of a MOVES run with Emission Rates as its type.")
        _refuse_absent(self.chosen_runs, self.runs, label, "--runs")
        _refuse_absent(self.chosen_scenarios, self.scenarios, label, "rates.scenarios")
        if self.options.year:
            _refuse_absent([self.options.year], self.years, label, "--year")


def _refuse_absent(chosen: Iterable[object], available: Iterable[object], label: str, flag: str) -> None:
    available_texts = sorted(map(str, available))
    if absent := set(map(str, chosen)).difference(available_texts):
        raise InputError(f"{label} holds {', '.join(available_texts)}, not {min(absent)}. Correct {flag}.")
