"""The command `moves-etl codes`. `--help` loads this module, so it imports nothing heavy."""

from __future__ import annotations

import datetime
import glob
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from moves_etl.domain.wording import count_of

if TYPE_CHECKING:
    from moves_etl_eis.codes.reference import Codes

_folder_option = click.option(
    "--codes",
    "folder",
    metavar="FOLDER",
    type=click.Path(path_type=Path, file_okay=False),
    envvar="MOVES_ETL_CODES_DIRECTORY",
    show_envvar=True,
    callback=lambda context, parameter, folder: folder and folder.expanduser(),
    help="The folder of imported code lists. By default, one in your profile.",
)


@click.group("codes")
def command() -> None:
    """Find a code, list the code lists in force, or import newer ones."""


@command.command("import")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@_folder_option
@click.option("--list", "name", metavar="NAME", help="Which list the files hold, where they do not show it.")
@click.option(
    "--date",
    metavar="YYYY-MM-DD",
    type=click.DateTime(["%Y-%m-%d"]),
    help="The day of the export. By default, the date in the file's name, or else the file's own.",
)
def import_files(files: tuple[str, ...], folder: Path | None, name: str | None, date: datetime.datetime | None) -> None:
    """Import CSV or Excel exports of EIS code lists, outlier limits, tracts, blocks or shapes."""
    from moves_etl_eis.codes.importing import import_lists
    from moves_etl_eis.codes.reference import Codes

    folder = Codes(directory=folder).folder
    paths = [path for file in files for path in _expand_wildcards(file)]
    for line in import_lists(paths, folder, name, date.date() if date else None):
        click.echo(line)
    click.echo(f"Imported into {folder}")


def _expand_wildcards(file: str) -> list[Path]:
    """Windows leaves wildcards to the program."""
    matches = [] if Path(file).exists() else sorted(glob.glob(file))  # noqa: PTH207
    return [Path(match) for match in matches or [file]]


@command.command("search")
@click.argument("words", metavar="TEXT", nargs=-1, required=True)
@_folder_option
@click.option("--list", "name", metavar="NAME", help="Search only this list, such as scc or pollutant.")
@click.option("--all", "show_all", is_flag=True, help="Show every match, and retired codes too.")
def search(words: tuple[str, ...], folder: Path | None, name: str | None, show_all: bool) -> None:
    """Find the codes whose name or code has all these words. Exits 1 if there are none."""
    from moves_etl_eis.codes.reference import Codes
    from moves_etl_eis.codes.search import search_codes

    text = " ".join(words)
    lines = search_codes(Codes(directory=folder), text, name, show_all=show_all)
    if not lines:
        raise click.ClickException(f"No code has {text!r} in its name. Try fewer or shorter words.")
    click.echo("\n".join(lines))


@command.command("list")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@_folder_option
def show_lists(as_json: bool, folder: Path | None) -> None:
    """Show each list in force, where it is from and how old it is."""
    from moves_etl_eis.codes.reference import ONLY_IMPORTED, Codes

    codes = Codes(directory=folder)
    entries = _describe_lists(codes)
    # The built-in pollutants have their groups.
    absent = sorted(set(ONLY_IMPORTED) - {"pollutant_group"} - {entry["list"] for entry in entries})
    if as_json:
        facts = {"format": 1, "folder": str(codes.folder), "version": codes.version()}
        click.echo(json.dumps(facts | {"lists": entries, "absent": absent}, indent=2))
        return
    click.echo(f"{'List':<16}{'Rows':>9}  {'Date':<12}{'Age':<11}Source")
    for entry in entries:
        click.echo(_format_entry(entry))
    if absent:
        click.echo(f"Not at hand, so their checks are not made: {', '.join(absent)}.")
    click.echo(f"Imported lists are kept in {codes.folder}")


def _describe_lists(codes: Codes) -> list[dict[str, Any]]:
    """Each list's row of the index, with its number of `rows` and its `age_days`."""
    today = datetime.datetime.now().astimezone().date()
    entries = []
    for entry in codes.index().rows(named=True):
        rows = codes.table(entry["list"])
        age = today - _parse_list_date(entry["date"])
        entries.append(entry | {"rows": 0 if rows is None else rows.height, "age_days": max(age.days, 0)})
    return entries


def _parse_list_date(text: str) -> datetime.date:
    """A built-in list may be dated by its year or month alone, and is then as old as its first day."""
    year, month, day, *_ = [*text.split("-"), "1", "1"]
    return datetime.date(int(year), int(month), int(day))


def _format_entry(entry: dict[str, Any]) -> str:
    days = entry["age_days"]
    age = f"{days / 365.25:.1f} years" if days > 365 else count_of(days, "day")
    origin = "Built in, partial" if entry["partial"] else "Built in"
    if entry["imported"]:
        origin = "Imported"
    return f"{entry['list']:<16}{entry['rows']:>9,}  {entry['date']:<12}{age:<11}{origin}: {entry['source']}"
