"""The codes that a user's table may name besides EIS's: those of the inventory, and MOVES's own."""

import re

import polars as pl

from moves_etl.domain import species

_OWN = {
    "pollutant": r"MOVES-[0-9]+",
    "period": r"AS-RUN|.*-PARTIAL|(AVERAGE-DAY|WEEKDAY|WEEKEND-DAY).*",
}


def known_codes(cells: pl.DataFrame) -> dict[str, set[str]]:
    """By the name of their list."""
    names = [name for name in ("state", "county", "tribe", "scc", "pollutant", "period") if name in cells.columns]
    known = {name: set(cells[name].unique().drop_nulls()) for name in names}
    return known | {"pollutant": {*known.get("pollutant", ()), *species.species()["code"].drop_nulls()}}


def own_code(kind: str, text: str) -> str | None:
    """A pollutant or a period that only this program names, which a job may lack."""
    return text.upper() if re.fullmatch(_OWN[kind], text.upper()) else None
