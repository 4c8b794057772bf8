"""Step 2: reads all the sources of a job into one spool, and opens the ledger."""

from __future__ import annotations

from collections.abc import Iterable

import attrs

from moves_etl.model.ledger import Ledger, add_up, make_count_lines, weigh_batch
from moves_etl.model.shapes import TABLES
from moves_etl.pipeline.flow import Flow, Run
from moves_etl.pipeline.plan import Plan
from moves_etl.pipeline.sources.reading import SourceBatches, read_sources
from moves_etl.pipeline.spool import Spool, spool_sources


def read(plan: Plan, run: Run, cached: Iterable[SourceBatches] | None = None) -> Flow:
    """`cached` takes the place of reading, where the batches of the plan's sources are at hand."""
    session, gate = run.session, run.gate
    sources = read_sources(plan.readings, session, plan.options) if cached is None else cached
    scenarios = [reading.scenario for reading in plan.readings] if session.summarizes else None
    spools, empty_sources = spool_sources(sources, session.registry, run.spool, scenarios)
    if not any(spool.shape is TABLES for _, spool in spools):  # a copy of tables is not a checked output
        broken = session.registry.broken()
        gate.require(
            "core.plugins", (f"The plugin {plugin.name!r} failed to load: {plugin.error}" for plugin in broken)
        )
    gate.require("core.empty", (f"{label} has no rows to convert: the table is empty." for label in empty_sources))
    if not spools:
        return Flow(run.spool(TABLES), None, TABLES, frozenset(), stopped=True)
    first, *others = (_open_flow(scenario, spool, run) for scenario, spool in spools)
    return attrs.evolve(first, others=tuple(others))


def _open_flow(scenario: str | None, spool: Spool, run: Run) -> Flow:
    shape = spool.shape
    masses = add_up(weigh_batch(batch, shape) for batch in spool) if shape.mass else None
    if shape.is_shared("ledger") and spool.rows["ledger"]:
        run.gate.balance_counts(make_count_lines(next(iter(spool))["ledger"]))
    return Flow(spool, None if masses is None else Ledger(masses, masses), shape, spool.columns, scenario=scenario)
