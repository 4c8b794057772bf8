"""The part of a job's ledger that the terminal shows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from moves_etl.cli.terminal import format_table
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.wording import count_of, some
from moves_etl.model.ledger import Entry, LedgerLine
from moves_etl.model.report_wording import LEDGER_HEADINGS, format_ledger_line, sort_ledger

_SHOWN_TOTALS = 24
_SHOWN_NAMES = 5


def describe_totals(ledger: Sequence[LedgerLine]) -> list[str]:
    """The main totals, what the user's own steps did, and what the table leaves out."""
    shown = _pick_main_lines(ledger)
    shown += [line for line in ledger if _list_user_entries(line) and line not in shown]
    if not shown:
        return []
    return [*_tabulate(shown), *_describe_hidden(ledger, shown)]


def describe_user_changes(ledger: Sequence[LedgerLine]) -> list[str]:
    """Only the totals that one of the user's own steps changed or dropped."""
    changed = [line for line in ledger if _list_user_entries(line)]
    return _tabulate(changed) if changed else []


def _list_user_entries(line: LedgerLine) -> list[Entry]:
    return [entry for entry in (*line.changes, *line.dropped) if entry.step]


def _pick_main_lines(ledger: Sequence[LedgerLine]) -> list[LedgerLine]:
    """What was written or changed. If that is too long, the annual totals stand for the other periods."""
    lines = [line for line in ledger if line.written or (line.changed and not line.dropped)]
    annual_lines = [line for line in lines if line.period == "A"]
    if annual_lines and len(lines) > _SHOWN_TOTALS:
        lines = annual_lines
    return sort_ledger(lines)[:_SHOWN_TOTALS]


def _tabulate(lines: Sequence[LedgerLine]) -> list[str]:
    """The table, and under it the reason that each of the user's steps gave."""
    table = format_table([LEDGER_HEADINGS, *map(format_ledger_line, lines)], text_columns=3)
    reasons = [f"By {entry.step}: {entry.reason}" for line in lines for entry in _list_user_entries(line)]
    return [table, *dict.fromkeys(reasons)]


def _describe_hidden(ledger: Sequence[LedgerLine], shown: Sequence[LedgerLine]) -> list[str]:
    """Name the pollutants of which nothing was written, by reason, and count the other totals that are not shown."""
    kept_pollutants = {line.pollutant for line in ledger if line.written} | {line.pollutant for line in shown}
    dropped_lines = [line for line in ledger if line.dropped and line.pollutant not in kept_pollutants]
    names_by_reason: dict[str, list[str]] = defaultdict(list)
    for line in sort_ledger(dropped_lines):
        for entry in line.dropped:
            names_by_reason[entry.reason].append(pollutant_name(line.pollutant))
    notes = [
        f"Left out: {some(dict.fromkeys(names), _SHOWN_NAMES)} ({reason})." for reason, names in names_by_reason.items()
    ]
    if other_count := len(ledger) - len(shown) - len(dropped_lines):
        notes.append(f"... and {count_of(other_count, 'more total')}; --report FILE lists all.")
    return notes
