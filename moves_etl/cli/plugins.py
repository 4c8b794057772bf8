"""`moves-etl plugins`: lists the plugins, shows the options of one, or starts a new one."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from moves_etl.cli.flags import echo_json, json_flag, plugin_flags
from moves_etl.cli.terminal import format_table
from moves_etl.errors import InputError, suggest

Entry = dict[str, Any]


@click.command("plugins")
@click.argument("words", nargs=-1, metavar="[NAME | new NAME]")
@json_flag
@plugin_flags
def command(words: tuple[str, ...], as_json: bool, plugins: tuple[str, ...], disabled: tuple[str, ...]) -> None:
    """List the plugins, or show one's options, or start a new one."""
    match words:
        case ():
            _show_plugins(None, as_json, plugins, disabled)
        case (name,) if name != "new":
            _show_plugins(name, as_json, plugins, disabled)
        case ("new", folder):
            _start_plugin(Path(folder))
        case _:
            raise click.UsageError("Write `plugins`, `plugins NAME` or `plugins new NAME`.")


def _show_plugins(name: str | None, as_json: bool, plugin_files: tuple[str, ...], disabled: tuple[str, ...]) -> None:
    from moves_etl.cli.listing import list_plugins
    from moves_etl.host.registry import Registry

    entries = list_plugins(Registry(map(Path, plugin_files), disabled))
    if name is not None:
        entries = _find_plugins(entries, name)

    if as_json:
        echo_json(entries)
    elif name is None:
        rows = [("Kind", "Name", "From", "Does")]
        for entry in entries:
            rows.append((entry["kind"], entry["name"], entry["package"], entry["error"] or entry["summary"]))
        click.echo(format_table(rows))
    else:
        click.echo("\n\n".join(map(_explain_plugin, entries)))


def _find_plugins(entries: list[Entry], name: str) -> list[Entry]:
    """The plugins of that name, or else all those of the package of that name."""
    for key in ("name", "package"):
        if matches := [entry for entry in entries if entry[key] == name]:
            return matches
    raise InputError(f"There is no plugin {name!r}. {suggest(name, {entry['name'] for entry in entries})}")


def _explain_plugin(entry: Entry) -> str:
    lines = [f"{entry['name']} ({entry['kind']}, from {entry['package']})", entry["error"] or entry["description"]]
    for option in entry["options"]:
        default = "" if option["default"] in (None, [], {}, "") else f"; by default {option['default']}"
        lines.append(f"\n  --set {entry['name']}.{option['name']}=...   or {option['variable']}")
        lines.append(f"      {option['help']} ({option['type']}{default})")
    return "\n".join(lines)


def _start_plugin(folder: Path) -> None:
    from moves_etl.scaffold import write_project

    write_project(folder)
    click.echo(f'Wrote {folder}. Next, in that folder:\n  pip install -e ".[test]"\n  pytest')
