"""The ledger of each output: its totals, and what was changed and dropped on the way."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from math import isclose
from pathlib import Path

import attrs

from moves_etl.domain.names import pollutant_name
from moves_etl.domain.periods import MONTH_CODES
from moves_etl.model.ledger import TOLERANCE, LedgerLine
from moves_etl.model.report import Report
from moves_etl.model.report_wording import format_ledger_line, name_period, name_unit, sort_ledger
from moves_etl.tables.source import is_url

_SOURCE = "SOURCE"  # the period of amounts as MOVES wrote them, before any weight
_PASSED_ON = "taken into the other lines"  # how such a line ends: it is no change


@attrs.frozen
class Adjustment:
    """A reason for a change or a drop, and its amounts in words."""

    kind: str
    reason: str
    step: str | None
    amounts: Sequence[str]


@attrs.frozen
class LedgerFacts:
    """The ledger that these `outputs` share. `omits_months` says that its months are left to the year's lines.

    One that `is_like_first` has only the lines in which it differs from the job's first ledger.
    That of a summary is of the inventory that it was made from, which may hold more than the summary shows.
    """

    outputs: Sequence[str]
    totals: Sequence[Sequence[str]]
    adjustments: Sequence[Adjustment]
    omits_months: bool
    is_like_first: bool
    is_of_summary: bool


def describe_ledgers(report: Report, summaries: Collection[str]) -> list[LedgerFacts]:
    """A writer may drop rows of its own, so outputs can differ. A reader's counts are in the report's ledger alone."""
    written_lines = {line for output in report.outputs for line in output.ledger}
    counts = [line for line in report.ledger if line not in written_lines] if written_lines else report.ledger
    names_by_ledger: dict[tuple[tuple[LedgerLine, ...], bool], list[str]] = defaultdict(list)
    for output in report.outputs:
        name = output.path if is_url(output.path) else Path(output.path).relative_to(report.export or "").as_posix()
        lines = (*output.ledger, *counts)
        lines = next((known for known, _ in names_by_ledger if _are_alike(lines, known)), lines)
        names_by_ledger[lines, name in summaries].append(name)
    ledgers: list[LedgerFacts] = []
    first_lines = next((lines for lines, _ in names_by_ledger if lines), ())
    for (lines, is_of_summary), names in names_by_ledger.items():
        if not lines:
            continue
        is_like_first = bool(ledgers) and _list_accounts(lines) == _list_accounts(first_lines)
        own_lines = sort_ledger(_list_differences(lines, first_lines) if is_like_first else lines)
        shown = _drop_months(own_lines)
        totals = [format_ledger_line(line) for line in shown if line.period != _SOURCE]
        omits_months = len(shown) < len(own_lines)
        ledgers.append(LedgerFacts(names, totals, _list_adjustments(shown), omits_months, is_like_first, is_of_summary))
    return ledgers


def _are_alike(lines: Sequence[LedgerLine], others: Sequence[LedgerLine]) -> bool:
    return _list_accounts(lines) == _list_accounts(others) and not _list_differences(lines, others)


def _list_differences(lines: Sequence[LedgerLine], others: Sequence[LedgerLine]) -> list[LedgerLine]:
    """The lines that the others do not have. The last bits of a sum, which depend on its order, do not count."""
    others_by_account = defaultdict(list)
    for other in others:
        others_by_account[_get_account(other)].append(other)
    return [
        line for line in lines if not any(_is_alike(line, other) for other in others_by_account[_get_account(line)])
    ]


def _is_alike(line: LedgerLine, other: LedgerLine) -> bool:
    amounts, other_amounts = _sum_amounts(line), _sum_amounts(other)
    return amounts.keys() == other_amounts.keys() and all(
        isclose(amount, other_amounts[key], rel_tol=TOLERANCE) for key, amount in amounts.items()
    )


def _sum_amounts(line: LedgerLine) -> dict[tuple[str, str], float]:
    amounts = defaultdict(float, {("Read", ""): line.read, ("Written", ""): line.written})
    for kind, entries in (("Changed", line.changes), ("Dropped", line.dropped)):
        for entry in entries:
            amounts[kind, entry.reason] += entry.amount
    return amounts


def _get_account(line: LedgerLine) -> tuple[object, ...]:
    return line.pollutant, line.period, line.year, line.unit


def _list_accounts(lines: Sequence[LedgerLine]) -> set[tuple[object, ...]]:
    return set(map(_get_account, lines))


def _drop_months(lines: Sequence[LedgerLine]) -> list[LedgerLine]:
    """Leave out a month where the year's line stands for it: that has each reason that the month has."""
    annual_lines = {(line.pollutant, line.year, line.unit): line for line in lines if line.period == "A"}
    shown = []
    for line in lines:
        annual = annual_lines.get((line.pollutant, line.year, line.unit)) if line.period in MONTH_CODES else None
        if annual is None or (line.written and not annual.written) or _list_reasons(line) - _list_reasons(annual):
            shown.append(line)
    return shown


def _list_reasons(line: LedgerLine) -> set[str]:
    return {entry.reason for entry in (*line.changes, *line.dropped)}


def _list_adjustments(lines: Sequence[LedgerLine]) -> list[Adjustment]:
    """Each reason once, with its amount of each pollutant and period."""
    amounts: dict[tuple[str, str, str | None], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for line in lines:
        subject = f"{name_unit(line.unit)} of {pollutant_name(line.pollutant)} ({name_period(line.period, line.year)})"
        for entry in line.changes:
            if not (line.period == _SOURCE and entry.reason.startswith(_PASSED_ON)):
                amounts["Changed", entry.reason, entry.step][subject] += entry.amount
        for entry in line.dropped:
            amounts["Dropped", entry.reason, entry.step][subject] += entry.amount
    adjustments = []
    for (kind, reason, step), by_subject in amounts.items():
        sign = "+" if kind == "Changed" else ""
        phrases = [f"{amount:{sign},.8g} {subject}" for subject, amount in by_subject.items()]
        adjustments.append(Adjustment(kind, reason, step, phrases))
    return adjustments
