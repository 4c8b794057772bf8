"""Step 3: applies the transforms in turn."""

from __future__ import annotations

from collections.abc import Sequence

import attrs

from moves_etl.host.plugins import Transform
from moves_etl.model.inventory import INVENTORY
from moves_etl.pipeline.apply import apply_transform
from moves_etl.pipeline.check import passes_checks_as_read, passes_shape_checks
from moves_etl.pipeline.flow import Flow, Run
from moves_etl.pipeline.plan import Plan
from moves_etl.pipeline.route import is_among, order_transforms, route_to_inventories
from moves_etl.pipeline.scenarios import join_flows, put_side_by_side


def transform(plan: Plan, flow: Flow, run: Run) -> Flow:
    if flow.stopped:
        return flow
    if run.session.summarizes:
        flow = _summarize(plan, flow, run)
    else:
        steps = order_transforms(plan.transforms, len(plan.listed), flow.source, run.session)
        flow = _apply_in_turn(steps, (), flow, run)
    if not flow.stopped:
        run.session.result = flow.spool
    return flow


def _apply_in_turn(steps: Sequence[Transform], later_steps: Sequence[Transform], flow: Flow, run: Run) -> Flow:
    """A shape is checked before the step that ends it, and as read before the first step that may add its rows up."""
    checked_as_read = set[str]()
    for number, step in enumerate(steps, 1):
        if step.gives(flow.shape.name) != flow.shape.name:
            if not passes_shape_checks(flow, run):
                return attrs.evolve(flow, stopped=True)
        elif not step.only_selects and flow.shape.name not in checked_as_read:
            checked_as_read.add(flow.shape.name)
            if not passes_checks_as_read(flow, run):
                return attrs.evolve(flow, stopped=True)
        flow = apply_transform(step, [*steps[number:], *later_steps], flow, run)
    return flow


def _summarize(plan: Plan, flow: Flow, run: Run) -> Flow:
    """Each scenario's sources become one checked inventory, and the summary then takes the inventories together."""
    session, flows = run.session, (flow, *flow.others)
    summary = next(step for step in plan.transforms if step.summarizes)
    final_steps = [step for step in plan.transforms if summary.gives(INVENTORY.name) in step.takes]
    inventory_steps = [step for step in plan.transforms if step.takes == (INVENTORY.name,) and step is not summary]
    source_steps = [step for step in plan.transforms if not is_among(step, (summary, *final_steps, *inventory_steps))]
    routes = route_to_inventories(source_steps, plan.listed, [part.source for part in flows], session)
    inventories = []
    for scenario in dict.fromkeys(part.scenario for part in flows):
        session.scenario = scenario
        parts = [
            _apply_in_turn(route, [*inventory_steps, summary], part, run)
            for part, route in zip(flows, routes, strict=True)
            if part.scenario == scenario
        ]
        if stopped := [part for part in parts if part.stopped]:
            return stopped[0]
        inventory = _apply_in_turn(inventory_steps, [summary], join_flows(parts, run), run)
        if not passes_shape_checks(inventory, run):
            return attrs.evolve(inventory, stopped=True)
        inventories.append(inventory)
    session.scenario = None
    all_scenarios = put_side_by_side(inventories, run)
    result = apply_transform(summary, final_steps, all_scenarios, run)
    return attrs.evolve(_apply_in_turn(final_steps, (), result, run), ledger=all_scenarios.ledger)
