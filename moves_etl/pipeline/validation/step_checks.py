"""Checks of a transform's declared changes. The ledger balances whatever is declared, so a mistake can hide in one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import polars as pl

from moves_etl.domain.fields import FIELDS
from moves_etl.model.cells import find_amount_column, list_cell_columns
from moves_etl.model.check import Check
from moves_etl.model.dataset import Dataset
from moves_etl.model.ledger import TOLERANCE, Change, Declared
from moves_etl.model.shapes import Shape

_NAMES = ("county", "scc", "period", "pollutant")


def _define_check(id: str, name: str, description: str, remedy: str) -> Check:
    return Check(
        id=id,
        name=name,
        description=description,
        remedy=remedy,
        shape="transformed",
        find=lambda data, _: data["found"],
    )


VANISHED = _define_check(
    "step.vanished",
    "No county or pollutant vanishes inside a declared change",
    "An inner join with a table that lacks a county or a pollutant loses its rows, and the ledger still balances.",
    "Keep those rows, as a left join does. If they are meant to go, the plugin declares that with context.drop.",
)
REPEATED = _define_check(
    "step.repeated",
    "No declared change repeats a cell",
    "A join with a table that has a key twice repeats the rows of that key, which are then added up.",
    "Give each key one row in the table that is joined. To add to a cell, change its row.",
)
NULL = _define_check(
    "step.null",
    "No declared change turns a total to null",
    "A product with a missing factor is null or NaN, which the ledger takes for a change to zero.",
    "Fill in the missing factor, or have the plugin leave such rows as they are.",
)
OVERLAP = _define_check(
    "step.overlap",
    "No two reads of MOVES output hold the same emissions",
    "Reads with transforms of their own are compared after those. A detail that one lacks stands for all its values.",
    "Adding them would double the total. Leave a run out, or filter one read. Give runs that were split the same "
    "transforms. If each does hold a part of the total, --waive step.overlap.",
)
STEP_CHECKS = {check.id: check for check in (VANISHED, REPEATED, NULL, OVERLAP)}


def check_declared_changes(
    step: str, before: Dataset, after: Dataset, declared: Declared, shape: Shape
) -> Iterator[tuple[Check, pl.DataFrame]]:
    """Each check, with its findings in one batch of a transform that declared changes."""
    old, new = before.table("emissions", "county"), after.table("emissions", "county")
    changes = declared.changed_rows
    if not changes or after.shape != shape.name or "emissions" not in shape.tables:
        return
    if (amount := find_amount_column(old)) is None or amount not in new.columns:
        return
    opening = f"The transform {step!r}, in its change {changes[0].reason!r},"
    cell = [
        column
        for column in list_cell_columns(new, shape.tables["emissions"])
        if column in old.columns or column in FIELDS
    ]
    key = [column for column in cell if column in old.columns]
    # Where all the mass is still there, it was moved or split, and nothing was lost or doubled.
    altering = [change for change in changes if not _conserves_mass(change, amount)]
    # Without fewer rows, or more, counties may have been renamed or merged, and scaled in the same change.
    growth = [change.after.height - change.before.height for change in altering]
    lost = _find_vanished(step, altering, old, new, declared.dropped_rows, amount)
    yield VANISHED, lost.with_columns(level=pl.lit("critical" if min(growth, default=0) < 0 else "warning"))
    repeated = new.filter(new.select(cell).is_duplicated()) if altering else new.clear()
    repeated = repeated.join(old.filter(old.select(key).is_duplicated()), key, how="anti", nulls_equal=True)
    repeated = _make_findings(repeated.unique(cell, maintain_order=True), f"{opening} gave this cell several rows.")
    yield REPEATED, repeated.with_columns(level=pl.lit("critical" if any(growth) else "warning"))
    nulled = _find_new_nulls(old, new, key, amount)
    yield NULL, _make_findings(nulled, f"{opening} left this cell without a finite total.")


def _find_new_nulls(old: pl.DataFrame, new: pl.DataFrame, key: list[str], amount: str) -> pl.DataFrame:
    """The rows without a finite amount, less those that had none before and may since have been moved or split."""
    is_not_finite = ~pl.col(amount).is_finite().fill_null(False)
    old_nulls, new_nulls = old.filter(is_not_finite), new.filter(is_not_finite)
    if new_nulls.height <= old_nulls.height:
        return new_nulls.clear()
    unchanged_key = [name for name in key if set(new[name].unique()) <= set(old[name].unique())]
    return new_nulls.join(old_nulls, unchanged_key or key, how="anti", nulls_equal=True, maintain_order="left")


def _make_findings(rows: pl.DataFrame, message: str) -> pl.DataFrame:
    return rows.select(name for name in _NAMES if name in rows.columns).with_columns(message=pl.lit(message))


def _conserves_mass(change: Change, amount: str) -> bool:
    totals = (rows[amount].filter(rows[amount].is_finite()).sum() for rows in (change.before, change.after))
    return math.isclose(*totals, rel_tol=TOLERANCE)


def _find_vanished(
    step: str,
    changes: Sequence[Change],
    old: pl.DataFrame,
    new: pl.DataFrame,
    drops: Sequence[pl.DataFrame],
    amount: str,
) -> pl.DataFrame:
    pollutant = "pollutant" if "pollutant" in new.columns else "pollutant_id"
    key, findings = ["county", pollutant], []
    if pollutant not in new.columns:
        changes = ()
    for change in changes:
        before = change.before if set(key) <= set(change.before.columns) else old
        lost = before.filter(pl.col(amount) != 0).select(key).unique()
        for rows in (new, *drops):
            lost = lost.join(rows, [name for name in key if name in rows.columns], how="anti", nulls_equal=True)
        for (county,), rows in lost.sort(key).partition_by("county", as_dict=True).items():
            is_whole_county = new.filter(pl.col("county").eq_missing(county)).is_empty()
            what = "all the emissions" if is_whole_county else f"pollutant {', '.join(map(str, rows[pollutant]))}"
            findings.append((county, f"The transform {step!r} lost {what} of county {county} in {change.reason!r}."))
    return pl.DataFrame(findings, {"county": pl.String, "message": pl.String}, orient="row")
