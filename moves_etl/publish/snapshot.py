"""What an export is compared with: the inventory that the last good one kept."""

from collections.abc import Iterable
from itertools import islice

import polars as pl

from moves_etl.model.dataset import Dataset
from moves_etl.model.difference import KEYS, compare
from moves_etl.model.gather import stack

_NAMED = 8


def emissions_of(batches: Iterable[Dataset]) -> pl.DataFrame:
    return _gathered(batches, "emissions", *KEYS, "year", "emissions", "unit")


def activity_notice(old: Iterable[Dataset], old_emissions: pl.DataFrame, new: Iterable[Dataset]) -> str | None:
    """Where the activity differs, of the places that both have. It is submitted too, and no check of change sees it."""
    place = pl.coalesce("county", "tribe", pl.lit("(no county)"))
    sides = [_gathered(side, "periods", *KEYS, "activity", "activity_unit") for side in (old, new)]
    sides = [rows.rename({"activity": "emissions", "activity_unit": "unit"}).drop_nulls("emissions") for rows in sides]
    moved = set(compare(*sides).cells.select(place).to_series())
    for emissions in (old_emissions, emissions_of(new)) if moved else ():
        moved &= set(emissions.select(place.unique()).to_series())
    if not moved:
        return None
    more = f" and {len(moved) - _NAMED:,} more" if len(moved) > _NAMED else ""
    return f"Activity, such as VMT, differs from the last good export in {', '.join(sorted(moved)[:_NAMED])}{more}."


def _gathered(batches: Iterable[Dataset], table: str, *columns: str) -> pl.DataFrame:
    return stack([batch.table(table, *columns).select(columns) for batch in batches])


def is_inventory(batches: Iterable[Dataset]) -> bool:
    return any(batch.shape == "inventory" for batch in islice(batches, 1))
