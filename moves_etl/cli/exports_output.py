"""Lays out the history of exports, and one run of it, for the terminal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from moves_etl.cli.terminal import format_table
from moves_etl.domain.names import pollutant_name
from moves_etl.model.report_wording import name_period, name_unit

Entry = Mapping[str, Any]  # one run, as `publish.history.history` gives it
Total = Mapping[str, Any]
_SHOWN_TOTALS = 12


def describe_history(entries: Sequence[Entry]) -> str:
    """A row for each run, with its leading total."""
    rows = [("Run", "Status", "Total", "Change", "Waivers", "Promoted")]
    for entry in entries:
        total, change = "", ""
        if entry["totals"]:
            total = _describe_total(entry["totals"][0])
            change = _describe_change(entry, entry["totals"][0])
        waived_ids = ", ".join(dict.fromkeys(waiver["id"] for waiver in entry["waivers"]))
        rows.append((entry["run"], _describe_status(entry), total, change, waived_ids, _describe_promotion(entry)))
    return format_table(rows)


def describe_run(entry: Entry) -> str:
    epoch = int(datetime.fromisoformat(entry["created"]).timestamp())
    facts = [
        ("Run", entry["run"]),
        ("Status", _describe_status(entry)),
        ("Created", f"{entry['created']} (SOURCE_DATE_EPOCH={epoch})"),
        ("Folder", entry["folder"]),
    ]
    facts += [("Output", path) for path in entry["outputs"]]
    facts.append(("Compared with", entry["previous"] or "nothing"))
    facts += [("Command line", f"{name} = {value}") for name, value in entry["command_line"].items()]
    facts += [("Waiver", f"{waiver['id']}: {waiver['reason']}") for waiver in entry["waivers"]]
    for waiver in entry["earlier_waivers"]:
        facts.append(("Earlier waiver", f"{waiver['id']} in {waiver['export']}: {waiver['reason']}"))
    facts.append(("Promoted", _describe_promotion(entry) or "no"))
    facts += [("Production file", path) for path in entry["production"]]
    text = format_table(facts)
    return f"{text}\n\n{_tabulate_totals(entry)}" if entry["totals"] else text


def _tabulate_totals(entry: Entry) -> str:
    rows = [["Pollutant", "Period", "Unit", "Total", "Change"]]
    for total in entry["totals"][:_SHOWN_TOTALS]:
        period = name_period(total["period"], total["year"])
        names = [pollutant_name(total["pollutant"]), period, name_unit(total["unit"])]
        rows.append([*names, f"{total['amount']:,.8g}", _describe_change(entry, total)])
    table = format_table(rows, text_columns=3)
    hidden_count = len(entry["totals"]) - _SHOWN_TOTALS
    return f"{table}\n... and {hidden_count:,} more; --json lists all." if hidden_count > 0 else table


def _describe_status(entry: Entry) -> str:
    return f"{entry['status']}, latest" if entry["latest"] else str(entry["status"])


def _describe_total(total: Total) -> str:
    """`150 short tons of NOX (Annual)`."""
    amount = f"{total['amount']:,.8g} {name_unit(total['unit'])}"
    return f"{amount} of {pollutant_name(total['pollutant'])} ({name_period(total['period'], total['year'])})"


def _describe_change(entry: Entry, total: Total) -> str:
    """Empty where the run was compared with none. Its `change` lists only the totals that moved."""
    if entry["change"] is None:
        return ""
    for change in entry["change"]:
        if all(change[key] == total[key] for key in ("pollutant", "period", "year", "unit")):
            return "new" if change["percent"] is None else f"{change['percent']:+.3g}%"
    return "0%"


def _describe_promotion(entry: Entry) -> str:
    return f"{entry['promoted']} by {entry['promoted_by']}" if entry["promoted"] else ""
