"""The words around a report's table: its title, its verdict on the budgets, and how it was made."""

from __future__ import annotations

import re

import attrs
import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain.periods import is_a_day
from moves_etl.domain.wording import some
from moves_etl_summary.columns import title_of
from moves_etl_summary.forms.grid import label_of, shown_keys

_WEIGHTS = "Typical days in MOVES output are weighted by the days of each month, 5/7 weekdays and 2/7 weekend days."


@attrs.frozen
class Words:
    title: str
    subtitle: str
    verdict: str
    exceeds: bool
    notes: list[tuple[str, str]]


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)


def words_of(data: Dataset, context: Context) -> Words:
    layout, lines, report = data.meta["layout"], data["lines"], context.report
    subject = (
        f"Emission factors per {layout['per']}" if layout["per"] else "Emissions" if layout["emits"] else "Activity"
    )
    groups = [title_of(column) for column in layout["asked"]]
    groups = [word if word.isupper() else word.lower() for word in groups]
    by = " and ".join(filter(None, [", ".join(groups[:-1]), *groups[-1:]]))
    title = "Emissions and budgets" if "budget" in lines.columns else subject + f" by {by}" * bool(by)
    first, shown = lines.row(0, named=True), (*shown_keys(data), layout["across"])
    constants = [label_of(first, key) for key in reversed(layout["fixed"]) if key not in shown]
    years = [] if "year" in shown else [" and ".join(map(str, layout["years"]))]
    fleet = [phrase[0].upper() + phrase[1:] for phrase in layout["fleet"]]
    notes = [("Sources", some(report.sources, 12)), ("MOVES version", ", ".join(layout["versions"]))]
    notes += [("Method", " ".join([*_method(data), *layout["notes"]]))]
    steps = (entry for line in report.ledger for entry in (*line.changes, *line.dropped) if entry.step)
    notes += [("Changes", "; ".join(dict.fromkeys(entry.reason for entry in steps)))]
    waivers = [f"{waiver.id}: {waiver.reason}" for check in report.checks if check.waived for waiver in check.waivers]
    notes += [("Waivers", "; ".join(waivers) or "None")]
    notes += [("Warning", c.headline) for c in report.checks if c.status == "failed" and c.id != "summary.budget"]
    notes += [("Note", notice) for notice in report.notices]
    notes += [("Made", f"{report.created[:10]} with moves-etl")]
    tests = lines["budget"].count() if "budget" in lines.columns else 0
    over = next((check.count for check in report.checks if check.id == "summary.budget"), 0)
    verdict = f"Over budget in {over} of {tests} tests." if over else f"Within budget in {tests} of {tests} tests."
    return Words(
        layout["title"] or title,
        " · ".join(filter(None, [*constants, *years, *fleet])),
        verdict if tests else "",
        bool(over),
        [(name, printable(text)) for name, text in notes if text],
    )


def _method(data: Dataset) -> list[str]:
    layout, lines = data.meta["layout"], data["lines"]
    periods = lines["period"].unique().to_list()
    if layout["is_rates"]:
        return ["MOVES's rates per distance are added over processes, and over nothing else."]
    said = []
    if "AS-RUN" in periods:
        said.append("Each time is as MOVES wrote it, with no weights, and times are not added up.")
    elif layout["from_moves"]:
        said.append(_WEIGHTS + " A day is the mean over its months." * any(map(is_a_day, periods)))
    if layout["per"]:
        said.append("A factor is summed emissions over summed activity, in subtotals too. Activity counts once.")
    if layout["baseline"]:
        said.append(f"Change is from {layout['baseline']}.")
    if "budget" in lines.columns:
        said.append("Each year is held to the budget of that year, or else the latest earlier one, unrounded.")
        said.append("Margin is the budget less the emissions.")
    if lines.select((pl.col("credit") != 0).any()).item():
        said.append("Off-model credits are part of the emissions shown below them.")
    return said
