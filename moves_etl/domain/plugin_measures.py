"""The measures that a job's plugins add to `summary`. They hold for that job alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType
from typing import TYPE_CHECKING

import attrs

from moves_etl.domain.plugin_dimensions import list_needs

if TYPE_CHECKING:
    import polars as pl


def _to_weights(parts: str | Mapping[str, float]) -> Mapping[str, float]:
    weights = {parts: 1.0} if isinstance(parts, str) else {name: float(weight) for name, weight in parts.items()}
    if not weights:
        raise ValueError('a measure is made of at least one other, as in of={"NOX": 1}')
    return weights


@attrs.frozen(eq=False)
class Measure:
    """A further name for `summary --measures`: a weighted sum `of` built-in measures, such as NOX, CO2E or vmt.

    With no `unit` it is a mass, and follows `--unit`. With one, its pollutants count in short tons. `factor` multiplies
    each cell, and may read the detail that `needs` names. `per` names an activity to divide by, sum over sum.
    """

    name: str
    title: str
    of: Mapping[str, float] = attrs.field(kw_only=True, converter=_to_weights)
    unit: str | None = attrs.field(default=None, kw_only=True)
    factor: pl.Expr | None = attrs.field(default=None, kw_only=True)
    needs: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=list_needs)
    per: str | None = attrs.field(default=None, kw_only=True)


_DECLARED: ContextVar[Mapping[str, Measure]] = ContextVar("measures", default=MappingProxyType({}))


def declared_measures() -> Mapping[str, Measure]:
    """Those of the job that is running, by name."""
    return _DECLARED.get()


@contextmanager
def declaring_measures(measures: Iterable[Measure]) -> Iterator[None]:
    token = _DECLARED.set({measure.name: measure for measure in measures})
    try:
        yield
    finally:
        _DECLARED.reset(token)
