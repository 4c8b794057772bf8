"""Multiplies the rates of a MOVES Rates run by an agency's own activity.

The `reader` gathers the rates into a `library`, and reads the user's tables with `activity_sources`. The `method` says
which rates each kind of activity takes, and `join` multiplies them. `gaps` and `unused` find what did not meet, for the
`checks`. `output` makes MOVES output of the result.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl
from moves_etl.domain import shape_names

if TYPE_CHECKING:
    from moves_etl import Check, Reader, Template

MASKS = {shape_names.MOVES_OUTPUT: ["hour"]}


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
