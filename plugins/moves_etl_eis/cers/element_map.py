"""Which XML element holds which field or table of the inventory."""

from __future__ import annotations

import csv
from functools import cache
from pathlib import Path

import attrs

from moves_etl.tables.submission.envelope import REQUIRED_FIELDS, ROOT_ELEMENTS

_ROOT_FORMS = {"year": "year", "creation_date": "date"}


@attrs.frozen(kw_only=True)
class Element:
    """An element that holds either a `field` of its table, or one row of a `child` table.

    `group` is an element that wraps it and its neighbors, and it is then `required` only within that group.
    `form` is year, date or percent where a schema restricts the text. `only_version` is empty if both versions have it.
    """

    table: str
    name: str
    group: str = ""
    field: str = ""
    child: str = ""
    required: bool = attrs.field(default=False, converter=bool)
    form: str = ""
    only_version: str = ""

    def is_in(self, version: str) -> bool:
        return self.only_version in ("", version)


@cache
def list_elements(table: str) -> tuple[Element, ...]:
    """A table's elements in both versions, in schema order. The table `header` is the root, CERS."""
    return tuple(element for element in _load_elements() if element.table == table)


@cache
def _load_elements() -> list[Element]:
    root_fields = [
        Element(
            table="header", name=name, field=field, required=field in REQUIRED_FIELDS, form=_ROOT_FORMS.get(field, "")
        )
        for field, name in ROOT_ELEMENTS.items()
    ]
    lines = Path(__file__).with_name("elements.csv").read_text(encoding="utf-8").splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    return [*root_fields, *(Element(**row) for row in rows)]
