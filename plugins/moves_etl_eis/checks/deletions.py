"""Checks of requests to delete a reporting period from EIS."""

from __future__ import annotations

from moves_etl_eis.checks.rules import Rules
from moves_etl_eis.profiles import LATER

deletion = Rules("deletions", LATER)
_PERIOD = "Give the code under which it was submitted, such as A for annual."

CHECKS = [
    deletion.present("eis.delete-what", "period", "period to delete", _PERIOD),
    deletion.code("eis.delete-period", "period", "period to delete", "period", _PERIOD),
    deletion.code(
        "eis.delete-type",
        "operating_type",
        "operating type to delete",
        "operating_type",
        "Give R, U, SU or SD, or leave it out.",
    ),
]
