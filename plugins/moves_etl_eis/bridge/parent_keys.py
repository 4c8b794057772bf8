"""Relates the rows of the workbook's tables to their parents."""

from __future__ import annotations

from collections.abc import Mapping

import polars as pl

from moves_etl import FIELDS, INVENTORY, InputError
from moves_etl.domain.points import POINT
from moves_etl_eis.bridge.sheets import AREA_FIELDS, FLATTENED_TABLES, SHEETS, headings_by_field, list_detail_fields
from moves_etl_eis.components import CHILDREN, SOURCE_AND_LINE, has_values
from moves_etl_eis.joins import keep_first, left_join
from moves_etl_eis.wording import describe_row

_PARENTS = {child: parent for parent, children in CHILDREN.items() for child in children}
_NEVER_INHERITED = (*AREA_FIELDS, "scc", "period")
_MOST_NAMED = 3

_MODELS = ("onroad", "nonroad", "nonpoint", POINT)


def inherit_keys(stated_tables: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """The tables with the key columns that they lack, each row's taken from its one parent."""
    tables = dict(stated_tables)
    for sheet, name in SHEETS.items():
        if name not in tables:
            continue
        for column in INVENTORY.tables[name].key:
            if column in _NEVER_INHERITED or column in tables[name].columns:
                continue
            relatives = {other: tables[other] for other in _list_relatives(name) if other in tables}
            relatives = {other: rows for other, rows in relatives.items() if column in rows.columns}
            if any(has_values(rows, column) for rows in relatives.values()):
                tables[name] = _inherit_column(sheet, column, tables[name], relatives)
    return tables


def _list_relatives(name: str) -> list[str]:
    """A table's parents, the nearest first, and then the emissions, which imply theirs."""
    ancestors = []
    while name in _PARENTS:
        name = _PARENTS[name]
        ancestors.append(name)
    return [*ancestors, "emissions"]


def _inherit_column(sheet: str, column: str, rows: pl.DataFrame, relatives: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """Each row takes the column from the nearest relative that has a row with its other keys."""
    candidates = pl.Series(column, [None] * rows.height, pl.List(FIELDS[column].dtype))
    for name, relative in relatives.items():
        shared_columns = set(INVENTORY.tables[name].key) & set(rows.columns) & set(relative.columns)
        key = [field for field in INVENTORY.tables[SHEETS[sheet]].key if field in shared_columns]
        values_by_key = relative.group_by(key).agg(pl.col(column).unique())
        values = left_join(rows.select(key), values_by_key, key)[column]
        candidates = candidates.zip_with(candidates.is_not_null(), values)
    is_ambiguous = candidates.list.len() > 1
    if is_ambiguous.any():
        position, heading = is_ambiguous.arg_true()[0], headings_by_field(sheet)[column]
        choices = sorted("empty" if value is None else str(value) for value in candidates[position])
        raise InputError(
            f"{describe_row(rows.row(position, named=True))}: the row fits several others, whose {heading} is "
            f"{' and '.join(choices[:_MOST_NAMED])}. Add the column {heading} to this table, and say which is meant."
        )
    return rows.with_columns(candidates.list.first())


def split_off_parents(rows: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, pl.DataFrame]]:
    """The emissions alone, and the tables of the parents whose fields stand on their rows.

    Rows that disagree about a parent each give it a row, so that the checks see the conflict.
    """
    parents = {}
    if "category" in rows.columns and POINT in (categories := rows["category"].str.to_lowercase()):
        rows = rows.with_columns(model=categories.replace_strict(_MODELS, _MODELS, default=None))  # no SCC need show it
    for name in FLATTENED_TABLES:
        shape = INVENTORY.tables[name]
        fields = [FIELDS[field] for field in shape.fields if field != "year"]
        columns = [column for field in fields for column in (field.name, field.unparsed) if column in rows.columns]
        if not columns:
            continue
        possible_key = (*shape.key, *list_detail_fields()) if name == "periods" else shape.key
        key = [column for column in possible_key if column in rows.columns]
        has_a_value = pl.any_horizontal(pl.col(columns).is_not_null())
        parents[name] = drop_repeats(rows.select(*key, *columns, *SOURCE_AND_LINE).filter(has_a_value))
        rows = rows.drop(columns)
    return rows, parents


def drop_repeats(rows: pl.DataFrame) -> pl.DataFrame:
    """Keep the first of the rows that differ only in their source and line."""
    return keep_first(rows, [column for column in rows.columns if column not in SOURCE_AND_LINE])
