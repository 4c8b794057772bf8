"""The command `moves-etl codes`. `--help` loads this module, so it imports nothing heavy."""

from __future__ import annotations

import datetime
import glob
import json
from pathlib import Path
from typing import Any

import click

_folder = click.option(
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
@_folder
@click.option("--list", "name", metavar="NAME", help="Which list the files hold, where they do not show it.")
@click.option(
    "--date",
    metavar="YYYY-MM-DD",
    type=click.DateTime(["%Y-%m-%d"]),
    help="The day of the export. By default, the date in the file's name, or else the file's own.",
)
def import_(files: tuple[str, ...], folder: Path | None, name: str | None, date: datetime.datetime | None) -> None:
    """Import CSV or Excel exports of EIS code lists, outlier limits, tracts, blocks or shapes."""
    from moves_etl_eis.codes.importing import import_lists
    from moves_etl_eis.codes.reference import Codes

    folder = Codes(directory=folder).folder
    paths = [path for file in files for path in _expanded(file)]
    for line in import_lists(paths, folder, name, date.date() if date else None):
        click.echo(line)
    click.echo(f"Imported into {folder}")


def _expanded(file: str) -> list[Path]:
    """Windows leaves wildcards to the program."""
    matches = [] if Path(file).exists() else sorted(glob.glob(file))  # noqa: PTH207
    return [Path(match) for match in matches or [file]]


@command.command("search")
@click.argument("words", metavar="TEXT", nargs=-1, required=True)
@_folder
@click.option("--list", "name", metavar="NAME", help="Search only this list, such as scc or pollutant.")
@click.option("--all", "everything", is_flag=True, help="Show every match, and retired codes too.")
def search(words: tuple[str, ...], folder: Path | None, name: str | None, everything: bool) -> None:
    """Find the codes whose name or code has all these words. Exits 1 if there are none."""
    from moves_etl_eis.codes.reference import Codes
    from moves_etl_eis.codes.search import found_lines

    if not (lines := found_lines(Codes(directory=folder), " ".join(words), name, everything=everything)):
        raise click.ClickException(f"No code has {' '.join(words)!r} in its name. Try fewer or shorter words.")
    click.echo("\n".join(lines))


@command.command("list")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@_folder
def list_(as_json: bool, folder: Path | None) -> None:
    """Show each list in force, where it is from and how old it is."""
    from moves_etl_eis.codes.reference import ONLY_IMPORTED, Codes

    codes, today = Codes(directory=folder), datetime.datetime.now().astimezone().date()
    index = codes.table("index")
    lists = []
    for about in [] if index is None else index.rows(named=True):
        rows = codes.table(about["list"])
        # A built-in list may be dated by its year alone.
        age = (today - datetime.date.fromisoformat(f"{about['date']}-01-01"[:10])).days
        lists.append(about | {"rows": 0 if rows is None else rows.height, "age_days": max(age, 0)})
    # The built-in pollutants have their groups.
    absent = sorted(set(ONLY_IMPORTED) - {"pollutant_group", *(about["list"] for about in lists)})
    if as_json:
        whole = {"format": 1, "folder": str(codes.folder), "version": codes.version(), "lists": lists, "absent": absent}
        click.echo(json.dumps(whole, indent=2))
        return
    click.echo(f"{'List':<16}{'Rows':>9}  {'Date':<12}{'Age':<11}Source")
    for about in lists:
        click.echo(_line(about))
    if absent:
        click.echo(f"Not at hand, so their checks are not made: {', '.join(absent)}.")
    click.echo(f"Imported lists are kept in {codes.folder}")


def _line(about: dict[str, Any]) -> str:
    days = about["age_days"]
    age = f"{days / 365.25:.1f} years" if days > 365 else f"{days} day{'s' * (days != 1)}"
    origin = "Imported" if about["imported"] else "Built in, partial" if about["partial"] else "Built in"
    return f"{about['list']:<16}{about['rows']:>9,}  {about['date']:<12}{age:<11}{origin}: {about['source']}"
