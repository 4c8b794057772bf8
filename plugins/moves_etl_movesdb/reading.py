"""Reads one output database: first the cells of its emissions and activity, then the tables that describe its runs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Source
from moves_etl.domain.output_tables import ACTIVITY_HINT, QUANTITY, TABLE_NAMES
from moves_etl.domain.shape_names import MOVES_OUTPUT
from moves_etl.tables.grouping import group_rows, is_constant
from moves_etl.tables.moves.database import Database
from moves_etl.tables.moves.evidence import Evidence
from moves_etl.tables.moves.faults import Fault, find_incomplete_tables, report_unread, tabulate_faults
from moves_etl.tables.moves.forms import form_of
from moves_etl.tables.moves.options import MovesOptions, RunChoice, read_run_records
from moves_etl.tables.moves.rate_tables import ask_for_activity
from moves_etl.tables.moves.runs import tabulate_messages, tabulate_runs
from moves_etl.tables.moves.runspec_matching import RunSpecMatcher
from moves_etl.tables.moves.unread import find_unread_tables
from moves_etl_movesdb.latest import Block, HeldCells, find_replacements
from moves_etl_movesdb.repeats import explain_repeats
from moves_etl_movesdb.scan import Scan
from moves_etl_movesdb.scenarios import select_scenario

_PROCESSES = pl.Schema({"run": pl.String(), "pollutant_id": pl.Int64(), "process": pl.Int64()})
_SELECTIONS = pl.Schema({"run": pl.String(), "kind": pl.String(), "id": pl.Int64()})


def read_output(
    source: Source, unread_files: Sequence[str], options: MovesOptions, context: Context
) -> Iterator[Dataset]:
    choice = options.choose_runs(source)
    with form_of(source).open_database(source) as database:
        _require_output(database, source.label, context)
        read_tables = [table for role, table in database.tables.items() if role in QUANTITY]
        unread = [*unread_files, *find_unread_tables(database.other_tables, read_tables)]
        if source.scenario is not None:
            database, scenario_runs = select_scenario(database, source.scenario)
            choice = _narrow_choice(choice, scenario_runs)
        reading = _Reading(database, options.gather_evidence(database, source.label), choice, options, context)
        for role, cells in reading.read_cells():
            yield Dataset(MOVES_OUTPUT, {role: cells[[name for name in cells.columns if name != "run_id"]]})
        if not reading.runs_with_rows:
            _refuse_rates(database, source.label)
        incomplete_tables = find_incomplete_tables(scan.table.whole(scan.row_count) for scan in reading.scans)
    reading.refuse_absent_choices()
    yield Dataset(MOVES_OUTPUT, reading.make_shared_tables(incomplete_tables, unread))


def _require_output(database: Database, label: str, context: Context) -> None:
    wanted_roles = ["emissions"] if context.uses_emissions else list(QUANTITY)
    if database.tables.keys().isdisjoint(wanted_roles):
        _refuse_rates(database, label)
        hint = ACTIVITY_HINT if "activity" in database.tables else ""
        raise InputError(f"{label} has no movesoutput table. Name the output database of a MOVES run.{hint}")
    for role in database.renamed_roles:
        context.notice(f"{database.tables[role].label} is read as {TABLE_NAMES[role]}, by its columns.")


def _refuse_rates(database: Database, label: str) -> None:
    """For a database with no emissions. An Inventory run has the rate tables too, but empty."""
    scales = [(record.get("scale") or "").lower() for record in read_run_records(database)]
    has_rates_run = any(scale.startswith(("rates", "meso")) for scale in scales)  # once called Mesoscale Lookup
    if has_rates_run or ("rates" in database.tables and database.tables["rates"].has_rows()):
        raise InputError(ask_for_activity(label))


def _narrow_choice(choice: RunChoice, scenario_runs: frozenset[int]) -> RunChoice:
    """A choice that has none of the scenario's runs stays as it is, so that no other run is read in its place."""
    if not choice.ids:
        return attrs.evolve(choice, ids=scenario_runs)
    return attrs.evolve(choice, ids=(choice.ids & scenario_runs) or choice.ids)


@attrs.define
class _Reading:
    """The fields after `context` fill as the cells are read. `kept_rows` counts the chosen rows of emissions by run."""

    database: Database
    evidence: Evidence
    choice: RunChoice
    options: MovesOptions
    context: Context
    scans: list[Scan] = attrs.field(factory=list)
    runs_with_rows: set[int] = attrs.field(factory=set)
    years: set[int] = attrs.field(factory=set)
    kept_rows: Counter[int] = attrs.field(factory=Counter)
    replacements: dict[int, int] = attrs.field(factory=dict)

    @property
    def all_runs(self) -> set[int]:
        return self.runs_with_rows | set(self.evidence.records)

    def count_rows(self) -> dict[int, int]:
        """Of each run that counts. A run with no rows at all may be a lost part, so it stays for the checks to see."""
        empty_runs = (self.choice.ids or self.all_runs) - self.runs_with_rows
        row_counts = dict.fromkeys(empty_runs, 0) | dict(self.kept_rows)
        return {run_id: count for run_id, count in row_counts.items() if run_id not in self.replacements}

    def read_cells(self) -> Iterator[Block]:
        if not self.choice.latest_only:
            yield from self._read_tables()
            return
        with TemporaryDirectory(prefix="moves-etl-") as folder:
            held_cells = HeldCells(Path(folder), self._read_tables())
            matcher = RunSpecMatcher(self.evidence, self.all_runs, self.count_rows())
            self.replacements = find_replacements(matcher, held_cells.coverages, self.context)
            yield from held_cells.read_without(self.replacements)

    def _read_tables(self) -> Iterator[Block]:
        for role in ("emissions", "activity"):
            if role in self.database.tables:
                yield from self._read_table(role)

    def _read_table(self, role: str) -> Iterator[Block]:
        is_activity_alone = role == "activity" and not self.runs_with_rows and not self.context.uses_emissions
        scan = Scan(self.database.tables[role], role, is_activity_alone, self.evidence)
        self.scans.append(scan)
        for cells in scan.read_cells(self.options.server_check_rows, self._may_mask_hours(role), self.context):
            cells = self._fill_years(cells, scan)
            runs_and_years = group_rows(cells, ["run_id", "year"])
            self.runs_with_rows.update(runs_and_years["run_id"])
            self.years.update(runs_and_years["year"].drop_nulls())
            cells = self._keep_chosen(cells)
            for run_id, row_count in _count_rows_by_run(cells).items():
                self.kept_rows[run_id] += row_count if scan.is_main_table else 0
            if is_activity_alone:
                yield "emissions", _make_empty_emissions(cells)
            yield role, cells

    def _may_mask_hours(self, role: str) -> bool:
        """Runs that may replace each other are matched hour by hour, as is activity that several runs may repeat."""
        if self.choice.latest_only or not self.context.may_mask(MOVES_OUTPUT, "hour"):
            return False
        return role == "emissions" or (self.context.has_one_source and _are_runs_apart(self.evidence))

    def _fill_years(self, cells: pl.DataFrame, scan: Scan) -> pl.DataFrame:
        """Rows with no year take the only one of the emissions or else of their RunSpecs, and otherwise --year."""
        if not cells["year"].has_nulls():
            return cells
        years = set() if scan.is_main_table else set(self.years)
        if not years:
            runspecs = (spec for id in cells["run_id"].unique() for spec in self.evidence.find_fitting_runspecs(id))
            years = {year for runspec in runspecs for year in runspec.years}
        year = years.pop() if len(years) == 1 else self.options.year
        return cells.with_columns(pl.col("year").fill_null(pl.lit(year, pl.Int64)))

    def _keep_chosen(self, cells: pl.DataFrame) -> pl.DataFrame:
        conditions = []
        if self.choice.ids:
            conditions.append(pl.col("run_id").is_in(self.choice.ids))
        if self.options.year is not None:
            conditions.append(pl.col("year") == self.options.year)
        if self.options.iteration is not None:
            conditions.append(pl.col("iteration") == self.options.iteration)
        return cells.filter(conditions) if conditions else cells

    def refuse_absent_choices(self) -> None:
        label, year = self.evidence.label, self.options.year
        if absent_runs := self.choice.ids - self.all_runs:
            runs = ", ".join(map(str, sorted(self.all_runs))) or "none"
            raise InputError(
                f"{label} has no run {min(absent_runs)}; its runs are {runs}. "
                "Correct --runs. With several sources, write SOURCE:ID."
            )
        if year is not None and self.years and year not in self.years:
            years = ", ".join(map(str, sorted(self.years)))
            raise InputError(f"{label} holds {years}, not {year}. Correct --year, or leave this source out.")

    def make_shared_tables(self, incomplete_tables: Sequence[Fault], unread: Sequence[str]) -> dict[str, pl.DataFrame]:
        row_counts = self.count_rows()
        matcher = RunSpecMatcher(self.evidence, self.all_runs, row_counts)
        runs = tabulate_runs(matcher, row_counts, self.replacements, self.context)
        table_faults = [*incomplete_tables, *explain_repeats(self.scans, matcher, self.options)]
        table_faults = [_name_source(fault, self.evidence.label) for fault in table_faults]
        return {
            "runs": runs,
            **_tabulate_runspecs(matcher),
            "table_faults": tabulate_faults([*table_faults, *report_unread(unread), *matcher.find_faults()]),
            "errors": self._tabulate_messages(matcher),
        }

    def _tabulate_messages(self, matcher: RunSpecMatcher) -> pl.DataFrame:
        """A message of no run holds for all. So may one of an unknown run, unless the user has chosen the runs."""
        messages = []
        for run_id, text in self.evidence.messages:
            is_of_unknown_run = run_id not in matcher.all_runs
            if not run_id or run_id in matcher.chosen_runs or (is_of_unknown_run and not self.choice.ids):
                messages.append((self.evidence, run_id, text))
        return tabulate_messages(messages)


def _tabulate_runspecs(matcher: RunSpecMatcher) -> dict[str, pl.DataFrame]:
    """What each run selects, where exactly one RunSpec is known to be its own."""
    processes, selections = [], []
    for run_id in sorted(matcher.chosen_runs):
        if runspec := matcher.match_one(run_id):
            run = matcher.evidence.name_run(run_id)
            processes += [(run, pollutant, process) for pollutant, process in runspec.processes]
            selections += [(run, kind, id) for kind, ids in runspec.selected.items() for id in sorted(ids)]
    return {
        "run_processes": pl.DataFrame(processes, _PROCESSES, orient="row"),
        "run_selections": pl.DataFrame(selections, _SELECTIONS, orient="row"),
    }


def _name_source(fault: Fault, label: str) -> Fault:
    """An exported table's label has only its file's name, which the tables of other sources may have too."""
    if fault.message is None or label in fault.message:
        return fault
    return attrs.evolve(fault, message=f"{label}: {fault.message}")


def _make_empty_emissions(activity: pl.DataFrame) -> pl.DataFrame:
    """An empty table with the columns that the emissions beside this activity would have."""
    return activity.clear().rename({"activity_id": "pollutant_id"}).with_columns(process=pl.col("pollutant_id"))


def _are_runs_apart(evidence: Evidence) -> bool:
    """Whether, by their emissions, each run has counties or years of its own."""
    places_by_run = [set(product(rows.counties, rows.years)) for rows in evidence.row_facts.values()]
    every_run_has_places = all(places_by_run) and evidence.records.keys() <= evidence.row_facts.keys()
    places = [place for run_places in places_by_run for place in run_places]
    return every_run_has_places and len(places) == len(set(places))


def _count_rows_by_run(cells: pl.DataFrame) -> dict[int, int]:
    if cells.height and is_constant(cells["run_id"]):
        return {cells["run_id"][0]: int(cells["rows"].sum())}
    return dict(cells.group_by("run_id").agg(pl.sum("rows")).iter_rows())
