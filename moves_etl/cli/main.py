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

from moves_etl.errors import INTERRUPTED, InputError, MovesEtlError, PluginError, explained, redact
from moves_etl.tables.files.folders import as_temporary_files

COMMANDS = ("convert", "validate", "inspect", "run", "exports", "diff", "init", "checks", "plugins")
_PLUGIN_FLAGS = ("--plugin", "--disable-plugin")


def _plugin_commands(ctx: click.Context, wanted: str | None = None) -> dict[str, click.Command]:
    """The plugins' commands. A fault is told only where it may hide the one that is wanted."""
    from moves_etl.host.registry import Registry

    try:
        registry = Registry(map(Path, ctx.meta.get("--plugin", ())), ctx.meta.get("--disable-plugin", ()))
        commands = dict(registry.all("commands"))
    except MovesEtlError:
        if wanted:
            raise
        return {}  # `moves-etl plugins` shows what is wrong
    if wanted and wanted not in commands and (broken := [p for p in registry.packages.values() if p.error]):
        raise InputError(
            f"There is no command {wanted!r}. The plugin {broken[0].name!r} failed to load: {broken[0].error}"
        )
    return commands


def _lift_plugin_flags(ctx: click.Context, words: list[str]) -> list[str]:
    """Take the plugin flags that stand before the command, which they may supply. Our own commands get them back."""
    lifted = []
    while words and (flag := words[0].partition("=")[0]) in _PLUGIN_FLAGS and ("=" in words[0] or words[1:]):
        value, words = (words[0].partition("=")[2], words[1:]) if "=" in words[0] else (words[1], words[2:])
        ctx.meta.setdefault(flag, []).append(value)
        lifted += [flag, value]
    return [words[0], *lifted, *words[1:]] if words and words[0] in COMMANDS and words[0] != "exports" else words


class Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        ctx.meta["commands"] = _plugin_commands(ctx)
        return [*COMMANDS, *sorted(set(ctx.meta["commands"]) - set(COMMANDS))]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            command: click.Command = import_module(f"moves_etl.cli.{cmd_name}").command
            return command
        found: dict[str, click.Command] = ctx.meta.get("commands") or _plugin_commands(ctx, cmd_name)
        return found.get(cmd_name)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")  # a Windows pipe holds few characters
        ctx.meta["debug"] = "--debug" in args  # accepted anywhere, for plugins' commands too
        return super().parse_args(ctx, _lift_plugin_flags(ctx, [word for word in args if word != "--debug"]))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except click.UsageError as error:
            raise click.UsageError(redact(error.format_message()), error.ctx) from None
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            done = "The outputs were written." if ctx.meta.get("written") else "Nothing was written."
            click.echo(f"Interrupted. {done}", err=True)
            ctx.exit(INTERRUPTED)
        except Exception as error:
            if ctx.meta["debug"]:
                click.echo(redact(traceback.format_exc()), err=True)
            known = explained(error)
            if ctx.invoked_subcommand not in (None, *COMMANDS) and type(known) is MovesEtlError and known is not error:
                culprit = f"The plugin command {ctx.invoked_subcommand!r}"
                known = PluginError(f"{culprit} failed: {type(error).__name__}: {error}. --debug shows where.")
            click.echo(f"{click.style('Error:', fg='red', bold=True)} {known}", err=True)
            for note in getattr(known, "__notes__", ()):
                click.echo(f"Note: {redact(note)}", err=True)
            ctx.exit(known.exit_code)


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
            if not set(sys.argv[1:]) <= {"-h", "--help", "--version"}:
                with suppress(OSError):  # most jobs need no temporary file
                    stack.enter_context(as_temporary_files())
            program(prog_name="moves-etl", windows_expand_args=False)
    finally:
        gc.freeze()
