"""How messages about a submission show a code: as EIS has it, with its name where the code says little."""

from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

from moves_etl.domain.names import names_in_list, pollutant_name
from moves_etl.domain.periods import PERIOD_NAMES


def name_pollutant(code: str) -> str:
    """`71432 (Benzene)`, but just `NOX`."""
    name = pollutant_name(code)
    return code if name == code else f"{code} ({name})"


def name_period(code: str) -> str:
    """`A (Annual)`. An unknown code stays as it is."""
    name = PERIOD_NAMES.get(code) or names_in_list("period").get(code)
    return f"{code} ({name})" if name else code


_NAMERS: dict[str, Callable[[str], str]] = {"pollutant": name_pollutant, "period": name_period}


def name_code(field: str, code: str) -> str:
    """The code of any field. Only those of pollutants and periods gain a name."""
    return _NAMERS[field](code) if field in _NAMERS else code


def name_codes(rows: pl.DataFrame, field: str) -> pl.Expr:
    """The same for each row's code in the column `field`."""
    codes = rows[field].drop_nulls().unique().cast(pl.String)
    names = pl.Series([name_code(field, code) for code in codes], dtype=pl.String)
    return pl.col(field).cast(pl.String).replace(codes, names)


def describe_row(row: Mapping[str, Any]) -> str:
    """A row's file and line, and its keys, for the start of an error."""
    place = ":".join(str(row[column]) for column in ("source", "line") if row.get(column) is not None)
    fields = [field for field in ("county", "tribe", "scc", "period", "pollutant") if row.get(field)]
    codes = ", ".join(f"{field} {name_code(field, row[field])}" for field in fields)
    if place and codes:
        return f"{place} ({codes})"
    return place or codes or "The inventory"
