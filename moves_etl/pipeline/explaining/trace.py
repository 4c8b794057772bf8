"""Follows one cell through a job's steps. Whatever a step does to it and does not itself tell becomes a row too."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from math import fsum
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.units import tons_per
from moves_etl.host.plugins import Transform
from moves_etl.host.session import Session
from moves_etl.model.dataset import Dataset
from moves_etl.model.explanation import CHANGED, DROPPED, EXPLAINED, Cell
from moves_etl.model.gather import stack
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.ledger import TOLERANCE
from moves_etl.pipeline.explaining.keys import KEYS, list_emissions
from moves_etl.pipeline.flow import Flow

Row = dict[str, Any]
SOURCE = "source"
_TO_TONS = tons_per().fill_null(1.0)
_NO_ROWS = pl.DataFrame(schema={"period": pl.String, "tons": pl.Float64})


def select_records(cell: Cell, batches: Iterable[Dataset]) -> pl.DataFrame:
    """The cell's records, each with its `tons`."""
    records = [cell.select(list_emissions(batch)) for batch in batches]
    rows = stack(records) if records else list_emissions(Dataset(INVENTORY.name, {}))
    return rows.with_columns(tons=pl.col("emissions") * _TO_TONS)


@attrs.frozen(eq=False)
class Stage:
    """The cell's records `before` and `after` a step, and the rows that the step `told`.

    What those leave unexplained is described as `remainder`, unless it is below `tolerance` of the cell.
    """

    step: str
    before: pl.DataFrame
    after: pl.DataFrame
    told: list[pl.DataFrame]
    remainder: str
    tolerance: float = TOLERANCE

    def list_rows(self, cell: Cell) -> Iterator[Row]:
        rows = [_drop_blanks(row) for frame in self.told for row in cell.select(frame).iter_rows(named=True)]
        yield from ({"step": self.step, **row} for row in rows)
        before, after = (fsum(cell.select(records)["tons"].drop_nulls()) for records in (self.before, self.after))
        untold = after - before - fsum(row["tons"] for row in rows)
        if abs(untold) > self.tolerance * max(abs(before), abs(after)):
            yield {"step": self.step, "description": self.remainder, "tons": untold}


def _drop_blanks(row: Row) -> Row:
    return {name: value for name, value in row.items() if value is not None} | {"tons": row["tons"] or 0.0}


class Trace:
    """`early_drops` has the reason of each drop before the inventory, where a row may not have all its keys yet."""

    def __init__(self, cell: Cell, session: Session) -> None:
        self._cell = cell
        self._notes = session.notes
        self._source_rows: list[pl.DataFrame] = []
        self._first_records: list[pl.DataFrame] = []
        self._later_stages: list[Stage] = []
        self.early_drops: list[str] = []

    def note_sources(self, flow: Flow) -> None:
        self._source_rows += self._notes.pop(EXPLAINED, [])
        for part in (flow, *flow.others):
            if part.shape is INVENTORY:
                records = select_records(self._cell, part.spool)
                self._first_records.append(records)
                place = pl.format("{}:{}", "source", "line").fill_null(pl.col("source"))
                amounts = {"amount": pl.col("emissions"), "unit": pl.col("unit"), "to_tons": _TO_TONS}
                self._source_rows.append(records.select(*KEYS, place.alias("place"), **amounts, tons="tons"))

    def watch_step(self, step: Transform, flow: Flow, apply: Callable[[], Flow]) -> Flow:
        if flow.shape is not INVENTORY:
            return self._watch_early_step(step, apply)
        before = select_records(self._cell, flow.spool)
        flow = apply()
        after = select_records(self._cell, flow.spool)
        self.add_stage(step.name, before, after, f"moved in or out by {step.name}")
        return flow

    def _watch_early_step(self, step: Transform, apply: Callable[[], Flow]) -> Flow:
        flow = apply()
        self._source_rows += self._notes.pop(EXPLAINED, [])
        self._notes.pop(CHANGED, None)
        for rows in self._notes.pop(DROPPED, []):
            self.early_drops += [f"{step.name}: {reason}" for reason in rows["description"].unique().sort()]
        if flow.shape is INVENTORY:
            self._first_records.append(select_records(self._cell, flow.spool))
        return flow

    def add_stage(
        self, step: str, before: pl.DataFrame, after: pl.DataFrame, remainder: str, tolerance: float = TOLERANCE
    ) -> None:
        """A step that tells its own rows says more than its entries in the ledger do."""
        changes = self._notes.pop(CHANGED, [])
        told = self._notes.pop(EXPLAINED, None) or _sum_by_reason(changes)
        drops = [
            rows.with_columns(description="dropped: " + pl.col("description"), is_drop=True)
            for rows in _sum_by_reason(self._notes.pop(DROPPED, []), keeps_zeros=True)
        ]
        self._later_stages.append(Stage(step, before, after, [*told, *drops], remainder, tolerance))

    def list_rows(self, cell: Cell) -> list[Row]:
        """`cell` is the one that was followed, perhaps with its period filled in."""
        records = stack(self._first_records) if self._first_records else _NO_ROWS
        first = Stage(SOURCE, _NO_ROWS, records, self._source_rows, "from steps that tell nothing of their rows")
        return [row for stage in (first, *self._later_stages) for row in stage.list_rows(cell)]


def _sum_by_reason(frames: list[pl.DataFrame], *, keeps_zeros: bool = False) -> list[pl.DataFrame]:
    if not frames:
        return []
    tons, keys = pl.col("tons"), ["description", "period", "year"]
    sums = stack(frames).group_by(keys, maintain_order=True).agg(tons.sum(), size=tons.abs().max())
    if not keeps_zeros:
        sums = sums.filter(tons.abs() > TOLERANCE * pl.col("size"))
    return [sums.drop("size")]
