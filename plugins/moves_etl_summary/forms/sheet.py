"""A summary as a formatted sheet of a workbook."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter

from moves_etl import Workbook
from moves_etl_summary.forms.captions import Captions
from moves_etl_summary.forms.grid import Grid, Row
from moves_etl_summary.forms.numbers import Number, Verdict

Style = dict[str, Any]
StyledCell = tuple[object, Mapping[str, Any]]
_DARK, _GRAY, _WHITE, _RED, _GREEN = "1C2733", "586675", "FFFFFF", "AB2A20", "1B6B47"
_FIRST_BODY_ROW = 6
_MOST_FROZEN_COLUMNS = 25


def _make_font(color: str = _DARK, size: int = 11, *, bold: bool = False) -> Style:
    return {"font": Font(name="Calibri", size=size, bold=bold, color=color)}


_HEAD_BAND: Style = {"fill": PatternFill("solid", fgColor="22608F")}
_RIGHT: Style = {"alignment": Alignment(horizontal="right", vertical="bottom", wrap_text=True)}
_TITLE = _HEAD_BAND | _make_font(_WHITE, bold=True)
_UNIT = _HEAD_BAND | _make_font(_WHITE, 9)
_TOTAL = _make_font(bold=True) | {"fill": PatternFill("solid", fgColor="E8F0F7")}
_RULE_ABOVE: Style = {"border": Border(top=Side("thin", color="B8C2CC"))}
_EXCESS = _make_font(_RED, bold=True)


def write_workbook(grid: Grid, captions: Captions, flat_table: pl.DataFrame, path: Path) -> None:
    widths = _choose_widths(grid)
    frozen_count = min(len(grid.headings), _MOST_FROZEN_COLUMNS)
    first_scrolling_cell = f"{get_column_letter(frozen_count + 1)}{_FIRST_BODY_ROW}"
    with Workbook(path) as book:
        book.styled_sheet("Summary", _list_rows(grid, captions, sum(widths)), widths, first_scrolling_cell)
        book.sheet("Data", [flat_table])


def _choose_widths(grid: Grid) -> list[int]:
    """In characters. A long title wraps, and a long label is cut off."""
    widths = []
    for labels in zip(grid.headings, *(row.labels for row in grid.rows if not row.is_heading), strict=True):
        longest_label = max(map(len, labels))
        widths.append(min(max(12, longest_label + 3), 48))
    for position, column in enumerate(grid.columns):
        longest_number = max(len(str(row.numbers[position] or "")) for row in grid.rows)
        widths.append(max(12, longest_number + 3, len(column.unit) + 2, min(len(column.title), 20) + 2))
    longest_heading = max((len(row.labels[0]) for row in grid.rows if row.is_heading), default=0)
    widths[0] += max(0, longest_heading + 3 - sum(widths))
    return widths


def _list_rows(grid: Grid, captions: Captions, width: int) -> Iterator[list[StyledCell]]:
    yield [(captions.title, _make_font(size=15, bold=True))]
    yield [(captions.subtitle or None, _make_font(_GRAY))]
    yield [(captions.verdict or None, _make_font(_RED if captions.exceeds else _GREEN, bold=True))]
    headings = [(heading or None, _TITLE) for heading in grid.headings]
    yield [*headings, *((column.title, _TITLE | _RIGHT) for column in grid.columns)]
    blanks = [(None, _HEAD_BAND) for _ in grid.headings]
    yield [*blanks, *((column.unit or None, _UNIT | _RIGHT) for column in grid.columns)]
    yield from map(_style_row, grid.rows)
    yield []
    for heading, text in captions.notes:
        for line in textwrap.wrap(
            f"{heading}: {text}", max(width, 90), subsequent_indent="   ", break_on_hyphens=False
        ):
            yield [(line, _make_font(_GRAY, 9))]


def _style_row(row: Row) -> list[StyledCell]:
    style: Style = {}
    if row.depth or row.is_heading:
        style |= _TOTAL
    if row.starts_group:
        style |= _RULE_ABOVE
    labels = [(label or None, style) for label in row.labels]
    return [*labels, *(_style_number(number, style) for number in row.numbers)]


def _style_number(number: Number | Verdict | None, row_style: Style) -> StyledCell:
    if number is None:
        return None, row_style
    if isinstance(number, Verdict):
        return number.value, row_style | _RIGHT | (_EXCESS if number.is_excess else _make_font(_GREEN, bold=True))
    style = row_style | {"number_format": _choose_number_format(number)}
    if number.is_excess:
        style |= _EXCESS
    return number.value, style


def _choose_number_format(number: Number) -> str:
    digits = "0.00E+00" if number.decimals is None else f"#,##0.{'0' * number.decimals}".rstrip(".")
    return f"+{digits};-{digits};{digits}" if number.is_signed else digits
