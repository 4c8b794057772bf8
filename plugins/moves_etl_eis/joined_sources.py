"""Gives each data category of a joined inventory the headers of its own sources alone.

A Nonpoint submission that is read beside MOVES output then says nothing of the Onroad file's category or type, and the
Onroad file is made just as it would be of the MOVES output by itself.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from weakref import WeakKeyDictionary

import polars as pl

from moves_etl import Context, Dataset
from moves_etl_eis.categories import scc_category, split_by_category

# Worked out once for a job's data, since a batch may lack some of a category's sources.
_HEADERS: WeakKeyDictionary[Iterable[Dataset], dict[str, pl.DataFrame]] = WeakKeyDictionary()
_FILE = pl.col("source").str.replace(r"\[.*", "")  # without the name of its sheet
_IS_OF_MOVES = pl.col("origin").eq_missing("moves")


def split_joined_sources(data: Dataset, context: Context) -> Iterator[Dataset]:
    """The batch by category, or whole where all of it is from one source or from MOVES, whose rows name no source."""
    if context.has_one_source or not context.result or "source" not in data.table("emissions").columns:
        yield data
        return
    if context.result not in _HEADERS:
        _HEADERS[context.result] = _assign_headers(context)
    headers = _HEADERS[context.result]
    if len(headers) < 2:
        yield data
        return
    for category, part in split_by_category(data, context):
        yield part.replace(header=headers[category]) if category in headers else part


def _assign_headers(context: Context) -> dict[str, pl.DataFrame]:
    """Nothing where every source has a header that states the same category, which then holds whatever the SCCs."""
    files_by_category: dict[str, set[str | None]] = defaultdict(set)
    header = pl.DataFrame()
    for batch in context.result:
        header = batch.table("header", "source", "origin", "category")
        rows = batch.table("emissions", "source", "scc").select("source", "scc").unique()
        for category, file in rows.select(scc_category(batch, context), _FILE).unique().rows():
            files_by_category[category].add(file)
    headers = {category: _select_headers(header, files) for category, files in files_by_category.items()}
    stated_categories = {category for rows in headers.values() for category in rows["category"].str.to_lowercase()}
    return {} if len(stated_categories) == 1 and None not in stated_categories else headers


def _select_headers(header: pl.DataFrame, files: set[str | None]) -> pl.DataFrame:
    """A submission's header names the file of its rows. A table's may be in a file of its own, or absent."""
    is_submission = pl.col("origin").eq_missing("submission")
    submissions = header.filter(is_submission, _FILE.is_in(list(files - {None})))
    selected = [submissions]
    if None in files:
        selected.append(header.filter(_IS_OF_MOVES))
    if table_files := files - {None, *submissions.select(_FILE).to_series()}:
        of_tables = header.filter(~is_submission, ~_IS_OF_MOVES)
        folders = {_find_folder(file) for file in table_files}
        is_own = [
            file is None or file in table_files or (file.lower().endswith(".csv") and _find_folder(file) in folders)
            for file in of_tables.select(_FILE).to_series()
        ]
        own_headers = of_tables.filter(pl.Series(is_own, dtype=pl.Boolean))
        selected.append(own_headers if own_headers.height else pl.DataFrame({"origin": ["table"]}))
    return pl.concat(selected, how="diagonal_relaxed")


def _find_folder(file: str | None) -> str:
    return (file or "").rpartition("/")[0]
