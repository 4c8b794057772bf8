"""The report in forms for people to read, and as a message."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    from moves_etl import Listener, Reporter


@hookimpl
def register_reporters() -> list[type[Reporter]]:
    from moves_etl_report.excel import ExcelReporter
    from moves_etl_report.page.reporter import PageReporter

    return [ExcelReporter, PageReporter]


@hookimpl
def register_listeners() -> list[type[Listener]]:
    from moves_etl_report.notify import Notify

    return [Notify]
