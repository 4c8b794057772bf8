"""Everything but the sources that decides what a job writes, as plain data with no secret in it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import MovesEtlError, redact
from moves_etl.files.fingerprints import fingerprint
from moves_etl.host.options import Options, configure, declarations
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.pipeline.job import Job, Step
from moves_etl.validation.waivers import GateOptions


def digest(*facts: object) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()


@attrs.frozen
class Terms:
    options: Mapping[str, Any]
    steps: Mapping[str, Any]
    plugins: Mapping[str, str]
    references: Mapping[str, str | None]

    @property
    def certain(self) -> bool:
        return None not in self.references.values()

    def for_reading(self) -> str:
        """A waiver or a step that follows the reading changes nothing that a reader gives."""
        options = {name: values for name, values in self.options.items() if name != GateOptions.name}
        return digest(options, self.plugins, self.references)


def terms_of(job: Job, session: Session) -> Terms:
    registry, options = session.registry, {}
    classes: list[type[Options]] = [GateOptions, *registry.option_classes()]
    for cls in classes:
        with suppress(MovesEtlError):  # one that lacks a required option is not in use, or stops the job later
            if stated := describe(configure(cls, session.settings, {}, session.base), session.base):
                options[cls.name] = stated
    references = {}
    for name, cls in registry.all("references").items():
        with blame(f"The reference {name!r}"):
            references[name] = session.options(cls).version()
    steps = {"read": job.reads, "transform": job.transforms, "write": job.writes}
    return Terms(options, {kind: [_step(s) for s in steps[kind]] for kind in steps}, registry.versions(), references)


def _step(step: Step) -> dict[str, Any]:
    """Its options are left to `describe`, which knows the secret ones."""
    return {"plugin": step.plugin, "place": redact(step.place)}


def describe(plugin: Options, base: Path) -> dict[str, Any]:
    """The options that differ from their defaults. A path comes with the fingerprint of what it names."""
    values = {name: (getattr(plugin, name), item) for name, item in declarations(type(plugin)).items()}
    return {
        name: "***" if item.secret else _plain(value, base)
        for name, (value, item) in values.items()
        if value != item.default
    }


def _plain(value: Any, base: Path) -> Any:
    if isinstance(value, Path):
        shown = value.relative_to(base) if value.is_relative_to(base) else value
        return {"path": shown.as_posix(), "fingerprint": fingerprint([value])}
    if isinstance(value, Mapping):
        return {str(key): _plain(item, base) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, base) for item in value]
    return value if isinstance(value, bool | int | float | None) else redact(str(value))
