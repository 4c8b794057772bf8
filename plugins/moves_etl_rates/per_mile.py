"""A Rates run with no activity, for a summary: each rate per distance, as the emissions of one mile.

Rates can be added only over processes, so the summary must keep them apart by every other key.
"""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from moves_etl import Context, InputError
from moves_etl.domain.dimensions import TIMES
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl.tables.moves.rate_tables import PER_DISTANCE
from moves_etl_rates.keys import VEHICLE_AND_ROAD, describe_first_cell
from moves_etl_rates.library import Library

_RUN_COLUMNS = ("run_id", "origin")
# What --by calls each column of the rates.
_GROUPS = {
    "link": "link",
    "county_id": "county",
    **dict.fromkeys(_RUN_COLUMNS, "run"),
    **{name: name for name in VEHICLE_AND_ROAD},
}


def apply_to_one_mile(library: Library, label: str, context: Context) -> dict[str, pl.DataFrame]:
    """The `emissions` and the `activity`."""
    all_rates = library.tables.get(PER_DISTANCE)
    if all_rates is None:
        raise InputError(
            f"{label} has no rates per distance. Multiply the others by your own activity with --activity."
        )
    rates = all_rates.filter(pl.col("road_type").ne_missing(OFF_NETWORK))
    if rates.height < all_rates.height:
        context.notice(f"{label}: the rates of road type 1 are per hour, not per mile, and are left out.")
    rates = rates.with_columns(link=_restore_links(), quantity="rate")
    kept_keys = ["year", *TIMES, *(column for column, group in _GROUPS.items() if group in context.needs)]
    _refuse_adding_rates(rates, kept_keys, label)
    _refuse_mixing_vehicles(rates, kept_keys, label)
    miles = rates.unique(kept_keys, keep="first", maintain_order=True).drop("pollutant_id", "process")
    return {"emissions": rates, "activity": miles.with_columns(activity_id=1, quantity=1.0)}


def _restore_links() -> pl.Expr:
    """MOVES output has no speed bin, so the link ID that spells it must tell the speeds apart."""
    county_and_road = pl.col("county_id").cast(pl.Int64) * 100 + pl.col("road_type")
    coded_link = county_and_road * 100 + pl.col("speed_bin").fill_null(0)
    return pl.coalesce("link", coded_link, "speed_bin")


def _refuse_adding_rates(rates: pl.DataFrame, kept_keys: Sequence[str], label: str) -> None:
    """Stop where two rates of one pollutant and process would fall in one line, and say what keeps them apart."""
    cell = [*kept_keys, "pollutant_id", "process"]
    repeats = rates.filter(pl.struct(cell).is_duplicated())
    if repeats.is_empty():
        return
    differs = repeats.select((pl.col(column).n_unique().over(cell) > 1).any() for column in _GROUPS)
    columns = [column for column in _GROUPS if differs[column].item()]
    if not columns:
        raise InputError(
            f"{label} has two rates for {describe_first_cell(repeats)}. Choose a scenario, or export it once."
        )
    if "link" in columns:  # which implies the other two
        columns = [column for column in columns if column not in ("road_type", "county_id")]
    groups = ",".join(dict.fromkeys(_GROUPS[column] for column in columns))
    raise InputError(f"{label} holds rates, which are added only over processes. Add {groups} to --by.")


def _refuse_mixing_vehicles(rates: pl.DataFrame, kept_keys: Sequence[str], label: str) -> None:
    """Stop where one line would have one vehicle's rate of one process and another's of the next."""
    line_keys = [key for key in kept_keys if key not in _RUN_COLUMNS]
    other_keys = [key for key in _GROUPS if key not in (*kept_keys, *_RUN_COLUMNS)]
    if rates.n_unique([*line_keys, *other_keys]) > rates.n_unique(line_keys):
        raise InputError(
            f"{label} holds rates, which are added only over processes. Add source_type,fuel_type to --by."
        )
