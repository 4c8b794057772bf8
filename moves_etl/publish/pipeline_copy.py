"""The copy of its pipeline file that an export keeps."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from typing import Any

import attrs

from moves_etl.errors import redact
from moves_etl.host.options import declarations, list_option_prefixes
from moves_etl.host.registry import Registry
from moves_etl.pipeline.job_file import CHECK_ALIASES
from moves_etl.pipeline.plan import CORE_OPTIONS

_HIDDEN = "***"
_STEP_KINDS = ("read", "transform", "write")
_STEP_KEYS = ("plugin", "source", "path")
_VARIABLE = re.compile(r"\$\{\w+\}")


@attrs.frozen
class _Secrets:
    """Which options are secret. One that no plugin declares may be a misspelled secret, so it counts as one."""

    by_setting: Mapping[str, bool]  # by PLUGIN.OPTION
    secret_names: set[str]
    public_names: set[str]

    @classmethod
    def find(cls, registry: Registry) -> _Secrets:
        by_setting: dict[str, bool] = {}
        secret_names = set()
        all_names = {*_STEP_KEYS, *CHECK_ALIASES}
        for options_class in (*CORE_OPTIONS, *registry.option_classes()):
            for name, declaration in declarations(options_class).items():
                all_names.add(name)
                if declaration.secret:
                    secret_names.add(name)
                for plugin in list_option_prefixes(options_class):
                    setting = f"{plugin}.{name}"
                    by_setting[setting] = declaration.secret or by_setting.get(setting, False)
        return cls(by_setting, secret_names, all_names - secret_names)

    def hide_setting(self, setting: str, value: Any) -> Any:
        return _hide(value, is_secret=self.by_setting.get(setting, True))

    def hide_in_step(self, step: Mapping[str, Any]) -> dict[str, Any]:
        """A step need not name its plugin, so a name that is secret in any plugin is hidden."""
        return {name: _hide(value, is_secret=name not in self.public_names) for name, value in step.items()}


def without_secrets(text: str, registry: Registry) -> str:
    """The text as it is, if it has no secret. Else it is written anew without them, and without its comments."""
    import tomli_w

    secrets = _Secrets.find(registry)
    document = tomllib.loads(text)
    public_document = _hide_in_document(document, secrets)
    if public_document == document and not _may_comments_hold_a_secret(text, secrets):
        return text
    return f"# Comments and secrets are left out.\n{tomli_w.dumps(public_document)}"


def hide_secret_settings(settings: Mapping[str, Any], registry: Registry) -> dict[str, Any]:
    secrets = _Secrets.find(registry)
    return {setting: secrets.hide_setting(setting, settings[setting]) for setting in sorted(settings)}


def _hide_in_document(document: Mapping[str, Any], secrets: _Secrets) -> dict[str, Any]:
    public_document = {key: _hide(value, is_secret=False) for key, value in document.items()}
    for kind in _STEP_KINDS:
        if kind in document:
            public_document[kind] = [secrets.hide_in_step(step) for step in document[kind]]
    if "check" in document:
        public_document["check"] = secrets.hide_in_step(document["check"])
    for plugin, options in document.get("options", {}).items():
        public_options = {name: secrets.hide_setting(f"{plugin}.{name}", value) for name, value in options.items()}
        public_document["options"][plugin] = public_options
    return public_document


def _may_comments_hold_a_secret(text: str, secrets: _Secrets) -> bool:
    """A comment may hold a line that is no longer used, with its URL or its password."""
    comments = " ".join(re.findall(r"#.*", text))
    sets_a_secret = any(f"{name} =" in comments for name in secrets.secret_names)
    return sets_a_secret or "://" in comments or redact(comments) != comments


def _hide(value: Any, *, is_secret: bool) -> Any:
    """A secret is hidden whole. Any other text loses the passwords of its URLs. `${NAME}` is no secret."""
    if isinstance(value, dict):
        return {key: _hide(item, is_secret=is_secret) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_hide(item, is_secret=is_secret) for item in value]
    if not isinstance(value, str):
        return _HIDDEN if is_secret else value
    if is_secret:
        return value if _VARIABLE.fullmatch(value) else _HIDDEN
    without_variables = _VARIABLE.sub(_HIDDEN, value)
    return value if redact(without_variables) == without_variables else redact(value)
