"""The report as an Excel workbook."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl import CheckResult, Context, Report, Reporter
from moves_etl.domain.names import period_label, pollutant_name
from moves_etl_report.verdict import (
    describe_earlier_waivers,
    describe_job,
    describe_result,
    describe_waivers,
    fit_text,
    group_findings_by_county,
    is_of_county_inputs,
    join_period_and_year,
    sort_checks,
    state_verdict,
    warn_of_unlisted_counties,
)

Rows = Iterator[Sequence[Any]]
_NAME_COLUMNS = ("Pollutant name", "Period name")
_SUMMARY_COLUMNS = ("Item", "Detail")
_FINDING_COLUMNS = (
    "Check", "Level", "Finding", "What to do", "Value", "County", "SCC", "Period", "Pollutant", "Place",
    "Waived because", *_NAME_COLUMNS,
)  # fmt: skip
_NOT_OF_COUNTY_INPUTS = ("SCC", "Period", "Pollutant", *_NAME_COLUMNS)
_CHECK_COLUMNS = ("Check", "Rule", "Level", "Status", "Examined", "Findings", "Waived", "Waivers", "Note")
_COUNTY_COLUMNS = ("County", "Blocked by", "Warnings")
_LEDGER_COLUMNS = ("Pollutant", "Period", "Unit", "Read", "Changed", "Dropped", "Written", "Reasons", *_NAME_COLUMNS)


class ExcelReporter(Reporter):
    """A workbook with a summary, one row for each finding, every check, and the ledger."""

    name = "excel-report"
    endings = (".xlsx",)

    def write(self, report: Report, path: Path, context: Context) -> None:
        from moves_etl import Workbook

        checks = sort_checks(report)
        findings = _make_table(_FINDING_COLUMNS, _list_findings(checks))
        if is_of_county_inputs(report):
            findings = findings.drop(_NOT_OF_COUNTY_INPUTS)
        with Workbook(path) as book:
            book.sheet("Summary", [_make_table(_SUMMARY_COLUMNS, _summarize(report, checks))])
            book.sheet("Findings", [findings])
            book.sheet("Checks", [_make_table(_CHECK_COLUMNS, _list_checks(checks))])
            if is_of_county_inputs(report):
                book.sheet("Counties", [_make_table(_COUNTY_COLUMNS, _list_counties(report))])
            else:
                book.sheet("Ledger", [_make_table(_LEDGER_COLUMNS, _list_ledger(report))])


def _summarize(report: Report, checks: Sequence[CheckResult]) -> Rows:
    yield "Verdict", state_verdict(report)
    if is_of_county_inputs(report) and (caution := warn_of_unlisted_counties(report)):
        yield "Counties", caution
    if report.error:
        yield "Error", report.error
    if job := describe_job(report):
        yield "Job", job
    yield from (("Earlier waiver", waiver) for waiver in describe_earlier_waivers(report))
    for check in checks:
        if result := describe_result(check, report):
            yield f"{result}: {check.id}", _count_findings(check) + check.headline
    yield from (("Source", source) for source in report.sources)
    yield from (("Output", output.path) for output in report.outputs)
    yield from (("Profile", profile) for profile in report.profiles)
    yield from (("Note", notice) for notice in report.notices)
    yield "Created", report.created
    without_checks = attrs.evolve(report, checks=())  # the findings would take long to convert
    yield "Report format", str(without_checks.to_dict()["format"])


def _count_findings(check: CheckResult) -> str:
    if not check.count:
        return ""
    if len(check.findings) < check.count:
        return f"{check.count:,} found, {len(check.findings):,} listed. "
    return f"{check.count:,} found. "


def _list_findings(checks: Sequence[CheckResult]) -> Rows:
    for check in checks:
        for finding in check.findings:
            yield (
                check.id,
                finding.level,
                finding.message,
                finding.remedy,
                finding.value,
                finding.county,
                finding.scc,
                finding.period,
                finding.pollutant,
                finding.source,
                finding.waived,
                pollutant_name(finding.pollutant or ""),
                period_label(finding.period),
            )


def _list_checks(checks: Sequence[CheckResult]) -> Rows:
    for check in checks:
        waivers = describe_waivers(check)
        yield (
            check.id,
            check.name,
            check.level,
            check.status,
            check.examined,
            check.count,
            check.waived,
            waivers,
            check.note,
        )


def _list_counties(report: Report) -> Rows:
    for county, blocking, warning in group_findings_by_county(report):
        yield county, ", ".join(blocking), ", ".join(warning)


def _list_ledger(report: Report) -> Rows:
    for line in report.ledger:
        period = join_period_and_year(line)
        yield (
            line.pollutant,
            period,
            line.unit,
            line.read,
            line.changed,
            sum((entry.amount for entry in line.dropped), 0.0),
            line.written,
            "; ".join(entry.reason for entry in (*line.changes, *line.dropped)),
            pollutant_name(line.pollutant or ""),
            period_label(period),
        )


def _make_table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> pl.DataFrame:
    cells = [[_fit_cell(cell) for cell in row] for row in rows]
    return pl.DataFrame(cells, list(columns), orient="row", infer_schema_length=None)


def _fit_cell(cell: object) -> object:
    if isinstance(cell, str):
        return fit_text(cell) or None
    return cell
