"""The shape of a summary."""

from moves_etl import Shape, TableShape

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
