"""Hands the causes of a night's change to the reporters and, if the night is blocked, names the leading one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import polars as pl

from moves_etl.domain.causes import (
    CAUSES,
    LEADING_CAUSE,
    NOTED_CAUSES,
    NOTED_LEADERS,
    NOTED_REMARKS,
    Leaders,
    Row,
    name_leader,
)
from moves_etl.domain.names import Names, pollutant_name
from moves_etl.domain.periods import period_order
from moves_etl.domain.pollutants import pollutant_order
from moves_etl.domain.wording import in_words
from moves_etl.host.context import Context
from moves_etl.model.causes import find_causes
from moves_etl.model.report import CheckResult
from moves_etl.model.report_wording import name_period, name_unit
from moves_etl.publish.snapshot import Snapshot

_TOTAL_KEY = ["scenario", "pollutant", "period", "unit", "year"]


def note_causes(old: Snapshot, new: Snapshot, remarks: Iterable[str], context: Context) -> None:
    """Put aside each total that some cause has moved, its leaders, and the remarks, which say what else differs."""
    notes: list[str] = []
    for scenario, inventory in new.inventories.items():
        if scenario not in old.inventories:
            continue
        causes = find_causes(old.inventories[scenario], inventory)
        totals, leaders = (_label_rows(rows, scenario) for rows in (causes.totals, causes.leaders))
        context.note(NOTED_CAUSES, totals.join(leaders, _TOTAL_KEY, how="semi", nulls_equal=True))
        context.note(NOTED_LEADERS, leaders)
        notes += causes.notes
    context.note(NOTED_REMARKS, pl.DataFrame({"text": list(dict.fromkeys([*notes, *remarks]))}, {"text": pl.String}))


def _label_rows(rows: pl.DataFrame, scenario: str | None) -> pl.DataFrame:
    """Rows left as run add up to no period's total."""
    year = pl.col("year") if "year" in rows.columns else pl.lit(None, pl.Int64)
    rows = rows.drop_nulls(["pollutant", "period", "unit"]).filter(pl.col("period") != "AS-RUN")
    return rows.with_columns(scenario=pl.lit(scenario, pl.String), year=year)


def state_leading_cause(results: Iterable[CheckResult], context: Context) -> str | None:
    """Of the total that blocks the night, or else of that which moved most. None if none moved."""
    totals, leaders = context.noted(NOTED_CAUSES), context.noted(NOTED_LEADERS)
    if totals is None or leaders is None:
        return None
    totals = totals.filter(pl.col("change").is_finite())
    if totals.is_empty():
        return None
    blocking_totals = {
        (finding.pollutant, finding.period)
        for result in results
        if result.blocks and result.id.startswith("change.")
        for finding in result.findings
        if finding.level == "critical" and not finding.waived
    }

    def rank(total: Row) -> tuple[Any, ...]:
        size = max(abs(total["old"]), abs(total["new"])) or 1.0
        share = round(max(abs(total[cause] or 0) for cause in CAUSES) / size, 6)
        blocks = (total["pollutant"], total["period"]) in blocking_totals
        labels = total["scenario"] or "", total["year"] or 0, total["unit"]
        return not blocks, period_order(total["period"]), -share, pollutant_order(total["pollutant"]), labels

    total = min(totals.iter_rows(named=True), key=rank)
    return _word_cause(total, Leaders(leaders), Names.load(context))


def _word_cause(total: Row, leaders: Leaders, names: Names) -> str:
    def rank(cause: str) -> tuple[bool, float]:
        """A part that works against the change does not lead it, however large."""
        amount = total[cause] or 0.0
        return amount * total["change"] > 0, abs(amount)

    cause = max(leaders.list_causes(total), key=rank)
    scenario = f", scenario {total['scenario']}" if total["scenario"] else ""
    subject = f"{pollutant_name(total['pollutant'])} ({name_period(total['period'], total['year'])}{scenario})"
    words = CAUSES[cause]
    if cause == "unexplained":
        words = f"moves-etl cannot tell. It lies in {words}"
    amounts = f"{total[cause]:+,.6g} of {total['change']:+,.6g} {name_unit(total['unit'])}"
    first_rows = [*leaders.list_places(total, cause)[:1], *leaders.list_sccs(total, cause)[:1]]
    first_leaders = [name_leader(row, names) for row in first_rows]
    return f"{LEADING_CAUSE} of the change in {subject}: {words}, with {amounts}, led by {in_words(first_leaders)}."
