"""The calls that run a job."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Unpack

import attrs
import polars as pl

from moves_etl.api.arguments import (
    ArgumentError,
    Choices,
    Place,
    Sources,
    Waivers,
    collect_settings,
    list_paths,
    make_step,
    open_job,
    split_plugins,
)
from moves_etl.host.plugins import Writer
from moves_etl.host.step import Step
from moves_etl.model.dataset import Dataset
from moves_etl.model.report import BlockedError, Report
from moves_etl.pipeline import inspection
from moves_etl.pipeline.check import check
from moves_etl.pipeline.flow import open_run
from moves_etl.pipeline.inspection import Inspection
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.job_file import load_job
from moves_etl.pipeline.outcome import finish, reporting_failure, tell_listeners
from moves_etl.pipeline.plan import make_plan
from moves_etl.pipeline.read import read as read_step
from moves_etl.pipeline.run import run_job
from moves_etl.pipeline.transform import transform
from moves_etl.pipeline.write import write
from moves_etl.publish import dry_run as dry_runs
from moves_etl.publish.run import run_file

Names = str | Iterable[str]


def convert(
    sources: Sources,
    output: Place | Iterable[Place],
    *,
    writer: str | Writer | type[Writer] | None = None,
    **choices: Unpack[Choices],
) -> Report:
    """Read, transform, check and write one output or several. Raises BlockedError, and writes none, where checks block.

    A source is a path, a URL, a Dataset, or a Polars or pandas frame. A plugin is a name, a class or an instance.
    For a summary of scenarios, `sources` maps the name of each to its sources.
    """
    writes = _make_writes(output, writer)
    if not writes:
        raise ArgumentError("No output was given. Name at least one, or call read or validate.")
    with open_job(sources, "convert", choices, writes) as job:
        return _raise_if_blocked(run_job(job))


def read(sources: Sources, **choices: Unpack[Choices]) -> Dataset:
    """The inventory that the sources make, in memory, with the report in `meta["report"]`.

    The checks of a MOVES run hold, and raise BlockedError. EIS's checks do not: `validate` runs those.
    """
    with open_job(sources, "convert", choices) as job:
        return _run_into_memory(job)


def validate(sources: Sources, **choices: Unpack[Choices]) -> Report:
    """Run every check that a submission would meet, and write nothing but reports. A blocked job raises nothing."""
    with open_job(sources, "validate", choices) as job:
        return run_job(job)


def inspect(sources: Sources, **choices: Unpack[Choices]) -> Inspection:
    """What the sources hold, and whether they can become a submission. The value prints as the command does."""
    with open_job(sources, "inspect", choices) as job:
        return inspection.inspect(job)


def summary(
    sources: Sources,
    output: Place | Iterable[Place] = (),
    *,
    by: Names = (),
    measures: Names | None = None,
    periods: Names | None = None,
    across: str | None = None,
    unit: str | None = None,
    per: str | None = None,
    gwp: Mapping[str, float] | None = None,
    areas: Place | None = None,
    baseline: str | int | Iterable[str | int] | None = None,
    budget: Place | None = None,
    test: Names | None = None,
    less_than: bool | None = None,
    years: Iterable[int] | None = None,
    credits: Place | None = None,
    day_factors: Place | None = None,
    growth: Place | None = None,
    digits: int | None = None,
    title: str | None = None,
    **choices: Unpack[Choices],
) -> pl.DataFrame:
    """The flat table of `moves-etl summary`, whose flags these arguments are. It is also written to any `output`.

    A test that fails raises nothing: the table has the result of each test.
    """
    arguments = {
        "summary.by": by, "summary.measures": measures, "periods.periods": periods, "summary.across": across,
        "summary.unit": unit, "summary.per": per, "summary.gwp": gwp, "summary.areas": areas,
        "summary.baseline": baseline, "summary.budget": budget, "summary.title": title, "summary.test": test,
        "summary.less_than": less_than, "summary.years": years, "summary.credits": credits,
        "summary.day_factors": day_factors, "summary.growth": growth, "summary.digits": digits,
    }  # fmt: skip
    with open_job(sources, "convert", choices, _make_writes(output, None)) as job:
        settings = {name: value for name, value in arguments.items() if value not in (None, ())}
        for name in settings.keys() & job.settings.keys():
            raise ArgumentError(f"{name} is given both as an argument and in options. Give it once.")
        settings = {"periods.periods": "annual", "summary.by": (), **job.settings, **settings}
        return _run_into_memory(attrs.evolve(job, settings=settings))["summary"]


def run(
    pipeline: Place,
    *,
    force: bool = False,
    dry_run: bool = False,
    options: Mapping[str, Any] | None = None,
    waive: Waivers = (),
    reports: Place | Iterable[Place] = (),
    plugins: Place | Iterable[object] = (),
    disable_plugins: Names = (),
) -> Report:
    """Run a pipeline file. Raises BlockedError where checks stop it.

    `options` replace the file's, and the other arguments add to its own. `force` publishes even if nothing has changed.
    A `dry_run` reads, checks and compares, but writes and sends nothing.
    """
    path = to_pipeline_path(pipeline)
    settings = collect_settings(options or {}, waive)
    plugin_files, plugin_objects = split_plugins(plugins)
    report_paths, disabled = list_paths(reports, "reports"), list_paths(disable_plugins, "disable_plugins")

    def extend(job: Job) -> Job:
        return attrs.evolve(job.extend(settings, report_paths, plugin_files, disabled), plugins=plugin_objects)

    if plugin_objects and load_job(path).publish:
        raise ArgumentError("An export records the code that made it. Install the plugin, or give its file's path.")
    if dry_run:  # the file's own reports are last night's, and stay
        return _raise_if_blocked(dry_runs.dry_run(extend(attrs.evolve(load_job(path), reports=())), None))
    return _raise_if_blocked(run_file(path, extend, force=force))


def to_pipeline_path(pipeline: object) -> Path:
    if not isinstance(pipeline, str | os.PathLike):
        raise ArgumentError(f'The pipeline is the path of its file, such as "pipeline.toml", not {pipeline!r:.80}.')
    return Path(pipeline)


def _make_writes(output: object, writer: object) -> list[Step]:
    return [make_step("writers", writer, place=place) for place in dict.fromkeys(list_paths(output, "output"))]


def _run_into_memory(job: Job) -> Dataset:
    run = open_run(job)
    with reporting_failure(run):
        plan = make_plan(run)
        flow = transform(plan, read_step(plan, run), run)
        outputs = write(check(plan, flow, run), run)
        data = None if run.gate.blocked else flow.gathered()
        report = finish(plan, outputs, run)
    report = tell_listeners(report, run)
    if data is None:
        raise BlockedError(report)
    return attrs.evolve(data, meta={**data.meta, "report": report})


def _raise_if_blocked(report: Report) -> Report:
    if report.status == "blocked":
        raise BlockedError(report)
    return report
