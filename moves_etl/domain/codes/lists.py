"""The built-in code lists, and the lookup of the lists in force, which the `eis` plugin serves with any imports."""

from functools import cache
from pathlib import Path
from typing import Protocol

import polars as pl

FOLDER = Path(__file__).parent
_EVERY_LIST = {"name": pl.String, "last_year": pl.Int64, "successor": pl.String}
BOUNDS = ("critical_min", "critical_max", "moderate_min", "moderate_max")
_NUMBERS = {"last_year": pl.Int64, "tons": pl.Float64} | dict.fromkeys(BOUNDS, pl.Float64)
FLAGS = ("partial", "ages", "needs_activity", "burns_fuel", "in_voc")


class References(Protocol):
    """A plugin's `Context` is one."""

    def reference(self, provider: str, table: str) -> pl.DataFrame | None: ...


def code_list(context: References, name: str) -> pl.DataFrame:
    """A list that is always at hand."""
    codes = context.reference("codes", name)
    if codes is None:
        raise LookupError(f"there is no code list {name!r}")
    return codes


def look_up(context: References, name: str, column: str, field: str | None = None) -> pl.Expr:
    """What a list says about each row's code. Null for an unknown code."""
    codes = code_list(context, name)
    return pl.col(field or name).replace_strict(
        codes["code"], codes[column], default=None, return_dtype=codes.schema[column]
    )


def parse(content: bytes) -> pl.DataFrame:
    """A list as this project writes it, where a flag is y or empty."""
    table = pl.read_csv(content, infer_schema=False)
    return table.with_columns(
        *(pl.col(column).cast(dtype) for column, dtype in _NUMBERS.items() if column in table.columns),
        *(pl.col(column).is_not_null() for column in FLAGS if column in table.columns),
    )


@cache
def built_in_index() -> pl.DataFrame:
    return parse((FOLDER / "index.csv").read_bytes())


@cache
def built_in_names() -> pl.DataFrame:
    return pl.read_csv((FOLDER / "names.csv").read_bytes(), skip_lines=1, infer_schema=False)


@cache
def usual_words() -> pl.DataFrame:
    rows = pl.read_csv((FOLDER / "words.csv").read_bytes(), infer_schema=False)
    return rows.select("list", "code", word=pl.col("words").str.split(" ")).explode("word", empty_as_null=True)


@cache
def built_in(name: str) -> pl.DataFrame:
    codes = parse((FOLDER / "lists" / f"{name}.csv").read_bytes())
    return codes.with_columns(
        pl.lit(None, dtype).alias(column) for column, dtype in _EVERY_LIST.items() if column not in codes.columns
    )
