"""Lays out an explanation: the sources' rows, then each later step, and last the number."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import polars as pl

from moves_etl.cli.terminal import format_table
from moves_etl.domain.names import look_up_names, pollutant_name
from moves_etl.domain.units import TONS
from moves_etl.domain.wording import make_heading
from moves_etl.model.explanation import Cell, Explanation
from moves_etl.model.report_wording import name_period, name_unit

Row = Mapping[str, Any]


def format_explanation(explanation: Explanation) -> str:
    blocks = []
    for is_described, rows in groupby(explanation.rows, lambda row: "description" in row):
        if is_described:
            blocks.append(_format_sentences(list(rows)))
        else:
            blocks += [_format_columns(list(alike), explanation.cell) for _, alike in groupby(rows, _has_place)]
    if explanation.unit and explanation.unit not in TONS:  # such as energy
        blocks = [block.replace("To tons", "  Times", 1).replace("Tons", "Part", 1) for block in blocks]
    title = _name_cell(explanation.cell)
    if explanation.value is None:
        verdict = f"{title}: there is no such number. {explanation.reason}"
    else:
        scope = f" ({explanation.scope})" if explanation.scope else ""
        verdict = f"{title}{scope}: {explanation.value:,.12g} {name_unit(explanation.unit or '')}"
    return "\n\n".join([*blocks, "\n".join([*explanation.notes, verdict])])


def _has_place(row: Row) -> bool:
    return "place" in row


def _format_columns(rows: Sequence[Row], cell: Cell) -> str:
    """The keys that the user gave are the same in every row, and left out."""
    names = dict.fromkeys(
        name for row in sorted(rows, key=len, reverse=True) for name in row if name != "step" and name not in cell.keys
    )
    numbers = [name for name in names if any(isinstance(row.get(name), float) for row in rows)]
    columns = [*(name for name in names if name not in numbers), *numbers]
    lines = [[_format_value(name, row.get(name)) for name in columns] for row in rows]
    if len(rows) > 1:
        lines.append(["Total", *[""] * (len(columns) - 2), _format_value("tons", sum(row["tons"] for row in rows))])
    return format_table(
        [[make_heading(name).replace("Moves", "MOVES") for name in columns], *lines], len(columns) - len(numbers)
    )


def _format_sentences(rows: Sequence[Row]) -> str:
    amounts = ["Tons", *(f"{row['tons']:+,.8g}" for row in rows)]
    width = max(map(len, amounts))
    texts = [f"{row['place']}: {row['description']}" if "place" in row else row["description"] for row in rows]
    steps = ["Step", *(row["step"] for row in rows)]
    lines = zip(steps, amounts, ["", *texts], strict=True)
    return format_table([(step, amount.rjust(width), text) for step, amount, text in lines])


def _format_value(name: str, value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.8g}"
    if name == "pollutant" and value:
        return pollutant_name(str(value))
    return "" if value is None else str(value)


def _name_cell(cell: Cell) -> str:
    parts = [pollutant_name(cell.pollutant) if cell.pollutant else "All pollutants"]
    if cell.tribe:
        parts.append(_name_code("tribe", "tribe", cell.tribe))
    else:
        parts.append(_name_code("county", "county", cell.county) if cell.county else "all places")
    parts.append(_name_code("SCC", "scc", cell.scc) if cell.scc else "all SCCs")
    if cell.period:
        parts.append(name_period(cell.period, cell.year))
    elif cell.year:
        parts.append(str(cell.year))
    return ", ".join(parts)


def _name_code(label: str, column: str, code: str) -> str:
    name = look_up_names(pl.Series(column, [code]), None).item() if column != "tribe" else None
    return f"{label} {code} ({name})" if name else f"{label} {code}"
