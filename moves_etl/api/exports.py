"""The calls behind `moves-etl exports`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from moves_etl.api.arguments import Place, Waivers, collect_settings
from moves_etl.api.jobs import to_pipeline_path
from moves_etl.publish import history
from moves_etl.publish.exports import Exports
from moves_etl.publish.verification import Verification, verify


@attrs.frozen(kw_only=True)
class ExportRun:
    """One run of a pipeline that publishes. `details` has all that `moves-etl exports show --json` prints."""

    name: str
    created: str
    run_by: str | None
    status: str
    folder: Path
    is_latest: bool
    promoted: str | None
    details: Mapping[str, Any] = attrs.field(repr=False)


@attrs.frozen(kw_only=True)
class Promotion:
    """The Production `files` of the export `name`, which are to be uploaded to EIS, and what to know of them."""

    name: str
    promoted: str
    by: str
    files: tuple[Path, ...]
    notes: tuple[str, ...]


def list_exports(pipeline: Place) -> list[ExportRun]:
    """Every run of a pipeline that is kept, the oldest first."""
    entries = history.history(Exports.of(history.publishing_job(to_pipeline_path(pipeline))))
    return [
        ExportRun(
            name=entry["run"],
            created=entry["created"],
            run_by=entry["run_by"],
            status=entry["status"],
            folder=Path(entry["folder"]),
            is_latest=entry["latest"],
            promoted=entry["promoted"],
            details=entry,
        )
        for entry in entries
    ]


def verify_exports(pipeline: Place) -> Verification:
    """Check every kept run and promoted file of a pipeline against its hashes. It changes nothing.

    What was changed or lost raises nothing, and is in the result's `faults`. Raises InputError where no run is found.
    """
    job = history.publishing_job(to_pipeline_path(pipeline))
    assert job.publish
    return verify(Exports.of(job), job.publish.keep)


def promote(
    pipeline: Place, run: str | int | ExportRun | None = None, *, by: str | None = None, waive: Waivers = ()
) -> Promotion:
    """Make the Production files of a good export, by default the latest. `run` is its name, its number or itself.

    Raises BlockedError where they would erase from EIS what was promoted before.
    """
    job = history.publishing_job(to_pipeline_path(pipeline))
    name = run.name if isinstance(run, ExportRun) else run
    waivers = collect_settings({}, waive).get("check.waive", ())
    export, notes = history.promote(job, None if name is None else str(name), by, waivers)
    record = export.manifest
    files = tuple(export.folder / file for file in record["files"])
    return Promotion(name=record["run"], promoted=record["promoted"], by=record["by"], files=files, notes=tuple(notes))
