"""Warnings of rows that no good run gives: emissions without miles, an absurd rate, or a hole in the grid of rows."""

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, group_rows, tons_per
from moves_etl_inventory.runs import coverage
from moves_etl_inventory.runs.selections import BRAKE, OFF_NETWORK, RUNNING, START, TIRE
from moves_etl_inventory.runs.shared_activity import DISTANCE
from moves_etl_inventory.runs.time_checks import moves_check
from moves_etl_inventory.runs.views import activity_of, kinds_of
from moves_etl_inventory.shape import MOVES_TOTALS

# Model-labeled: well outside the fleets of 1990 to 2060, from motorcycles alone to heavy trucks alone.
GRAMS_PER_MILE = {"CO2": (50, 5000), "CO": (0.01, 300), "NOX": (0.001, 60), "VOC": (0.001, 60), "PM25-PRI": (1e-4, 6)}
_ELECTRIC = "2209"
_CO, _NOX = 2, 3
_RUN, _TIME, _KIND = (*coverage.COUNTY, "run"), ("month", "day"), ("process", "road_type")
_GRIDDED = pl.col("process").fill_null(RUNNING).is_in([RUNNING, START, BRAKE, TIRE])
_DRIVEN = pl.col("road_type").ne_missing(OFF_NETWORK) & pl.col("process").fill_null(RUNNING).is_in(
    [RUNNING, BRAKE, TIRE]
)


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
    miles = group_rows(miles, key, pl.max("quantity"))
    known = miles.filter(~pl.col("source_type").has_nulls().over(coverage.COUNTY))
    emitting = kinds_of(data).filter(_DRIVEN, pl.col("quantity") > 0, _not_at_project_scale(data))
    emitting = (
        group_rows(emitting, key).drop_nulls("source_type").join(known, coverage.COUNTY, how="semi", nulls_equal=True)
    )
    return emitting.join(known.filter(pl.col("quantity") > 0), key, how="anti", nulls_equal=True).sort(key)


@moves_check(
    "moves.grams-per-mile",
    "Grams per mile are those of some fleet",
    level="warning",
    shape=MOVES_TOTALS.name,
    message="{pollutant} comes to {value:.3g} grams per mile, where any fleet gives {low} to {high}.",
    remedy="Check the mass and distance units, and that the emissions and the activity are of the same runs.",
)
def grams_per_mile(data: Dataset, context: Context) -> pl.DataFrame:
    """A wrong unit shows at once in CO2. Electric vehicles' miles are left out, except for particulates."""
    key = ["county", "year", "period"]
    miles = data["activity"].filter(activity_id=DISTANCE, model="onroad", unit="MILE")
    if miles.is_empty():
        raise NotApplicable
    burning = pl.col("quantity").filter(~pl.col("scc").str.starts_with(_ELECTRIC).fill_null(False))
    miles = miles.group_by(key).agg(all=pl.sum("quantity"), burning=burning.sum())
    rows = data["emissions"].filter(pl.col("pollutant").is_in(list(GRAMS_PER_MILE)), model="onroad")
    grams = rows.group_by(*key, "pollutant").agg(grams=(pl.col("emissions") * tons_per() / tons_per(pl.lit("G"))).sum())
    low, high = (
        pl.col("pollutant").replace_strict({p: float(b[at]) for p, b in GRAMS_PER_MILE.items()}) for at in (0, 1)
    )
    rate = pl.col("grams") / pl.when(pollutant="PM25-PRI").then("all").otherwise("burning")
    rates = grams.join(miles, key, nulls_equal=True).with_columns(value=rate, low=low, high=high)
    odd = rates.filter(pl.col("value").is_finite(), ~pl.col("value").is_between("low", "high"))
    return odd.sort(*key, "pollutant").unique(["county", "year", "pollutant"], keep="first", maintain_order=True)


@moves_check(
    "moves.uneven-rows",
    "Each pollutant, and the miles, have rows for the same vehicles throughout",
    level="warning",
    remedy="Rows were lost or added. Export the table again, with no filter and no limit.",
)
def uneven_rows(data: Dataset, context: Context) -> pl.DataFrame:
    """On the roads, MOVES writes a row for each vehicle at each time, even of zero: of CO as of NOx, and of miles. A
    cut that ends inside a pollutant, or inside the activity, leaves a hole in that grid."""
    if data.table("emissions").is_empty():
        raise NotApplicable
    rows = data["emissions"].filter(_GRIDDED, _not_at_project_scale(data), model="onroad")
    counts = group_rows(rows, [*_RUN, *_TIME, *_KIND, "pollutant_id"], pl.sum("rows"))
    found = [_short_times(counts), _short_twins(counts), _lost_miles(rows, data)]
    place = pl.concat_str(
        (pl.format(f"{name.removesuffix('_type')} {{}}", name) for name in ("road_type", *_TIME)),
        separator=", ",
        ignore_nulls=True,
    )
    message = pl.format("Run {} has {}", "run", "fault") + pl.format(" ({}).", place.replace("", None)).fill_null(".")
    return pl.concat(
        holes.unique(["county", "run"], keep="first", maintain_order=True).select("county", message=message)
        for holes in found
    )


def _short_times(counts: pl.DataFrame) -> pl.DataFrame:
    """A month with other fuels, or fewer hours, changes every pollutant alike."""
    rows = counts.filter(_DRIVEN).with_columns(usual=pl.max("rows").over(*_RUN, *_KIND, "pollutant_id"))
    short = pl.col("rows") < pl.col("usual")
    fault = pl.format("{} rows of pollutant {} where other times have {}", "rows", "pollutant_id", "usual")
    return rows.filter(short & ~short.all().over(*_RUN, *_TIME)).with_columns(fault=fault)


def _short_twins(counts: pl.DataFrame) -> pl.DataFrame:
    """CO and NOx, in the processes that both have."""
    cell, pair = [*_RUN, *_TIME, *_KIND], {"CO": _CO, "NOx": _NOX}
    groups = counts.filter(pl.col("pollutant_id").is_in(list(pair.values()))).group_by(cell, maintain_order=True)
    both = groups.agg(**{name: pl.col("rows").filter(pollutant_id=id).sum() for name, id in pair.items()})
    shared = pl.all_horizontal(pl.max(name).over(*_RUN, "process") > 0 for name in pair)
    fault = pl.format("{} rows of CO and {} of NOx", *pair)
    return both.filter(shared, pl.col("CO") != pl.col("NOx")).with_columns(fault=fault)


def _lost_miles(emissions: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    """Vehicles that emit CO or NOx at a time and on a road for which their run has no row of miles."""
    runs = data.table("runs", "has_miles").filter(pl.col("has_miles").cast(pl.Boolean))["run"]
    rows = emissions.filter(pl.col("pollutant_id").is_in([_CO, _NOX]))
    rows = rows.filter(_DRIVEN, pl.col("quantity") > 0, pl.col("run").is_in(runs.implode()))
    detail = [*_TIME, "road_type", "source_type", "fuel_type"]
    miles = data.table("activity", *_RUN, *detail, "activity_id").filter(activity_id=DISTANCE)
    for name in (name for name in detail if miles[name].has_nulls() or rows[name].has_nulls()):
        coarse = pl.concat([side[name].is_null() for side in (rows, miles)])
        summed = pl.concat([rows["run"], miles["run"]]).filter(coarse).unique().implode()
        rows, miles = (side.with_columns(pl.when(~pl.col("run").is_in(summed)).then(name)) for side in (rows, miles))
    lost = rows.join(miles, [*_RUN, *detail], how="anti", nulls_equal=True, maintain_order="left")
    return lost.with_columns(fault=pl.lit("emissions of vehicles that have no row of miles"))
