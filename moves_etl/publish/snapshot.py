"""What an export keeps to be compared with: its inventory, and the totals of any table that was made of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl.errors import InputError
from moves_etl.host.session import Session
from moves_etl.model.compare import KEYS
from moves_etl.model.dataset import Dataset
from moves_etl.model.drivers import DETAIL
from moves_etl.model.gather import gather
from moves_etl.model.inventory import INVENTORY, TOTALS
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.job import SNAPSHOT
from moves_etl.pipeline.sources.archive import BatchArchive
from moves_etl.pipeline.validation.gate import Gate
from moves_etl.publish.exports import LATEST, PRODUCTION, PROMOTION, Exports
from moves_etl.publish.manifest import Export, open_export
from moves_etl.publish.totals import sum_table_totals

_EMISSIONS_COLUMNS = (*KEYS, "year", "emissions", "unit")
_ACTIVITY_COLUMNS = (*KEYS, "year", "activity", "activity_unit")
_CAUSE_COLUMNS = {"emissions": DETAIL, "periods": (*DETAIL, "process", "material")}  # kept where a table has them


class RecordingGate(Gate):
    """Keeps each scenario's inventory as it was checked, where a job goes on to sum it into a table.

    `moves_runs` are the runs behind the data that it has checked.
    """

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.saw_inventory = False
        self.moves_runs: list[dict[str, Any]] = []
        self._inventories: dict[str | None, list[Dataset]] = {}

    def check_shape(self, batches: Iterable[Dataset], shape: Shape) -> None:
        if shape is INVENTORY:
            self.saw_inventory = True
            if not self._session.result:  # the transforms have not ended, so this is not what will be written
                batches = self._record(batches)
        elif shape.provenance:
            batches = self._record_runs(batches, shape.provenance)
        super().check_shape(batches, shape)

    def _record_runs(self, batches: Iterable[Dataset], table: str) -> Iterator[Dataset]:
        for number, batch in enumerate(batches):
            if number == 0:  # every batch has the same
                self.moves_runs += batch.table(table).to_dicts()
            yield batch

    def _record(self, batches: Iterable[Dataset]) -> Iterator[Dataset]:
        scenario = self._session.scenario
        self._inventories[scenario] = []
        for batch in batches:
            self._inventories[scenario].append(
                attrs.evolve(_select_compared_columns(batch), meta={"scenario": scenario})
            )
            yield batch

    @property
    def recorded_batches(self) -> list[Dataset]:
        """The inventories that were checked before a table was to be made of them."""
        return [batch for batches in self._inventories.values() for batch in batches]

    @cached_property
    def snapshot(self) -> Iterable[Dataset]:
        """The snapshot of a run whose transforms have ended. It is empty if the job has no emissions."""
        result = self._session.result
        first_batch = next(iter(result), None)
        if first_batch and first_batch.shape == INVENTORY.name:
            return result
        if not self._inventories:
            return ()
        return [*self.recorded_batches, Dataset(TOTALS.name, {"emissions": sum_table_totals(result)})]


@attrs.frozen(eq=False)
class Snapshot:
    """The `inventories` by scenario, which is None in a job that has none, and the `totals` of a table."""

    inventories: Mapping[str | None, Dataset]
    totals: pl.DataFrame | None

    @property
    def emissions(self) -> dict[str | None, pl.DataFrame]:
        return {name: data["emissions"].select(_EMISSIONS_COLUMNS) for name, data in self.inventories.items()}

    @property
    def activity(self) -> dict[str | None, pl.DataFrame]:
        return {name: data["periods"].select(_ACTIVITY_COLUMNS) for name, data in self.inventories.items()}


def read_snapshot(batches: Iterable[Dataset]) -> Snapshot:
    by_scenario = defaultdict(list)
    totals = None
    for batch in batches:
        if batch.shape == TOTALS.name:
            totals = batch["emissions"]
        else:
            by_scenario[batch.meta.get("scenario")].append(_select_compared_columns(batch))
    return Snapshot({scenario: gather(parts, INVENTORY) for scenario, parts in by_scenario.items()}, totals)


def _select_compared_columns(batch: Dataset) -> Dataset:
    def select(name: str, columns: tuple[str, ...]) -> pl.DataFrame:
        rows = batch.table(name, *columns)
        return rows.select(*columns, *(column for column in _CAUSE_COLUMNS[name] if column in rows.columns))

    activity = select("periods", _ACTIVITY_COLUMNS).drop_nulls("activity")
    return Dataset(INVENTORY.name, {"emissions": select("emissions", _EMISSIONS_COLUMNS), "periods": activity})


def open_whole_snapshot(export: Export) -> BatchArchive | None:
    """None if it is gone or damaged."""
    archive = BatchArchive(export.folder / SNAPSHOT)
    return archive if export.is_intact(SNAPSHOT) and archive.is_whole() else None


def exported_inventory(export: Export) -> Dataset:
    if not export.is_good or SNAPSHOT not in export.manifest["files"]:
        raise InputError(
            f"{export.folder} holds no inventory or package of CDBs. Name a good export of either, or one of its files."
        )
    if not export.is_intact(SNAPSHOT):
        raise InputError(f"{export.folder / SNAPSHOT} is gone or altered. Name one of the export's files instead.")
    batches = [batch for batch in BatchArchive(export.folder / SNAPSHOT) if batch.shape == INVENTORY.name]
    if len({batch.meta.get("scenario") for batch in batches}) > 1:
        raise InputError(f"{export.folder} holds several scenarios, which are never added up. Name their sources.")
    return gather(batches, INVENTORY)


def find_export(folder: Path) -> Export | None:
    """The folder may be an export's own, that of its Production files, `production`, or the folder of all exports."""
    if folder.resolve().name == PRODUCTION and (promotion := Exports(folder.resolve().parent).find_last_promotion()):
        folder = promotion.folder
    if open_export(folder, PROMOTION):
        exports_folder = folder.resolve().parent.parent
        folder = exports_folder / folder.resolve().name
    export = open_export(folder, may_be_renamed=True)
    if export or not (folder / LATEST).exists():
        return export
    if latest := Exports(folder).find_latest():
        return latest
    raise InputError(f"{folder / LATEST} names no good export. Name an export's own folder.")
