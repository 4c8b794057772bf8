"""One pass over a table of emissions or activity: its cells, and what its rows show of the runs and of the table."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import attrs
import polars as pl

from moves_etl import FIELDS, Context, Field, InputError
from moves_etl.domain import output_tables
from moves_etl.domain.fields import fold
from moves_etl.tables.grouping import group_rows
from moves_etl.tables.moves.cells import to_cells
from moves_etl.tables.moves.duplicates import Duplicates, find_coarse_copies, find_duplicates
from moves_etl.tables.moves.runs import Evidence, Shown, canonical, kind_of_unit
from moves_etl.tables.sums.uniqueness import Uniqueness
from moves_etl.tables.table import Table

_DISTANCE = 1
_PER_TIME = re.compile(r"(?i)\s*(/|\bper\b)\s*(year|yr|month|day|hour|hr)\s*$")  # the rows' own time keys say which
_MOLES = ("mol", "mole", "moles")


@attrs.define
class Scan:
    """Filled in as the table is read. `duplicates` is None where the user's limit kept a server from the search.

    A table that `is_alone` is of activity, in a source that has no emissions.
    """

    table: Table
    role: str
    is_alone: bool = False
    rows: int = 0
    duplicates: Sequence[Duplicates] | None = ()


def scan_cells(
    scan: Scan, evidence: Evidence, server_rows: int | None, masks_hours: bool, context: Context
) -> Iterator[pl.DataFrame]:
    table, role = scan.table, scan.role
    keys = output_tables.KEYS[role] | {
        name: field for name, field in output_tables.DETAIL.items() if field.name in context.needs
    }
    links = {"linkID": FIELDS["link"]} if evidence.may_have_projects else {}  # to see link 0, whatever is kept
    held, units = (
        output_tables.present(keys | links, table.columns),
        output_tables.present(output_tables.UNIT_COLUMNS, table.columns),
    )
    (quantity,) = output_tables.present({output_tables.QUANTITY[role]: Field("quantity")}, table.columns)
    uniqueness = Uniqueness(output_tables.present(output_tables.SORT_ORDER[role], table.columns), server_rows)
    if output_tables.RUN_ID not in held.values():
        context.notice(f"{table.label} has no MOVESRunID, so it is read as one run.")
    task = f"Reading {table.name}"
    context.progress(task, 0)
    masks_hours &= FIELDS["hour"] in held.values()
    for sums in table.sums(
        held | units, quantity, partial(context.progress, task), uniqueness, masks_hours=masks_hours
    ):
        sums = sums if "run_id" in sums.columns else sums.with_columns(run_id=pl.lit(1, pl.Int64))
        for name, column in (("run_id", "MOVESRunID"), ("pollutant_id", "pollutantID")):
            if name in sums.columns and sums[name].has_nulls():
                raise InputError(f"{table.label}: a row has no {column}. Remove any totals row, or export it again.")
        scan.rows += int(sums["rows"].sum())
        _note_shown(scan, sums, units, evidence)
        runs = group_rows(sums, ["run_id"])["run_id"]
        nonroad = [id for id in runs if (evidence.agreed("models", id) or "").lower() == "nonroad"]
        projects = evidence.project_runs() if links else []
        if projects and "link" in sums.columns:
            for id in sums.filter(pl.col("run_id").is_in(projects), link=0)["run_id"].unique():
                evidence.shown[id].has_link_zero = True
        yield to_cells(sums, keys, evidence.label, nonroad, projects)
    scan.duplicates = None if uniqueness.skipped else _search(table, uniqueness, quantity, evidence)
    context.progress(task, 1, 1)


def _search(table: Table, uniqueness: Uniqueness, quantity: str, evidence: Evidence) -> list[Duplicates]:
    """The table is read again only for what its first reading left in doubt."""
    repeats = [] if uniqueness.is_proved() else find_duplicates(table, uniqueness.key, quantity)
    mixed = uniqueness.mixed_columns()
    coarse_copies = find_coarse_copies(table, uniqueness.key, mixed, evidence.project_runs()) if mixed else []
    places = [repeat.place for repeat in repeats]
    return [*repeats, *(copy for copy in coarse_copies if copy.place not in places)]


def _note_shown(scan: Scan, sums: pl.DataFrame, units: Mapping[str, Field], evidence: Evidence) -> None:
    noted = ("county_id", "year", "activity_id") if scan.role == "emissions" or scan.is_alone else ("activity_id",)
    places = [name for name in noted if name in sums]
    for row in group_rows(sums, ["run_id", *places, *(field.name for field in units.values())]).iter_rows(named=True):
        shown = evidence.shown.setdefault(row["run_id"], Shown())
        shown.counties.update([county] if (county := row.get("county_id")) and county % 1000 else [])
        shown.years.update([year] if (year := row.get("year")) else [])
        shown.is_activity_alone = scan.is_alone
        shown.has_miles |= row.get("activity_id") == _DISTANCE
        for column, field in units.items():
            if row[field.name]:
                _note_unit(scan, shown, column, field.name, row[field.name])


def _note_unit(scan: Scan, shown: Shown, column: str, fact: str, text: str) -> None:
    place = f"{scan.table.label}, column {column}"
    if fact == "unit":
        text = _PER_TIME.sub("", text)
        kind = kind_of_unit(text)
        if fold(text) in _MOLES or (scan.role == "activity" and kind != "distance_unit"):
            return
        fact = kind or "mass_unit"
    unit = canonical("time_step" if fact == "time_unit" else fact, text, place) or ""
    if shown.units.setdefault(fact, unit) != unit:
        raise InputError(
            f"{place}: one run has rows in {shown.units[fact]} and in {unit}, and MOVES gives a run one unit. "
            "Give each part a MOVESRunID or a file of its own."
        )
