"""Writes a new plugin project from the templates in `project`."""

import re
from importlib import metadata
from pathlib import Path

from moves_etl.errors import InputError
from moves_etl.host.hooks import API_VERSION
from moves_etl.host.registry import CONFIGURABLE, Registry
from moves_etl.tables.files.staging import Staging

_TEMPLATES = Path(__file__).with_name("project")
_PACKAGE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*")
_PLACEHOLDER = re.compile(r"@([A-Z]+)@")


def write_project(folder: Path) -> None:
    """The plugin is named after its folder."""
    name = folder.name
    if not _PACKAGE_NAME.fullmatch(name):
        raise InputError(f"{name!r} cannot name a package. Begin with a letter, and use letters, digits, - and _.")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists, and nothing is overwritten. Choose another name.")
    if _normalize_name(name) in _list_installed_names():
        raise InputError(f"An installed plugin is named {name!r}. Choose another name.")
    package = "moves_etl_" + name.replace("-", "_")
    values = {"NAME": name, "PACKAGE": package, "API": str(API_VERSION), "VERSION": metadata.version("moves-etl")}
    with Staging() as staging:
        for template in sorted(_TEMPLATES.rglob("*.in")):
            target = template.relative_to(_TEMPLATES).with_suffix("").as_posix().replace("PACKAGE", package)
            text = _PLACEHOLDER.sub(lambda match: values[match[1]], template.read_text(encoding="utf-8"))
            staging.output(folder / target).path.write_text(text, encoding="utf-8", newline="\n")
        staging.commit()


def _list_installed_names() -> set[str]:
    registry = Registry()
    names = list(registry.packages)
    for kind in CONFIGURABLE:
        names += registry.all(kind)
    return {_normalize_name(name) for name in names}


def _normalize_name(name: str) -> str:
    """Neither pip nor an environment variable tells upper case from lower, or - from _."""
    return name.lower().replace("_", "-")
