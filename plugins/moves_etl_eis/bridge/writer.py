"""Writes the staging workbook: an .xlsx file, a folder of CSV files, or tables in a database."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

import attrs
import polars as pl

import moves_etl
from moves_etl import FIELDS, INVENTORY, Context, Dataset, InputError, Output, Part, Writer, option
from moves_etl.tables.formulas import escape_formulas
from moves_etl_eis.bridge.sheet_columns import SHEETS, headings, usual_fields
from moves_etl_eis.bridge.template import choices
from moves_etl_eis.categories import trim, with_default_method
from moves_etl_eis.components import CHILDREN, TABLES, details, filled, keys, rows_of
from moves_etl_eis.header import agreed, agreed_year, origin, row_years, stated
from moves_etl_eis.writer import EisWriter

_DIGITS = 8
_SQLITE = (".db", ".sqlite", ".sqlite3")
_PADDED = r"^[\s\u200b\ufeff]|[\s\u200b\ufeff]$"
_NOT_CSV = r"[\x00-\x08\x1a]"
_NULLS = ("\\N", "NULL", "null", "Null", "NA", "N/A", "n/a")


@attrs.frozen(kw_only=True)
class BridgeWriter(Writer):
    """The staging workbook: .xlsx, a folder of CSV files (a name with no file extension), or tables in a database.

    It demands no profile, so that a file with findings can be fixed in Excel.
    """

    name = "bridge"
    keeps_unparsed: ClassVar[bool] = True

    replace: bool = option(False, "Replace the workbook's tables where the database at the URL already has them.")

    def prepare(self, data: Dataset, context: Context) -> Iterator[Part]:
        if origin(data) == "submission":
            yield Part(data)
            return
        # The workbook reads back as a submission, so it gets what the EIS writer would do to these rows.
        data = trim(data, context)
        if (context.options(EisWriter).category or agreed(data, "category")) == "Nonpoint":
            data = with_default_method(data)
            data = data.replace(header=data.table("header").drop("model_name", "model_version", strict=False))
        yield Part(data, digits=_DIGITS)

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        ending = "://" if output.url else output.path.suffix.lower()
        if ending not in ("://", ".xlsx", "", *_SQLITE):
            raise InputError(
                f"{output.path.name}: a staging workbook has several tables. Give a name that ends in .xlsx or "
                ".sqlite, a name with no file extension for a folder of CSV files, or a database URL."
            )
        survey = _survey(batches, context)
        header = _header(next(iter(batches)), survey.years, context)
        tables = {sheet: _frames(sheet, batches, header, survey, mixed=ending == ".xlsx") for sheet in SHEETS}
        if ending == ".xlsx":
            with moves_etl.Workbook(output.path) as book:
                for sheet, frames in tables.items():
                    book.sheet(sheet, frames, choices=choices(sheet, context))
        elif ending:
            moves_etl.write_tables(output, tables, replace=self.replace)
        else:
            output.path.mkdir()
            for sheet, frames in tables.items():
                _write_csv(frames, output.path / f"{sheet}.csv")


@attrs.frozen
class _Survey:
    """By table, the columns that have values and those that need text for some of them."""

    used: Mapping[str, set[str]]
    textual: Mapping[str, set[str]]
    years: set[int]


def _survey(batches: Iterable[Dataset], context: Context) -> _Survey:
    survey = _Survey({name: set() for name in TABLES}, {name: set() for name in TABLES}, set())
    for batch in batches:
        survey.years.update(row_years(batch))
        if problems := batch.table("problems").height:
            context.notice(
                f"The source has {problems} fault(s) in its structure, and the workbook holds only what could be read. "
                "`moves-etl validate` lists them."
            )
        for name in TABLES:
            rows, shape = batch.table(name), INVENTORY.tables[name]
            survey.used[name].update(keys(batch, name), details(batch, name))
            for field in (FIELDS[field] for field in (*shape.key, *shape.fields)):
                values = filled(rows, field.name)
                odd = values and field.kind == "number" and not rows[field.name].is_finite().all()
                if odd or filled(rows, field.unparsed):
                    survey.textual[name].add(field.name)
                if values or filled(rows, field.unparsed):
                    survey.used[name].add(field.name)
                if values and field.kind == "code" and (nulls := set(rows[field.name].unique()) & set(_NULLS)):
                    context.notice(f"The {field.name} {min(nulls)!r} will be read from the workbook as an empty cell.")
    return survey


def _header(data: Dataset, years: set[int], context: Context) -> pl.DataFrame:
    eis = context.options(EisWriter)
    given: dict[str, Any] = attrs.asdict(eis) | {"submittal_comment": eis.comment}
    fields = [field for field in INVENTORY.tables["header"].fields if field not in ("year", "origin")]
    if origin(data) == "moves" and len(stated(data, "model_version")) > 1 and eis.model_version is None:
        context.notice("The runs are of several versions of MOVES, so the workbook names no model version.")
        fields.remove("model_version")
    values = {field: agreed(data, field, given.get(field)) for field in fields}
    if len(years) < 2:  # else each row keeps its own
        dated = pl.DataFrame({"year": list(years)}, {"year": pl.Int64})
        values["year"] = agreed_year(
            Dataset(data.shape, {"header": data.table("header"), "emissions": dated}), eis.year
        )
    header = pl.DataFrame([values], {field: FIELDS[field].dtype for field in values})
    unread = [FIELDS[field].unparsed for field, value in values.items() if value is None]
    return header.with_columns(
        data["header"][column].drop_nulls().head(1) for column in unread if filled(data.table("header"), column)
    )


def _frames(
    sheet: str, batches: Iterable[Dataset], header: pl.DataFrame, survey: _Survey, *, mixed: bool
) -> Iterator[pl.DataFrame]:
    name, names = SHEETS[sheet], dict(headings(sheet))
    if name == "header":
        textual = {field for field in names if FIELDS[field].unparsed in header.columns}
        yield _laid_out(header, names, textual, mixed)
        return
    used = survey.used[name] | set(usual_fields(sheet))
    names = {field: heading for field, heading in names.items() if field in used}
    names |= {"year": "EmissionsYear"} if len(survey.years) > 1 else {}
    names |= {column: column for column in sorted(used - set(names))}
    for batch in batches:
        yield _laid_out(_with_implied(batch, name), names, survey.textual[name], mixed)


def _with_implied(data: Dataset, name: str) -> pl.DataFrame:
    """A table's own rows, unmerged so that conflicts stay, and a row for each parent that only its children name."""
    key = keys(data, name)
    own = data.table(name, *key)
    if name not in CHILDREN:
        return own
    implied = rows_of(data, name).select(key).join(own, key, how="anti", nulls_equal=True, maintain_order="left")
    # A key that could not be read is fixed in the child's row, and must leave no parent behind.
    implied = implied.drop_nulls([column for column in ("scc", "period") if column in key])
    implied = implied.filter(pl.any_horizontal(pl.all().is_not_null()))
    return pl.concat([own, implied], how="diagonal_relaxed").sort(key, maintain_order=True)


def _laid_out(rows: pl.DataFrame, names: Mapping[str, str], textual: set[str], mixed: bool) -> pl.DataFrame:
    """The rows under the sheet's column names. Only in a `mixed` column can numbers stand beside text."""
    rows = Dataset(INVENTORY.name, {"rows": rows}).table("rows", *names, *(FIELDS[field].unparsed for field in textual))
    columns = []
    for field, heading in names.items():
        column = rows[field]
        if field in textual:
            unread = rows[FIELDS[field].unparsed]
            if mixed and column.dtype != pl.String:
                cells = [text if value is None else value for value, text in zip(column, unread, strict=True)]
                column = pl.Series(cells, dtype=pl.Object)
            else:
                column = column.cast(pl.String).fill_null(unread)
        columns.append(column.alias(heading))
    return pl.DataFrame(columns)


def _write_csv(frames: Iterable[pl.DataFrame], path: Path) -> None:
    with path.open("wb") as file:
        for number, frame in enumerate(frames):
            columns = [_guarded(column, path.name) if column.dtype == pl.String else column for column in frame]
            pl.DataFrame(columns).write_csv(file, include_header=not number, include_bom=not number)


def _guarded(text: pl.Series, label: str) -> pl.Series:
    """Text in the forms that a spreadsheet does not run, and that the table reader turns back into the same text."""
    cell = pl.first()
    padded = cell.str.contains(_PADDED)
    unfit = text.to_frame().filter(cell.str.contains(_NOT_CSV) | (padded & cell.str.contains('"')))
    if unfit.height:
        raise InputError(
            f"{label}: the {text.name} {unfit.item(0, 0)[:80]!r} cannot be kept in CSV, for its control character or "
            "its quotes between outer spaces. Remove them, or write .xlsx."
        )
    safe = escape_formulas(cell)
    return text.to_frame().select(pl.when(padded).then('="' + safe + '"').otherwise(safe).alias(text.name)).to_series()
