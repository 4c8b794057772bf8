"""The inventory as EIS sees it: a tree of components, in which a child implies its parents."""

from __future__ import annotations

import polars as pl

from moves_etl import FIELDS, INVENTORY, Dataset
from moves_etl.tables.batches import per_batch
from moves_etl_eis.joins import keep_first

# The components that exist once for each key, with their children. Every other table is a list under its parent.
CHILDREN = {
    "locations": ("processes", "excluded_locations"),
    "processes": ("periods", "process_identifiers", "regulations", "controls", "deletions"),
    "controls": ("control_measures", "control_pollutants"),
    "periods": ("emissions", "quality_identifiers", "operating_details", "parameters"),
    "operating_details": (),
}
TABLES = ("locations", *(child for children in CHILDREN.values() for child in children))
AMOUNT_COLUMNS = {"emissions": "emissions", "periods": "activity", "activity": "quantity"}  # by table
SOURCE_AND_LINE = ("source", "line")
ROUTINE = "R"  # the operating type of a period that states none
_ALWAYS_USED_KEYS = ("county", "scc", "period")


def has_values(rows: pl.DataFrame, column: str) -> bool:
    """Whether any row has a value in this column."""
    return column in rows.schema and rows[column].null_count() < rows.height


def has_cells(rows: pl.DataFrame, field: str) -> bool:
    """Whether any row has something in this field, readable or not."""
    return has_values(rows, field) or has_values(rows, FIELDS[field].unparsed)


def ensure_columns(rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """The rows with a null column for each of these that they lack."""
    return Dataset(INVENTORY.name, {"rows": rows}).table("rows", *columns)


def key_columns(data: Dataset, table: str, *, copies: bool = True) -> list[str]:
    """The columns that tell a table's parents apart, without those that the batch never uses.

    Without `copies`, the repeats of a location, process or period in an XML file have one key.
    """
    used_columns = _find_used_keys(data)
    columns = [column for column in INVENTORY.tables[table].key if column in used_columns]
    return columns if copies else [column for column in columns if not column.endswith("_copy")]


@per_batch
def _find_used_keys(data: Dataset) -> set[str]:
    used_columns = set(_ALWAYS_USED_KEYS)
    for table in TABLES:
        if table in data:
            used_columns.update(column for column in INVENTORY.tables[table].key if has_cells(data[table], column))
    return used_columns


def detail_columns(data: Dataset, table: str) -> list[str]:
    """The columns with values, such as `road_type`, for which EIS has no place in this table."""
    shape, rows = INVENTORY.tables[table], data.table(table)
    fields = (*shape.key, *shape.fields)
    known_columns = {*fields, *(FIELDS[field].unparsed for field in fields), *SOURCE_AND_LINE, "year"}
    return [column for column in rows.columns if column not in known_columns and has_values(rows, column)]


def component_rows(data: Dataset, table: str, *columns: str) -> pl.DataFrame:
    """A component's rows, with their keys, source and line, and these columns.

    A parent has one row for each key, whether the data has several or only its children name it.
    """
    rows = _merge_component(data, table)
    return ensure_columns(rows, *columns) if columns else rows


@per_batch
def _merge_component(data: Dataset, table: str) -> pl.DataFrame:
    stated_rows = _read_stated_rows(data, table)
    if table not in CHILDREN:
        return stated_rows
    key = key_columns(data, table)
    implied_parents = _find_implied_parents(data, table, key)
    not_values = (*INVENTORY.tables[table].key, *SOURCE_AND_LINE)
    value_columns = [column for column in stated_rows.columns if column not in not_values]
    stated_rows = stated_rows.select(*key, *SOURCE_AND_LINE, *value_columns)
    rows = pl.concat([stated_rows, *implied_parents], how="diagonal_relaxed")
    is_unique_already = stated_rows.is_empty() and len(implied_parents) == 1
    if rows.is_empty() or is_unique_already:
        return rows
    return rows.group_by(key, maintain_order=True).agg(
        pl.col(*SOURCE_AND_LINE).first(), pl.exclude(*key, *SOURCE_AND_LINE).first(ignore_nulls=True)
    )


def _find_implied_parents(data: Dataset, table: str, key: list[str]) -> list[pl.DataFrame]:
    """For each kind of child that has rows: its parents' keys, each at the line of its first child."""
    unparsed_keys = pl.selectors.by_name([FIELDS[column].unparsed for column in key], require_all=False)
    children = [component_rows(data, child).select(*key, *SOURCE_AND_LINE, unparsed_keys) for child in CHILDREN[table]]
    return [keep_first(rows, key) for rows in children if rows.height]


def _read_stated_rows(data: Dataset, table: str) -> pl.DataFrame:
    """The table itself. A key that could not be read keeps its text, so that it is not taken for a missing one."""
    key = key_columns(data, table)
    rows = data.table(table, *key, *SOURCE_AND_LINE)
    unparsed_keys = [column for column in key if has_values(rows, FIELDS[column].unparsed)]
    if not unparsed_keys:
        return rows
    return rows.with_columns(pl.coalesce(column, FIELDS[column].unparsed) for column in unparsed_keys)


def find_conflicts(data: Dataset, table: str) -> pl.DataFrame:
    """For each parent and `field`, the first row whose `value` differs from the `earlier` one of that parent."""
    key = key_columns(data, table)
    rows = _read_stated_rows(data, table)
    columns = [field for field in INVENTORY.tables[table].fields if has_values(rows, field)]
    columns += detail_columns(data, table)
    if not columns or rows.n_unique(key) == rows.height:
        return pl.DataFrame()
    return pl.concat(_find_conflicts_in_column(rows, key, column) for column in columns)


def _find_conflicts_in_column(rows: pl.DataFrame, key: list[str], column: str) -> pl.DataFrame:
    values = rows.select(*key, *SOURCE_AND_LINE, field=pl.lit(column), value=pl.col(column).cast(pl.String))
    values = values.drop_nulls("value").with_columns(earlier=pl.col("value").first().over(key))
    return keep_first(values.filter(pl.col("value") != pl.col("earlier")), key)
