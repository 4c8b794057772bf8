"""What a plugin can reach while it works."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import TypeVar

import polars as pl

from moves_etl.errors import InputError, PluginError, redact
from moves_etl.host.options import Options
from moves_etl.host.session import Purpose, Session
from moves_etl.model.dataset import Dataset
from moves_etl.model.ledger import Change, Declared, Masses, in_tons, weigh, weigh_batch
from moves_etl.model.shapes import TABLES, Shape

P = TypeVar("P", bound=Options)


class Context:
    """Given to every plugin call. Plugins do not make one."""

    def __init__(
        self,
        session: Session,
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

    @property
    def profile(self) -> str | None:
        """The profile under which a check is running."""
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

    def options(self, cls: type[P]) -> P:
        """A plugin or an options class as the user configured it."""
        return self._session.options(cls)

    def reference(self, provider: str, table: str) -> pl.DataFrame | None:
        """A reference table, such as `("codes", "county")`, or None where it is not at hand."""
        return self._session.reference(provider, table)

    def open(self, path: Path, reader: str | None = None) -> Dataset:
        """A further source, whole and as its reader gives it: neither transformed nor checked."""
        if self._session.read_whole is None:
            raise PluginError("A further source can be opened only while a job runs.")
        return self._session.read_whole(str(path.absolute()), reader, self._session)

    def notice(self, message: str) -> None:
        """Tell the user something that blocks nothing. A repeated notice is shown once."""
        self._session.notices[redact(message)] = None

    def progress(self, task: str, done: float, total: float | None = None) -> None:
        """Move a progress bar, if there is a terminal to show it."""
        if self._session.progress:
            self._session.progress(task, done, total)

    def refuse(self, message: str) -> None:
        """Raise an InputError, except under `inspect`, which lists the message and goes on."""
        if self.purpose != "inspect":
            raise InputError(message)
        self._session.refusals.append(redact(message))

    def drop(self, rows: pl.DataFrame, reason: str) -> None:
        """Enter in the ledger that these rows of the `emissions` table are left out."""
        self._declared.drop(self._weigh(rows), reason)

    def change(self, before: pl.DataFrame, after: pl.DataFrame, reason: str) -> None:
        """Enter in the ledger that the rows `before` became the rows `after` on purpose."""
        self._declared.change(self._weigh(before), self._weigh(after), reason)
        self._declared.changed_rows.append(Change(before, after, reason))

    def _weigh(self, rows: pl.DataFrame) -> Masses:
        if self._batch is None:
            return weigh(rows, self._shape)
        return masses_of(self._batch.replace(emissions=rows), self._shape, self._session)


def masses_of(batch: Dataset, shape: Shape, session: Session) -> Masses:
    if shape.mass or not shape.source_mass or not batch.table("emissions").height:
        return weigh_batch(batch, shape)
    return in_tons(shape.source_mass(batch, Context(session)))
