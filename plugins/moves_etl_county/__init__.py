"""Checks and repairs county input databases."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    from moves_etl import Check, Profile, Template, Transform


@hookimpl
def register_checks() -> Iterable[Check]:
    from moves_etl_county.checks import catalog

    return catalog()


@hookimpl
def register_profiles() -> Iterable[Profile]:
    from moves_etl_county.checks import profiles

    return profiles()


@hookimpl
def register_transforms() -> Iterable[type[Transform]]:
    from moves_etl_county.repair import Repair

    return [Repair]


@hookimpl
def register_templates() -> Iterable[type[Template]]:
    from moves_etl_county.template import CountyWorkbook

    return [CountyWorkbook]
