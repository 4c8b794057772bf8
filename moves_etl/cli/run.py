from pathlib import Path

import click

from moves_etl.cli.flags import plugin_flags
from moves_etl.cli.terminal import execute


@click.command("run")
@click.argument("pipeline", type=click.Path(path_type=Path), metavar="PIPELINE.toml")
@click.option("--report", "reports", multiple=True, metavar="FILE", help="Write a report; its ending picks its form.")
@plugin_flags
@click.option("--quiet", is_flag=True, help="Print only what blocks.")
def command(
    pipeline: Path, reports: tuple[str, ...], plugins: tuple[str, ...], disabled: tuple[str, ...], quiet: bool
) -> None:
    """Run a pipeline file."""
    import attrs

    from moves_etl.pipeline.jobfile import load_job

    job = load_job(pipeline)
    job = attrs.evolve(
        job,
        reports=(*job.reports, *(str(Path(path).absolute()) for path in reports)),
        plugin_files=(*job.plugin_files, *(str(Path(path).absolute()) for path in plugins)),
        disabled_plugins=(*job.disabled_plugins, *disabled),
    )
    execute(job, quiet)
