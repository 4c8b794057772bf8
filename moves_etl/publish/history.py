"""What `moves-etl exports` does: lists a pipeline's runs, finds one, and promotes one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from moves_etl.domain.pollutants import pollutant_order
from moves_etl.errors import InputError, from_os_error
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.job_file import load_job, salvage_job
from moves_etl.publish.exports import Exports
from moves_etl.publish.manifest import TOTAL_KEY, Export, has_types, list_changes, reporting_damage
from moves_etl.publish.promotion import parse_waiver, promote_export

# What those who show an entry count on: the types of its fields, and of the fields of the items in its lists.
_ENTRY_TYPES: dict[str, Any] = {
    "previous": str | None,
    "run_by": str | None,
    "methods": str | None,
    "command_line": dict,
    "waivers": list,
    "other_waivers": list,
    "earlier_waivers": list,
    "promotion_waivers": list,
}
_TOTAL_TYPES = {"pollutant": str, "period": str, "year": int | None, "unit": str}
_ITEM_TYPES: dict[str, dict[str, Any]] = {
    "totals": _TOTAL_TYPES,
    "change": _TOTAL_TYPES | {"percent": float | None},
    "waivers": {"id": str, "reason": object},
    "other_waivers": {"id": str, "reason": object},
    "earlier_waivers": {"id": str, "reason": object, "export": str},
    "promotion_waivers": {"id": str, "reason": object},
}
_NO_GIVER = {"by": None, "origin": None}  # an earlier release recorded none


def publishing_job(pipeline: Path) -> Job:
    """As much of a pipeline file as can be read. A password that only the scheduler knows must stop nobody here."""
    job = salvage_job(pipeline)
    if job.publish is None and load_job(pipeline).publish is None:
        raise InputError(f'{pipeline} publishes no exports. Add [publish] with directory = "exports", and run it.')
    return job


def history(exports: Exports) -> list[dict[str, Any]]:
    """An entry for each run that is kept, the oldest first."""
    runs = {run.name: run for run in exports.list_runs()}
    latest = exports.find_latest()
    promotions = {promotion.name: promotion for promotion in exports.list_promotions()}
    entries = []
    for run in runs.values():
        with reporting_damage(run):
            entry = _describe_run(run, runs) | _describe_promotion(promotions.get(run.name))
            _check_types(entry)
        entries.append(entry | {"latest": run == latest})
    return entries


def _describe_run(run: Export, runs: Mapping[str, Export]) -> dict[str, Any]:
    manifest = run.manifest
    ledger = sorted(manifest["ledger"], key=lambda line: (line["period"] != "A", pollutant_order(line["pollutant"])))
    has_totals = ledger and manifest["status"] != "failed"
    previous = runs.get(manifest["previous"]) if has_totals else None
    return {
        "run": run.name,
        "created": manifest["created"],
        "run_by": manifest.get("run_by"),
        "status": str(manifest["status"]),
        "folder": str(run.folder),
        "outputs": [str(output["path"]) for output in manifest["outputs"]],
        "methods": str(run.folder / manifest["methods"]) if manifest.get("methods") else None,
        "totals": [_describe_total(line) for line in ledger if line["written"]],
        "previous": manifest["previous"],
        "change": manifest["change"] if "change" in manifest else list_changes(ledger, previous),
        "waivers": [_NO_GIVER | waiver for waiver in manifest["waivers"] if waiver["findings"]],
        "other_waivers": [_NO_GIVER | waiver for waiver in manifest["waivers"] if not waiver["findings"]],
        "earlier_waivers": [_NO_GIVER | waiver for waiver in manifest.get("earlier_waivers", [])],
        "command_line": manifest.get("command_line", {}),
    }


def _describe_total(ledger_line: Mapping[str, Any]) -> dict[str, Any]:
    return {name: ledger_line.get(name) for name in TOTAL_KEY} | {"amount": float(ledger_line["written"])}


def _describe_promotion(promotion: Export | None) -> dict[str, Any]:
    if promotion is None:
        return {"promoted": None, "promoted_by": None, "promotion_waivers": [], "production": []}
    waiver = promotion.manifest.get("waived")
    return {
        "promoted": promotion.manifest.get("promoted"),
        "promoted_by": promotion.manifest.get("by"),
        "promotion_waivers": [{"by": None} | waiver] if waiver else [],
        "production": [str(promotion.folder / name) for name in promotion.manifest["files"]],
    }


def _check_types(entry: Mapping[str, Any]) -> None:
    datetime.fromisoformat(entry["created"]).timestamp()  # raises if it is no time
    if not has_types(entry, _ENTRY_TYPES):
        raise TypeError
    for list_name, types in _ITEM_TYPES.items():
        if not all(has_types(item, types) for item in entry[list_name] or ()):
            raise TypeError


def find_run(exports: Exports, wanted: str | None) -> Export:
    """A run by its name, its number or its folder; by default the latest good export."""
    if wanted is None or wanted == "latest":
        return _require_latest(exports)
    name = Path(wanted).name
    for run in exports.list_runs():
        _, number, *_ = run.name.split("-")
        if name == run.name or name.lstrip("0") == number.lstrip("0"):
            return run
    raise InputError(f"{exports.folder} holds no run {wanted}. `moves-etl exports list` gives those that are kept.")


def _require_latest(exports: Exports) -> Export:
    if latest := exports.find_latest():
        return latest
    if loss := exports.explain_lost_latest():
        raise InputError(f"{loss}. Restore it, or name the run. `moves-etl exports list` gives those kept.")
    raise InputError(f"{exports.folder} holds no good export yet. Run the pipeline first.")


def promote(job: Job, wanted: str | None, by: str | None, waive: Sequence[str] = ()) -> tuple[Export, list[str]]:
    """The Production files of an export, and what the user should know of them."""
    exports = Exports.of(job)
    waiver = parse_waiver(waive)
    find_run(exports, wanted)  # fail before the lock makes a folder
    try:
        with exports.lock():
            return promote_export(find_run(exports, wanted), exports, job, by, waiver)
    except OSError as error:
        raise from_os_error(error) from error
