"""What `inspect` shows of a source that has no emissions, as the table `facts` of the shape `moves-description`."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import polars as pl

from moves_etl.tables.source import Source


@attrs.frozen
class DescribedSource(Source):
    """A source of which only a description is read."""


def tabulate_facts(kind: str, items: Iterable[Mapping[str, Any]]) -> pl.DataFrame:
    """Each item is a row of JSON, since RunSpecs and rate tables have different facts."""
    return pl.DataFrame({"kind": kind, "item": [json.dumps(item) for item in items]})


def group_facts(facts: pl.DataFrame) -> dict[str, list[Any]]:
    items_by_kind: dict[str, list[Any]] = {}
    for kind, item in facts.iter_rows():
        items_by_kind.setdefault(kind, []).append(json.loads(item))
    return items_by_kind
