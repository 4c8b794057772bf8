"""Finds the values that cannot be read and that none of EPA's format checks covers."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import polars as pl

from moves_etl import FIELDS, INVENTORY, Check, Context, Dataset
from moves_etl_eis.checks.rules import NOTHING, Rules
from moves_etl_eis.components import PLACE, TABLES, filled
from moves_etl_eis.profiles import MOBILE

# The fields that have a format check of EPA's in every profile, and those that have one in both nonpoint profiles.
_ALWAYS_COVERED = {"emissions", "activity", "activity_year"}
_NONPOINT_COVERED = {
    *("factor", "parameter_value", "capture_efficiency", "effectiveness", "penetration", "reduction_efficiency"),
    *("winter_percent", "spring_percent", "summer_percent", "fall_percent"),
}
_NAMED = ("county", "scc", "period", "pollutant")
_KINDS = {
    "integer": ("a whole number", "Write digits only; a year has four."),
    "number": ("a number", "Write it as 1234.5 or 1.2345E3, with no unit or separator."),
    "date": ("a date", "Write it as YYYY-MM-DD."),
    "code": ("a code", "A spreadsheet may have rounded it. Format the column as text, and enter the full code again."),
    "text": ("text", "Enter the value itself, as text."),
}


def _unreadable(rows: pl.DataFrame, name: str) -> list[pl.Expr]:
    """Expressions for the text of a field's bad cells. There are none where the field can have no bad cell."""
    field, value = FIELDS[name], pl.col(name)
    texts = [pl.col(field.unparsed)] if filled(rows, field.unparsed) else []
    if field.kind == "number" and filled(rows, name):
        texts.append(pl.when(~value.is_finite()).then(value.cast(pl.String)))
    if field.kind == "date" and filled(rows, name):
        texts.append(pl.when(value.str.head(10).str.to_date("%Y-%m-%d", strict=False).is_null()).then(value))
    return texts


def _bad_cells(data: Dataset, table: str, fields: set[str]) -> Iterator[pl.DataFrame]:
    shape = INVENTORY.tables[table]
    for name in dict.fromkeys((*shape.key, *shape.fields, "year")):
        if name not in fields or not (texts := _unreadable(data[table], name)):
            continue
        rows = data.table(table, *_NAMED, *PLACE).select(*_NAMED, *PLACE, value=pl.coalesce(texts)).drop_nulls("value")
        if rows.is_empty():
            continue
        kind, remedy = _KINDS[FIELDS[name].kind]
        label = "SCC" if name == "scc" else name.replace("_", " ")
        yield _at_cell(rows, name, data).with_columns(label=pl.lit(label), kind=pl.lit(kind), remedy=pl.lit(remedy))


def _at_cell(rows: pl.DataFrame, field: str, data: Dataset) -> pl.DataFrame:
    """Puts a sheet's cell into `source`, because the report finds the column only for a check of one field."""
    letters = data.table("cells", "source", "field", "letter").filter(field=pl.lit(field)).unique("source")
    letter = pl.col("source").replace_strict(letters["source"], letters["letter"], default=None, return_dtype=pl.String)
    cell = pl.format("{}!{}{}", "source", letter, "line")
    return rows.with_columns(source=pl.coalesce(cell, "source"), line=pl.when(cell.is_null()).then("line"))


def _joined(frames: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(frames, how="diagonal_relaxed") if frames else NOTHING


def _format(id: str, name: str, fields: set[str], profiles: tuple[str, ...], description: str) -> Check:
    # Every batch has the header, so its findings are gathered as a header, which is kept once.
    def shrink(data: Dataset, context: Context) -> Dataset:
        found = {
            part: [rows for table in tables if table in data for rows in _bad_cells(data, table, fields)]
            for part, tables in (("header", ("header",)), ("emissions", TABLES))
        }
        return Dataset(data.shape, {part: _joined(frames) for part, frames in found.items() if frames})

    def find(data: Dataset, context: Context) -> pl.DataFrame:
        return _joined([data[part] for part in ("header", "emissions") if part in data])

    message, remedy = "The {label} is {value}, which cannot be read as {kind}.", "Correct the value."
    rule = Rules("emissions", profiles).rule(id, name, find, message, remedy, description=description)
    return attrs.evolve(rule, gathers=True, shrink=shrink)


CHECKS = [
    # This names no profile, so that it holds under all of them, and nonpoint-2008 still lists only EPA's numbers.
    _format(
        "eis.format",
        "Every value can be read",
        set(FIELDS) - _ALWAYS_COVERED - _NONPOINT_COVERED,
        (),
        "A year, date, number or code must be readable as one, even where EPA has no format check for it. "
        "An SCC that a spreadsheet saved as 2.20121E+09 has lost digits.",
    ),
    _format(
        "eis.number",
        "Factors and percentages are numbers",
        _NONPOINT_COVERED,
        MOBILE,
        "Emission factors, percentages and supplemental parameters must be numbers. EPA checks this for Nonpoint only.",
    ),
]
