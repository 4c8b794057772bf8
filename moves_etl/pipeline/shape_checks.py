"""Runs the checks that hold for all data of a shape, at the points between steps where they must see it."""

from functools import partial

from moves_etl.model.inventory import INVENTORY
from moves_etl.pipeline.flow import Flow, Run


def passes_shape_checks(flow: Flow, run: Run) -> bool:
    """Run the checks that hold for all data of the flow's shape."""
    gate = run.gate
    gate.ledger = flow.ledger
    if flow.kept_detail and not flow.transformed and not passes_checks_as_read(flow, run):
        return False
    # Summing one source's detail away would add up another's copies.
    has_detail = flow.kept_detail or (flow.source is INVENTORY and flow.detail(run.session.needs))
    gate.show_detail(partial(flow.whole_cells, run.session), flow.spool if has_detail else None)
    gate.check_shape(flow.whole_cells(run.session), flow.shape)
    if not gate.blocked and not flow.spool.has_content:
        gate.require("core.empty", ["The transforms left no rows. The ledger says what was dropped, and why."])
    return not gate.blocked


def passes_checks_as_read(flow: Flow, run: Run) -> bool:
    """Run the checks that must see the rows before they are added up. False if one of those blocks."""
    was_blocked = run.gate.blocked
    run.gate.ledger = flow.ledger
    run.gate.check_as_read(flow.spool, flow.shape)
    return was_blocked or not run.gate.blocked


def passes_checks_of_doubles(flow: Flow, run: Run) -> bool:
    """For joined sources that a step may add up: a submission's own check of duplicates would come too late."""
    submits, run.session.submits = run.session.submits, False
    run.gate.ledger = flow.ledger
    run.gate.check_unsummed(flow.spool, flow.shape)
    run.session.submits = submits
    return not run.gate.blocked
