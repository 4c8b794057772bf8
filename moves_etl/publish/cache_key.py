"""Everything but the sources that decides what a job writes, as plain data with no secret in it."""

from __future__ import annotations

import hashlib
import hmac
import json
from collections.abc import Callable, Iterable, Mapping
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
    options: Mapping[str, Any]
    steps: Mapping[str, Any]
    plugins: Mapping[str, str]
    references: Mapping[str, str | None]
    unstated: str  # a digest of what no manifest shows: secrets, wrong options, other steps' options, helper modules

    @property
    def certain(self) -> bool:
        return None not in self.references.values()

    def for_reading(self) -> str:
        """A reader may look at the options of any plugin. A waiver changes nothing that it gives."""
        options = {name: values for name, values in self.options.items() if name != GateOptions.name}
        return digest(options, self.plugins, self.references, self.unstated)


def cache_key_of(job: Job, session: Session, used: Iterable[Options], key: Callable[[], bytes]) -> CacheKey:
    """`used` are the plugins of the job's steps. `key` keeps a secret from being guessed from its digest."""
    registry, plugins, faults = session.registry, [*used], []
    options: dict[str, dict[str, Any]] = {}
    classes: list[type[Options]] = [GateOptions, ColumnOptions, *registry.option_classes()]
    for cls in (cls for cls in classes if not issubclass(cls, Listener)):  # who is told changes no export
        try:
            plugins.append(plugin := configure(cls, session.settings, {}, session.base))
        except MovesEtlError:  # it is not in use, or stops the job later
            faults.append(cls.name)
            continue
        if stated := describe(plugin, session.base):
            options.setdefault(cls.name, {}).update(stated)  # a reader and a writer may share a name
    secrets = [
        (plugin.name, name, _plain(getattr(plugin, name), session.base, str))
        for plugin in plugins
        for name, item in declarations(type(plugin)).items()
        if item.secret and getattr(plugin, name) != item.default
    ]
    sealed = hmac.digest(key(), digest(secrets).encode(), "sha256").hex() if secrets else None
    seen = [describe(p, session.base) for p in plugins if p is session.configured.get(type(p))]
    references = {}
    for name, cls in registry.all("references").items():
        with blame(f"The reference {name!r}"):
            references[name] = session.options(cls).version()
    steps = {"read": job.reads, "transform": job.transforms, "write": job.writes}
    beside = [fingerprint(_modules_in(folder)) for folder in dict.fromkeys(file.parent for file in registry.files)]
    listed = {kind: [_step(step) for step in steps[kind]] for kind in steps}
    return CacheKey(options, listed, registry.versions(), references, digest(sealed, faults, seen, beside))


def _modules_in(folder: Path) -> list[Path]:
    """What a plugin file may import from its own folder."""
    packages = [marker.parent for marker in folder.glob("*/__init__.py")]
    return sorted([*folder.glob("*.py"), *(module for package in packages for module in package.rglob("*.py"))])


def _step(step: Step) -> dict[str, Any]:
    """Its options are left to `describe`, which knows the secret ones."""
    return {"plugin": step.plugin, "place": redact(step.place)}


def describe(plugin: Options, base: Path) -> dict[str, Any]:
    """The options that differ from their defaults. A path comes with the fingerprint of what it names."""
    values = {name: (getattr(plugin, name), item) for name, item in declarations(type(plugin)).items()}
    return {
        name: "***" if item.secret else _plain(value, base)
        for name, (value, item) in values.items()
        if value != item.default or isinstance(value, Path)
    }


def _plain(value: Any, base: Path, text: Callable[[str], str] = redact) -> Any:
    if isinstance(value, Path):
        shown = value.relative_to(base) if value.is_relative_to(base) else value
        return {"path": shown.as_posix(), "fingerprint": fingerprint([value])}
    if isinstance(value, Mapping):
        return {str(key): _plain(item, base, text) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, base, text) for item in value]
    return value if isinstance(value, bool | int | float | None) else text(str(value))
