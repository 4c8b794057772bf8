"""The inventory that an export keeps, to be compared with."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import polars as pl

from moves_etl.errors import InputError
from moves_etl.model.dataset import Dataset
from moves_etl.model.difference import KEYS, compare
from moves_etl.model.gather import gather, stack
from moves_etl.model.inventory import INVENTORY
from moves_etl.pipeline.job import SNAPSHOT
from moves_etl.publish.exports import LATEST, PRODUCTION, PROMOTION, Exports, export_at
from moves_etl.sources.archive import BatchArchive

_NAMED = 8


def exported_inventory(folder: Path) -> Dataset | None:
    """The inventory of an export, of the one that was promoted to this folder, or of the latest in it."""
    if not folder.is_dir():
        return None
    if folder.resolve().name == PRODUCTION and (promotions := Exports(folder.resolve().parent).promotions()):
        folder = promotions[-1].folder
    if export_at(folder, PROMOTION):
        folder = folder.resolve().parents[1] / folder.resolve().name
    export = export_at(folder, renamed=True) or (Exports(folder).latest() if (folder / LATEST).exists() else None)
    if export is None:
        return None
    if not export.is_good or SNAPSHOT not in export.manifest["files"]:
        raise InputError(f"{export.folder} holds no inventory. Name a good export of emissions, or one of its files.")
    if export.altered([SNAPSHOT]):
        raise InputError(f"{export.folder / SNAPSHOT} is gone or altered. Name one of the export's files instead.")
    return gather(BatchArchive(export.folder / SNAPSHOT), INVENTORY)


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
