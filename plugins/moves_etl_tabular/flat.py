"""Lays datasets out as flat tables, each a stream of frames with the same columns."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

import polars as pl

from moves_etl import FIELDS, INVENTORY, Context, Dataset

_EMISSIONS = INVENTORY.tables["emissions"]
_PERIODS = INVENTORY.tables["periods"]
_ALWAYS = {
    "inventory": ("county", "scc", "year", "period", "pollutant", "emissions", "unit"),
    "totals": ("period", "pollutant", "emissions", "unit"),
}
_TIME = _EMISSIONS.key.index("period")
_PLACE_KEYS = ("state", "area", *_EMISSIONS.key[:_TIME])
_TIME_KEYS = ("year", *_EMISSIONS.key[_TIME:])
_VALUES = (*_EMISSIONS.fields[:3], "activity", "activity_unit", *_PERIODS.fields, *_EMISSIONS.fields)
_PARENTS = ("locations", "processes", "periods")
_NOT_COMPONENTS = ("emissions", "header", "activity", "cells", "problems")


def flat_tables(batches: Iterable[Dataset], context: Context) -> dict[str, Iterator[pl.DataFrame]]:
    """Each table's frames by its name. A first pass over the batches finds the columns."""
    samples: dict[str, pl.DataFrame] = {}
    used: set[str] = set()
    left_out: set[str] = set()
    shape = "tables"
    spans: dict[str, range] = {}
    for number, batch in enumerate(batches):
        shape = batch.shape
        for name, rows in _tables(batch).items():
            spans[name] = range(spans[name].start if name in spans else number, number + 1)
            samples[name] = pl.concat([samples.get(name, rows.clear()), rows.clear()], how="diagonal_relaxed")
            used.update(column.name for column in rows if column.null_count() < rows.height)
        if shape == "inventory":
            left_out.update(_left_out(batch))
    if left_out:
        context.notice(
            f"A flat table holds only emissions and their activity. It leaves out: {', '.join(sorted(left_out))}. "
            "Write .zip or .xml, or pass --to bridge, to keep them."
        )
    if shape in ("tables", "summary"):
        cursor = _Cursor(batches)
        return {name: _frames(cursor.take(spans[name]), name, sample) for name, sample in samples.items()}
    sample = samples["emissions"].select(_ordered(used | set(_ALWAYS[shape])))
    return {"emissions": (rows.sort(rows.columns) for rows in _frames(batches, "emissions", sample))}


class _Cursor:
    """Goes through the batches once while the tables are asked for in turn, however many they are."""

    def __init__(self, batches: Iterable[Dataset]) -> None:
        self._batches = batches
        self._idle: tuple[Iterator[Dataset], int] | None = None

    def take(self, span: range) -> Iterator[Dataset]:
        rest, done = self._idle if self._idle and self._idle[1] <= span.start else (iter(self._batches), 0)
        self._idle = None
        yield from islice(rest, span.start - done, span.stop - done)
        self._idle = rest, span.stop


def _frames(batches: Iterable[Dataset], name: str, sample: pl.DataFrame) -> Iterator[pl.DataFrame]:
    for batch in batches:
        if (rows := _tables(batch).get(name)) is not None:
            yield pl.concat([sample, rows], how="diagonal_relaxed")[sample.columns]


def _ordered(columns: set[str]) -> list[str]:
    others = [column for column in (*FIELDS, *sorted(columns)) if column not in (*_TIME_KEYS, *_VALUES)]
    return [column for column in dict.fromkeys((*_PLACE_KEYS, *others, *_TIME_KEYS, *_VALUES)) if column in columns]


def _tables(batch: Dataset) -> dict[str, pl.DataFrame]:
    if batch.shape == "tables":
        return dict(batch.tables)
    if batch.shape == "summary":
        return {"summary": batch["summary"]}
    rows = _bare(batch.table("emissions", *_ALWAYS[batch.shape]))
    return {"emissions": _with_periods(batch) if batch.shape == "inventory" else rows}


def _bare(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.drop(column for column in rows.columns if column in ("source", "line") or column.endswith("_unparsed"))


def _sides(batch: Dataset) -> tuple[pl.DataFrame, pl.DataFrame, list[str]]:
    """The emissions, the distinct periods that have something to add, and the key that joins them."""
    rows = _bare(batch.table("emissions", *_EMISSIONS.key, *_ALWAYS["inventory"]))
    periods = _bare(batch.table("periods", *_PERIODS.key, *_PERIODS.fields))
    years = batch.table("header", "year")["year"].drop_nulls().unique()
    year = pl.col("year").fill_null(years[0]) if len(years) == 1 else pl.col("year")
    if "year" in periods.columns:
        periods = periods.with_columns(year)
    key = [column for column in periods.columns if column in rows.columns and column not in _PERIODS.fields]
    periods = periods.select(*key, *_PERIODS.fields).filter(pl.any_horizontal(pl.col(_PERIODS.fields).is_not_null()))
    return rows.with_columns(year), periods.unique() if _has_repeats(periods, key) else periods, key


def _has_repeats(rows: pl.DataFrame, key: list[str]) -> bool:
    return rows[key].hash_rows().n_unique() < rows.height


def _with_periods(batch: Dataset) -> pl.DataFrame:
    rows, periods, key = _sides(batch)
    if periods.is_empty():
        return pl.concat([rows, periods.drop(*key, *rows.columns, strict=False)], how="diagonal")
    if _has_repeats(periods, key):  # of two different periods under one key, neither is known to be the row's own
        periods = periods.unique(key, keep="none")
    joined = rows.join(periods, on=key, how="left", nulls_equal=True, suffix=" of period")
    both = [column for column in _PERIODS.fields if column in rows.columns]
    filled = joined.with_columns(pl.coalesce(column, f"{column} of period") for column in both)
    return filled.drop(f"{column} of period" for column in both)


def _left_out(batch: Dataset) -> Iterator[str]:
    for name, table in batch.tables.items():
        if name in _PARENTS:
            fields = [table[field] for field in INVENTORY.tables[name].fields if field in table.columns]
            if name != "periods" and any(field.null_count() < table.height for field in fields):
                yield f"the details of {name}"
        elif name not in _NOT_COMPONENTS and table.height:
            yield name
    rows, periods, key = _sides(batch)
    if periods.height and periods.join(rows, on=key, how="anti", nulls_equal=True).height:
        yield "the activity of periods without emissions"
    if _has_repeats(periods, key) and periods.select(key).is_duplicated().any():
        yield "the activity of periods that have several"
