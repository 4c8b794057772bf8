"""Reads each side of a `diff`."""

from __future__ import annotations

from pathlib import Path

import attrs
import click
import polars as pl

from moves_etl.cli.findings import describe_findings
from moves_etl.cli.jobs import FlagValues, build_job
from moves_etl.cli.terminal import name_shape, show_progress
from moves_etl.errors import InputError, redact
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import stack
from moves_etl.model.inventory import INVENTORY, refuse_unparsed
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.check import check
from moves_etl.pipeline.flow import Flow, open_run
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.outcome import finish, reporting_failure, tell_listeners
from moves_etl.pipeline.plan import Plan, make_plan
from moves_etl.pipeline.read import read
from moves_etl.pipeline.sources.discovery import expand_pattern
from moves_etl.pipeline.sources.memory import dataset_step
from moves_etl.pipeline.transform import transform
from moves_etl.publish.snapshot import exported_inventory


@attrs.frozen(eq=False)
class Side:
    label: str
    shape: Shape
    data: Dataset


def read_side(place: str, flags: FlagValues) -> Side:
    """Prints the notes and findings of the source. One that is blocked is an InputError."""
    label = redact(place)
    job = _build_reading_job(place, flags)
    with show_progress(quiet=False) as progress:
        run = open_run(job, progress)
        with reporting_failure(run):
            plan = make_plan(run)
            flow = read(plan, run)
            if flow.shape.name == INVENTORY.name:
                plan = _drop_moves_steps(plan, label)
            flow = transform(plan, flow, run)
            check(plan, flow, run)
            data = None if run.gate.blocked else _gather_compared_data(flow, label)
            report = finish(plan, (), run)
    report = tell_listeners(report, run)

    for notice in report.notices:
        click.echo(f"Note ({label}): {notice}", err=True)
    for paragraph in describe_findings(report):
        click.echo(f"{label}: {paragraph}", err=True)
    if data is None:
        blocking_ids = ", ".join(result.id for result in report.checks if result.blocks)
        raise InputError(f"{label} is blocked by {blocking_ids}, so nothing was compared. Fix that first.")
    return Side(label, flow.shape, data)


def _build_reading_job(place: str, flags: FlagValues) -> Job:
    """An export's folder stands for the inventory that it keeps, and a folder of exports for the latest."""
    job = build_job([place], "convert", flags)
    source, *other_sources = expand_pattern(place, Path())
    if other_sources or source.path is None:
        return job
    inventory = exported_inventory(source.path)
    if inventory is None:
        return job
    return attrs.evolve(job, reads=(dataset_step(inventory, source.label),))


def _drop_moves_steps(plan: Plan, label: str) -> Plan:
    """Both sides get the same flags, but those for MOVES output are not meant for an inventory."""
    steps = [step for step in plan.transforms if INVENTORY.name in step.takes]
    if len(steps) < len(plan.transforms):
        click.echo(f"Note: {label} is an inventory already, so the options for MOVES output leave it alone.", err=True)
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
