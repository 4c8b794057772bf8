"""An inventory's emissions as attrs objects, for plugins that work record by record."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

import attrs
import polars as pl

from moves_etl.domain.dimensions import DIMENSIONS
from moves_etl.domain.plugin_dimensions import all_dimension_names
from moves_etl.domain.sccs import nonroad_fuel, nonroad_sector, onroad_id, scc_model
from moves_etl.domain.units import TONS
from moves_etl.errors import UnaskedError
from moves_etl.model.cells import add_null_columns


class _RecordType(type):
    """Gives each set of detail a class of its own, so that `attrs.evolve` copies only the fields that a record has."""

    def __call__(cls, **values: Any) -> Any:
        detail = frozenset(values.keys() - _COLUMN_SET)
        if detail and (unknown := detail.difference(all_dimension_names())):
            raise TypeError(f"a record has no field {min(unknown)!r}; a new one is declared by register_dimensions")
        return type.__call__(_make_class(detail), **values)


@attrs.frozen(kw_only=True)
class Record(metaclass=_RecordType):
    """One pollutant of one process in one period. Any field is None where the source left it empty.

    It also has the detail that its plugin asks for in `needs`, such as `fuel_type`, `road_type` or a declared
    dimension. To read any other detail is an error.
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

    if TYPE_CHECKING:

        def __init__(self, **fields: Any) -> None: ...

    @property
    def tons(self) -> float | None:
        """The emissions in short tons, or None where they are missing, NaN or no mass."""
        if self.emissions is None or math.isnan(self.emissions) or self.unit not in TONS:
            return None
        return self.emissions * TONS[self.unit]

    def __getattr__(self, name: str) -> Any:
        if name in all_dimension_names():
            raise UnaskedError(name)
        raise AttributeError(f"a record has no field {name!r}")

    def __reduce__(self) -> tuple[Any, ...]:
        return _make_record, (attrs.asdict(self),)


COLUMNS = tuple(attrs.fields_dict(Record))
_COLUMN_SET = frozenset(COLUMNS)


def _make_record(values: dict[str, Any]) -> Record:
    record: Record = type.__call__(_make_class(frozenset(values.keys() - _COLUMN_SET)), **values)
    return record


@cache
def _make_class(detail: frozenset[str]) -> type[Record]:
    if not detail:
        return Record
    fields = {name: attrs.field(default=None) for name in sorted(detail)}
    return attrs.make_class("Record", fields, (Record,), frozen=True, slots=True, kw_only=True)


def list_detail(record: Record) -> list[str]:
    return [name for name in attrs.fields_dict(type(record)) if name not in _COLUMN_SET]


def select_fields(rows: pl.DataFrame, needs: Iterable[str]) -> pl.DataFrame:
    """The columns of a plugin's records. Detail that the rows lack is taken from the SCC, where that spells it.

    Detail that some county's emissions are not broken out by is left out, so that reading it is an error, not a None.
    """
    detail = [name for name in dict.fromkeys(needs) if name in all_dimension_names()]
    fields = add_null_columns(rows, [*COLUMNS, *detail]).select(*COLUMNS, *detail)
    scc = pl.col("scc")
    spelled = {
        "source_type": onroad_id(scc, "source_type"),
        "road_type": onroad_id(scc, "road_type"),
        "fuel_type": pl.coalesce(onroad_id(scc, "fuel_type"), nonroad_fuel(scc)),
        "sector": nonroad_sector(scc),
    }
    fields = fields.with_columns(pl.coalesce(name, spelled[name]) for name in detail if name in spelled)
    return fields.drop(name for name in detail if not _is_broken_out(fields, name))


def _is_broken_out(rows: pl.DataFrame, name: str) -> bool:
    """In every county, among the emissions of the models that have this dimension."""
    if not rows[name].has_nulls():
        return True
    for dimension in DIMENSIONS:
        if dimension.name == name:
            rows = rows.filter(scc_model(pl.col("scc")).is_in(dimension.models))
    return 0 not in rows.group_by("county").agg(pl.count(name))[name]


def make_records(fields: pl.DataFrame) -> Iterator[Record]:
    """A record for each row of what `select_fields` gives."""
    cls = _make_class(frozenset(fields.columns) - _COLUMN_SET)
    return (type.__call__(cls, **row) for row in fields.iter_rows(named=True))
