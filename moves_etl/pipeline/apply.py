"""Applies one transform to a flow, batch by batch, and balances the ledger after it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache, partial

import attrs
import polars as pl

from moves_etl.domain.fields import FIELDS
from moves_etl.domain.plugin_dimensions import declared_dimensions
from moves_etl.errors import MovesEtlError, PluginError, suggest
from moves_etl.host.context import Context, weigh_dataset
from moves_etl.host.plugins import Transform
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.model.cells import RepeatedRecordError
from moves_etl.model.check import Check
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import gather
from moves_etl.model.inventory import INVENTORY, require_parsed
from moves_etl.model.ledger import ACCOUNTS, Declared, Ledger, Masses, add_up, make_count_lines
from moves_etl.model.shapes import Shape, as_polars, conform
from moves_etl.pipeline.demands import list_needs
from moves_etl.pipeline.detail import agree_by_cell, guard_unasked, restore_detail, sum_away
from moves_etl.pipeline.flow import Flow, Run
from moves_etl.pipeline.results import enter_operations, follow_year, refuse_undeclared
from moves_etl.pipeline.validation.step_checks import check_declared_changes
from moves_etl.tables.threads import map_in_threads


@attrs.frozen(eq=False)
class _Task:
    """A transform in its place.

    Of the detail that it did not ask for, the `spent` columns are summed away for good, and the `hidden` ones only
    until it is done, as later steps need them. One that is `in_route` keeps whatever `context.needs` names.
    """

    step: Transform
    takes: Shape
    gives: Shape
    in_route: bool
    spent: frozenset[str]
    hidden: frozenset[str]
    opens_ledger: bool
    keeps_detail: bool  # whether some of the hidden detail is to stay to the end

    @property
    def culprit(self) -> str:
        return f"The transform {self.step.name!r}"


@attrs.frozen(eq=False)
class _View:
    """A batch as the transform is `shown` it, and with the hidden detail."""

    shown: Dataset
    detailed: Dataset
    mass: Masses


@attrs.frozen(eq=False)
class _Result:
    """What a transform made of one batch, in a thread of its own, and what it said meanwhile."""

    data: Dataset
    session: Session
    declared: Declared
    mass_before: Masses
    findings: list[tuple[Check, pl.DataFrame]]


def apply_transform(step: Transform, later_steps: Sequence[Transform], flow: Flow, run: Run) -> Flow:
    session = run.session
    task = _plan_task(step, later_steps, flow, session)
    output = run.spool(task.gives)
    declared = Declared(None if task.in_route else step.name)
    masses_before, masses_after = [], []
    with blame(task.culprit):
        batches = flow.spool.split_by(step.splits_by())
        views: Iterable[_View] = (_make_view(task, session, batch) for batch, _ in batches)
        if step.gathers():
            views = [_gather_views(task, views, session, declared)]
        for result in map_in_threads(partial(_transform_batch, task, session), views):
            session.adopt(result.session)
            declared.adopt(result.declared)
            masses_before.append(result.mass_before)
            masses_after.append(weigh_dataset(result.data, task.gives, session))
            output.add(result.data, shared_again=True)
            for check, rows in result.findings:
                run.gate.record(check, rows, result.data)
    if accounts := session.notes.pop(ACCOUNTS, None):
        run.gate.add_counts(make_count_lines(pl.concat(accounts)), task.culprit)
    before_sum = flow.before_sum
    if step.sums_detail and session.check_needs and before_sum is None:
        before_sum = flow
    else:
        flow.spool.close()
    if task.gives is not task.takes:
        before_sum = None
    ledger = Ledger(add_up(masses_before), add_up(masses_before)) if task.opens_ledger else flow.ledger
    ledger = _balance_ledger(task, ledger, declared, add_up(masses_after), run)
    return attrs.evolve(flow, spool=output, ledger=ledger, transformed=True, before_sum=before_sum)


def _plan_task(step: Transform, later_steps: Sequence[Transform], flow: Flow, session: Session) -> _Task:
    needs = list_needs(step)
    later_needs = session.check_needs.union(*map(list_needs, later_steps))
    if unknown := sorted(needs - FIELDS.keys() - declared_dimensions().keys() - flow.spool.columns, key=str):
        hint = suggest(str(unknown[0]), FIELDS, "The manual's data model lists the columns.")
        raise PluginError(f"The transform {step.name!r} needs {unknown[0]!r}, which is not a column. {hint}")
    gives = session.registry.get("shapes", step.gives(flow.shape.name))
    in_route = step.name in flow.source.route
    unasked = frozenset() if in_route else flow.detail(session.needs) - needs
    if step.sums_detail or step.only_selects:
        unasked -= flow.kept_detail
    hidden = unasked & (later_needs | flow.kept_detail) if gives is flow.shape and not step.sums_detail else frozenset()
    opens_ledger = flow.ledger is None and flow.shape.source_mass is not None
    keeps_detail = not hidden.isdisjoint(flow.kept_detail)
    return _Task(step, flow.shape, gives, in_route, unasked - hidden, hidden, opens_ledger, keeps_detail)


def _make_view(task: _Task, session: Session, batch: Dataset) -> _View:
    quiet_context = Context(session.forked())
    detailed = sum_away(batch, task.spent, task.takes, quiet_context)
    mass = weigh_dataset(batch, task.takes, session) if task.opens_ledger else {}
    # Several tables may each give a part of a cell. The detailed rows keep what they both give, for the checks.
    joins_sources = task.keeps_detail and not detailed.table("emissions", "source")["source"].has_nulls()
    shown = sum_away(detailed, task.hidden, task.takes, quiet_context, joins_sources=joins_sources)
    return _View(shown, detailed, mass)


def _gather_views(task: _Task, views: Iterable[_View], session: Session, declared: Declared) -> _View:
    shrunk, detailed, masses = [], [], []
    for view in views:
        declared_in_batch = Declared()
        context = Context(session, task.takes, declared_in_batch, batch=view.shown)
        batch = task.step.shrink(_show(task, view.shown), context)
        shrunk.append(as_polars(enter_operations(batch, task.step, context)))
        declared.adopt(declared_in_batch)
        masses.append(view.mass)
        if task.hidden:
            detailed.append(view.detailed)
    shown = gather(shrunk, task.takes)
    return _View(shown, gather(detailed, task.takes) if task.hidden else shown, add_up(masses))


def _show(task: _Task, batch: Dataset) -> Dataset:
    sees_all = task.in_route or task.step.sums_detail
    return require_parsed(batch) if sees_all else guard_unasked(require_parsed(batch), list_needs(task.step))


def _transform_batch(task: _Task, job_session: Session, view: _View) -> _Result:
    def call(batch: Dataset, session: Session, declared: Declared) -> Dataset:
        context = Context(session, task.takes, declared, batch=batch)
        data = enter_operations(task.step.apply(_show(task, batch), context), task.step, context)
        data = conform(data, task.gives, task.culprit)
        if task.in_route or task.takes is not INVENTORY or task.gives is not INVENTORY:
            return data
        return follow_year(batch, refuse_undeclared(batch, data, session.needs, task.step.name, context))

    @cache
    def trace() -> Dataset | None:
        try:
            with blame(task.culprit):
                return call(view.detailed, job_session.forked(), Declared())
        except RepeatedRecordError:  # the whole cells hide it
            raise
        except MovesEtlError:
            return None

    session, declared = job_session.forked(), Declared()
    data = call(view.shown, session, declared)
    findings = list(check_declared_changes(task.step.name, view.shown, data, declared, task.takes))
    # What a transform makes of the rows themselves keeps their comments and lines, so it is taken where it is right.
    traced = trace() if task.keeps_detail else None
    if traced and agree_by_cell(data, traced, view.shown):
        data = traced
    elif task.hidden:
        data = restore_detail(data, view.shown, view.detailed, task.takes, trace)
    return _Result(data, session, declared, view.mass, findings)


def _balance_ledger(
    task: _Task, ledger: Ledger | None, declared: Declared, measured: Masses, run: Run
) -> Ledger | None:
    if not (task.gives.mass or task.gives.source_mass):
        return None
    if ledger is None:
        return Ledger(measured, measured)
    if not task.takes.mass and task.gives is not task.takes:  # the source's own ledger ends with its shape
        earlier = ledger.closed(declared, f"taken into the other lines by {task.step.name}")
        return Ledger(measured, measured, earlier=earlier)
    return run.gate.balance(ledger, declared, measured, task.culprit)
