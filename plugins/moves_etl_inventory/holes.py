"""An inventory that was not read from MOVES output has only its other rows as witnesses of what its vehicles emit."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, check, tons_per
from moves_etl.domain.sccs import scc_model
from moves_etl.domain.vehicles import DIESEL, ELECTRICITY, FUELS, GASOLINE, SOURCE_TYPES
from moves_etl.domain.wording import some
from moves_etl.tables.filters import is_kept, job_filter
from moves_etl.tables.grouping import group_rows

_BITS = {"CO": 1, "NOX": 2, "PM10-PRI": 4, "PM25-PRI": 8, "CO2": 16}  # whatever burns fuel has all of these
_ONROAD_VEHICLE = r"^220[1-5][1-6][1-4]"  # a fuel and a source type, which a refueling SCC has not
_IN_EVERY_COUNTY = ("220121", "220131", "220132", "220252", "220261")
_LEAST_VEHICLES = 4  # fewer are a selection, and show no pattern
_LEAST_TONS = 0.01  # with less CO and NOx, the other pollutants may have been rounded away
_ALL_FUELS_RAN = 3
_SIDE = ["model", "year", "period"]


def _vehicles(data: Dataset, context: Context) -> Dataset:
    """Each county's vehicles and equipment, with the mask of the pollutants that they `have` and their `tons`."""
    rows = data.table("emissions", "source", "county", "scc", "year", "period", "pollutant", "emissions", "unit")
    if not rows["source"].count():
        return Dataset(data.shape, {})
    sccs = rows.select(pl.col("scc").unique()).with_columns(model=scc_model(pl.col("scc")))
    onroad = pl.when(pl.col("scc").str.contains(_ONROAD_VEHICLE)).then(pl.col("scc").str.head(6))
    sccs = sccs.with_columns(vehicle=pl.when(model="nonroad").then("scc").when(model="onroad").then(onroad))
    rows = rows.drop_nulls(["source", "county"]).filter(pl.col("pollutant").is_in(list(_BITS)))
    rows = rows.select("county", "scc", "year", "period", "pollutant", tons=pl.col("emissions") * tons_per())
    rows = rows.join(sccs.drop_nulls("vehicle"), "scc").with_columns(
        pl.col("tons") * pl.col("pollutant").is_in(["CO", "NOX"]),
        have=pl.col("pollutant").replace_strict(_BITS, return_dtype=pl.Int64),
    )
    vehicles = group_rows(rows, ["county", *_SIDE, "vehicle"], pl.col("have").bitwise_or(), pl.sum("tons"))
    return Dataset(data.shape, {"emissions": vehicles})


@check(
    "inventory.holes",
    "An inventory's vehicles and counties have what the others have",
    remedy="Export the inventory again, with no filter. If it is meant to lack them, --waive inventory.holes.",
    shrink=_vehicles,
)
def holes(data: Dataset, context: Context) -> pl.DataFrame:
    """In a table or a submission, onroad vehicles and nonroad equipment that burn fuel have the CO, NOx, PM and CO2
    that four others have, and a county of four kinds of vehicle or more has the main ones of the other counties.
    What is submitted or tested, and has three fuels, has gasoline and diesel."""
    if (vehicles := data.table("emissions")).is_empty():
        raise NotApplicable
    found = list(_absent_pollutants(vehicles, context))
    chosen = job_filter(context)
    if chosen is None or {"scc", "source_type", "fuel_type"}.isdisjoint(chosen.needs()):
        found += _absent_vehicles(vehicles.filter(model="onroad"), context)
    return pl.DataFrame(list(dict.fromkeys(found)), {"county": pl.String, "message": pl.String}, orient="row")


def _absent_pollutants(vehicles: pl.DataFrame, context: Context) -> Iterator[tuple[str, str]]:
    emitting = vehicles.filter(pl.col("tons") >= _LEAST_TONS)
    lacking = []
    for code, bit in _BITS.items():
        has_it = pl.col("have") & bit != 0
        is_usual = pl.col("vehicle").filter(has_it).n_unique().over(_SIDE) >= _LEAST_VEHICLES
        if is_kept("pollutant", code, context):
            lacking.append(emitting.filter(is_usual, ~has_it).select("county", "vehicle", pollutant=pl.lit(code)))
    rows = pl.concat(lacking) if lacking else emitting.clear().with_columns(pollutant=pl.lit(""))
    rows = rows.group_by("county", "vehicle").agg(pl.col("pollutant").unique().sort())
    groups = rows.group_by("county", "pollutant").agg(pl.col("vehicle").sort()).sort("county", "vehicle")
    for county, pollutants, sccs in groups.rows():
        named = some(scc.ljust(7, "*") for scc in sccs)
        yield county, f"County {county} has no {some(pollutants)} for SCC {named}, as other vehicles have."


def _absent_vehicles(vehicles: pl.DataFrame, context: Context) -> Iterator[tuple[str, str]]:
    fleets = vehicles.group_by("county", "year", "period").agg("vehicle").sort("county", "year", "period")
    anywhere, is_claimed = set(vehicles["vehicle"].unique()), any(map(context.claims_whole, _BITS))
    for county, _, _, held in fleets.filter(pl.col("vehicle").list.len() >= _LEAST_VEHICLES).rows():
        fuels = {int(vehicle[3]) for vehicle in held} - {ELECTRICITY}
        absent = [vehicle for vehicle in _IN_EVERY_COUNTY if vehicle in anywhere and vehicle not in held]
        if absent:
            named = some(f"{FUELS[int(scc[3])]} {SOURCE_TYPES[int(scc[4:])]}" for scc in absent)
            yield county, f"County {county} has no {named}, which other counties or years have."
        elif is_claimed and len(fuels) >= _ALL_FUELS_RAN and (lost := {GASOLINE, DIESEL} - fuels):
            yield county, f"County {county} has no {FUELS[min(lost)]} vehicles, which any real fleet has."
