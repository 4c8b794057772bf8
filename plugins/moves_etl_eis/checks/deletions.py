"""Checks of requests to delete a reporting period from EIS."""

from __future__ import annotations

from moves_etl_eis.checks.factory import (
    CheckFactory,
)
from moves_etl_eis.profiles import AFTER_2008

deletion = CheckFactory("deletions", AFTER_2008)
_GIVE_PERIOD = "Give the code under which it was submitted, such as A for annual."

CHECKS = [
    deletion.require_value("eis.delete-what", "period", "period to delete", _GIVE_PERIOD),
    deletion.require_code("eis.delete-period", "period", "period to delete", "period", _GIVE_PERIOD),
    deletion.require_code(
        "eis.delete-type",
        "operating_type",
        "operating type to delete",
        "operating_type",
        "Give R, U, SU or SD, or leave it out.",
    ),
]
