"""Lets a plugin make a command that runs a job, with the flags that `convert` has for sources, periods and waivers."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from moves_etl.cli.flags import FLAGS, bare_flags, job_of, run_flags, source_flag, transform_flag
from moves_etl.cli.terminal import progress_bars, show

if TYPE_CHECKING:
    from moves_etl.host.step import Step

_SHARED = {
    *("runspec", "mass-unit", "distance-unit", "time-period", "runs", "year", "activity"),
    *("periods", "ozone-months", "month-map", "scc-scheme", "codes", "factors", "columns"),
}
Settings = Callable[..., Mapping[str, Any]]


def job_command(name: str, *, prints: str) -> Callable[[Settings], click.Command]:
    """Make a command of a function that turns its own click options into settings, as `{"PLUGIN.OPTION": value}`.

    The command takes sources, `--scenario` and `-o`. A transform that is given a setting is part of the job, and
    a setting that the user gives by `--set` or a shared flag comes first. With no `-o` the command prints what it would
    write to a file with the extension `prints`.
    """

    def define(settings: Settings) -> click.Command:
        own: list[click.Parameter] = getattr(settings, "__click_params__", [])[::-1]

        @wraps(settings, updated=())
        def command(**flags: Any) -> None:
            _run(settings(**{str(option.name): flags.pop(str(option.name)) for option in own}), prints, flags)

        for decorate in (run_flags, transform_flag, bare_flags(f for f in FLAGS if f.name in _SHARED), source_flag):
            decorate(command)
        first = [
            click.Argument(["sources"], nargs=-1, metavar="[SOURCE]..."),
            click.Option(
                ["-o", "--output", "outputs"],
                multiple=True,
                metavar="FILE",
                help="A file to write; its extension picks its form. Repeat it for several. By default, print.",
            ),
        ]
        scenario = click.Option(
            ["--scenario", "scenarios"],
            multiple=True,
            metavar="NAME=SOURCE",
            help="A source, a pattern, or runs of one as SOURCE:1,2. Repeat a name to give it more sources.",
        )
        return click.command(name, params=[*first, *own, scenario])(command)

    return define


def _run(settings: Mapping[str, Any], prints: str, flags: dict[str, Any]) -> None:
    import attrs

    from moves_etl.pipeline.run import run_job

    if not flags["sources"] and not flags["scenarios"]:
        raise click.UsageError("Name at least one SOURCE, or each scenario's with --scenario NAME=SOURCE.")
    with ExitStack() as stack:
        printed = None if flags["outputs"] else Path(stack.enter_context(TemporaryDirectory()), f"result{prints}")
        job = job_of(
            flags["sources"], "convert", flags | {"writer": None, "outputs": flags["outputs"] or [str(printed)]}
        )
        reads = (*job.reads, *_scenario_steps(flags["scenarios"], flags["reader"]))
        with progress_bars(flags["quiet"]) as progress:
            report = run_job(attrs.evolve(job, reads=reads, settings={**settings, **job.settings}), progress)
        table = printed.read_text(encoding="utf-8") if printed and printed.exists() else None
    show(report, quiet=flags["quiet"], table=table)


def _scenario_steps(texts: Sequence[str], reader: str | None) -> list[Step]:
    from moves_etl.host.step import Step

    runs: dict[tuple[str, str], list[str]] = {}
    for text in texts:
        found = re.fullmatch(r"(?s)\s*([^=]*?)\s*=(.+?)(?::(\d+(?:,\d+)*|latest))?", text)
        if not found or not found[1] or "://" in found[1]:
            raise click.UsageError(f"--scenario {text}: write it as NAME=SOURCE, such as build=runs/build_out.")
        key = found[1], found[2]
        if key in runs and not (runs[key] and found[3]):
            raise click.UsageError(f"--scenario {text} is named twice, which would double its totals. Name it once.")
        runs.setdefault(key, []).extend(filter(None, [found[3]]))
    return [
        Step(plugin=reader, place=place, scenario=name, options={"runs": ",".join(ids)} if ids else {})
        for (name, place), ids in runs.items()
    ]
