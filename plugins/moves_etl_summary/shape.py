"""The tables of a summary, and how its lines are laid out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import attrs

from moves_etl import Dataset, Shape, TableShape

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
    baseline: str | None
    measures: Mapping[str, str]  # the title of each, by code
    versions: Sequence[str]  # of MOVES
    notes: Sequence[str]  # on the method
    fleet: Sequence[str]  # phrases such as `passenger cars only`
    is_rates: bool  # whether the source holds rates per mile
    from_moves: bool  # whether any source is MOVES output
    emits: bool  # whether any measure is of emissions, and not of activity
    years: Sequence[int]

    @classmethod
    def of(cls, summary: Dataset) -> Layout:
        return cls(**summary.meta["layout"])
