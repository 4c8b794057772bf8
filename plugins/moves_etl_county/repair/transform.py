"""The transform `repair`, and its repairs of whole rows and tables. Those of sums are in `fractions`."""

from __future__ import annotations

from typing import ClassVar

import attrs
import polars as pl

from moves_etl import Context, Dataset, Transform, option
from moves_etl.domain.wording import count_of
from moves_etl_county.checks.faults import word_keys
from moves_etl_county.checks.rules.fractions import ROUNDING
from moves_etl_county.checks.rules.tables import list_absent_tables
from moves_etl_county.database.shape import DATABASE, EDITED, SHAPE, SOURCE_AND_LINE
from moves_etl_county.database.tables import key_columns
from moves_etl_county.repair.draft import Draft
from moves_etl_county.repair.fractions import repair_fractions


@attrs.frozen(kw_only=True)
class Repair(Transform):
    """Fixes what is safe in county inputs: exact repeats, missing zero rows, rounded fractions and absent tables."""

    name = "repair"
    takes: ClassVar[tuple[str, ...]] = (SHAPE,)
    tolerance: float = option(ROUNDING, "How far from 1 fractions may sum, and still be rescaled.")

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.tolerance < 1:
            raise ValueError(f"tolerance is a fraction from 0 to below 1, such as 0.01, not {self.tolerance:g}.")

    def apply(self, data: Dataset, context: Context) -> Dataset:
        draft = Draft(data, context)
        for table in sorted(data.tables.keys() - {"databases", "layout"}):
            _drop_exact_repeats(draft, table)
        repair_fractions(draft, self.tolerance)
        layout = _add_absent_tables(draft)
        _report_redeclared_columns(draft)
        for database, count in draft.change_counts.items():
            context.notice(f"{database}: repair made {count_of(count, 'change')}.")
        return draft.data.replace(layout=_recount_rows(layout, draft.data), databases=_mark_changed_databases(draft))


def _drop_exact_repeats(draft: Draft, table: str) -> None:
    rows, key = draft.data[table], key_columns(table)
    if rows.is_empty() or not key or not rows.select(DATABASE, *key).is_duplicated().any():
        return
    cells = [column for column in rows.columns if column not in SOURCE_AND_LINE]
    # Rows that lack a part of their key, as under a merged cell, may be equal only for want of it.
    has_whole_key = pl.all_horizontal(pl.col(key).is_not_null())
    is_repeat = rows.select(has_whole_key & ~pl.struct(cells).is_first_distinct()).to_series()
    for row in rows.with_columns(first_line=pl.first("line").over(cells)).filter(is_repeat).iter_rows(named=True):
        draft.report_change(row, f"dropped, as it is an exact repeat of row {row['first_line']}")
    rows = rows.filter(~is_repeat)
    draft.replace_table(table, rows)

    conflicts = rows.with_columns(first_line=pl.first("line").over(DATABASE, *key))
    conflicts = conflicts.filter(has_whole_key, ~pl.struct(DATABASE, *key).is_first_distinct())
    draft.report_unrepaired(
        [
            (row, f"row {row['first_line']} has {word_keys(row, key)} too, with other values")
            for row in conflicts.iter_rows(named=True)
        ]
    )


def _add_absent_tables(draft: Draft) -> pl.DataFrame:
    """The layout with an empty table for each that is absent. A database built from a workbook gets them anyway."""
    entries = []
    for database in filter(draft.batch.is_stored, draft.batch.databases):
        row = draft.batch.databases[database]
        for table in list_absent_tables(draft.batch, database):
            entry = {DATABASE: database, "county": row["county"], "table": table, "source": f"{row['source']}[{table}]"}
            draft.report_change(entry, "the table is added, empty")
            entries.append(entry | {"rows": 0, "extra": [], "missing": [], "derived": True})
    layout = draft.data.table("layout", DATABASE, "table", "rows")
    return pl.concat([layout, pl.DataFrame(entries, layout.schema)])


def _report_redeclared_columns(draft: Draft) -> None:
    """Every column is written as MOVES declares it, so these need only be counted as changes."""
    for (database, _), entry in draft.batch.layout.items():
        if draft.batch.is_stored(database):
            for fault in entry["misdeclared"] or ():
                draft.report_change(entry, f"{fault}, which is how it will be written")


def _recount_rows(layout: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """A table that MOVES does not have is not in the data, and keeps its count."""
    new_counts = {}
    for table, rows in data.tables.items():
        for database, count in rows.group_by(DATABASE).len().rows():
            new_counts[database, table] = count
    entries = layout[DATABASE, "table", "rows"].rows()
    counts = [new_counts.get((database, table), old_count) for database, table, old_count in entries]
    return layout.with_columns(rows=pl.Series(counts, dtype=pl.Int64))


def _mark_changed_databases(draft: Draft) -> pl.DataFrame:
    """Their files no longer hold their rows, so they must not be packed for EPA."""
    changed = [database for database, count in draft.change_counts.items() if count]
    form = pl.when(pl.col(DATABASE).is_in(changed)).then(pl.lit(EDITED)).otherwise("form")
    return draft.data.table("databases", DATABASE, "form").with_columns(form=form)
