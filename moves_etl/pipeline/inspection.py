"""Describes a source, and tries it against the checks without writing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs

from moves_etl.errors import InputError
from moves_etl.host.context import Context
from moves_etl.host.registry import blame
from moves_etl.host.session import Progress, Session
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.run import Run, open_session
from moves_etl.pipeline.spool import Spool
from moves_etl.validation.report import Report


@attrs.frozen
class Inspection:
    contents: Mapping[str, Any]
    report: Report
    refusals: tuple[str, ...]

    @property
    def ready(self) -> bool:
        return self.report.status == "passed" and not self.refusals

    def to_dict(self) -> dict[str, Any]:
        failed = [attrs.asdict(result) for result in self.report.checks if result.blocks or result.status == "failed"]
        head = {"format": 1, "sources": self.report.sources, "ready": self.ready}
        return {**head, **self.contents, "refusals": self.refusals, "checks": failed}


def inspect(job: Job, progress: Progress | None = None) -> Inspection:
    contents: dict[str, Any] = {}

    def describe(spool: Spool, session: Session) -> None:
        with blame(f"The shape {spool.shape.name!r}"):
            facts = spool.shape.describe(spool, Context(session)) if spool.shape.describe else {"rows": spool.rows}
        contents.update({"shape": spool.shape.name, **facts})

    run = Run(job, open_session(job, progress), on_read=describe)
    try:
        report = run.execute()
    except InputError as error:
        if not contents:
            raise
        run.session.refusals.append(str(error))
        report = run.report("failed", str(error))
    return Inspection(contents, report, tuple(dict.fromkeys(run.session.refusals)))
