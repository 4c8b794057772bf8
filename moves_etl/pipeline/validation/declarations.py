"""Finds checks and profiles that name what does not exist. Such a check would never run, and nobody would know."""

from __future__ import annotations

from collections.abc import Iterator
from typing import get_args

import attrs

from moves_etl.errors import suggest
from moves_etl.host.registry import Registry
from moves_etl.model.check import Check, Profile, Setting


@attrs.frozen
class BadName:
    """`certain` is False where a plugin that is disabled or broken may have what is named."""

    plugin: str
    message: str
    certain: bool = True

    def __str__(self) -> str:
        return f"In the plugin {self.plugin!r}, {self.message}"


def find_bad_names(registry: Registry) -> Iterator[BadName]:
    for kind, find_faults in (("profiles", _find_profile_faults), ("checks", _find_check_faults)):
        for name, item in registry.all(kind).items():
            for fault, certain in find_faults(item, registry):
                certain = certain or not (registry.disabled or registry.broken())
                yield BadName(registry.owners[kind, name], f"the {kind[:-1]} {name!r} {fault}", certain)
    for name, writer in registry.all("writers").items():
        for fault, _ in _find_unknown_name("demands the profile", writer.profile, "profiles", registry):
            certain = not (registry.disabled or registry.broken())
            yield BadName(registry.owners["writers", name], f"the writer {name!r} {fault}", certain)


def _find_unknown_name(verb: str, name: str | None, kind: str, registry: Registry) -> Iterator[tuple[str, bool]]:
    """A fault, and whether it is certain, as the other functions here give them."""
    known = registry.all(kind)
    if name is not None and name not in known:
        otherwise = "`moves-etl checks` lists them." if kind == "checks" else ""
        yield f"{verb} {name!r}, which does not exist. {suggest(str(name), known, otherwise)}", False


def _find_check_faults(check: Check, registry: Registry) -> Iterator[tuple[str, bool]]:
    yield from _find_unknown_name("is for the shape", check.shape, "shapes", registry)
    profiles = registry.all("profiles")
    if check.profiles and all(len(name) == 1 and name not in profiles for name in check.profiles):
        yield f"gives its profiles as text, not as a list. Did you mean profiles=[{''.join(check.profiles)!r}]?", True
        return
    for name in check.profiles:
        yield from _find_unknown_name("names the profile", name, "profiles", registry)
        shape = profiles[name].shape if name in profiles else check.shape
        if shape != check.shape:
            yield f"is for {check.shape} data, and its profile {name!r} for {shape} data. Give both one shape.", True


def _find_profile_faults(profile: Profile, registry: Registry) -> Iterator[tuple[str, bool]]:
    yield from _find_unknown_name("is for the shape", profile.shape, "shapes", registry)
    yield from _find_unknown_name("extends", profile.extends, "profiles", registry)
    for id, level in profile.levels.items():
        yield from _find_unknown_name("gives a level to the check", id, "checks", registry)
        levels = get_args(Setting)
        if level not in levels:
            yield f"gives {id} the level {level!r}. {suggest(str(level), levels)}", True
    last = trace_ancestry(profile, registry)[-1]
    if last.extends in registry.all("profiles"):
        yield f"extends itself, through {last.name!r}. Remove one `extends`.", True


def trace_ancestry(profile: Profile, registry: Registry) -> list[Profile]:
    """The profile, and those that it extends."""
    line, profiles = [profile], registry.all("profiles")
    while (parent := profiles.get(line[-1].extends or "")) and parent not in line:
        line.append(parent)
    return line
