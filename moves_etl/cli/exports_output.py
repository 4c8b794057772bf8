"""Lays out the history of exports, one run of it, and its verification, for the terminal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from moves_etl.cli.terminal import format_table
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.wording import count_of, printable
from moves_etl.model.report_wording import name_period, name_unit
from moves_etl.pipeline.attribution import describe_giver
from moves_etl.publish.verification import Verification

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
        ("Run by", entry["run_by"] or "not recorded"),
        ("Folder", entry["folder"]),
    ]
    facts += [("Output", path) for path in entry["outputs"]]
    if entry["methods"]:
        facts.append(("Methods", entry["methods"]))
    facts.append(("Compared with", entry["previous"] or "nothing"))
    facts += [("Command line", f"{name} = {value}") for name, value in entry["command_line"].items()]
    facts += [("Waiver", f"{waiver['id']}: {_describe_waiver(waiver)}") for waiver in entry["waivers"]]
    for waiver in entry["other_waivers"]:
        facts.append(("Waiver of no finding", f"{waiver['id']}: {_describe_waiver(waiver)}"))
    for waiver in entry["earlier_waivers"]:
        facts.append(("Earlier waiver", f"{waiver['id']} in {waiver['export']}: {_describe_waiver(waiver)}"))
    facts.append(("Promoted", _describe_promotion(entry) or "no"))
    for waiver in entry["promotion_waivers"]:
        facts.append(("Promotion's waiver", f"{waiver['id']}: {_describe_waiver(waiver)}"))
    facts += [("Production file", path) for path in entry["production"]]
    text = format_table(facts)
    return f"{text}\n\n{_tabulate_totals(entry)}" if entry["totals"] else text


def _describe_waiver(waiver: Mapping[str, Any]) -> str:
    return f"{waiver['reason']} ({describe_giver(waiver)})"


def describe_verification(verification: Verification) -> str:
    lines = [f"{fault.kind.capitalize()}: {fault.message}" for fault in verification.faults]
    lines += [f"Added: {path} was put there by no run, and nothing vouches for it." for path in verification.added]
    lines += [f"Note: {note}" for note in verification.notes]
    runs, promotions = count_of(len(verification.runs), "run"), count_of(len(verification.promotions), "promotion")
    scope = f"{count_of(verification.file_count, 'file')} of {runs} and {promotions}"
    if verification.ok:
        lines.append(f"Verified {scope}. Each is as it was written.")
    else:
        faults = count_of(len(verification.faults), "fault")
        lines.append(f"Not verified: {faults}, after checking {scope}. Restore what is named from a backup.")
    return "\n".join(map(printable, lines))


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
