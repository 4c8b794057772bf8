"""Makes MOVES output of rates, so that the checks and steps of an Inventory run apply to it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError
from moves_etl.domain.output_tables import select_keys
from moves_etl.domain.shape_names import MOVES_OUTPUT, RATES_PER_MILE
from moves_etl.domain.units import KM_PER_MILE
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl.tables.moves.cells import make_cells
from moves_etl.tables.moves.faults import Fault, tabulate_faults
from moves_etl.tables.moves.rate_tables import PER_DISTANCE
from moves_etl.tables.moves.runs import COVERAGE_COLUMNS, tabulate_messages, tabulate_runs
from moves_etl.tables.moves.runspec_matching import RunSpecMatcher
from moves_etl.tables.sums.blocks import sum_frame
from moves_etl_rates.library import Library
from moves_etl_rates.method import Method
from moves_etl_rates.per_mile import apply_to_one_mile

# MOVES's activityTypeID, by kind of activity and by mode of hotelling.
_ACTIVITY_IDS = {"distance": 1, "idle": 4, "population": 6, "starts": 7}
_HOTELLING_IDS = {200: 3, 201: 13, 203: 14, 204: 15}


def describe_runs(library: Library, context: Context) -> tuple[pl.DataFrame, list[Fault]]:
    """The table of the runs that have chosen rates, and what is wrong with their RunSpecs."""
    runs_with_rates = _list_runs(list(library.tables.values()))
    tables, faults = [], []
    for origin, evidence in enumerate(library.evidence):
        run_ids = {run_id for run_origin, run_id in runs_with_rates if run_origin == origin}
        matcher = RunSpecMatcher(evidence, {*run_ids, *evidence.records, *evidence.row_facts}, run_ids)
        # A count above 0 has each run held to its units. The true counts come with the emissions.
        tables.append(tabulate_runs(matcher, dict.fromkeys(run_ids, 1), {}, context))
        faults += matcher.find_faults()
    # Only at Project scale do rates keep their links.
    runs_with_links = _list_runs([rates.drop_nulls("link") for rates in library.tables.values()])
    is_project = pl.col("run").is_in([library.name_run(origin, run_id) for origin, run_id in runs_with_links])
    domain = pl.coalesce("domain", pl.when(is_project).then(pl.lit("PROJECT")))
    # The rows say which times and roads they are for, whatever the run covered.
    no_gaps = dict.fromkeys(COVERAGE_COLUMNS, pl.lit(None, pl.List(pl.Int64)))
    return pl.concat(tables).with_columns(scale=pl.lit("Applied rates"), domain=domain, **no_gaps), faults


def _list_runs(tables: Sequence[pl.DataFrame]) -> list[tuple[int, int]]:
    """The origin and ID of each run that has some of these rates."""
    runs = pl.concat(rates["origin", "run_id"].unique(maintain_order=True) for rates in tables)
    return runs.unique(maintain_order=True).rows()


def convert_to_miles(library: Library, runs: pl.DataFrame) -> Library:
    """Turn rates per kilometer into rates per mile. Those off-network are per hour."""
    rates = library.tables.get(PER_DISTANCE)
    if rates is None:
        return library
    units = dict(runs["run", "distance_unit"].iter_rows())
    is_on_road = pl.col("road_type").ne_missing(OFF_NETWORK)
    for origin, run_id in _list_runs([rates.filter(is_on_road)]):
        run = library.name_run(origin, run_id)
        if units[run] is None:
            raise InputError(f"Run {run} has no distance unit. Put movesrun beside its rates, or pass --distance-unit.")
        if units[run] == "KM":
            factor = pl.when(is_on_road, origin=origin, run_id=run_id).then(KM_PER_MILE).otherwise(1.0)
            rates = rates.with_columns(pl.col("rate") * factor)
    return attrs.evolve(library, tables=library.tables | {PER_DISTANCE: rates})


def make_emissions(method: Method, runs: pl.DataFrame, faults: Sequence[Fault], context: Context) -> Iterator[Dataset]:
    """The rates times the activity, then the activity that met a rate, then the shared tables."""
    row_counts = Counter[str]()
    for emissions in method.apply():
        for cells in _sum_by_database(emissions, "emissions", method.library, context):
            row_counts.update(dict(cells.group_by("run").agg(pl.sum("rows")).iter_rows()))
            yield Dataset(MOVES_OUTPUT, {"emissions": cells})
    used_runs = _keep_used_runs(runs, row_counts)
    first_run = used_runs.row(0, named=True)  # activity is of no run, and must be filed under one
    for kind, activity in method.used_activity.items():
        rows = activity.with_columns(activity_id=_find_activity_id(kind), run_id=first_run["run_id"])
        yield Dataset(MOVES_OUTPUT, {"activity": _sum_to_cells(rows, "activity", first_run["source"], context)})
    tables = _make_shared_tables(method.library, used_runs, faults)
    yield Dataset(MOVES_OUTPUT, tables | {"rate_gaps": method.tabulate_gaps(), "ledger": method.tabulate_ledger()})


def make_rates_per_mile(
    library: Library, runs: pl.DataFrame, faults: Sequence[Fault], label: str, context: Context
) -> Iterator[Dataset]:
    for role, rows in apply_to_one_mile(library, label, context).items():
        for cells in _sum_by_database(rows, role, library, context):
            yield Dataset(MOVES_OUTPUT, {role: cells})
    yield Dataset(MOVES_OUTPUT, _make_shared_tables(library, runs, faults), {RATES_PER_MILE: True})


def _keep_used_runs(runs: pl.DataFrame, row_counts: Counter[str]) -> pl.DataFrame:
    """A run whose rates met no activity is not part of the inventory. If no run's did, one stays for the checks."""
    if not row_counts:
        return runs.head(1)
    used_runs = runs.filter(pl.col("run").is_in(list(row_counts)))
    return used_runs.with_columns(rows=pl.col("run").replace_strict(dict(row_counts), return_dtype=pl.Int64))


def _find_activity_id(kind: str) -> pl.Expr:
    if kind == "hotelling":
        return pl.col("mode").replace_strict(_HOTELLING_IDS, default=None)
    return pl.lit(_ACTIVITY_IDS[kind])


def _sum_by_database(rows: pl.DataFrame, role: str, library: Library, context: Context) -> Iterator[pl.DataFrame]:
    for (origin,), database_rows in rows.partition_by("origin", as_dict=True).items():
        yield _sum_to_cells(database_rows, role, library.evidence[origin].label, context)


def _sum_to_cells(rows: pl.DataFrame, role: str, label: str, context: Context) -> pl.DataFrame:
    keys = select_keys(role, context.needs)
    key_names = [field.name for field in keys.values() if field.name in rows.columns]
    sums = sum_frame(rows.select(pl.col(key_names).cast(pl.Int64), "quantity"), key_names)
    all_runs = sums["run_id"].unique().to_list()  # any link that the rates still have is a project's
    return make_cells(sums, keys, label, project_runs=all_runs).drop("run_id")


def _make_shared_tables(library: Library, runs: pl.DataFrame, faults: Sequence[Fault]) -> dict[str, pl.DataFrame]:
    run_names = set(runs["run"])
    messages = [
        (evidence, run_id, text)
        for evidence in library.evidence
        for run_id, text in evidence.messages
        if not run_id or evidence.name_run(run_id) in run_names
    ]
    return {
        "runs": runs.with_columns(distance_unit=pl.lit("MILE")),
        "errors": tabulate_messages(messages),
        "table_faults": tabulate_faults(faults),
    }
