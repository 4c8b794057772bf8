"""The reporter of the review page. Every job loads this module, so the rest waits until a page is wanted."""

from pathlib import Path

from moves_etl import Context, Report, Reporter


class PageReporter(Reporter):
    """A page for review: the verdict, what to fix, totals, charts, changes, the ledger and the findings."""

    name = "html-report"
    endings = (".html",)

    def write(self, report: Report, path: Path, context: Context) -> None:
        from moves_etl_report.page.render import render_page

        path.write_text(render_page(report, context), encoding="utf-8", errors="backslashreplace", newline="\n")
