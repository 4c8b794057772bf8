"""The writers of a summary as a report. Every job loads this module, so each form is imported only when it is used."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import attrs

from moves_etl import Context, Dataset, Output, Writer

if TYPE_CHECKING:
    from moves_etl_summary.forms.captions import Captions
    from moves_etl_summary.forms.grid import Grid


class _ReportWriter(Writer):
    takes = ("summary",)

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        from moves_etl_summary.forms.blocks import lay_out_blocks
        from moves_etl_summary.forms.captions import write_captions
        from moves_etl_summary.forms.grid import lay_out_grid
        from moves_etl_summary.shape import Layout

        summary = next(iter(batches))
        layout = Layout.of(summary)
        grid = lay_out_blocks(layout, summary["lines"]) if layout.has_blocks else lay_out_grid(summary)
        self._write_form(summary, grid, write_captions(summary, context), output.path)

    def _write_form(self, summary: Dataset, grid: Grid, captions: Captions, path: Path) -> None:
        raise NotImplementedError


@attrs.frozen
class TextSummary(_ReportWriter):
    """Writes a summary as the text that the command prints."""

    name = "summary-text"
    endings = (".txt",)

    def _write_form(self, summary: Dataset, grid: Grid, captions: Captions, path: Path) -> None:
        from moves_etl_summary.forms.text import write_text

        write_text(grid, captions, path)


@attrs.frozen
class ExcelSummary(_ReportWriter):
    """Writes a summary as a formatted sheet, with the flat table on a second one."""

    name = "summary-excel"
    endings = (".xlsx",)

    def _write_form(self, summary: Dataset, grid: Grid, captions: Captions, path: Path) -> None:
        from moves_etl_summary.forms.sheet import write_workbook

        write_workbook(grid, captions, summary["summary"], path)


@attrs.frozen
class HtmlSummary(_ReportWriter):
    """Writes a summary as one page with charts, which needs no network and no script."""

    name = "summary-html"
    endings = (".html",)

    def _write_form(self, summary: Dataset, grid: Grid, captions: Captions, path: Path) -> None:
        from moves_etl_summary.forms.page import write_page

        write_page(summary, grid, captions, path)
