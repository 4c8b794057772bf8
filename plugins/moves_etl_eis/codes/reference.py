"""Serves the built-in code lists, and the agency's jurisdiction."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, InputError, Reference, option

_FOLDER = Path(__file__).parent
_NUMBERS = {"last_year": pl.Int64, "tons": pl.Float64}
_FLAGS = ("partial", "ages", "needs_activity", "burns_fuel", "in_voc")


@attrs.frozen(kw_only=True)
class Codes(Reference):
    """EIS code lists: counties, SCCs, pollutants, units and the rest.

    Every list has the columns `code`, `name`, `last_year` and `successor`. The table `index` gives each list's
    `source` and `date`, whether it is `partial`, and whether it `ages` because EPA adds codes to it every year.
    """

    name = "codes"
    jurisdiction: tuple[str, ...] = option(
        (), "Where the agency may report: states (36 or NY), counties (36109) or tribes (206)."
    )

    def __attrs_post_init__(self) -> None:
        for code in self.jurisdiction:
            _area(code)

    def table(self, name: str) -> pl.DataFrame | None:
        if name == "jurisdiction":
            areas = [_area(code) for code in self.jurisdiction]
            return pl.DataFrame(areas, schema=["kind", "code"], orient="row") if areas else None
        if name == "index":
            return _index()
        return _built_in(name) if name in _index()["list"] else None


def code_list(context: Context, name: str) -> pl.DataFrame:
    """A list that is always at hand."""
    codes = context.reference("codes", name)
    if codes is None:
        raise LookupError(f"there is no code list {name!r}")
    return codes


def look_up(context: Context, name: str, column: str, field: str | None = None) -> pl.Expr:
    """What a list says about each row's code. Null for an unknown code."""
    codes = code_list(context, name)
    return pl.col(field or name).replace_strict(
        codes["code"], codes[column], default=None, return_dtype=codes.schema[column]
    )


@cache
def _index() -> pl.DataFrame:
    return _read(_FOLDER / "index.csv")


@cache
def _built_in(name: str) -> pl.DataFrame:
    codes = _read(_FOLDER / "lists" / f"{name}.csv")
    absent = [column for column in ("name", "last_year", "successor") if column not in codes.columns]
    return codes.with_columns(pl.lit(None, _NUMBERS.get(column, pl.String)).alias(column) for column in absent)


def _read(path: Path) -> pl.DataFrame:
    table = pl.read_csv(path.read_bytes(), infer_schema=False)
    return table.with_columns(
        *(pl.col(column).cast(dtype) for column, dtype in _NUMBERS.items() if column in table.columns),
        *(pl.col(column).is_not_null() for column in _FLAGS if column in table.columns),
    )


def _area(text: str) -> tuple[str, str]:
    code = text.strip().upper()
    states = _built_in("state").filter((pl.col("usps") == code) | (pl.col("code") == code.zfill(2)))
    if states.height:
        return "state", states["code"][0]
    if re.fullmatch("[0-9]{3}", code):
        return "tribe", code
    if re.fullmatch("[0-9]{4,5}", code):
        return "county", code.zfill(5)
    if code in _built_in("country")["code"]:
        return "country", code
    raise InputError(f"--jurisdiction: {text!r} is no state, county or tribe. Give codes such as NY, 36, 36109 or 206.")
