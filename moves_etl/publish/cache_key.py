"""Everything but the sources that decides what a job writes, as plain data with no secret in it."""

from __future__ import annotations

import hashlib
import hmac
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from moves_etl.domain.options import Options
from moves_etl.errors import MovesEtlError, redact
from moves_etl.host.options import configure, declarations
from moves_etl.host.plugins import Listener
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.host.step import Step
from moves_etl.pipeline.job import Job
from moves_etl.pipeline.validation.waivers import GateOptions
from moves_etl.tables.column_names import ColumnOptions
from moves_etl.tables.files.fingerprints import fingerprint


def digest(*facts: object) -> str:
    return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()


@attrs.frozen
class CacheKey:
    options: Mapping[str, Any]  # by plugin: those that differ from their defaults
    steps: Mapping[str, Any]
    plugins: Mapping[str, str]  # the version of each
    references: Mapping[str, str | None]  # the version of each, where it gives one
    unstated: str  # a digest of what no manifest shows: secrets, wrong options, other steps' options, helper modules

    @property
    def is_certain(self) -> bool:
        """A reference that gives no version may have changed at any time."""
        return None not in self.references.values()

    def digest_for_readers(self) -> str:
        """A reader may look at the options of any plugin. A waiver changes nothing that it gives."""
        options = {name: values for name, values in self.options.items() if name != GateOptions.name}
        return digest(options, self.plugins, self.references, self.unstated)


def make_cache_key(
    job: Job, session: Session, step_plugins: Iterable[Options], load_secret_key: Callable[[], bytes]
) -> CacheKey:
    configured_plugins, misconfigured_names = _configure_every_plugin(session)
    options: dict[str, dict[str, Any]] = {}
    for plugin in configured_plugins:
        if described := describe_options(plugin, session.base):
            options.setdefault(plugin.name, {}).update(described)  # a reader and a writer may share a name
    plugins = [*step_plugins, *configured_plugins]
    secrets = _digest_secrets(plugins, session.base, load_secret_key)
    # Of each class, the instance that other plugins get from `context.options`.
    shared_plugins = [plugin for plugin in plugins if plugin is session.configured.get(type(plugin))]
    shared_options = [describe_options(plugin, session.base) for plugin in shared_plugins]
    references = _list_reference_versions(session)
    plugin_folders = dict.fromkeys(file.parent for file in session.registry.files)
    helper_modules = [fingerprint(_list_modules(folder)) for folder in plugin_folders]
    return CacheKey(
        options=options,
        steps={
            "read": _describe_steps(job.reads),
            "transform": _describe_steps(job.transforms),
            "write": _describe_steps(job.writes),
        },
        plugins=session.registry.versions(),
        references=references,
        unstated=digest(secrets, misconfigured_names, shared_options, helper_modules),
    )


def _configure_every_plugin(session: Session) -> tuple[list[Options], list[str]]:
    """Each plugin as the job's settings make it, used or not, and the names of those whose settings are wrong."""
    classes: list[type[Options]] = [GateOptions, ColumnOptions, *session.registry.option_classes()]
    plugins, misconfigured_names = [], []
    for cls in classes:
        if issubclass(cls, Listener):  # who is told changes no export
            continue
        try:
            plugins.append(configure(cls, session.settings, {}, session.base))
        except MovesEtlError:  # it is not in use, or stops the job later
            misconfigured_names.append(cls.name)
    return plugins, misconfigured_names


def _digest_secrets(plugins: Sequence[Options], base: Path, load_secret_key: Callable[[], bytes]) -> str | None:
    """The key keeps a secret from being guessed from its digest."""
    secrets = []
    for plugin in plugins:
        for name, declaration in declarations(type(plugin)).items():
            value = getattr(plugin, name)
            if declaration.secret and value != declaration.default:
                secrets.append((plugin.name, name, _convert_to_json(value, base, clean_text=str)))
    if not secrets:
        return None
    return hmac.digest(load_secret_key(), digest(secrets).encode(), "sha256").hex()


def _list_reference_versions(session: Session) -> dict[str, str | None]:
    versions = {}
    for name, cls in session.registry.all("references").items():
        with blame(f"The reference {name!r}"):
            versions[name] = session.options(cls).version()
    return versions


def _list_modules(folder: Path) -> list[Path]:
    """What a plugin file may import from its own folder."""
    modules = list(folder.glob("*.py"))
    for marker in folder.glob("*/__init__.py"):
        modules += marker.parent.rglob("*.py")
    return sorted(modules)


def _describe_steps(steps: Iterable[Step]) -> list[dict[str, Any]]:
    """Their options are left to `describe_options`, which knows the secret ones."""
    return [{"plugin": step.plugin, "place": redact(step.place)} for step in steps]


def describe_options(plugin: Options, base: Path) -> dict[str, Any]:
    """The options that differ from their defaults, and every path, with the fingerprint of what it names."""
    described = {}
    for name, declaration in declarations(type(plugin)).items():
        value = getattr(plugin, name)
        if value != declaration.default or isinstance(value, Path):
            described[name] = "***" if declaration.secret else _convert_to_json(value, base, clean_text=redact)
    return described


def _convert_to_json(value: Any, base: Path, clean_text: Callable[[str], str]) -> Any:
    if isinstance(value, Path):
        shown_path = value.relative_to(base) if value.is_relative_to(base) else value
        return {"path": shown_path.as_posix(), "fingerprint": fingerprint([value])}
    if isinstance(value, Mapping):
        return {str(key): _convert_to_json(item, base, clean_text) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_convert_to_json(item, base, clean_text) for item in value]
    return value if isinstance(value, bool | int | float | None) else clean_text(str(value))
