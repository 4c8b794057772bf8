"""Makes a job, or its settings, of the values of a command's flags."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import click

from moves_etl.cli.flags import FLAGS
from moves_etl.host.context import Purpose
from moves_etl.host.step import Step
from moves_etl.pipeline.job import Job

FlagValues = Mapping[str, Any]  # by the name of the command's parameter
_SETTINGS_OF_RUN_FLAGS = {
    "waive": "check.waive",
    "strict": "check.strict",
    "decode": "tables.decode",
    "jobs": "run.jobs",
    "scheduler": "run.scheduler",
}


def build_job(sources: Iterable[str], purpose: Purpose, flags: FlagValues) -> Job:
    settings = collect_settings(flags)
    reader = _choose_reader(settings, purpose, flags)
    outputs = dict.fromkeys(flags.get("outputs", ()))
    return Job(
        reads=tuple(Step(plugin=reader, place=source) for source in sources),
        transforms=tuple(Step(plugin=name) for name in flags["transforms"]),
        writes=tuple(Step(plugin=flags.get("writer"), place=output) for output in outputs),
        reports=flags.get("reports", ()),
        settings=settings,
        plugin_files=flags["plugins"],
        disabled_plugins=flags["disabled"],
        purpose=purpose,
    )


def add_flags(job: Job, flags: FlagValues) -> Job:
    """The job of a pipeline file with the flags on top."""
    return job.extend(collect_settings(flags), flags["reports"], flags["plugins"], flags["disabled"])


def collect_settings(flags: FlagValues) -> dict[str, Any]:
    """The value of each `PLUGIN.OPTION` that the flags set."""
    settings: dict[str, Any] = {}
    for flag in FLAGS:
        if value := flags.get(flag.parameter):
            if flag.repeats and flag.metavar != "FILE":  # a file's name may hold a comma
                value = ",".join(value)
            settings |= dict.fromkeys(flag.settings, value)
    for source in flags.get("activity", ()):
        setting = "rates.activity_urls" if "://" in source else "rates.activity"
        settings.setdefault(setting, []).append(source)
    settings |= {setting: flags[name] for name, setting in _SETTINGS_OF_RUN_FLAGS.items() if flags.get(name)}
    for assignment in flags.get("sets", ()):
        name, equals_sign, value = assignment.partition("=")
        if not equals_sign:
            raise click.UsageError(f"--set {name}: write it as PLUGIN.OPTION=VALUE.")
        if name.strip() in settings:
            raise click.UsageError(f"{name} is given twice. Give it once; a list is written as a,b,c.")
        settings[name.strip()] = value
    return settings


def _choose_reader(settings: Mapping[str, Any], purpose: Purpose, flags: FlagValues) -> str | None:
    """The reader that `--from` names or `--table` implies. With None, the content of each source decides."""
    if "tables.names" not in settings:
        if flags.get("decode"):
            raise click.UsageError("--decode adds names to copied tables. Pass --table NAME too, or leave it out.")
        return flags.get("reader")
    if purpose != "convert":
        raise click.UsageError(f"--table copies tables, which {purpose} does not do. Use convert, or leave it out.")
    if ignored_flags := _list_flags_ignored_by_copy(settings, flags):
        raise click.UsageError(
            f"--table copies whole tables as they are, so {' and '.join(ignored_flags)} cannot apply. "
            "Drop one or the other."
        )
    return "tables"


def _list_flags_ignored_by_copy(settings: Mapping[str, Any], flags: FlagValues) -> list[str]:
    other_flags = [flag for flag in FLAGS if flag.name not in ("table", "columns")]
    ignored = [f"--{flag.name}" for flag in other_flags if flags.get(flag.parameter)]
    ignored += [f"--{name}" for name in ("waive", "strict") if flags.get(name)]
    if not ignored:  # then any such setting came by --set
        other_plugins = {_name_plugin(setting) for flag in other_flags for setting in flag.settings}
        ignored = [f"--set {setting}" for setting in settings if _name_plugin(setting) in other_plugins]
    if flags.get("reader") not in (None, "tables"):
        ignored.append(f"--from {flags['reader']}")
    return ignored


def _name_plugin(setting: str) -> str:
    return setting.partition(".")[0]
