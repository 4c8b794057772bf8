"""Checks of county input databases."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    from moves_etl import Check, Profile


@hookimpl
def register_checks() -> Iterable[Check]:
    from moves_etl_county.checks import catalog

    return catalog()


@hookimpl
def register_profiles() -> Iterable[Profile]:
    from moves_etl_county.checks import PROFILES

    return PROFILES
