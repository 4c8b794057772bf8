"""Makes the Production files of an export, unless they would erase from EIS what was promoted before."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from moves_etl.domain.names import pollutant_name
from moves_etl.domain.pollutants import pollutant_order
from moves_etl.errors import InputError
from moves_etl.host.plugins import Writer
from moves_etl.host.registry import Registry, blame
from moves_etl.model.report import BlockedError, CheckResult, Finding, Report, Waiver
from moves_etl.pipeline.attribution import find_user_name
from moves_etl.pipeline.flow import open_run
from moves_etl.pipeline.job import MANIFEST, SNAPSHOT, Job
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.publish.exports import Exports
from moves_etl.publish.manifest import Export, list_files, open_export, reporting_damage
from moves_etl.publish.snapshot import open_whole_snapshot, read_snapshot
from moves_etl.tables.source import is_url

_ERASURE_CHECK = "change.promoted"


def parse_waiver(waive: Sequence[str]) -> Waiver | None:
    waivers = GateOptions(waive=waive).waivers()
    if any(waiver.id != _ERASURE_CHECK or waiver.counties or waiver.sccs for waiver in waivers):
        raise InputError(f"A promotion has one check. To waive it, pass --waive {_ERASURE_CHECK}=REASON.")
    return waivers[0] if waivers else None


def promote_export(
    export: Export, exports: Exports, job: Job, by: str | None, waiver: Waiver | None
) -> tuple[Export, list[str]]:
    """The promotion, and notes for the user. The folder of exports must be locked."""
    last_promotion = exports.find_last_promotion()
    is_intact = last_promotion and last_promotion.is_whole and exports.register.agrees_with(last_promotion)
    if last_promotion and last_promotion.name == export.name and is_intact:
        return last_promotion, [f"{export.name} was promoted already, and is left as it is."]
    session = open_run(job).session
    draft = exports.make_draft_folder(export.name)
    with reporting_damage(export):
        _write_production_files(export, draft, session.registry)
    if not exports.register.agrees_with(export):
        raise InputError(
            f"{export.folder / MANIFEST} was changed, so the export may not be what was checked. "
            "Run the pipeline with --force, and promote the new export."
        )
    now, promoter = session.now.isoformat(), by or find_user_name()
    record = {
        "number": int(last_promotion.manifest["number"]) + 1 if last_promotion else 1,
        "promoted": now,
        "by": promoter,
        "manifest_sha256": exports.register.find_hash(export),
        "earlier": _list_earlier_promotions(export, exports),
    }
    erasure = _describe_erasure(export, last_promotion, exports) if last_promotion else None
    if erasure:
        if waiver is None:
            raise _explain_block(erasure, now)
        record["waived"] = {
            "id": _ERASURE_CHECK,
            "reason": waiver.reason,
            "by": waiver.by or promoter,
            "finding": erasure,
        }
    exports.keep_promotion(draft, record)
    return exports.list_promotions()[-1], list(_list_cautions(export, last_promotion, exports))


def _write_production_files(export: Export, draft: Path, registry: Registry) -> None:
    if not export.is_good:
        raise InputError(f"{export.name} is no export: the run was {export.manifest['status']}. Name a good one.")
    writer_names = {output["path"]: output["writer"] for output in export.manifest["outputs"]}
    writers = registry.all("writers")
    for name, writer_name in writer_names.items():
        if is_url(name):
            continue
        if writer_name not in writers:
            raise InputError(
                f"{name} was written by {writer_name!r}, which is not loaded. Install or enable its plugin."
            )
        if not _writes_submissions(writers[writer_name]):
            continue
        target = draft / name
        if not export.is_intact(name) or draft.resolve() not in target.resolve().parents:
            raise InputError(
                f"{export.folder / name} is gone or altered, so it is not what was checked. "
                "Run the pipeline with --force, and promote the new export."
            )
        target.parent.mkdir(parents=True, exist_ok=True)
        with blame(f"The writer {writer_name!r}"):
            writers[writer_name].promote_file(export.folder / name, target)
    if not list_files(draft):
        raise InputError(f"{export.name} holds no submission. Add a [[write]] of a .zip file, and run again.")


def _writes_submissions(writer: type[Writer]) -> bool:
    """Whether it has a `promote_file` of its own."""
    return writer.promote_file.__func__ is not Writer.promote_file.__func__  # type: ignore[attr-defined]


def _list_earlier_promotions(export: Export, exports: Exports) -> list[dict[str, Any]]:
    """When and by whom this same export was promoted before."""
    for promotion in exports.list_promotions():
        if promotion.name == export.name:
            record = promotion.manifest
            return [*record["earlier"], {key: record[key] for key in ("promoted", "by", "waived") if key in record}]
    return []


def _describe_erasure(export: Export, promotion: Export, exports: Exports) -> str | None:
    """What the export would erase. EIS replaces all the records of a place and an SCC with those that it is sent."""
    if export.was_compared_with(promotion):
        return None
    old, new = _read_emissions(open_export(exports.folder / promotion.name)), _read_emissions(export)
    if old is None or new is None:
        return f"What {export.name} would erase of {promotion.name} is not known: a {SNAPSHOT} is gone or damaged."
    key = ["county", "tribe", "scc"]
    if old["year"].count() and new["year"].count():
        key.append("year")
    replaced = old.join(new, key, how="semi", nulls_equal=True)
    erased = replaced.join(new, [*key, "period", "pollutant"], how="anti", nulls_equal=True)
    if erased.is_empty():
        return None
    pollutants = ", ".join(map(pollutant_name, sorted(erased["pollutant"].unique(), key=pollutant_order)))
    return f"{export.name} would erase from EIS {erased.height:,} of the records of {promotion.name}: {pollutants}."


def _read_emissions(export: Export | None) -> pl.DataFrame | None:
    snapshot = open_whole_snapshot(export) if export else None
    return read_snapshot(snapshot).emissions[None] if snapshot else None


def _explain_block(erasure: str, now: str) -> BlockedError:
    message = f"{erasure} Promote a newer export or, if that is meant, pass --waive {_ERASURE_CHECK}=REASON."
    result = CheckResult(
        id=_ERASURE_CHECK,
        name="A promotion erases nothing",
        level="critical",
        status="failed",
        blocks=True,
        count=1,
        findings=(Finding(message=message),),
    )
    return BlockedError(Report(status="blocked", created=now, checks=(result,)))


def _list_cautions(export: Export, promotion_before: Export | None, exports: Exports) -> Iterator[str]:
    latest = exports.find_latest()
    if latest and latest.name != export.name:
        yield f"{export.name} is not the latest export, which is {latest.name}."
    newest_run = exports.list_runs()[-1]
    if not newest_run.is_good:
        yield f"The newest run, {newest_run.name}, made no export."
    if promotion_before and not export.was_compared_with(promotion_before):
        yield (
            f"Its report does not say how it differs from {promotion_before.name}, which was promoted before. "
            "`moves-etl diff` of the two folders lists that."
        )
