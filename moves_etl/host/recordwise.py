"""Checks and transforms that see one record at a time. Both are adapters over the ones that see batches."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, ClassVar

import attrs
import polars as pl

from moves_etl.host.plugins import Transform
from moves_etl.model.dataset import Dataset
from moves_etl.model.fields import dtype_of
from moves_etl.model.merge import merge_cells, without_orphans
from moves_etl.model.records import COLUMNS, Record, records_of
from moves_etl.validation.check import Check, Level

if TYPE_CHECKING:
    from moves_etl.host.context import Context

Judge = Callable[[Record], str | None]
_PLACING = ("county", "tribe", "scc", "emissions_type", "year", "period", "pollutant")


def record_check(id: str, name: str, *, level: Level = "critical", remedy: str = "") -> Callable[[Judge], Check]:
    """Make a Check of a function that is given each Record, and returns what is wrong with it or None."""

    def define(judge: Judge) -> Check:
        description = " ".join((judge.__doc__ or "").split())
        return Check(id=id, name=name, find=_EachRecord(judge), level=level, remedy=remedy, description=description)

    return define


@attrs.frozen
class _EachRecord:
    judge: Judge

    def __call__(self, data: Dataset, context: Context) -> pl.DataFrame:
        rows, records = records_of(data)
        messages = []
        for record in records:
            with _naming(record):
                # True could mean either that the record is right or that it is wrong.
                if not isinstance(message := self.judge(record), str | None):
                    raise TypeError(f"it returned {message!r}, not a message or None")
            messages.append(message)
        return rows.with_columns(message=pl.Series(messages, dtype=pl.String)).drop_nulls("message")


class RecordTransform(Transform):
    """A transform that defines `each` in place of `apply`. Records that come to share a cell are added up."""

    reason: ClassVar[str | None] = None
    """Why the mass changes, for the ledger. Without one, any loss or change of mass blocks."""

    def each(self, record: Record) -> Iterable[Record]:
        """Yield what the record becomes: itself, changed copies made with `attrs.evolve`, or nothing to drop it."""
        raise NotImplementedError

    def apply(self, data: Dataset, context: Context) -> Dataset:
        rows, records = records_of(data)
        origins: list[int] = []
        made: list[Record] = []
        for number, record in enumerate(records):
            with _naming(record):
                results = self.each(record)
                results = list(results) if isinstance(results, Iterable) else [results]
                if wrong := [result for result in results if not isinstance(result, Record)]:
                    raise TypeError(f"`each` must yield records, and gave {wrong[0]!r}")
            origins += [number] * len(results)
            made += results
        before = rows[pl.Series(origins, dtype=pl.UInt32)]
        after = before.with_columns(pl.Series(c, [getattr(r, c) for r in made], dtype_of(c)) for c in COLUMNS)
        if self.reason:
            kept = pl.int_range(pl.len()).is_in(origins)
            context.drop(rows.filter(~kept), self.reason)
            context.change(rows.filter(kept), after, self.reason)
        given = data.table("emissions").columns
        unused = [c for c in COLUMNS if c not in given and after[c].null_count() == after.height]
        required = {"county", "scc", "period", "pollutant", "emissions", "unit"}
        result = without_orphans(data.replace(emissions=after.drop(set(unused) - required)), rows)
        if before.select(_PLACING).equals(after.select(_PLACING)) and len(set(origins)) == len(origins):
            return result
        if "periods" in data and result["periods"].height < data["periods"].height:
            context.notice(f"{self.name} moves emissions and leaves their activity out. A crosswalk moves both.")
        return merge_cells(result, context, context.needs)


@contextmanager
def _naming(record: Record) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        place = ", ".join(
            str(key) for key in (record.county or record.tribe, record.scc, record.period, record.pollutant)
        )
        error.add_note(f"at the record {place}")
        raise
