"""Options: declared once as attrs fields, and set from TOML, `--set`, the environment or a library call."""

from __future__ import annotations

import math
import os
import re
import types
import typing
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypeVar
from weakref import WeakKeyDictionary

import attrs

from moves_etl.domain.options import Options
from moves_etl.domain.plugin_dimensions import all_dimension_names
from moves_etl.errors import InputError, suggest
from moves_etl.tables.source import is_url

P = TypeVar("P", bound=Options)
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


@attrs.frozen
class Declaration:
    """One option of one class."""

    name: str
    type: Any
    default: Any
    help: str
    secret: bool
    variable: str


# Annotations are slow to evaluate, and each source asks for every reader's.
_DECLARED: WeakKeyDictionary[type[Options], Mapping[str, Declaration]] = WeakKeyDictionary()


def declarations(cls: type[Options]) -> Mapping[str, Declaration]:
    if cls not in _DECLARED:
        _DECLARED[cls] = _read_declarations(cls)
    return _DECLARED[cls]


def _read_declarations(cls: type[Options]) -> Mapping[str, Declaration]:
    plugin = cls.name
    if not attrs.has(cls):
        return {}
    hints = typing.get_type_hints(cls)
    return {
        field.name: Declaration(
            field.name,
            hints.get(field.name, type(field.default) if isinstance(field.default, int | float) else str),
            field.default,
            field.metadata.get("help", ""),
            field.metadata.get("secret", False),
            _name_variable(plugin, field.name),
        )
        for field in attrs.fields(cls)
    }


def _name_variable(plugin: str, name: str) -> str:
    return f"MOVES_ETL_{plugin}_{name}".upper().replace("-", "_").replace(".", "_")


def list_option_prefixes(cls: type[Options]) -> list[str]:
    """The names under which a class is configured: those of the plugins that it extends, then its own."""
    return [vars(parent)["name"] for parent in reversed(cls.__mro__) if "name" in vars(parent)]


def list_dimension_options(cls: type[Options]) -> list[str]:
    """A class with an option `dimensions`, as the filter is, also takes each dimension under its own name."""
    declared = declarations(cls)
    if "dimensions" not in declared or typing.get_origin(declared["dimensions"].type) is not Mapping:
        return []
    return [name for name in all_dimension_names() if name not in declared]


def configure(cls: type[P], settings: Mapping[str, Any], step_options: Mapping[str, Any], base: Path) -> P:
    """An instance from the environment, overridden by `PLUGIN.OPTION` settings, overridden by a step's own keys."""
    declared = declarations(cls)
    raw_values: dict[str, Any] = {}
    for plugin in list_option_prefixes(cls):
        raw_values |= {
            name: os.environ[_name_variable(plugin, name)]
            for name in declared
            if _name_variable(plugin, name) in os.environ
        }
    for plugin in list_option_prefixes(cls):
        raw_values |= {name: settings[f"{plugin}.{name}"] for name in declared if f"{plugin}.{name}" in settings}
    by_dimension = {}
    for name in list_dimension_options(cls):
        for plugin in list_option_prefixes(cls):
            if f"{plugin}.{name}" in settings:
                by_dimension[name] = settings[f"{plugin}.{name}"]
        if name in step_options:
            by_dimension[name] = step_options[name]
    for name, value in step_options.items():
        if name in by_dimension:
            continue
        if name not in declared:
            raise InputError(f"{cls.name} has no option {name!r}. {suggest(name, declared)}")
        raw_values[name] = value
    for item in declared.values():
        if item.default is attrs.NOTHING and item.name not in raw_values:
            raise InputError(
                f"{cls.name} needs a value: pass --set {cls.name}.{item.name}=VALUE or set {item.variable}."
            )
    values = {name: _parse(value, declared[name], cls.name, base) for name, value in raw_values.items()}
    if by_dimension:
        values["dimensions"] = values.get("dimensions", {}) | _parse(
            by_dimension, declared["dimensions"], cls.name, base
        )
    try:
        return cls(**values)
    except ValueError as error:
        raise InputError(f"{cls.name}: {error.args[0]}") from None


def reconfigure(plugin: P, settings: Mapping[str, Any], step_options: Mapping[str, Any], base: Path) -> P:
    """An instance that a program made, with those of its options that the settings or a step's own keys name."""
    cls, declared = type(plugin), declarations(type(plugin))
    named = [
        *step_options,
        *(name for name in declared if any(f"{owner}.{name}" in settings for owner in list_option_prefixes(cls))),
    ]
    if not named:
        return plugin
    unchanged = {name: getattr(plugin, name) for name in declared if name not in named}
    parsed = configure(
        cls,
        settings,
        {name: value for name, value in unchanged.items() if value != declared[name].default} | dict(step_options),
        base,
    )
    return attrs.evolve(plugin, **{name: getattr(parsed, name) for name in named})  # type: ignore[misc]


def _parse(value: Any, declared: Declaration, plugin: str, base: Path) -> Any:
    try:
        return _convert(value, declared.type, base)
    except (ValueError, KeyError, TypeError, OverflowError):
        shown = "the value given" if declared.secret else _show_value(value)
        raise InputError(f"{plugin}.{declared.name} must be {describe_type(declared.type)}, not {shown}.") from None


def _show_value(value: Any) -> str:
    """Python refuses to print a number of thousands of digits."""
    with suppress(ValueError):
        return f"{value!r:.200}"
    return "a number of thousands of digits"


def _without_none(kind: Any) -> Any:
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        return next(member for member in typing.get_args(kind) if member is not types.NoneType)
    return kind


def _is_place(kind: Any) -> bool:
    return {Path, str} <= set(typing.get_args(kind)) and typing.get_origin(kind) in (types.UnionType, typing.Union)


def _convert(value: Any, kind: Any, base: Path) -> Any:
    if kind is Any or (value is None and _without_none(kind) is not kind):
        return value
    if _is_place(kind) and isinstance(value, str) and is_url(value):
        return value
    kind = _without_none(kind)
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal:
        return {str(choice).casefold(): choice for choice in members}[str(value).strip().casefold()]
    if origin in (tuple, list):
        return origin(_convert(item, members[0], base) for item in _split_items(value))
    if origin in (Mapping, dict):
        pairs = (
            value.items() if isinstance(value, Mapping) else (str(item).split("=", 1) for item in _split_items(value))
        )
        return {str(key).strip(): _convert(item, members[1], base) for key, item in pairs}
    if kind is bool:
        return _TRUTHS[str(value).strip().casefold()]
    if isinstance(value, bool | list | tuple | Mapping | None):
        raise TypeError
    if kind is Path:
        return base / Path(value).expanduser()
    if re.search(r"(?<!\d)\d{1000}", str(value)):  # Python makes no number of so many digits
        raise ValueError
    converted = kind(str(value))
    if (kind is float and not math.isfinite(converted)) or (kind is int and abs(converted) >= 1 << 63):
        raise ValueError
    return converted


def _split_items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return list(value) if isinstance(value, list | tuple | range) else [value]


def describe_type(kind: Any) -> str:
    """A type in words, for help and errors."""
    if _is_place(kind):
        return "a path or a URL"
    kind = _without_none(kind)
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal:
        return "one of " + ", ".join(map(str, members))
    if origin in (tuple, list):
        return f"a list, each {describe_type(members[0])}"
    if origin in (Mapping, dict):
        return f"NAME=VALUE pairs, each value {describe_type(members[1])}"
    return {bool: "true or false", int: "a whole number", float: "a number", Path: "a path"}.get(kind, "text")
