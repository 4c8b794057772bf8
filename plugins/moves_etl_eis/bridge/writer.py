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
from moves_etl_eis.bridge.sheets import SHEETS, headings_by_field, list_usual_fields
from moves_etl_eis.bridge.template import list_choices
from moves_etl_eis.categories import SIGNIFICANT_DIGITS, drop_excluded, fill_default_method
from moves_etl_eis.components import (
    CHILDREN,
    TABLES,
    component_rows,
    detail_columns,
    ensure_columns,
    has_cells,
    has_values,
    key_columns,
)
from moves_etl_eis.header import data_origin, mixes_moves_versions, row_years, settle_field, settle_year
from moves_etl_eis.joins import drop_matching
from moves_etl_eis.writer import EisWriter

_SQLITE_ENDINGS = (".db", ".sqlite", ".sqlite3")
_OUTER_SPACE = r"^[\s\u200b\ufeff]|[\s\u200b\ufeff]$"
_NOT_CSV = r"[\x00-\x08\x1a]"
_READ_AS_NULL = {"\\N", "NULL", "null", "Null", "NA", "N/A", "n/a"}


@attrs.frozen(kw_only=True)
class BridgeWriter(Writer):
    """The staging workbook: .xlsx, a folder of CSV files (a name with no file extension), or tables in a database.

    It demands no profile, so that a file with findings can be fixed in Excel.
    """

    name = "bridge"
    keeps_unparsed: ClassVar[bool] = True

    replace: bool = option(False, "Replace the workbook's tables where the database at the URL already has them.")

    def prepare(self, data: Dataset, context: Context) -> Iterator[Part]:
        if data_origin(data) == "submission":
            yield Part(data)
            return
        # The workbook reads back as a submission, so it gets what the EIS writer would do to these rows.
        data = drop_excluded(data, context)
        if settle_field(data, "category", context.options(EisWriter).category) == "Nonpoint":
            data = fill_default_method(data)
            data = data.replace(header=data.table("header").drop("model_name", "model_version", strict=False))
        yield Part(data, digits=SIGNIFICANT_DIGITS)

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        form = _choose_form(output)
        usage = _survey_columns(batches, context)
        header = _build_header(next(iter(batches)), usage.years, context)
        sheets = {sheet: _lay_out_sheet(sheet, batches, header, usage, mixes_types=form == "xlsx") for sheet in SHEETS}
        if form == "xlsx":
            with moves_etl.Workbook(output.path) as book:
                for sheet, frames in sheets.items():
                    book.sheet(sheet, frames, choices=list_choices(sheet, context))
        elif form == "database":
            moves_etl.write_tables(output, sheets, replace=self.replace)
        else:
            output.path.mkdir()
            for sheet, frames in sheets.items():
                _write_csv(frames, output.path / f"{sheet}.csv")


def _choose_form(output: Output) -> str:
    if output.url or output.path.suffix.lower() in _SQLITE_ENDINGS:
        return "database"
    if output.path.suffix.lower() == ".xlsx":
        return "xlsx"
    if not output.path.suffix:
        return "folder"
    raise InputError(
        f"{output.path.name}: a staging workbook has several tables. Give a name that ends in .xlsx or "
        ".sqlite, a name with no file extension for a folder of CSV files, or a database URL."
    )


@attrs.frozen
class _ColumnUsage:
    """By table, the columns that any batch uses, and the fields with a cell that only text can hold."""

    used_columns: Mapping[str, set[str]]
    text_fields: Mapping[str, set[str]]
    years: set[int]


def _survey_columns(batches: Iterable[Dataset], context: Context) -> _ColumnUsage:
    usage = _ColumnUsage({table: set() for table in TABLES}, {table: set() for table in TABLES}, set())
    for batch in batches:
        usage.years.update(row_years(batch))
        if problem_count := batch.table("problems").height:
            context.notice(
                f"The source has {problem_count} fault(s) in its structure, and the workbook holds only what could be "
                "read. `moves-etl validate` lists them."
            )
        for table in TABLES:
            rows, shape = batch.table(table), INVENTORY.tables[table]
            fields = [field for field in (*shape.key, *shape.fields) if has_cells(rows, field)]
            usage.used_columns[table].update(key_columns(batch, table), detail_columns(batch, table), fields)
            usage.text_fields[table].update(field for field in fields if _needs_text(rows, field))
            for field in fields:
                _note_codes_read_as_null(rows, field, context)
    return usage


def _needs_text(rows: pl.DataFrame, field: str) -> bool:
    """Whether a field has a cell that could not be read, or a number that is not finite."""
    if has_values(rows, FIELDS[field].unparsed):
        return True
    return FIELDS[field].kind == "number" and not rows[field].is_finite().all()


def _note_codes_read_as_null(rows: pl.DataFrame, field: str, context: Context) -> None:
    if FIELDS[field].kind != "code" or not has_values(rows, field):
        return
    if codes := _READ_AS_NULL.intersection(rows[field].unique()):
        context.notice(f"The {field} {min(codes)!r} will be read from the workbook as an empty cell.")


def _build_header(data: Dataset, years: set[int], context: Context) -> pl.DataFrame:
    """The one row behind the sheets ExchangeHeader and CERS. A cell that could not be read keeps its text."""
    values = _settle_header_values(data, years, context)
    header = pl.DataFrame([values], {field: FIELDS[field].dtype for field in values})
    unparsed_columns = [FIELDS[field].unparsed for field, value in values.items() if value is None]
    stated = data.table("header")
    return header.with_columns(
        stated[column].drop_nulls().head(1) for column in unparsed_columns if has_values(stated, column)
    )


def _settle_header_values(data: Dataset, years: set[int], context: Context) -> dict[str, Any]:
    options = context.options(EisWriter)
    option_values = attrs.asdict(options) | options.text_fields()
    fields = [field for field in INVENTORY.tables["header"].fields if field not in ("year", "origin")]
    if options.model_version is None and mixes_moves_versions(data):
        context.notice("The runs are of several versions of MOVES, so the workbook names no model version.")
        fields.remove("model_version")
    values = {field: settle_field(data, field, option_values.get(field)) for field in fields}
    if len(years) < 2:  # else each row keeps its own
        year_rows = pl.DataFrame({"year": list(years)}, {"year": pl.Int64})
        all_years = Dataset(data.shape, {"header": data.table("header"), "emissions": year_rows})
        values["year"] = settle_year(all_years, options.year)
    return values


def _lay_out_sheet(
    sheet: str, batches: Iterable[Dataset], header: pl.DataFrame, usage: _ColumnUsage, *, mixes_types: bool
) -> Iterator[pl.DataFrame]:
    """A sheet's rows under its headings. With `mixes_types`, numbers can stand beside text in one column."""
    table = SHEETS[sheet]
    if table == "header":
        text_fields = {field for field in headings_by_field(sheet) if FIELDS[field].unparsed in header.columns}
        yield _lay_out_rows(header, headings_by_field(sheet), text_fields, mixes_types)
        return
    columns = usage.used_columns[table] | set(list_usual_fields(sheet))
    headings = {field: heading for field, heading in headings_by_field(sheet).items() if field in columns}
    if len(usage.years) > 1:
        headings["year"] = "EmissionsYear"
    headings |= {column: column for column in sorted(columns - set(headings))}
    for batch in batches:
        yield _lay_out_rows(_add_implied_parents(batch, table), headings, usage.text_fields[table], mixes_types)


def _add_implied_parents(data: Dataset, table: str) -> pl.DataFrame:
    """A table's own rows, unmerged so that conflicts stay, and a row for each parent that only its children name."""
    key = key_columns(data, table)
    stated = data.table(table, *key)
    if table not in CHILDREN:
        return stated
    implied = drop_matching(component_rows(data, table).select(key), stated, key)
    # A key that could not be read is fixed in the child's row, and must leave no parent behind.
    implied = implied.drop_nulls([column for column in ("scc", "period") if column in key])
    implied = implied.filter(pl.any_horizontal(pl.all().is_not_null()))
    return pl.concat([stated, implied], how="diagonal_relaxed").sort(key, maintain_order=True)


def _lay_out_rows(
    rows: pl.DataFrame, headings: Mapping[str, str], text_fields: set[str], mixes_types: bool
) -> pl.DataFrame:
    rows = ensure_columns(rows, *headings, *(FIELDS[field].unparsed for field in text_fields))
    columns = []
    for field, heading in headings.items():
        column = rows[field]
        if field in text_fields:
            column = _fill_in_texts(column, rows[FIELDS[field].unparsed], mixes_types)
        columns.append(column.alias(heading))
    return pl.DataFrame(columns)


def _fill_in_texts(values: pl.Series, unparsed: pl.Series, mixes_types: bool) -> pl.Series:
    if mixes_types and values.dtype != pl.String:
        cells = [text if value is None else value for value, text in zip(values, unparsed, strict=True)]
        return pl.Series(cells, dtype=pl.Object)
    return values.cast(pl.String).fill_null(unparsed)


def _write_csv(frames: Iterable[pl.DataFrame], path: Path) -> None:
    with path.open("wb") as file:
        for number, frame in enumerate(frames):
            columns = [_protect_text(column, path.name) if column.dtype == pl.String else column for column in frame]
            is_first = number == 0
            pl.DataFrame(columns).write_csv(file, include_header=is_first, include_bom=is_first)


def _protect_text(texts: pl.Series, label: str) -> pl.Series:
    """Put text in forms that a spreadsheet does not run, and that the table reader turns back into the same text."""
    cells, cell = texts.to_frame("cell"), pl.col("cell")
    has_outer_space = cell.str.contains(_OUTER_SPACE)
    unfit = cells.filter(cell.str.contains(_NOT_CSV) | (has_outer_space & cell.str.contains('"')))
    if unfit.height:
        raise InputError(
            f"{label}: the {texts.name} {unfit['cell'][0][:80]!r} cannot be kept in CSV, for its control character or "
            "its quotes between outer spaces. Remove them, or write .xlsx."
        )
    escaped = escape_formulas(cell)
    protected = pl.when(has_outer_space).then('="' + escaped + '"').otherwise(escaped)
    return cells.select(protected.alias(texts.name)).to_series()
