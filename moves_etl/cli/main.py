"""The program: finds the command, and turns errors into messages and exit codes."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
import traceback
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from moves_etl.cli.terminal import JOB_STARTED, OUTPUTS_WRITTEN
from moves_etl.errors import INTERRUPTED, InputError, MovesEtlError, PluginError, TemporaryError, explain_error, redact
from moves_etl.tables.files.folders import gather_temporary_files

COMMANDS = ("convert", "validate", "inspect", "run", "exports", "diff", "explain", "init", "checks", "plugins")
_PLUGIN_FLAGS = ("--plugin", "--disable-plugin")


class Program(click.Group):
    """Imports a command only when it is asked for, and the plugins only for a command that is not one of COMMANDS."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        ctx.meta["commands"] = _load_plugin_commands(ctx)
        return [*COMMANDS, *sorted(set(ctx.meta["commands"]) - set(COMMANDS))]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            command: click.Command = import_module(f"moves_etl.cli.{cmd_name}").command
            return command
        plugin_commands: dict[str, click.Command] = ctx.meta.get("commands") or _load_plugin_commands(ctx, cmd_name)
        return plugin_commands.get(cmd_name)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")  # a Windows pipe cannot encode every character
        ctx.meta["debug"] = "--debug" in args  # accepted anywhere, for plugins' commands too
        words = [word for word in args if word != "--debug"]
        return super().parse_args(ctx, _take_leading_plugin_flags(ctx, words))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except click.UsageError as error:
            raise click.UsageError(redact(error.format_message()), error.ctx) from None
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            state = "The outputs were written." if ctx.meta.get(OUTPUTS_WRITTEN) else "Nothing was written."
            click.echo(f"Interrupted. {state}", err=True)
            ctx.exit(INTERRUPTED)
        except Exception as error:
            if ctx.meta["debug"]:
                click.echo(redact(traceback.format_exc()), err=True)
            user_error = _explain_error(error, ctx.invoked_subcommand)
            _show_error(user_error, ends_job=ctx.meta.get(JOB_STARTED, False))
            ctx.exit(user_error.exit_code)


def _load_plugin_commands(ctx: click.Context, wanted: str | None = None) -> dict[str, click.Command]:
    """A broken plugin is an error only where it may hide the `wanted` command, so that `--help` always works."""
    from moves_etl.host.registry import Registry

    try:
        registry = Registry(map(Path, ctx.meta.get("--plugin", ())), ctx.meta.get("--disable-plugin", ()))
        commands = dict(registry.all("commands"))
    except MovesEtlError:
        if wanted:
            raise
        return {}  # `moves-etl plugins` shows what is wrong
    if wanted and wanted not in commands:
        for package in registry.packages.values():
            if package.error:
                raise InputError(
                    f"There is no command {wanted!r}. The plugin {package.name!r} failed to load: {package.error}"
                )
    return commands


def _take_leading_plugin_flags(ctx: click.Context, words: list[str]) -> list[str]:
    """Note the plugin flags that stand before the command, since the command itself may come from such a plugin.

    Returns the command and its arguments. A built-in command that loads plugins gets the flags among those.
    """
    remaining = list(words)
    plugin_words = []
    while remaining:
        flag, equals_sign, value = remaining[0].partition("=")
        has_value = bool(equals_sign) or len(remaining) > 1
        if flag not in _PLUGIN_FLAGS or not has_value:
            break
        remaining.pop(0)
        if not equals_sign:
            value = remaining.pop(0)
        ctx.meta.setdefault(flag, []).append(value)
        plugin_words += [flag, value]
    if not remaining:
        return []
    command, *arguments = remaining
    if command in COMMANDS and command != "exports":
        return [command, *plugin_words, *arguments]
    return remaining


def _explain_error(error: Exception, command: str | None) -> MovesEtlError:
    """An unforeseen exception in a plugin's command is that plugin's fault, and not the core's."""
    user_error = explain_error(error)
    is_unforeseen = user_error is not error and type(user_error) is MovesEtlError
    if is_unforeseen and command is not None and command not in COMMANDS:
        cause = f"{type(error).__name__}: {error}"
        return PluginError(f"The plugin command {command!r} failed: {cause}. --debug shows where.")
    return user_error


def _show_error(error: MovesEtlError, *, ends_job: bool) -> None:
    click.echo(f"{click.style('Error:', fg='red', bold=True)} {error}", err=True)
    for note in getattr(error, "__notes__", ()):
        click.echo(f"Note: {redact(note)}", err=True)
    if ends_job:
        is_temporary = isinstance(error, TemporaryError)
        verdict = "Failed for now: try again later." if is_temporary else "Failed: the job stopped at an error."
        click.secho(verdict, fg="red", bold=True, err=True)


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="moves-etl", prog_name="moves-etl")
@click.option("--debug", is_flag=True, expose_value=False, help="Show the traceback of an error.")
@click.option("--plugin", multiple=True, expose_value=False, metavar="FILE.py", help="Load a plugin from a file.")
@click.option("--disable-plugin", multiple=True, expose_value=False, metavar="NAME", help="Leave out a plugin.")
def program() -> None:
    """Turn MOVES output into checked submissions for EPA's Emissions Inventory System.

    \b
    Start with:  moves-etl init demo --demo
    Exit codes:  0 done, 1 blocked by checks, 2 bad input, 3 try again later
    """


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that staged files are cleared away
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # NumPy's idle threads would spin, and nothing here uses them
    gc.set_threshold(400_000)  # the data lies outside Python's heap, and collecting costs a tenth of a short job
    try:
        with ExitStack() as stack:
            only_asks_for_help = all(word in ("-h", "--help", "--version") for word in sys.argv[1:])
            if not only_asks_for_help:
                with suppress(OSError):  # most jobs need no temporary file
                    stack.enter_context(gather_temporary_files())
            program(prog_name="moves-etl", windows_expand_args=False)
    finally:
        gc.freeze()  # spares the last collection, at exit
