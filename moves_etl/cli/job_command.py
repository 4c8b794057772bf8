"""Lets a plugin make a command that runs a job, with the flags that `convert` has for sources, periods and waivers."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from moves_etl.cli.flags import READING_FLAGS, combine, declare_flags, run_flags, source_flag, transform_flag
from moves_etl.cli.terminal import watch_job

if TYPE_CHECKING:
    from moves_etl.host.step import Step
    from moves_etl.model.report import Report

Settings = Callable[..., Mapping[str, Any]]
_SCENARIO = re.compile(r"\s*(?P<name>[^=]*?)\s*=(?P<source>.+?)(?::(?P<runs>\d+(?:,\d+)*|latest))?", re.DOTALL)
_EMISSION_FLAGS = (*READING_FLAGS, "activity", "factors")


def job_command(
    name: str, *, prints: str | None = None, flags: Sequence[str] | None = None, writer_flags: Sequence[str] = ()
) -> Callable[[Settings], click.Command]:
    """Make a command of a function that turns its own click options into settings, as `{"PLUGIN.OPTION": value}`.

    The command takes sources, `--scenario` and `-o`. A transform that is given a setting is part of the job, and
    a setting that the user gives by `--set` or a shared flag comes first. With no `-o` the command prints what it would
    write to a file with the extension `prints`; without that, it needs `-o`. A command whose sources are not emissions
    names the `flags` of `convert` that it shares, such as `columns`, and has no `--scenario`. Each of its own options
    in `writer_flags` has the name of a writer, and gives the place of one more output.
    """
    shared_names = _EMISSION_FLAGS if flags is None else flags
    add_shared_flags = combine(source_flag, declare_flags(shared_names), transform_flag, run_flags)

    def define_command(make_settings: Settings) -> click.Command:
        # Decorators apply from the bottom up, so click holds the options in reverse.
        plugin_options: list[click.Parameter] = list(reversed(getattr(make_settings, "__click_params__", [])))
        option_names = [str(option.name) for option in plugin_options]

        @wraps(make_settings, updated=())  # for the docstring, which is the help, but without the options
        def command(**flags: Any) -> None:
            plugin_values = {option_name: flags.pop(option_name) for option_name in option_names}
            flags["places"] = {writer: plugin_values.pop(writer.replace("-", "_")) for writer in writer_flags}
            flags.setdefault("scenarios", ())
            leading = click.get_current_context().meta  # the plugin flags before the command, which may be theirs
            flags["plugins"] = (*leading.get("--plugin", ()), *flags["plugins"])
            flags["disabled"] = (*leading.get("--disable-plugin", ()), *flags["disabled"])
            _run_command(make_settings(**plugin_values), prints, flags)

        has_scenarios = flags is None
        metavar = "[SOURCE]..." if has_scenarios else "SOURCE..."
        sources = click.Argument(["sources"], nargs=-1, required=not has_scenarios, metavar=metavar)
        outputs = click.Option(
            ["-o", "--output", "outputs"],
            multiple=True,
            required=prints is None,
            metavar="FILE",
            help="A file to write; its extension picks its form. Repeat it for several."
            + (" By default, print." if prints else ""),
        )
        scenarios = click.Option(
            ["--scenario", "scenarios"],
            multiple=True,
            metavar="NAME=SOURCE",
            help="A source, a pattern, or runs of one as SOURCE:1,2. Repeat a name to give it more sources.",
        )
        parameters = [sources, outputs, *plugin_options, *([scenarios] if has_scenarios else [])]
        return click.command(name, params=parameters)(add_shared_flags(command))

    return define_command


def _run_command(settings: Mapping[str, Any], printed_extension: str | None, flags: dict[str, Any]) -> None:
    from moves_etl.cli.outcome import show_outcome

    if not flags["sources"] and not flags["scenarios"]:
        raise click.UsageError("Name at least one SOURCE, or each scenario's with --scenario NAME=SOURCE.")
    if flags["outputs"]:
        show_outcome(_run_job(settings, flags), quiet=flags["quiet"])
        return
    with TemporaryDirectory() as folder:
        path = Path(folder, f"result{printed_extension}")
        report = _run_job(settings, flags | {"outputs": [str(path)]})
        table = path.read_text(encoding="utf-8") if path.exists() else None
    show_outcome(report, quiet=flags["quiet"], table=table)


def _run_job(settings: Mapping[str, Any], flags: dict[str, Any]) -> Report:
    import attrs

    from moves_etl.cli.jobs import build_job
    from moves_etl.host.step import Step
    from moves_etl.pipeline.run import run_job

    job = build_job(flags["sources"], "convert", flags | {"writer": None})
    reads = (*job.reads, *_parse_scenarios(flags["scenarios"], flags["reader"]))
    writes = (*job.writes, *(Step(plugin=writer, place=place) for writer, place in flags["places"].items() if place))
    with watch_job(quiet=flags["quiet"]) as progress:
        return run_job(attrs.evolve(job, reads=reads, writes=writes, settings={**settings, **job.settings}), progress)


def _parse_scenarios(texts: Sequence[str], reader: str | None) -> list[Step]:
    """A step for each source of each scenario. A source may be named again only to add runs to those named before."""
    from moves_etl.host.step import Step

    run_lists: dict[tuple[str, str], list[str]] = {}  # by scenario and source; an empty list stands for all runs
    for text in texts:
        match = _SCENARIO.fullmatch(text)
        if not match or not match["name"] or "://" in match["name"]:
            raise click.UsageError(f"--scenario {text}: write it as NAME=SOURCE, such as build=runs/build_out.")
        key = (match["name"], match["source"])
        if key not in run_lists:
            run_lists[key] = [match["runs"]] if match["runs"] else []
        elif run_lists[key] and match["runs"]:
            run_lists[key].append(match["runs"])
        else:
            raise click.UsageError(f"--scenario {text} is named twice, which would double its totals. Name it once.")
    return [
        Step(plugin=reader, place=source, scenario=name, options={"runs": ",".join(runs)} if runs else {})
        for (name, source), runs in run_lists.items()
    ]
