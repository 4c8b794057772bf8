"""Which element holds which field or table, as elements.csv gives it."""

from __future__ import annotations

import csv
from functools import cache
from pathlib import Path

import attrs

HEADER_NAMESPACE = "http://www.exchangenetwork.net/schema/header/2"
NAMESPACES = {
    "2.0": "http://www.exchangenetwork.net/schema/cer/2",
    "1.2": "http://www.exchangenetwork.net/schema/cer/1",
}
DATA_FILE = "NCDDataFile"  # the header property that names the zip of county databases
DATA_FLOWS = {"2.0": "CERS_v2", "1.2": "EIS_v1_0"}


@attrs.frozen(kw_only=True)
class Element:
    """An element that holds either a `field` of its table, or one row of a `child` table.

    `group` is an element that wraps it and its neighbors, and it is then `required` only within that group.
    `form` is year, date or percent where a schema restricts the text. `only` is the version that has it, if not both.
    """

    table: str
    group: str
    element: str
    field: str
    child: str
    required: bool = attrs.field(converter=bool)
    form: str
    only: str

    def is_in(self, version: str) -> bool:
        return self.only in ("", version)


@cache
def elements(table: str) -> tuple[Element, ...]:
    """A table's elements in both versions, in schema order. The table `header` is the root, CERS."""
    lines = Path(__file__).with_name("elements.csv").read_text(encoding="utf-8").splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    return tuple(Element(**row) for row in rows if row["table"] == table)
