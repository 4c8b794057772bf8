from typing import Any

import click

from moves_etl.cli.flags import job_flags, job_of, source_flag
from moves_etl.cli.terminal import progress_bars, show


@click.command("validate")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@source_flag
@job_flags
def command(sources: tuple[str, ...], **flags: Any) -> None:
    """Run the checks that a submission must pass, and write none."""
    from moves_etl.pipeline.run import run_job

    with progress_bars(flags["quiet"]) as progress:
        report = run_job(job_of(sources, "validate", flags), progress)
    show(report, quiet=flags["quiet"], validating=True)
