"""A summary as plain text in columns."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from moves_etl_summary.forms.captions import Captions, put_on_one_line
from moves_etl_summary.forms.grid import Grid

_WIDTH = 110
_PRINTED_ALREADY = ("Warning", "Note")  # the terminal shows these above the table


def write_text(grid: Grid, captions: Captions, path: Path) -> None:
    lines = [put_on_one_line(text) for text in (captions.title, captions.subtitle) if text]
    lines += ["", *_format_table(grid), ""]
    if captions.verdict:
        lines += [captions.verdict, ""]
    for heading, text in captions.notes:
        if heading not in _PRINTED_ALREADY:
            lines += textwrap.wrap(f"{heading}: {text}", _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    path.write_text("\n".join(lines).replace(" · ", ", ") + "\n", "utf-8", newline="\n")


def _format_table(grid: Grid) -> Iterator[str]:
    titles = [*grid.headings, *(column.title for column in grid.columns)]
    units = [*("" for _ in grid.headings), *(column.unit for column in grid.columns)]
    head = [_clean_cells(cells) for cells in (titles, units) if any(cells)]
    body = [_clean_cells([*row.labels, *(str(number or "") for number in row.numbers)]) for row in grid.rows]
    aligned_body = [cells for cells, row in zip(body, grid.rows, strict=True) if not row.is_heading]
    widths = [max(map(len, column)) for column in zip(*head, *aligned_body, strict=True)]
    rule = ["-" * width for width in widths]
    for cells in (*head, rule):
        yield _align_cells(cells, widths, len(grid.headings))
    for position, cells in enumerate(body):
        if position > 0 and grid.rows[position].starts_group:
            yield ""
        yield _align_cells(cells, widths, len(grid.headings))


def _clean_cells(cells: Sequence[str]) -> list[str]:
    return [put_on_one_line(cell) for cell in cells]


def _align_cells(cells: Sequence[str], widths: Sequence[int], label_count: int) -> str:
    """Labels to the left, and numbers to the right."""
    padded_cells = []
    for position, (cell, width) in enumerate(zip(cells, widths, strict=True)):
        padded_cells.append(cell.ljust(width) if position < label_count else cell.rjust(width))
    return "  ".join(padded_cells).rstrip()
