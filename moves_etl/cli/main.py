"""The program: finds the command, and turns errors into messages and exit codes."""

from __future__ import annotations

import gc
import io
import signal
import sys
import traceback
from importlib import import_module
from typing import Any

import click

from moves_etl.errors import MovesEtlError, explained, redact

COMMANDS = ("convert", "validate", "inspect", "run", "diff", "init", "checks", "plugins")
INTERRUPTED = 130


def _plugin_commands() -> dict[str, click.Command]:
    from moves_etl.host.registry import Registry

    try:
        return dict(Registry().all("commands"))
    except MovesEtlError:
        return {}  # `moves-etl plugins` shows what is wrong


class Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        self.commands = {**_plugin_commands(), **self.commands}
        return [*COMMANDS, *sorted(set(self.commands) - set(COMMANDS))]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            command: click.Command = import_module(f"moves_etl.cli.{cmd_name}").command
            return command
        return self.commands.get(cmd_name) or _plugin_commands().get(cmd_name)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["debug"] = "--debug" in args  # accepted anywhere, for plugins' commands too
        return super().parse_args(ctx, [word for word in args if word != "--debug"])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except click.UsageError as error:
            raise click.UsageError(redact(error.format_message()), error.ctx) from None
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            click.echo("Interrupted. Nothing was written.", err=True)
            ctx.exit(INTERRUPTED)
        except Exception as error:
            if ctx.meta["debug"]:
                click.echo(redact(traceback.format_exc()), err=True)
            known = explained(error)
            click.echo(f"{click.style('Error:', fg='red', bold=True)} {known}", err=True)
            ctx.exit(known.exit_code)


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="moves-etl", prog_name="moves-etl")
@click.option("--debug", is_flag=True, expose_value=False, help="Show the traceback of an error.")
def program() -> None:
    """Turn MOVES output into checked submissions for EPA's Emissions Inventory System.

    \b
    Start with:  moves-etl init demo --demo
    Exit codes:  0 done, 1 blocked by checks, 2 bad input, 3 try again later
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Windows pipe holds few characters
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that staged files are cleared away
    gc.set_threshold(100_000)  # the data lies outside Python's heap, and collecting costs a tenth of a short job
    try:
        program(prog_name="moves-etl", windows_expand_args=False)
    finally:
        gc.freeze()
