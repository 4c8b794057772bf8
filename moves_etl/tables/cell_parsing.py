"""Turns the text of cells into integers, numbers, codes, dates and text."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from functools import cached_property, partial
from typing import NamedTuple

import attrs
import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.domain.periods import MONTH_CODES
from moves_etl.errors import InputError
from moves_etl.tables.formulas import unescape_formulas

NULLS = ("\\N", "NULL", "null", "Null", "NA", "N/A", "n/a")
MAX_VALUE = 255  # characters in a code, a name, a number or a heading
PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u200b\ufeff\x1a\0"

# A sheet or a Parquet file knows more of a cell than its text. These prefixes carry that. XML allows neither character.
NUMERIC = "\ufffe"  # the cell is stored as a number, so its point is a decimal point
BROKEN = "\uffff"  # the cell is an error, or a formula that was never calculated

_THOUSANDS_SPACES = " \xa0\u2009\u202f'\u2019"
_THOUSANDS_MARK = {".": ",", ",": "."}  # by decimal mark
_DECIMALS_OR_THOUSANDS = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_PROTECTED_CELL = re.compile(r'="(?P<in_formula>.*)"|\'(?P<after_apostrophe>.*)')  # how people keep Excel off a code

_CODE_WITH_EXPONENT = re.compile(r"[0-9](?:[.,][0-9]+[eE][-+]?|[eE]\+)[0-9]+")
_EXCEL_ERROR = re.compile(r"#[A-Z/0]+[!?]?|#+")
_CODE_WITH_THOUSANDS = re.compile(r"(?P<code>[1-9][0-9]{0,2}(?:[, \xa0\u202f][0-9]{3})+)(?:\.0+)?")
_CODE_WITH_ZERO_DECIMALS = re.compile(r"(?P<code>[0-9]+)[.,]0+")
_CODE_WITH_POINTS = re.compile(r"[1-9][0-9]{0,2}(?:\.[0-9]{3})+")

_YEAR_FIRST_DATE = re.compile(
    r"(?P<year>[0-9]{4})(?P<mark>[-/.]?)(?P<month>[0-9]{1,2})(?P=mark)(?P<day>[0-9]{1,2})"
    r"(?:[T ]00:00(?::00(?:\.0+)?)?Z?)?"
)
_YEAR_LAST_DATE = re.compile(r"(?P<first>[0-9]{1,2})(?P<mark>[-/.])(?P<second>[0-9]{1,2})(?P=mark)(?P<year>[0-9]{4})")
_NAMED_MONTH_DATES = (
    re.compile(r"(?P<day>[0-9]{1,2})[- ](?P<month>[A-Za-z]{3})[a-z]*[- ](?P<year>[0-9]{4})"),
    re.compile(r"(?P<month>[A-Za-z]{3})[a-z]* (?P<day>[0-9]{1,2}),? (?P<year>[0-9]{4})"),
)

_REMEDIES = {
    "integer": "Write a whole number, or leave the cell empty.",
    "number": "Write a plain number such as 1234.5, or leave the cell empty.",
    "code": "A spreadsheet may have rounded it: format the column as text, and enter the code in full.",
    "date": "Write the date as YYYY-MM-DD.",
}


def _make_number_pattern(decimal_mark: str) -> str:
    with_thousands = rf"[1-9][0-9]{{0,2}}(?:[{_THOUSANDS_MARK[decimal_mark]}{_THOUSANDS_SPACES}][0-9]{{3}})+"
    with_whole_part = rf"(?:{with_thousands}|[0-9]+)(?:[{decimal_mark}][0-9]*)?"
    only_decimals = rf"[{decimal_mark}][0-9]+"
    exponent = r"(?:[eE][-+]?[0-9]{1,4})?"
    return rf"[-+]?(?:{with_whole_part}|{only_decimals}){exponent}"


_NUMBER_PATTERNS = {decimal_mark: _make_number_pattern(decimal_mark) for decimal_mark in ".,"}


@attrs.define(slots=False)
class NumberFormat:
    """How a file writes decimals and nulls. Each is looked up from the file's start, and only if a cell needs it.

    What the file is expected to use counts only where none of its numbers shows the decimal mark.
    """

    read_texts: Callable[[], Iterable[pl.DataFrame]]
    number_columns: list[str]
    text_columns: list[str]
    expects_decimal_comma: bool
    expects_decimal_point: bool

    @property
    def points_may_mark_thousands(self) -> bool:
        if self.decimal_mark is None:
            return self.expects_decimal_comma
        return self.decimal_mark == ","

    @cached_property
    def decimal_mark(self) -> str | None:
        """The decimal mark of the first number that can be read in only one way."""
        if not self.number_columns:
            return None
        cell = pl.col("cell")
        fits_point = cell.str.contains(f"^{_NUMBER_PATTERNS['.']}$")
        fits_comma = cell.str.contains(f"^{_NUMBER_PATTERNS[',']}$")
        for text in self.read_texts():
            cells = text.select(cell=pl.concat_list(self.number_columns)).explode("cell", empty_as_null=True)
            cells_with_mark = cells.filter(cell.str.contains("[.,]")).select(cell.str.strip_chars(PADDING))
            unambiguous = cells_with_mark.filter(fits_point != fits_comma)
            if unambiguous.height:
                return "." if unambiguous.head(1).select(fits_point).item() else ","
        return "." if self.expects_decimal_point else None

    @cached_property
    def nulls(self) -> list[str]:
        """The spellings of null that stand in columns other than text."""
        spellings = {"\\N"}
        for text in self.read_texts():
            for column in text.drop("line", *self.text_columns):
                spellings.update(column.filter(column.is_in(NULLS)).unique())
        return sorted(spellings)


class ParsedColumn(NamedTuple):
    """Where a cell is unreadable, its value is null and `unreadable` has its text."""

    values: pl.Series
    unreadable: pl.Series


def strip_cell(text: str) -> str:
    """A cell's text without our prefixes and without padding."""
    return text.lstrip(NUMERIC + BROKEN).strip(PADDING)


def parse_column(text: pl.Series, field: Field, number_format: NumberFormat, *, exact: bool = False) -> ParsedColumn:
    """With `exact`, a field of text keeps its spaces, and no spelling of it means null."""
    if text.null_count() == len(text):
        return ParsedColumn(text.cast(field.dtype), text)
    if field.kind == "text":
        return _parse_text_column(text, number_format, exact=exact)
    if field.kind == "code":
        return _parse_distinct_cells(text, field, partial(_parse_code, digits=field.digits))
    if field.kind == "date":
        return _parse_distinct_cells(text, field, _parse_date)
    plain_values = _cast_plain_numbers(text, field, number_format)
    other_cells = text.set(plain_values.is_not_null(), None)
    parse_cell = _parse_integer if field.kind == "integer" else _parse_number
    others = _parse_distinct_cells(other_cells, field, partial(parse_cell, number_format=number_format))
    return ParsedColumn(plain_values.fill_null(others.values), others.unreadable)


def unreadable_cell_error(place: str, text: str, field: Field) -> InputError:
    return InputError(f"{place}: {text[:80]!r} cannot be read as {field.name}. {_suggest_remedy(text, field)}")


def _suggest_remedy(text: str, field: Field) -> str:
    if len(text) > MAX_VALUE:
        return f"It is longer than the limit of {MAX_VALUE} characters. Shorten it."
    if text.startswith(("#", "=")):
        return "Fix the formula and save the file from Excel, or put the value in its place."
    is_a_number = any(re.fullmatch(pattern, text) for pattern in _NUMBER_PATTERNS.values())
    if field.kind in ("integer", "number") and is_a_number:
        if re.fullmatch(_DECIMALS_OR_THOUSANDS, text):
            return "Its mark may mean decimals or thousands: write thousands without it, or add a fourth decimal."
        if field.kind == "number":
            return "The file has both decimal points and decimal commas: use one of them throughout."
    return _REMEDIES.get(field.kind, "Correct the cell.")


def _parse_text_column(text: pl.Series, number_format: NumberFormat, *, exact: bool) -> ParsedColumn:
    is_broken = text.str.starts_with(BROKEN).fill_null(False)
    unreadable = text.set(~is_broken, None).str.strip_prefix(BROKEN)
    values = text.set(is_broken, None).str.strip_prefix(NUMERIC)
    if not exact:
        values = values.str.strip_chars(PADDING).replace("", None)
        if values.is_in(NULLS).any():
            values = values.set(values.is_in(number_format.nulls).fill_null(False), None)
        values = values.str.replace(r'^="([^"]*)"$', "$1")
        values = unescape_formulas(values)
    return ParsedColumn(values, unreadable)


def _cast_plain_numbers(text: pl.Series, field: Field, number_format: NumberFormat) -> pl.Series:
    """The values that Polars is sure to read rightly, and null for the others."""
    if field.kind == "number" and text.str.contains("[.,]").any() and number_format.points_may_mark_thousands:
        has_point = text.str.contains(".", literal=True).fill_null(False)
        text = text.set(has_point, None)
        if number_format.decimal_mark == ",":
            text = text.str.replace(",", ".")
    return text.str.strip_prefix(NUMERIC).cast(field.dtype, strict=False)


def _parse_distinct_cells(text: pl.Series, field: Field, parse_cell: Callable[[str], object]) -> ParsedColumn:
    """`parse_cell` is called once for each distinct cell, and raises a ValueError at an unreadable one."""
    values: dict[str, object] = {}
    unreadable: dict[str, str] = {}
    distinct_cells = text.drop_nulls().unique()
    for cell in distinct_cells:
        content = _unwrap_cell(cell)
        if content.startswith(BROKEN) or len(content) > MAX_VALUE:
            unreadable[cell] = strip_cell(cell)
        elif content and content not in NULLS:
            try:
                values[cell] = parse_cell(content)
            except ValueError:
                unreadable[cell] = strip_cell(cell)
    is_unchanged = bool(values) and all(values.get(cell) == cell for cell in distinct_cells)
    column = text if is_unchanged else _map_cells(text, values, field.dtype)
    return ParsedColumn(column, _map_cells(text, unreadable, pl.String()))


def _unwrap_cell(cell: str) -> str:
    content = cell.strip(PADDING)
    if protected := _PROTECTED_CELL.fullmatch(content):
        content = protected["in_formula"] or protected["after_apostrophe"] or ""
    return content.strip(PADDING)


def _map_cells(text: pl.Series, value_by_cell: Mapping[str, object], dtype: pl.DataType) -> pl.Series:
    """Each cell's value, or null where it has none."""
    if not value_by_cell:
        return pl.repeat(None, len(text), dtype=dtype, eager=True)
    values = pl.Series(list(value_by_cell.values()), dtype=dtype)
    return text.replace_strict(list(value_by_cell), values, default=None, return_dtype=dtype)


def _parse_number(cell: str, number_format: NumberFormat) -> float:
    return float(_normalize_number(cell, number_format))


def _parse_integer(cell: str, number_format: NumberFormat) -> int:
    return _convert_to_integer(_normalize_number(cell, number_format))


def _normalize_number(cell: str, number_format: NumberFormat) -> str:
    """A number as Python writes it."""
    if cell.startswith(NUMERIC):
        return cell.removeprefix(NUMERIC)
    cell = cell.replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"(?i)[-+]?(nan|inf|infinity)", cell):
        return cell
    decimal_mark = "."
    if "." in cell or "," in cell:  # only then is the file searched for its mark
        decimal_mark = number_format.decimal_mark or "."
    if _is_ambiguous(cell, number_format) or not re.fullmatch(_NUMBER_PATTERNS[decimal_mark], cell):
        raise ValueError(cell)
    without_thousands = re.sub(f"[{_THOUSANDS_SPACES}{_THOUSANDS_MARK[decimal_mark]}]", "", cell)
    return without_thousands.replace(",", ".")


def _is_ambiguous(cell: str, number_format: NumberFormat) -> bool:
    """Whether it is like 1.234 or 1,234, and the rest of the file does not settle what the mark means."""
    if not re.fullmatch(_DECIMALS_OR_THOUSANDS, cell):
        return False
    if "." in cell:
        return number_format.points_may_mark_thousands
    return number_format.decimal_mark is None


def _convert_to_integer(text: str) -> int:
    number = Decimal(text)
    if not number.is_finite() or abs(number) >= 2**63 or number != int(number):
        raise ValueError(text)
    return int(number)


def _parse_code(cell: str, digits: int) -> str:
    """Undo what a spreadsheet does to a code that it takes for a number. An exponent cannot be undone."""
    code = cell
    if cell.startswith(NUMERIC):
        code = str(_convert_to_integer(cell.removeprefix(NUMERIC)))
    elif _CODE_WITH_EXPONENT.fullmatch(cell) or _EXCEL_ERROR.fullmatch(cell):
        raise ValueError(cell)
    elif match := _CODE_WITH_THOUSANDS.fullmatch(cell) or _CODE_WITH_ZERO_DECIMALS.fullmatch(cell):
        code = re.sub(r"\D", "", match["code"])
    elif _CODE_WITH_POINTS.fullmatch(cell) and (digits or cell.count(".") > 1):
        code = cell.replace(".", "")
    return code.zfill(digits) if code.isascii() and code.isdigit() else code


def _parse_date(cell: str) -> str:
    """As YYYY-MM-DD. A date that could be read in two ways, such as 01/02/2024, is unreadable."""
    match = _YEAR_FIRST_DATE.fullmatch(cell)
    if match and (match["mark"] or len(cell) == len("YYYYMMDD")):
        return datetime.date(int(match["year"]), int(match["month"]), int(match["day"])).isoformat()
    if match := _YEAR_LAST_DATE.fullmatch(cell):
        month, day = sorted([int(match["first"]), int(match["second"])])
        if day > 12 or day == month:
            return datetime.date(int(match["year"]), month, day).isoformat()
    for pattern in _NAMED_MONTH_DATES:
        if match := pattern.fullmatch(cell):
            month = MONTH_CODES.index(match["month"].upper()) + 1
            return datetime.date(int(match["year"]), month, int(match["day"])).isoformat()
    raise ValueError(cell)
