"""The ledger of each output: its totals, and what was changed and dropped on the way."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import attrs

from moves_etl.domain.names import pollutant_name
from moves_etl.domain.periods import MONTH_CODES
from moves_etl.model.ledger import LedgerLine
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
    """

    outputs: Sequence[str]
    totals: Sequence[Sequence[str]]
    adjustments: Sequence[Adjustment]
    omits_months: bool
    is_like_first: bool


def describe_ledgers(report: Report) -> list[LedgerFacts]:
    """A writer may drop rows of its own, so outputs can differ. A reader's counts are in the report's ledger alone."""
    written_lines = {line for output in report.outputs for line in output.ledger}
    counts = [line for line in report.ledger if line not in written_lines] if written_lines else report.ledger
    names_by_ledger: dict[tuple[LedgerLine, ...], list[str]] = defaultdict(list)
    for output in report.outputs:
        name = output.path if is_url(output.path) else Path(output.path).relative_to(report.export or "").as_posix()
        names_by_ledger[(*output.ledger, *counts)].append(name)
    ledgers: list[LedgerFacts] = []
    first_lines = next((lines for lines in names_by_ledger if lines), ())
    for lines, names in names_by_ledger.items():
        if not lines:
            continue
        is_like_first = bool(ledgers) and _list_accounts(lines) == _list_accounts(first_lines)
        own_lines = sort_ledger([line for line in lines if not (is_like_first and line in first_lines)])
        shown = _drop_months(own_lines)
        totals = [format_ledger_line(line) for line in shown if line.period != _SOURCE]
        ledgers.append(LedgerFacts(names, totals, _list_adjustments(shown), len(shown) < len(own_lines), is_like_first))
    return ledgers


def _list_accounts(lines: Sequence[LedgerLine]) -> set[tuple[object, ...]]:
    return {(line.pollutant, line.period, line.year, line.unit) for line in lines}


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
    """Each reason once, with its amount in each line."""
    amounts: dict[tuple[str, str, str | None], list[str]] = defaultdict(list)
    for line in lines:
        subject = f"{name_unit(line.unit)} of {pollutant_name(line.pollutant)} ({name_period(line.period, line.year)})"
        for entry in line.changes:
            if not (line.period == _SOURCE and entry.reason.startswith(_PASSED_ON)):
                amounts["Changed", entry.reason, entry.step].append(f"{entry.amount:+,.8g} {subject}")
        for entry in line.dropped:
            amounts["Dropped", entry.reason, entry.step].append(f"{entry.amount:,.8g} {subject}")
    return [Adjustment(*key, phrases) for key, phrases in amounts.items()]
