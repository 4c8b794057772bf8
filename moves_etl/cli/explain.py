"""`moves-etl explain`: tells how one number was made."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from moves_etl.cli.flags import FLAGS, echo_json, job_flags, json_flag, source_flag
from moves_etl.cli.terminal import watch_job
from moves_etl.errors import InputError

if TYPE_CHECKING:
    from moves_etl.host.context import Progress
    from moves_etl.model.explanation import Cell, Explanation
    from moves_etl.pipeline.job import Job


@click.command("explain")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@click.option("--county", metavar="FIPS", help="The county; by default the total over all.")
@click.option("--tribe", metavar="CODE", help="The tribe, in place of a county.")
@click.option("--scc", metavar="SCC", help="The SCC; by default the total over all.")
@click.option("--pollutant", metavar="NAME", help="The pollutant, by code or name.")
@click.option("--period", metavar="NAME", help="The period, such as annual or jul, where there are several.")
@click.option("-o", "--output", metavar="FILE", help="The output whose number it is. Nothing is written.")
@click.option("--to", "writer", metavar="WRITER", help="The writer; by default picked by the output's file extension.")
@json_flag
@source_flag
@job_flags
def command(sources: tuple[str, ...], output: str | None, as_json: bool, **flags: Any) -> None:
    """Tell how one number was made, or why there is none.

    It takes the sources and flags of `convert`, or a pipeline file. --year chooses among several years.
    """
    from moves_etl.cli.explain_output import format_explanation
    from moves_etl.cli.findings import describe_findings
    from moves_etl.cli.outcome import show_outcome
    from moves_etl.model.report import BlockedError
    from moves_etl.pipeline.explaining.keys import parse_cell

    keys = {name: flags.pop(name) for name in ("county", "tribe", "scc", "pollutant", "period")}
    cell = parse_cell(**keys, year=flags["year"])
    try:
        with watch_job(quiet=flags["quiet"]) as progress:
            explanation = _explain(sources, output, flags, cell, progress)
    except BlockedError as error:
        show_outcome(error.report, quiet=flags["quiet"])
        raise
    if not flags["quiet"]:
        notes = [f"Note: {notice}" for notice in explanation.report.notices]
        for paragraph in (*notes, *describe_findings(explanation.report)):
            click.echo(paragraph, err=True)
    if as_json:
        echo_json(explanation.to_dict())
    else:
        click.echo(format_explanation(explanation))


def _explain(
    sources: tuple[str, ...], output: str | None, flags: dict[str, Any], cell: Cell, progress: Progress | None
) -> Explanation:
    """As for `convert`, --year refuses a source of another year. Here it may also choose among such sources."""
    from moves_etl.pipeline.explaining.run import explain

    try:
        return explain(_make_job(sources, output, flags), cell, progress)
    except InputError:
        if flags["year"]:
            with suppress(InputError):
                return explain(_make_job(sources, output, flags | {"year": None}), cell, progress)
        raise


def _make_job(sources: tuple[str, ...], output: str | None, flags: dict[str, Any]) -> Job:
    from moves_etl.cli.jobs import add_flags, build_job
    from moves_etl.pipeline.explaining.run import choose_pipeline_output
    from moves_etl.pipeline.job_file import load_job

    if not any(source.lower().endswith(".toml") for source in sources):
        if flags["writer"] and not output:
            output = "explained number"
        return build_job(sources, "convert", flags | {"outputs": [output] if output else []})
    has_job_flags = any(flags[flag.parameter] for flag in FLAGS if flag.name != "year")
    if len(sources) > 1 or has_job_flags or flags["reader"] or flags["writer"] or flags["transforms"]:
        raise click.UsageError("A pipeline file names its own sources, transforms and options. Give it alone.")
    return add_flags(choose_pipeline_output(load_job(Path(sources[0])), output), flags | {"year": None})
