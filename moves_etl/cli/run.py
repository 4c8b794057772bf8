from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from moves_etl.cli.flags import FLAGS, run_flags, settings_of
from moves_etl.cli.terminal import progress_bars, show

if TYPE_CHECKING:
    from moves_etl.host.context import Progress
    from moves_etl.model.report import Report
    from moves_etl.pipeline.job import Job


class _Run(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A remedy names a flag of `convert`, so say where that goes in a pipeline file."""
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            settings = next((f.settings for f in FLAGS if f"--{f.name}" == error.option_name), None)
            if settings is None:
                raise
            plugin, name = (settings or "rates.activity").split()[0].split(".")
            raise click.UsageError(
                f"With a pipeline file, {error.option_name} is written in it: `{name} = ...` under [options.{plugin}], "
                "or in the step that it is for.",
                ctx,
            ) from None


@click.command("run", cls=_Run)
@click.argument("pipeline", type=click.Path(path_type=Path), metavar="PIPELINE.toml")
@click.option("--force", is_flag=True, help="Read every source and publish, even if nothing has changed.")
@click.option("--log", "form", type=click.Choice(["plain", "json"]), help="Print a log in place of the summary.")
@click.option("--dry-run", is_flag=True, help="Read, check and compare, but publish, write and send nothing.")
@run_flags
def command(pipeline: Path, form: str | None, **flags: Any) -> None:
    """Run a pipeline file."""
    if form is None:
        with progress_bars(flags["quiet"]) as progress:
            report = _run(pipeline, flags, progress)
        return show(report, quiet=flags["quiet"])
    from moves_etl.cli.logs import log, log_failure, log_outcome, logging_as
    from moves_etl.errors import INTERRUPTED, INTERRUPTION, explained

    with logging_as(form, flags["quiet"]):
        log.info("%s", pipeline, extra={"event": "started"})
        try:
            report = _run(pipeline, flags, None)
        except KeyboardInterrupt:
            log_failure(INTERRUPTION, INTERRUPTED)
            raise click.exceptions.Exit(INTERRUPTED) from None
        except Exception as error:
            if click.get_current_context().meta.get("debug"):
                raise
            known = explained(error)
            log_failure(str(known), known.exit_code)
            raise click.exceptions.Exit(known.exit_code) from None
        log_outcome(report)
    raise click.exceptions.Exit(int(bool(report.failures)))


def _run(pipeline: Path, flags: dict[str, Any], progress: Progress | None) -> Report:
    import attrs

    from moves_etl.pipeline.job_file import load_job
    from moves_etl.publish.rehearsal import dry_run
    from moves_etl.publish.run import run_file

    if flags["dry_run"]:  # the file's own reports are last night's, and stay
        return dry_run(with_flags(attrs.evolve(load_job(pipeline), reports=()), flags), progress)
    return run_file(pipeline, lambda job: with_flags(job, flags), progress, force=flags["force"])


def with_flags(job: Job, flags: dict[str, Any]) -> Job:
    import attrs

    settings = settings_of(flags)
    if "check.waive" in settings and "check.waive" in job.settings:
        filed = job.settings["check.waive"]
        settings["check.waive"] = [*(filed if isinstance(filed, list) else [filed]), *flags["waive"]]
    return attrs.evolve(
        job,
        settings={**job.settings, **settings},
        overrides=frozenset(settings),
        reports=(*job.reports, *(str(Path(path).absolute()) for path in flags["reports"])),
        plugin_files=(*job.plugin_files, *(str(Path(path).absolute()) for path in flags["plugins"])),
        disabled_plugins=(*job.disabled_plugins, *flags["disabled"]),
    )
