"""What a plugin can reach while it works."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Literal, Protocol, TypeVar

import polars as pl

from moves_etl.domain.options import Options
from moves_etl.domain.units import tons_per
from moves_etl.errors import InputError, PluginError, redact
from moves_etl.model.cells import add_null_columns
from moves_etl.model.dataset import Dataset
from moves_etl.model.explanation import CHANGED, DROPPED, EXPLAINED, Cell
from moves_etl.model.frames import to_polars
from moves_etl.model.ledger import ACCOUNTS, Change, Declared, Masses, sum_in_tons, weigh, weigh_batch
from moves_etl.model.report import Report
from moves_etl.model.shapes import TABLES, Shape

P = TypeVar("P", bound=Options)
Purpose = Literal["convert", "validate", "inspect"]
Progress = Callable[[str, float, float | None], None]


class JobState(Protocol):
    """What a context draws on. The host's `Session` is one."""

    needs: frozenset[str]
    purpose: Purpose
    masks: frozenset[tuple[str, str]]
    submits: bool
    tested: frozenset[str]
    lists_all: bool
    source_count: int
    summarizes: bool
    uses_emissions: bool
    scenarios: tuple[str, ...]
    scenario: str | None
    cell: Cell | None
    report: Callable[[], Report] | None
    notes: dict[str, list[pl.DataFrame]]
    now: datetime
    result: Iterable[Dataset]
    previous: Callable[[], pl.DataFrame | None]
    promoted: tuple[Path, ...]
    outputs: tuple[tuple[str, Path | str], ...]
    progress: Progress | None
    notices: dict[str, None]
    earlier_notes: Mapping[str, list[pl.DataFrame]]
    refusals: list[str]

    def options(self, cls: type[P]) -> P: ...
    def reference(self, provider: str, table: str) -> pl.DataFrame | None: ...
    def open(self, place: str, reader: str | None) -> Dataset: ...


class Context:
    """Given to every plugin call. Plugins do not make one."""

    def __init__(
        self,
        session: JobState,
        shape: Shape = TABLES,
        declared: Declared | None = None,
        profile: str | None = None,
        batch: Dataset | None = None,
    ) -> None:
        self._session = session
        self._shape = shape
        self._declared = declared or Declared()
        self._profile = profile
        self._batch = batch

    @property
    def needs(self) -> frozenset[str]:
        """The columns that later transforms have asked to keep."""
        return self._session.needs

    @property
    def purpose(self) -> Purpose:
        """`convert`, or `validate` or `inspect` where nothing will be written."""
        return self._session.purpose

    @property
    def submits(self) -> bool:
        """Whether the job writes a submission, or asks if it could."""
        return self._session.submits

    def claims_whole(self, pollutant: str) -> bool:
        """Whether the job submits this pollutant or gives a verdict on it. No label can then make a part true."""
        return self._session.submits or not self._session.tested.isdisjoint({pollutant, "*"})

    @property
    def lists_all(self) -> bool:
        """For a check that lets one finding stand for many: whether the user asked to see each."""
        return self._session.lists_all

    @property
    def has_one_source(self) -> bool:
        """For a reader: whether it is known that the job reads nothing else."""
        return self._session.source_count == 1

    @property
    def summarizes(self) -> bool:
        """Whether the job ends in a summary. That wants every pollutant and all activity, and no advice about EIS."""
        return self._session.summarizes

    @property
    def uses_emissions(self) -> bool:
        """False where the job ends in a summary of activity alone, so that a source may have no emissions."""
        return self._session.uses_emissions

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names of the job's scenarios, in order."""
        return self._session.scenarios

    @property
    def scenario(self) -> str | None:
        """The scenario that a transform or a check is at work on."""
        return self._session.scenario

    @property
    def report(self) -> Report:
        """For a writer: the report so far, with the sources, the findings and the waivers."""
        if self._session.report is None:
            raise PluginError("There is a report only once a job has been checked.")
        return self._session.report()

    @property
    def profile(self) -> str | None:
        """The profile under which a check is running, or the one of the check's own plugin which that extends."""
        return self._profile

    @property
    def now(self) -> datetime:
        """When the job began, in UTC. SOURCE_DATE_EPOCH fixes it."""
        return self._session.now

    @property
    def result(self) -> Iterable[Dataset]:
        """For a writer or a reporter: all the batches as the transforms left them, which can be gone through again.
        None are there if the job stopped earlier."""
        return self._session.result

    @property
    def previous(self) -> pl.DataFrame | None:
        """The emissions of the last good export, where the job publishes and there is one: each row's keys,
        `pollutant`, `year`, `emissions` and `unit`."""
        return self._session.previous()

    @property
    def promoted(self) -> tuple[Path, ...]:
        """The Production files of the export that was promoted last, where the job publishes and there is one."""
        return self._session.promoted

    @property
    def outputs(self) -> tuple[tuple[str, Path | str], ...]:
        """For a writer that must agree with another: each of the job's writers by name, with its path or URL."""
        return self._session.outputs

    def may_mask(self, shape: str, column: str) -> bool:
        """Whether a reader may sum this column away and give a mask of its values, as the shape describes.

        That is so where no step needs it, and each plugin that sees the shape lists it in its module's `MASKS`.
        """
        return (shape, column) in self._session.masks

    def options(self, cls: type[P]) -> P:
        """A plugin or an options class as the user configured it."""
        return self._session.options(cls)

    def reference(self, provider: str, table: str) -> pl.DataFrame | None:
        """A reference table, such as `("codes", "county")`, or None where it is not at hand."""
        return self._session.reference(provider, table)

    def open(self, path: Path, reader: str | None = None) -> Dataset:
        """A further source, whole and as its reader gives it: neither transformed nor checked."""
        return self._session.open(str(path.absolute()), reader)

    def notice(self, message: str) -> None:
        """Tell the user something that blocks nothing. A repeated notice is shown once."""
        self._session.notices[redact(message)] = None

    def note(self, name: str, rows: pl.DataFrame) -> None:
        """Put rows aside for the reporters. They are no part of the data, and reach no output."""
        self._session.notes.setdefault(name, []).append(rows)

    def noted(self, name: str) -> pl.DataFrame | None:
        """For a reporter or a later step: all the rows that were put aside under this name."""
        frames = [*self._session.earlier_notes.get(name, ()), *self._session.notes.get(name, ())]
        return pl.concat(frames, how="diagonal_relaxed") if frames else None

    def progress(self, task: str, done: float, total: float | None = None) -> None:
        """Move a progress bar, if there is a terminal to show it."""
        if self._session.progress:
            self._session.progress(task, done, total)

    def refuse(self, message: str) -> None:
        """Raise an InputError, except under `inspect`, which lists the message and goes on."""
        if self.purpose != "inspect":
            raise InputError(message)
        self._session.refusals.append(redact(message))

    @property
    def explains(self) -> bool:
        """Whether the job is an `explain`, and so is worth telling of rows."""
        return self._session.cell is not None

    def select_explained(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Those rows that may be part of the number that `explain` is about, by the keys that they have."""
        return self._session.cell.select(rows) if self._session.cell else rows.clear()

    def explain(self, rows: pl.DataFrame) -> None:
        """Tell `explain` what this step adds to cells. Each row has a cell's keys and `tons`, which may be negative,
        and a `description` or other columns to show. `place` is the file and line of the rule behind it."""
        if (rows := self.select_explained(to_polars(rows))).height:
            self.note(EXPLAINED, rows)

    def _note_for_explanation(self, name: str, rows: pl.DataFrame, reason: str, sign: int) -> None:
        if not self.explains or not {"pollutant", "emissions", "unit"} <= set(rows.columns):
            return
        if self._shape.name != "inventory":  # an onroad row has no SCC of EIS's yet
            rows = rows.drop("scc", strict=False)
        rows = self.select_explained(add_null_columns(rows, ["tribe", "period", "year"]))
        if rows.height:
            tons = sign * pl.col("emissions") * tons_per().fill_null(1.0)
            self.note(name, rows.select("period", "year", description=pl.lit(reason), tons=tons))

    def drop(self, rows: pl.DataFrame, reason: str) -> None:
        """Enter in the ledger that these rows of the `emissions` table are left out."""
        rows = to_polars(rows)
        self._declared.drop(self._weigh(rows), reason)
        self._note_for_explanation(DROPPED, rows, reason, -1)
        self._declared.dropped_rows += [rows] if self._batch is not None and rows.height else []

    def change(self, before: pl.DataFrame, after: pl.DataFrame, reason: str) -> None:
        """Enter in the ledger that the rows `before` became the rows `after` on purpose."""
        before, after = to_polars(before), to_polars(after)
        self._declared.change(self._weigh(before), self._weigh(after), reason)
        self._declared.changed_rows.append(Change(before, after, reason))
        self._note_for_explanation(CHANGED, before, reason, -1)
        self._note_for_explanation(CHANGED, after, reason, 1)

    def account(self, name: str, unit: str, *, read: float, written: float, dropped: Mapping[str, float]) -> None:
        """For a transform that gathers: give the ledger a line for what is not an emission, such as vehicles.

        `dropped` has amounts by reason. The job is blocked unless all that was read is written or dropped.
        """
        drops = list(dropped.items()) or [("", 0.0)]
        rows = [(name, unit, float(read), float(written), reason, float(amount)) for reason, amount in drops]
        self.note(ACCOUNTS, pl.DataFrame(rows, ["name", "unit", "read", "written", "reason", "dropped"], orient="row"))

    def _weigh(self, rows: pl.DataFrame) -> Masses:
        if self._batch is None:
            return weigh(rows, self._shape)
        return weigh_dataset(self._batch.replace(emissions=rows), self._shape, self._session)


def weigh_dataset(batch: Dataset, shape: Shape, session: JobState) -> Masses:
    if shape.mass or not shape.source_mass or not batch.table("emissions").height:
        return weigh_batch(batch, shape)
    return sum_in_tons(shape.source_mass(batch, Context(session)))
