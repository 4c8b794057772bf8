"""Turns the text of cells into integers, numbers, codes, dates and text."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import cached_property, partial

import polars as pl

from moves_etl.domain.fields import Field
from moves_etl.tables.formulas import unescape_formulas

NULLS = ("\\N", "NULL", "null", "Null", "NA", "N/A", "n/a")
MAX_VALUE = 255  # characters in a code, a name, a number or a heading
PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u200b\ufeff\x1a\0"

# A sheet or a Parquet file knows more than a cell's text. These prefixes carry that; XML allows neither character.
NUMERIC = "\ufffe"
BROKEN = "\uffff"

_SPACES = " \xa0\u2009\u202f'\u2019"
_EXPONENT = r"(?:[eE][-+]?[0-9]{1,4})?"
_EITHER = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"


def _written_with(mark: str, group: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+"
    return rf"[-+]?(?:(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"


_WRITTEN = {".": _written_with(".", ","), ",": _written_with(",", ".")}
_DATE = r"([0-9]{4})([-/.]?)([0-9]{1,2})\2([0-9]{1,2})(?:[T ]00:00(?::00(?:\.0+)?)?Z?)?"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FIXES = {
    "integer": "Write a whole number, or leave the cell empty.",
    "number": "Write a plain number such as 1234.5, or leave the cell empty.",
    "code": "A spreadsheet may have rounded it: format the column as text, and enter the code in full.",
    "date": "Write the date as YYYY-MM-DD.",
}


class NumberFormat:
    """How a file writes decimals and nulls. Each is looked up from the file's start, and only if a cell needs it."""

    def __init__(
        self,
        texts: Callable[[], Iterable[pl.DataFrame]],
        numeric: list[str],
        prose: list[str],
        *,
        continental: bool,
        american: bool = False,
    ) -> None:
        """In a file that is `american`, 12,000 is twelve thousand unless another number has a decimal comma."""
        self._american = american
        self._texts, self._numeric, self._prose, self._continental = texts, numeric, prose, continental

    @property
    def doubts_points(self) -> bool:
        """Whether a point may set off thousands. Excel writes semicolons where the comma is the decimal mark."""
        return self.decimal == "," or (self._continental and self.decimal is None)

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark of the first number that can be read in only one way."""
        if not self._numeric:
            return None
        cell = pl.col("cell")
        point, comma = (cell.str.contains(f"^{_WRITTEN[mark]}$") for mark in ".,")
        for text in self._texts():
            cells = text.select(cell=pl.concat_list(self._numeric)).explode("cell", empty_as_null=True)
            marked = cells.filter(cell.str.contains("[.,]")).select(cell.str.strip_chars(PADDING))
            telling = marked.filter(point != comma)
            if telling.height:
                return "." if telling.head(1).select(point).item() else ","
        return "." if self._american else None

    @cached_property
    def nulls(self) -> list[str]:
        """The spellings of null that stand in columns other than text."""
        found = {"\\N"}
        for text in self._texts():
            for column in text.drop("line", *self._prose):
                found.update(column.filter(column.is_in(NULLS)).unique())
        return sorted(found)


def parse(
    text: pl.Series, field: Field, number_format: NumberFormat, *, exact: bool = False
) -> tuple[pl.Series, pl.Series]:
    """A column's values, and the text of the cells that have none because they are unreadable."""
    if text.null_count() == len(text):
        return text.cast(field.dtype), text
    if field.kind == "text":
        return _prose(text, number_format, exact=exact)
    if field.kind in ("code", "date"):
        return _each(text, field, partial(_code, digits=field.digits) if field.kind == "code" else _date)
    plain = _plain_numbers(text, field, number_format)
    rest = text.set(plain.is_not_null(), None)
    values, unreadable = _each(
        rest, field, partial(_integer if field.kind == "integer" else _number, number_format=number_format)
    )
    return plain.fill_null(values), unreadable


def fix_for(text: str, field: Field) -> str:
    """What to do about an unreadable cell."""
    if len(text) > MAX_VALUE:
        return f"It is longer than the limit of {MAX_VALUE} characters. Shorten it."
    if text.startswith(("#", "=")):
        return "Fix the formula and save the file from Excel, or put the value in its place."
    if field.kind in ("integer", "number") and any(re.fullmatch(form, text) for form in _WRITTEN.values()):
        if re.fullmatch(_EITHER, text):
            return "Its mark may mean decimals or thousands: write thousands without it, or add a fourth decimal."
        if field.kind == "number":
            return "The file has both decimal points and decimal commas: use one of them throughout."
    return _FIXES.get(field.kind, "Correct the cell.")


def shown(text: str) -> str:
    return text.lstrip(NUMERIC + BROKEN).strip(PADDING)


def _plain_numbers(text: pl.Series, field: Field, number_format: NumberFormat) -> pl.Series:
    """The values that need no second look, and null for the others."""
    if field.kind == "integer":
        return text.str.strip_prefix(NUMERIC).cast(pl.Int64, strict=False)
    if text.str.contains("[.,]").any() and number_format.doubts_points:
        text = text.set(text.str.contains(".", literal=True).fill_null(False), None)
        text = text.str.replace(",", ".") if number_format.decimal else text
    return text.str.strip_prefix(NUMERIC).cast(pl.Float64, strict=False)


def _each(text: pl.Series, field: Field, read: Callable[[str], object]) -> tuple[pl.Series, pl.Series]:
    """Read each distinct cell once."""
    values: dict[str, object] = {}
    unreadable: dict[str, str] = {}
    distinct = text.drop_nulls().unique()
    for cell in distinct:
        bare = cell.strip(PADDING)
        if wrapped := re.fullmatch(r'="(.*)"|\'(.*)', bare):
            bare = (wrapped[1] or wrapped[2] or "").strip(PADDING)
        if bare.startswith(BROKEN) or len(bare) > MAX_VALUE:
            unreadable[cell] = shown(cell)
        elif bare and bare not in NULLS:
            try:
                values[cell] = read(bare)
            except ValueError:
                unreadable[cell] = shown(cell)
    if values and len(values) == len(distinct) and all(old == new for old, new in values.items()):
        return text, _replaced(text, {}, pl.String())
    return _replaced(text, values, field.dtype), _replaced(text, unreadable, pl.String())


def _replaced(text: pl.Series, new: dict[str, object] | dict[str, str], dtype: pl.DataType) -> pl.Series:
    if not new:
        return pl.repeat(None, len(text), dtype=dtype, eager=True)
    return text.replace_strict(list(new), pl.Series(list(new.values()), dtype=dtype), default=None, return_dtype=dtype)


def _with_point(cell: str, number_format: NumberFormat) -> str:
    """A number as Python writes it."""
    if cell.startswith(NUMERIC):
        return cell[1:]
    cell = cell.replace("\u2212", "-")
    if re.fullmatch(r"(?i)[-+]?(nan|inf|infinity)", cell):
        return cell
    mark = (number_format.decimal if re.search("[.,]", cell) else None) or "."
    if re.fullmatch(_EITHER, cell) and (number_format.doubts_points if "." in cell else not number_format.decimal):
        raise ValueError(cell)
    if not re.fullmatch(_WRITTEN[mark], cell):
        raise ValueError(cell)
    return re.sub(f"[{_SPACES}{'.' if mark == ',' else ','}]", "", cell).replace(",", ".")


def _number(cell: str, number_format: NumberFormat) -> float:
    return float(_with_point(cell, number_format))


def _integer(cell: str, number_format: NumberFormat) -> int:
    return _whole(_with_point(cell, number_format))


def _whole(text: str) -> int:
    number = Decimal(text)
    if not number.is_finite() or abs(number) >= 2**63 or number != int(number):
        raise ValueError(text)
    return int(number)


def _code(cell: str, digits: int) -> str:
    if cell.startswith(NUMERIC):
        cell = str(_whole(cell[1:]))
    elif re.fullmatch(r"[0-9](?:[.,][0-9]+[eE][-+]?|[eE]\+)[0-9]+|#[A-Z/0]+[!?]?|#+", cell):
        raise ValueError(cell)
    elif re.fullmatch(r"[1-9][0-9]{0,2}(?:[, \xa0\u202f][0-9]{3})+(?:\.0+)?", cell):
        cell = re.sub(r"\D", "", cell.partition(".")[0])
    elif whole := re.fullmatch(r"([0-9]+)[.,]0+", cell):
        cell = whole[1]
    elif re.fullmatch(r"[1-9][0-9]{0,2}(?:\.[0-9]{3})+", cell) and (digits or cell.count(".") > 1):
        cell = cell.replace(".", "")
    return cell.zfill(digits) if cell.isascii() and cell.isdigit() else cell


def _date(cell: str) -> str:
    if (iso := re.fullmatch(_DATE, cell)) and (iso[2] or len(cell) == len("YYYYMMDD")):
        return datetime.date(int(iso[1]), int(iso[3]), int(iso[4])).isoformat()
    if local := re.fullmatch(r"([0-9]{1,2})([-/.])([0-9]{1,2})\2([0-9]{4})", cell):
        month, day = sorted((int(local[1]), int(local[3])))
        if day > 12 or day == month:
            return datetime.date(int(local[4]), month, day).isoformat()
    named = re.fullmatch(r"(?:([0-9]{1,2})[- ])?([A-Za-z]{3})[a-z]*(?(1)[- ]| ([0-9]{1,2}),? )([0-9]{4})", cell)
    if named:
        return datetime.date(int(named[4]), _MONTHS.index(named[2].lower()) + 1, int(named[1] or named[3])).isoformat()
    raise ValueError(cell)


def _prose(text: pl.Series, number_format: NumberFormat, *, exact: bool) -> tuple[pl.Series, pl.Series]:
    broken = text.str.starts_with(BROKEN).fill_null(False)
    unreadable = text.set(~broken, None).str.strip_prefix(BROKEN)
    values = text.set(broken, None).str.strip_prefix(NUMERIC)
    if not exact:
        values = values.str.strip_chars(PADDING).replace("", None)
        if values.is_in(NULLS).any():
            values = values.set(values.is_in(number_format.nulls).fill_null(False), None)
        values = values.str.replace(r'^="([^"]*)"$', "$1")
        values = unescape_formulas(values)
    return values, unreadable
