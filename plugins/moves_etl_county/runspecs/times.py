"""The months and day types that a database has data for. MOVES refuses a RunSpec that selects another."""

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl.domain import catalog
from moves_etl.domain.periods import WEEKDAY, WEEKEND
from moves_etl.domain.wording import in_words

ALL_TIMES = {"month": frozenset(range(1, 13)), "day": frozenset({WEEKEND, WEEKDAY})}
# Tables that must have each month or day that runs, if they have any row.
_TIME_COLUMNS = (
    ("month", "zonemonthhour", "monthID"),
    ("month", "fuelsupply", "monthGroupID"),
    ("month", "sourcetypedayvmt", "monthID"),
    ("month", "hpmsvtypeday", "monthID"),
    ("day", "sourcetypedayvmt", "dayID"),
    ("day", "hpmsvtypeday", "dayID"),
    ("day", "hourvmtfraction", "dayID"),
    ("day", "avgspeeddistribution", "hourDayID"),
)


@attrs.frozen
class Gap:
    """The months or the days that a table lacks."""

    unit: str
    table: str
    ids: frozenset[int]

    def __str__(self) -> str:
        names = catalog.names(f"{self.unit}ID")
        return f"{self.table} has no rows for {in_words(names[id] for id in sorted(self.ids))}"


def find_gaps(data: Dataset, database: str) -> list[Gap]:
    gaps = []
    for unit, table, column in _TIME_COLUMNS:
        rows = data.table(table, "database", column).filter(pl.col("database") == database)
        ids = set(rows[column].drop_nulls().unique())
        if column == "hourDayID":  # ten times the hour, plus the day
            ids = {id % 10 for id in ids}
        if ids and ALL_TIMES[unit] - ids:
            gaps.append(Gap(unit, table, ALL_TIMES[unit] - ids))
    return gaps
