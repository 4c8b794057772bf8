"""The dimensions that a job's plugins declare, such as a grid cell. They hold for that job alone."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType
from typing import Literal

import attrs

from moves_etl.domain.dimensions import DIMENSION_NAMES


@attrs.frozen
class Dimension:
    """A further column that breaks emissions out. `title` heads it in a summary.

    `needs()`, `--by`, `--across` and the filter take it, and flat tables keep it. A submission is summed over it.
    """

    name: str = attrs.field(validator=attrs.validators.matches_re(r"[a-z][a-z0-9_]*"))
    title: str = ""
    kind: Literal["text", "integer"] = attrs.field(
        default="text", kw_only=True, validator=attrs.validators.in_(("text", "integer"))
    )


_DECLARED: ContextVar[Mapping[str, Dimension]] = ContextVar("dimensions", default=MappingProxyType({}))


def declared_dimensions() -> Mapping[str, Dimension]:
    """Those of the job that is running, by name."""
    return _DECLARED.get()


def all_dimension_names() -> tuple[str, ...]:
    """MOVES's dimensions, and then the declared ones."""
    return (*DIMENSION_NAMES, *declared_dimensions())


def list_needs(needs: Iterable[str]) -> tuple[str, ...]:
    return (needs,) if isinstance(needs, str) else tuple(needs)


@contextmanager
def declaring(dimensions: Iterable[Dimension]) -> Iterator[None]:
    token = _DECLARED.set({dimension.name: dimension for dimension in dimensions})
    try:
        yield
    finally:
        _DECLARED.reset(token)
