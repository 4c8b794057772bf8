"""Step 3: applies the transforms in turn, and balances the ledger after each."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial

import attrs
import polars as pl

from moves_etl.domain.fields import FIELDS
from moves_etl.errors import InputError, MovesEtlError, PluginError, suggest
from moves_etl.host.context import Context, masses_of
from moves_etl.host.plugins import Transform
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.model.check import Check
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import gather
from moves_etl.model.inventory import INVENTORY, parsed
from moves_etl.model.ledger import Declared, Ledger, Masses, add_up
from moves_etl.model.shapes import Shape, as_polars, conform
from moves_etl.pipeline.check import passes_checks_as_read, passes_shape_checks
from moves_etl.pipeline.detail import restored, without
from moves_etl.pipeline.flow import Flow, Run
from moves_etl.pipeline.plan import Plan, needs_of
from moves_etl.pipeline.reuse import reusing
from moves_etl.pipeline.scenarios import joined, side_by_side
from moves_etl.pipeline.validation.step_checks import slips
from moves_etl.tables.threads import map_in_threads


def transform(plan: Plan, flow: Flow, run: Run) -> Flow:
    if flow.stopped:
        return flow
    if run.session.summarizes:
        flow = _summarized(plan, flow, run)
    else:
        flow = _through(_in_order(plan.transforms, len(plan.listed), flow.source, run.session), (), flow, run)
    if not flow.stopped:
        run.session.result = flow.spool
    return flow


def _through(steps: Sequence[Transform], later: Sequence[Transform], flow: Flow, run: Run) -> Flow:
    checked_as_read = set[str]()
    for number, step in enumerate(steps, 1):
        if step.gives(flow.shape.name) != flow.shape.name:
            if not passes_shape_checks(flow, run):
                return attrs.evolve(flow, stopped=True)
        elif not step.only_selects and flow.shape.name not in checked_as_read:
            checked_as_read.add(flow.shape.name)
            if not passes_checks_as_read(flow, run):
                return attrs.evolve(flow, stopped=True)
        flow = _apply(_task(step, [*steps[number:], *later], flow, run.session), flow, run)
    return flow


def _summarized(plan: Plan, flow: Flow, run: Run) -> Flow:
    """Each scenario's sources become one checked inventory, and the summary then takes the inventories together."""
    session, flows = run.session, (flow, *flow.others)
    summary = next(step for step in plan.transforms if step.summarizes)
    after = [step for step in plan.transforms if summary.gives(INVENTORY.name) in step.takes]
    joint = [step for step in plan.transforms if step.takes == (INVENTORY.name,) and step is not summary]
    own = [step for step in plan.transforms if all(step is not other for other in (summary, *after, *joint))]
    stand_ins = [step.for_inventories() or step for step in own]
    routes = [_to_inventory(own, stand_ins, plan.listed, part.source, session) for part in flows]
    for step, stand_in in zip(own, stand_ins, strict=True):
        if all(other is not step and other is not stand_in for route in routes for other in route):
            raise InputError(
                f"The transform {step.name!r} takes {' or '.join(step.takes)} data, which no source holds. "
                "Leave it and its options out."
            )
    inventories = []
    for session.scenario in dict.fromkeys(part.scenario for part in flows):
        parts = [
            _through(route, [*joint, summary], part, run)
            for part, route in zip(flows, routes, strict=True)
            if part.scenario == session.scenario
        ]
        if stopped := [part for part in parts if part.stopped]:
            return stopped[0]
        inventories.append(_through(joint, [summary], joined(parts, run), run))
        if not passes_shape_checks(inventories[-1], run):
            return attrs.evolve(inventories[-1], stopped=True)
    session.scenario, whole = None, side_by_side(inventories, run)
    result = _apply(_task(summary, after, whole, session), whole, run)
    return attrs.evolve(_through(after, (), result, run), ledger=whole.ledger)


def _to_inventory(
    chosen: Sequence[Transform],
    stand_ins: Sequence[Transform],
    listed: Sequence[Transform],
    shape: Shape,
    session: Session,
) -> list[Transform]:
    """The steps that make an inventory of a shape, without the last sum, which would lose the summary's detail."""
    shapes = _shapes(_in_order((), 0, shape, session), shape.name)
    if INVENTORY.name not in shapes:
        raise InputError(f"A summary is made of emissions, and one of its sources holds {shape.name} data.")
    pairs = zip(chosen, stand_ins, strict=True)
    candidates = [stand_in if set(step.takes).isdisjoint(shapes) else step for step, stand_in in pairs]
    fitting = [step for step in candidates if not set(step.takes).isdisjoint(shapes)]
    steps = _in_order(fitting, sum(any(step is other for other in listed) for step in fitting), shape, session)
    return [
        step
        for step, given in zip(steps, _shapes(steps, shape.name), strict=False)
        if given != INVENTORY.name or any(step is other for other in fitting)
    ]


def _in_order(chosen: Sequence[Transform], listed: int, shape: Shape, session: Session) -> list[Transform]:
    """The shape's route, with each chosen transform in its own place there or at the first point where it fits.

    The first `listed` transforms keep their order. One that the route ends with stays last unless it is listed.
    """
    steps: list[Transform] = [session.options(session.registry.get("transforms", name)) for name in shape.route]
    start = 0
    for number, transform in enumerate(chosen):
        place = next((at for at, step in enumerate(steps) if step is transform), None)
        if place is None:
            shapes = _shapes(steps, shape.name)
            place = next((at for at in range(start, len(shapes)) if shapes[at] in transform.takes), None)
            if place is None:
                raise InputError(
                    f"The transform {transform.name!r} takes {' or '.join(transform.takes)} data, and would get "
                    f"{shapes[-1]} data. List it earlier, or leave it and its options out."
                )
            steps.insert(place, transform)
        elif number >= listed:
            continue
        # What is not listed goes before a step that ends the inventory, such as totals by columns.
        ends = transform.gives(transform.takes[-1]) not in ("inventory", *transform.takes)
        start = max(start, place if ends and number >= listed else place + 1)
    for step, given in zip(steps, _shapes(steps, shape.name), strict=False):
        if given not in step.takes:
            raise InputError(f"The transform {step.name!r} cannot take {given} data. Change the transforms' order.")
    return steps


def _shapes(steps: Sequence[Transform], first: str) -> list[str]:
    shapes = [first]
    for step in steps:
        shapes.append(step.gives(shapes[-1]))
    return shapes


@attrs.frozen(eq=False)
class _Task:
    """A transform in its place. Of the detail that it did not ask for, later steps need the `hidden` columns again."""

    step: Transform
    takes: Shape
    gives: Shape
    is_routine: bool  # a step of the source's route, which keeps whatever context.needs names
    spent: frozenset[str]
    hidden: frozenset[str]
    opens_ledger: bool

    @property
    def culprit(self) -> str:
        return f"The transform {self.step.name!r}"


def _task(step: Transform, later_steps: Sequence[Transform], flow: Flow, session: Session) -> _Task:
    needs, later = needs_of(step), frozenset[str]().union(*map(needs_of, later_steps))
    if unknown := sorted(needs - FIELDS.keys() - flow.spool.columns, key=str):
        hint = suggest(str(unknown[0]), FIELDS, "The manual's data model lists the columns.")
        raise PluginError(f"The transform {step.name!r} needs {unknown[0]!r}, which is not a column. {hint}")
    gives, is_routine = session.registry.get("shapes", step.gives(flow.shape.name)), step.name in flow.source.route
    unasked = frozenset() if is_routine else flow.detail(session.needs) - needs
    hidden = unasked & later if gives is flow.shape else frozenset()
    opens_ledger = flow.ledger is None and flow.shape.source_mass is not None
    return _Task(step, flow.shape, gives, is_routine, unasked - later, hidden, opens_ledger)


def _apply(task: _Task, flow: Flow, run: Run) -> Flow:
    session, result = run.session, run.spool(task.gives)
    declared, before, after = Declared(None if task.is_routine else task.step.name), [], []
    with blame(task.culprit):
        batches = flow.spool.split_by(task.step.splits_by())
        views: Iterable[_View] = (_view(task, session, batch) for batch, _ in batches)
        if task.step.gathers():
            views = [_gathered(task, views, session, declared)]
        for made in map_in_threads(partial(_make, task, run), enumerate(views)):
            session.adopt(made.session)
            declared.adopt(made.declared)
            before.append(made.mass_before)
            after.append(masses_of(made.data, task.gives, session))
            result.add(made.data, shared_again=True)
            for check, rows in made.slips:
                run.gate.record(check, rows, made.data)
    flow.spool.close()
    ledger = Ledger(add_up(before), add_up(before)) if task.opens_ledger else flow.ledger
    ledger = _balanced(task, ledger, declared, add_up(after), run)
    return attrs.evolve(flow, spool=result, ledger=ledger, transformed=True)


@attrs.frozen(eq=False)
class _View:
    """A batch as the transform is `shown` it, and with the hidden detail."""

    shown: Dataset
    detailed: Dataset
    mass: Masses


def _view(task: _Task, session: Session, batch: Dataset) -> _View:
    quiet = Context(session.forked())
    detailed = without(batch, task.spent, task.takes, quiet)
    mass = masses_of(batch, task.takes, session) if task.opens_ledger else {}
    return _View(without(detailed, task.hidden, task.takes, quiet), detailed, mass)


def _gathered(task: _Task, views: Iterable[_View], session: Session, declared: Declared) -> _View:
    shrunk, detailed, masses = [], [], []
    for view in views:
        own = Declared()
        shrunk.append(task.step.shrink(parsed(view.shown), Context(session, task.takes, own, batch=view.shown)))
        declared.adopt(own)
        detailed += [view.detailed] if task.hidden else []
        masses.append(view.mass)
    whole = gather((as_polars(batch) for batch in shrunk), task.takes)
    return _View(whole, gather(detailed, task.takes) if task.hidden else whole, add_up(masses))


@attrs.frozen(eq=False)
class _Made:
    """What a transform made of one batch, in a thread of its own, and what it said meanwhile."""

    data: Dataset
    session: Session
    declared: Declared
    mass_before: Masses
    slips: list[tuple[Check, pl.DataFrame]]


def _make(task: _Task, run: Run, numbered: tuple[int, _View]) -> _Made:
    session, (number, view) = run.session, numbered

    def call(batch: Dataset, own: Session, declared: Declared) -> Dataset:
        made = task.step.apply(parsed(batch), Context(own, task.takes, declared, batch=batch))
        return conform(made, task.gives, task.culprit)

    def trace() -> Dataset | None:
        with suppress(MovesEtlError), blame(task.culprit):
            return call(view.detailed, session.forked(), Declared())
        return None

    own, declared = session.forked(), Declared()
    apply = reusing(run.results, task.step, task.takes, task.gives, call) if run.results and number else call
    data = apply(view.shown, own, declared)
    found = list(slips(task.step.name, view.shown, data, declared, task.takes))
    if task.hidden:
        data = restored(data, view.shown, view.detailed, task.takes, trace)
    return _Made(data, own, declared, view.mass, found)


def _balanced(task: _Task, ledger: Ledger | None, declared: Declared, measured: Masses, run: Run) -> Ledger | None:
    if not (task.gives.mass or task.gives.source_mass):
        return None
    if ledger is None:
        return Ledger(measured, measured)
    if not task.takes.mass and task.gives is not task.takes:  # the source's own ledger ends with its shape
        earlier = ledger.closed(declared, f"taken into the other lines by {task.step.name}")
        return Ledger(measured, measured, earlier=earlier)
    return run.gate.balance(ledger, declared, measured, task.culprit)
