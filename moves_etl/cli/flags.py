"""The flags that commands share. Each bare flag is a short way to write `--set PLUGIN.OPTION=VALUE`."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any, NamedTuple

import click

if TYPE_CHECKING:
    from moves_etl.host.context import Purpose
    from moves_etl.pipeline.job import Job


class Flag(NamedTuple):
    name: str
    value: str
    settings: str
    help: str
    many: bool = False

    @property
    def key(self) -> str:
        return self.name.replace("-", "_")


FLAGS = (
    Flag("user-id", "ID", "eis.user_id", "Your EIS user ID."),
    Flag("program-system-code", "CODE", "eis.program_system_code", "Your agency's code in EIS."),
    Flag("author", "NAME", "eis.author", "Author in the header; the user ID by default."),
    Flag("organization", "NAME", "eis.organization", "Organization in the header; the agency's code by default."),
    Flag("submission-type", "TYPE", "eis.submission_type", "QA (the default) or Production."),
    Flag("category", "NAME", "eis.category ff10.category", "Nonpoint, Onroad or Nonroad; by default that of the SCCs."),
    Flag("cers-version", "VERSION", "eis.cers_version", "2.0 (the default) or 1.2."),
    Flag("xsd", "PATH", "cers.xsd", "Also validate XML sources against this copy of EPA's schema."),
    Flag("runspec", "FILE", "moves.runspec", "The RunSpec of a source that has no movesrun table.", True),
    Flag("mass-unit", "UNIT", "moves.mass_unit bridge.mass_unit", "g, kg, lb or ton, where the source does not say."),
    Flag("distance-unit", "UNIT", "moves.distance_unit", "mi or km, where the source does not say."),
    Flag("time-period", "PERIOD", "moves.time_period", "Hour, Day, WkPrt, Month or Year, where it does not say."),
    Flag("runs", "ID,...", "moves.runs", "The MOVES runs to use: 1,3 or SOURCE:ID or latest.", True),
    Flag(
        "year",
        "YEAR",
        "moves.year eis.year ff10.year bridge.year cers.year county.year calculate.year",
        "The year to read, and that of rows with none.",
    ),
    Flag(
        "periods",
        "NAME,...",
        "periods.periods",
        "annual, monthly, ozone-day, ozone-season, winter; average-day, weekday or weekend-day, "
        "with any months as in weekday:dec-feb; or as-run.",
        True,
    ),
    Flag("ozone-months", "6,7,8", "periods.ozone_months", "Months of the ozone day; 5 to 9 by default.", True),
    Flag("month-map", "FILE", "periods.month_map", "Which modeled month stands for each calendar month."),
    Flag("by", "COLUMN,...", "totals.by", "Write totals by these columns, such as county,road_type.", True),
    Flag("scc-scheme", "NAME", "scc.scheme", "nei (the default), moves, smoke or stage2."),
    Flag("profile", "NAME", "check.profile", "The profile of checks to enforce."),
    Flag("moves-version", "N", "county.moves_version", "4 or 5: whose rules a county database must meet."),
    Flag("codes", "FOLDER", "codes.directory", "The folder of imported code lists."),
    Flag("jurisdiction", "CODE,...", "codes.jurisdiction", "The states, counties or tribes you report for.", True),
    Flag("activity", "SOURCE", "", "Multiply a Rates run by the miles, vehicles and so on in this source.", True),
    Flag("factors", "FILE", "calculate.factors", "Multiply the source's activity by these emission factors."),
    Flag("columns", "YOURS=OURS,...", "columns.names", "Read your columns as ours: Cnty=county,Old=remark.", True),
    Flag("table", "NAME,...", "tables.names", "Copy these tables as they are, with no checks; or all.", True),
)

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _all(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _reserve_stdout(ctx: click.Context, _: click.Parameter, as_json: bool) -> bool:
    """While a command makes JSON, what a plugin prints goes to standard error."""
    if as_json:
        ctx.meta["stdout"] = sys.stdout
        ctx.find_root().with_resource(redirect_stdout(sys.stderr))
    return as_json


def echo_json(value: object) -> None:
    with redirect_stdout(click.get_current_context().meta["stdout"]):
        click.echo(json.dumps(value, indent=1))


plugin_flags = _all(
    click.option("--plugin", "plugins", multiple=True, metavar="FILE.py", help="Load a plugin from a file."),
    click.option("--disable-plugin", "disabled", multiple=True, metavar="NAME", help="Leave out an installed plugin."),
)
set_flag = click.option("--set", "sets", multiple=True, metavar="PLUGIN.OPTION=VALUE", help="Set any plugin's option.")
json_flag = click.option("--json", "as_json", is_flag=True, callback=_reserve_stdout, help="Print JSON.")
source_flag = click.option("--from", "reader", metavar="READER", help="The reader; by default found by content.")
run_flags = _all(
    click.option("--waive", multiple=True, metavar="ID[=REASON]", help="Let a check's findings pass."),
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
transform_flag = click.option("--transform", "transforms", multiple=True, metavar="NAME", help="Add a transform.")


def bare_flags(flags: Iterable[Flag]) -> Decorator:
    return _all(*(click.option(f"--{f.name}", f.key, metavar=f.value, multiple=f.many, help=f.help) for f in flags))


decode_flag = click.option("--decode", is_flag=True, help="With --table: add names beside IDs.")
job_flags = _all(bare_flags(FLAGS), decode_flag, transform_flag, run_flags)


def settings_of(flags: Mapping[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for flag in FLAGS:
        if value := flags.get(flag.key):
            joined = ",".join(value) if flag.many and flag.value != "FILE" else value
            settings |= dict.fromkeys(flag.settings.split(), joined)
    for place in flags.get("activity", ()):
        settings.setdefault("rates.activity_urls" if "://" in place else "rates.activity", []).append(place)
    settings |= {f"check.{name}": flags[name] for name in ("waive", "strict") if flags.get(name)}
    settings |= {"tables.decode": True} if flags.get("decode") else {}
    settings |= {f"run.{name}": flags[name] for name in ("jobs", "scheduler") if flags.get(name)}
    for text in flags.get("sets", ()):
        name, equals, value = text.partition("=")
        if not equals:
            raise click.UsageError(f"--set {name}: write it as PLUGIN.OPTION=VALUE.")
        if name.strip() in settings:
            raise click.UsageError(f"{name} is given twice. Give it once; a list is written as a,b,c.")
        settings[name.strip()] = value
    return settings


def _reader_of(settings: Mapping[str, Any], purpose: Purpose, flags: Mapping[str, Any]) -> str | None:
    """The reader that the flags name or imply. A copy of tables refuses the flags that it would ignore."""
    reader: str | None = flags["reader"]
    if "tables.names" not in settings:
        if flags.get("decode"):
            raise click.UsageError("--decode adds names to copied tables. Pass --table NAME too, or leave it out.")
        return reader
    if purpose != "convert":
        raise click.UsageError(f"--table copies tables, which {purpose} does not do. Use convert, or leave it out.")
    idle = {name.partition(".")[0] for flag in FLAGS for name in flag.settings.split()} - {"tables", "columns"}
    given = [f"--{flag.name}" for flag in FLAGS if flags.get(flag.key) and flag.name not in ("table", "columns")]
    given += [f"--{name}" for name in ("waive", "strict") if flags.get(name)]
    given = given or [f"--set {name}" for name in settings if name.partition(".")[0] in idle]
    given += [f"--from {reader}"] if reader not in (None, "tables") else []
    if given:
        raise click.UsageError(
            f"--table copies whole tables as they are, so {' and '.join(given)} cannot apply. Drop one or the other."
        )
    return "tables"


def job_of(sources: tuple[str, ...], purpose: Purpose, flags: Mapping[str, Any]) -> Job:
    from moves_etl.host.step import Step
    from moves_etl.pipeline.job import Job

    settings = settings_of(flags)
    reader = _reader_of(settings, purpose, flags)
    return Job(
        reads=tuple(Step(plugin=reader, place=source) for source in sources),
        transforms=tuple(Step(plugin=name) for name in flags["transforms"]),
        writes=tuple(Step(plugin=flags["writer"], place=place) for place in dict.fromkeys(flags.get("outputs", ()))),
        reports=flags["reports"],
        settings=settings,
        plugin_files=flags["plugins"],
        disabled_plugins=flags["disabled"],
        purpose=purpose,
    )
