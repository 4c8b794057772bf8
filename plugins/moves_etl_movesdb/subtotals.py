"""Finds rows that leave a key column blank beside rows that fill it, as subtotals or a coarser copy would."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np
import polars as pl

from moves_etl import Field, Table
from moves_etl.domain.output_tables import BLANK_SCCS
from moves_etl.tables.moves.duplicates import Duplicates, tally_repeats
from moves_etl.tables.sums.hashes import hash_keys


def find_subtotals(
    table: Table, key: Mapping[str, Field], partly_blank: Sequence[str], project_runs: Sequence[int]
) -> list[Duplicates]:
    """Rows that agree in the rest of their key, and differ in which of the `partly_blank` fields they fill."""
    rest_of_key = {column: field for column, field in key.items() if field.name not in partly_blank}
    rest_names = [field.name for field in rest_of_key.values()]
    blanks_hash = pl.concat_str(map(_show_blank, partly_blank), separator="|").hash()

    def read_hashed() -> Iterator[pl.DataFrame]:
        for block in table.values(key):
            if "link" in partly_blank:
                block = _renumber_link_zero(block, project_runs)
            yield block.with_columns(key_hash=hash_keys(block, rest_names), blanks_hash=blanks_hash)

    distinct_pairs = pl.concat(block.select("key_hash", "blanks_hash").unique() for block in read_hashed()).unique()
    key_hashes = distinct_pairs["key_hash"]
    repeated_keys = np.unique(key_hashes.filter(key_hashes.is_duplicated()).to_numpy())
    if not len(repeated_keys):
        return []
    columns = [column for column in key if column not in rest_of_key]
    tallies = tally_repeats(read_hashed(), repeated_keys, rest_of_key)
    return [attrs.evolve(tally.describe(rest_of_key), partly_blank_columns=columns) for tally in tallies]


def _show_blank(name: str) -> pl.Expr:
    """One text for every filled value of a column, and another for a blank. Each spelling of a blank SCC is its own."""
    if name != "scc":
        return (pl.col(name).fill_null(0) == 0).cast(pl.String)
    scc = pl.col("scc").fill_null("")
    return pl.when(scc.is_in(BLANK_SCCS)).then(scc).otherwise(pl.lit("filled"))


def _renumber_link_zero(rows: pl.DataFrame, project_runs: Sequence[int]) -> pl.DataFrame:
    """In a project, link 0 is a link like any other, and must not count as blank."""
    run_id = pl.col("run_id") if "run_id" in rows.columns else pl.lit(1)
    return rows.with_columns(link=pl.when(run_id.is_in(project_runs), link=0).then(-1).otherwise("link"))
