"""The report in forms for people to read."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    from moves_etl import Reporter


@hookimpl
def register_reporters() -> list[type[Reporter]]:
    from moves_etl_report.excel import ExcelReporter
    from moves_etl_report.page.reporter import PageReporter

    return [ExcelReporter, PageReporter]
