"""The pipeline as library calls."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypedDict, Unpack

import attrs

from moves_etl.errors import BlockedError, InputError
from moves_etl.host.session import Purpose
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import gather
from moves_etl.pipeline.job import Job, Step
from moves_etl.pipeline.jobfile import load_job
from moves_etl.pipeline.run import Observer
from moves_etl.pipeline.start import execute_job
from moves_etl.validation.report import Report

Place = str | os.PathLike[str]


class Choices(TypedDict, total=False):
    """The keyword arguments that `convert`, `read` and `validate` share."""

    options: Mapping[str, Any]
    reader: str | None
    transforms: Iterable[str | tuple[str, Mapping[str, Any]]]
    reports: Place | Iterable[Place]
    plugins: Place | Iterable[Place]
    disable_plugins: str | Iterable[str]


def convert(
    sources: Place | Iterable[Place], output: Place, *, writer: str | None = None, **choices: Unpack[Choices]
) -> Report:
    """Read, transform, check and write. Raises BlockedError, and writes nothing, where checks stop the job."""
    job = attrs.evolve(_job(sources, "convert", choices), writes=(Step(plugin=writer, place=os.fspath(output)),))
    return _passed(job)


def read(sources: Place | Iterable[Place], **choices: Unpack[Choices]) -> Dataset:
    """The inventory that the sources make, in memory, with the report in `meta["report"]`.

    The checks of a MOVES run hold, and raise BlockedError. EIS's checks do not: `validate` runs those.
    """
    results: list[Dataset] = []
    report = _passed(_job(sources, "convert", choices), lambda spool, _: results.append(gather(spool, spool.shape)))
    return attrs.evolve(results[0], meta={**results[0].meta, "report": report})


def validate(sources: Place | Iterable[Place], **choices: Unpack[Choices]) -> Report:
    """Run every check that a submission would meet, and write nothing but reports. A blocked job raises nothing."""
    return execute_job(_job(sources, "validate", choices))


def run(pipeline: Place, *, force: bool = False) -> Report:
    """Run a pipeline file. Raises BlockedError where checks stop it. `force` publishes even if nothing has changed."""
    return _passed(load_job(Path(pipeline), force=force))


def _passed(job: Job, on_result: Observer | None = None) -> Report:
    report = execute_job(job, on_result=on_result)
    if report.status == "blocked":
        raise BlockedError(report)
    return report


def _texts(places: Place | Iterable[Place]) -> tuple[str, ...]:
    return tuple(os.fspath(place) for place in ([places] if isinstance(places, str | os.PathLike) else places))


def _job(sources: Place | Iterable[Place], purpose: Purpose, choices: Choices) -> Job:
    if unknown := sorted(set(choices) - set(Choices.__annotations__)):
        raise TypeError(f"unexpected argument {unknown[0]!r}; a plugin's option goes in options={{'PLUGIN.NAME': ...}}")
    places = _texts(sources)
    if not places:
        raise InputError("No source was given. Name at least one.")
    transforms = [(item, {}) if isinstance(item, str) else item for item in choices.get("transforms", ())]
    return Job(
        reads=tuple(Step(plugin=choices.get("reader"), place=place) for place in places),
        transforms=tuple(Step(plugin=name, options=options) for name, options in transforms),
        reports=_texts(choices.get("reports", ())),
        settings=choices.get("options", {}),
        plugin_files=_texts(choices.get("plugins", ())),
        disabled_plugins=_texts(choices.get("disable_plugins", ())),
        purpose=purpose,
    )
