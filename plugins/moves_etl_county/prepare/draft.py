"""One county's database as it is being prepared."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import attrs
import polars as pl

from moves_etl import InputError
from moves_etl.domain.wording import in_words, list_spans
from moves_etl_county.database.contents import InputTable
from moves_etl_county.database.tables import key_columns, table_fields


@attrs.define
class Draft:
    """Its `notes` are told once for all the counties that have them. `made` names the tables that got new rows."""

    label: str
    county: str
    year: int
    oldest_age: int
    first_model_year: int
    tables: dict[str, InputTable]
    notes: list[str] = attrs.field(factory=list)
    made: set[str] = attrs.field(factory=set)

    def has_rows(self, name: str) -> bool:
        return name in self.tables and self.tables[name].rows.height > 0

    def rows(self, name: str) -> pl.DataFrame:
        """A table with all of MOVES's columns, whatever the base has."""
        empty = pl.DataFrame(schema={column: field.dtype for column, field in table_fields(name).items()})
        return pl.concat([empty, self.tables[name].rows], how="diagonal") if self.has_rows(name) else empty

    def clear(self, name: str) -> None:
        if name in self.tables:
            self.tables[name] = attrs.evolve(self.tables[name], rows=self.tables[name].rows.clear())

    def replace_groups(self, name: str, rows: pl.DataFrame, group: Sequence[str]) -> None:
        """Put these rows in the place of the table's rows of the same groups. The other groups stay."""
        if rows.is_empty():
            return
        fields = table_fields(name)
        rows = rows.select(pl.col(column).cast(fields[column].dtype) for column in fields if column in rows.columns)
        kept = self.rows(name).join(rows.select(group).unique(), on=group, how="anti")
        rows = pl.concat([kept, rows], how="diagonal").sort(key_columns(name))
        # The lines are those of the table as it will be written, under its heading.
        rows = rows.with_columns(line=pl.int_range(2, rows.height + 2))
        self.tables[name] = InputTable(f"{self.label}[{name}, prepared]", rows)
        self.made.add(name)

    def refuse(self, message: str) -> InputError:
        return InputError(f"County {self.county}: {message}")


def name_ids(noun: str, ids: Iterable[int], plural: str = "") -> str:
    """`road type 2`, or `road types 2 and 3`."""
    ordered = sorted(set(ids))
    return f"{noun if len(ordered) == 1 else plural or noun + 's'} {in_words(map(str, ordered))}"


def name_spans(numbers: Iterable[int]) -> str:
    """`1 to 6, 9 and 20 to 24`."""
    return in_words(list_spans(numbers))
