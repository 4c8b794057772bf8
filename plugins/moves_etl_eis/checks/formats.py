"""Finds the values that cannot be read and that none of EPA's format checks covers."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from moves_etl import FIELDS, INVENTORY, Check, Context, Dataset
from moves_etl_eis.checks.factory import (
    CheckFactory,
    stack_findings,
)
from moves_etl_eis.components import (
    SOURCE_AND_LINE,
    TABLES,
    has_values,
)
from moves_etl_eis.profiles import MOBILE

# The fields that have a format check of EPA's in every profile, and those that have one in both nonpoint profiles.
_ALWAYS_COVERED = {"emissions", "activity", "activity_year"}
_NONPOINT_COVERED = {
    *("factor", "parameter_value", "capture_efficiency", "effectiveness", "penetration", "reduction_efficiency"),
    *("winter_percent", "spring_percent", "summer_percent", "fall_percent"),
}
_FINDING_COLUMNS = ("county", "scc", "period", "pollutant", *SOURCE_AND_LINE)
_WORDS_AND_REMEDY_BY_KIND = {
    "integer": ("a whole number", "Write digits only; a year has four."),
    "number": ("a number", "Write it as 1234.5 or 1.2345E3, with no unit or separator."),
    "date": ("a date", "Write it as YYYY-MM-DD."),
    "code": ("a code", "A spreadsheet may have rounded it. Format the column as text, and enter the full code again."),
    "text": ("text", "Enter the value itself, as text."),
}


def _list_bad_texts(rows: pl.DataFrame, name: str) -> list[pl.Expr]:
    """For each way in which a field's cells may be bad: a cell's text if it is, and null if not."""
    field, value = FIELDS[name], pl.col(name)
    texts = []
    if has_values(rows, field.unparsed):
        texts.append(pl.col(field.unparsed))
    if field.kind == "number" and has_values(rows, name):
        texts.append(pl.when(~value.is_finite()).then(value.cast(pl.String)))
    if field.kind == "date" and has_values(rows, name):
        day = value.str.head(10).str.to_date("%Y-%m-%d", strict=False)
        texts.append(pl.when(day.is_null()).then(value))
    return texts


def _find_bad_cells(data: Dataset, table: str, fields: set[str]) -> Iterator[pl.DataFrame]:
    if table not in data:
        return
    shape = INVENTORY.tables[table]
    for name in dict.fromkeys((*shape.key, *shape.fields, "year")):
        texts = _list_bad_texts(data[table], name) if name in fields else []
        if not texts:
            continue
        rows = data.table(table, *_FINDING_COLUMNS).select(*_FINDING_COLUMNS, value=pl.coalesce(texts))
        rows = rows.drop_nulls("value")
        if rows.is_empty():
            continue
        kind, remedy = _WORDS_AND_REMEDY_BY_KIND[FIELDS[name].kind]
        label = "SCC" if name == "scc" else name.replace("_", " ")
        rows = rows.with_columns(label=pl.lit(label), kind=pl.lit(kind), remedy=pl.lit(remedy))
        yield _point_to_cells(rows, name, data)


def _point_to_cells(rows: pl.DataFrame, field: str, data: Dataset) -> pl.DataFrame:
    """Put a sheet's cell into `source`, because the report finds the column only for a check of one field."""
    letters = data.table("cells", "source", "field", "letter").filter(field=pl.lit(field)).unique("source")
    letter = pl.col("source").replace_strict(letters["source"], letters["letter"], default=None, return_dtype=pl.String)
    cell = pl.format("{}!{}{}", "source", letter, "line")
    return rows.with_columns(source=pl.coalesce(cell, "source"), line=pl.when(cell.is_null()).then("line"))


def _require_readable(id: str, name: str, fields: set[str], profiles: tuple[str, ...], description: str) -> Check:
    def shrink_to_findings(data: Dataset, context: Context) -> Dataset:
        """Every batch has the header, so its findings are gathered as a header, which is kept once."""
        findings = {
            "header": list(_find_bad_cells(data, "header", fields)),
            "emissions": [rows for table in TABLES for rows in _find_bad_cells(data, table, fields)],
        }
        return Dataset(data.shape, {table: stack_findings(frames) for table, frames in findings.items() if frames})

    def find(data: Dataset, context: Context) -> pl.DataFrame:
        return stack_findings([data[table] for table in ("header", "emissions") if table in data])

    message, remedy = "The {label} is {value}, which cannot be read as {kind}.", "Correct the value."
    factory = CheckFactory("emissions", profiles)
    return factory.make_check(id, name, find, message, remedy, description=description, shrink=shrink_to_findings)


CHECKS = [
    # This names no profile, so that it holds under all of them, and nonpoint-2008 still lists only EPA's numbers.
    _require_readable(
        "eis.format",
        "Every value can be read",
        set(FIELDS) - _ALWAYS_COVERED - _NONPOINT_COVERED,
        (),
        "A year, date, number or code must be readable as one, even where EPA has no format check for it. "
        "An SCC that a spreadsheet saved as 2.20121E+09 has lost digits.",
    ),
    _require_readable(
        "eis.number",
        "Factors and percentages are numbers",
        _NONPOINT_COVERED,
        MOBILE,
        "Emission factors, percentages and supplemental parameters must be numbers. EPA checks this for Nonpoint only.",
    ),
]
