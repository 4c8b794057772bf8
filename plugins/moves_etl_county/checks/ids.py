"""The IDs that MOVES knows: those of ids.csv, and for any other kind those of the catalog."""

from functools import cache

import polars as pl

from moves_etl.domain import catalog
from moves_etl_county.checks.facts import read_check_data


@cache
def known_ids(kind: str) -> list[int]:
    """A kind is the name of a column, or one that facts.csv gives in its place, such as hotellingOpModeID."""
    spans = dict(read_check_data("ids.csv")).get(kind)
    return _expand_spans(spans) if spans else list(catalog.names(kind))


def _expand_spans(spans: str) -> list[int]:
    """1, 2, 3 and 9 for `1..3 9`."""
    ids: list[int] = []
    for span in spans.split():
        first, _, last = span.partition("..")
        ids += range(int(first), int(last or first) + 1)
    return ids


# The kind vehicleFuel packs three IDs into one.
VEHICLE_FUEL = pl.col("sourceTypeID") * 10_000 + pl.col("fuelTypeID") * 100 + pl.col("engTechID")


@cache
def list_vehicle_fuels() -> pl.DataFrame:
    """The fuels and engines that each source type may have."""
    packed = pl.lit(pl.Series(known_ids("vehicleFuel")))
    return pl.select(sourceTypeID=packed // 10_000, fuelTypeID=packed // 100 % 100, engTechID=packed % 100)
