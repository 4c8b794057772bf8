"""The list of checks, for `moves-etl checks` and the reference page."""

from typing import Any

from moves_etl.errors import PluginError
from moves_etl.host.registry import Registry
from moves_etl.model.check import members
from moves_etl.pipeline.validation.declarations import bad_names
from moves_etl.pipeline.validation.gate import CONDITIONS
from moves_etl.pipeline.validation.step_checks import STEP_CHECKS


def list_checks(registry: Registry, profile: str | None = None) -> list[dict[str, Any]]:
    """Each check as plain data: numbered ones first, in order, then the named ones.

    With no profile, a check that blocks under any is critical.
    """
    for bad_name in bad_names(registry):
        if bad_name.certain:
            raise PluginError(str(bad_name))
    checks, profiles = {**STEP_CHECKS, **registry.all("checks")}, registry.all("profiles")
    levels = {name: members(item, profiles, checks) for name, item in profiles.items()}
    blocking = {id for held in levels.values() for id, level in held.items() if level == "critical"}
    strictest = {id: "critical" if id in blocking else item.level for id, item in checks.items()}
    chosen = levels[registry.get("profiles", profile).name] if profile else strictest
    entries = [
        {
            "id": id,
            "name": checks[id].name,
            "level": level,
            "description": checks[id].description,
            "remedy": checks[id].remedy,
            "shape": checks[id].shape,
            "profiles": {name: held[id] for name, held in levels.items() if id in held},
            "waivable": True,
        }
        for id, level in chosen.items()
        if level != "off" and id in checks
    ]
    if profile is None:
        fixed = {"level": "critical", "description": "", "shape": "checked", "profiles": {}, "waivable": False}
        entries += [{"id": id, "name": name, "remedy": remedy, **fixed} for id, (name, remedy) in CONDITIONS.items()]
    return sorted(
        entries, key=lambda entry: (0, int(entry["id"]), "") if entry["id"].isdecimal() else (1, 0, entry["id"])
    )
