"""Reports the faults that the transform `adjust` has found in the user's table."""

import polars as pl

from moves_etl import Context, Dataset, check
from moves_etl_inventory.records import list_problems
from moves_etl_inventory.transforms.adjust import EXCEEDS


@check(
    EXCEEDS,
    "No more is subtracted than there is",
    remedy=f"Check the amount, its unit and its period. To leave zero there, --waive {EXCEEDS}.",
    table="problems",
)
def exceeds(data: Dataset, context: Context) -> pl.DataFrame:
    """A credit is a part of the emissions that it is taken from. Where it is more, one of the two is wrong."""
    return list_problems(data, EXCEEDS)
