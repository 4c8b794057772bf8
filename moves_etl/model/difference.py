"""What differs between two datasets."""

import attrs
import polars as pl


@attrs.frozen(eq=False, repr=False)
class Difference:
    """What differs. Amounts are in short tons, or in their own `unit` where they are not a mass.

    `cells` has the keys, `unit`, `old`, `new`, `change` and `kind` (added, removed or changed), the largest change
    first. `totals` has `pollutant`, `period`, `unit`, `old`, `new`, `change` and `percent`, for every pollutant,
    and `year` where there are several.
    `compared` counts the cells of either side. `notes` say where the two are not alike in year, periods or detail.

    In `cells`, null stands for no such cell. An amount that is missing or not finite is NaN, as is each total that
    holds it. It equals nothing, and comes first.

    With `why`, `causes` has the keys of `totals`, `old`, `new` and `change`, and the parts that add up to that:
    `activity`, `mix`, `rate`, `added`, `removed` and `unexplained`. The first three are null where they cannot be told.
    `leaders` has, for each total and `cause`, the `amount` of its first three values of `county` or `tribe`, and of
    `scc`. `circumstances` has each `subject`, such as the MOVES version, whose `old` and `new` differ.

    From a shape's own `compare`, `cells` has `kind` and any columns of text, and `totals` counts the rows of each
    `table` that were `compared`, `added`, `removed` and `changed`.
    """

    cells: pl.DataFrame
    totals: pl.DataFrame
    compared: int
    notes: tuple[str, ...] = ()
    years_differ: bool = attrs.field(default=False, kw_only=True)
    causes: pl.DataFrame | None = attrs.field(default=None, kw_only=True)
    leaders: pl.DataFrame | None = attrs.field(default=None, kw_only=True)
    circumstances: pl.DataFrame | None = attrs.field(default=None, kw_only=True)

    @property
    def equal(self) -> bool:
        """Whether no cell differs. Inventories of different years are never equal."""
        return self.cells.is_empty() and not self.years_differ

    def __repr__(self) -> str:
        verdict = "equal" if self.equal else f"{self.cells.height:,} of {self.compared:,} cells differ"
        table = self.totals if self.causes is None else self.causes.drop("old", "new")
        with pl.Config(tbl_cols=-1):
            return "\n".join([f"<Difference: {verdict}>", *self.notes, str(table)])
