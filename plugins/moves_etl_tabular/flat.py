"""Lays datasets out as flat tables, each a stream of frames with the same columns."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

import attrs
import polars as pl

from moves_etl import FIELDS, INVENTORY, Context, Dataset
from moves_etl.domain.fields import UNPARSED
from moves_etl.domain.plugin_dimensions import declared_dimensions

_EMISSIONS = INVENTORY.tables["emissions"]
_PERIODS = INVENTORY.tables["periods"]
_REQUIRED_COLUMNS = {
    "inventory": ("county", "scc", "year", "period", "pollutant", "emissions", "unit"),
    "totals": ("period", "pollutant", "emissions", "unit"),
}
# The order of columns: places, any others, times, and values.
_PLACE_COLUMNS = ("state", "area", *_EMISSIONS.key[: _EMISSIONS.key.index("period")])
_TIME_COLUMNS = ("year", *_EMISSIONS.key[_EMISSIONS.key.index("period") :])
_VALUE_COLUMNS = ("pollutant", "emissions", "unit", "activity", "activity_unit", *_PERIODS.fields, *_EMISSIONS.fields)
_PARENT_TABLES = ("locations", "processes")  # of these, the emissions have the keys
_TABLES_NOT_MISSED = ("emissions", "periods", "header", "activity", "cells", "problems")


def get_shape(batches: Iterable[Dataset]) -> str:
    return next(iter(batches)).shape


def flatten_tables(batches: Iterable[Dataset], context: Context) -> dict[str, Iterator[pl.DataFrame]]:
    """Each table's frames by its name. A first pass over the batches finds the columns."""
    survey = _Survey()
    for number, batch in enumerate(batches):
        survey.add_batch(batch, number)
    if survey.omissions:
        context.notice(
            "A flat table holds only emissions and their activity. It leaves out: "
            f"{', '.join(sorted(survey.omissions))}. Write .zip or .xml, or pass --to bridge, to keep them."
        )
    if survey.shape in ("tables", "summary"):
        cursor = _BatchCursor(batches)
        return {
            name: _fit_frames(cursor.take(survey.batch_numbers[name]), name, template)
            for name, template in survey.templates.items()
        }
    columns = _order_columns(survey.filled_columns | set(_REQUIRED_COLUMNS[survey.shape]))
    frames = _fit_frames(batches, "emissions", survey.templates["emissions"].select(columns))
    return {"emissions": (rows.sort(rows.columns) for rows in frames)}


@attrs.define
class _Survey:
    """What the first pass finds. A table's template is an empty frame with all its columns."""

    shape: str = "tables"
    templates: dict[str, pl.DataFrame] = attrs.field(factory=dict)
    batch_numbers: dict[str, range] = attrs.field(factory=dict)
    filled_columns: set[str] = attrs.field(factory=set)
    omissions: set[str] = attrs.field(factory=set)

    def add_batch(self, batch: Dataset, number: int) -> None:
        self.shape = batch.shape
        for name, rows in _flatten_batch(batch).items():
            first_number = self.batch_numbers[name].start if name in self.batch_numbers else number
            self.batch_numbers[name] = range(first_number, number + 1)
            template = self.templates.get(name, rows.clear())
            self.templates[name] = pl.concat([template, rows.clear()], how="diagonal_relaxed")
            self.filled_columns.update(column.name for column in rows if column.null_count() < rows.height)
        if batch.shape == "inventory":
            self.omissions.update(_list_omissions(batch))


class _BatchCursor:
    """Goes through the batches once while the tables are asked for in turn, however many they are."""

    def __init__(self, batches: Iterable[Dataset]) -> None:
        self._batches = batches
        self._idle_iterator: Iterator[Dataset] | None = None
        self._next_number = 0

    def take(self, numbers: range) -> Iterator[Dataset]:
        if self._idle_iterator is not None and self._next_number <= numbers.start:
            iterator, position = self._idle_iterator, self._next_number
        else:
            iterator, position = iter(self._batches), 0
        self._idle_iterator = None  # another table that is asked for meanwhile must start afresh
        yield from islice(iterator, numbers.start - position, numbers.stop - position)
        self._idle_iterator = iterator
        self._next_number = numbers.stop


def _fit_frames(batches: Iterable[Dataset], name: str, template: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """One table's rows in each batch, with the template's columns and types."""
    for batch in batches:
        rows = _flatten_batch(batch).get(name)
        if rows is not None:
            yield pl.concat([template, rows], how="diagonal_relaxed")[template.columns]


def _order_columns(columns: set[str]) -> list[str]:
    last_columns = (*_TIME_COLUMNS, *_VALUE_COLUMNS)
    other_columns = [column for column in (*FIELDS, *sorted(columns)) if column not in last_columns]
    order = dict.fromkeys((*_PLACE_COLUMNS, *other_columns, *last_columns))
    return [column for column in order if column in columns]


def _flatten_batch(batch: Dataset) -> dict[str, pl.DataFrame]:
    if batch.shape == "tables":
        return dict(batch.tables)
    if batch.shape == "summary":
        return {"summary": batch["summary"]}
    if batch.shape == "inventory":
        return {"emissions": _join_periods(batch)}
    return {"emissions": _drop_origins(batch.table("emissions", *_REQUIRED_COLUMNS[batch.shape]))}


def _drop_origins(rows: pl.DataFrame) -> pl.DataFrame:
    """Without the columns that say where and how each row was read."""
    return rows.drop(column for column in rows.columns if column in ("source", "line") or column.endswith(UNPARSED))


def _prepare_join(batch: Dataset) -> tuple[pl.DataFrame, pl.DataFrame, list[str]]:
    """The emissions, the distinct periods that have something to add, and the key that joins them."""
    emissions = _drop_origins(batch.table("emissions", *_EMISSIONS.key, *_REQUIRED_COLUMNS["inventory"]))
    # Activity that was not split with the emissions is not that of each part.
    dimensions = [name for name in declared_dimensions() if name in emissions.columns]
    periods = _drop_origins(batch.table("periods", *_PERIODS.key, *dimensions, *_PERIODS.fields))
    header_years = batch.table("header", "year")["year"].drop_nulls().unique()
    if len(header_years) == 1:
        year = pl.col("year").fill_null(header_years[0])
        emissions = emissions.with_columns(year)
        if "year" in periods.columns:
            periods = periods.with_columns(year)
    key = [column for column in periods.columns if column in emissions.columns and column not in _PERIODS.fields]
    periods = periods.select(*key, *_PERIODS.fields).filter(pl.any_horizontal(pl.col(_PERIODS.fields).is_not_null()))
    if _may_have_repeats(periods, key):
        periods = periods.unique()
    return emissions, periods, key


def _may_have_repeats(rows: pl.DataFrame, key: list[str]) -> bool:
    return rows[key].hash_rows().n_unique() < rows.height


def _join_periods(batch: Dataset) -> pl.DataFrame:
    """The emissions, each row with the activity and other fields of its period."""
    emissions, periods, key = _prepare_join(batch)
    if periods.is_empty():
        return pl.concat([emissions, periods.drop(*key, *emissions.columns, strict=False)], how="diagonal")
    if _may_have_repeats(periods, key):  # of two different periods under one key, neither is known to be the row's own
        periods = periods.unique(key, keep="none")
    joined = emissions.join(periods, on=key, how="left", nulls_equal=True, suffix=" of period")
    shared_columns = [column for column in _PERIODS.fields if column in emissions.columns]
    filled = joined.with_columns(pl.coalesce(column, f"{column} of period") for column in shared_columns)
    return filled.drop(f"{column} of period" for column in shared_columns)


def _list_omissions(batch: Dataset) -> Iterator[str]:
    """In words, what an inventory holds that its flat table cannot."""
    for name, table in batch.tables.items():
        if name in _PARENT_TABLES:
            details = [table[field] for field in INVENTORY.tables[name].fields if field in table.columns]
            if any(column.null_count() < table.height for column in details):
                yield f"the details of {name}"
        elif name not in _TABLES_NOT_MISSED and table.height:
            yield name
    emissions, periods, key = _prepare_join(batch)
    if periods.height and periods.join(emissions, on=key, how="anti", nulls_equal=True).height:
        yield "the activity of periods without emissions"
    if _may_have_repeats(periods, key) and periods.select(key).is_duplicated().any():
        yield "the activity of periods that have several"
