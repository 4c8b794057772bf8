"""Checks that all activity has met its rates, and all rates their activity."""

import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable, check
from moves_etl.domain.shape_names import MOVES_OUTPUT


def _make_gap_check(kind: str, name: str, description: str, remedy: str) -> Check:
    """A check that reports the gaps of one kind, which were found as the rates were applied."""

    def find_gaps(data: Dataset, context: Context) -> pl.DataFrame:
        if "rate_gaps" not in data:
            raise NotApplicable
        return data["rate_gaps"].filter(kind=kind)

    find_gaps.__doc__ = description
    return check(f"rates.{kind}", name, shape=MOVES_OUTPUT, table="ledger", remedy=remedy)(find_gaps)


CHECKS = [
    _make_gap_check(
        "missing",
        "All activity has a rate",
        "MOVES gives no rate where its own inputs had no activity. Such a cell is a gap, and never a zero.",
        "Run MOVES for these cells, correct their IDs, or name a stand-in county or month. "
        "If waived, the ledger shows the activity as dropped.",
    ),
    _make_gap_check(
        "incomplete",
        "Activity has a rate for every pollutant and process",
        "Within a county, year, road type and kind of vehicle, each hour and speed must have the same rates.",
        "Export the rate table again, whole, or add the run that holds the rest.",
    ),
    _make_gap_check(
        "partial",
        "The tables of activity cover the same vehicles",
        "Starts or hotelling hours replace the per-vehicle rates of their processes everywhere. "
        "A population or idle hours, if given, are due wherever there are miles.",
        "Add rows for these cells, with 0 where there is none, or leave the table out.",
    ),
    _make_gap_check(
        "unused",
        "All rates have their activity",
        "Without their activity, the emissions of a process, a vehicle or a road type are missing from the totals.",
        "Add that activity, with 0 where there is none. For totals without it, --waive rates.unused.",
    ),
]
