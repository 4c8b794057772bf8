"""The writer of the package of county databases."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import attrs
import polars as pl

from moves_etl import Context, Dataset, Part, Writer


@attrs.frozen(kw_only=True)
class InputsWriter(Writer):
    """An EIS submission of MOVES county databases: their folders and your documents, with the XML that names them."""

    name = "eis-inputs"
    takes: ClassVar[tuple[str, ...]] = ("county-inputs",)
    endings: ClassVar[tuple[str, ...]] = (".zip",)
    validates = True

    def prepare(self, data: Dataset, context: Context) -> Iterator[Part]:
        for model, part in _by_model(data):
            yield Part(part, name=model, profile=f"county-{model}")


def _by_model(data: Dataset) -> Iterator[tuple[str, Dataset]]:
    groups = data.table("databases", "database", "model").partition_by("model", as_dict=True)
    for (model,), databases in groups.items():
        if len(groups) == 1:
            yield str(model), data
            continue
        own = pl.col("database").is_in(databases["database"].to_list())
        yield str(model), attrs.evolve(data, tables={name: rows.filter(own) for name, rows in data.tables.items()})
