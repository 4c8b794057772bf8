"""What several checks of the runs look at. Each is worked out once for a batch."""

import polars as pl

from moves_etl import Dataset, group_rows, per_batch
from moves_etl_inventory import species
from moves_etl_inventory.runs import coverage
from moves_etl_inventory.runs.shared_activity import usable_activity

_KIND = (*coverage.COUNTY, "run", "pollutant_id", "process", "source_type", "fuel_type", "road_type", "sector", "scc")

times_of = per_batch(coverage.times_of)
activity_of = per_batch(usable_activity)


@per_batch
def kinds_of(data: Dataset) -> pl.DataFrame:
    """The emissions without their time: one row for each run, county, pollutant, process and vehicle."""
    return group_rows(data.table("emissions", *_KIND, "quantity"), _KIND, pl.max("quantity"))


@per_batch
def pollutants_of(data: Dataset) -> pl.DataFrame:
    """Each county's pollutants, as IDs and as `codes`."""
    ids = group_rows(times_of(data), [*coverage.COUNTY, "pollutant_id"]).filter(
        pl.col("pollutant_id") != coverage.THROUGHPUT
    )
    return ids.group_by(coverage.COUNTY).agg("pollutant_id", codes=species.code()).sort(coverage.COUNTY)
