"""Runs a job as far as one number of its output, and writes nothing."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from math import fsum
from pathlib import Path

import attrs
import polars as pl

from moves_etl.domain.labels import join_labels
from moves_etl.domain.periods import PARTIAL
from moves_etl.domain.units import tons_per
from moves_etl.domain.wording import name_shape, some
from moves_etl.errors import InputError
from moves_etl.host.context import Progress
from moves_etl.host.step import Step
from moves_etl.model.explanation import DROPPED, Cell, Explanation
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.report import BlockedError
from moves_etl.pipeline.check import find_validating_writers, fit_writer, prepare_output
from moves_etl.pipeline.explaining.keys import describe_absence, list_emissions, refuse_several_times
from moves_etl.pipeline.explaining.trace import SOURCE, Row, Trace, select_records
from moves_etl.pipeline.flow import Flow, Run, open_run
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.outcome import finish, reporting_failure
from moves_etl.pipeline.plan import Plan, Writing, make_plan
from moves_etl.pipeline.read import read
from moves_etl.pipeline.shape_checks import passes_shape_checks
from moves_etl.pipeline.transform import transform

_TABLE = Step(plugin="csv", place="explained number.csv")  # the output of a job that names none
_BEFORE_THE_SUMMARY = (
    "This is the inventory behind the summary. The summary's own areas, credits, day factors, and interpolated or "
    "grown years come after it, and are named in its footer."
)


def choose_pipeline_output(job: Job, name: str | None) -> Job:
    """A pipeline's job with only the output of this name, or else its first that holds the inventory."""
    makes_table = any(step.plugin in ("summary", "totals") for step in job.transforms)
    makes_table |= _has_summary(job) and all(step.summary is None for step in job.writes)
    writes = [step for step in job.writes if step.summary is None and not makes_table]
    if name is not None:
        places = [step.place for step in writes]
        writes = [step for step in writes if _gives_file(Path(step.place), Path(name))]
        if not writes:
            choices = f"Choose from: {some(places)}." if places else "Leave out -o."
            if any(_gives_file(Path(step.place), Path(name)) for step in job.writes):
                raise InputError(f"{name} is a table of totals, and explain is for the inventory behind it. {choices}")
            raise InputError(f"{name} is no output of the pipeline. {choices}")
    if not writes and not _has_summary(job) and any(step.summary is not None for step in job.writes):
        job = attrs.evolve(job, transforms=(*job.transforms, Step(plugin="summary")))
    return attrs.evolve(job, writes=tuple(writes[:1]), reports=(), publish=None, unattended=False)


def _gives_file(place: Path, file: Path) -> bool:
    """nei.zip gives nei-onroad.zip too."""
    return file.name == place.name or (file.suffix == place.suffix and file.stem.startswith(f"{place.stem}-"))


def explain(job: Job, cell: Cell, progress: Progress | None = None) -> Explanation:
    """Raises BlockedError where the checks of the sources stop the job. EIS's own checks are not made."""
    settings = {name: value for name, value in job.settings.items() if name not in ("run.jobs", "run.scheduler")}
    run = open_run(attrs.evolve(job, writes=job.writes[:1] or (_TABLE,), settings=settings, dry_run=True), progress)
    run.session.cell = cell
    trace = Trace(cell, run.session)
    run.watch_step = trace.watch_step
    with reporting_failure(run):
        plan = make_plan(run)
        flow = read(plan, run)
        trace.note_sources(flow)
        if _has_summary(job):
            plan = _leave_out_steps_of_summary(plan, flow)
        flow = transform(plan, flow, run)
        if not flow.stopped and passes_shape_checks(flow, run):
            explanation = _explain_output(plan, flow, cell, trace, run)
            notes = (_BEFORE_THE_SUMMARY,) if _has_summary(job) and not job.writes else ()
            return attrs.evolve(explanation, notes=(*explanation.notes, *notes))
        report = finish(plan, (), run)
    raise BlockedError(report)


def _has_summary(job: Job) -> bool:
    is_listed = any(step.plugin == "summary" for step in job.transforms)
    return is_listed or any(name.startswith("summary.") for name in job.settings)


def _leave_out_steps_of_summary(plan: Plan, flow: Flow) -> Plan:
    """Of inventories, only a summary picks periods."""
    if any(part.source is not INVENTORY for part in (flow, *flow.others)):
        return plan
    unused = [step for step in plan.transforms if INVENTORY.name not in step.takes and step.for_inventories()]
    transforms, listed = ([step for step in steps if step not in unused] for steps in (plan.transforms, plan.listed))
    return attrs.evolve(plan, transforms=transforms, listed=listed)


def _explain_output(plan: Plan, flow: Flow, cell: Cell, trace: Trace, run: Run) -> Explanation:
    if flow.shape is not INVENTORY:
        raise InputError(f"explain is for emissions, and the sources hold {name_shape(flow.shape.name)} data.")
    writing = fit_writer(plan.writings[0], INVENTORY.name, run.session)
    unwritten = select_records(cell, flow.spool)
    refuse_several_times(unwritten)
    records = _prepare_records(writing, flow, cell, run)
    trace.add_stage("output", unwritten, records, "rounded", tolerance=0)
    notes = _list_omissions_of_submission(flow, cell, run) if writing.step.place == _TABLE.place else []
    asked_year = cell.year  # a step may have moved the rows from another
    if unwritten.height:
        cell = _fill_in_times(cell, unwritten)
    rows = trace.list_rows(attrs.evolve(cell, year=asked_year))
    value, unit = _add_up(records) if records.height else (None, None)
    if records.height and cell.pollutant is None and records["pollutant"].n_unique() > 1:
        notes.append("This adds different pollutants together, some of which may be parts of others.")
    return Explanation(
        cell=cell if records.is_empty() else attrs.evolve(cell, period=records["period"].max()),  # type: ignore[arg-type]
        value=value,
        unit=unit,
        tons=fsum(records["tons"]) if records.height else None,
        rows=tuple({name: item for name, item in row.items() if name != "is_drop"} for row in rows),
        reason=None if records.height else _describe_loss(rows, trace) or describe_absence(cell, flow.spool),
        scope=records.select(join_labels("scope")).item() or None,
        notes=tuple(notes),
        report=finish(plan, (), run),
    )


def _prepare_records(writing: Writing, flow: Flow, cell: Cell, run: Run) -> pl.DataFrame:
    """The cell's records as the writer would write them. It is given only the batches that have some."""
    spool = run.spool(INVENTORY)
    for batch in flow.spool:
        if cell.select(list_emissions(batch)).height:
            spool.add(batch, shared_again=True)
    if not spool.has_content:
        return select_records(cell, ())
    parts = prepare_output(writing, attrs.evolve(flow, spool=spool, ledger=None), run).parts
    return select_records(cell, (batch for part, _ in parts.values() for batch in part))


def _list_omissions_of_submission(flow: Flow, cell: Cell, run: Run) -> list[str]:
    """Where no output is named, the number is that of a table, which keeps more than a submission does."""
    session = run.session.forked()
    with suppress(InputError):  # these sources make no submission
        for writing in find_validating_writers(INVENTORY.name, session):
            _prepare_records(writing, flow, cell, attrs.evolve(run, session=session, submissions={}))
    reasons = dict.fromkeys(reason for rows in session.notes.get(DROPPED, ()) for reason in rows["description"])
    return [f"A table has this. In a submission it is dropped, in whole or in part: {reason}." for reason in reasons]


def _fill_in_times(cell: Cell, records: pl.DataFrame) -> Cell:
    period = records["period"].drop_nulls().str.strip_suffix(PARTIAL).first()
    return attrs.evolve(cell, period=period, year=records["year"].drop_nulls().first())  # type: ignore[arg-type]


def _add_up(records: pl.DataFrame) -> tuple[float, str | None]:
    """The total and its unit, which is tons where the records have several units of mass."""
    if not records["tons"].is_finite().fill_null(False).all():
        raise InputError("A record of this number has no finite total. `moves-etl validate` lists such records.")
    if records["unit"].n_unique() == 1:
        return fsum(records["emissions"]), records["unit"][0]
    if records.select(tons_per()).to_series().has_nulls():
        raise InputError("The records have units that cannot be added. Choose one pollutant with --pollutant.")
    return fsum(records["tons"]), "TON"


def _describe_loss(rows: Sequence[Row], trace: Trace) -> str | None:
    """Names the last step that took some of the cell away."""
    losses = [row for row in rows if row["step"] != SOURCE and (row.get("is_drop") or row["tons"] < 0)]
    if losses:
        last_step = losses[-1]["step"]
        causes = (_describe_row(row) for row in losses if row["step"] == last_step)
        return f"It is gone after the step {last_step}: {some(dict.fromkeys(causes), 3)}."
    if trace.early_drops:
        return f"It is dropped by the step {some(dict.fromkeys(trace.early_drops), 3)}."
    return None


def _describe_row(row: Row) -> str:
    description = str(row.get("description", "changed"))
    return f"{description} ({row['place']})" if "place" in row else description
