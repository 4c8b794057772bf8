"""Brings inventories together, as one or as scenarios side by side, and copies the sources for a summary."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import attrs
import polars as pl

from moves_etl.domain.wording import in_words, some
from moves_etl.errors import InputError
from moves_etl.host.context import Context
from moves_etl.model.cells import add_null_columns
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.inventory_tables import AMOUNTS
from moves_etl.model.ledger import Ledger, add_up
from moves_etl.pipeline.detail import native_columns, sum_away
from moves_etl.pipeline.flow import Flow, Run
from moves_etl.pipeline.repeats import READ, drop_repeated_activity, find_overlap
from moves_etl.pipeline.spool import Spool
from moves_etl.pipeline.validation.step_checks import OVERLAP

_Label = Callable[[Flow, str, pl.DataFrame], pl.DataFrame]


class _Years(NamedTuple):
    of_rows: set[int]
    of_headers: set[int]
    sources_without: set[str]  # those with a row that has none


def join_flows(flows: Sequence[Flow], run: Run) -> Flow:
    if len(flows) == 1:
        return flows[0]
    ledgers = [flow.ledger for flow in flows if flow.ledger]
    ledger = Ledger(
        add_up(ledger.read for ledger in ledgers),
        add_up(ledger.standing for ledger in ledgers),
        tuple(stage for ledger in ledgers for stage in ledger.stages),
        tuple(line for ledger in ledgers for line in ledger.earlier),
    )
    read_columns = frozenset[str]().union(*(flow.read_columns for flow in flows if flow.source is INVENTORY))
    fill_years = partial(_fill_years, _settle_years(flows, run))
    if sum(flow.source is not INVENTORY for flow in flows) > 1:
        spool = _stack_and_compare(flows, run, fill_years)
    else:
        spool = _stack_flows(flows, run, fill_years)
    return Flow(spool, ledger, INVENTORY, read_columns, transformed=True, scenario=flows[0].scenario)


def put_side_by_side(flows: Sequence[Flow], run: Run) -> Flow:
    """With a `scenario` column. Scenarios are never added up, so each keeps its own lines in the ledger."""
    if flows[0].scenario is None:
        return flows[0]
    lines = tuple(
        attrs.evolve(line, period=f"{line.period} ({flow.scenario})")
        for flow in flows
        for line in (flow.ledger.lines() if flow.ledger else ())
    )
    spool = _stack_flows(flows, run, lambda flow, name, rows: rows.with_columns(scenario=pl.lit(flow.scenario)))
    return Flow(spool, Ledger({}, {}, earlier=lines), INVENTORY, spool.columns, transformed=True)


def _stack_flows(flows: Sequence[Flow], run: Run, label: _Label) -> Spool:
    """`label` is given each table of each flow, with its name."""
    spool = run.spool(INVENTORY)
    for flow in flows:
        for number, batch in enumerate(flow.spool):
            names = [name for name in batch.tables if not (number and INVENTORY.is_shared(name))]
            spool.add(attrs.evolve(batch, tables={name: label(flow, name, batch[name]) for name in names}))
        flow.spool.close()
    return spool


def _stack_and_compare(flows: Sequence[Flow], run: Run, label: _Label) -> Spool:
    """MOVES's rows name no source, so no later check could tell that two of the flows hold the same."""

    def number_read(flow: Flow, table: str, rows: pl.DataFrame) -> pl.DataFrame:
        rows = label(flow, table, rows)
        if table not in AMOUNTS or flow.source is INVENTORY:
            return rows
        return rows.with_columns(pl.lit(flows.index(flow), pl.Int32).alias(READ))

    numbered, spool = _stack_flows(flows, run, number_read), run.spool(INVENTORY)
    names = [flow.reading.source.label if flow.reading else "a source" for flow in flows]
    for batch in numbered:
        run.gate.record(OVERLAP, find_overlap(batch, names), batch)
        spool.add(drop_repeated_activity(batch), shared_again=True)
    numbered.close()
    return spool


def _settle_years(flows: Sequence[Flow], run: Run) -> dict[Flow, int]:
    """The year of each flow's rows that have none: that of its header, or else the one of all the other sources.

    A summary settles its years itself.
    """
    if run.session.summarizes:
        return {}
    years_by_flow = {flow: _list_years(flow) for flow in flows}
    all_years = set[int]().union(*(years.of_rows | years.of_headers for years in years_by_flow.values()))
    settled = {}
    for flow, years in years_by_flow.items():
        candidates = years.of_headers or all_years
        if not years.sources_without or not candidates:
            continue
        label = some(sorted(years.sources_without), 3)
        if len(candidates) > 1:
            raise InputError(
                f"{label} states no year, and the sources are of {in_words(map(str, sorted(candidates)))}. "
                "Give it a column `year`, or its [[read]] the key `year`."
            )
        (settled[flow],) = candidates
        if not years.of_headers:
            Context(run.session).notice(
                f"{label} states no year, and is taken to be of {settled[flow]}, like the rest."
            )
    return settled


def _list_years(flow: Flow) -> _Years:
    years = _Years(set(), set(), set())
    for batch in flow.spool:
        rows = batch.table("emissions", "year", "source")
        years.of_rows.update(rows["year"].drop_nulls().unique())
        years.of_headers.update(batch.table("header", "year")["year"].drop_nulls())
        years.sources_without.update(rows.filter(pl.col("year").is_null())["source"].fill_null("A source").unique())
    return years


def _fill_years(years: Mapping[Flow, int], flow: Flow, table: str, rows: pl.DataFrame) -> pl.DataFrame:
    if flow not in years or table not in AMOUNTS:
        return rows
    return add_null_columns(rows, ["year"]).with_columns(pl.col("year").fill_null(years[flow]))


def copy_flows(flow: Flow, unwanted: frozenset[str], run: Run) -> Flow:
    """A flow and its others as they would have been read, had nobody asked for the `unwanted` columns."""
    first, *others = (_copy_flow(part, unwanted, run) for part in (flow, *flow.others))
    return attrs.evolve(first, others=tuple(others))


def _copy_flow(flow: Flow, unwanted: frozenset[str], run: Run) -> Flow:
    shape, spool = flow.shape, run.spool(flow.shape)
    detail = frozenset() if shape is INVENTORY else unwanted - native_columns(shape)
    for batch in flow.spool:
        spool.add(sum_away(batch, detail, shape, Context(run.session)), shared_again=True)
    return attrs.evolve(flow, spool=spool, read_columns=spool.columns, others=())
