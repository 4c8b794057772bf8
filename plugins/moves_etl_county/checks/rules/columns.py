"""Rules from the catalog: types, blanks, unique keys and the columns themselves."""

from collections.abc import Iterator

import attrs
import polars as pl

from moves_etl.domain.catalog import CatalogColumn
from moves_etl.domain.fields import UNPARSED
from moves_etl_county.checks.batch import Batch, Row
from moves_etl_county.checks.facts import Fact, facts
from moves_etl_county.checks.faults import (
    Fault,
    find_groups,
    list_faults,
    set_remedy,
    show_value,
    word_group,
    word_keys,
)
from moves_etl_county.checks.profiles import MODELS
from moves_etl_county.database.column_limits import parse_sql_type
from moves_etl_county.database.shape import DATABASE, EDITED
from moves_etl_county.database.tables import table_columns

# As the largest values read back, in their shortest digits.
_LARGEST_FLOATS = {"float": 3.4028235e38, "double": 1.7976931348623157e308}
_REBUILD = "Alter the table, or build the database anew with: moves-etl convert SOURCE -o mysql://USER@HOST/NAME"
_FILL_IN = "Fill in the cell. A blank is not taken for 0."
_FILL_IN_BY_COLUMN = {"msa": "Fill in county.msa, which MOVES needs. A county in no metropolitan area has Non-MSA."}
_KEEP_ONE = "Keep one row for each key."
_KEEP_ONE_OF_EXACT = f"{_KEEP_ONE} These rows are exact repeats, which --transform repair drops."


def find_column_faults(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """The faults of the table's declaration, where EPA's tool would see it, and those of its rows."""
    for database, row in batch.databases.items():
        entry = batch.layout.get((database, fact.table))
        if not entry or not batch.is_stored(database):
            continue
        if entry["rows"] or row["model"] == "onroad":  # EPA's tool skips an empty nonroad table
            yield from (Fault(database, f"{text}.", remedy=_REBUILD) for text in entry["misdeclared"] or ())
    if batch.has_rows(fact.table):
        yield from _find_row_faults(fact, batch)


def _find_row_faults(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """`terms` are the columns that MOVES needs filled, though their type allows NULL."""
    rows = batch.rows(fact.table)
    columns = [column for column in table_columns(fact.table) if column.name in rows.columns]
    key = [column.name for column in columns if column.key]
    for column in columns:
        yield from _find_cell_faults(fact, batch, column, [name for name in key if name != column.name])
    # Distinct hashes prove distinct keys, at a fraction of the cost of grouping.
    if key and rows.select(DATABASE, *key).hash_rows().n_unique() < rows.height:
        yield from _find_repeated_keys(fact, rows, key, [column.name for column in columns])


def _find_cell_faults(fact: Fact, batch: Batch, column: CatalogColumn, other_keys: list[str]) -> Iterator[Fault]:
    rows, name = batch.rows(fact.table), column.name
    unparsed = name + UNPARSED

    def list_wrong_cells(cells: pl.DataFrame, shown_column: str, reason: str) -> Iterator[Fault]:
        def describe(row: Row) -> str:
            return f'{name} is "{show_value(row[shown_column]):.60}"{word_group(row, other_keys)}, {reason}'

        return list_faults(fact, cells, describe, shown_column)

    if unparsed in rows.columns:
        yield from list_wrong_cells(rows.drop_nulls(unparsed), unparsed, "which cannot be read as its type")
    is_needed = column.key or not column.nullable or name in fact.names
    if is_needed and rows[name].has_nulls():
        yield from _find_blanks(fact, batch, name, other_keys)
    does_not_fit = _build_misfit_test(column, rows[name])
    if does_not_fit is not None:
        yield from list_wrong_cells(rows.filter(does_not_fit), name, f"which a {column.sql} column cannot hold")


def _find_blanks(fact: Fact, batch: Batch, name: str, other_keys: list[str]) -> Iterator[Fault]:
    """A column that is missing altogether is one fault, and not one for each row."""
    without_column = [
        database
        for database in batch.databases
        if database in batch.databases_with_rows(fact.table) and name in batch.missing_columns(database, fact.table)
    ]
    for database in without_column:
        yield Fault(database, f"there is no column {name}.", remedy="Add the column.")
    blanks = batch.rows(fact.table).filter(pl.col(name).is_null())
    if name + UNPARSED in blanks.columns:
        blanks = blanks.filter(pl.col(name + UNPARSED).is_null())
    if without_column:
        blanks = blanks.filter(~pl.col(DATABASE).is_in(without_column))
    faults = list_faults(fact, blanks, lambda row: f"{name} is blank{word_group(row, other_keys)}")
    yield from set_remedy(faults, _FILL_IN_BY_COLUMN.get(name, _FILL_IN))


def _build_misfit_test(column: CatalogColumn, values: pl.Series) -> pl.Expr | None:
    """Whether a cell is one that the column's SQL type cannot hold. None where it is quick to see that all fit."""
    cell, sql_type = pl.col(column.name), parse_sql_type(column.sql)
    integer_range = sql_type.integer_range()
    if integer_range and values.dtype.is_integer():
        return None if values.is_between(*integer_range).all() else ~cell.is_between(*integer_range)
    if sql_type.name in _LARGEST_FLOATS and values.dtype.is_float():
        largest = _LARGEST_FLOATS[sql_type.name]
        # Polars sorts NaN above every number, so this finds it too.
        return None if (values.abs() <= largest).all() else cell.abs() > largest
    if sql_type.name.endswith("char") and values.dtype == pl.String:
        return cell.str.strip_chars_end(" ").str.len_chars() > sql_type.sizes[0]
    return None


def _find_repeated_keys(fact: Fact, rows: pl.DataFrame, key: list[str], columns: list[str]) -> Iterator[Fault]:
    def describe(row: Row) -> str:
        return f"{row['rows']} rows have the key {word_keys(row, key)}; the last is row {show_value(row['last'])}"

    are_exact_repeats = pl.struct(columns).n_unique() == 1
    remedy = pl.when(are_exact_repeats).then(pl.lit(_KEEP_ONE_OF_EXACT)).otherwise(pl.lit(_KEEP_ONE))
    repeats = find_groups(rows, key, pl.col("rows") > 1, rows=pl.len(), last=pl.col("line").last(), remedy=remedy)
    return list_faults(fact, repeats, describe)


def find_faults_in_other_tables(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """The faults of the rows of those tables for which EPA has no such check in the database's model."""
    for model in MODELS:
        databases = {database for database, row in batch.databases.items() if row["model"] == model}
        tables = {table for database, table in batch.layout if database in databases} - _list_epas_tables(model)
        for table in sorted(filter(batch.has_rows, tables)):
            for fault in _find_row_faults(attrs.evolve(fact, table=table), batch):
                if fault.database in databases:
                    yield attrs.evolve(fault, table=table)


def _list_epas_tables(model: str) -> set[str]:
    """The tables whose columns one of EPA's checks of this model covers."""
    column_facts = [fact for fact in facts() if fact.rule == "columns"]
    return {fact.table for fact in column_facts if any(id.startswith(f"{model}.") for id in fact.checks.split())}


def find_missing_columns(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """`terms` are the columns that the table must have."""
    for database in batch.databases:
        if missing := [name for name in fact.names if name in batch.missing_columns(database, fact.table)]:
            yield Fault(database, f"there is no column {' or '.join(missing)}.")


def find_undeclared_columns(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """The same, of columns that a sheet may leave out, since building adds them."""
    faults = (fault for fault in find_missing_columns(fact, batch) if batch.is_stored(fault.database))
    return set_remedy(faults, _REBUILD)


def find_wrong_layouts(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """A sheet may leave out optional columns, as MOVES's own templates do."""
    for (database, table), entry in batch.layout.items():
        if entry["extra"]:
            yield Fault(database, f"MOVES has no column {', '.join(entry['extra'])} in this table.", table=table)
        if entry["missing"] and not entry["derived"] and batch.databases[database]["form"] not in ("exports", EDITED):
            yield Fault(database, f"the layout lacks {', '.join(entry['missing'])}.", table=table)
