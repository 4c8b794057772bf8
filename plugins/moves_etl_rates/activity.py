"""The kinds of activity that rates are multiplied by, and a user's table of one of them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import attrs
import polars as pl

from moves_etl import InputError
from moves_etl.tables.moves.faults import Fault
from moves_etl_rates.keys import KEY_COLUMNS, KEYS


@attrs.frozen
class Kind:
    """`columns` are the spellings of its amount, the first of them ours.

    A message speaks of "a table of `title`" and of "12 `noun`".
    """

    columns: tuple[str, ...]
    unit: str
    title: str
    noun: str


KINDS = {
    "distance": Kind(("distance", "miles", "VMT"), "MILE", "VMT", "miles"),
    "population": Kind(("population", "sourceTypePopulation"), "EACH", "population", "vehicles"),
    "starts": Kind(("starts",), "EACH", "starts", "starts"),
    "hotelling": Kind(("hotellingHours",), "HR", "hotelling hours", "hours"),
    "idle": Kind(("idleHours", "offNetworkIdleHours"), "HR", "idle hours", "hours"),
}
AMOUNT_COLUMNS = tuple(column for kind in KINDS.values() for column in kind.columns)


@attrs.frozen(eq=False)
class Activity:
    """A table of one kind of activity, summed to `cells` by the keys that it has.

    A cell's `quantity` is what its rates are multiplied by. Its `table_amount` is its part of the `table_total` that
    the user gave. The two differ where a year's miles are spread over typical days, or a population over months.
    `other_columns` are those of the table that are no keys.
    """

    kind: str
    label: str
    cells: pl.DataFrame
    table_total: float
    other_columns: Sequence[str] = ()
    faults: Sequence[Fault] = ()

    @property
    def keys(self) -> list[str]:
        return [key for key in KEYS if self.has(key)]

    def has(self, key: str) -> bool:
        return key in self.cells.columns

    def require_keys(self, keys: Iterable[str], purpose: str) -> None:
        if missing_columns := [KEY_COLUMNS[key] for key in keys if not self.has(key)]:
            raise InputError(f"{self.label} has no column {' and no '.join(missing_columns)}, which {purpose}. Add it.")
