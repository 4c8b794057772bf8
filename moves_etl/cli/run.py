"""`moves-etl run`: runs a pipeline file."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from moves_etl.cli.flags import FLAGS, run_flags
from moves_etl.cli.terminal import watch_job
from moves_etl.errors import INTERRUPTED, INTERRUPTION, explain_error

if TYPE_CHECKING:
    from moves_etl.host.context import Progress
    from moves_etl.model.report import Report


class _RunCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Remedies name the flags of `convert`. Tell a user who tries one here where it goes in the file."""
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            flag = next((flag for flag in FLAGS if f"--{flag.name}" == error.option_name), None)
            if flag is None:
                raise
            setting = "rates.activity" if flag.name == "activity" else flag.settings[0]
            plugin, option = setting.split(".")
            raise click.UsageError(
                f"With a pipeline file, {error.option_name} is written in it: `{option} = ...` under "
                f"[options.{plugin}], or in the step that it is for.",
                ctx,
            ) from None


@click.command("run", cls=_RunCommand)
@click.argument("pipeline", type=click.Path(path_type=Path), metavar="PIPELINE.toml")
@click.option("--force", is_flag=True, help="Read every source and publish, even if nothing has changed.")
@click.option("--log", "log_form", type=click.Choice(["plain", "json"]), help="Print a log in place of the summary.")
@click.option("--dry-run", is_flag=True, help="Read, check and compare, but publish, write and send nothing.")
@run_flags
def command(pipeline: Path, log_form: str | None, **flags: Any) -> None:
    """Run a pipeline file."""
    from moves_etl.cli.outcome import show_outcome

    if log_form:
        raise click.exceptions.Exit(_run_with_log(pipeline, log_form, flags))
    with watch_job(quiet=flags["quiet"]) as progress:
        report = _run_pipeline(pipeline, flags, progress)
    show_outcome(report, quiet=flags["quiet"])


def _run_with_log(pipeline: Path, log_form: str, flags: dict[str, Any]) -> int:
    """Returns the exit code. An error goes into the log too, so that every line has the same form."""
    from moves_etl.cli.logs import log, log_failure, log_outcome, open_log

    with open_log(log_form, quiet=flags["quiet"]):
        log.info("%s", pipeline, extra={"event": "started"})
        try:
            report = _run_pipeline(pipeline, flags, None)
        except KeyboardInterrupt:
            log_failure(INTERRUPTION, INTERRUPTED)
            return INTERRUPTED
        except Exception as error:
            if click.get_current_context().meta.get("debug"):
                raise
            user_error = explain_error(error)
            log_failure(str(user_error), user_error.exit_code)
            return user_error.exit_code
        log_outcome(report)
    return 1 if report.failures else 0


def _run_pipeline(pipeline: Path, flags: dict[str, Any], progress: Progress | None) -> Report:
    import attrs

    from moves_etl.cli.jobs import add_flags
    from moves_etl.pipeline.job_file import load_job
    from moves_etl.publish.dry_run import dry_run
    from moves_etl.publish.run import run_file

    if flags["dry_run"]:
        job = attrs.evolve(load_job(pipeline), reports=())  # the file's own reports are last night's, and stay
        return dry_run(add_flags(job, flags), progress)
    return run_file(pipeline, lambda job: add_flags(job, flags), progress, force=flags["force"])
