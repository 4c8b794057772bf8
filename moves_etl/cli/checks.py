from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from moves_etl.cli.flags import echo_json, json_flag, plugin_flags
from moves_etl.cli.terminal import tabulate


@click.command("checks")
@click.argument("id", required=False)
@click.option("--profile", metavar="NAME", help="Only the checks of this profile, at its levels.")
@json_flag
@plugin_flags
def command(
    id: str | None, profile: str | None, as_json: bool, plugins: tuple[str, ...], disabled: tuple[str, ...]
) -> None:
    """List the checks, or explain one."""
    from moves_etl.errors import InputError, suggest
    from moves_etl.host.registry import Registry
    from moves_etl.pipeline.validation.listing import list_checks

    registry = Registry(map(Path, plugins), disabled)
    for package in registry.broken():
        click.echo(f"Note: the plugin {package.name!r} failed to load, and may hold more: {package.error}", err=True)
    entries = list_checks(registry, profile)
    if id is not None:
        ids = [entry["id"] for entry in entries]
        entries = [entry for entry in entries if entry["id"] == id]
        if not entries:
            where = f" in the profile {profile}" if profile else ""
            hint = suggest(id, ids, "`moves-etl checks` lists them.")
            raise InputError(f"There is no check {id!r}{where}. {hint}")
    if as_json:
        echo_json(entries)
    elif id is None:
        click.echo(tabulate([("ID", "Level", "Name"), *((e["id"], e["level"], e["name"]) for e in entries)]))
    else:
        click.echo(_explain(entries[0]))


def _explain(entry: dict[str, Any]) -> str:
    profiles = ", ".join(f"{name} ({level})" for name, level in entry["profiles"].items())
    waive = f'--waive "{entry["id"]}=REASON"' if entry["waivable"] else "cannot be waived"
    rows = [
        ("Level", entry["level"]),
        ("Rule", entry["description"]),
        ("Runs", f"in the profiles {profiles}" if profiles else f"on all {entry['shape']} data"),
        ("To fix", entry["remedy"]),
        ("To waive", waive),
    ]
    return f"{entry['id']}: {entry['name']}\n" + tabulate([row for row in rows if row[1]])
