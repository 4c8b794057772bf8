"""Writes a new plugin project from the templates in `project`."""

import re
from importlib import metadata
from pathlib import Path

from moves_etl.errors import InputError
from moves_etl.host.hooks import API_VERSION
from moves_etl.host.registry import CONFIGURABLE, Registry
from moves_etl.tables.files.staging import Staging

_TEMPLATES = Path(__file__).with_name("project")


def _folded(name: str) -> str:
    """Names that differ in no more than this are one to pip, and in an environment variable."""
    return name.lower().replace("_", "-")


def write_project(folder: Path) -> None:
    name = folder.name
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name):
        raise InputError(f"{name!r} cannot name a package. Begin with a letter, and use letters, digits, - and _.")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists, and nothing is overwritten. Choose another name.")
    registry = Registry()
    taken = {*registry.packages, *(other for kind in CONFIGURABLE for other in registry.all(kind))}
    if _folded(name) in map(_folded, taken):
        raise InputError(f"An installed plugin is named {name!r}. Choose another name.")
    words = {
        "NAME": name,
        "PACKAGE": "moves_etl_" + name.replace("-", "_"),
        "API": str(API_VERSION),
        "VERSION": metadata.version("moves-etl"),
    }
    with Staging() as staging:
        for template in sorted(_TEMPLATES.rglob("*.in")):
            target = template.relative_to(_TEMPLATES).with_suffix("").as_posix().replace("PACKAGE", words["PACKAGE"])
            text = re.sub(r"@([A-Z]+)@", lambda word: words[word[1]], template.read_text(encoding="utf-8"))
            staging.output(folder / target).path.write_text(text, encoding="utf-8", newline="\n")
        staging.commit()
