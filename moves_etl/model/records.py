"""An inventory's emissions as attrs objects, for plugins that work record by record."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import polars as pl

from moves_etl.model.dataset import Dataset
from moves_etl.model.masses import TONS


@attrs.frozen(kw_only=True)
class Record:
    """One pollutant of one process in one period. Any field is None where the source left it empty."""

    county: str | None = None
    tribe: str | None = None
    scc: str | None = None
    emissions_type: str | None = None
    year: int | None = None
    period: str | None = None
    pollutant: str | None = None
    emissions: float | None = None
    unit: str | None = None
    method: str | None = None
    comment: str | None = None

    @property
    def tons(self) -> float | None:
        """The emissions in short tons, or None where they are missing or no mass."""
        return None if self.emissions is None or self.unit not in TONS else self.emissions * TONS[self.unit]


COLUMNS = tuple(field.name for field in attrs.fields(Record))


def records_of(data: Dataset) -> tuple[pl.DataFrame, Iterator[Record]]:
    """The emissions table, and a record for each of its rows."""
    rows = data.table("emissions", *COLUMNS)
    return rows, (Record(**row) for row in rows.select(COLUMNS).iter_rows(named=True))
