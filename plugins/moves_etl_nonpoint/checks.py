"""The checks of a calculation. The reader finds most of their problems, and hands them on in a table."""

import polars as pl

from moves_etl import Check, Context, Dataset, check
from moves_etl_nonpoint.places import PROCESS
from moves_etl_nonpoint.reductions import CALCULATION

UNMATCHED, POINT_EXCEEDS, NO_WEIGHT = "calculate.unmatched", "calculate.point-exceeds", "calculate.no-weight"


def list_problems(check_id: str, rows: pl.DataFrame, message: pl.Expr) -> pl.DataFrame:
    """Turn rows of a user's table into findings of a check, for the table `problems`."""
    place_columns = [name for name in ("county", "scc", "source", "line") if name in rows.columns]
    return rows.with_columns(check=pl.lit(check_id), message=message).select("check", "message", *place_columns)


@check(
    "calculate.no-factor",
    "All activity has an emission factor",
    message="SCC {scc} has activity and no factor, so it would add nothing.",
    remedy="Add its factors, or delete its activity.",
    shape=CALCULATION.name,
    table="periods",
)
def find_activity_without_factors(data: Dataset, context: Context) -> pl.DataFrame:
    """Activity that no factor applies to would leave the inventory too low, with no sign of it."""
    activity = data.table("periods", *PROCESS)
    return activity.join(data.table("emissions", *PROCESS), PROCESS, how="anti", maintain_order="left")


def _declare_check(id: str, name: str, description: str, remedy: str) -> Check:
    """A check that reports its rows of the table `problems`."""

    def find(data: Dataset, context: Context) -> pl.DataFrame:
        return data.table("problems", "check", "message").filter(check=pl.lit(id))

    return Check(
        id=id, name=name, find=find, description=description, remedy=remedy, shape=CALCULATION.name, table="header"
    )


CHECKS = [
    find_activity_without_factors,
    _declare_check(
        UNMATCHED,
        "Every control, point source and weight applies",
        "A row with a mistyped code applies to nothing, and leaves another total without its control, its "
        "subtraction or its own weights.",
        f"Correct the row's codes, or delete it. If the table covers more than this job, --waive {UNMATCHED}.",
    ),
    _declare_check(
        POINT_EXCEEDS,
        "Point sources are at most the activity",
        "Point sources are a part of the activity. Where they are more, one of the two is wrong.",
        f"Check both amounts and their units. To report zero there, --waive {POINT_EXCEEDS}.",
    ),
    _declare_check(
        NO_WEIGHT,
        "Every county of a shared state has a weight",
        "The share of a county that the weights lack would go to the other counties.",
        "Add its weight, or 0 if it gets none.",
    ),
]
