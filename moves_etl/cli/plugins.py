from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from moves_etl.cli.flags import echo_json, json_flag, plugin_flags
from moves_etl.cli.terminal import tabulate


@click.command("plugins")
@click.argument("words", nargs=-1, metavar="[NAME | new NAME]")
@json_flag
@plugin_flags
def command(words: tuple[str, ...], as_json: bool, plugins: tuple[str, ...], disabled: tuple[str, ...]) -> None:
    """List the plugins, or show one's options, or start a new one."""
    if len(words) > 1 + (words[:1] == ("new",)) or words == ("new",):
        raise click.UsageError("Write `plugins`, `plugins NAME` or `plugins new NAME`.")
    if words[1:]:
        return _new(Path(words[1]))
    name = words[0] if words else None
    from moves_etl.cli.listing import list_plugins
    from moves_etl.errors import InputError, suggest
    from moves_etl.host.registry import Registry

    entries = list_plugins(Registry(map(Path, plugins), disabled))
    if name is not None:
        names = {entry["name"] for entry in entries}
        entries = [e for e in entries if e["name"] == name] or [e for e in entries if e["package"] == name]
        if not entries:
            raise InputError(f"There is no plugin {name!r}. {suggest(name, names)}")
    if as_json:
        echo_json(entries)
    elif name is None:
        rows = [(e["kind"], e["name"], e["package"], e["error"] or e["summary"]) for e in entries]
        click.echo(tabulate([("Kind", "Name", "From", "Does"), *rows]))
    else:
        click.echo("\n\n".join(map(_explain, entries)))


def _new(folder: Path) -> None:
    from moves_etl.scaffold import write_project

    write_project(folder)
    click.echo(f'Wrote {folder}. Next, in that folder:\n  pip install -e ".[test]"\n  pytest')


def _explain(entry: dict[str, Any]) -> str:
    lines = [f"{entry['name']} ({entry['kind']}, from {entry['package']})", entry["error"] or entry["description"]]
    for item in entry["options"]:
        default = "" if item["default"] in (None, [], {}, "") else f"; by default {item['default']}"
        lines.append(f"\n  --set {entry['name']}.{item['name']}=...   or {item['variable']}")
        lines.append(f"      {item['help']} ({item['type']}{default})")
    return "\n".join(lines)
