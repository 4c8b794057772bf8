"""`moves-etl checks`: lists the checks, or explains one."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from moves_etl.cli.flags import echo_json, json_flag, plugin_flags
from moves_etl.cli.terminal import format_table
from moves_etl.domain.wording import name_shape
from moves_etl.errors import InputError, suggest

Entry = dict[str, Any]


@click.command("checks")
@click.argument("id", required=False)
@click.option("--profile", metavar="NAME", help="Only the checks of this profile, at its levels.")
@json_flag
@plugin_flags
def command(
    id: str | None, profile: str | None, as_json: bool, plugins: tuple[str, ...], disabled: tuple[str, ...]
) -> None:
    """List the checks, or explain one."""
    from moves_etl.host.registry import Registry
    from moves_etl.pipeline.validation.listing import list_checks

    registry = Registry(map(Path, plugins), disabled)
    for package in registry.broken():
        click.echo(f"Note: the plugin {package.name!r} failed to load, and may hold more: {package.error}", err=True)
    entries = list_checks(registry, profile)
    if id is not None:
        entries = [_find_check(entries, id, profile)]

    if as_json:
        echo_json(entries)
    elif id is None:
        rows = [(entry["id"], entry["level"], entry["name"]) for entry in entries]
        click.echo(format_table([("ID", "Level", "Name"), *rows]))
    else:
        click.echo(_explain_check(entries[0]))


def _find_check(entries: list[Entry], id: str, profile: str | None) -> Entry:
    entries_by_id = {entry["id"]: entry for entry in entries}
    if id not in entries_by_id:
        where = f" in the profile {profile}" if profile else ""
        hint = suggest(id, entries_by_id, "`moves-etl checks` lists them.")
        raise InputError(f"There is no check {id!r}{where}. {hint}")
    return entries_by_id[id]


def _explain_check(entry: Entry) -> str:
    profiles = ", ".join(f"{name} ({level})" for name, level in entry["profiles"].items())
    facts = {
        "Level": entry["level"],
        "Rule": entry["description"],
        "Runs": f"in the profiles {profiles}" if profiles else f"on all {name_shape(entry['shape'])} data",
        "To fix": entry["remedy"],
        "To waive": f'--waive "{entry["id"]}=REASON"' if entry["waivable"] else "cannot be waived",
    }
    table = format_table([(title, text) for title, text in facts.items() if text])
    return f"{entry['id']}: {entry['name']}\n{table}"
