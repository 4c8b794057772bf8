"""What one county database holds, and how that becomes a dataset."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import attrs
import polars as pl

from moves_etl import Dataset, Field, InputError
from moves_etl.domain.fields import fold
from moves_etl.tables.declared.rows import refuse_told_apart
from moves_etl.tables.table import Table
from moves_etl_county.databases.shape import DATABASES, LAYOUT, NAME, PLACE, columns_of, county_tables, fields_of
from moves_etl_county.databases.statements import misdeclared

EPA_NAME = re.compile(r"(?i)c(?P<county>\d{5})y(?P<year>\d{4})")
_NULLS = ["", "NA", "N/A", "NULL", "\\N"]
_EITHER_MODEL = {"auditlog", "county", "state", "year", "zone", "zoneroadtype", "zonemonthhour", "fuelformulation"}
_EITHER_MODEL |= {"fuelsupply", "fuelusagefraction"}


@attrs.frozen(eq=False)
class InputTable:
    """The catalog's columns that a table has, with each row's `line`, and the columns that MOVES does not know."""

    label: str
    rows: pl.DataFrame
    extra: Sequence[str] = ()
    derived: bool = False
    misdeclared: Sequence[str] = ()


Tables = Mapping[str, InputTable]


def read_stored(table: Table) -> InputTable:
    known, extra, no_rows = _matched(table.name.lower(), tuple(table.columns))
    blocks = [block for block in table.typed_rows(list(known) or extra[:1]) if block.height]
    wrong = misdeclared(table.name.lower(), table.declared()) if known else ()
    if not blocks:
        return InputTable(table.label, no_rows, extra, misdeclared=wrong)
    rows = pl.concat(blocks, how="vertical_relaxed", rechunk=True) if blocks[1:] else blocks[0]
    columns = [column for name, field in known.items() for column in _typed(rows.get_column(name), field)]
    lines = rows.with_row_index("", 1).to_series().cast(pl.Int64).alias("line")
    read = pl.DataFrame([*columns, lines])
    key = [column.name for column in columns_of(table.name.lower()) if column.key and column.name in read.columns]
    if extra and key and read.select(pl.struct(key).is_duplicated().any()).item():
        # One pass for both kinds of column, since a server promises no order of rows.
        whole = pl.concat(table.typed_rows([*known, *extra]), how="vertical_relaxed")
        typed = [column for name, field in known.items() for column in _typed(whole.get_column(name), field)]
        others = {name: Field(f"remark {number}") for number, name in enumerate(extra)}
        unread = [whole[name].alias(field.name) for name, field in others.items()]
        refuse_told_apart(pl.DataFrame([*typed, *unread, lines]).with_columns(source=pl.lit(table.label)), key, others)
    return InputTable(table.label, read, extra, misdeclared=wrong)


@lru_cache(maxsize=512)
def _matched(table: str, columns: tuple[str, ...]) -> tuple[Mapping[str, Field], list[str], pl.DataFrame]:
    """The field of each column that MOVES knows, the other columns, and the table as it is when empty."""
    fields = {fold(name): field for name, field in fields_of(table).items()}
    known = {column: fields[fold(column)] for column in columns if fold(column) in fields}
    no_rows = pl.DataFrame(schema={field.name: field.dtype for field in known.values()} | {"line": pl.Int64()})
    return known, [column for column in columns if column not in known], no_rows


def _typed(values: pl.Series, field: Field) -> list[pl.Series]:
    """The column, and the text of its unreadable cells if it has any."""
    values, dtype = values.alias(field.name), values.dtype
    if dtype == pl.Float32:  # by way of its shortest digits, so that 0.1 stays 0.1
        values = values.cast(pl.String).cast(pl.Float64)
    if field.kind == "text":
        return [values.dt.to_string("%F %T") if dtype == pl.Datetime else values.cast(pl.String)]
    if (dtype.is_integer() and dtype != pl.UInt64) or (dtype.is_float() and field.kind == "number"):
        return [values if values.dtype == field.dtype else values.cast(field.dtype)]
    text = values.cast(pl.String).str.strip_chars()
    text = text.set(text.str.to_uppercase().is_in(_NULLS).fill_null(False), None)
    numbers = text.cast(pl.Float64, strict=False)
    result = numbers.cast(field.dtype, strict=False)
    wrong = text.is_not_null() & ((result != numbers) | ~numbers.is_finite()).fill_null(True)
    return [result.set(wrong, None), text.set(~wrong, None).alias(field.unparsed)] if wrong.any() else [result]


def distinct(tables: Iterable[InputTable], column: str) -> set[int]:
    held = (table.rows[column] for table in tables if table.rows.height and column in table.rows.columns)
    return {
        value
        for values in held
        for value in (values.unique() if len(values) > 1 else values).to_list()
        if value is not None
    }


def counties_in(tables: Tables) -> set[int]:
    """The counties that a database says it is for: by its county table, else by any county or zone in it."""
    own = distinct([tables["county"]], "countyID") if "county" in tables else set()
    return own or distinct(tables.values(), "countyID") | {zone // 10 for zone in distinct(tables.values(), "zoneID")}


def years_in(tables: Tables) -> set[int]:
    own = distinct([tables["year"]], "yearID") if "year" in tables else set()
    dated = [table for name, table in tables.items() if name in county_tables() and not name.startswith("nr")]
    return own or distinct(dated, "yearID") or distinct(tables.values(), "fuelYearID")


def model_of(tables: Tables, name: str | None) -> str:
    """Nonroad, where something says so and no table that only the onroad model reads has a row."""
    onroad = [table for key, table in tables.items() if key in county_tables() and key not in _EITHER_MODEL]
    nonroad = [table for key, table in tables.items() if key.startswith("nr")]
    if any(table.rows.height for table in onroad if table not in nonroad):
        return "onroad"
    return "nonroad" if nonroad or re.search(r"(?i)(^|_)(nr|nonroad)(_|$)", name or "") else "onroad"


def as_dataset(tables: Tables, facts: Mapping[str, object]) -> Dataset:
    """`facts` is the database's row of `databases`."""
    database, county = facts["database"], facts["county"]
    frames, layout = {}, []
    for name, table in sorted(tables.items()):
        fields, present = fields_of(name), table.rows.columns
        missing = [column for column in fields if column not in present]
        about = table.rows.height, table.extra, missing, table.derived, table.label, table.misdeclared
        layout.append((database, county, name, *about))
        if not fields:
            continue
        if not table.rows.height:
            frames[name] = _empty(name)
            continue
        frames[name] = table.rows.select(
            *(pl.lit(None, field.dtype).alias(key) if key in missing else key for key, field in fields.items()),
            pl.lit(database, pl.String).alias("database"),
            pl.lit(county, pl.String).alias("county"),
            pl.lit(table.label, pl.String).alias("source"),
            "line",
            *(field.unparsed for field in fields.values() if field.unparsed in present),
        )
    frames["databases"] = pl.DataFrame([facts], {**DATABASES, "moves_version": pl.Int64})
    frames["layout"] = pl.DataFrame(layout, {**LAYOUT, "misdeclared": pl.List(pl.String)}, orient="row")
    return Dataset(NAME, frames)


def databases_of(data: Dataset) -> Iterator[tuple[Tables, dict[str, Any]]]:
    """The reverse of `as_dataset`, for each database of a batch."""
    layout = data.table("layout", *LAYOUT, "misdeclared")
    if layout["table"].has_nulls() or data.table("databases", "database")["database"].has_nulls():
        raise InputError("A table or a database of the county inputs has no name. Correct the plugin that made it.")
    for facts in data.table("databases", *DATABASES, "moves_version").iter_rows(named=True):
        tables = {}
        for about in layout.filter(database=facts["database"]).iter_rows(named=True):
            rows = data.table(about["table"], *PLACE).filter(database=facts["database"])
            rows = rows.drop("database", "county", "source", *about["missing"] or (), strict=False)
            described = about["extra"] or (), about["derived"], about["misdeclared"] or ()
            tables[about["table"]] = InputTable(about["source"], rows, *described)
        yield tables, facts


def edited(facts: Mapping[str, Any]) -> dict[str, Any]:
    """The facts of a database whose rows are no longer those of its source's files."""
    return {**facts, "form": "edited", "path": None, "part": None}


@cache
def _empty(table: str) -> pl.DataFrame:
    return pl.DataFrame(schema={name: field.dtype for name, field in fields_of(table).items()} | dict(PLACE))
