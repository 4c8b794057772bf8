"""The conditions of the transform `filter`. Checks ask for them, since what a user filters out is not lost."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any, ClassVar

import attrs
import polars as pl

from moves_etl.domain import species
from moves_etl.domain.fields import find_field
from moves_etl.domain.options import Options, option
from moves_etl.tables.job import JobContext


@attrs.frozen(kw_only=True)
class FilterOptions(Options):
    name = "filter"
    is_applied: ClassVar[bool] = False
    """True of the transform. The bare options may be set, as by the environment, in a job that filters nothing."""

    county: tuple[str, ...] = option((), "County codes.")
    state: tuple[str, ...] = option((), "State FIPS codes.")
    scc: tuple[str, ...] = option((), "SCCs, such as 2202*.")
    pollutant: tuple[str, ...] = option((), "EIS pollutant codes.")
    period: tuple[str, ...] = option((), "Period codes.")
    model: tuple[str, ...] = option((), "onroad or nonroad.")
    source_type: tuple[int, ...] = option((), "MOVES source types.")
    fuel_type: tuple[int, ...] = option((), "MOVES fuel types.")
    road_type: tuple[int, ...] = option((), "MOVES road types.")
    process: tuple[int, ...] = option((), "MOVES processes.")
    model_year: tuple[int, ...] = option((), "Model years.")
    dimensions: Mapping[str, tuple[str, ...]] = option(
        {}, "Values of any other dimension. Set each under its own name, as filter.reg_class or a plugin's filter.cell."
    )
    exclude: bool = option(False, "Drop the rows that match, and keep the others.")

    def needs(self) -> list[str]:
        """The columns that have a condition."""
        columns = [field.name for field in attrs.fields(FilterOptions) if field.name not in ("dimensions", "exclude")]
        return [column for column in dict.fromkeys([*columns, *self.dimensions]) if self.list_codes(column)]

    def list_codes(self, column: str) -> tuple[str | int, ...]:
        """The codes or patterns of a column's condition."""
        return self.dimensions.get(column) or (
            getattr(self, column) if column in attrs.fields_dict(FilterOptions) else ()
        )

    def keeps(self, column: str, value: object) -> bool:
        """Whether some row with this value may pass."""
        patterns = [to_pattern(column, code) for code in self.list_codes(column)]
        if not patterns:
            return True
        matches = any(fnmatchcase(str(value).upper(), pattern) for pattern in patterns)
        if not self.exclude:
            return matches
        # A row is dropped only if it meets every condition, so another condition may still spare it.
        return not matches or self.needs() != [column]


def to_pattern(column: str, code: str | int) -> str:
    """A user's code in capitals, with any leading zeros that it has lost."""
    text = str(code)
    field = find_field(column)
    return text.zfill(field.digits if field else 0) if text.isdecimal() else text.upper()


def job_filter(context: JobContext) -> FilterOptions | None:
    """The job's first filter, if it has one."""
    options = context.options(FilterOptions)
    return options if options.is_applied else None


def is_kept(column: str, value: Any, context: JobContext) -> bool:
    """Whether the job's filter may keep rows with this value. A job with no filter keeps all."""
    options = job_filter(context)
    if options is None:
        return True
    if column == "sector":
        return not options.scc
    if column == "pollutant_id":
        return options.keeps("pollutant", species.reported_codes().get(value, f"MOVES-{value}"))
    return options.keeps(column, value)


def drop_filtered_rows(rows: pl.DataFrame, columns: Iterable[str], context: JobContext) -> pl.DataFrame:
    """The rows without those that the job's filter is sure to drop for their value in one of these columns."""
    if rows.is_empty() or job_filter(context) is None:
        return rows
    for column in columns:
        dropped = [value for value in rows[column].drop_nulls().unique() if not is_kept(column, value, context)]
        if dropped:
            rows = rows.filter(~pl.col(column).is_in(dropped).fill_null(False))
    return rows
