"""`moves-etl exports`: the history of a pipeline's exports, and their promotion to Production."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from moves_etl.cli.flags import echo_json, json_flag
from moves_etl.cli.terminal import tabulate

Entry = Mapping[str, Any]
_SHOWN_TOTALS = 12
_pipeline = click.argument("pipeline", type=click.Path(path_type=Path), metavar="PIPELINE.toml")
_run = click.argument("run", required=False)


@click.group("exports")
def command() -> None:
    """List, show and promote a pipeline's exports."""


@command.command("list")
@_pipeline
@json_flag
def list_runs(pipeline: Path, as_json: bool) -> None:
    """Show every run that is kept, the oldest first."""
    from moves_etl.publish.exports import Exports
    from moves_etl.publish.history import history, publishing_job

    entries = history(exports := Exports.of(publishing_job(pipeline)))
    if as_json:
        return echo_json(entries)
    if not entries:
        return click.echo(f"{exports.folder} holds no run yet.")
    rows = [("Run", "Status", "Total", "Change", "Waivers", "Promoted")]
    for entry in entries:
        first = next(iter(entry["totals"]), None)
        total = f"{first['amount']:,.8g} {first['unit']} {first['pollutant']}" if first else ""
        waivers = ", ".join(dict.fromkeys(waiver["id"] for waiver in entry["waivers"]))
        status = entry["status"] + ", latest" * entry["latest"]
        rows.append((entry["run"], status, total, _change(entry, first) if first else "", waivers, _promoted(entry)))
    return click.echo(tabulate(rows))


@command.command("show")
@_pipeline
@_run
@json_flag
def show_run(pipeline: Path, run: str | None, as_json: bool) -> None:
    """Show one run. RUN is its name or number; by default the latest export."""
    from moves_etl.publish.exports import Exports
    from moves_etl.publish.history import find_run, history, publishing_job

    exports = Exports.of(publishing_job(pipeline))
    name = find_run(exports, run).folder.name
    entry = next(entry for entry in history(exports) if entry["run"] == name)
    echo_json(entry) if as_json else click.echo("\n".join(_lines(entry)))


@command.command("promote")
@_pipeline
@_run
@click.option("--by", metavar="NAME", help="Who promotes it; by default your login name.")
@click.option("--waive", multiple=True, metavar="ID=REASON", help="Let it erase what was promoted before.")
def promote_run(pipeline: Path, run: str | None, by: str | None, waive: tuple[str, ...]) -> None:
    """Make the Production file of a good export, and print its path.

    RUN is the export's name or number; by default the latest. It is never pruned, and later runs are compared with it.
    """
    from moves_etl.publish.history import promote, publishing_job

    promotion, notes = promote(publishing_job(pipeline), run, by, waive)
    click.get_current_context().meta["written"] = True
    for note in notes:
        click.echo(f"Note: {note}", err=True)
    record = promotion.manifest
    click.echo(f"{record['run']} was promoted at {record['promoted']} by {record['by']}. Upload to EIS:", err=True)
    click.echo("\n".join(str(promotion.folder / name) for name in record["files"]))


def _change(entry: Entry, total: Entry) -> str:
    if entry["change"] is None:
        return ""
    for moved in entry["change"]:
        if all(moved[name] == total[name] for name in ("pollutant", "period", "year", "unit")):
            return "new" if moved["percent"] is None else f"{moved['percent']:+.3g}%"
    return "0%"


def _promoted(entry: Entry) -> str:
    return f"{entry['promoted']} by {entry['promoted_by']}" if entry["promoted"] else ""


def _lines(entry: Entry) -> Iterator[str]:
    epoch = int(datetime.fromisoformat(entry["created"]).timestamp())
    facts = [
        ("Run", entry["run"]),
        ("Status", entry["status"] + ", latest" * entry["latest"]),
        ("Created", f"{entry['created']} (SOURCE_DATE_EPOCH={epoch})"),
        ("Folder", entry["folder"]),
        *(("Output", path) for path in entry["outputs"]),
        ("Compared with", entry["previous"] or "nothing"),
        *(("Command line", f"{name} = {value}") for name, value in entry["command_line"].items()),
        *(("Waiver", f"{w['id']}: {w['reason']}") for w in entry["waivers"]),
        *(("Earlier waiver", f"{w['id']} in {w['export']}: {w['reason']}") for w in entry["earlier_waivers"]),
        ("Promoted", _promoted(entry) or "no"),
        *(("Production file", path) for path in entry["production"]),
    ]
    yield tabulate(facts)
    if totals := entry["totals"]:
        rows = [
            (
                t["pollutant"],
                f"{t['period']} {t['year'] or ''}".strip(),
                t["unit"],
                f"{t['amount']:,.8g}",
                _change(entry, t),
            )
            for t in totals[:_SHOWN_TOTALS]
        ]
        yield "\n" + tabulate([("Pollutant", "Period", "Unit", "Total", "Change"), *rows], right=3)
    if more := len(totals[_SHOWN_TOTALS:]):
        yield f"... and {more:,} more; --json lists all."
