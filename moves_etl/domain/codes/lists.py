"""The built-in code lists, and the lookup of the lists in force, which the `eis` plugin serves with any imports."""

from functools import cache
from pathlib import Path
from typing import Protocol

import polars as pl

FOLDER = Path(__file__).parent
BOUNDS = ("critical_min", "critical_max", "moderate_min", "moderate_max")
FLAGS = ("partial", "ages", "needs_activity", "burns_fuel", "in_voc")
_NUMBER_TYPES = {"last_year": pl.Int64, "tons": pl.Float64} | dict.fromkeys(BOUNDS, pl.Float64)
_COLUMNS_OF_EVERY_LIST = {"name": pl.String, "last_year": pl.Int64, "successor": pl.String}


class References(Protocol):
    """Anything that serves reference tables, such as a plugin's `Context`."""

    def reference(self, provider: str, table: str) -> pl.DataFrame | None: ...


def code_list(context: References, name: str) -> pl.DataFrame:
    """The list in force, for a list that is built in and so cannot be absent."""
    codes = context.reference("codes", name)
    if codes is None:
        raise LookupError(f"there is no code list {name!r}")
    return codes


def look_up(context: References, name: str, column: str, field: str | None = None) -> pl.Expr:
    """A list's `column` for each row's code, or null for an unknown code.

    The code is in the rows' column `field`, which by default is named like the list.
    """
    codes = code_list(context, name)
    code = pl.col(field or name)
    return code.replace_strict(codes["code"], codes[column], default=None, return_dtype=codes.schema[column])


def join_state_and_county(state: pl.Expr, county: pl.Expr) -> pl.Expr:
    """The five-digit code of a county whose own three digits may stand beside the two of its state.

    `county` is padded to five digits. No state is 00, so a code that starts with 00 lacks its state.
    """
    lacks_state = county.str.starts_with("00") & state.is_not_null()
    return pl.when(lacks_state).then(state + county.str.tail(3)).otherwise(county)


def parse_list(content: bytes) -> pl.DataFrame:
    """Read a list as this project stores it, where a flag is y or empty."""
    rows = pl.read_csv(content, infer_schema=False)
    numbers = [pl.col(column).cast(dtype) for column, dtype in _NUMBER_TYPES.items() if column in rows.columns]
    flags = [pl.col(column).is_not_null() for column in FLAGS if column in rows.columns]
    return rows.with_columns(*numbers, *flags)


@cache
def built_in(name: str) -> pl.DataFrame:
    """A list as it ships, with at least `code`, `name`, `last_year` and `successor`."""
    codes = parse_list((FOLDER / "lists" / f"{name}.csv").read_bytes())
    absent = {column: dtype for column, dtype in _COLUMNS_OF_EVERY_LIST.items() if column not in codes.columns}
    return codes.with_columns(pl.lit(None, dtype).alias(column) for column, dtype in absent.items())


@cache
def built_in_index() -> pl.DataFrame:
    """A row for each built-in list, with its source and date."""
    return parse_list((FOLDER / "index.csv").read_bytes())


@cache
def built_in_names() -> pl.DataFrame:
    """The `list`, `code` and `name` of the codes whose own list has no names."""
    return pl.read_csv((FOLDER / "names.csv").read_bytes(), skip_lines=1, infer_schema=False)


@cache
def usual_words() -> pl.DataFrame:
    """The `list`, `code` and `word` of each word that people write for a code, such as lbs for LB."""
    rows = pl.read_csv((FOLDER / "words.csv").read_bytes(), infer_schema=False)
    return rows.select("list", "code", word=pl.col("words").str.split(" ")).explode("word", empty_as_null=True)
