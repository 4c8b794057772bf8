"""A Rates run with no activity, for a summary: each rate per distance, as the emissions of one mile."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from moves_etl import Context, InputError
from moves_etl_rates.library import Library
from moves_etl_rates.tables import DISTANCE, OFF_NETWORK, cell_of

_TIMES = ("year", "month", "day", "hour")
_GROUPS = {"link": "link", "county_id": "county", "run_id": "run", "origin": "run"} | {
    name: name for name in ("source_type", "reg_class", "fuel_type", "model_year", "road_type")
}


def one_mile(library: Library, label: str, context: Context) -> Iterator[tuple[str, pl.DataFrame]]:
    """The emissions and the activity. Rates cannot be added but over processes, so all else must be kept apart."""
    if (rates := library.tables.get(DISTANCE)) is None:
        raise InputError(
            f"{label} has no rates per distance. Multiply the others by your own activity with --activity."
        )
    if (on_roads := rates.filter(pl.col("road_type").ne_missing(OFF_NETWORK))).height < rates.height:
        context.notice(f"{label}: the rates of road type 1 are per hour, not per mile, and are left out.")
    spelled = (pl.col("county_id").cast(pl.Int64) * 100 + pl.col("road_type")) * 100 + pl.col("speed_bin").fill_null(0)
    rates = on_roads.with_columns(link=pl.coalesce("link", spelled, "speed_bin"), quantity="rate")
    kept = [*_TIMES, *(column for column, group in _GROUPS.items() if group in context.needs)]
    cell = [*kept, "pollutant_id", "process"]
    if (repeats := rates.filter(pl.struct(cell).is_duplicated())).height:
        columns = [c for c in _GROUPS if repeats.select((pl.col(c).n_unique().over(cell) > 1).any()).item()]
        if not columns:
            raise InputError(f"{label} has two rates for {cell_of(repeats)}. Choose a scenario, or export it once.")
        columns = [column for column in columns if column not in ("road_type", "county_id") or "link" not in columns]
        groups = ",".join(dict.fromkeys(_GROUPS[column] for column in columns))
        raise InputError(f"{label} holds rates, which are added only over processes. Add {groups} to --by.")
    if rates.n_unique([*{*kept, *_GROUPS} - {"run_id", "origin"}]) > rates.n_unique([*{*kept} - {"run_id", "origin"}]):
        raise InputError(
            f"{label} holds rates, which are added only over processes. Add source_type,fuel_type to --by."
        )
    yield "emissions", rates
    miles = rates.unique(kept, keep="first", maintain_order=True).drop("pollutant_id", "process")
    yield "activity", miles.with_columns(activity_id=1, quantity=1.0)
