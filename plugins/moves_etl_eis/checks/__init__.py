"""The EIS checks. Each module here that has a list named CHECKS adds to the catalog."""

from __future__ import annotations

import pkgutil
from importlib import import_module

from moves_etl import Check


def catalog() -> list[Check]:
    """All the checks: EPA's in the order of their numbers, then our own."""
    modules = [import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    checks: list[Check] = [check for module in modules for check in getattr(module, "CHECKS", ())]
    return sorted(checks, key=lambda check: (not check.id.isdigit(), check.id.zfill(4)))
