"""Checks and transforms that see one record at a time. Both are adapters over the ones that see batches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import TYPE_CHECKING, ClassVar

import attrs
import polars as pl

from moves_etl.domain.fields import dtype_of
from moves_etl.errors import InputError
from moves_etl.host.plugins import Transform
from moves_etl.model.check import Check, Level
from moves_etl.model.dataset import Dataset
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.ledger import TOLERANCE, weigh
from moves_etl.model.merge import merge_cells, without_orphans
from moves_etl.model.records import COLUMNS, DETAIL, Record, columns_in, make_records

if TYPE_CHECKING:
    from moves_etl.host.context import Context

Judge = Callable[[Record], str | None]
_ACTIVE = ("county", "tribe", "scc", "emissions_type", "year", "period")  # what activity is kept by
_PLACING = (*_ACTIVE, "pollutant")
_KINDS: dict[str, tuple[type, str]] = dict.fromkeys(COLUMNS, (str, "text"))
_KINDS |= dict.fromkeys(("year", *DETAIL), (Integral, "a whole number")) | {"emissions": (Real, "a number")}
_RECORDS_AT_ONCE = 50_000  # as objects they take many times the memory of a table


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
        rows = data.table("emissions", *COLUMNS)
        messages = []
        for record in make_records(rows):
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

    def gathers(self) -> bool:
        """A record may move to a county of another batch. Where none changes its county, False saves memory."""
        return True

    def apply(self, data: Dataset, context: Context) -> Dataset:
        rows = data.table("emissions", *COLUMNS)
        made = pl.concat(self._made(rows, start) for start in range(0, rows.height or 1, _RECORDS_AT_ONCE))
        origins = made["origin"]
        before = rows[origins]
        after = before.with_columns(made.drop("origin"))
        if "state" in after.columns:
            moved = pl.col("county").ne_missing(before["county"])
            after = after.with_columns(state=pl.when(moved).then(pl.col("county").str.head(2)).otherwise("state"))
        if self.reason:
            kept = pl.int_range(pl.len(), dtype=pl.UInt32).is_in(origins.implode())
            context.drop(rows.filter(~kept), self.reason)
            context.change(rows.filter(kept), after, self.reason)
        given = {*data.table("emissions").columns, *INVENTORY.tables["emissions"].required}
        unused = [c for c in COLUMNS if c not in given and after[c].null_count() == after.height]
        result = without_orphans(data.replace(emissions=after.drop(unused)), rows)
        placing = [*_PLACING, *columns_in(rows)[len(COLUMNS) :]]
        if before.select(placing).equals(after.select(placing)) and origins.is_unique().all():
            return result
        has_activity = data.table("activity").height or data.table("periods", "activity")["activity"].count()
        if has_activity and not before.select(_ACTIVE).equals(after.select(_ACTIVE)):
            context.notice(f"{self.name} moves emissions and does not move their activity. A crosswalk moves both.")
        if self.reason and made.is_duplicated().any() and _mass(after) > _mass(rows) * (1 + TOLERANCE):
            return result  # a record that was yielded twice stays so, for step.repeated to find
        return merge_cells(result, context, {*context.needs, *self.needs()})

    def _made(self, rows: pl.DataFrame, start: int) -> pl.DataFrame:
        """What a stretch of the rows becomes, each result with the number of the row that it came from."""
        origins: list[int] = []
        made: list[Record] = []
        absent = [column for column in DETAIL if column not in rows.columns]
        for number, record in enumerate(make_records(rows.slice(start, _RECORDS_AT_ONCE)), start):
            with _naming(record):
                results = self.each(record)
                for result in results if isinstance(results, Iterable) else [results]:
                    made.append(result if result is record else self._vetted(result, record, absent))
                    origins.append(number)
        columns = [pl.Series(c, [getattr(record, c) for record in made], dtype_of(c)) for c in columns_in(rows)]
        return pl.DataFrame([pl.Series("origin", origins, pl.UInt32), *columns])

    def _vetted(self, result: object, origin: Record, absent: list[str]) -> Record:
        if not isinstance(result, Record):
            raise TypeError(f"`each` must yield records, and gave {result!r}")
        for column, (kinds, words) in _KINDS.items():
            value = getattr(result, column)
            if value is not None and (isinstance(value, bool) or not isinstance(value, kinds)):
                raise TypeError(f"{column} must be {words}, not {value!r}")
        if unasked := [column for column in absent if getattr(result, column) is not None]:
            raise ValueError(f"it sets {unasked[0]}, so `needs` must name that")
        # The ledger would enter it as a change to zero, on purpose.
        if _is_finite(origin.emissions) and not _is_finite(result.emissions):
            raise ValueError(f"the emissions became {result.emissions}; yield nothing to drop a record")
        if result.county != origin.county and not self.gathers():
            raise ValueError("it changes the county, so `gathers` must return True")
        return result


def _mass(rows: pl.DataFrame) -> float:
    return sum(weigh(rows, INVENTORY).values())


def _is_finite(amount: float | None) -> bool:
    return amount is not None and math.isfinite(amount)


@contextmanager
def _naming(record: Record) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        keys = record.county or record.tribe, record.scc, record.period, record.pollutant
        place = ", ".join(key or "(none)" for key in keys)
        if isinstance(error, InputError):  # shown as it is, without notes
            raise InputError(f"At the record {place}: {error}") from error
        error.add_note(f"at the record {place}")
        raise
