"""All the rates of a job: those of every database, chosen by run, scenario and year."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import attrs
import polars as pl

from moves_etl import InputError, Source
from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import TABLE_NAMES, role_of
from moves_etl.tables.moves.database import Database
from moves_etl.tables.moves.faults import Fault, shortfalls, unread_faults
from moves_etl.tables.moves.forms import exports, form_of
from moves_etl.tables.moves.runs import Evidence, Shown
from moves_etl.tables.moves.runspec import runspecs_in
from moves_etl.tables.moves.unread import Subject, unread_tables
from moves_etl.tables.table import Table
from moves_etl_rates.tables import KNOWN_COLUMNS, NAMES, name_of, read_rates

RATE_TABLES = Subject(
    re.compile("|".join(NAMES)),
    KNOWN_COLUMNS,
    lambda columns: name_of(columns) is not None,
    lambda columns: {"movesscenarioid", "pollutantid"} <= set(map(fold, columns)) and role_of(columns) is None,
)


@attrs.frozen
class Library:
    """Each table's rates, whose `origin` is their database's place among the `evidence`."""

    tables: dict[str, pl.DataFrame]
    evidence: list[Evidence]
    faults: list[Fault]

    def run_of(self, origin: int, run_id: int) -> str:
        return f"{self.evidence[origin].label}:{run_id}"


def databases_of(sources: Sequence[Source]) -> list[Source]:
    """Files that are named one by one make one database with the others of their folder."""
    found: dict[object, Source] = {}
    for source in sources:
        if form_of(source) is exports and source.path and source.path.is_file():
            first = found.setdefault(source.path.parent, source)
            found[source.path.parent] = attrs.evolve(first, companions=(*first.companions, source.path))
        else:
            found |= {database.label: database for database in form_of(source).databases(source)}
    return list(found.values())


@contextmanager
def tables_of(database: Source, known: Sequence[str]) -> Iterator[Sequence[Table]]:
    """`known` are the columns by which an export's header row is found."""
    if form_of(database) is exports:
        yield [table for path in database.companions for table in exports.tables_in(path, known=known)]
    else:
        with form_of(database).open_tables(database) as tables:
            yield tables


def folder_of(database: Source) -> Path | None:
    """Where its RunSpec may lie."""
    path = database.path
    if path is None or not path.is_dir():
        return path and path.parent
    return path / database.part if (path / database.part).is_dir() else path


def _logs_beside(database: Source) -> Iterator[Table]:
    """movesrun and moveserror, where a user has named only the rate files."""
    if form_of(database) is exports and database.path and database.path.is_file():
        for path in sorted(set(database.path.parent.iterdir()) - set(database.companions)):
            if path.is_file() and path.name.lower().startswith(("movesrun.", "moveserror.")):
                with suppress(InputError):
                    yield from exports.tables_in(path)


def read_library(
    databases: Sequence[Source],
    evidence_of: Callable[[Database, Source], Evidence],
    choose: Callable[[pl.DataFrame, Source], pl.DataFrame],
) -> Library:
    held: dict[str, list[pl.DataFrame]] = {}
    evidence, faults = [], list[Fault]()
    for origin, database in enumerate(databases):
        with tables_of(database, KNOWN_COLUMNS) as tables:
            named = [table for table in tables if table.name.lower() in (*NAMES, *TABLE_NAMES.values())]
            if form_of(database) is not exports and any(table.name.lower() in NAMES for table in named):
                others = [table for table in tables if table not in named]
                faults += unread_faults(unread_tables(others, [t for t in named if t.name.lower() in NAMES]))
                tables = named
            logs = _logs(tables, database.label)
            logs = _logs(list(_logs_beside(database)), database.label) | logs
            folder = folder_of(database)
            evidence.append(evidence_of(Database(logs, runspecs_in(folder) if folder else ()), database))
            sizes = []
            for table in tables:
                if name := name_of(table.columns):
                    rates = read_rates(table, name, _projects(evidence[-1]))
                    sizes.append((table, rates.height))
                    _note_places(rates, evidence[-1])
                    rates = choose(rates, database)
                    held.setdefault(name, []).append(rates.with_columns(origin=pl.lit(origin, pl.Int32)))
            faults += shortfalls(sizes)
    joined = {name: pl.concat(frames) for name in NAMES if (frames := held.get(name))}
    return Library({name: rates for name, rates in joined.items() if rates.height}, evidence, faults)


def _note_places(rates: pl.DataFrame, evidence: Evidence) -> None:
    """The counties and years by which a RunSpec is known to be a run's, and which runs have a link 0."""
    for run_id, county, year in rates["run_id", "county_id", "year"].unique().iter_rows():
        shown = evidence.shown.setdefault(run_id, Shown())
        shown.counties.update([county] if county and county % 1000 else [])
        shown.years.update([year] if year else [])
    for run_id in rates.filter(link=0)["run_id"].unique():
        evidence.shown[run_id].has_link_zero = True


def _logs(tables: Sequence[Table], label: str) -> dict[str, Table]:
    logs: dict[str, Table] = {}
    for table in tables:
        if (role := role_of(table.columns)) in ("runs", "errors") and logs.setdefault(role, table) is not table:
            raise InputError(
                f"{label}: {logs[role].label} and {table.label} could each be {TABLE_NAMES[role]}. "
                "Put the files of each database in a folder of their own."
            )
    return logs


def _projects(evidence: Evidence) -> dict[int, bool]:
    domains = {run_id: evidence.agreed("domain", run_id) for run_id in evidence.records}
    return {run_id: domain.upper() == "PROJECT" for run_id, domain in domains.items() if domain}


def rates_held(source: Source) -> set[str]:
    """The rate tables that have rows, as an Inventory run's have not, and then `movesoutput` if it has."""
    held = set()
    with suppress(InputError):  # reading it will say what is wrong
        for database in databases_of([source]):
            with tables_of(database, KNOWN_COLUMNS) as tables:
                for table in tables:
                    if (name := name_of(table.columns)) and table.has_rows():
                        held.add(name)
                if held and any(role_of(table.columns) == "emissions" and table.has_rows() for table in tables):
                    held.add(TABLE_NAMES["emissions"])
    return held
