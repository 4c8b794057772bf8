"""EPA's Emissions Inventory System: its code lists, its checks and its submission file."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    from moves_etl import Check, Profile, Reference, Writer


@hookimpl
def register_references() -> Iterable[type[Reference]]:
    from moves_etl_eis.codes.reference import Codes

    return [Codes]


@hookimpl
def register_checks() -> Iterable[Check]:
    from moves_etl_eis.checks import catalogue

    return catalogue()


@hookimpl
def register_profiles() -> Iterable[Profile]:
    from moves_etl_eis.profiles import PROFILES

    return PROFILES


@hookimpl
def register_writers() -> Iterable[type[Writer]]:
    from moves_etl_eis.writer import EisWriter, NonpointWriter

    return [EisWriter, NonpointWriter]
