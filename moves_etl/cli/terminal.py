"""Runs a job at a terminal: progress bars while it works, a summary when it ends."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from moves_etl.host.context import Progress
    from moves_etl.model.report import CheckResult, Finding, Report

SHOWN_FINDINGS = 3
SHOWN_TOTALS = 24


@contextmanager
def progress_bars(quiet: bool) -> Iterator[Progress | None]:
    if quiet or not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    label = progress.TextColumn("{task.description}", markup=False)
    columns = label, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def move(task: str, done: float, total: float | None) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(task, total=total)
            bars.update(tasks[task], completed=done, total=total)
            if total is not None and done >= total:
                bars.remove_task(tasks.pop(task))

        yield move


def show(report: Report, *, quiet: bool, validating: bool = False, table: str | None = None) -> None:
    """Print how a job ended, and exit 1 if a check failed it. Findings are the result of `validate`, else messages.

    A `table` is the job's result, in the place of its totals and files.
    """
    click.get_current_context().meta["written"] = bool(report.outputs)
    _show(report, quiet, validating, table)
    if report.failures:
        raise click.exceptions.Exit(1)


def _show(report: Report, quiet: bool, validating: bool, table: str | None) -> None:
    blocking = report.failures
    is_brief = quiet or report.status == "unchanged"
    if not quiet:
        for notice in report.notices:
            click.echo(f"Note: {notice}", err=True)
    # The line of counts names what was not checked. Beside a printed table, the reason is given too.
    unchecked = [r for r in report.checks if table and r.status == "not-checked" and r not in blocking]
    for text in describe(blocking if is_brief else [*unchecked, *with_findings(report)]):
        click.echo(text, err=not validating)
    if report.status == "unchanged":
        return None if quiet else click.echo(f"Status unchanged: {report.previous_export} is still the latest export.")
    if report.status == "blocked":
        verdict = "Not valid" if validating else "Blocked, and nothing was written"
        click.secho(f"{verdict}: {', '.join(r.id for r in blocking)}.", fg="red", bold=True, err=not validating)
        if report.export:
            click.echo(f"The report is in {report.export}.", err=True)
        return None
    if table is not None:
        click.echo("" if quiet else _totals(report, only_own=True), nl=False, err=True)
        click.echo(table, nl=False)
        if any(result.status in ("waived", "not-checked") for result in report.checks):
            click.echo(_counts(report), err=True)  # even if quiet, or the table would pass for fully checked
        return None
    if quiet:
        return None
    click.echo(_totals(report, only_own=report.shape == "summary"), nl=False)
    if not all(result.id.startswith("core.") for result in report.checks):
        click.echo(_counts(report))
    color = "red" if blocking else "green"
    if report.dry_run:
        outcome = f"failed {', '.join(result.id for result in blocking)}" if blocking else "passed"
        return click.secho(f"The dry run {outcome}. Nothing was written.", fg=color, bold=True)
    done = "Valid." if validating else "\n".join(f"Wrote {output.path}" for output in report.outputs)
    return click.secho(done, fg=color, bold=True)


def with_findings(report: Report) -> list[CheckResult]:
    """The checks that found something or were waived, with those that fail the job last."""
    failures = report.failures
    others = [r for r in report.checks if r not in failures and r.status in ("failed", "waived")]
    return [*others, *failures]


def placed(finding: Finding) -> str:
    """The message, and what it does not say of the finding's place."""
    keys = [finding.source, finding.county, finding.scc, finding.period, finding.pollutant]
    place = ", ".join(key for key in keys if key and key not in finding.message)
    return finding.message + (f" [{place}]" if place else "")


def describe(results: Sequence[CheckResult]) -> Iterator[str]:
    """The checks in words. Those that end alike, in the same remedy or reason, stand together and give it once."""
    groups: dict[object, list[CheckResult]] = {}
    for result in results:
        groups.setdefault((_kind(result), result.blocks, _ending(result) or result.id), []).append(result)
    for group in groups.values():
        by_findings: dict[tuple[str, ...], list[CheckResult]] = {}
        for result in group:
            by_findings.setdefault(_findings(result), []).append(result)
        lines = [line for findings, alike in by_findings.items() for line in (_heading(alike), *findings)]
        yield "\n  ".join(["\n".join(lines), *_ending(group[0])])


def _kind(result: CheckResult) -> str:
    return {"failed": result.level, "not-checked": "not checked"}.get(result.status, result.status).capitalize()


def _heading(results: Sequence[CheckResult]) -> str:
    kind = _kind(results[0])
    ids = ", ".join(r.id + (f" ({r.count:,} findings)" if r.count > 1 else "") for r in results)
    return click.style(f"{kind} {ids}", fg="red" if results[0].blocks or kind == "Critical" else "yellow")


def _unwaived(result: CheckResult) -> list[Finding]:
    return [finding for finding in result.findings if finding.waived is None]


def _findings(result: CheckResult) -> tuple[str, ...]:
    listed = _unwaived(result)
    shown = listed[:SHOWN_FINDINGS]
    lines = [f"  {placed(finding)}" for finding in shown]
    if (more := result.count - result.waived - len(shown)) > 0:
        further = len(listed) - len(shown)
        lines.append(
            f"  ... and {more:,} more; --report FILE{' --set check.max_findings=0' * (further < more)} lists them."
        )
    return tuple(lines)


def _ending(result: CheckResult) -> tuple[str, ...]:
    reasons = [waiver.reason for waiver in result.waivers]
    if result.status == "waived":
        return tuple(f"Reason: {reason}" for reason in reasons)
    lines = [f"{result.waived:,} waived: {'; '.join(reasons)}"] if result.waived else []
    lines += [result.note] if result.note else []
    remedies = dict.fromkeys(finding.remedy for finding in _unwaived(result)[:SHOWN_FINDINGS] if finding.remedy)
    return (*lines, *(f"To fix: {remedy}" for remedy in remedies))


def _totals(report: Report, *, only_own: bool) -> str:
    """The main totals, and every line in which one of the user's own steps changed or dropped something."""
    written = [line for line in report.ledger if line.written or (line.changed and not line.dropped)]
    annual = [line for line in written if line.period == "A"]
    lines = annual if annual and len(written) > SHOWN_TOTALS else written
    lines = sorted(lines, key=lambda line: not line.pollutant[:1].isalpha())[: 0 if only_own else SHOWN_TOTALS]
    own = {line: [entry for entry in (*line.changes, *line.dropped) if entry.step] for line in report.ledger}
    lines += [line for line, entries in own.items() if entries and line not in lines]
    if not lines:
        return ""
    rows = [("Pollutant", "Period", "Unit", "Read", "Changed", "Dropped", "Written")]
    for line in lines:
        amounts = line.read, line.changed, sum(entry.amount for entry in line.dropped), line.written
        period = f"{line.period} {line.year}" if line.year else line.period
        rows.append((line.pollutant, period, line.unit, *map(_figure, amounts)))  # type: ignore[arg-type]
    notes = list(dict.fromkeys(f"By {entry.step}: {entry.reason}" for entries in own.values() for entry in entries))
    if not only_own and (hidden := len(report.ledger) - len(lines)):
        notes.append(f"{hidden} more ledger lines are in --report FILE.")
    return "\n".join([tabulate(rows, right=3), *notes, ""])


def _figure(amount: float) -> str:
    """Eight digits, or the whole number where they would need an exponent."""
    return f"{amount:,.0f}" if abs(amount) >= 1e7 else f"{amount:,.8g}" if amount else "0"


def _counts(report: Report) -> str:
    statuses = ["unmet" if result in report.failures else result.status for result in report.checks]
    words = {
        "passed": "passed",
        "unmet": "failed",
        "failed": "warned",
        "waived": "waived",
        "not-checked": "not checked",
    }
    counts = []
    for status, word in words.items():
        if ids := [result.id for result, own in zip(report.checks, statuses, strict=True) if own == status]:
            named = "" if word in ("passed", "warned") else f" ({', '.join(ids)})"
            counts.append(f"{len(ids)} {word}{named}")
    profiles = f" ({', '.join(report.profiles)})" if report.profiles else ""
    return f"Checks{profiles}: {', '.join(counts)}."


def tabulate(rows: Sequence[Sequence[str]], right: int | None = None) -> str:
    """Rows in aligned columns; those from `right` on are flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    first_right = len(widths) if right is None else right
    return "\n".join(
        "  ".join(
            cell.rjust(width) if at >= first_right else cell.ljust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
