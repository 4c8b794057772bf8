"""`moves-etl diff`: reads two sources, and prints what differs."""

from __future__ import annotations

from typing import Any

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
from moves_etl.cli.terminal import name_shape
from moves_etl.errors import InputError

_MOST_ROWS = 1 << 31  # a larger count may overflow in Polars


@click.command("diff")
@click.argument("old")
@click.argument("new")
@json_flag
@click.option("--tolerance", default=1e-6, metavar="FRACTION", help="Of the larger amount; 1e-6 by default.")
@click.option("--limit", type=click.IntRange(0), metavar="N", help="Cells to list; 0 lists all. 20, or all in JSON.")
@declare_flags(READING_FLAGS)
@transform_flag
@waive_flag
@set_flag
@plugin_flags
def command(old: str, new: str, as_json: bool, tolerance: float, limit: int | None, **flags: Any) -> None:
    """Compare the emissions of two inventories, or the tables of two county databases.

    OLD and NEW are each MOVES output, a submission, a table, a workbook or an export folder; or both are county
    inputs. Exits 0 if they are equal, 1 if they differ and 2 if they cannot be compared.
    """
    from moves_etl.cli.diff_output import Comparison, show_inventory_difference, show_table_difference
    from moves_etl.cli.diff_sources import read_side
    from moves_etl.model.compare import compare

    if not 0 <= tolerance < 1:
        raise click.UsageError("--tolerance is a fraction from 0 to below 1, such as 0.01 for 1%.")
    if limit:
        limit = min(limit, _MOST_ROWS)
    old_side = read_side(old, flags)
    new_side = read_side(new, flags)
    if old_side.shape.name != new_side.shape.name:
        raise InputError(
            f"{old_side.label} gives {name_shape(old_side.shape.name)} data and "
            f"{new_side.label} {name_shape(new_side.shape.name)}. Name two of one kind."
        )
    comparison = Comparison(old_side, new_side, tolerance, limit, as_json)
    if compare_shape := old_side.shape.compare:
        is_equal = show_table_difference(compare_shape(old_side.data, new_side.data, tolerance), comparison)
    else:
        difference = compare(old_side.data["emissions"], new_side.data["emissions"], tolerance=tolerance)
        is_equal = show_inventory_difference(difference, comparison)
    raise click.exceptions.Exit(0 if is_equal else 1)
