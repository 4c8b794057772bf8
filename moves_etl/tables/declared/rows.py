"""Checks the rows of a declared table: their cells, their year, and that none repeats or sums the others."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.errors import InputError
from moves_etl.tables.declared.declaration import DeclaredTable

MAX_TEXT = 32_767  # characters in a cell, as in Excel
_FIRST_YEAR = 1900
_LAST_YEAR = 2100
IS_STATE = pl.col("county").str.ends_with("000")  # how EPA writes a state in a county's place
SOURCE_AND_LINE = pl.format("{}:{}", "source", "line")


def refuse_row(rows: pl.DataFrame, wrong: pl.Expr, message: str) -> None:
    """Stop at the first wrong row, by its `source` and `line`. The message may name its columns in braces."""
    wrong_rows = rows.filter(wrong)
    if wrong_rows.height:
        row = wrong_rows.row(0, named=True)
        raise InputError(f"{row['source']}:{row['line']}: {message.format_map(row)}")


def refuse_long_text(rows: pl.DataFrame, text_columns: Collection[str], label: str) -> None:
    for column in rows:
        # Counting bytes is far quicker, and rules out nearly every column.
        if column.name in text_columns and (column.str.len_bytes() > MAX_TEXT).any():
            lines = rows["line"].filter(column.str.len_chars() > MAX_TEXT)
            if len(lines):
                raise InputError(
                    f"{label}:{lines[0]}: a cell is longer than the limit of {MAX_TEXT:,} characters. Shorten it."
                )


def refuse_out_of_scale(rows: pl.DataFrame, name: str, scale: str, has_percent_sign: pl.Expr) -> None:
    """A percent sign, in the cell or the heading, leaves no doubt that a small number is a percentage."""
    rows = rows.select("source", "line", value=name, has_percent_sign=has_percent_sign)
    value = pl.col("value")
    statement = name + " is {value:g}"
    if scale == "fraction":
        refuse_row(rows, ~value.is_between(0, 1), f"{statement}. It must be from 0 to 1, as 0.25 or 25% for a quarter.")
    refuse_row(rows, ~value.is_finite() | (value < 0), f"{statement}. Give a number from 0 up.")
    if scale == "percent":
        refuse_row(rows, value > 100, f"{statement}. Write a percentage, from 0 to 100.")
        is_doubtful_one = (value == 1) & (value.max() <= 1)  # beside larger values a 1 is surely a percentage
        may_be_fraction = value.is_between(0, 1, closed="none") | is_doubtful_one
        refuse_row(
            rows.with_columns(percent=100 * value),
            may_be_fraction & ~pl.col("has_percent_sign"),
            statement + ", which may mean {percent:g}%. Write a percentage: {percent:g}, not {value:g}. "
            "If so little is meant, write {value:g}%.",
        )


def refuse_impossible_years(rows: pl.DataFrame) -> None:
    if rows.schema.get("year") == pl.Int64:
        is_possible = pl.col("year").is_between(_FIRST_YEAR, _LAST_YEAR)
        refuse_row(rows, ~is_possible, "{year} is no year. Write it with its four digits.")


def select_year(rows: pl.DataFrame, year: int | None, key: Sequence[str]) -> pl.DataFrame:
    """The rows of the job's year. A table may hold other years only as further sets of the same rows."""
    table_years = rows["year"].drop_nulls().unique().sort().to_list()
    statement = f"{rows['source'][0]} is of {' and '.join(map(str, table_years))}."
    if year is None and len(table_years) > 1:
        raise InputError(f"{statement} Choose one year of it with --year.")
    if not year or not table_years:
        return rows
    if year not in table_years:
        raise InputError(f"{statement} The job is of {year}: correct one of them.")
    is_of_year = pl.col("year").fill_null(year) == year
    refuse_stray_years(rows.filter(is_of_year), rows.filter(~is_of_year), year, key)
    return rows.filter(is_of_year)


def refuse_stray_years(kept: pl.DataFrame, others: pl.DataFrame, year: int, key: Sequence[str]) -> None:
    """Stop at another year that shares no key with the kept rows. It is no alternative to them, and would be lost."""
    key = [name for name in key if name in kept.columns and name != "year"]
    if not key:
        return
    alternatives = others["year", *key].join(kept[key], key, how="semi", nulls_equal=True)
    refuse_row(
        others,
        ~pl.col("year").is_in(alternatives["year"].unique().implode()),
        f"this row is of {{year}}, and no row of {year} takes its place. Correct its year, or delete it.",
    )


def refuse_differing_remarks(rows: pl.DataFrame, key: Sequence[str], others: Mapping[str, Field]) -> None:
    """Stop at two rows with one key that differ in one of the `others`, an undeclared column. It is then no remark."""
    remark_fields = {heading: field for heading, field in others.items() if field.name in rows.columns}
    if not key or not remark_fields:
        return
    repeats = rows.filter(pl.struct(key).is_duplicated())
    if repeats.is_empty():
        return
    repeats = repeats.with_columns(first_line=pl.first("line").over(key))
    for heading, field in remark_fields.items():
        differing_rows = repeats.filter(pl.col(field.name).ne_missing(pl.first(field.name).over(key)))
        if differing_rows.height:
            row = differing_rows.row(0, named=True)
            column = f"the column {heading!r}" if heading else "a column with no name"
            raise InputError(
                f"{row['source']}:{row['line']}: this row and line {row['first_line']} have the same "
                f"{', '.join(key)}, and differ in {column}, which cannot be used. Make one row of "
                "them, or delete the one that does not apply."
            )


def refuse_repeats(rows: pl.DataFrame, declared: DeclaredTable) -> None:
    """Stop at a row with an earlier row's key or, in a table of parts, with all of its values."""
    if not declared.key:
        return
    if declared.has_parts:
        compared = [name for name in rows.columns if name not in ("source", "line")]
        text_columns = [name for name in compared if rows.schema[name] == pl.String]
        rows = rows.with_columns(pl.col(text_columns).str.to_lowercase().str.replace_all(r"\s", ""))
        shared = "values in every column"
        remedy = "Delete one or, if both are meant, tell them apart in a column such as name."
    else:
        compared = list_filled_keys(rows, declared) or [declared.key[0]]
        shared = ", ".join(compared)
        remedy = "Delete one, or make one row of them."
    if rows[compared].hash_rows().n_unique() == rows.height:  # the quick proof that none repeats
        return
    first_place = pl.format("{}:{}", pl.first("source").over(compared), pl.first("line").over(compared))
    refuse_row(
        rows.with_columns(first_place=first_place),
        ~pl.struct(compared).is_first_distinct(),
        f"an earlier row, {{first_place}}, has the same {shared}. {remedy}",
    )


def list_filled_keys(rows: pl.DataFrame, declared: DeclaredTable) -> list[str]:
    """The columns of the key that some row fills."""
    return [name for name in declared.key if rows[name].count()]


def refuse_state_beside_counties(rows: pl.DataFrame, key: Sequence[str]) -> None:
    """A state's row, with an empty county or one such as 10000, is the total of its counties' rows."""
    is_state = IS_STATE.fill_null(True)
    if "county" not in rows.columns or not rows.select(is_state.any()).item():
        return
    state = pl.col("county").str.head(2)
    if "state" in rows.columns:
        state = pl.coalesce(state, "state")
    rows = rows.with_columns(state=state, is_state=is_state).drop_nulls("state")
    other_keys = [name for name in key if name in rows.columns and name not in ("state", "county")]
    has_county_rows = ~pl.col("is_state").all().over("state", *other_keys)
    refuse_row(
        rows,
        pl.col("is_state") & has_county_rows,
        "this row is for the whole state, and other rows are for its counties too, so it would be counted twice. "
        "Keep one or the other.",
    )
