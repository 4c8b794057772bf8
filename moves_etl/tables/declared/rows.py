"""Checks the rows of a declared table: their cells, their year, and that none repeats or sums the others."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.errors import InputError
from moves_etl.tables.declared.declaration import Column, DeclaredTable

MAX_TEXT = 32_767  # characters in a cell, as in Excel
_YEARS = 1900, 2100
IS_STATE = pl.col("county").str.ends_with("000")  # how EPA writes a state in a county's place


def refuse(rows: pl.DataFrame, wrong: pl.Expr, message: str) -> None:
    """Stop at the first wrong row, by its `source` and `line`. The message may name its columns in braces."""
    if (found := rows.filter(wrong)).height:
        row = found.row(0, named=True)
        raise InputError(f"{row['source']}:{row['line']}: {message.format_map(row)}")


def refuse_long_text(rows: pl.DataFrame, texts: Collection[str], label: str) -> None:
    for column in (rows[name] for name in rows.columns if name in texts):
        if (column.str.len_bytes() > MAX_TEXT).any() and (is_long := column.str.len_chars() > MAX_TEXT).any():
            line = rows["line"].filter(is_long)[0]
            raise InputError(f"{label}:{line}: a cell is longer than the limit of {MAX_TEXT:,} characters. Shorten it.")


def refuse_out_of_scale(rows: pl.DataFrame, column: Column, is_signed: pl.Expr) -> None:
    """`is_signed` is true where a percent sign, in the cell or the heading, leaves no doubt of the scale."""
    name, value = column.name, pl.col(column.name)
    if column.scale == "fraction":
        remedy = "It must be from 0 to 1, as 0.25 or 25% for a quarter."
        refuse(rows, ~value.is_between(0, 1), f"{name} is {{{name}:g}}. {remedy}")
    refuse(rows, ~value.is_finite() | (value < 0), f"{name} is {{{name}:g}}. Give a number from 0 up.")
    if column.scale == "percent":
        refuse(rows, value > 100, f"{name} is {{{name}:g}}. Write a percentage, from 0 to 100.")
        # Beside larger values a 1 is surely a percentage.
        may_be_fraction = value.is_between(0, 1, "none") | ((value == 1) & (value.max() <= 1))
        refuse(
            rows.with_columns(percent=100 * value),
            may_be_fraction & ~is_signed,
            f"{name} is {{{name}:g}}, which may mean {{percent:g}}%. Write a percentage: {{percent:g}}, not "
            f"{{{name}:g}}. If so little is meant, write {{{name}:g}}%.",
        )


def refuse_impossible_years(rows: pl.DataFrame) -> None:
    if rows.schema.get("year") == pl.Int64:
        refuse(rows, ~pl.col("year").is_between(*_YEARS), "{year} is no year. Write it with its four digits.")


def of_year(rows: pl.DataFrame, year: int | None, key: Sequence[str]) -> pl.DataFrame:
    """The rows of the job's year. A table may hold other years only as further sets of the same rows."""
    held = rows["year"].drop_nulls().unique().sort().to_list()
    if (year is None and held[1:]) or (year and held and year not in held):
        remedy = f"The job is of {year}: correct one of them." if year else "Choose one year of it with --year."
        raise InputError(f"{rows['source'][0]} is of {' and '.join(map(str, held))}. {remedy}")
    if not year or not held:
        return rows
    is_kept = pl.col("year").fill_null(year) == year
    refuse_stray_years(rows.filter(is_kept), rows.filter(~is_kept), year, key)
    return rows.filter(is_kept)


def refuse_stray_years(kept: pl.DataFrame, others: pl.DataFrame, year: int, key: Sequence[str]) -> None:
    """Rows of a year that shares no key with the chosen one are no alternative to its rows, but would be lost."""
    if key := [name for name in key if name in kept.columns and name != "year"]:
        alike = others["year", *key].join(kept[key], key, how="semi", nulls_equal=True)
        refuse(
            others,
            ~pl.col("year").is_in(alike["year"].unique().implode()),
            f"this row is of {{year}}, and no row of {year} takes its place. Correct its year, or delete it.",
        )


def refuse_told_apart(rows: pl.DataFrame, key: Sequence[str], others: Mapping[str, Field]) -> None:
    """Stop at two rows with one key that differ in an undeclared column, which is then no remark."""
    for heading, field in others.items() if key else ():
        if field.name in rows.columns and (repeats := rows.filter(pl.struct(key).is_duplicated())).height:
            differs = pl.col(field.name).ne_missing(pl.first(field.name).over(key))
            if (found := repeats.with_columns(first=pl.first("line").over(key)).filter(differs)).height:
                column = f"the column {heading!r}" if heading else "a column with no name"
                raise InputError(
                    f"{found['source'][0]}:{found['line'][0]}: this row and line {found['first'][0]} have the same "
                    f"{', '.join(key)}, and differ in {column}, which cannot be used. Make one row of "
                    "them, or delete the one that does not apply."
                )


def refuse_repeats(rows: pl.DataFrame, declared: DeclaredTable) -> None:
    key = [name for name in declared.key if rows[name].count()] or list(declared.key[:1])
    if not key:
        return
    shown, remedy = ", ".join(key), "Delete one, or make one row of them."
    if declared.has_parts:
        key, shown = [name for name in rows.columns if name not in ("source", "line")], "values in every column"
        remedy = "Delete one or, if both are meant, tell them apart in a column such as name."
        texts = [name for name in key if rows.schema[name] == pl.String]
        rows = rows.with_columns(pl.col(texts).str.to_lowercase().str.replace_all(r"\s", ""))
    first = pl.format("{}:{}", pl.first("source").over(key), pl.first("line").over(key))
    if rows[key].hash_rows().n_unique() < rows.height:
        repeated = ~pl.struct(key).is_first_distinct()
        refuse(rows.with_columns(first=first), repeated, f"an earlier row, {{first}}, has the same {shown}. {remedy}")


def refuse_state_beside_counties(rows: pl.DataFrame, key: Sequence[str]) -> None:
    """A state's row, with an empty county or one such as 10000, is the total of its counties' rows."""
    if "county" not in rows.columns or not rows.select(IS_STATE.fill_null(True).any()).item():
        return
    state = pl.coalesce(pl.col("county").str.head(2), *(["state"] if "state" in rows.columns else []))
    rows = rows.with_columns(state=state, is_state=IS_STATE.fill_null(True)).drop_nulls("state")
    cell = ["state", *(name for name in key if name in rows.columns and name not in ("state", "county"))]
    refuse(
        rows,
        pl.col("is_state") & ~pl.col("is_state").all().over(cell),
        "this row is for the whole state, and other rows are for its counties too, so it would be counted twice. "
        "Keep one or the other.",
    )
