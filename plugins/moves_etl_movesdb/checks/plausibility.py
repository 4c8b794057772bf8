"""Checks of amounts that no good run gives: emissions without miles, or grams per mile that no vehicle has."""

from collections.abc import Mapping

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, tons_per
from moves_etl.domain import species
from moves_etl.domain.units import MILES_PER_KM
from moves_etl.domain.vehicles import ELECTRICITY, OFF_NETWORK, SOURCE_TYPES
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.checks.time import moves_check
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.runs.shared_activity import DISTANCE
from moves_etl_movesdb.runs.views import activity_of, kinds_of
from moves_etl_movesdb.wholeness.cells import cells_of
from moves_etl_movesdb.wholeness.finding import holes_of
from moves_etl_movesdb.wholeness.selections import DRIVING, RUNNING

# Model-labeled, by pollutant ID: well outside the fleets of 1990 to 2060, from motorcycles alone to heavy trucks alone.
GRAMS_PER_MILE = {90: (50, 5000), 2: (0.01, 300), 3: (0.001, 60), 87: (0.001, 60), 110: (1e-5, 6)}
# Model-labeled: the CO2 of each source type that burns fuel, from a free highway to a congested city.
CO2_PER_MILE = {11: (230, 650), 21: (210, 620), 31: (250, 800), 32: (250, 900), 43: (650, 2400), 52: (500, 2000)}
CO2_PER_MILE |= {53: (480, 2000), 54: (550, 2000)} | dict.fromkeys((41, 42, 51, 61, 62), (900, 3000))
_LAST_PRESENT_YEAR = 2025
_CLEANEST_SHARE, _FUTURE_CO2_SHARE = 0.2, 2 / 3  # later fleets may emit this share of the least in each table
_MOST_MILES = 0.8
_CO2 = 90
_RUN = [*coverage.COUNTY, "run"]
_DRIVEN = pl.col("road_type").ne_missing(OFF_NETWORK) & pl.col("process").fill_null(RUNNING).is_in(DRIVING)


def _not_at_project_scale(data: Dataset) -> pl.Expr:
    runs = data.table("runs", "domain")
    return ~pl.col("run").is_in(runs.filter(pl.col("domain").str.to_lowercase() == "project")["run"].implode())


@moves_check(
    "moves.emissions-without-miles",
    "Vehicles that emit on the roads have miles",
    level="warning",
    message="Source type {source_type} has emissions on the roads, and no miles.",
    remedy="Check its VMT and population in the county's inputs, and that the activity table is whole.",
)
def emissions_without_miles(data: Dataset, context: Context) -> pl.DataFrame:
    """MOVES3 gives running emissions to a class of vehicles whose VMT and population are all zero."""
    key = [*coverage.COUNTY, "source_type"]
    miles = activity_of(data).filter(activity_id=DISTANCE, model="onroad")
    if miles.is_empty():
        raise NotApplicable
    if not (miles["quantity"] == 0).any():
        return miles.clear()
    miles = group_rows(miles, key, pl.max("quantity"))
    known = miles.filter(~pl.col("source_type").has_nulls().over(coverage.COUNTY))
    emitting = kinds_of(data).filter(_DRIVEN, pl.col("quantity") > 0, _not_at_project_scale(data))
    emitting = (
        group_rows(emitting, key).drop_nulls("source_type").join(known, coverage.COUNTY, how="semi", nulls_equal=True)
    )
    return emitting.join(known.filter(quantity=0), key, how="semi", nulls_equal=True).sort(key)


@moves_check(
    "moves.grams-per-mile",
    "Grams per mile are those of real vehicles",
    remedy="Check the mass and distance units, and that the emissions and the activity are of the same runs.",
)
def grams_per_mile(data: Dataset, context: Context) -> pl.DataFrame:
    """A wrong unit shows in CO2, even kilograms taken as pounds, as each source type has its own range. Electric
    vehicles and Project scale are left out."""
    rates = _rates(data)
    holed = [hole.place[0] for hole in holes_of(data, context) if hole.level == "critical" and hole.place[0]]
    rates = rates.filter(~pl.col("county").is_in(holed).fill_null(False))  # lost rows are the cause there
    found = pl.concat([_outside_any_fleet(rates), _outside_source_types(rates)])
    return found.unique(["county", "run"], keep="first", maintain_order=True)


def _rates(data: Dataset) -> pl.DataFrame:
    """The `grams` and `miles` of each run, source type and pollutant. Starts and idling do not go by the mile."""
    cells, keys = cells_of(data), [*_RUN, "source_type"]
    burning = pl.col("fuel_type").ne_missing(ELECTRICITY) & (pl.col("model") == "onroad") & _not_at_project_scale(data)
    if (miles := cells.activity.filter(burning)).is_empty():
        raise NotApplicable
    rows = cells.emissions.filter(pl.col("pollutant_id").is_in(list(GRAMS_PER_MILE)), _DRIVEN, burning)
    coarse = pl.concat(side.filter(pl.col("source_type").is_null())["run"] for side in (rows, miles)).implode()
    rows, miles = (
        side.with_columns(pl.when(~pl.col("run").is_in(coarse)).then("source_type")) for side in (rows, miles)
    )
    rows = group_rows(rows, [*keys, "pollutant_id"], pl.sum("quantity"))
    miles = group_rows(miles, keys, pl.sum("quantity").alias("miles"), pl.col("fuel_type").has_nulls().alias("mixed"))
    runs = data.table("runs", "units_from")["run", "mass_unit", "distance_unit", "units_from"]
    rows = rows.join(miles.filter(pl.col("miles") > 0), keys, nulls_equal=True).join(runs, "run")
    return rows.drop_nulls("distance_unit").with_columns(
        grams=pl.col("quantity") * tons_per("mass_unit") / tons_per(pl.lit("G")),
        miles=pl.col("miles") * pl.when(distance_unit="KM").then(MILES_PER_KM).otherwise(1.0),
    )


def _limits(column: str, ranges: Mapping[int, tuple[float, float]]) -> dict[str, pl.Expr]:
    return {
        name: pl.col(column).replace_strict({id: float(own[at]) for id, own in ranges.items()}, default=None)
        for at, name in enumerate(("low", "high"))
    }


def _lowered(share: float) -> pl.Expr:
    """The `low` of a later year. Where fuels are not broken out, its miles may be nearly all electric."""
    future = pl.when("mixed").then(0.0).otherwise(share)
    return pl.col("low") * pl.when(pl.col("year") > _LAST_PRESENT_YEAR).then(future).otherwise(1.0)


def _outside_any_fleet(rates: pl.DataFrame) -> pl.DataFrame:
    fleets = rates.group_by(*_RUN, "pollutant_id").agg(pl.any("mixed"), rate=pl.sum("grams") / pl.sum("miles"))
    fleets = fleets.with_columns(**_limits("pollutant_id", GRAMS_PER_MILE)).with_columns(_lowered(_CLEANEST_SHARE))
    odd = fleets.filter(~pl.col("rate").is_between("low", "high")).sort(*_RUN, pl.col("pollutant_id") != _CO2, "rate")
    odd = odd.with_columns(shown=pl.col("rate").round_sig_figs(3))
    messages = [
        f"Run {row['run']} has {row['shown']:,.12g} grams of {species.title(row['pollutant_id'])} per mile, where any "
        f"fleet has {row['low']:g} to {row['high']:,g}."
        for row in odd.iter_rows(named=True)
    ]
    return odd.select("county", "run", message=pl.Series(messages, dtype=pl.String))


def _outside_source_types(rates: pl.DataFrame) -> pl.DataFrame:
    """A wrong unit moves every source type the same way. MOVES writes movesrun itself, so that takes more to doubt."""
    rows = rates.filter(pl.col("source_type").is_in(list(CO2_PER_MILE)), pollutant_id=_CO2)
    rows = rows.with_columns(**_limits("source_type", CO2_PER_MILE), rate=pl.col("grams") / pl.col("miles"))
    rows = rows.with_columns(_lowered(_FUTURE_CO2_SHARE))
    rows = rows.with_columns(side=(pl.col("rate") > pl.col("high")).cast(pl.Int8) - (pl.col("rate") < pl.col("low")))
    share = pl.sum("miles").over(*_RUN, "side") / pl.sum("miles").over(_RUN)
    is_unanimous = (pl.n_unique("side").over(_RUN) == 1) & (pl.len().over(_RUN) > 1)
    is_wrong = pl.when(units_from="movesrun").then(is_unanimous).otherwise(share >= _MOST_MILES)
    odd = rows.filter(pl.col("side") != 0, is_wrong).sort(*_RUN, -pl.col("miles"))
    messages = [
        f"Run {row['run']} has {row['rate']:,.0f} grams of CO2 per mile for {SOURCE_TYPES[row['source_type']]}, which "
        f"have {row['low']:,.0f} to {row['high']:,.0f}. Its mass unit is {row['mass_unit']} by {row['units_from']}."
        for row in odd.iter_rows(named=True)
    ]
    return odd.select("county", "run", message=pl.Series(messages, dtype=pl.String))
