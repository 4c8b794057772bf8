"""Searches a table, in any order, for rows that have the same key, and says what they are.

A first pass keeps only a hash of each key. Only if one comes twice does a second pass fetch the rows that have it.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl.domain.fields import FIELDS, Field, fold
from moves_etl.tables.sums.hashes import hash_keys, open_hashes
from moves_etl.tables.table import Progress, Table

_PLACE = ("run_id", "iteration", "year", "county_id")
_EXAMPLE_ROWS = 10
ROW_NUMBER_COLUMNS = r"x1?|1|index|row|unnamed\d+|indexlevel\d+|"  # as R and pandas name them, folded
# These differ between copies without telling them apart.
_IGNORED_COLUMNS = re.compile(rf"(emissionquant|activity)(mean|sigma)|id|{ROW_NUMBER_COLUMNS}")


@attrs.frozen
class Duplicates:
    """The rows of one place (a run, iteration, year and county) whose key another row has too.

    `copy_count` of them repeat an amount other than zero as well. The rows of the `example_key` have the
    `differing_values` in columns that are no keys. `partly_blank_columns` are keys that only some of the rows fill.
    """

    place: Mapping[str, int | None]
    row_count: int
    example_key: Mapping[str, Any]
    copy_count: int = 0
    differing_values: Mapping[str, list[str]] = attrs.field(factory=dict)
    partly_blank_columns: Sequence[str] = ()


@attrs.define
class RepeatTally:
    """The count of one place's rows with a repeated key. The `examples` are some rows of the first such key."""

    examples: pl.DataFrame
    row_count: int = 0
    copy_count: int = 0

    def add(self, rows: pl.DataFrame) -> None:
        self.row_count += rows.height
        if "is_copy" in rows.columns:
            self.copy_count += int(rows["is_copy"].sum())
        candidates = pl.concat([self.examples, rows])
        self.examples = candidates.filter(key_hash=candidates["key_hash"][0]).head(_EXAMPLE_ROWS)

    def describe(self, key: Mapping[str, Field]) -> Duplicates:
        example = self.examples.row(0, named=True)
        return Duplicates(
            place={name: example[name] for name in _list_place_names(key)},
            row_count=self.row_count,
            example_key={column: example[field.name] for column, field in key.items() if example[field.name]},
            copy_count=self.copy_count,
        )


def find_duplicates(
    table: Table, key: Mapping[str, Field], quantity_column: str, progress: Progress | None = None
) -> list[Duplicates]:
    key_names = [field.name for field in key.values()]
    fields = {**key, quantity_column: FIELDS["quantity"]}
    repeated_keys, repeated_rows = _find_repeated_hashes(_read_hashed(table, fields, key_names, progress))
    if not len(repeated_keys):
        return []
    other_fields = _make_other_fields(table, fields)
    blocks = (
        block.with_columns(is_copy=_is_among(block["row_hash"], repeated_rows))
        for block in _read_hashed(table, fields | other_fields, key_names, progress)
    )
    duplicates = []
    for tally in tally_repeats(blocks, repeated_keys, key):
        if _has_equal_keys(tally.examples, key_names):  # two different keys may have one hash
            differing_values = _list_differing_values(tally.examples, other_fields)
            duplicates.append(attrs.evolve(tally.describe(key), differing_values=differing_values))
    return duplicates


def tally_repeats(
    blocks: Iterable[pl.DataFrame], repeated_keys: NDArray[np.uint64], key: Mapping[str, Field]
) -> list[RepeatTally]:
    """For each place, a tally of the rows whose `key_hash` is among the `repeated_keys`, which must be sorted."""
    place_names = _list_place_names(key)
    tallies: dict[tuple[Any, ...], RepeatTally] = {}
    for block in blocks:
        repeats = block.filter(_is_among(block["key_hash"], repeated_keys))
        if repeats.is_empty():
            continue
        rows_by_place = repeats.partition_by(place_names, as_dict=True) if place_names else {(): repeats}
        for place, rows in rows_by_place.items():
            tallies.setdefault(place, RepeatTally(rows.clear())).add(rows)
    return list(tallies.values())


def _list_place_names(key: Mapping[str, Field]) -> list[str]:
    key_names = {field.name for field in key.values()}
    return [name for name in _PLACE if name in key_names]


def _read_hashed(
    table: Table, fields: Mapping[str, Field], key_names: Sequence[str], progress: Progress | None
) -> Iterator[pl.DataFrame]:
    """The rows, with a hash of their key, and one of their key and amount."""
    for block in table.values(fields, progress):
        rows = block.filter(pl.col("quantity").is_finite())  # any other row adds nothing, and has its own check
        yield rows.with_columns(key_hash=hash_keys(rows, key_names), row_hash=hash_keys(rows, [*key_names, "quantity"]))


def _find_repeated_hashes(blocks: Iterable[pl.DataFrame]) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
    with open_hashes() as key_hashes, open_hashes() as row_hashes:
        for block in blocks:
            key_hashes.add(block["key_hash"])
            row_hashes.add(block.filter(pl.col("quantity") != 0)["row_hash"])
        return key_hashes.repeated(), row_hashes.repeated()


def _make_other_fields(table: Table, fields: Mapping[str, Field]) -> dict[str, Field]:
    """A text field for each further column that may tell rows apart."""
    columns = [name for name in table.columns if name not in fields and not _IGNORED_COLUMNS.fullmatch(fold(name))]
    return {column: Field(f"label {number}") for number, column in enumerate(columns)}


def _is_among(hashes: pl.Series, sorted_hashes: NDArray[np.uint64]) -> pl.Series:
    values = hashes.to_numpy()
    return pl.Series(sorted_hashes.searchsorted(values, "right") > sorted_hashes.searchsorted(values, "left"))


def _has_equal_keys(rows: pl.DataFrame, key_names: list[str]) -> bool:
    return not key_names or rows[key_names].fill_null(0).fill_null("").is_duplicated().any()


def _list_differing_values(rows: pl.DataFrame, fields: Mapping[str, Field]) -> dict[str, list[str]]:
    differing_values = {}
    for column, field in fields.items():
        values = rows[field.name].unique(maintain_order=True)
        if len(values) > 1:
            differing_values[column] = values.fill_null("empty").to_list()
    return differing_values
