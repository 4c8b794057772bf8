"""How one number of an inventory was made."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.periods import PARTIAL
from moves_etl.model.report import Report

# The names under which `Context` puts rows aside for an explanation.
EXPLAINED, DROPPED, CHANGED = "explained rows", "dropped rows", "changed rows"


@attrs.frozen(kw_only=True)
class Cell:
    """The number to explain. It is the total over each key that is None."""

    county: str | None = None
    tribe: str | None = None
    scc: str | None = None
    pollutant: str | None = None
    period: str | None = None
    year: int | None = None

    @property
    def keys(self) -> dict[str, str | int]:
        return {name: value for name, value in attrs.asdict(self).items() if value is not None}

    def select(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows that may be part of it, by the keys that they have. One with no year may be of any."""
        if self.tribe and "county" in rows.columns and "tribe" not in rows.columns:
            return rows.clear()
        conditions = [_match(name, value) for name, value in self.keys.items() if name in rows.columns]
        return rows.filter(conditions) if conditions else rows


def _match(name: str, value: str | int) -> pl.Expr:
    if name == "period":
        return pl.col(name).is_in([value, f"{value}{PARTIAL}"])
    matches = pl.col(name) == pl.lit(value)
    return matches.fill_null(True) if name == "year" else matches


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Explanation:
    """The `value` of a `cell` in the output's `unit`, and the `rows` whose `tons` add up to its `tons`.

    Each row has its `step`, and what that step tells of it, such as a `description`, a `weight` and a `place`, which is
    a file and a line. What is no mass, such as energy, stays in its own unit under `tons`. Where the cell does not
    exist, `value` is None and `reason` says why. `scope` names what the number lacks, as in `exhaust only`.
    """

    cell: Cell
    value: float | None
    unit: str | None
    tons: float | None
    rows: tuple[Mapping[str, Any], ...]
    reason: str | None
    scope: str | None
    notes: tuple[str, ...]
    report: Report

    def __repr__(self) -> str:
        outcome = self.reason if self.value is None else f"{self.value:.10g} {self.unit}, in {len(self.rows)} rows"
        return f"<Explanation of {', '.join(map(str, self.cell.keys.values())) or 'all'}: {outcome}>"

    def to_dict(self) -> dict[str, Any]:
        """What `moves-etl explain --json` prints."""
        facts = {name: getattr(self, name) for name in ("value", "unit", "tons", "reason", "scope", "notes", "rows")}
        return {"format": 1, **attrs.asdict(self.cell), **facts}
