"""The flags that commands share. `jobs` makes a job of their values."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import redirect_stdout
from typing import Any, NamedTuple

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class Flag(NamedTuple):
    """A short way to write `--set PLUGIN.OPTION=VALUE` for each of its `settings`."""

    name: str
    metavar: str
    settings: Sequence[str]
    help: str
    repeats: bool = False

    @property
    def parameter(self) -> str:
        """The name under which a command is given the value."""
        return self.name.replace("-", "_")


FLAGS = (
    Flag("user-id", "ID", ["eis.user_id"], "Your EIS user ID."),
    Flag("program-system-code", "CODE", ["eis.program_system_code"], "Your agency's code in EIS."),
    Flag("author", "NAME", ["eis.author"], "Author in the header; the user ID by default."),
    Flag("organization", "NAME", ["eis.organization"], "Organization in the header; the agency's code by default."),
    Flag("submission-type", "TYPE", ["eis.submission_type"], "QA (the default) or Production."),
    Flag(
        "category",
        "NAME",
        ["eis.category", "ff10.category"],
        "Nonpoint, Onroad or Nonroad; by default that of the SCCs.",
    ),
    Flag("cers-version", "VERSION", ["eis.cers_version"], "2.0 (the default) or 1.2."),
    Flag("xsd", "PATH", ["cers.xsd"], "Also validate XML sources against this copy of EPA's schema."),
    Flag("runspec", "FILE", ["moves.runspec"], "The RunSpec of a source that has no movesrun table.", repeats=True),
    Flag(
        "mass-unit", "UNIT", ["moves.mass_unit", "bridge.mass_unit"], "g, kg, lb or ton, where the source does not say."
    ),
    Flag("distance-unit", "UNIT", ["moves.distance_unit"], "mi or km, where the source does not say."),
    Flag("time-period", "PERIOD", ["moves.time_period"], "Hour, Day, WkPrt, Month or Year, where it does not say."),
    Flag("runs", "ID,...", ["moves.runs"], "The MOVES runs to use: 1,3 or SOURCE:ID or latest.", repeats=True),
    Flag(
        "year",
        "YEAR",
        ["moves.year", "eis.year", "ff10.year", "bridge.year", "cers.year", "county.year", "calculate.year"],
        "The year to read, and that of rows with none.",
    ),
    Flag(
        "periods",
        "NAME,...",
        ["periods.periods"],
        "annual, monthly, ozone-day, ozone-season, winter; average-day, weekday or weekend-day, "
        "with any months as in weekday:dec-feb; or as-run.",
        repeats=True,
    ),
    Flag(
        "ozone-months", "6,7,8", ["periods.ozone_months"], "Months of the ozone day; 5 to 9 by default.", repeats=True
    ),
    Flag("month-map", "FILE", ["periods.month_map"], "Which modeled month stands for each calendar month."),
    Flag("by", "COLUMN,...", ["totals.by"], "Write totals by these columns, such as county,road_type.", repeats=True),
    Flag("scc-scheme", "NAME", ["scc.scheme"], "nei (the default), moves, smoke or stage2."),
    Flag("profile", "NAME", ["check.profile"], "The profile of checks to enforce."),
    Flag("moves-version", "N", ["county.moves_version"], "4, 5 or 6: the MOVES that a county database is for."),
    Flag("codes", "FOLDER", ["codes.directory"], "The folder of imported code lists."),
    Flag(
        "jurisdiction",
        "CODE,...",
        ["codes.jurisdiction"],
        "The states, counties or tribes you report for.",
        repeats=True,
    ),
    # Its setting depends on whether the value is a URL, so `jobs.collect_settings` picks that.
    Flag(
        "activity", "SOURCE", [], "Multiply a Rates run by the miles, vehicles and so on in this source.", repeats=True
    ),
    Flag("factors", "FILE", ["calculate.factors"], "Multiply the source's activity by these emission factors."),
    Flag(
        "columns",
        "YOURS=OURS,...",
        ["columns.names"],
        "Read your columns as ours: Cnty=county,Old=remark.",
        repeats=True,
    ),
    Flag("table", "NAME,...", ["tables.names"], "Copy these tables as they are, with no checks; or all.", repeats=True),
)
# Those that say how a source is read and becomes an inventory, whatever is then done with it.
READING_FLAGS = (
    "runspec", "mass-unit", "distance-unit", "time-period", "runs", "year", "periods", "ozone-months", "month-map",
    "scc-scheme", "codes", "columns",
)  # fmt: skip


def combine(*decorators: Decorator) -> Decorator:
    """One decorator that adds the options of all, in this order."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def declare_flags(names: Iterable[str]) -> Decorator:
    """Adds these of the FLAGS to a command."""
    wanted = set(names)
    options = [
        click.option(f"--{flag.name}", flag.parameter, metavar=flag.metavar, multiple=flag.repeats, help=flag.help)
        for flag in FLAGS
        if flag.name in wanted
    ]
    return combine(*options)


def _reserve_stdout(ctx: click.Context, _: click.Parameter, as_json: bool) -> bool:
    """While a command makes JSON, what a plugin prints goes to standard error."""
    if as_json:
        ctx.meta["stdout"] = sys.stdout
        ctx.find_root().with_resource(redirect_stdout(sys.stderr))
    return as_json


def echo_json(value: object) -> None:
    """Print to the standard output that `--json` has reserved."""
    with redirect_stdout(click.get_current_context().meta["stdout"]):
        click.echo(json.dumps(value, indent=1))


json_flag = click.option("--json", "as_json", is_flag=True, callback=_reserve_stdout, help="Print JSON.")
set_flag = click.option("--set", "sets", multiple=True, metavar="PLUGIN.OPTION=VALUE", help="Set any plugin's option.")
source_flag = click.option("--from", "reader", metavar="READER", help="The reader; by default found by content.")
transform_flag = click.option("--transform", "transforms", multiple=True, metavar="NAME", help="Add a transform.")
waive_flag = click.option("--waive", multiple=True, metavar="ID[=REASON]", help="Let a check's findings pass.")
plugin_flags = combine(
    click.option("--plugin", "plugins", multiple=True, metavar="FILE.py", help="Load a plugin from a file."),
    click.option("--disable-plugin", "disabled", multiple=True, metavar="NAME", help="Leave out an installed plugin."),
)
run_flags = combine(
    waive_flag,
    click.option("--strict", is_flag=True, help="Warnings, and checks that could not be made, block too."),
    click.option(
        "--report", "reports", multiple=True, metavar="FILE", help="Write a report; its file extension picks its form."
    ),
    click.option("--jobs", type=click.IntRange(1), metavar="N", help="Read this many sources side by side."),
    click.option("--scheduler", metavar="URL", help="Read the sources on this Dask cluster."),
    set_flag,
    plugin_flags,
    click.option("--quiet", is_flag=True, help="Print only what blocks."),
)
job_flags = combine(
    declare_flags(flag.name for flag in FLAGS),
    click.option("--decode", is_flag=True, help="With --table: add names beside IDs."),
    transform_flag,
    run_flags,
)
