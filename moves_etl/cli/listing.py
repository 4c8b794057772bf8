"""The list of plugins and their options, for `moves-etl plugins` and the reference page."""

import inspect
import json
from collections import Counter
from typing import Any

import attrs

from moves_etl.domain.options import Options
from moves_etl.host.options import Declaration, declarations, describe_type
from moves_etl.host.registry import CONFIGURABLE, Registry
from moves_etl.pipeline.sources.retry import RunOptions
from moves_etl.pipeline.validation.declarations import find_bad_names
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.tables.column_names import ColumnOptions

Entry = dict[str, Any]


def list_plugins(registry: Registry) -> list[Entry]:
    """Each configurable plugin as plain data, then each installed package with its version or its error."""
    registry.broken()  # calls every hook, so that each package knows its error
    entries = []
    for kind in CONFIGURABLE:
        for name, cls in registry.all(kind).items():
            entries.append(_describe_plugin(kind.removesuffix("s"), cls, registry.owners.get((kind, name), "core")))
    return [*entries, *_list_option_classes(registry), *_list_packages(registry)]


def _list_option_classes(registry: Registry) -> list[Entry]:
    """The options of the core and of checks, which belong to no reader, transform or writer."""
    packages: dict[type[Options], str] = {GateOptions: "core", RunOptions: "core", ColumnOptions: "core"}
    for id, check in registry.all("checks").items():
        if check.options:
            packages[check.options] = registry.owners["checks", id]
    return [_describe_plugin("options", cls, package) for cls, package in packages.items()]


def _list_packages(registry: Registry) -> list[Entry]:
    name_errors = {bad_name.plugin: str(bad_name) for bad_name in find_bad_names(registry) if bad_name.certain}
    check_counts = Counter(owner for (kind, _), owner in registry.owners.items() if kind == "checks")
    entries = []
    for name, package in registry.packages.items():
        summary = "disabled" if package.disabled else f"version {package.version}, {check_counts[name]} checks"
        entry: Entry = {
            "kind": "package",
            "name": name,
            "package": name,
            "summary": summary,
            "description": summary,
            "options": [],
            "error": f"Failed to load: {package.error}" if package.error else name_errors.get(name),
        }
        entries.append(entry)
    return entries


def _describe_plugin(kind: str, cls: type[Options], package: str) -> Entry:
    description = inspect.cleandoc(cls.__doc__ or "")
    return {
        "kind": kind,
        "name": cls.name,
        "package": package,
        "summary": description.partition("\n")[0],
        "description": description,
        "options": [_describe_option(option) for option in declarations(cls).values()],
        "error": None,
    }


def _describe_option(option: Declaration) -> Entry:
    is_computed = isinstance(option.default, attrs.Factory)  # type: ignore[arg-type]
    if option.secret or is_computed or option.default is attrs.NOTHING:
        default = None
    else:
        default = json.loads(json.dumps(option.default, default=str))  # tuples become lists, and paths text
    return {
        "name": option.name,
        "type": describe_type(option.type),
        "default": default,
        "help": option.help,
        "variable": option.variable,
    }
