"""The copy of its pipeline file that an export keeps."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from moves_etl.errors import redact
from moves_etl.host.options import declarations, names_of
from moves_etl.host.registry import Registry

_HIDDEN = "***"
_VARIABLE = re.compile(r"\$\{\w+\}")


def without_secrets(text: str, registry: Registry) -> str:
    """The text as it is, if it has no secret. Else it is written anew without them, and without its comments."""
    import tomli_w

    document, secrets = tomllib.loads(text), _secrets(registry)
    names = {name for _, name in secrets}
    hidden = {key: _hidden(value, False, set()) for key, value in document.items()}
    for kind in ("read", "transform", "write"):
        hidden |= {kind: _hidden(document[kind], False, names)} if kind in document else {}
    for plugin, table in document.get("options", {}).items():
        hidden["options"][plugin] = _hidden(table, False, {name for owner, name in secrets if owner == plugin})
    anew = tomli_w.dumps(hidden)
    # A comment may hold a line that is no longer used, with its URL or its password.
    comments = " ".join(re.findall(r"#.*", text))
    is_safe = hidden == document and "://" not in comments and not any(f"{name} =" in comments for name in names)
    return text if is_safe and redact(comments) == comments else f"# Comments and secrets are left out.\n{anew}"


def settings_without_secrets(settings: Mapping[str, Any], registry: Registry) -> dict[str, Any]:
    secrets = {f"{plugin}.{name}" for plugin, name in _secrets(registry)}
    return {name: _hidden(value, name in secrets, set()) for name, value in sorted(settings.items())}


def _secrets(registry: Registry) -> set[tuple[str, str]]:
    return {
        (plugin, name)
        for cls in registry.option_classes()
        for name, item in declarations(cls).items()
        for plugin in names_of(cls)
        if item.secret
    }


def _hidden(value: Any, is_secret: bool, names: set[str]) -> Any:
    if isinstance(value, dict):
        return {key: _hidden(item, is_secret or key in names, names) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_hidden(item, is_secret, names) for item in value]
    if not isinstance(value, str):
        return _HIDDEN if is_secret else value
    if is_secret:
        return value if _VARIABLE.fullmatch(value) else _HIDDEN
    # A password that is only the name of a variable is no secret.
    marked = _VARIABLE.sub(_HIDDEN, value)
    return value if redact(marked) == marked else redact(value)
