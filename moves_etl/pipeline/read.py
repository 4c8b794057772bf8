"""Step 2: reads all the sources of a job into spools, and opens the ledger."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import attrs

from moves_etl.model.ledger import Ledger, add_up, make_count_lines, weigh_batch
from moves_etl.model.shapes import TABLES
from moves_etl.pipeline.flow import Flow, Run
from moves_etl.pipeline.plan import Plan
from moves_etl.pipeline.sources.discovery import Reading
from moves_etl.pipeline.sources.reading import SourceBatches, read_sources
from moves_etl.pipeline.spool import Spool, spool_sources


def read(plan: Plan, run: Run, cached: Iterable[SourceBatches] | None = None) -> Flow:
    """`cached` takes the place of reading, where the batches of the plan's sources are at hand."""
    session, gate = run.session, run.gate
    sources = read_sources(plan.readings, session, plan.options) if cached is None else cached
    spools, empty_sources = spool_sources(sources, session.registry, run.spool, _number_groups(plan.readings))
    if not any(spool.shape is TABLES for _, spool in spools):  # a copy of tables is not a checked output
        broken = session.registry.broken()
        gate.require(
            "core.plugins", (f"The plugin {plugin.name!r} failed to load: {plugin.error}" for plugin in broken)
        )
    gate.require("core.empty", (f"{label} has no rows to convert: the table is empty." for label in empty_sources))
    if not spools:
        return Flow(run.spool(TABLES), None, TABLES, frozenset(), stopped=True)
    first, *others = (_open_flow(plan.readings[group], spool, run) for group, spool in spools)
    return attrs.evolve(first, others=tuple(others))


def _number_groups(readings: Sequence[Reading]) -> list[int]:
    """For each reading, the number of the first one that has its scenario and its transforms."""
    keys = [(reading.scenario, reading.transforms) for reading in readings]
    return list(map(keys.index, keys))


def _open_flow(reading: Reading, spool: Spool, run: Run) -> Flow:
    shape = spool.shape
    masses = add_up(weigh_batch(batch, shape) for batch in spool) if shape.mass else None
    if shape.is_shared("ledger") and spool.rows["ledger"]:
        run.gate.balance_counts(make_count_lines(next(iter(spool))["ledger"]))
    ledger = None if masses is None else Ledger(masses, masses)
    return Flow(spool, ledger, shape, spool.columns, scenario=reading.scenario, reading=reading)
