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
        given = {name: value for name, value in attrs.asdict(self).items() if value is not None}
        for table in ("emissions", "periods", "processes", "locations"):
            values = {n: pl.lit(v, FIELDS[n].dtype) for n, v in given.items() if n in INVENTORY.tables[table].fields}
            if values and "emissions" in data:
                rows = data.replace(**{table: _all_rows(data, table)}).table(table, *values)
                filled = {name: value if self.overwrite else pl.coalesce(name, value) for name, value in values.items()}
                data = data.replace(**{table: rows.with_columns(**filled)})
        return data


def _all_rows(data: Dataset, table: str) -> pl.DataFrame:
    """A parent table with a row for each parent that the emissions imply."""
    apart = NEVER_SUMMED if table == "periods" else ()
    key = [column for column in (*INVENTORY.tables[table].key, *apart) if column in data["emissions"].columns]
    rows = data.table(table, *key)
    implied = data["emissions"].select(key).unique(maintain_order=True).join(rows, on=key, how="anti", nulls_equal=True)
    return pl.concat([rows, implied], how="diagonal")
