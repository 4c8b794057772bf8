"""The list of checks, for `moves-etl checks` and the reference page."""

from typing import Any

from moves_etl.errors import PluginError
from moves_etl.host.registry import Registry
from moves_etl.model.check import resolve_levels
from moves_etl.pipeline.validation.declarations import find_bad_names
from moves_etl.pipeline.validation.gate import CONDITIONS
from moves_etl.pipeline.validation.step_checks import STEP_CHECKS


def list_checks(registry: Registry, profile: str | None = None) -> list[dict[str, Any]]:
    """Each check as plain data: numbered ones first, in order, then the named ones.

    With no profile, a check that blocks under any is critical.
    """
    for bad_name in find_bad_names(registry):
        if bad_name.certain:
            raise PluginError(str(bad_name))
    checks, profiles = {**STEP_CHECKS, **registry.all("checks")}, registry.all("profiles")
    levels_by_profile = {name: resolve_levels(item, profiles, checks) for name, item in profiles.items()}
    blocking = {
        id
        for profile_levels in levels_by_profile.values()
        for id, level in profile_levels.items()
        if level == "critical"
    }
    strictest = {id: "critical" if id in blocking else item.level for id, item in checks.items()}
    shown_levels = levels_by_profile[registry.get("profiles", profile).name] if profile else strictest
    entries = [
        {
            "id": id,
            "name": checks[id].name,
            "level": level,
            "description": checks[id].description,
            "remedy": checks[id].remedy,
            "shape": checks[id].shape,
            "profiles": {
                name: profile_levels[id] for name, profile_levels in levels_by_profile.items() if id in profile_levels
            },
            "waivable": True,
        }
        for id, level in shown_levels.items()
        if level != "off" and id in checks
    ]
    if profile is None:
        fixed = {"level": "critical", "description": "", "shape": "checked", "profiles": {}, "waivable": False}
        entries += [{"id": id, "name": name, "remedy": remedy, **fixed} for id, (name, remedy) in CONDITIONS.items()]
    numbered = [entry for entry in entries if entry["id"].isdecimal()]
    named = [entry for entry in entries if not entry["id"].isdecimal()]
    return sorted(numbered, key=lambda entry: int(entry["id"])) + sorted(named, key=lambda entry: entry["id"])
