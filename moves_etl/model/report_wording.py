"""How the terminal and a notebook word a report: its verdict, and the codes of its ledger."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from moves_etl.domain.names import names_in_list, period_label, pollutant_name
from moves_etl.domain.periods import period_order
from moves_etl.domain.pollutants import pollutant_order
from moves_etl.domain.wording import count_of

# A Report shows itself through this module, so its classes cannot be imported here.
Report = Any
CheckResult = Any
LedgerLine = Any

LEDGER_HEADINGS = ("Pollutant", "Period", "Unit", "Read", "Changed", "Dropped", "Written")
_LEDGER_PERIODS = {"SOURCE": "In the source", "GIVEN": "As given"}  # amounts from before there are periods
_UNITS = {"TON": "short tons", "E3TON": "thousand short tons", "AS-RUN": "as run"}
_OUTCOMES = ("passed", "failed", "warned", "waived", "not checked")


def name_unit(code: str) -> str:
    """`short tons` for TON. A unit that EIS does not list stays as it is."""
    listed_name = names_in_list("unit").get(code, "")
    return _UNITS.get(code) or listed_name.lower().replace("btu", "Btu") or code


def name_period(code: str, year: int | None = None) -> str:
    """`Annual`, or with a year `Annual 2030`. In the ledger of a summary, a scenario may follow: `A (build)`."""
    code, parenthesis, scenario = code.partition(" (")
    name = _LEDGER_PERIODS.get(code) or period_label(code)
    if year:
        name += f" {year}"
    return name + parenthesis + scenario


def sort_ledger(lines: Sequence[LedgerLine]) -> list[LedgerLine]:
    """The criteria pollutants first, each by year and period."""
    return sorted(lines, key=lambda line: (pollutant_order(line.pollutant), line.year or 0, period_order(line.period)))


def format_ledger_line(line: LedgerLine) -> list[str]:
    """The cells under LEDGER_HEADINGS."""
    dropped = sum(entry.amount for entry in line.dropped)
    names = [pollutant_name(line.pollutant), name_period(line.period, line.year), name_unit(line.unit)]
    return names + [_format_amount(amount) for amount in (line.read, line.changed, dropped, line.written)]


def _format_amount(amount: float) -> str:
    """Eight digits, or the whole number where they would need an exponent. Its digits past the twelfth are noise."""
    if amount == 0:
        return "0"
    return f"{Decimal(f'{amount:.12g}'):,.0f}" if abs(amount) >= 1e7 else f"{amount:,.8g}"


def name_outcome(result: CheckResult, report: Report) -> str:
    """What a check comes to for the job: passed, failed, warned, waived, not checked or not applicable."""
    if result in report.failures:
        return "failed"
    return "warned" if result.status == "failed" else str(result.status).replace("-", " ")


def count_warnings(report: Report) -> str:
    """`no warnings`, or `2 warnings`."""
    count = sum(name_outcome(result, report) == "warned" for result in report.checks)
    return count_of(count, "warning") if count else "no warnings"


def state_verdict(report: Report, *, validating: bool = False) -> str:
    """How the job ended, in one line."""
    failed_ids = ", ".join(result.id for result in report.failures)
    failed_checks = count_of(len(report.failures), "check")
    if report.status == "failed":
        return "Failed: the job stopped at an error."
    if report.status == "unchanged":
        still_fails = f" It still fails {failed_ids}." if failed_ids else ""
        return f"Status unchanged: {report.previous_export} is still the latest export.{still_fails}"
    if report.status == "blocked" and validating:
        return f"Not valid. It fails {failed_checks}: {failed_ids}."
    if report.status == "blocked":
        return f"Blocked by {failed_checks}, and nothing was written: {failed_ids}."

    # The core's own conditions hold even for a plain copy of tables, and say nothing of the numbers.
    was_checked = any(not result.id.startswith("core.") for result in report.checks)
    with_warnings = f" with {count_warnings(report)}" if was_checked else ""
    if report.dry_run:
        outcome = f"failed {failed_ids}" if failed_ids else f"passed{with_warnings}"
        verdict = f"The dry run {outcome}. Nothing was written."
    elif failed_ids:  # a budget that is exceeded stops no output
        verdict = f"Failed {failed_checks}: {failed_ids}."
    elif validating:
        verdict = f"Valid{with_warnings}."
    elif was_checked:
        verdict = f"Passed{with_warnings}."
    else:
        verdict = "Done. No check applies to this data."
    return f"{verdict} {_count_checks(report)}" if was_checked else verdict


def _count_checks(report: Report) -> str:
    """`Checks (onroad): 102 passed, 1 waived (361), 3 not checked.`"""
    counts = Counter(name_outcome(result, report) for result in report.checks)
    phrases = {outcome: f"{counts[outcome]} {outcome}" for outcome in _OUTCOMES if counts[outcome]}
    if "waived" in phrases:
        waived_ids = [result.id for result in report.checks if result.status == "waived"]
        phrases["waived"] += f" ({', '.join(waived_ids)})"
    profiles = f" ({', '.join(report.profiles)})" if report.profiles else ""
    return f"Checks{profiles}: {', '.join(phrases.values()) or 'none applied'}."
