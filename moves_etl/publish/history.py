"""A pipeline's exports as a history, and the promotion of one to Production."""

from __future__ import annotations

import getpass
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from moves_etl.domain.pollutants import pollutant_order
from moves_etl.errors import InputError, from_os_error
from moves_etl.host.plugins import Writer
from moves_etl.host.registry import blame
from moves_etl.model.report import BlockedError, CheckResult, Finding, Report
from moves_etl.pipeline.flow import open_run
from moves_etl.pipeline.job import SNAPSHOT, Job
from moves_etl.pipeline.job_file import load_job, salvage_job
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.publish.baseline import changes
from moves_etl.publish.exports import Export, Exports, export_at, files_in
from moves_etl.publish.snapshot import contents_of, whole_snapshot
from moves_etl.tables.source import is_url

_ERASES = "change.promoted"
_PARTS: dict[str, Any] = {"previous": str | None, "command_line": dict, "waivers": list, "earlier_waivers": list}
_ACCOUNT = {"pollutant": str, "period": str, "year": int | None, "unit": str}
_MEMBERS: dict[str, dict[str, Any]] = {
    "totals": _ACCOUNT,
    "change": _ACCOUNT | {"percent": float | None},
    "waivers": {"id": str, "reason": object},
    "earlier_waivers": {"id": str, "reason": object, "export": str},
}


def publishing_job(pipeline: Path) -> Job:
    """A password that only the scheduler knows must not keep anyone from the exports."""
    job = salvage_job(pipeline)
    if job.publish is None and load_job(pipeline).publish is None:
        raise InputError(f'{pipeline} publishes no exports. Add [publish] with directory = "exports", and run it.')
    return job


def history(exports: Exports) -> list[dict[str, Any]]:
    """Each run that is kept, the oldest first."""
    runs, latest = {run.folder.name: run for run in exports.runs()}, exports.latest()
    promotions = {promotion.folder.name: promotion for promotion in exports.promotions()}
    entries = []
    for name, run in runs.items():
        with _readable(run):
            entries.append(_entry(run, runs, promotions.get(name)) | {"latest": run == latest})
    return entries


@contextmanager
def _readable(export: Export) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, AttributeError, ValueError, OverflowError):
        raise InputError(f"{export.folder}: its manifest is damaged. Restore it, or move the folder away.") from None


def _entry(run: Export, runs: Mapping[str, Export], promotion: Export | None) -> dict[str, Any]:
    manifest, record = run.manifest, promotion.manifest if promotion else {}
    ledger = sorted(manifest["ledger"], key=lambda line: (line["period"] != "A", pollutant_order(line["pollutant"])))
    before = runs.get(manifest["previous"]) if ledger and manifest["status"] != "failed" else None
    entry = {
        "run": run.folder.name,
        "created": manifest["created"],
        "status": str(manifest["status"]),
        "folder": str(run.folder),
        "outputs": [str(output["path"]) for output in manifest["outputs"]],
        "totals": [
            {name: line.get(name) for name in ("pollutant", "period", "year", "unit")}
            | {"amount": float(line["written"])}
            for line in ledger
            if line["written"]
        ],
        "previous": manifest["previous"],
        "change": manifest["change"] if "change" in manifest else changes(ledger, before),
        "waivers": [waiver for waiver in manifest["waivers"] if waiver["findings"]],
        "earlier_waivers": manifest.get("earlier_waivers", []),
        "command_line": manifest.get("command_line", {}),
        "promoted": record.get("promoted"),
        "promoted_by": record.get("by"),
        "production": [str(promotion.folder / name) for name in record["files"]] if promotion else [],
    }
    _refuse_damage(entry)
    return entry


def _refuse_damage(entry: Mapping[str, Any]) -> None:
    """Raise if a part is not of the type that those who show it count on."""
    datetime.fromisoformat(entry["created"]).timestamp()
    parts = [(_PARTS, entry)]
    parts += [(types, item) for key, types in _MEMBERS.items() for item in entry[key] or ()]
    if not all(isinstance(item[name], kind) for types, item in parts for name, kind in types.items()):
        raise TypeError


def find_run(exports: Exports, wanted: str | None) -> Export:
    """A run by its name, its number or its folder; by default the latest good export."""
    if wanted in (None, "latest"):
        if (latest := exports.latest()) is None:
            if loss := exports.lost_latest():
                raise InputError(f"{loss}. Restore it, or name the run. `moves-etl exports list` gives those kept.")
            raise InputError(f"{exports.folder} holds no good export yet. Run the pipeline first.")
        return latest
    name = Path(str(wanted)).name
    for run in exports.runs():
        if name == run.folder.name or name.lstrip("0") == run.folder.name.split("-")[1].lstrip("0"):
            return run
    raise InputError(f"{exports.folder} holds no run {wanted}. `moves-etl exports list` gives those that are kept.")


def promote(job: Job, wanted: str | None, by: str | None, waive: Sequence[str] = ()) -> tuple[Export, list[str]]:
    """The Production files of an export, and what the user should know of them."""
    exports, waivers = Exports.of(job), GateOptions(waive=waive).waivers()
    if any(waiver.id != _ERASES or waiver.counties or waiver.sccs for waiver in waivers):
        raise InputError(f"A promotion has one check. To waive it, pass --waive {_ERASES}=REASON.")
    find_run(exports, wanted)  # before the lock makes a folder
    try:
        with exports.locked():
            export, promotions = find_run(exports, wanted), exports.promotions()
            name, current = export.folder.name, next(reversed(promotions), None)
            if current and current.folder.name == name and current.is_whole:
                return current, [f"{name} was promoted already, and is left as it is."]
            with _readable(export):
                _make_production(export, draft := exports.draft(name), job)
            now = open_run(job).session.now.isoformat()
            erasure = _erasure(export, current, exports) if current else None
            if erasure and not waivers:
                raise _blocked(erasure, now)
            earlier = next((promotion.manifest for promotion in promotions if promotion.folder.name == name), None)
            record = {
                "number": int(current.manifest["number"]) + 1 if current else 1,
                "promoted": now,
                "by": by or _user(),
                "earlier": [*earlier["earlier"], {key: earlier[key] for key in ("promoted", "by")}] if earlier else [],
            }
            if erasure:
                record["waived"] = {"id": _ERASES, "reason": waivers[0].reason, "finding": erasure}
            exports.keep_promotion(draft, record)
            return exports.promotions()[-1], list(_cautions(export, current, exports))
    except OSError as error:
        raise from_os_error(error) from error


def _make_production(export: Export, draft: Path, job: Job) -> None:
    if not export.is_good:
        raise InputError(
            f"{export.folder.name} is no export: the run was {export.manifest['status']}. Name a good one."
        )
    files = {out["path"]: out["writer"] for out in export.manifest["outputs"] if not is_url(out["path"])}
    writers = open_run(job).session.registry.all("writers")
    for name, writer in files.items():
        if writer not in writers:
            raise InputError(f"{name} was written by {writer!r}, which is not loaded. Install or enable its plugin.")
        if writers[writer].promote_file.__func__ is Writer.promote_file.__func__:  # type: ignore[attr-defined]
            continue
        if export.altered([name]) or draft.resolve() not in (draft / name).resolve().parents:
            raise InputError(
                f"{export.folder / name} is gone or altered, so it is not what was checked. "
                "Run the pipeline with --force, and promote the new export."
            )
        (draft / name).parent.mkdir(parents=True, exist_ok=True)
        with blame(f"The writer {writer!r}"):
            writers[writer].promote_file(export.folder / name, draft / name)
    if not files_in(draft):
        raise InputError(f"{export.folder.name} holds no submission. Add a [[write]] of a .zip file, and run again.")


def _erasure(export: Export, current: Export, exports: Exports) -> str | None:
    """What an export would erase of the promoted one, if its own run has not held it to that one."""
    name = current.folder.name
    if name in (export.folder.name, export.manifest.get("against")):
        return None
    snapshots = [run and whole_snapshot(run) for run in (export_at(exports.folder / name), export)]
    sides = [contents_of(snapshot).emissions[None] for snapshot in snapshots if snapshot]
    if len(sides) < 2:
        return f"What {export.folder.name} would erase of {name} is not known: a {SNAPSHOT} is gone or damaged."
    old, new = sides
    key = ["county", "tribe", "scc", *(["year"] if old["year"].count() and new["year"].count() else [])]
    replaced = old.join(new, key, how="semi", nulls_equal=True)
    erased = replaced.join(new, [*key, "period", "pollutant"], how="anti", nulls_equal=True)
    if erased.is_empty():
        return None
    pollutants = ", ".join(sorted(erased["pollutant"].unique(), key=pollutant_order))
    return f"{export.folder.name} would erase from EIS {erased.height:,} of the records of {name}: {pollutants}."


def _blocked(erasure: str, now: str) -> BlockedError:
    message = f"{erasure} Promote a newer export or, if that is meant, pass --waive {_ERASES}=REASON."
    result = CheckResult(
        id=_ERASES,
        name="A promotion erases nothing",
        level="critical",
        status="failed",
        blocks=True,
        count=1,
        findings=(Finding(message=message),),
    )
    return BlockedError(Report(status="blocked", created=now, checks=(result,)))


def _cautions(export: Export, current: Export | None, exports: Exports) -> Iterator[str]:
    name = export.folder.name
    if (latest := exports.latest()) and latest.folder.name != name:
        yield f"{name} is not the latest export, which is {latest.folder.name}."
    if not (newest := exports.runs()[-1]).is_good:
        yield f"The newest run, {newest.folder.name}, made no export."
    if current and current.folder.name not in (name, export.manifest.get("against")):
        yield (
            f"Its report does not say how it differs from {current.folder.name}, which was promoted before. "
            "`moves-etl diff` of the two folders lists that."
        )


def _user() -> str:
    with suppress(OSError, KeyError):  # an account with no name, as in some containers
        return getpass.getuser()
    return "unknown"
