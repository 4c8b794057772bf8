"""`moves-etl diff`: reads two sources, and prints what differs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from moves_etl.cli.flags import (
    READING_FLAGS,
    declare_flags,
    json_flag,
    plugin_flags,
    set_flag,
    transform_flag,
    waive_flag,
)
from moves_etl.cli.terminal import show_progress
from moves_etl.errors import InputError, redact

if TYPE_CHECKING:
    from moves_etl.model.report import Report
    from moves_etl.publish.comparison import Side

_MOST_ROWS = 1 << 31  # a larger count may overflow in Polars


@click.command("diff")
@click.argument("old")
@click.argument("new")
@json_flag
@click.option("--why", is_flag=True, help="Split each change into activity, mix, rate, and cells added or removed.")
@click.option("--tolerance", default=1e-6, metavar="FRACTION", help="Of the larger amount; 1e-6 by default.")
@click.option("--limit", type=click.IntRange(0), metavar="N", help="Cells to list; 0 lists all. 20, or all in JSON.")
@declare_flags(READING_FLAGS)
@transform_flag
@waive_flag
@set_flag
@plugin_flags
def command(old: str, new: str, as_json: bool, why: bool, tolerance: float, limit: int | None, **flags: Any) -> None:
    """Compare the emissions of two inventories, or the tables of two county databases.

    OLD and NEW are each MOVES output, a submission, a table, a workbook or an export folder; or both are county
    inputs, their packages or exports of those. Exits 0 if they are equal, 1 if they differ and 2 if they cannot be
    compared.
    """
    from moves_etl.cli.diff_output import Comparison, show_inventory_difference, show_table_difference
    from moves_etl.publish.comparison import compare_sides

    if not 0 <= tolerance < 1:
        raise click.UsageError("--tolerance is a fraction from 0 to below 1, such as 0.01 for 1%.")
    if limit:
        limit = min(limit, _MOST_ROWS)
    old_side, new_side = _read_and_tell(old, flags, why), _read_and_tell(new, flags, why)
    difference = compare_sides(old_side, new_side, tolerance, why=why)
    show_difference = show_table_difference if old_side.shape.compare else show_inventory_difference
    is_equal = show_difference(difference, Comparison(old_side, new_side, tolerance, limit, as_json))
    raise click.exceptions.Exit(0 if is_equal else 1)


def _read_and_tell(place: str, flags: dict[str, Any], why: bool) -> Side:
    """Print the notes and findings of a source. One that is blocked gives exit 2, since 1 means that the two differ."""
    from moves_etl.cli.jobs import build_job
    from moves_etl.model.report import BlockedError
    from moves_etl.publish.comparison import read_side

    label = redact(place)
    try:
        with show_progress(quiet=False) as progress:
            side = read_side(build_job([place], "convert", flags), progress, why=why)
    except BlockedError as error:
        _tell_findings(error.report, label)
        blocking_ids = ", ".join(result.id for result in error.report.checks if result.blocks)
        raise InputError(f"{label} is blocked by {blocking_ids}, so nothing was compared. Fix that first.") from None
    if side.report:
        _tell_findings(side.report, label)
    return side


def _tell_findings(report: Report, label: str) -> None:
    from moves_etl.cli.findings import describe_findings

    for notice in report.notices:
        click.echo(f"Note ({label}): {notice}", err=True)
    for paragraph in describe_findings(report):
        click.echo(f"{label}: {paragraph}", err=True)
