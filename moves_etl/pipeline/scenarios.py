"""Brings the inventories of a summary together: those of one scenario as one, and then the scenarios side by side."""

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl.model.inventory import INVENTORY
from moves_etl.model.ledger import Ledger, add_up
from moves_etl.pipeline.flow import Flow, Run
from moves_etl.pipeline.spool import Spool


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
    spool = _stack_flows(flows, run, named=False)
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
    spool = _stack_flows(flows, run, named=True)
    return Flow(spool, Ledger({}, {}, earlier=lines), INVENTORY, spool.columns, transformed=True)


def _stack_flows(flows: Sequence[Flow], run: Run, *, named: bool) -> Spool:
    spool = run.spool(INVENTORY)
    for flow in flows:
        for number, batch in enumerate(flow.spool):
            tables = {name: rows for name, rows in batch.tables.items() if not (number and INVENTORY.is_shared(name))}
            if named:
                tables = {name: rows.with_columns(scenario=pl.lit(flow.scenario)) for name, rows in tables.items()}
            spool.add(attrs.evolve(batch, tables=tables))
        flow.spool.close()
    return spool
