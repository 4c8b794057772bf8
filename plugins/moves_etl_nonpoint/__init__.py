"""Calculates nonpoint emissions from activity, emission factors and controls."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    from moves_etl import Check, Reader, Shape, Template, Transform


@hookimpl
def register_readers() -> list[type[Reader]]:
    from moves_etl_nonpoint.reader import CalculateReader

    return [CalculateReader]


@hookimpl
def register_transforms() -> list[type[Transform]]:
    from moves_etl_nonpoint.reductions import Reductions

    return [Reductions]


@hookimpl
def register_shapes() -> list[Shape]:
    from moves_etl_nonpoint.reductions import CALCULATION

    return [CALCULATION]


@hookimpl
def register_checks() -> list[Check]:
    from moves_etl_nonpoint.checks import CHECKS

    return CHECKS


@hookimpl
def register_templates() -> list[type[Template]]:
    from moves_etl_nonpoint.template import CalculationWorkbook

    return [CalculationWorkbook]
