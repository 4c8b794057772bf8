"""The copy of its pipeline file that an export keeps."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from moves_etl.errors import redact
from moves_etl.host.options import declarations, names_of
from moves_etl.host.registry import Registry
from moves_etl.pipeline.job_file import CHECK_ALIASES
from moves_etl.pipeline.plan import CORE_OPTIONS

_HIDDEN = "***"
_STEP_KEYS = ("plugin", "source", "path")
_VARIABLE = re.compile(r"\$\{\w+\}")


def without_secrets(text: str, registry: Registry) -> str:
    """The text as it is, if it has no secret. Else it is written anew without them, and without its comments."""
    import tomli_w

    document, declared = tomllib.loads(text), _declared(registry)
    names = {name for (_, name), is_secret in declared.items() if is_secret}
    open_names = {*_STEP_KEYS, *CHECK_ALIASES, *(name for _, name in declared)} - names

    def own_keys(table: Mapping[str, Any]) -> dict[str, Any]:
        return {name: _hidden(value, name not in open_names) for name, value in table.items()}

    hidden = {key: _hidden(value, False) for key, value in document.items()}
    hidden |= {kind: list(map(own_keys, document[kind])) for kind in ("read", "transform", "write") if kind in document}
    hidden |= {"check": own_keys(document["check"])} if "check" in document else {}
    for plugin, table in document.get("options", {}).items():
        hidden["options"][plugin] = {n: _hidden(v, declared.get((plugin, n), True)) for n, v in table.items()}
    anew = tomli_w.dumps(hidden)
    # A comment may hold a line that is no longer used, with its URL or its password.
    comments = " ".join(re.findall(r"#.*", text))
    is_safe = hidden == document and "://" not in comments and not any(f"{name} =" in comments for name in names)
    return text if is_safe and redact(comments) == comments else f"# Comments and secrets are left out.\n{anew}"


def settings_without_secrets(settings: Mapping[str, Any], registry: Registry) -> dict[str, Any]:
    declared = {f"{plugin}.{name}": is_secret for (plugin, name), is_secret in _declared(registry).items()}
    return {name: _hidden(value, declared.get(name, True)) for name, value in sorted(settings.items())}


def _declared(registry: Registry) -> dict[tuple[str, str], bool]:
    """Whether each option is a secret. Any other may be the misspelling of one, or a disabled plugin's."""
    options = [
        ((plugin, name), item.secret)
        for cls in (*CORE_OPTIONS, *registry.option_classes())
        for name, item in declarations(cls).items()
        for plugin in names_of(cls)
    ]
    return dict(sorted(options))


def _hidden(value: Any, is_secret: bool) -> Any:
    if isinstance(value, dict):
        return {key: _hidden(item, is_secret) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_hidden(item, is_secret) for item in value]
    if not isinstance(value, str):
        return _HIDDEN if is_secret else value
    if is_secret:
        return value if _VARIABLE.fullmatch(value) else _HIDDEN
    # A password that is only the name of a variable is no secret.
    marked = _VARIABLE.sub(_HIDDEN, value)
    return value if redact(marked) == marked else redact(value)
