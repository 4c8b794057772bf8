"""What `diff --why` adds: each total's causes, the counties and SCCs that lead them, and what else differs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import polars as pl

from moves_etl.cli.terminal import format_table
from moves_etl.domain.causes import CAUSES, Leaders, Row, name_leader
from moves_etl.domain.names import Names, pollutant_name
from moves_etl.domain.periods import period_order
from moves_etl.domain.pollutants import pollutant_order
from moves_etl.domain.wording import count_of, printable
from moves_etl.model.report_wording import name_period, name_unit
from moves_etl.publish.circumstances import word_differences

_TOTALS_WITH_LEADERS = 5
_DIGITS = 6


def add_leaders(totals: list[dict[str, Any]], leader_rows: pl.DataFrame) -> list[dict[str, Any]]:
    """For JSON: each total with its `leaders` by cause."""
    leaders = Leaders(leader_rows)

    def describe(total: Row, cause: str) -> dict[str, Any]:
        places, sccs = leaders.list_places(total, cause), leaders.list_sccs(total, cause)
        return {
            "counties": [{key: row[key] for key in ("county", "tribe", "amount")} for row in places],
            "sccs": [{key: row[key] for key in ("scc", "amount")} for row in sccs],
        }

    return [total | {"leaders": {cause: describe(total, cause) for cause in CAUSES}} for total in totals]


def format_causes(causes: pl.DataFrame, leader_rows: pl.DataFrame, limit: int | None) -> str:
    """Empty if no cause has moved any total. A `limit` of 0 lists the leaders of all totals."""
    leaders = Leaders(leader_rows)
    totals = [total for total in causes.iter_rows(named=True) if leaders.list_causes(total)]
    if not totals:
        return ""
    totals.sort(key=lambda total: (period_order(total["period"] or ""), pollutant_order(total["pollutant"] or "")))
    shown = totals[: _TOTALS_WITH_LEADERS if limit is None else limit or None]
    names = Names.load()
    paragraphs = ["Why it changed", _format_totals(totals)]
    paragraphs += ["\n".join(_list_leaders(total, leaders, names)) for total in shown]
    if len(shown) < len(totals):
        paragraphs.append(
            f"... and the leaders of {count_of(len(totals) - len(shown), 'more total')}; --limit 0 lists all."
        )
    return "\n\n".join(paragraphs) + "\n"


def format_circumstances(differences: pl.DataFrame) -> str:
    lines = [f"  {printable(line)}" for line in word_differences(differences)]
    return "\n".join(["What else differs", *lines, ""]) if lines else ""


def _format_totals(totals: Sequence[Row]) -> str:
    amounts = ["change", *CAUSES]
    if not any(total["unexplained"] for total in totals):
        amounts.remove("unexplained")
    lines = [["Pollutant", "Period", "Unit", *map(str.capitalize, amounts)]]
    for total in totals:
        largest = _find_largest(total[name] for name in amounts)
        lines.append([*_name_total(total), *(_format_amount(total[name], largest) for name in amounts)])
    return format_table(lines, text_columns=3)


def _name_total(total: Row) -> list[str]:
    period = name_period(total["period"] or "", total.get("year"))
    return [pollutant_name(total["pollutant"] or ""), period, name_unit(total["unit"] or "")]


def _list_leaders(total: Row, leaders: Leaders, names: Names) -> Iterator[str]:
    yield "Leaders of {}, {}, in {}:".format(*_name_total(total))
    lines = []
    for cause in leaders.list_causes(total):
        rows = [*leaders.list_places(total, cause), *leaders.list_sccs(total, cause)]
        largest = _find_largest([*(total[part] for part in CAUSES), *(row["amount"] for row in rows)])
        for position, row in enumerate(rows):
            label = "" if position else f"  {cause.capitalize()}"
            lines.append([label, name_leader(row, names), _format_amount(row["amount"], largest)])
    yield format_table(lines, text_columns=2)


def _find_largest(amounts: Iterable[float | None]) -> float:
    return max((abs(amount) for amount in amounts if amount and math.isfinite(amount)), default=1.0)


def _format_amount(amount: float | None, largest: float) -> str:
    """Rounded as the largest amount beside it is, so that what is left of a rounded input shows as zero."""
    if amount is None:
        return "cannot tell"
    if math.isnan(amount):
        return "unknown"
    decimals = max(0, _DIGITS - 1 - math.floor(math.log10(largest)))
    if not round(amount, decimals):
        return "0"
    text = f"{amount:+,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text
