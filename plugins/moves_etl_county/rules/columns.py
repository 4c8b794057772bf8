"""Rules from the catalog: types, blanks, unique keys and the columns themselves."""

import re
from collections.abc import Iterator

import polars as pl

from moves_etl_county.batch import (
    DATABASE,
    STORED,
    Batch,
    Breach,
    Column,
    Row,
    breaches,
    keys,
    of,
    offending_groups,
    show,
)
from moves_etl_county.facts import Fact, facts

_BITS = {"tinyint": 8, "smallint": 16, "mediumint": 24, "int": 32}
_LARGEST = {"float": 3.4028235e38, "double": 1.7976931348623157e308}
_UNPARSED = "_unparsed"
_REBUILD = "Alter the table, or build the database anew with: moves-etl convert SOURCE -o mysql://USER@HOST/NAME"
_BLANKS = {"msa": "Fill in county.msa, which MOVES needs. A county in no metropolitan area has Non-MSA."}
_EXACT = "Keep one row for each key. These rows are exact repeats, which --transform repair drops."


def defined(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """The table's declaration, where EPA's tool would see it, and its rows. That skips an empty nonroad table."""
    for database, about in batch.databases.items():
        table = batch.layout.get((database, fact.table))
        if table and about["form"] in STORED and (table["rows"] or about["model"] == "onroad"):
            yield from (Breach(database, f"{fault}.", remedy=_REBUILD) for fault in table["misdeclared"] or ())
    if batch.has(fact.table):
        yield from fit(fact, batch)


def fit(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """`terms` are the columns that MOVES needs filled, though their type allows NULL."""
    rows = batch.rows(fact.table)
    columns = [column for column in batch.columns(fact.table) if column.name in rows.columns]
    key = [column.name for column in columns if column.key]
    faults = {}
    for column in columns:
        name, unparsed = column.name, column.name + _UNPARSED
        unreadable = pl.col(unparsed).is_not_null() if unparsed in rows.columns else pl.lit(False)
        if unparsed in rows.columns and rows[unparsed].null_count() < rows.height:
            faults[name, "unreadable"] = unreadable
        if rows[name].null_count() and (column.key or not column.nullable or name in fact.names):
            faults[name, "blank"] = pl.col(name).is_null() & ~unreadable
        if (misfit := _misfit(column, rows[name])) is not None:
            faults[name, column.sql] = misfit
    for (name, fault), wrong in faults.items():
        yield from _cells(fact, batch, rows.filter(wrong), name, fault, [other for other in key if other != name])
    # Distinct hashes prove distinct keys, at a fraction of the cost of grouping.
    if key and rows.select(DATABASE, *key).hash_rows().n_unique() < rows.height:
        yield from _repeats(fact, rows, key, [column.name for column in columns])


def _repeats(fact: Fact, rows: pl.DataFrame, key: list[str], columns: list[str]) -> Iterator[Breach]:
    def say(row: Row) -> str:
        return f"{row['rows']} rows have the key {keys(row, key)}; the last is row {show(row['last'])}"

    exact = pl.struct(columns).n_unique() == 1
    remedy = pl.when(exact).then(pl.lit(_EXACT)).otherwise(pl.lit("Keep one row for each key."))
    repeats = offending_groups(rows, key, pl.col("rows") > 1, rows=pl.len(), last=pl.col("line").last(), remedy=remedy)
    return breaches(fact, repeats, say)


def _misfit(column: Column, values: pl.Series) -> pl.Expr | None:
    """Picks the values that the column's SQL type cannot hold, if there may be any."""
    kind, *size = re.findall(r"\w+", column.sql)
    cell = pl.col(column.name)
    if kind in _BITS and values.dtype.is_integer():
        low = 0 if "unsigned" in size else -(2 ** (_BITS[kind] - 1))
        high = low + 2 ** _BITS[kind] - 1
        return None if values.is_between(low, high).all() else ~cell.is_between(low, high)
    if kind in _LARGEST and values.dtype.is_float():
        # Polars sorts NaN above every number, so this finds it too.
        return None if (values.abs() <= _LARGEST[kind]).all() else cell.abs() > _LARGEST[kind]
    if kind.endswith("char") and values.dtype == pl.String:
        return cell.str.strip_chars_end(" ").str.len_chars() > int(size[0])
    return None


def _cells(fact: Fact, batch: Batch, rows: pl.DataFrame, name: str, fault: str, key: list[str]) -> Iterator[Breach]:
    if fault == "blank":
        lacking = [d for d in batch.databases if name in (batch.layout.get((d, fact.table), {}).get("missing") or ())]
        lacking = [d for d in lacking if d in batch.filled(fact.table)]
        for database in lacking:
            yield Breach(database, f"there is no column {name}.", remedy="Add the column.")
        blanks = rows.filter(~pl.col(DATABASE).is_in(lacking)) if lacking else rows
        for breach in breaches(fact, blanks, lambda row: f"{name} is blank{of(row, key)}"):
            yield breach._replace(remedy=_BLANKS.get(name, "Fill in the cell. A blank is not taken for 0."))
        return
    shown = name + _UNPARSED if fault == "unreadable" else name
    why = "which cannot be read as its type" if fault == "unreadable" else f"which a {fault} column cannot hold"

    def say(row: Row) -> str:
        return f'{name} is "{show(row[shown]):.60}"{of(row, key)}, {why}'

    yield from breaches(fact, rows, say, shown)


def others_fit(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """The tables for which EPA has no such check in the database's model."""
    for model in ("onroad", "nonroad"):
        covered = {f.table for f in facts() if f.rule == "columns" and re.search(rf"\b{model}\.", f.checks)}
        own = {(d, t) for d, t in batch.layout if t not in covered and batch.databases[d]["model"] == model}
        for table in sorted({table for _, table in own if batch.has(table)}):
            found = fit(fact._replace(table=table), batch)
            yield from (breach._replace(table=table) for breach in found if (breach.database, table) in own)


def has(fact: Fact, batch: Batch) -> Iterator[Breach]:
    for database in batch.databases:
        missing = batch.layout.get((database, fact.table), {}).get("missing") or ()
        if absent := [name for name in fact.names if name in missing]:
            yield Breach(database, f"there is no column {' or '.join(absent)}.")


def declares(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """Columns that a sheet may leave out, since building adds them."""
    stored = (breach for breach in has(fact, batch) if batch.databases[breach.database]["form"] in STORED)
    return (breach._replace(remedy=_REBUILD) for breach in stored)


def layout(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """A sheet may leave out optional columns, as MOVES's own templates do."""
    for (database, table), about in batch.layout.items():
        if about["extra"]:
            yield Breach(database, f"MOVES has no column {', '.join(about['extra'])} in this table.", table=table)
        if about["missing"] and not about["derived"] and batch.databases[database]["form"] not in ("exports", "edited"):
            yield Breach(database, f"the layout lacks {', '.join(about['missing'])}.", table=table)
