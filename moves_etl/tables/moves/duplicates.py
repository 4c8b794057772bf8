"""Searches a table, in any order, for rows that have the same key, and says what they are."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from moves_etl.domain.fields import FIELDS, Field, fold
from moves_etl.domain.output_tables import BLANK_SCCS
from moves_etl.tables.sums.hashes import hash_keys, open_hashes
from moves_etl.tables.table import Table

_PLACE = ("run_id", "iteration", "year", "county_id")
# What differs between copies without telling them apart: MOVES's other amounts, and the row numbers of R or pandas.
_NO_LABEL = re.compile(r"(emissionquant|activity)(mean|sigma)|x1?|1|index|id|row|unnamed\d+|indexlevel\d+|")


@attrs.frozen
class Duplicates:
    """The rows of one run, year and county whose key another row has too.

    `example` is one such key, and `labels` are the further columns in which its rows differ. `copies` counts the rows
    that repeat an amount other than zero as well. `blank` are key columns that only some of the rows fill.
    """

    place: Mapping[str, int | None]
    rows: int
    copies: int
    example: Mapping[str, Any]
    labels: Mapping[str, list[str]]
    blank: Sequence[str] = ()


def find_duplicates(table: Table, key: Mapping[str, Field], quantity: str) -> list[Duplicates]:
    names = [field.name for field in key.values()]
    fields = {**key, quantity: FIELDS["quantity"]}

    def hashed(more: Mapping[str, Field]) -> Iterator[pl.DataFrame]:
        for block in table.values({**fields, **more}):
            block = block.filter(pl.col("quantity").is_finite())  # any other row adds nothing, and has its own check
            yield block.with_columns(key=hash_keys(block, names), row=hash_keys(block, [*names, "quantity"]))

    with open_hashes() as of_keys, open_hashes() as of_rows:
        for block in hashed({}):
            of_keys.add(block["key"])
            of_rows.add(block.filter(pl.col("quantity") != 0)["row"])
        keys, rows = of_keys.repeated(), of_rows.repeated()
    if not len(keys):
        return []
    further = [name for name in table.columns if name not in fields and not _NO_LABEL.fullmatch(fold(name))]
    labels = {name: Field(f"label {number}") for number, name in enumerate(further)}
    place = [name for name in _PLACE if name in names]
    found = []
    for counts, examples in _by_place(hashed(labels), _among(keys), _among(rows), place):
        if not names or examples[names].fill_null(0).fill_null("").is_duplicated().any():  # else two keys have one hash
            first = examples.row(0, named=True)
            values = {name: examples[field.name].unique(maintain_order=True) for name, field in labels.items()}
            found.append(
                Duplicates(
                    {name: first[name] for name in place},
                    rows=counts[0],
                    copies=counts[1],
                    example={column: first[field.name] for column, field in key.items() if first[field.name]},
                    labels={name: held.fill_null("empty").to_list() for name, held in values.items() if len(held) > 1},
                )
            )
    return found


def find_coarse_copies(
    table: Table, key: Mapping[str, Field], mixed: Sequence[str], project_runs: Sequence[int]
) -> list[Duplicates]:
    """Rows that leave one of the `mixed` columns blank, beside rows that fill it and have the same key otherwise.

    In a project, link 0 is a link like any other.
    """
    rest = {column: field for column, field in key.items() if field.name not in mixed}
    place = [name for name in _PLACE if name in [field.name for field in rest.values()]]

    def hashed() -> Iterator[pl.DataFrame]:
        for block in table.values(key):
            if "link" in mixed:
                in_project = (pl.col("run_id") if "run_id" in block.columns else pl.lit(1)).is_in(project_runs)
                block = block.with_columns(link=pl.when(in_project, link=0).then(-1).otherwise("link"))
            blanks = (pl.col(name).cast(pl.String).fill_null("") for name in mixed)
            spelled = [b.replace("0", "") if name != "scc" else b for name, b in zip(mixed, blanks, strict=True)]
            pattern = pl.concat_str(
                (pl.when(b.is_in(BLANK_SCCS)).then(b).otherwise(pl.lit("?")) for b in spelled), separator="|"
            )
            yield block.with_columns(key=hash_keys(block, [field.name for field in rest.values()]), row=pattern.hash())

    pairs = pl.concat(block.select("key", "row").unique() for block in hashed()).unique()["key"]
    twice = np.unique(pairs.filter(pairs.is_duplicated()).to_numpy())
    columns = [column for column in key if column not in rest]
    return [
        Duplicates(
            {name: rows[name][0] for name in place},
            rows=counts[0],
            copies=0,
            example={column: rows[field.name][0] for column, field in rest.items() if rows[field.name][0]},
            labels={},
            blank=columns,
        )
        for counts, rows in (_by_place(hashed(), _among(twice), _among(twice[:0]), place) if len(twice) else ())
    ]


def _among(hashes: NDArray[np.uint64]) -> Callable[[pl.Series], pl.Series]:
    def holds(values: pl.Series) -> pl.Series:
        wanted = values.to_numpy()
        return pl.Series(hashes.searchsorted(wanted, "right") > hashes.searchsorted(wanted))

    return holds


def _by_place(
    blocks: Iterable[pl.DataFrame],
    is_repeated: Callable[[pl.Series], pl.Series],
    is_copy: Callable[[pl.Series], pl.Series],
    place: list[str],
) -> Iterator[tuple[list[int], pl.DataFrame]]:
    """For each place, how many rows repeat a key and how many an amount too, and some rows of its first such key."""
    counts: dict[tuple[Any, ...], list[int]] = {}
    examples: dict[tuple[Any, ...], pl.DataFrame] = {}
    for block in blocks:
        block = block.filter(is_repeated(block["key"]))
        parts = block.partition_by(place, as_dict=True) if place else {(): block} if block.height else {}
        for where, rows in parts.items():
            held = counts.setdefault(where, [0, 0])
            counts[where] = [held[0] + rows.height, held[1] + int(is_copy(rows["row"]).sum())]
            known = pl.concat([examples.get(where, rows.clear()), rows])
            examples[where] = known.filter(key=known["key"].head(1).item()).head(10)
    return ((counts[where], examples[where]) for where in counts)
