"""The list of plugins and their options, for `moves-etl plugins` and the reference page."""

import inspect
import json
from typing import Any

import attrs

from moves_etl.domain.options import Options
from moves_etl.host.options import Declaration, declarations, type_name
from moves_etl.host.registry import CONFIGURABLE, Registry
from moves_etl.pipeline.sources.retry import RunOptions
from moves_etl.pipeline.validation.declarations import bad_names
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.tables.column_names import ColumnOptions


def list_plugins(registry: Registry) -> list[dict[str, Any]]:
    """Each configurable plugin as plain data, then each installed package with its version or its error."""
    registry.broken()
    entries = [
        _entry(kind[:-1], cls, registry.owners.get((kind, name), "core"))
        for kind in CONFIGURABLE
        for name, cls in registry.all(kind).items()
    ]
    owners = {c.options: registry.owners["checks", id] for id, c in registry.all("checks").items() if c.options}
    entries += [
        _entry("options", cls, owner)
        for cls, owner in {GateOptions: "core", RunOptions: "core", ColumnOptions: "core", **owners}.items()
    ]
    misnamed = {bad_name.plugin: str(bad_name) for bad_name in bad_names(registry) if bad_name.certain}
    for package in registry.packages.values():
        error = f"Failed to load: {package.error}" if package.error else misnamed.get(package.name)
        checks = sum(kind == "checks" and owner == package.name for (kind, _), owner in registry.owners.items())
        summary = "disabled" if package.disabled else f"version {package.version}, {checks} checks"
        entries.append(
            {"kind": "package", "name": package.name, "package": package.name, "summary": summary}
            | {"description": summary, "options": [], "error": error}
        )
    return entries


def _entry(kind: str, cls: type[Options], package: str) -> dict[str, Any]:
    description = inspect.cleandoc(cls.__doc__ or "")
    return {
        "kind": kind,
        "name": cls.name,
        "package": package,
        "summary": description.partition("\n")[0],
        "description": description,
        "options": [_option(item) for item in declarations(cls).values()],
        "error": None,
    }


def _option(item: Declaration) -> dict[str, Any]:
    hidden = item.secret or item.default is attrs.NOTHING or isinstance(item.default, attrs.Factory)  # type: ignore[arg-type]
    return {
        "name": item.name,
        "type": type_name(item.type),
        "default": None if hidden else json.loads(json.dumps(item.default, default=str)),
        "help": item.help,
        "variable": item.variable,
    }
