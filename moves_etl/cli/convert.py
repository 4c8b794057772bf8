"""`moves-etl convert`: runs the job that the flags describe."""

from typing import Any

import click

from moves_etl.cli.flags import job_flags, source_flag
from moves_etl.cli.terminal import watch_job


@click.command("convert")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@click.option(
    "-o",
    "--output",
    "outputs",
    required=True,
    multiple=True,
    metavar="FILE",
    help=".zip or .xml for EIS; .csv, .parquet, .xlsx, .sqlite or a URL. Repeat it for several.",
)
@source_flag
@click.option("--to", "writer", metavar="WRITER", help="The writer; by default picked by the output's file extension.")
@job_flags
def command(sources: tuple[str, ...], **flags: Any) -> None:
    """Convert sources to a checked submission or a table.

    A SOURCE is a file, a folder, a pattern such as runs/*, or a URL such as mysql://USER@HOST/DATABASE.
    """
    from moves_etl.cli.jobs import build_job
    from moves_etl.cli.outcome import show_outcome
    from moves_etl.pipeline.run import run_job

    with watch_job(quiet=flags["quiet"]) as progress:
        report = run_job(build_job(sources, "convert", flags), progress)
    show_outcome(report, quiet=flags["quiet"])
