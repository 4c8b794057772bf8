"""Reads a pipeline file."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import attrs

from moves_etl.errors import InputError, MovesEtlError, from_os_error, suggest
from moves_etl.host.step import Step
from moves_etl.pipeline.job import MANIFEST, REPORTS, SNAPSHOT, Job, Publish
from moves_etl.tables.source import is_url
from moves_etl.tables.text import decode

VERSION = 1
MAX_BYTES = 4 << 20
_KEYS = (
    "version",
    "plugins",
    "disable_plugins",
    "reports",
    "read",
    "transform",
    "check",
    "write",
    "options",
    "publish",
)
_KEEP = 30
_DEEPEST = 20
_MOST_TABLES = 1000
_TOO_DEEP = f"the keys or values are nested too deeply: the limit is {_DEEPEST}. Is this the right file?"
_TOO_LARGE = "a whole number is past TOML's limit of 19 digits. Correct it, or put it in quotes."
_VARIABLE = re.compile(r"\$(\$?)\{(\w+)\}")
_UNSET = "\0"  # stands for an unset variable, since no environment can hold it
_BEFORE_URL = re.compile(r",(?=\s*(?:[\w+-]+://|\x00(?![^,?]*&)))")  # or before a variable that is not inside a query
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){21}""")
# Keys of [check] that belong with the gate, though other plugins own them.
CHECK_ALIASES = {"jurisdiction": "codes.jurisdiction", "codes": "codes.directory", "expect": "expect.areas"}


def load_job(path: Path, *, force: bool = False) -> Job:
    text = _read_text(path)
    try:
        return attrs.evolve(_build_job(_expand(parse(text)), path.parent, force), files=(path,), text=text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def salvage_job(path: Path) -> Job:
    """Whatever parts of a pipeline file are valid: enough to report its fault, or to find its exports.

    The job has its `text` only if the file has no fault but an unset variable.
    """
    document: dict[str, Any] = {}
    job = Job(reads=(), base=path.parent, unattended=True, files=(path,))
    with suppress(MovesEtlError):
        text = _read_text(path)
        document = _parse_valid_tables(text)
        _build_job(_expand(parse(text), variables=False), path.parent, force=False)
        job = attrs.evolve(job, text=text)
    with suppress(InputError):
        job = attrs.evolve(job, reads=tuple(_read_steps(document, "read", "source")))
    with suppress(InputError):
        job = attrs.evolve(job, reports=_get_texts(_expand({"reports": document.get("reports", [])}), "reports"))
    with suppress(InputError):
        job = attrs.evolve(job, plugin_files=_get_texts(document, "plugins"))
    with suppress(InputError):
        job = attrs.evolve(job, disabled_plugins=_get_texts(document, "disable_plugins"))
    with suppress(InputError):
        job = attrs.evolve(job, publish=_read_publish(_expand(_get_table(document, "publish")), force=False))
    return attrs.evolve(job, settings=_salvage_settings(document.get("options")))


def _salvage_settings(options: Any) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    if not isinstance(options, dict):
        return settings
    for plugin, table in options.items():
        if not isinstance(table, dict):
            continue
        for name, value in table.items():
            with suppress(InputError):
                settings[f"{plugin}.{name}"] = (
                    list(_expand_each(value)) if isinstance(value, list) else _expand_urls(value)
                )
    return settings


def _expand_each(items: list[Any]) -> Iterable[Any]:
    """One address with an unset variable must not silence the others."""
    for item in items:
        with suppress(InputError):
            yield _expand_urls(item)


def _expand_urls(value: Any) -> Any:
    """Of a text with several URLs between commas, only those with an unset variable are lost."""
    if not isinstance(value, str):
        return _expand(value)
    marked = _VARIABLE.sub(lambda match: _substitute_variable(match, unset=_UNSET), value)
    whole_urls = [url for url in _BEFORE_URL.split(marked) if _UNSET not in url]
    if _UNSET in marked and any("://" in url for url in whole_urls):
        return ",".join(whole_urls)
    return _expand(value)


def _parse_valid_tables(text: str) -> dict[str, Any]:
    """The whole file, or else those of its tables that are valid by themselves."""
    with suppress(InputError):
        return parse(text)
    document: dict[str, Any] = {"options": {}}
    for part in re.split(r"(?m)^(?=[ \t]*\[)", text, maxsplit=_MOST_TABLES):
        with suppress(InputError):
            tables = parse(part)
            document["options"] |= _get_table(tables, "options")
            document = tables | document
    return document


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise from_os_error(error, path) from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: a pipeline file may have at most {MAX_BYTES >> 20} MB. Is this the right file?")
    return decode(raw, path)


def parse(text: str) -> dict[str, Any]:
    if _DEEP_KEY.search(text):  # which the parser would take minutes over
        raise InputError(_TOO_DEEP)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        hint = (
            "Put a Windows path in 'single quotes', or write it with /." if "\\" in text else "Correct the TOML there."
        )
        raise InputError(f"{error}. {hint}") from None
    except ValueError:
        raise InputError(_TOO_LARGE) from None


def _expand(value: Any, depth: int = 0, *, variables: bool = True) -> Any:
    if depth > _DEEPEST:
        raise InputError(_TOO_DEEP)
    if isinstance(value, int) and abs(value) >= 1 << 63:
        raise InputError(_TOO_LARGE)
    if isinstance(value, dict):
        return {key: _expand(item, depth + 1, variables=variables) for key, item in value.items()}
    if isinstance(value, list):
        return [_expand(item, depth + 1, variables=variables) for item in value]
    return _VARIABLE.sub(_substitute_variable, value) if variables and isinstance(value, str) else value


def _substitute_variable(match: re.Match[str], unset: str | None = None) -> str:
    escaped, name = match.groups()
    if escaped:
        return match[0][1:]
    if unset is not None:
        return os.environ.get(name, unset)
    if name not in os.environ:
        raise InputError(f"the environment variable {name} is not set. Set it, or write the value in the file.")
    return os.environ[name]


def _rename_checks(value: Any) -> Any:
    """Files of version 1 may name a check by its British spelling."""
    if isinstance(value, dict):
        return {_rename_checks(key): _rename_checks(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rename_checks(item) for item in value]
    return value.replace("moves.refuelling", "moves.refueling") if isinstance(value, str) else value


def _build_job(document: Mapping[str, Any], base: Path, force: bool) -> Job:
    version = document.get("version")
    if type(version) is not int:
        raise InputError(f"the first line must be `version = {VERSION}`, with no quotes.")
    if version != VERSION:
        raise InputError(f"this moves-etl reads pipeline files of version {VERSION}, not {version!r}. Upgrade it.")
    for key in document:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}. {suggest(key, _KEYS)}")
    settings = {
        f"{plugin}.{name}": value
        for plugin in _get_table(document, "options")
        for name, value in _get_table(document["options"], plugin).items()
    }
    settings |= {
        CHECK_ALIASES.get(name, f"check.{name}"): value for name, value in _get_table(document, "check").items()
    }
    settings |= {name: _rename_checks(settings[name]) for name in ("check.waive", "check.levels") if name in settings}
    job = Job(
        reads=tuple(_read_steps(document, "read", "source")),
        transforms=tuple(_read_steps(document, "transform", None)),
        writes=tuple(_read_steps(document, "write", "path")),
        reports=_get_texts(document, "reports"),
        settings=settings,
        plugin_files=_get_texts(document, "plugins"),
        disabled_plugins=_get_texts(document, "disable_plugins"),
        base=base,
        publish=_read_publish(_get_table(document, "publish"), force) if "publish" in document else None,
        unattended=True,
    )
    if "\0" in "".join([*job.reports, *job.plugin_files, *(step.place for step in (*job.reads, *job.writes))]):
        raise InputError("a path holds the character \\u0000. Correct it.")
    if not job.reads or not job.writes:
        raise InputError("a pipeline needs a [[read]] with a source and a [[write]] with a path.")
    if job.publish:
        for step in job.writes:
            _require_name_in_export(step.place)
    return job


def _require_name_in_export(place: str) -> None:
    path = PureWindowsPath(place)
    leaves_export = path.anchor or not path.parts or place.startswith("~") or ".." in path.parts
    if leaves_export and not is_url(place):
        raise InputError(f"under [publish], {place} must be a name inside the export, such as onroad.zip.")
    first_part = path.parts[0].lower()
    if first_part in (*REPORTS, MANIFEST, SNAPSHOT):
        raise InputError(f"every export has a {first_part} of its own. Give the output {place} another name.")


def _read_publish(table: Mapping[str, Any], force: bool) -> Publish:
    for key in sorted(set(table) - {"directory", "keep"}):
        hint = "It belongs under [check]." if key == "expect" else suggest(key, ("directory", "keep"))
        raise InputError(f"[publish] has the unknown key {key!r}. {hint}")
    directory, keep = table.get("directory"), table.get("keep", _KEEP)
    if not isinstance(directory, str) or not directory or "\0" in directory:
        raise InputError('[publish] needs its folder, such as directory = "exports".')
    if type(keep) is not int or keep < 1:
        raise InputError(f"keep under [publish] must be a whole number from 1 up, not {keep!r}.")
    return Publish(directory=directory, keep=keep, force=force)


def _get_table(document: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    table = document.get(key, {})
    if not isinstance(table, dict):
        raise InputError(f"{key} must be a table of keys and values, under a heading in single brackets.")
    return table


def _get_texts(table: Mapping[str, Any], key: str) -> tuple[str, ...]:
    value = table.get(key, [])
    values = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str) and item for item in values):
        raise InputError(f"{key} must be text in quotes, or a list of such.")
    return tuple(values)


def _read_steps(document: Mapping[str, Any], key: str, place: str | None) -> Iterable[Step]:
    tables = document.get(key, [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"write the heading of {key} with double brackets: [[{key}]].")
    for number, table in enumerate(tables, 1):
        needed = place or "plugin"
        if not _get_texts(table, needed):
            raise InputError(f"[[{key}]] number {number} has no {needed}; its keys are: {', '.join(table) or 'none'}.")
        if not isinstance(table.get("plugin", ""), str):
            raise InputError(f"the plugin of [[{key}]] number {number} must be one name in quotes.")
        options = {name: value for name, value in table.items() if name not in ("plugin", place)}
        step = Step(plugin=table.get("plugin"), options=options)
        if key == "read":
            step = _take_own_transforms(step, number)
        elif key == "write":
            step = _take_summary(step, number)
        for where in _get_texts(table, place) if place else ("",):
            yield attrs.evolve(step, place=where)


def _take_own_transforms(read: Step, number: int) -> Step:
    options = dict(read.options)
    tables = options.pop("transform", [])
    if "transforms" in options or not isinstance(tables, list) or not all(isinstance(item, dict) for item in tables):
        raise InputError(f"give each transform of [[read]] number {number} a heading [[read.transform]] below it.")
    try:
        transforms = tuple(_read_steps({"read.transform": tables}, "read.transform", None))
    except InputError as error:
        raise InputError(f"under [[read]] number {number}, {error}") from None
    return attrs.evolve(read, options=options, transforms=transforms)


def _take_summary(write: Step, number: int) -> Step:
    options = dict(write.options)
    summary = options.pop("summary", None)
    if summary is not None and not isinstance(summary, dict):
        raise InputError(f'write the summary of [[write]] number {number} as a table: summary = {{ by = ["county"] }}.')
    return attrs.evolve(write, options=options, summary=summary)
