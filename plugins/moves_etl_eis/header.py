"""Finds the values that hold for a whole submission, from the options and from the sources' headers."""

from __future__ import annotations

from typing import Any

from moves_etl import Dataset, InputError
from moves_etl.tables.batches import per_batch
from moves_etl_eis.components import TABLES, filled

CATEGORIES = ("Nonpoint", "Onroad", "Nonroad")
PACKAGE_HEADER = "eis.package header"  # in the meta of county databases, which have no table for it
_FLAGGED = ("user_id", "program_system_code", "author", "organization", "submission_type", "category")
_SETTINGS = {"model_version": "eis.model_version", "submittal_comment": "eis.comment"}


def stated(data: Dataset, field: str) -> list[Any]:
    """The different values that the sources' headers give a field."""
    return data.table("header", field)[field].drop_nulls().unique().sort().to_list()


def flag(field: str) -> str | None:
    """How a user sets a header field, if there is a way."""
    if field in _FLAGGED:
        return "--" + field.replace("_", "-")
    return f"--set {_SETTINGS[field]}=VALUE" if field in _SETTINGS else None


def agreed(data: Dataset, field: str, given: Any = None) -> Any:
    """The option's value, else the one on which the sources agree, else None."""
    if given is not None:
        return given
    values = stated(data, field)
    if len(values) > 1:
        remedy = f"Choose one with {flag(field)}." if flag(field) else "Make them agree, or convert each by itself."
        raise InputError(f"The sources differ in {field}: {' and '.join(map(repr, values))}. {remedy}")
    return values[0] if values else None


def choose(data: Dataset, field: str, given: str | None, choices: tuple[str, ...]) -> str | None:
    """Like `agreed`, for a field with few values, which a source may spell in any case."""
    value = agreed(data, field, given)
    if value is None:
        return None
    for choice in choices:
        if choice.casefold() == value.casefold():
            return choice
    raise InputError(f"The source gives {field} as {value!r}. Use one of {', '.join(choices)}, or pass {flag(field)}.")


def is_production(data: Dataset) -> bool:
    return any(kind.casefold() == "production" for kind in stated(data, "submission_type"))


def origin(data: Dataset) -> str:
    """What the inventory was read from. Where any of it is a submission, all of it is treated as one."""
    origins = stated(data, "origin")
    return "submission" if "submission" in origins else "moves" if origins == ["moves"] else "table"


@per_batch
def row_years(data: Dataset) -> list[int]:
    frames = [data[table] for table in TABLES if table in data and filled(data[table], "year")]
    return sorted({year for frame in frames for year in frame["year"].drop_nulls().unique()})


def years(data: Dataset) -> list[int]:
    """The years of the rows and of the headers. A submission has exactly one."""
    return sorted({*row_years(data), *stated(data, "year")})


def agreed_year(data: Dataset, given: int | None) -> int | None:
    """The inventory year. An option fills in what the data does not say, and relabels nothing."""
    found: list[int] = years(data)
    if len(found) > 1:
        raise InputError(
            f"A submission holds one year, and the sources hold {' and '.join(map(str, found))}. "
            "Convert each year by itself; --year picks one."
        )
    if given is not None and found and found != [given]:
        raise InputError(
            f"The year {given} was asked for, but the source is of {found[0]}. Correct or leave out --year."
        )
    return found[0] if found else given
