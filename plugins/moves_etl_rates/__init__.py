"""Multiplies the rates of a MOVES Rates run by an agency's own activity."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    from moves_etl import Check, Reader, Template

MASKS = {"moves-output": ["hour"]}


@hookimpl
def register_readers() -> list[type[Reader]]:
    from moves_etl_rates.reader import RatesReader

    return [RatesReader]


@hookimpl
def register_checks() -> list[Check]:
    from moves_etl_rates.checks import CHECKS

    return CHECKS


@hookimpl
def register_templates() -> list[type[Template]]:
    from moves_etl_rates.template import ActivityTemplate

    return [ActivityTemplate]
