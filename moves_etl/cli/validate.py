"""`moves-etl validate`: checks sources, or a pipeline file, and writes no output."""

from pathlib import Path
from typing import Any

import click

from moves_etl.cli.flags import job_flags, source_flag
from moves_etl.cli.terminal import watch_job
from moves_etl.domain.wording import count_of


@click.command("validate")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@source_flag
@job_flags
def command(sources: tuple[str, ...], **flags: Any) -> None:
    """Run the checks that a submission must pass, and write none.

    Given a pipeline file, it checks the file, its sources and its plugins, and reads no rows.
    """
    if any(source.lower().endswith(".toml") for source in sources):
        _validate_pipeline(sources, flags)
    else:
        _validate_sources(sources, flags)


def _validate_sources(sources: tuple[str, ...], flags: dict[str, Any]) -> None:
    from moves_etl.cli.jobs import build_job
    from moves_etl.cli.outcome import show_outcome
    from moves_etl.pipeline.run import run_job

    with watch_job(quiet=flags["quiet"]) as progress:
        report = run_job(build_job(sources, "validate", flags), progress)
    show_outcome(report, quiet=flags["quiet"], validating=True)


def _validate_pipeline(sources: tuple[str, ...], flags: dict[str, Any]) -> None:
    from moves_etl.cli.jobs import add_flags
    from moves_etl.cli.outcome import show_outcome
    from moves_etl.pipeline.job_file import load_job
    from moves_etl.publish.dry_run import validate_plan

    if len(sources) > 1 or flags["reader"] or flags["transforms"]:
        raise click.UsageError("A pipeline file names its own sources, readers and transforms. Give it alone.")
    (pipeline,) = sources
    with watch_job(quiet=True):
        job = add_flags(load_job(Path(pipeline)), flags)
        report = validate_plan(job, tuple(str(Path(path).absolute()) for path in flags["reports"]))
    if not flags["quiet"]:
        source_count = count_of(len(report.sources), "source")
        hint = f"`moves-etl run {pipeline} --dry-run` checks those."
        click.echo(f"Found {source_count}, and read no rows. {hint}", err=True)
    show_outcome(report, quiet=flags["quiet"], validating=True)
