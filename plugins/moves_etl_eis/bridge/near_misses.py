"""Stops at a table or a column that would be taken for remarks, though it looks as if it held a part of the data."""

from __future__ import annotations

import difflib
from collections.abc import Sequence

from moves_etl import InputError, Table, fold
from moves_etl_eis.bridge.own_tables import own_table
from moves_etl_eis.bridge.sheet_columns import DETAILS, spellings

_USUAL_POLLUTANTS = ("NOX", "VOC", "CO", "SO2", "NH3", "PM10", "PM25", "CO2", "CH4", "N2O")
_LOOK_ALIKES = str.maketrans("0", "o")
_NEAR_COLUMN, _NEAR_POLLUTANT = 0.88, 0.85


def refuse_unplaced_amounts(table: Table) -> None:
    """A table of amounts by SCC is a part of the inventory. One by county alone may be the user's own totals."""
    own = own_table(table.columns)
    if own.amounts and "scc" in own.held:
        lacking = " and no ".join(name for name in ("county", "pollutant") if name not in own.held)
        unknown = [name for name in table.columns if name not in (*own.fields, *(a.column for a in own.amounts))]
        raise InputError(
            f"{table.label} has emissions by SCC, but no column {lacking}. Add it, or remove the table."
            + (f" If it is among {', '.join(map(repr, unknown))}, pass --columns YOURS=OURS." if unknown else "")
        )


def refuse_misspelled(table: Table, unknown: Sequence[str], sheet: str) -> None:
    """Stop at an unknown column whose name is nearly that of a code, a number or a pollutant that the table lacks."""
    known, own = spellings(sheet), own_table(table.columns)
    present = {known[name].name for name in map(fold, table.columns) if name in known}
    harmless = present | own.held | set(DETAILS) - {"year"}
    fields = {name: field.name for name, field in known.items() if field.name not in harmless and field.kind != "text"}
    pollutants = {}
    if held := {amounts.pollutant.removesuffix("-PRI") for amounts in own.amounts if amounts.pollutant}:
        pollutants = {_blurred(code): code for code in _USUAL_POLLUTANTS if code not in held}
    for column in unknown:
        near = [fields[name] for name in difflib.get_close_matches(fold(column), fields, 1, _NEAR_COLUMN)]
        first_word = _blurred(column.replace("_", " ").partition(" ")[0])
        near += [pollutants[name] for name in difflib.get_close_matches(first_word, pollutants, 1, _NEAR_POLLUTANT)]
        if near:
            raise InputError(
                f"{table.label}: the column {column!r} is unknown. Did you mean {near[0]}? "
                "Rename it, or remove it if it is a remark."
            )


def _blurred(name: str) -> str:
    return fold(name).translate(_LOOK_ALIKES)
