"""What `adjust` and `crosswalk` share: a user's table of rules, the codes that it may name, and its unmatched rows."""

import re
from collections.abc import Sequence
from typing import Literal

import polars as pl

from moves_etl import Context, InputError
from moves_etl.domain import species
from moves_etl.tables.declared.rules import describe_unmatched

Unmatched = Literal["refuse", "ignore"]

_CODED_COLUMNS = ("state", "county", "tribe", "scc", "pollutant", "period")
_OUR_CODES = {
    "pollutant": r"MOVES-[0-9]+",
    "period": r"AS-RUN|.*-PARTIAL|(AVERAGE-DAY|WEEKDAY|WEEKEND-DAY).*",
}


def list_known_codes(emissions: pl.DataFrame) -> dict[str, set[str]]:
    """The codes that a table may name besides EIS's, by list: those of the inventory, and MOVES's pollutants."""
    codes = {name: set(emissions[name].unique().drop_nulls()) for name in _CODED_COLUMNS if name in emissions.columns}
    codes.setdefault("pollutant", set()).update(species.species()["code"].drop_nulls())
    return codes


def parse_our_code(kind: str, text: str) -> str | None:
    """A `pollutant` or a `period` that only this program names, which a job may lack. None for any other text."""
    code = text.upper().replace(":", "-")
    return code if re.fullmatch(_OUR_CODES[kind], code) else None


def report_unmatched_rules(
    rules: pl.DataFrame, matches: pl.DataFrame, keys: Sequence[str], transform: str, choice: Unmatched, context: Context
) -> None:
    message = describe_unmatched(rules, matches, keys)
    if message is None:
        return
    if choice == "refuse":
        raise InputError(f"{message} Correct their codes, or pass --set {transform}.unmatched=ignore.")
    context.notice(message)
