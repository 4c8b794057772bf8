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
from moves_etl.domain.plugin_dimensions import all_dimension_names, declared_dimensions, list_needs
from moves_etl.errors import InputError, UnaskedError
from moves_etl.host.plugins import Transform
from moves_etl.model.cells import add_null_columns, refuse_repeated_records
from moves_etl.model.check import Check, Level, NotChecked
from moves_etl.model.dataset import Dataset
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.ledger import TOLERANCE, weigh
from moves_etl.model.merge import merge_cells, without_orphans
from moves_etl.model.records import COLUMNS, Record, list_detail, make_records, select_fields

if TYPE_CHECKING:
    from moves_etl.host.context import Context

Judge = Callable[[Record], str | None]
_ACTIVE = ("county", "tribe", "scc", "emissions_type", "period")  # what activity is kept by; it follows the year
_PLACING = (*_ACTIVE, "year", "pollutant")
_TYPES = {pl.String(): (str, "text"), pl.Int64(): (Integral, "a whole number"), pl.Float64(): (Real, "a number")}
_RECORDS_AT_ONCE = 50_000  # as objects they take many times the memory of a table


def record_check(
    id: str,
    name: str,
    *,
    level: Level = "critical",
    remedy: str = "",
    needs: Iterable[str] = (),
    profiles: Iterable[str] = (),
) -> Callable[[Judge], Check]:
    """Make a Check of a function that is given each Record, and returns what is wrong with it or None.

    `needs` names the detail that its records are to have, such as `source_type`.
    """

    def define(judge: Judge) -> Check:
        detail = list_needs(needs)
        return Check(
            id=id,
            name=name,
            find=_EachRecord(judge, detail),
            level=level,
            remedy=remedy,
            description=" ".join((judge.__doc__ or "").split()),
            needs=detail,
            profiles=tuple(profiles),
        )

    return define


@attrs.frozen
class _EachRecord:
    judge: Judge
    needs: tuple[str, ...] = ()

    def __call__(self, data: Dataset, context: Context) -> pl.DataFrame:
        rows = data.table("emissions", *COLUMNS)
        messages = []
        for record in make_records(select_fields(rows, self.needs)):
            with _naming(record, self.needs, NotChecked):
                message = self.judge(record)
                # True could mean either that the record is right or that it is wrong.
                if not isinstance(message, str | None):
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
        fields = select_fields(rows, self.needs())
        starts = range(0, rows.height or 1, _RECORDS_AT_ONCE)
        results = pl.concat([self._transform_stretch(fields, start) for start in starts], how="diagonal")
        origins = results["origin"]
        before = rows[origins]
        after = _update_rows(before, fields[origins], results.drop("origin"))
        if self.reason:
            kept = pl.int_range(pl.len(), dtype=pl.UInt32).is_in(origins.implode())
            context.drop(rows.filter(~kept), self.reason)
            context.change(rows.filter(kept), after, self.reason)
        required = {*data.table("emissions").columns, *INVENTORY.tables["emissions"].required}
        unused = [column for column in COLUMNS if column not in required and not after[column].count()]
        result = without_orphans(data.replace(emissions=after.drop(unused)), rows)
        if origins.is_unique().all() and not _differ(before, after, [*_PLACING, *all_dimension_names()]):
            return result
        has_activity = data.table("activity").height or data.table("periods", "activity")["activity"].count()
        if has_activity and _differ(before, after, _ACTIVE):
            result = _drop_unfitting_activity(result, before, after)
            context.notice(
                f"{self.name} moves emissions and does not move their activity, so the cells that they left or "
                "joined are given none. Dataset.move moves both."
            )
        if self.reason and results.is_duplicated().any() and _weigh(after) > _weigh(rows) * (1 + TOLERANCE):
            return result  # a record that was yielded twice stays so, for step.repeated to find
        refuse_repeated_records(rows)
        return merge_cells(result, context, {*context.needs, *self.needs(), *declared_dimensions()})

    def _transform_stretch(self, fields: pl.DataFrame, start: int) -> pl.DataFrame:
        """What some of the rows become, each result with the number of the row that it came from."""
        needs = tuple(self.needs())
        origins: list[int] = []
        results: list[Record] = []
        for number, record in enumerate(make_records(fields.slice(start, _RECORDS_AT_ONCE)), start):
            with _naming(record, needs, InputError):
                yielded = self.each(record)
                for result in yielded if isinstance(yielded, Iterable) else [yielded]:
                    if result is not record:
                        self._check_result(result, record, needs)
                    results.append(result)
                    origins.append(number)
        samples = {type(result): result for result in results}.values()
        names = dict.fromkeys([*fields.columns, *(name for sample in samples for name in list_detail(sample))])
        has_field = {type(sample): {*COLUMNS, *list_detail(sample)} for sample in samples}
        columns = [
            pl.Series(
                name,
                [getattr(item, name) if name in has_field[type(item)] else None for item in results],
                dtype_of(name),
            )
            for name in names
        ]
        return pl.DataFrame([pl.Series("origin", origins, pl.UInt32), *columns])

    def _check_result(self, result: object, origin: Record, needs: tuple[str, ...]) -> None:
        if not isinstance(result, Record):
            raise TypeError(f"`each` must yield records, and gave {result!r}")
        detail = list_detail(result)
        for column in (*COLUMNS, *detail):
            value = getattr(result, column)
            kind, words = _TYPES[dtype_of(column)]
            if value is not None and (isinstance(value, bool) or not isinstance(value, kind)):
                raise TypeError(f"{column} must be {words}, not {value!r}")
            if value is not None and column in detail and column not in (*needs, *declared_dimensions()):
                raise ValueError(f"it sets {column}, so `needs` must name that")
        # The ledger would enter it as a change to zero, on purpose.
        if _is_finite(origin.emissions) and not _is_finite(result.emissions):
            raise ValueError(f"the emissions became {result.emissions}; yield nothing to drop a record")
        if result.county != origin.county and not self.gathers():
            raise ValueError("it changes the county, so `gathers` must return True")


def _update_rows(rows: pl.DataFrame, fields: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    """The rows with the fields that the transform changed. Detail that only the SCC gave does not become a column."""
    changed = [
        column for column in results if column.name not in fields.columns or not column.equals(fields[column.name])
    ]
    updated = rows.with_columns(changed)
    if "state" in updated.columns:
        has_moved = pl.col("county").ne_missing(rows["county"])
        updated = updated.with_columns(state=pl.when(has_moved).then(pl.col("county").str.head(2)).otherwise("state"))
    return updated


def _differ(before: pl.DataFrame, after: pl.DataFrame, columns: Iterable[str]) -> bool:
    return any(
        name not in before.columns or not before[name].equals(after[name]) for name in columns if name in after.columns
    )


def _drop_unfitting_activity(data: Dataset, before: pl.DataFrame, after: pl.DataFrame) -> Dataset:
    """The activity of a cell that emissions left or joined would give a wrong rate."""
    old_cells, new_cells = (add_null_columns(rows, _ACTIVE).select(_ACTIVE) for rows in (before, after))
    has_moved = old_cells.to_struct().ne_missing(new_cells.to_struct())
    cells = pl.concat([old_cells.filter(has_moved), new_cells.filter(has_moved)]).unique()
    tables = {}
    for name in {"activity", "periods"}.intersection(data.tables):
        keys = [key for key in _ACTIVE if key in data[name].columns]
        tables[name] = data[name].join(cells, keys, how="anti", nulls_equal=True, maintain_order="left")
    return data.replace(**tables)


def _weigh(rows: pl.DataFrame) -> float:
    return sum(weigh(rows, INVENTORY).values())


def _is_finite(amount: float | None) -> bool:
    return amount is not None and math.isfinite(amount)


@contextmanager
def _naming(record: Record, needs: tuple[str, ...], unavailable: type[Exception]) -> Iterator[None]:
    """Add the record to any error. Detail that was asked for and is not in the source raises `unavailable`."""
    try:
        yield
    except UnaskedError as error:
        if error.column not in needs:
            raise
        raise unavailable(
            f"A plugin needs {error.column}, and the emissions of some counties are not broken out by it. "
            "Use output that has it: in MOVES, select it under Output Emissions Detail."
        ) from None
    except Exception as error:
        keys = record.county or record.tribe, record.scc, record.period, record.pollutant
        place = ", ".join(key or "(none)" for key in keys)
        if isinstance(error, InputError):  # shown as it is, without notes
            raise InputError(f"At the record {place}: {error}") from error
        error.add_note(f"at the record {place}")
        raise
