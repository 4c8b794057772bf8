"""Checks of amounts that no good run gives: emissions without miles, or grams per mile that no vehicle has."""

from collections.abc import Mapping

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, tons_per
from moves_etl.domain import species
from moves_etl.domain.units import TONS
from moves_etl.domain.vehicles import SOURCE_TYPES
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.checks import moves_check
from moves_etl_movesdb.checks.wholeness.search import find_holes
from moves_etl_movesdb.runs.activity import select_checked_activity
from moves_etl_movesdb.runs.cells import list_cells
from moves_etl_movesdb.runs.columns import BURNS_FUEL, IS_DRIVING, IS_ONROAD, PLACE, PLACE_AND_RUN
from moves_etl_movesdb.runs.emissions import sum_over_time
from moves_etl_movesdb.runs.facts import is_of_project, miles_per
from moves_etl_movesdb.runs.ids import CO, CO2, DISTANCE, NOX, PM25_EXHAUST, VOC

# Model-labeled: well outside the fleets of 1990 to 2060, from motorcycles alone to heavy trucks alone.
_GRAMS_PER_MILE = {CO2: (50, 5000), CO: (0.01, 300), NOX: (0.001, 60), VOC: (0.001, 60), PM25_EXHAUST: (1e-5, 6)}
# Model-labeled: the CO2 of each source type that burns fuel, from a free highway to a congested city.
_CO2_PER_MILE = {
    11: (230, 650), 21: (210, 620), 31: (250, 800), 32: (250, 900), 41: (900, 3000), 42: (900, 3000), 43: (650, 2400),
    51: (900, 3000), 52: (500, 2000), 53: (480, 2000), 54: (550, 2000), 61: (900, 3000), 62: (900, 3000),
}  # fmt: skip
# Fleets after this year may emit these shares of the least in the two tables.
_LAST_PRESENT_YEAR, _FUTURE_SHARE, _FUTURE_CO2_SHARE = 2025, 0.2, 2 / 3
_DECISIVE_SHARE_OF_MILES = 0.8


@moves_check(
    "moves.emissions-without-miles",
    "Vehicles that emit on the roads have miles",
    level="warning",
    message="Source type {source_type} has emissions on the roads, and no miles.",
    remedy="Check its VMT and population in the county's inputs, and that the activity table is whole.",
)
def emissions_without_miles(data: Dataset, context: Context) -> pl.DataFrame:
    """MOVES3 gives running emissions to a class of vehicles whose VMT and population are all zero."""
    miles = select_checked_activity(data).filter(IS_ONROAD, activity_id=DISTANCE)
    if miles.is_empty():
        raise NotApplicable
    if not (miles["quantity"] == 0).any():
        return miles.clear()
    keys = [*PLACE, "source_type"]
    miles = group_rows(miles, keys, pl.max("quantity"))
    is_by_source_type = ~pl.col("source_type").has_nulls().over(PLACE)
    without_miles = miles.filter(is_by_source_type).filter(quantity=0)
    emitting = sum_over_time(data).filter(IS_DRIVING, pl.col("quantity") > 0, ~is_of_project(data))
    return group_rows(emitting, keys).join(without_miles, keys, how="semi", nulls_equal=True).sort(keys)


@moves_check(
    "moves.grams-per-mile",
    "Grams per mile are those of real vehicles",
    remedy="Check the mass and distance units, and that the emissions and the activity are of the same runs.",
)
def grams_per_mile(data: Dataset, context: Context) -> pl.DataFrame:
    """A wrong unit shows in CO2, even kilograms taken as pounds, as each source type has its own range. Electric
    vehicles and Project scale are left out."""
    rows = _pair_grams_with_miles(data)
    # Where rows were lost, that is the cause.
    counties_with_holes = {hole.place.county for hole in find_holes(data, context) if hole.level == "critical"}
    rows = rows.filter(~pl.col("county").is_in(counties_with_holes - {None}).fill_null(False))
    findings = pl.concat([_find_impossible_fleets(rows), _find_impossible_co2(rows)])
    return findings.unique(["county", "run"], keep="first", maintain_order=True)


def _pair_grams_with_miles(data: Dataset) -> pl.DataFrame:
    """The `grams` and `miles` of each run, source type and pollutant. Starts and idling do not go by the mile."""
    cells = list_cells(data)
    is_judged = BURNS_FUEL & IS_ONROAD & ~is_of_project(data)
    miles = cells.activity.filter(is_judged)
    if miles.is_empty():
        raise NotApplicable
    emissions = cells.emissions.filter(pl.col("pollutant_id").is_in(list(_GRAMS_PER_MILE)), IS_DRIVING, is_judged)
    # Where either side of a run is not broken out by source type, the other is summed over them too.
    summed_runs = pl.concat(rows.filter(pl.col("source_type").is_null())["run"] for rows in (emissions, miles))
    source_type = pl.when(~pl.col("run").is_in(summed_runs.implode())).then("source_type")
    keys = [*PLACE_AND_RUN, "source_type"]
    emissions = group_rows(emissions.with_columns(source_type), [*keys, "pollutant_id"], pl.sum("quantity"))
    may_be_electric = pl.col("fuel_type").has_nulls().alias("may_be_electric")
    miles = group_rows(miles.with_columns(source_type), keys, pl.sum("quantity").alias("miles"), may_be_electric)
    units = data.table("runs", "units_from").select("run", "mass_unit", "distance_unit", "units_from")
    rows = emissions.join(miles.filter(pl.col("miles") > 0), keys, nulls_equal=True).join(units, "run")
    return rows.drop_nulls("distance_unit").with_columns(
        grams=pl.col("quantity") * tons_per("mass_unit") / TONS["G"],
        miles=pl.col("miles") * miles_per("distance_unit"),
    )


def _add_limits(
    rows: pl.DataFrame, column: str, ranges: Mapping[int, tuple[float, float]], future_share: float
) -> pl.DataFrame:
    """Adds the `low` and the `high` of each row's ID. A later fleet that may be all electric has no lower limit."""
    low = pl.col(column).replace_strict({id: float(low) for id, (low, _) in ranges.items()}, default=None)
    high = pl.col(column).replace_strict({id: float(high) for id, (_, high) in ranges.items()}, default=None)
    is_future = pl.col("year") > _LAST_PRESENT_YEAR
    share = pl.when(is_future, "may_be_electric").then(0.0).when(is_future).then(future_share).otherwise(1.0)
    return rows.with_columns(low=low * share, high=high)


def _find_impossible_fleets(rows: pl.DataFrame) -> pl.DataFrame:
    """The runs whose grams per mile, over all source types, are outside those of any fleet. CO2 is named first."""
    rate = pl.sum("grams") / pl.sum("miles")
    fleets = rows.group_by(*PLACE_AND_RUN, "pollutant_id").agg(pl.any("may_be_electric"), rate=rate)
    fleets = _add_limits(fleets, "pollutant_id", _GRAMS_PER_MILE, _FUTURE_SHARE)
    impossible = fleets.filter(~pl.col("rate").is_between("low", "high"))
    impossible = impossible.sort(*PLACE_AND_RUN, pl.col("pollutant_id") != CO2, "rate")
    messages = [
        f"Run {row['run']} has {row['rate']:,.12g} grams of {species.pollutant_title(row['pollutant_id'])} "
        f"per mile, where any fleet has {row['low']:g} to {row['high']:,g}."
        for row in impossible.with_columns(pl.col("rate").round_sig_figs(3)).iter_rows(named=True)
    ]
    return impossible.select("county", "run", message=pl.Series(messages, dtype=pl.String))


def _find_impossible_co2(rows: pl.DataFrame) -> pl.DataFrame:
    """A wrong unit moves every source type the same way. MOVES writes movesrun itself, so that takes more to doubt."""
    rows = rows.filter(pl.col("source_type").is_in(list(_CO2_PER_MILE)), pollutant_id=CO2)
    rows = _add_limits(rows, "source_type", _CO2_PER_MILE, _FUTURE_CO2_SHARE)
    rate = pl.col("grams") / pl.col("miles")
    direction = pl.when(rate > pl.col("high")).then(1).when(rate < pl.col("low")).then(-1).otherwise(0)
    rows = rows.with_columns(rate=rate, direction=direction)
    all_agree = (pl.n_unique("direction").over(PLACE_AND_RUN) == 1) & (pl.len().over(PLACE_AND_RUN) > 1)
    share_of_miles = pl.sum("miles").over(*PLACE_AND_RUN, "direction") / pl.sum("miles").over(PLACE_AND_RUN)
    most_agree = share_of_miles >= _DECISIVE_SHARE_OF_MILES
    is_decisive = pl.when(units_from="movesrun").then(all_agree).otherwise(most_agree)
    impossible = rows.filter(pl.col("direction") != 0, is_decisive).sort(*PLACE_AND_RUN, -pl.col("miles"))
    messages = [
        f"Run {row['run']} has {row['rate']:,.0f} grams of CO2 per mile for {SOURCE_TYPES[row['source_type']]}, which "
        f"have {row['low']:,.0f} to {row['high']:,.0f}. Its mass unit is {row['mass_unit']} by {row['units_from']}."
        for row in impossible.iter_rows(named=True)
    ]
    return impossible.select("county", "run", message=pl.Series(messages, dtype=pl.String))
