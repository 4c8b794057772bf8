"""The ledger of each output: its totals, and what was changed and dropped on the way."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import attrs

from moves_etl.domain.names import pollutant_name
from moves_etl.domain.periods import MONTH_CODES
from moves_etl.domain.wording import some
from moves_etl.model.ledger import LedgerLine
from moves_etl.model.report import Report
from moves_etl.model.report_wording import format_ledger_line, name_period, name_unit, sort_ledger
from moves_etl.tables.source import is_url

_SOURCE = "SOURCE"  # the period of amounts as MOVES wrote them, before any weight
_PASSED_ON = "taken into the other lines"  # how such a line ends: it is no change
_MOST_AMOUNTS = 8


@attrs.frozen
class Adjustment:
    """A reason for a change or a drop, and its amounts in words."""

    kind: str
    reason: str
    step: str | None
    amounts: str


@attrs.frozen
class LedgerFacts:
    """The ledger that these `outputs` share. `omits_months` says that its months are left to the year's lines."""

    outputs: Sequence[str]
    totals: Sequence[Sequence[str]]
    adjustments: Sequence[Adjustment]
    omits_months: bool


def describe_ledgers(report: Report) -> list[LedgerFacts]:
    """A writer may drop rows of its own, so outputs can differ. A reader's counts are in the report's ledger alone."""
    written_lines = {line for output in report.outputs for line in output.ledger}
    counts = [line for line in report.ledger if line not in written_lines] if written_lines else report.ledger
    names_by_ledger: dict[tuple[LedgerLine, ...], list[str]] = defaultdict(list)
    for output in report.outputs:
        name = output.path if is_url(output.path) else Path(output.path).relative_to(report.export or "").as_posix()
        names_by_ledger[(*output.ledger, *counts)].append(name)
    return [_describe_ledger(sort_ledger(lines), names) for lines, names in names_by_ledger.items() if lines]


def _describe_ledger(lines: Sequence[LedgerLine], outputs: Sequence[str]) -> LedgerFacts:
    annual = {(line.pollutant, line.year): line for line in lines if line.period == "A" and line.written}
    shown = [line for line in lines if line.period not in MONTH_CODES or (line.pollutant, line.year) not in annual]
    totals = [format_ledger_line(line) for line in shown if line.period != _SOURCE]
    return LedgerFacts(outputs, totals, _list_adjustments(lines), omits_months=len(shown) < len(lines))


def _list_adjustments(lines: Sequence[LedgerLine]) -> list[Adjustment]:
    """Each reason once. Its amounts are those of the ledger's lines, the months last."""
    amounts: dict[tuple[str, str, str | None], list[str]] = defaultdict(list)
    for line in sorted(lines, key=lambda line: line.period in MONTH_CODES):
        subject = f"{name_unit(line.unit)} of {pollutant_name(line.pollutant)} ({name_period(line.period, line.year)})"
        for entry in line.changes:
            if not (line.period == _SOURCE and entry.reason.startswith(_PASSED_ON)):
                amounts["Changed", entry.reason, entry.step].append(f"{entry.amount:+,.8g} {subject}")
        for entry in line.dropped:
            amounts["Dropped", entry.reason, entry.step].append(f"{entry.amount:,.8g} {subject}")
    return [Adjustment(*key, some(phrases, _MOST_AMOUNTS)) for key, phrases in amounts.items()]
