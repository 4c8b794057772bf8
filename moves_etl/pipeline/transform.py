"""Step 3: applies the transforms in turn. Sources of several kinds each become an inventory, and meet as one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import attrs

from moves_etl.host.plugins import Transform
from moves_etl.model.inventory import INVENTORY
from moves_etl.pipeline.apply import apply_transform
from moves_etl.pipeline.choice import keeps_inventory
from moves_etl.pipeline.flow import Flow, Run
from moves_etl.pipeline.joining import copy_flows, join_flows, put_side_by_side
from moves_etl.pipeline.plan import Plan
from moves_etl.pipeline.route import (
    is_among,
    list_last_sums,
    order_transforms,
    refuse_unusable_steps,
    route_to_inventory,
)
from moves_etl.pipeline.shape_checks import passes_checks_as_read, passes_checks_of_doubles, passes_shape_checks


def transform(plan: Plan, flow: Flow, run: Run) -> Flow:
    if flow.stopped:
        return flow
    session = run.session
    summary_sources = tuple(copy_flows(flow, session.needs - other.needs, run) for other, _ in plan.summaries)
    if summary_sources:
        flow = copy_flows(flow, session.needs - plan.needs, run)
        session.needs, session.uses_emissions = plan.needs, plan.uses_emissions
    if session.summarizes:
        flow = _summarize(plan, flow, run)
    elif flow.others or plan.own_transforms:
        flow = _join(plan, flow, run)
    else:
        flow = _apply_in_turn(order_transforms(plan.transforms, len(plan.listed), flow.source, session), (), flow, run)
    if not flow.stopped:
        session.result = flow.spool
    return attrs.evolve(flow, summary_sources=summary_sources)


def _apply_in_turn(steps: Sequence[Transform], later_steps: Sequence[Transform], flow: Flow, run: Run) -> Flow:
    """A shape is checked before the step that ends it, and as read before the first step that may add its rows up."""
    if flow.stopped:
        return flow
    checked_as_read = set[str]()
    for number, step in enumerate(steps, 1):
        if step.gives(flow.shape.name) != flow.shape.name:
            if not passes_shape_checks(flow, run):
                return attrs.evolve(flow, stopped=True)
        elif not step.only_selects and flow.shape.name not in checked_as_read:
            checked_as_read.add(flow.shape.name)
            if not passes_checks_as_read(flow, run):
                return attrs.evolve(flow, stopped=True)
        apply = partial(apply_transform, step, [*steps[number:], *later_steps], flow, run)
        flow = run.watch_step(step, flow, apply) if run.watch_step else apply()
    return flow


def _join(plan: Plan, flow: Flow, run: Run) -> Flow:
    session, flows = run.session, (flow, *flow.others)
    shapes = session.registry.all("shapes")
    source_steps = [
        step for step in plan.transforms if any(shapes[name].route for name in step.takes if name in shapes)
    ]
    later_steps = [step for step in plan.transforms if not is_among(step, source_steps)]
    joined_shape = attrs.evolve(INVENTORY, route=list_last_sums((part.source for part in flows), session))
    listed_count = sum(is_among(step, plan.listed) for step in later_steps)
    later_steps = order_transforms(later_steps, listed_count, joined_shape, session)
    # A table's total of a period must have every source's part. A submission may have a period of only some.
    makes_table = not all(map(keeps_inventory, later_steps))
    refuse_unusable_steps(source_steps, [part.source for part in flows], session, stand_in=makes_table)
    inventory = _make_inventory(plan, flows, source_steps, later_steps, run)
    return _apply_in_turn(later_steps, (), inventory, run)


def _summarize(plan: Plan, flow: Flow, run: Run) -> Flow:
    """Each scenario's sources become one checked inventory, and the summary then takes the inventories together."""
    session, flows = run.session, (flow, *flow.others)
    summary = next(step for step in plan.transforms if step.summarizes)
    final_steps = [step for step in plan.transforms if summary.gives(INVENTORY.name) in step.takes]
    inventory_steps = [step for step in plan.transforms if step.takes == (INVENTORY.name,) and step is not summary]
    source_steps = [step for step in plan.transforms if not is_among(step, (summary, *final_steps, *inventory_steps))]
    refuse_unusable_steps(source_steps, [part.source for part in flows], session, stand_in=True)
    inventories = []
    for scenario in dict.fromkeys(part.scenario for part in flows):
        session.scenario = scenario
        parts = [part for part in flows if part.scenario == scenario]
        inventory = _make_inventory(plan, parts, source_steps, [*inventory_steps, summary], run)
        inventory = _apply_in_turn(inventory_steps, [summary], inventory, run)
        if inventory.stopped or not passes_shape_checks(inventory, run):
            return attrs.evolve(inventory, stopped=True)
        inventories.append(inventory)
    session.scenario = None
    all_scenarios = put_side_by_side(inventories, run)
    result = apply_transform(summary, final_steps, all_scenarios, run)
    return attrs.evolve(_apply_in_turn(final_steps, (), result, run), ledger=all_scenarios.ledger)


def _make_inventory(
    plan: Plan,
    flows: Sequence[Flow],
    source_steps: Sequence[Transform],
    later_steps: Sequence[Transform],
    run: Run,
) -> Flow:
    """Take each flow through its read's own transforms and the `source_steps`, and join them."""
    parts = []
    table_step = next((step for step in later_steps if not keeps_inventory(step)), None)
    # What a read is filtered by tells its rows from those of another, so that detail stays until they have met.
    filters = [step for own in plan.own_transforms for step in own.transforms if step.only_selects]
    with run.gate.joining_reads():
        for flow in flows:
            own_steps = plan.list_own_transforms(flow.reading)
            with run.session.preferring(own_steps):
                route = route_to_inventory(source_steps, plan.listed, own_steps, flow.source, run.session, table_step)
                keeping_steps = later_steps if flow.source is INVENTORY else [*later_steps, *filters]
                parts.append(_apply_in_turn(route, keeping_steps, flow, run))
        was_blocked = run.gate.blocked
    if stopped_parts := [part for part in parts if part.stopped]:
        return stopped_parts[0]
    inventory = join_flows(parts, run)
    if run.gate.blocked and not was_blocked:
        return attrs.evolve(inventory, stopped=True)
    inventory_steps = [step for step in later_steps if keeps_inventory(step) and not step.only_selects]
    is_added_on_purpose = any(step.sums_detail and is_among(step, plan.listed) for step in inventory_steps)
    if len(parts) > 1 and inventory_steps and not is_added_on_purpose and not passes_checks_of_doubles(inventory, run):
        return attrs.evolve(inventory, stopped=True)
    return inventory
