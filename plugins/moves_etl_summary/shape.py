"""The tables of a summary, and how its lines are laid out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import attrs

from moves_etl import Dataset, Shape, TableShape

BASIS = "basis"  # the label of a cell that was not modeled, such as `interpolated between 2030 and 2040`
SUMMARY = Shape(
    name="summary",
    tables={
        "summary": TableShape(shared=True),
        "lines": TableShape(required=("level", "measure", "value", "unit"), shared=True),
        "problems": TableShape(required=("check", "message"), shared=True),
    },
    content=("summary",),
    meta={
        "layout": "How `lines`, which has the subtotals too, is laid out for a report: its keys, names and notes.",
    },
)


@attrs.frozen(kw_only=True)
class Layout:
    """What a report needs besides the lines. A summary's `meta` holds it as a dict."""

    fixed: Sequence[str]  # the columns that no line adds over
    nested: Sequence[str]  # the columns that have subtotals, the outermost first
    across: str | None  # the column whose values each get a column
    asked: Sequence[str]  # the columns that the user asked for
    title: str | None
    per: str | None  # the activity that emission factors divide by
    baseline: str | None  # the scenario
    baseline_title: str | None
    base_year: int | None
    less_than: bool  # whether a tie with a baseline fails
    has_blocks: bool  # whether it is laid out as a test
    digits: int | None  # the decimals that the user chose
    measures: Mapping[str, str]  # the title of each, by code
    masses: Sequence[str]  # the codes of those that are masses
    credits: Sequence[str]  # their names
    projections: Sequence[tuple[int, str, str]]  # each year that was not modeled, with its mark and its note
    versions: Sequence[str]  # of MOVES
    notes: Sequence[str]  # on the method
    fleet: Sequence[str]  # phrases such as `passenger cars only`
    is_rates: bool  # whether the source holds rates per mile
    from_moves: bool  # whether any source is MOVES output
    emits: bool  # whether any measure is of emissions, and not of activity
    years: Sequence[int]

    def name_baseline(self, *, is_year: bool) -> str:
        return str(self.base_year if is_year else self.baseline_title)

    @classmethod
    def of(cls, summary: Dataset) -> Layout:
        return cls(**summary.meta["layout"])
