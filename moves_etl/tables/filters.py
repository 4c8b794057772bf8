"""The conditions of the transform `filter`. The checks of wholeness ask them, since what a user drops is not lost."""

from fnmatch import fnmatchcase

import attrs

from moves_etl.domain import species
from moves_etl.domain.options import Options, option
from moves_etl.errors import InputError
from moves_etl.tables.job import JobContext


@attrs.frozen(kw_only=True)
class FilterOptions(Options):
    name = "filter"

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
    exclude: bool = option(False, "Drop the rows that match, and keep the others.")

    def __attrs_post_init__(self) -> None:
        if not self.needs():
            raise ValueError("give it a condition, such as --set filter.county=36109.")

    def needs(self) -> list[str]:
        return [name for name, values in attrs.asdict(self).items() if values and name != "exclude"]

    def keeps(self, column: str, value: object) -> bool:
        """Whether some row with this value may pass."""
        patterns = [str(pattern).upper() for pattern in getattr(self, column)]
        matches = any(
            fnmatchcase(str(value), p.zfill(5) if column == "county" and p.isdecimal() else p) for p in patterns
        )
        return not (matches and self.needs() == [column]) if self.exclude else matches or not patterns


def job_filter(context: JobContext) -> FilterOptions | None:
    try:
        return context.options(FilterOptions)
    except InputError:  # a filter with no condition
        return None


def is_kept(column: str, value: object, context: JobContext) -> bool:
    """What the job's own filter drops is not missed."""
    if (chosen := job_filter(context)) is None:
        return True
    if column == "sector":
        return not chosen.scc
    if column == "pollutant_id":
        column, value = "pollutant", species.reported().get(value, f"MOVES-{value}")  # type: ignore[call-overload]
    return chosen.keeps(column, value)
