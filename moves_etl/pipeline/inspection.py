"""Describes a source, and tries it against the checks without writing."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape
from typing import Any

import attrs

from moves_etl.errors import InputError
from moves_etl.host.context import Context, Progress
from moves_etl.host.registry import blame
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.report import Report
from moves_etl.model.report_wording import count_warnings
from moves_etl.pipeline.check import check
from moves_etl.pipeline.flow import Flow, Run, open_run
from moves_etl.pipeline.inspection_text import describe_contents
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.outcome import finish, make_report, reporting_failure, tell_listeners
from moves_etl.pipeline.plan import make_plan
from moves_etl.pipeline.read import read
from moves_etl.pipeline.transform import transform


@attrs.frozen(repr=False)
class Inspection:
    """What a source holds. `contents` has facts such as `runs`, and `refusals` the errors that a job would meet."""

    contents: Mapping[str, Any]
    report: Report
    refusals: tuple[str, ...]

    @property
    def ready(self) -> bool:
        """Whether it can become a submission as it is."""
        return self.report.status == "passed" and not self.refusals

    @property
    def verdict(self) -> str:
        if self.ready:
            return f"This source can become a submission, with {count_warnings(self.report)}."
        return "This source cannot become a submission as it is."

    def __repr__(self) -> str:
        faults = [result for result in self.report.checks if result.blocks or result.status == "failed"]
        findings = [f"{'Blocks' if result.blocks else 'Warning'} {result.id}: {result.headline}" for result in faults]
        facts = describe_contents(self.report.sources, self.contents)
        notes = [f"Note: {notice}" for notice in self.report.notices]
        return "\n".join([*facts, "", *notes, *findings, *self.refusals, self.verdict])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"

    def to_dict(self) -> dict[str, Any]:
        """What `moves-etl inspect --json` prints."""
        failed = [attrs.asdict(result) for result in self.report.checks if result.blocks or result.status == "failed"]
        head = {"format": 1, "sources": self.report.sources, "ready": self.ready}
        return {**head, **self.contents, "notices": self.report.notices, "refusals": self.refusals, "checks": failed}


def inspect(job: Job, progress: Progress | None = None) -> Inspection:
    run, contents = open_run(job, progress), {}
    try:
        with reporting_failure(run):
            plan = make_plan(run)
            flow = read(plan, run)
            contents = _describe(flow, run)
            check(plan, transform(plan, flow, run), run)
            report = finish(plan, (), run)
        report = tell_listeners(report, run)
    except InputError as error:  # what could be read is still worth showing
        if not contents:
            raise
        run.session.refusals.append(str(error))
        report = make_report(run, error=str(error))
    return Inspection(contents, report, tuple(dict.fromkeys(run.session.refusals)))


def _describe(flow: Flow, run: Run) -> dict[str, Any]:
    if flow.stopped:
        return {}
    contents: dict[str, Any] = {}
    for part in (flow, *flow.others):
        for name, fact in _describe_part(part, run).items():
            contents[name] = _join_facts(contents[name], fact) if name in contents else fact
    return contents


def _join_facts(first: Any, second: Any) -> Any:
    """Of several kinds of source. Lists are joined, counts added, and their shapes meet as an inventory."""
    if isinstance(first, list):
        return [*first, *(item for item in second if item not in first)]
    if isinstance(first, str):
        return first if first == second else INVENTORY.name
    return first + second


def _describe_part(flow: Flow, run: Run) -> dict[str, Any]:
    shape, spool = flow.shape, flow.spool
    with blame(f"The shape {shape.name!r}"):
        facts = shape.describe(spool, Context(run.session)) if shape.describe else {"rows": spool.rows}
    return {"shape": shape.name, **facts}
