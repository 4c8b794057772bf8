"""Who ran a job, and who gave each of its waivers."""

from __future__ import annotations

import getpass
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from moves_etl.model.report import CheckResult, Waiver, WaiverOrigin
from moves_etl.pipeline.job import Job, join_waivers
from moves_etl.pipeline.job_file import parse
from moves_etl.pipeline.validation.waivers import GateOptions

WAIVE = "check.waive"


def find_user_name() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError, ImportError):  # an account with no name, as in some containers
        return "unknown"


def list_waivers(job: Job, options: GateOptions) -> list[Waiver]:
    """Each with its origin. Only one of the command or call is credited to whoever ran it."""
    if WAIVE not in job.settings:
        return _parse_waivers(options.waive, "environment")
    from_file, from_command = split_waivers(job)
    return _parse_waivers(from_file, "pipeline") + _parse_waivers(from_command, "command", find_user_name())


def attribute_waivers(results: Sequence[CheckResult], waivers: Sequence[Waiver]) -> tuple[CheckResult, ...]:
    """The results, each with its own of these waivers in place of those that the gate gave it."""
    return tuple(
        attrs.evolve(result, waivers=tuple(waiver for waiver in waivers if waiver.id == result.id))
        if result.waivers
        else result
        for result in results
    )


def split_waivers(job: Job) -> tuple[list[Any], list[Any]]:
    """The entries of `check.waive` that the pipeline file has, and those that the command or call put after them."""
    entries = join_waivers(job.settings.get(WAIVE, []))
    if job.files and WAIVE not in job.overrides:
        return entries, []
    document = parse(job.text)
    settings = document.get("options", {}).get("check", {}) | document.get("check", {})
    count = len(join_waivers(settings.get("waive", [])))
    return entries[:count], entries[count:]


def _parse_waivers(entries: Any, origin: WaiverOrigin, giver: str | None = None) -> list[Waiver]:
    waivers = GateOptions(waive=entries).waivers()
    return [attrs.evolve(waiver, by=waiver.by or giver, origin=origin) for waiver in waivers]


def describe_giver(waiver: Mapping[str, Any]) -> str:
    """`given by jdoe`, of a waiver as a manifest holds it."""
    by, origin = waiver.get("by"), waiver.get("origin")
    if origin == "pipeline":
        return f"given by {by} in the pipeline file" if by else "given by the pipeline file, which names nobody"
    if origin == "environment":
        return "given by an environment variable, which names nobody"
    return f"given by {by}" if by else "who gave it was not recorded"
