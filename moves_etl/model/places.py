"""Names the place in a file where a value stands."""

from collections.abc import Mapping
from typing import Any

from moves_etl.domain.wording import name_place
from moves_etl.model.dataset import Dataset
from moves_etl.tables.batches import per_batch


def locate_cell(row: Mapping[str, Any], field: str | None, data: Dataset) -> str | None:
    """Where a row's field came from, if its reader said."""
    source = row.get("source")
    if source is None:
        return None
    return name_place(source, row.get("line"), _index_letters(data).get((source, field)) if field else None)


@per_batch
def _index_letters(data: Dataset) -> dict[tuple[str, str], str]:
    cells = data.table("cells", "source", "field", "letter")["source", "field", "letter"]
    return {(source, field): letter for source, field, letter in reversed(cells.rows())}
