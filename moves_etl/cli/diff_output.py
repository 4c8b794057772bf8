"""Prints the result of `diff`, as text that ends with the verdict, or as JSON."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import click
import polars as pl

from moves_etl.cli.flags import echo_json
from moves_etl.cli.terminal import format_table
from moves_etl.cli.why_output import add_leaders, format_causes, format_circumstances
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.wording import count_of, make_heading
from moves_etl.model.compare import list_values
from moves_etl.model.difference import Difference
from moves_etl.model.report_wording import name_period, name_unit
from moves_etl.publish.comparison import Side

_SHOWN_CELLS = 20
_SHOWN_PER_TABLE = 5
_KINDS = ("added", "removed", "changed")
_AMOUNTS = ("old", "new", "change")
_NUMBER_FORMATS = {"change": "+,.6g", "percent": "+,.2f"}
_NAME_BY_COLUMN: dict[str, Callable[[str], str]] = {
    "pollutant": pollutant_name,
    "period": name_period,
    "unit": name_unit,
}


@attrs.frozen
class Comparison:
    """What the user asked for. A `limit` of 0 lists all cells, and None the usual number."""

    old: Side
    new: Side
    tolerance: float
    limit: int | None
    as_json: bool


def show_inventory_difference(difference: Difference, comparison: Comparison) -> bool:
    """Returns whether the two are equal, which inventories of different years never are."""
    old, new = _describe_inventory(comparison.old), _describe_inventory(comparison.new)
    is_equal = difference.equal
    counts = {kind: int((difference.cells["kind"] == kind).sum()) for kind in _KINDS}
    if comparison.as_json:
        echo_json(
            {
                "format": 1,
                "equal": is_equal,
                "tolerance": comparison.tolerance,
                "old": old,
                "new": new,
                "notes": difference.notes,
                "counts": {"compared": difference.compared, **counts},
                "totals": _to_json_records(difference.totals),
                "cells": _to_json_records(_limit_rows(difference.cells, comparison.limit)),
                **_describe_causes(difference),
            }
        )
        return is_equal
    if difference.cells.height:
        limit = _SHOWN_CELLS if comparison.limit is None else comparison.limit
        click.echo(_format_inventory_tables(difference, limit))
    _echo_causes(difference, comparison.limit)
    compared = count_of(difference.compared, "cell")
    _echo_verdict(difference, comparison, counts, compared, is_equal=is_equal)
    return is_equal


def show_table_difference(difference: Difference, comparison: Comparison) -> bool:
    """For data with a comparison of its own, such as county databases. Returns whether the two are equal."""
    is_equal = difference.cells.is_empty()
    counts = {kind: int(difference.totals[kind].sum()) for kind in _KINDS}
    if comparison.as_json:
        echo_json(
            {
                "format": 1,
                "equal": is_equal,
                "tolerance": comparison.tolerance,
                "old": {"source": comparison.old.label},
                "new": {"source": comparison.new.label},
                "notes": difference.notes,
                "counts": {"compared": difference.compared, **counts},
                "totals": difference.totals.to_dicts(),
                "cells": _limit_rows(difference.cells, comparison.limit).to_dicts(),
            }
        )
        return is_equal
    if not is_equal:
        click.echo(_format_changed_tables(difference, comparison.limit))
    compared = count_of(difference.compared, "row")
    _echo_verdict(difference, comparison, counts, compared, is_equal=is_equal)
    return is_equal


def _describe_inventory(side: Side) -> dict[str, Any]:
    rows = side.data["emissions"]
    return {"source": side.label, "years": list_values(rows, "year"), "periods": list_values(rows, "period")}


def _describe_causes(difference: Difference) -> dict[str, Any]:
    if difference.causes is None or difference.leaders is None or difference.circumstances is None:
        return {}
    causes = add_leaders(_to_json_records(difference.causes), difference.leaders)
    return {"causes": causes, "circumstances": difference.circumstances.to_dicts()}


def _echo_causes(difference: Difference, limit: int | None) -> None:
    if difference.causes is None or difference.leaders is None or difference.circumstances is None:
        return
    if causes := format_causes(difference.causes, difference.leaders, limit):
        click.echo(causes)
    if circumstances := format_circumstances(difference.circumstances):
        click.echo(circumstances)


def _limit_rows(rows: pl.DataFrame, limit: int | None) -> pl.DataFrame:
    return rows.head(limit) if limit else rows


def _to_json_records(rows: pl.DataFrame) -> list[dict[str, Any]]:
    """JSON has no NaN, so an unknown amount becomes null, and its row is marked `unknown`."""
    rows = rows.with_columns(pl.col(pl.Float64).fill_nan(None), unknown=pl.col("change").is_nan())
    return rows.with_columns(pl.col(pl.Date).cast(pl.String)).to_dicts()


def _echo_verdict(
    difference: Difference, comparison: Comparison, counts: Mapping[str, int], compared: str, *, is_equal: bool
) -> None:
    for note in difference.notes:
        click.echo(note)
    if is_equal:
        click.secho(f"Equal: {compared}, within {comparison.tolerance:g}.", fg="green", bold=True)
    else:
        changes = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
        click.secho(f"Different: {changes}, of {compared}.", fg="red", bold=True)


def _format_inventory_tables(difference: Difference, limit: int) -> str:
    """The cells that changed most, and the totals of every pollutant."""
    shown = _limit_rows(difference.cells, limit)
    cell_keys = [column for column in _list_filled_columns(shown) if column not in ("kind", *_AMOUNTS)]
    cell_table = _format_rows(_name_codes(shown), ["kind", *cell_keys], _AMOUNTS)
    total_amounts = (*_AMOUNTS, "percent")
    total_keys = [column for column in difference.totals.columns if column not in total_amounts]
    total_table = _format_rows(_name_codes(difference.totals), total_keys, total_amounts)
    return _join_tables(cell_table, difference.cells.height - shown.height, total_table)


def _format_changed_tables(difference: Difference, limit: int | None) -> str:
    """The first rows that differ, and the counts of each table that has any."""
    cells, totals = difference.cells, difference.totals
    if limit is None:  # a table that differs in every row must not crowd out the others
        shown = cells.group_by("table", maintain_order=True).head(_SHOWN_PER_TABLE)
    else:
        shown = _limit_rows(cells, limit)
    cell_table = _format_rows(shown, _list_filled_columns(cells), ())
    changed_totals = totals.filter(totals["table"].is_in(cells["table"].implode()))
    total_table = _format_rows(changed_totals, ["table"], ("compared", *_KINDS))
    return _join_tables(cell_table, cells.height - shown.height, total_table)


def _join_tables(cell_table: str, hidden_count: int, total_table: str) -> str:
    if hidden_count:
        cell_table += f"\n... and {hidden_count:,} more; --limit 0 lists all."
    return f"{cell_table}\n\n{total_table}\n"


def _list_filled_columns(rows: pl.DataFrame) -> list[str]:
    return [column.name for column in rows if column.null_count() < rows.height]


def _name_codes(rows: pl.DataFrame) -> pl.DataFrame:
    for column, name_code in _NAME_BY_COLUMN.items():
        names = {code: name_code(code) for code in rows[column].drop_nulls().unique()}
        rows = rows.with_columns(pl.col(column).replace(names))
    return rows


def _format_rows(rows: pl.DataFrame, keys: Sequence[str], amounts: Sequence[str]) -> str:
    lines = [[make_heading(column) for column in (*keys, *amounts)]]
    for row in rows.iter_rows(named=True):
        key_cells = ["" if row[key] is None else str(row[key]) for key in keys]
        lines.append(key_cells + [_format_amount(row[column], column) for column in amounts])
    return format_table(lines, text_columns=len(keys))


def _format_amount(amount: float | None, column: str) -> str:
    if amount is None:
        return "-"
    if math.isnan(amount):
        return "unknown"
    return format(amount, _NUMBER_FORMATS.get(column, ",.8g")) if amount else "0"
