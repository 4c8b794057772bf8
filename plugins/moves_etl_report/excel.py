"""The report as an Excel workbook."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl import Context, Report, Reporter
from moves_etl_report.verdict import (
    by_county,
    cut_short,
    dated_period,
    earlier_waivers,
    identity,
    kind_of,
    of_inputs,
    printable,
    verdict,
    waiver_text,
    worst_first,
)


class ExcelReporter(Reporter):
    """A workbook with a summary, one row for each finding, every check, and the ledger."""

    name = "excel-report"
    endings = (".xlsx",)

    def write(self, report: Report, path: Path, context: Context) -> None:
        from moves_etl import Workbook

        checks = worst_first(report)
        summary = [("Verdict", verdict(report)), *([("Error", report.error)] if report.error else [])]
        summary += [("Job", identity(report))] if identity(report) else []
        summary += [("Earlier waiver", words) for words in earlier_waivers(report)]
        for check in checks:
            if kind := kind_of(check, report):
                listed = f", {len(check.findings):,} listed" if len(check.findings) < check.count else ""
                found = f"{check.count:,} found{listed}. " if check.count else ""
                summary.append((f"{kind}: {check.id}", found + check.headline))
        summary += [("Source", source) for source in report.sources]
        summary += [("Output", output.path) for output in report.outputs]
        summary += [("Profile", name) for name in report.profiles] + [("Note", text) for text in report.notices]
        summary += [
            ("Created", report.created),
            ("Report format", str(attrs.evolve(report, checks=()).to_dict()["format"])),
        ]
        findings = (
            (c.id, f.level, f.message, f.remedy, f.value, f.county, f.scc, f.period, f.pollutant, f.source, f.waived)
            for c in checks
            for f in c.findings
        )
        results = (
            (c.id, c.name, c.level, c.status, c.examined, c.count, c.waived, waiver_text(c), c.note) for c in checks
        )
        ledger = (
            (
                *(line.pollutant, dated_period(line), line.unit, line.read, line.changed),
                *(sum((entry.amount for entry in line.dropped), 0.0), line.written),
                "; ".join(entry.reason for entry in (*line.changes, *line.dropped)),
            )
            for line in report.ledger
        )
        inputs = of_inputs(report)
        if inputs and (caution := cut_short(report)):
            summary.insert(1, ("Counties", caution))
        with Workbook(path) as book:
            book.sheet("Summary", _table("Item,Detail", summary))
            columns = "Check,Level,Finding,What to do,Value,County,SCC,Period,Pollutant,Place,Waived because"
            unused = ("SCC", "Period", "Pollutant") if inputs else ()
            book.sheet("Findings", [rows.drop(unused) for rows in _table(columns, findings)])
            book.sheet("Checks", _table("Check,Rule,Level,Status,Examined,Findings,Waived,Waivers,Note", results))
            if inputs:
                counties = ((county, *map(", ".join, ids)) for county, *ids in by_county(report))
                book.sheet("Counties", _table("County,Blocked by,Warnings", counties))
            else:
                book.sheet("Ledger", _table("Pollutant,Period,Unit,Read,Changed,Dropped,Written,Reasons", ledger))


def _table(columns: str, rows: Iterable[Sequence[Any]]) -> list[pl.DataFrame]:
    cells = [[(printable(cell) or None) if isinstance(cell, str) else cell for cell in row] for row in rows]
    return [pl.DataFrame(cells, columns.split(","), orient="row", infer_schema_length=None)]
