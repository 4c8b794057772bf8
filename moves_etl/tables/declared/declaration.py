"""What a table that users type must hold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Literal

import attrs

from moves_etl.domain.fields import FIELDS, Field, Kind


def _default_kind(column: Column) -> Kind:
    return FIELDS[column.name].kind if column.name in FIELDS else "code"


@attrs.frozen
class Column:
    """A column of a declared table. Its `kind` is by default that of the field with its name, or else `code`.

    `aliases` are its other headings. Every row must fill a `required` column. A code must be in the list that `codes`
    names, such as `county` or `pollutant`, by its code or its name, and one of `digits` gets back its leading zeros.
    `parse` gives the code of any other text, or raises a ValueError that says what to write. A number has a `scale`: an
    `amount` from 0 up, a `percent` or a `fraction`. A unit in a heading, as in `Throughput (MMCF)`, goes to the column
    that `unit` names. With `across`, a table may be wide: each code, such as NOx, then heads a column of its own,
    which holds the values of the column that `across` names.
    """

    name: str
    kind: Kind = attrs.field(default=attrs.Factory(_default_kind, takes_self=True))
    digits: int = attrs.field(default=0, kw_only=True)
    aliases: Sequence[str] = attrs.field(default=(), kw_only=True)
    required: bool = attrs.field(default=False, kw_only=True)
    codes: str | None = attrs.field(default=None, kw_only=True)
    parse: Callable[[str], str | None] | None = attrs.field(default=None, kw_only=True)
    scale: Literal["amount", "percent", "fraction"] | None = attrs.field(default=None, kw_only=True)
    unit: str | None = attrs.field(default=None, kw_only=True)
    across: str | None = attrs.field(default=None, kw_only=True)


@attrs.frozen
class DeclaredTable:
    """A table that users type, for `read_table`. Its `name` is what messages call it, such as `controls`.

    No two rows may share a `key`. With `has_parts` they may, as facilities do, if some other column tells them apart.
    In a table of `rules` an empty key means all, so a column that is not declared might narrow a row. With
    `must_match`, `match_rules` refuses a row that fits nothing. With `one_year`, the column `year` must hold the job's.
    A heading with one of the words in `remarks` is a remark, even over numbers.
    """

    name: str
    columns: Sequence[Column]
    key: Sequence[str] = attrs.field(default=(), kw_only=True)
    has_parts: bool = attrs.field(default=False, kw_only=True)
    rules: bool = attrs.field(default=False, kw_only=True)
    must_match: bool = attrs.field(default=False, kw_only=True)
    one_year: bool = attrs.field(default=False, kw_only=True)
    remarks: Sequence[str] = attrs.field(default=(), kw_only=True)

    def __attrs_post_init__(self) -> None:
        names = [column.name for column in self.columns]
        referenced_names = list(self.key)
        for column in self.columns:
            referenced_names += filter(None, (column.unit, column.across))
        if self.one_year:
            referenced_names.append("year")
        for name in referenced_names:
            if name not in names:
                raise ValueError(f"The table of {self.name} declares no column {name!r}. It has {', '.join(names)}.")


def make_field(column: Column) -> Field:
    """A code has the digits of its list, so that `to_county` gets its leading zero back as `county` does."""
    usual_field = FIELDS.get(column.name) or FIELDS.get(column.codes or "")
    usual_digits = usual_field.digits if usual_field and column.kind == "code" else 0
    return Field(column.name, column.kind, digits=column.digits or usual_digits)


def required_names(declared: DeclaredTable) -> list[str]:
    return [column.name for column in declared.columns if column.required]
