"""`moves-etl exports`: the history of a pipeline's exports, their verification, and their promotion to Production."""

from __future__ import annotations

from pathlib import Path

import click

from moves_etl.cli.flags import echo_json, json_flag
from moves_etl.cli.terminal import OUTPUTS_WRITTEN

_pipeline_argument = click.argument("pipeline", type=click.Path(path_type=Path), metavar="PIPELINE.toml")
_run_argument = click.argument("run", required=False)


@click.group("exports")
def command() -> None:
    """List, show, verify and promote a pipeline's exports."""


@command.command("list")
@_pipeline_argument
@json_flag
def list_runs(pipeline: Path, as_json: bool) -> None:
    """Show every run that is kept, the oldest first."""
    from moves_etl.cli.exports_output import describe_history
    from moves_etl.publish.exports import Exports
    from moves_etl.publish.history import history, publishing_job

    exports = Exports.of(publishing_job(pipeline))
    entries = history(exports)
    if as_json:
        echo_json(entries)
    elif entries:
        click.echo(describe_history(entries))
    else:
        click.echo(f"{exports.folder} holds no run yet.")


@command.command("show")
@_pipeline_argument
@_run_argument
@json_flag
def show_run(pipeline: Path, run: str | None, as_json: bool) -> None:
    """Show one run. RUN is its name or number; by default the latest export."""
    from moves_etl.cli.exports_output import describe_run
    from moves_etl.publish.exports import Exports
    from moves_etl.publish.history import find_run, history, publishing_job

    exports = Exports.of(publishing_job(pipeline))
    name = find_run(exports, run).folder.name
    entry = next(entry for entry in history(exports) if entry["run"] == name)
    if as_json:
        echo_json(entry)
    else:
        click.echo(describe_run(entry))


@command.command("verify")
@_pipeline_argument
@json_flag
def verify_runs(pipeline: Path, as_json: bool) -> None:
    """Check every kept export and promoted file against its hashes.

    Exits 1, and names it, if one was changed or lost. It changes nothing.
    """
    from moves_etl.api.exports import verify_exports
    from moves_etl.cli.exports_output import describe_verification

    verification = verify_exports(pipeline)
    if as_json:
        echo_json(verification.to_dict())
    else:
        click.echo(describe_verification(verification))
    if not verification.ok:
        raise click.exceptions.Exit(1)


@command.command("promote")
@_pipeline_argument
@_run_argument
@click.option("--by", metavar="NAME", help="Who promotes it; by default your login name.")
@click.option("--waive", multiple=True, metavar="ID=REASON", help="Let it erase what was promoted before.")
def promote_run(pipeline: Path, run: str | None, by: str | None, waive: tuple[str, ...]) -> None:
    """Make the Production file of a good export, and print its path.

    RUN is the export's name or number; by default the latest. It is never pruned, and later runs are compared with it.
    """
    from moves_etl.api.exports import promote

    promotion = promote(pipeline, run, by=by, waive=waive)
    click.get_current_context().meta[OUTPUTS_WRITTEN] = True
    for note in promotion.notes:
        click.echo(f"Note: {note}", err=True)
    click.echo(f"{promotion.name} was promoted at {promotion.promoted} by {promotion.by}. Upload to EIS:", err=True)
    for file in promotion.files:
        click.echo(file)
