"""Reads and compares the two sides of a `diff`, each of which may be an export."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.wording import name_shape
from moves_etl.errors import InputError, redact
from moves_etl.host.context import Progress
from moves_etl.model.causes import find_causes
from moves_etl.model.compare import compare
from moves_etl.model.dataset import Dataset
from moves_etl.model.difference import Difference
from moves_etl.model.drivers import DETAIL
from moves_etl.model.gather import stack
from moves_etl.model.inventory import INVENTORY, refuse_unparsed
from moves_etl.model.report import BlockedError, Report
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.check import check
from moves_etl.pipeline.flow import Flow, Run, open_run
from moves_etl.pipeline.job import SNAPSHOT, Job
from moves_etl.pipeline.outcome import finish, reporting_failure, tell_listeners
from moves_etl.pipeline.plan import Plan, make_plan
from moves_etl.pipeline.read import read
from moves_etl.pipeline.sources.discovery import expand_pattern
from moves_etl.pipeline.sources.memory import dataset_step
from moves_etl.pipeline.transform import transform
from moves_etl.publish.circumstances import Circumstances, compare_circumstances, describe_export, describe_source
from moves_etl.publish.manifest import Export
from moves_etl.publish.packages import is_package, list_packages, unpack_databases
from moves_etl.publish.snapshot import exported_inventory, find_export
from moves_etl.tables.files.folders import temporary_folder
from moves_etl.tables.source import is_url

_ROUNDING = 1e-9


@attrs.frozen(eq=False)
class Side:
    """For `why`, `detailed` is the inventory with its activity, and by road and source type where it has them."""

    label: str
    shape: Shape
    data: Dataset
    detailed: Dataset | None = None
    circumstances: Circumstances = attrs.field(factory=Circumstances)
    report: Report | None = None


def read_side(job: Job, progress: Progress | None = None, *, why: bool = False) -> Side:
    """Raises BlockedError where checks stop the source."""
    first_read = job.reads[0]
    label = first_read.label or redact(first_read.place)
    with ExitStack() as cleanup:
        job, export = _resolve_source(job, cleanup)
        side = _read_job(open_run(job, progress), label, why)
    return attrs.evolve(side, circumstances=describe_export(export)) if export and why else side


def _read_job(run: Run, label: str, why: bool) -> Side:
    with reporting_failure(run):
        plan = make_plan(run)
        if why:  # as a check that asks for detail does
            run.session.needs |= set(DETAIL)
            run.session.check_needs |= set(DETAIL)
        flow = read(plan, run)
        moves_runs = _list_moves_runs(flow)
        if all(part.shape.name == INVENTORY.name for part in (flow, *flow.others)):
            plan = _drop_moves_steps(plan, label, run)
        flow = transform(plan, flow, run)
        check(plan, flow, run)
        side = None if run.gate.blocked else Side(label, flow.shape, _gather_compared_data(flow, label))
        if side and why:
            side = _add_detail(side, flow, moves_runs, run)
        report = finish(plan, (), run)
    report = tell_listeners(report, run)
    if side is None:
        raise BlockedError(report)
    return attrs.evolve(side, report=report)


def compare_sides(old: Side, new: Side, tolerance: float, *, why: bool = False) -> Difference:
    if old.shape.name != new.shape.name:
        raise InputError(
            f"{old.label} gives {name_shape(old.shape.name)} data and {new.label} {name_shape(new.shape.name)}. "
            "Name two of one kind."
        )
    if old.shape.compare:
        return old.shape.compare(old.data, new.data, tolerance)
    difference = compare(old.data["emissions"], new.data["emissions"], tolerance=tolerance)
    if not why:
        return difference
    causes = find_causes(old.detailed or old.data, new.detailed or new.data, tolerance)
    notes = [*difference.notes, *causes.notes]
    if (old.circumstances.options is None) != (new.circumstances.options is None):
        notes.append("Options and code lists are not compared, since only the export records them.")
    return attrs.evolve(
        difference,
        notes=tuple(notes),
        causes=causes.totals,
        leaders=causes.leaders,
        circumstances=compare_circumstances(old.circumstances, new.circumstances),
    )


def _resolve_source(job: Job, cleanup: ExitStack) -> tuple[Job, Export | None]:
    """An export's folder stands for its inventory or its packages, and a package for the databases in it."""
    step, *other_steps = job.reads
    if other_steps or step.label or is_url(step.place):
        return job, None
    source, *other_sources = expand_pattern(step.place, Path())
    if other_sources or source.path is None:
        return job, None
    export = find_export(source.path) if source.path.is_dir() else None
    if export:
        packages = list_packages(export) if export.is_good and SNAPSHOT not in export.manifest["files"] else []
    else:
        packages = [source.path] if is_package(source.path) and not step.plugin else []
    reads = unpack_databases(packages, source.label, cleanup.enter_context(temporary_folder())) if packages else []
    if export and not reads:
        reads = [dataset_step(exported_inventory(export), source.label)]
    return attrs.evolve(job, reads=tuple(reads) or job.reads), export


def _list_moves_runs(flow: Flow) -> list[dict[str, Any]]:
    runs = []
    for part in (flow, *flow.others):
        if (table := part.shape.provenance) and part.spool.rows[table]:
            runs += next(iter(part.spool))[table].to_dicts()
    return runs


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
    return _gather_tables(flow.spool, ["emissions"])


def _add_detail(side: Side, flow: Flow, moves_runs: list[dict[str, Any]], run: Run) -> Side:
    if side.shape.compare:
        raise InputError(
            f"{side.label} gives {name_shape(side.shape.name)} data, and --why explains only emissions. Leave it out."
        )
    tables = ["emissions", "periods"]
    emissions = side.data["emissions"]
    detailed = _gather_tables(flow.whole_cells(run.session, flow.kept_detail.union(DETAIL)), tables)
    columns = [column for column in detailed["emissions"].columns if column in (*emissions.columns, *DETAIL)]
    detailed = detailed.replace(emissions=detailed["emissions"].select(columns))
    # The detail is from before the last sum, which a transform that changes the amounts may have followed.
    if flow.before_sum and not compare(emissions, detailed["emissions"], tolerance=_ROUNDING).equal:
        detailed = _gather_tables(flow.spool, tables)
    header = next(iter(flow.spool)).table("header")
    return attrs.evolve(side, detailed=detailed, circumstances=describe_source(moves_runs, header))


def _gather_tables(batches: Iterable[Dataset], names: Sequence[str]) -> Dataset:
    selected = [{name: _select_amounts(batch, name) for name in names} for batch in batches]
    return Dataset(INVENTORY.name, {name: stack([tables[name] for tables in selected]) for name in names})


def _select_amounts(batch: Dataset, name: str) -> pl.DataFrame:
    """The keys and amounts of `emissions` or `periods`. A row with no year gets that of the header."""
    refuse_unparsed(batch)
    table = INVENTORY.tables[name]
    kept_columns = table.required or ("activity", "activity_unit", "material")
    unused_columns = [column for column in (*table.fields, "source", "line") if column not in kept_columns]
    rows = batch.table(name, *kept_columns, "year").drop(unused_columns, strict=False)
    header_years = batch.table("header", "year")["year"].drop_nulls().unique()
    if len(header_years) == 1:
        return rows.with_columns(pl.col("year").fill_null(header_years.item()))
    return rows
