"""Constants: the same method code or comment on every record."""

import attrs
import polars as pl

from moves_etl import FIELDS, INVENTORY, Context, Dataset, Transform, option
from moves_etl.domain.dimensions import NEVER_SUMMED


@attrs.frozen(kw_only=True)
class Constants(Transform):
    """Fills fields, such as the method code and comments, with one value."""

    name = "constants"
    method: str | None = option(None, "The emission calculation method code.")
    comment: str | None = option(None, "A comment on each emissions record.")
    location_comment: str | None = option(None, "A comment on each location.")
    process_comment: str | None = option(None, "A comment on each process.")
    period_comment: str | None = option(None, "A comment on each reporting period.")
    activity_source: str | None = option(None, "The source of the activity data.")
    activity_year: int | None = option(None, "The year of the activity data.")
    overwrite: bool = option(False, "Replace values that are there already.")

    def apply(self, data: Dataset, context: Context) -> Dataset:
        if "emissions" not in data:
            return data
        constants = {name: value for name, value in attrs.asdict(self).items() if value is not None}
        for table in ("emissions", "periods", "processes", "locations"):
            fields = [name for name in constants if name in INVENTORY.tables[table].fields]
            if fields:
                data = data.replace(**{table: _add_implied_rows(data, table)})
                values = [self._fill(name, constants[name]) for name in fields]
                data = data.replace(**{table: data.table(table, *fields).with_columns(values)})
        return data

    def _fill(self, field: str, value: str | int) -> pl.Expr:
        constant = pl.lit(value, FIELDS[field].dtype).alias(field)
        return constant if self.overwrite else pl.coalesce(field, constant)


def _add_implied_rows(data: Dataset, table: str) -> pl.DataFrame:
    """A parent table with a row for each parent that the emissions imply."""
    keys = list(INVENTORY.tables[table].key)
    if table == "periods":
        keys += NEVER_SUMMED
    keys = [column for column in keys if column in data["emissions"].columns]
    rows = data.table(table, *keys)
    implied = data["emissions"].select(keys).unique(maintain_order=True).join(rows, keys, how="anti", nulls_equal=True)
    return pl.concat([rows, implied], how="diagonal")
