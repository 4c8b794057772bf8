"""Groups of the columns of MOVES output, conditions on its rows, and ways to pick rows by their keys."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import polars as pl

from moves_etl.domain.dimensions import DIMENSIONS
from moves_etl.domain.sccs import nonroad_sector
from moves_etl.domain.vehicles import ELECTRICITY, OFF_NETWORK
from moves_etl.tables.grouping import is_constant
from moves_etl_movesdb.runs.ids import ACTIVITY_AS_POLLUTANT, DISTANCE, DRIVING, RUNNING, SOURCE_HOURS

PLACE = ("county", "year", "model")
PLACE_AND_RUN = (*PLACE, "run")
SERIES = ("pollutant_id", "process")
MONTH_AND_DAY = ("month", "day")
MAIN_DIMENSIONS = tuple(dimension.name for dimension in DIMENSIONS if not dimension.detail)
FLEET_DIMENSIONS = tuple(name for name in MAIN_DIMENSIONS if name != "process")
# A kind of vehicle or equipment, on any road. The fuel comes first, since messages name it first.
VEHICLE = ("fuel_type", *(name for name in FLEET_DIMENSIONS if name not in ("fuel_type", "road_type")), "scc")
ROW_STATISTICS = ("rows", "nulls", "non_finite", "minimum")  # what the reader keeps of the rows that it has summed

IS_ONROAD = pl.col("model") == "onroad"
IS_OFF_NETWORK = pl.col("road_type").eq_missing(OFF_NETWORK)
BURNS_FUEL = pl.col("fuel_type").ne_missing(ELECTRICITY)
PROCESS_OR_RUNNING = pl.col("process").fill_null(RUNNING)
IS_DRIVING = PROCESS_OR_RUNNING.is_in(DRIVING) & ~IS_OFF_NETWORK
IS_ACTIVITY = pl.col("pollutant_id") == ACTIVITY_AS_POLLUTANT
# The activity that goes to EIS: miles onroad, and source hours nonroad.
IS_THROUGHPUT = pl.col("activity_id") == pl.when(IS_ONROAD).then(DISTANCE).otherwise(SOURCE_HOURS)
SECTOR = pl.coalesce("sector", nonroad_sector(pl.col("scc")))


class Place(NamedTuple):
    """A county in one year and one model. The runs of each place are judged together."""

    county: str | None
    year: int | None
    model: str

    @classmethod
    def of_row(cls, row: Mapping[str, Any]) -> Self:
        return cls(row["county"], row["year"], row["model"])

    @property
    def title(self) -> str:
        """The subject of a message, such as `County 36109, onroad, 2022,`."""
        title = f"County {self.county or '(none)'}, {self.model},"
        return f"{title} {self.year}," if self.year else title


def list_places(rows: pl.DataFrame) -> list[Place]:
    return [Place(*row) for row in rows.select(PLACE).unique(maintain_order=True).iter_rows()]


def keep_place(rows: pl.DataFrame, place: Place) -> pl.DataFrame:
    return rows.filter(pl.col(column).eq_missing(value) for column, value in place._asdict().items())


def keep_places(rows: pl.DataFrame, places: pl.DataFrame) -> pl.DataFrame:
    return rows.join(places, PLACE, how="semi", nulls_equal=True, maintain_order="left")


def drop_places(rows: pl.DataFrame, places: pl.DataFrame) -> pl.DataFrame:
    return rows.join(places, PLACE, how="anti", nulls_equal=True, maintain_order="left")


def find_varying_keys(rows: pl.DataFrame, keys: Sequence[str]) -> list[str]:
    """The keys without those that hold one value, which would slow a join. At least one stays."""
    varying = [key for key in keys if rows.is_empty() or not is_constant(rows[key])]
    return varying or [keys[0]]


def split_by_filled_columns(rows: pl.DataFrame, columns: Sequence[str]) -> list[tuple[list[str], pl.DataFrame]]:
    """Groups of rows that leave the same ones of these columns empty, each with the columns that it fills."""
    if rows.is_empty():
        return []
    partly_filled = [column for column in columns if 0 < rows[column].null_count() < rows.height]
    groups = [rows]
    if partly_filled:
        marked = rows.with_columns(empty_columns=pl.struct(pl.col(partly_filled).is_null()))
        groups = marked.partition_by("empty_columns", include_key=False)
    return [([column for column in columns if not group[column].has_nulls()], group) for group in groups]
