"""The EIS checks, a module for each component or subject. `factory` makes the kinds of check that recur.

To add one, put it in its module's list CHECKS, and give it cases in fixtures/eis.
"""

from __future__ import annotations

import pkgutil
from importlib import import_module

from moves_etl import Check


def collect_checks() -> list[Check]:
    """The checks of every module here: EPA's in the order of their numbers, then our own."""
    checks: list[Check] = []
    for module in pkgutil.iter_modules(__path__):
        checks += getattr(import_module(f"{__name__}.{module.name}"), "CHECKS", ())
    epas_checks = sorted((check for check in checks if check.id.isdigit()), key=lambda check: int(check.id))
    our_checks = sorted((check for check in checks if not check.id.isdigit()), key=lambda check: check.id)
    return [*epas_checks, *our_checks]
