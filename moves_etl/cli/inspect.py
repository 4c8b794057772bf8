"""`moves-etl inspect`: shows what a source holds, and whether it can become a submission."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from moves_etl.cli.flags import echo_json, job_flags, json_flag, source_flag
from moves_etl.cli.terminal import watch_job

if TYPE_CHECKING:
    from moves_etl.pipeline.inspection import Inspection


@click.command("inspect")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@json_flag
@source_flag
@job_flags
def command(sources: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Show what a source holds, and whether it can become a submission."""
    from moves_etl.cli.jobs import build_job
    from moves_etl.pipeline.inspection import inspect

    with watch_job(quiet=flags["quiet"]) as progress:
        inspection = inspect(build_job(sources, "inspect", flags), progress)
    if as_json:
        echo_json(inspection.to_dict())
    else:
        _show_inspection(inspection)


def _show_inspection(inspection: Inspection) -> None:
    from moves_etl.cli.findings import describe_findings, describe_unchecked
    from moves_etl.pipeline.inspection_text import describe_contents

    report = inspection.report
    notes = [f"Note: {notice}" for notice in report.notices]
    for line in [*describe_contents(report.sources, inspection.contents), "", *notes, *describe_findings(report)]:
        click.echo(line)
    for refusal in inspection.refusals:
        click.secho(refusal, fg="red")
    if inspection.ready:
        for paragraph in describe_unchecked(report):
            click.echo(paragraph)
    click.secho(inspection.verdict, fg="green" if inspection.ready else "red", bold=True)
