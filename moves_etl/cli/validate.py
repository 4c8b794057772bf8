from pathlib import Path
from typing import Any

import click

from moves_etl.cli.flags import job_flags, job_of, source_flag
from moves_etl.cli.terminal import progress_bars, show


@click.command("validate")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@source_flag
@job_flags
def command(sources: tuple[str, ...], **flags: Any) -> None:
    """Run the checks that a submission must pass, and write none.

    Given a pipeline file, it checks the file, its sources and its plugins, and reads no rows.
    """
    from moves_etl.pipeline.run import run_job

    if any(source.lower().endswith(".toml") for source in sources):
        return _validate_pipeline(sources, flags)
    with progress_bars(flags["quiet"]) as progress:
        report = run_job(job_of(sources, "validate", flags), progress)
    return show(report, quiet=flags["quiet"], validating=True)


def _validate_pipeline(sources: tuple[str, ...], flags: dict[str, Any]) -> None:
    from moves_etl.cli.run import with_flags
    from moves_etl.pipeline.job_file import load_job
    from moves_etl.publish.rehearsal import validate_plan

    if sources[1:] or flags["reader"] or flags["transforms"]:
        raise click.UsageError("A pipeline file names its own sources, readers and transforms. Give it alone.")
    job = with_flags(load_job(Path(sources[0])), flags)
    report = validate_plan(job, job.reports[len(job.reports) - len(flags["reports"]) :])
    if not flags["quiet"]:
        found = f"{len(report.sources):,} source{'s' * (len(report.sources) != 1)}"
        click.echo(f"Found {found}, and read no rows. `moves-etl run {sources[0]} --dry-run` checks those.", err=True)
    show(report, quiet=flags["quiet"], validating=True)
