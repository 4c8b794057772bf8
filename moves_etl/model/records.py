"""An inventory's emissions as attrs objects, for plugins that work record by record."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.dimensions import DIMENSION_NAMES
from moves_etl.domain.units import TONS


def _add_dimensions(cls: type, fields: list[attrs.Attribute[Any]]) -> list[attrs.Attribute[Any]]:
    """A dimension that the class does not spell out for type checkers is a field all the same."""
    declared = {field.name for field in fields}
    return fields + [fields[-1].evolve(name=name, alias=name) for name in DIMENSION_NAMES if name not in declared]


@attrs.frozen(kw_only=True, field_transformer=_add_dimensions)
class Record:
    """One pollutant of one process in one period. Any field is None where the source left it empty.

    The fields from `source_type` on are MOVES's detail. A transform gets those that its `needs` names.
    """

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
    source_type: int | None = None
    fuel_type: int | None = None
    road_type: int | None = None
    process: int | None = None
    reg_class: int | None = None
    fuel_subtype: int | None = None
    model_year: int | None = None
    zone: int | None = None
    link: int | None = None
    sector: int | None = None
    eng_tech: int | None = None
    hp: int | None = None

    @property
    def tons(self) -> float | None:
        """The emissions in short tons, or None where they are missing, NaN or no mass."""
        if self.emissions is None or math.isnan(self.emissions) or self.unit not in TONS:
            return None
        return self.emissions * TONS[self.unit]


_FIELDS = tuple(attrs.fields_dict(Record))
COLUMNS, DETAIL = _FIELDS[: _FIELDS.index("source_type")], _FIELDS[_FIELDS.index("source_type") :]


def columns_in(rows: pl.DataFrame) -> list[str]:
    return [*COLUMNS, *(column for column in DETAIL if column in rows.columns)]


def make_records(rows: pl.DataFrame) -> Iterator[Record]:
    """A record for each row of an emissions table that has all the COLUMNS."""
    return (Record(**row) for row in rows.select(columns_in(rows)).iter_rows(named=True))
