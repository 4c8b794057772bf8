"""Reads and compares the two sides of a `diff`, each of which may be an export."""

from __future__ import annotations

from pathlib import Path

import attrs
import polars as pl

from moves_etl.domain.wording import name_shape
from moves_etl.errors import InputError, redact
from moves_etl.host.context import Progress
from moves_etl.model.compare import compare
from moves_etl.model.dataset import Dataset
from moves_etl.model.difference import Difference
from moves_etl.model.gather import stack
from moves_etl.model.inventory import INVENTORY, refuse_unparsed
from moves_etl.model.report import BlockedError, Report
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.check import check
from moves_etl.pipeline.flow import Flow, Run, open_run
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.outcome import finish, reporting_failure, tell_listeners
from moves_etl.pipeline.plan import Plan, make_plan
from moves_etl.pipeline.read import read
from moves_etl.pipeline.sources.discovery import expand_pattern
from moves_etl.pipeline.sources.memory import dataset_step
from moves_etl.pipeline.transform import transform
from moves_etl.publish.snapshot import exported_inventory
from moves_etl.tables.source import is_url


@attrs.frozen(eq=False)
class Side:
    label: str
    shape: Shape
    data: Dataset
    report: Report


def read_side(job: Job, progress: Progress | None = None) -> Side:
    """Raises BlockedError where checks stop the source."""
    first_read = job.reads[0]
    label = first_read.label or redact(first_read.place)
    run = open_run(_resolve_export(job), progress)
    with reporting_failure(run):
        plan = make_plan(run)
        flow = read(plan, run)
        if flow.shape.name == INVENTORY.name:
            plan = _drop_moves_steps(plan, label, run)
        flow = transform(plan, flow, run)
        check(plan, flow, run)
        data = None if run.gate.blocked else _gather_compared_data(flow, label)
        report = finish(plan, (), run)
    report = tell_listeners(report, run)
    if data is None:
        raise BlockedError(report)
    return Side(label, flow.shape, data, report)


def compare_sides(old: Side, new: Side, tolerance: float) -> Difference:
    if old.shape.name != new.shape.name:
        raise InputError(
            f"{old.label} gives {name_shape(old.shape.name)} data and {new.label} {name_shape(new.shape.name)}. "
            "Name two of one kind."
        )
    if old.shape.compare:
        return old.shape.compare(old.data, new.data, tolerance)
    return compare(old.data["emissions"], new.data["emissions"], tolerance=tolerance)


def _resolve_export(job: Job) -> Job:
    """An export's folder stands for the inventory that it keeps, and a folder of exports for the latest."""
    step, *other_steps = job.reads
    if other_steps or step.label or is_url(step.place):
        return job
    source, *other_sources = expand_pattern(step.place, Path())
    inventory = None if other_sources or source.path is None else exported_inventory(source.path)
    return job if inventory is None else attrs.evolve(job, reads=(dataset_step(inventory, source.label),))


def _drop_moves_steps(plan: Plan, label: str, run: Run) -> Plan:
    """Both sides get the same flags, but those for MOVES output are not meant for an inventory."""
    steps = [step for step in plan.transforms if INVENTORY.name in step.takes]
    if len(steps) < len(plan.transforms):
        run.session.notices[f"{label} is an inventory already, so the options for MOVES output leave it alone."] = None
    return attrs.evolve(plan, transforms=steps, listed=[step for step in plan.listed if step in steps])


def _gather_compared_data(flow: Flow, label: str) -> Dataset:
    if flow.shape.compare:
        return flow.gathered()
    if flow.shape.name != INVENTORY.name:
        kind = name_shape(flow.shape.name)
        raise InputError(f"{label} gives {kind} data, which is not an inventory and cannot be compared.")
    return Dataset(INVENTORY.name, {"emissions": stack([_select_emissions(batch) for batch in flow.spool])})


def _select_emissions(batch: Dataset) -> pl.DataFrame:
    """The keys and amounts. A row with no year gets that of the header."""
    refuse_unparsed(batch)
    table = INVENTORY.tables["emissions"]
    unused_columns = [column for column in (*table.fields, "source", "line") if column not in table.required]
    rows = batch.table("emissions", *table.required, "year").drop(unused_columns, strict=False)
    header_years = batch.table("header", "year")["year"].drop_nulls().unique()
    if len(header_years) == 1:
        return rows.with_columns(pl.col("year").fill_null(header_years.item()))
    return rows
