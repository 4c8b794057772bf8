"""Prints how a job ended: notes, findings, totals, what was not checked, the files, and last the verdict.

Results go to standard output, and messages to standard error. The findings are the result of `validate`.
"""

from __future__ import annotations

from collections.abc import Iterable

import click

from moves_etl.cli.findings import describe_checks, describe_findings, describe_unchecked
from moves_etl.cli.terminal import OUTPUTS_WRITTEN
from moves_etl.cli.totals import describe_totals, describe_user_changes
from moves_etl.model.report import Report
from moves_etl.model.report_wording import state_verdict


def show_outcome(report: Report, *, quiet: bool, validating: bool = False, table: str | None = None) -> None:
    """Exits 1 if a check failed. A `table` is the job's result, and takes the place of its totals and files."""
    click.get_current_context().meta[OUTPUTS_WRITTEN] = bool(report.outputs)
    if not quiet:
        _echo_lines((f"Note: {notice}" for notice in report.notices), err=True)
    only_failures = quiet or report.status == "unchanged"
    _echo_lines(describe_checks(report.failures) if only_failures else describe_findings(report), err=not validating)

    if report.status == "blocked":
        if report.export:
            click.echo(f"The report is in {report.export}.", err=True)
        _echo_verdict(report, validating=validating, err=not validating)
    elif table is not None:
        _show_table(report, table, quiet=quiet)
    elif not quiet:
        if report.status != "unchanged":
            _show_results(report)
        _echo_verdict(report, validating=validating, err=False)

    if report.failures:
        raise click.exceptions.Exit(1)


def _show_results(report: Report) -> None:
    # The totals of a summary are in its own table, which may hold only a part of the inventory.
    describe_ledger = describe_user_changes if report.shape == "summary" else describe_totals
    _echo_lines(describe_ledger(report.ledger), err=False)
    _echo_lines(describe_unchecked(report), err=False)
    _echo_lines((f"Wrote {output.path}" for output in report.outputs), err=False)


def _show_table(report: Report, table: str, *, quiet: bool) -> None:
    if not quiet:
        _echo_lines(describe_user_changes(report.ledger), err=True)
    click.echo(table, nl=False)
    # Even a quiet job tells of these, or its table would pass for fully checked.
    is_partly_checked = any(result.status in ("waived", "not-checked") for result in report.checks)
    if is_partly_checked or not quiet:
        _echo_lines(describe_unchecked(report), err=True)
        _echo_verdict(report, validating=False, err=True)


def _echo_verdict(report: Report, *, validating: bool, err: bool) -> None:
    color = "red" if report.failures else "green"
    click.secho(state_verdict(report, validating=validating), fg=color, bold=True, err=err)


def _echo_lines(lines: Iterable[str], *, err: bool) -> None:
    for line in lines:
        click.echo(line, err=err)
