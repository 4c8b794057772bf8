"""The call behind `moves-etl explain`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Unpack

from moves_etl.api.arguments import ArgumentError, Choices, Place, Sources, collect_settings, open_job
from moves_etl.host.step import Step
from moves_etl.model.explanation import Explanation
from moves_etl.pipeline.explaining import run
from moves_etl.pipeline.explaining.keys import parse_cell
from moves_etl.pipeline.job_file import load_job


def explain(
    sources: Sources,
    *,
    county: str | int | None = None,
    tribe: str | int | None = None,
    scc: str | int | None = None,
    pollutant: str | None = None,
    period: str | None = None,
    year: int | None = None,
    output: Place | None = None,
    **choices: Unpack[Choices],
) -> Explanation:
    """How one number of the sources, or of a pipeline file, was made. It is the total over each key that is left out.

    `output` names the file whose number it is, and is not written. Raises BlockedError where checks stop the sources.
    """
    cell = parse_cell(county, tribe, scc, pollutant, period, year)
    name = None if output is None else os.fspath(output)
    if isinstance(sources, str | os.PathLike) and os.fspath(sources).lower().endswith(".toml"):
        if choices.keys() - {"options", "waive"}:
            raise ArgumentError("A pipeline file names its own steps and plugins. Add only options or waive.")
        job = run.choose_pipeline_output(load_job(Path(sources)), name)
        return run.explain(job.extend(collect_settings(choices.get("options") or {}, choices.get("waive"))), cell)
    with open_job(sources, "convert", choices, [Step(place=name)] if name else []) as job:
        return run.explain(job, cell)
