"""One pass over a table of emissions or activity: its cells, and what its rows show of the runs and of the table."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import attrs
import polars as pl

from moves_etl import FIELDS, Context, Field, InputError, Table
from moves_etl.domain.dimensions import NONROAD
from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import QUANTITY, RUN_ID, SORT_ORDER, UNIT_COLUMNS, match_fields, select_keys
from moves_etl.tables.grouping import group_rows
from moves_etl.tables.moves.cells import make_cells
from moves_etl.tables.moves.duplicates import Duplicates, find_duplicates
from moves_etl.tables.moves.evidence import Evidence, RowFacts
from moves_etl.tables.moves.run_units import UNIT_KINDS
from moves_etl.tables.sums.uniqueness import Uniqueness
from moves_etl.tables.table import Progress
from moves_etl_movesdb.subtotals import find_subtotals

_DISTANCE = 1  # its activityTypeID
_PER_TIME = re.compile(r"(?i)\s*(/|\bper\b)\s*(year|yr|month|day|hour|hr)\s*$")  # the rows' own time keys say which
_MOLES = ("mol", "mole", "moles")


@attrs.define
class Scan:
    """`is_activity_alone` is for the activity of a source that has no emissions.

    As the table is read, the `evidence` learns what its rows show, and the fields after that are filled in.
    `duplicates` is None where the user's limit kept a server from the search.
    """

    table: Table
    role: str
    is_activity_alone: bool
    evidence: Evidence
    row_count: int = 0
    duplicates: Sequence[Duplicates] | None = ()

    @property
    def is_main_table(self) -> bool:
        """Whether its rows are the ones that say what each run covers."""
        return self.role == "emissions" or self.is_activity_alone

    def read_cells(self, server_check_rows: int | None, masks_hours: bool, context: Context) -> Iterator[pl.DataFrame]:
        keys = select_keys(self.role, context.needs)
        has_projects = self.evidence.may_have_projects
        # A project's links are read even if they are not kept, to see whether one is numbered 0.
        key_fields = self._match((keys | {"linkID": FIELDS["link"]}) if has_projects else keys)
        unit_fields = self._match(UNIT_COLUMNS)
        (quantity_column,) = self._match({QUANTITY[self.role]: FIELDS["quantity"]})
        uniqueness = Uniqueness(self._match(SORT_ORDER[self.role]), server_check_rows)
        if RUN_ID not in key_fields.values():
            context.notice(f"{self.table.label} has no MOVESRunID, so it is read as one run.")
        progress = partial(context.progress, f"Reading {self.table.name}")
        progress(0)
        masks_hours = masks_hours and FIELDS["hour"] in key_fields.values()
        blocks = self.table.sums(
            key_fields | unit_fields, quantity_column, progress, uniqueness, masks_hours=masks_hours
        )
        for sums in map(self._require_ids, blocks):
            self.row_count += int(sums["rows"].sum())
            self._note_row_facts(sums, unit_fields)
            project_runs = self.evidence.list_project_runs() if has_projects else []
            self._note_link_zero(sums, project_runs)
            yield make_cells(sums, keys, self.evidence.label, self._list_nonroad_runs(sums), project_runs)
        if self.table.how_read:
            context.notice(self.table.how_read)
        progress(1, 1)
        progress = partial(context.progress, f"Searching {self.table.name} for repeats")
        self.duplicates = None if uniqueness.skipped else self._find_repeats(uniqueness, quantity_column, progress)

    def _match(self, fields: Mapping[str, Field]) -> dict[str, Field]:
        return match_fields(fields, self.table.columns)

    def _require_ids(self, sums: pl.DataFrame) -> pl.DataFrame:
        if "run_id" not in sums.columns:
            sums = sums.with_columns(run_id=pl.lit(1, pl.Int64))
        for name, column in (("run_id", "MOVESRunID"), ("pollutant_id", "pollutantID")):
            if name in sums.columns and sums[name].has_nulls():
                raise InputError(
                    f"{self.table.label}: a row has no {column}. Remove any totals row, or export it again."
                )
        return sums

    def _list_nonroad_runs(self, sums: pl.DataFrame) -> list[int]:
        run_ids = group_rows(sums, ["run_id"])["run_id"]
        return [id for id in run_ids if (self.evidence.find_fact("models", id) or "").lower() == NONROAD]

    def _note_row_facts(self, sums: pl.DataFrame, unit_fields: Mapping[str, Field]) -> None:
        names = ["county_id", "year", "activity_id"] if self.is_main_table else ["activity_id"]
        names += [field.name for field in unit_fields.values()]
        distinct_rows = group_rows(sums, ["run_id", *(name for name in names if name in sums.columns)])
        for row in distinct_rows.iter_rows(named=True):
            facts = self.evidence.row_facts.setdefault(row["run_id"], RowFacts())
            facts.add_place(row.get("county_id"), row.get("year"))
            facts.is_activity_alone = self.is_activity_alone
            if row.get("activity_id") == _DISTANCE:
                facts.has_miles = True
            for column, field in unit_fields.items():
                if row[field.name]:
                    self._note_unit(facts, column, field.name, row[field.name])

    def _note_unit(self, facts: RowFacts, column: str, name: str, text: str) -> None:
        """`name` is that of the column's field. A column `unit` may hold a unit of any kind."""
        fact: str | None = name
        if name == "unit":
            text = _PER_TIME.sub("", text)
            fact = _classify_unit(text, self.role)
        if fact is None:
            return
        place = f"{self.table.label}, column {column}"
        kind = UNIT_KINDS["time_step" if fact == "time_unit" else fact]
        unit = kind.parse(text, place) if text else ""
        earlier_unit = facts.units.setdefault(fact, unit)
        if earlier_unit != unit:
            raise InputError(
                f"{place}: one run has rows in {earlier_unit} and in {unit}, and MOVES gives a run one unit. "
                "Give each part a MOVESRunID or a file of its own."
            )

    def _note_link_zero(self, sums: pl.DataFrame, project_runs: Sequence[int]) -> None:
        if project_runs and "link" in sums.columns:
            for run_id in sums.filter(pl.col("run_id").is_in(project_runs), link=0)["run_id"].unique():
                self.evidence.row_facts[run_id].has_link_zero = True

    def _find_repeats(self, uniqueness: Uniqueness, quantity_column: str, progress: Progress) -> list[Duplicates]:
        """The table is read again only for what its first reading left in doubt."""
        repeats = []
        if not uniqueness.is_proved():
            repeats = find_duplicates(self.table, uniqueness.key, quantity_column, progress)
            progress(1, 1)
        if partly_blank := uniqueness.mixed_columns():
            subtotals = find_subtotals(self.table, uniqueness.key, partly_blank, self.evidence.list_project_runs())
            reported_places = [repeat.place for repeat in repeats]
            repeats += [subtotal for subtotal in subtotals if subtotal.place not in reported_places]
        return repeats


def _classify_unit(text: str, role: str) -> str | None:
    """Which of a run's units the unit of a row's own amount is. None for such as moles and hours, which are fixed."""
    if UNIT_KINDS["distance_unit"].find_code(text):
        return "distance_unit"
    if role == "activity" or fold(text) in _MOLES:
        return None
    return "energy_unit" if UNIT_KINDS["energy_unit"].find_code(text) else "mass_unit"
