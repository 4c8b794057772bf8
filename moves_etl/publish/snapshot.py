"""What an export keeps to be compared with: its inventory, and the totals of any table that was made of it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

import attrs
import polars as pl

from moves_etl.errors import InputError
from moves_etl.host.session import Session
from moves_etl.model.compare import KEYS
from moves_etl.model.dataset import Dataset
from moves_etl.model.gather import gather, stack
from moves_etl.model.inventory import INVENTORY, TOTALS
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.job import SNAPSHOT
from moves_etl.pipeline.sources.archive import BatchArchive
from moves_etl.pipeline.validation.gate import Gate, Reuse
from moves_etl.publish.exports import LATEST, PRODUCTION, PROMOTION, Export, Exports, export_at
from moves_etl.publish.totals import table_totals

_EMISSIONS = (*KEYS, "year", "emissions", "unit")
_ACTIVITY = (*KEYS, "year", "activity", "activity_unit")


class RecordingGate(Gate):
    """Keeps each scenario's inventory as it was checked, where a job goes on to sum it into a table."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.saw_inventory = False
        self._inventories: dict[str | None, list[Dataset]] = {}

    def check_shape(self, batches: Iterable[Dataset], shape: Shape, reuse: Reuse | None = None) -> None:
        self.saw_inventory |= shape is INVENTORY
        is_result = bool(self._session.result)  # it is set once the transforms have ended
        super().check_shape(self._record(batches) if shape is INVENTORY and not is_result else batches, shape, reuse)

    def _record(self, batches: Iterable[Dataset]) -> Iterator[Dataset]:
        scenario = self._session.scenario
        recorded = self._inventories[scenario] = []
        for batch in batches:
            recorded.append(attrs.evolve(_compared_part(batch), meta={"scenario": scenario}))
            yield batch

    @cached_property
    def snapshot(self) -> Iterable[Dataset]:
        """The snapshot of a run whose transforms have ended. It is empty if the job has no emissions."""
        result = self._session.result
        if any(batch.shape == INVENTORY.name for batch in islice(result, 1)):
            return result
        if not self._inventories:
            return ()
        return [*chain(*self._inventories.values()), Dataset(TOTALS.name, {"emissions": table_totals(result)})]


@attrs.frozen(eq=False)
class Contents:
    """A snapshot's `emissions` and `activity` by scenario, which is None in a job that has none, and its `totals`."""

    emissions: Mapping[str | None, pl.DataFrame]
    activity: Mapping[str | None, pl.DataFrame]
    totals: pl.DataFrame | None


def contents_of(snapshot: Iterable[Dataset]) -> Contents:
    inventories: dict[str | None, list[Dataset]] = {}
    totals = None
    for batch in snapshot:
        if batch.shape == TOTALS.name:
            totals = batch["emissions"]
        else:
            inventories.setdefault(batch.meta.get("scenario"), []).append(_compared_part(batch))
    emissions, activity = (
        {scenario: stack([batch[table] for batch in batches]) for scenario, batches in inventories.items()}
        for table in ("emissions", "periods")
    )
    return Contents(emissions, activity, totals)


def _compared_part(batch: Dataset) -> Dataset:
    emissions = batch.table("emissions", *_EMISSIONS).select(_EMISSIONS)
    activity = batch.table("periods", *_ACTIVITY).select(_ACTIVITY).drop_nulls("activity")
    return Dataset(INVENTORY.name, {"emissions": emissions, "periods": activity})


def whole_snapshot(export: Export) -> BatchArchive | None:
    archive = BatchArchive(export.folder / SNAPSHOT)
    return archive if not export.altered([SNAPSHOT]) and archive.is_whole() else None


def exported_inventory(folder: Path) -> Dataset | None:
    """The inventory of an export, of the one that was promoted to this folder, or of the latest in it."""
    if not folder.is_dir():
        return None
    if folder.resolve().name == PRODUCTION and (promotions := Exports(folder.resolve().parent).promotions()):
        folder = promotions[-1].folder
    if export_at(folder, PROMOTION):
        folder = folder.resolve().parents[1] / folder.resolve().name
    export = export_at(folder, renamed=True)
    if export is None and (folder / LATEST).exists() and (export := Exports(folder).latest()) is None:
        raise InputError(f"{folder / LATEST} names no good export. Name an export's own folder.")
    if export is None:
        return None
    if not export.is_good or SNAPSHOT not in export.manifest["files"]:
        raise InputError(f"{export.folder} holds no inventory. Name a good export of emissions, or one of its files.")
    if export.altered([SNAPSHOT]):
        raise InputError(f"{export.folder / SNAPSHOT} is gone or altered. Name one of the export's files instead.")
    batches = [batch for batch in BatchArchive(export.folder / SNAPSHOT) if batch.shape == INVENTORY.name]
    if len({batch.meta.get("scenario") for batch in batches}) > 1:
        raise InputError(f"{export.folder} holds several scenarios, which are never added up. Name their sources.")
    return gather(batches, INVENTORY)
