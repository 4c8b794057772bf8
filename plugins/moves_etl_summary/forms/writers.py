"""The writers of a summary as a report. Those of flat tables write it for further work."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from moves_etl import Context, Dataset, Output, Writer

if TYPE_CHECKING:
    from moves_etl_summary.forms.grid import Grid, Number
    from moves_etl_summary.forms.notes import Words

_WIDTH = 110
_MOST_PAGE_ROWS = 5000
Styled = tuple[object, Mapping[str, Any]]


class _ReportWriter(Writer):
    takes = ("summary",)

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        from moves_etl_summary.forms.grid import grid_of
        from moves_etl_summary.forms.notes import words_of

        data = next(iter(batches))
        self._write(data, grid_of(data), words_of(data, context), output.path)

    def _write(self, data: Dataset, grid: Grid, words: Words, path: Path) -> None:
        raise NotImplementedError


@attrs.frozen
class TextSummary(_ReportWriter):
    """Writes a summary as the text that the command prints."""

    name = "summary-text"
    endings = (".txt",)

    def _write(self, data: Dataset, grid: Grid, words: Words, path: Path) -> None:
        from moves_etl_summary.forms.notes import printable

        count = len(grid.headings)
        head = [[*grid.headings, *(title for title, _ in grid.columns)], [*[""] * count, *(u for _, u in grid.columns)]]
        body = [
            [*row.labels, *(f"OVER {n}" if n and n.is_excess else str(n or "") for n in row.numbers)]
            for row in grid.rows
        ]
        head, body = ([list(map(printable, row)) for row in rows] for rows in (filter(any, head), body))
        widths = [max(map(len, column)) for column in zip(*head, *body, strict=True)]

        def line(cells: list[str]) -> str:
            pairs = enumerate(zip(cells, widths, strict=True))
            return "  ".join(
                cell.ljust(width) if at < count else cell.rjust(width) for at, (cell, width) in pairs
            ).rstrip()

        lines = [*filter(None, map(printable, (words.title, words.subtitle))), "", *map(line, head)]
        lines.append(line(["-" * width for width in widths]))
        for at, (row, cells) in enumerate(zip(grid.rows, body, strict=True)):
            lines += [""] * bool(at and row.starts_group) + [line(cells)]
        lines += ["", *[words.verdict, ""] * bool(words.verdict)]
        for name, text in (
            note for note in words.notes if note[0] not in ("Warning", "Note")
        ):  # the terminal has those
            lines += textwrap.wrap(f"{name}: {text}", _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        path.write_text("\n".join(lines).replace(" · ", ", ") + "\n", "utf-8", newline="\n")


@attrs.frozen
class ExcelSummary(_ReportWriter):
    """Writes a summary as a formatted sheet, with the flat table on a second one."""

    name = "summary-excel"
    endings = (".xlsx",)

    def _write(self, data: Dataset, grid: Grid, words: Words, path: Path) -> None:
        from moves_etl import Workbook

        labels = zip(grid.headings, *(row.labels for row in grid.rows), strict=True)
        widths = [min(max(12, *(len(text) + 3 for text in column)), 48) for column in labels]
        for at, (title, unit) in enumerate(grid.columns):
            longest = max(len(str(row.numbers[at] or "")) for row in grid.rows)
            widths.append(max(12, longest + 3, len(unit) + 2, min(len(title), 20) + 2))
        frozen = f"{chr(ord('A') + min(len(grid.headings), 25))}6"
        with Workbook(path) as book:
            book.styled_sheet("Summary", _sheet_rows(grid, words, int(sum(widths))), widths, frozen)
            book.sheet("Data", [data["summary"]])


def _sheet_rows(grid: Grid, words: Words, width: int) -> Iterator[list[Styled]]:
    from openpyxl.styles import Alignment, Border, Font, PatternFill, Side

    def font(color: str = "1C2733", size: int = 11, *, bold: bool = False) -> dict[str, Any]:
        return {"font": Font(name="Calibri", size=size, bold=bold, color=color)}

    yield [(words.title, font(size=15, bold=True))]
    yield [(words.subtitle or None, font("586675"))]
    yield [(words.verdict or None, font("AB2A20" if words.exceeds else "1B6B47", bold=True))]
    band = {"fill": PatternFill("solid", fgColor="22608F")}
    right = {"alignment": Alignment(horizontal="right", vertical="bottom", wrap_text=True)}
    head, quiet = band | font("FFFFFF", bold=True), band | font("FFFFFF", 9)
    yield [*((text or None, head) for text in grid.headings), *((title, head | right) for title, _ in grid.columns)]
    yield [*((None, band) for _ in grid.headings), *((unit or None, quiet | right) for _, unit in grid.columns)]
    total = font(bold=True) | {"fill": PatternFill("solid", fgColor="E8F0F7")}
    rule, excess = {"border": Border(top=Side("thin", color="B8C2CC"))}, font("AB2A20", bold=True)
    for row in grid.rows:
        style = (total if row.depth else {}) | (rule if row.starts_group else {})
        numbers = [
            (n.value, style | {"number_format": _format(n)} | (excess if n.is_excess else {})) if n else (None, style)
            for n in row.numbers
        ]
        yield [*((label or None, style) for label in row.labels), *numbers]
    yield []
    for name, text in words.notes:
        for line in textwrap.wrap(f"{name}: {text}", max(width, 90), subsequent_indent="   ", break_on_hyphens=False):
            yield [(line, font("586675", 9))]


def _format(number: Number) -> str:
    form = "0.00E+00" if number.decimals is None else f"#,##0.{'0' * number.decimals}".rstrip(".")
    return f"+{form};-{form};{form}" if number.is_signed else form


@attrs.frozen
class HtmlSummary(_ReportWriter):
    """Writes a summary as one page with charts, which needs no network and no script."""

    name = "summary-html"
    endings = (".html",)

    def _write(self, data: Dataset, grid: Grid, words: Words, path: Path) -> None:
        from jinja2 import Environment, FileSystemLoader, StrictUndefined

        from moves_etl_summary.forms.charts import MOST_CHARTS, charts_of

        loader = FileSystemLoader(Path(__file__).parent)
        templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
        page = templates.get_template("page.html").render(
            words=words, grid=grid, charts=charts_of(data), most_charts=MOST_CHARTS, most_rows=_MOST_PAGE_ROWS
        )
        path.write_text(page, encoding="utf-8", errors="backslashreplace", newline="\n")
