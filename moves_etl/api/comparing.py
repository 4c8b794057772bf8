"""The call behind `moves-etl diff`."""

from __future__ import annotations

from numbers import Real
from typing import TypeGuard, Unpack

import polars as pl

from moves_etl.api.arguments import ArgumentError, Choices, Sources, open_job
from moves_etl.model.dataset import Dataset
from moves_etl.model.difference import Difference
from moves_etl.model.inventory import INVENTORY
from moves_etl.publish.comparison import Side, compare_sides, read_side

_EMISSIONS_COLUMNS = {"pollutant", "emissions"}


def compare(
    old: Sources, new: Sources, *, tolerance: float = 1e-6, why: bool = False, **choices: Unpack[Choices]
) -> Difference:
    """Compare two inventories or two county databases. Amounts are equal within `tolerance` of the larger.

    Each is any source, or the folder of an export. Two `emissions` tables of Polars are compared as they are, with no
    checks. `why` splits each total's change into its causes. Raises BlockedError where checks stop a side.
    """
    if not isinstance(tolerance, Real) or not 0 <= tolerance < 1:
        raise ArgumentError(f"The tolerance is a fraction from 0 to below 1, such as 0.01 for 1%, not {tolerance!r}.")
    if _is_emissions_table(old) and _is_emissions_table(new) and not choices:
        return compare_sides(_wrap_table("old", old), _wrap_table("new", new), tolerance, why=why)
    return compare_sides(_read(old, choices, why), _read(new, choices, why), tolerance, why=why)


def _wrap_table(label: str, rows: pl.DataFrame) -> Side:
    """As a flat table does, it may repeat the activity on each pollutant's row."""
    data = Dataset(INVENTORY.name, {"emissions": rows, "periods": rows})
    return Side(label, INVENTORY, data, data)


def _read(sources: Sources, choices: Choices, why: bool) -> Side:
    with open_job(sources, "convert", choices) as job:
        return read_side(job, why=why)


def _is_emissions_table(value: object) -> TypeGuard[pl.DataFrame]:
    """One with no rows may have no columns either."""
    return isinstance(value, pl.DataFrame) and (value.is_empty() or _EMISSIONS_COLUMNS.issubset(value.columns))
