"""Finds holes in an inventory that was not read from MOVES output. Only its other rows show what should be there."""

from collections.abc import Iterator

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, check, tons_per
from moves_etl.domain.sccs import parse_vehicle_prefix, scc_model, vehicle_prefix
from moves_etl.domain.vehicles import DIESEL, FUELS, GASOLINE, SOURCE_TYPES
from moves_etl.domain.wording import some
from moves_etl.tables.filters import is_kept, job_filter
from moves_etl.tables.grouping import group_rows

_POLLUTANT_BITS = {"CO": 1, "NOX": 2, "PM10-PRI": 4, "PM25-PRI": 8, "CO2": 16}  # whatever burns fuel has all of these
_IN_EVERY_COUNTY = ((GASOLINE, 21), (GASOLINE, 31), (GASOLINE, 32), (DIESEL, 52), (DIESEL, 61))  # with source types
_FEWEST_VEHICLES = 4  # fewer are a selection, and show no pattern
_LEAST_TONS = 0.01  # with less CO and NOx, the other pollutants may have been rounded away
_FUELS_OF_WHOLE_FLEET = 3  # an inventory with so many was not limited to some fuels
_COMPARED_WITHIN = ["model", "year", "period"]


def _shrink_to_vehicles(data: Dataset, context: Context) -> Dataset:
    """Each county's vehicles and equipment, with the mask of their `pollutants` and their `tons` of CO and NOx."""
    rows = data.table("emissions", "source", "county", "scc", "year", "period", "pollutant", "emissions", "unit")
    if not rows["source"].count():
        return Dataset(data.shape, {})
    sccs = rows.select(pl.col("scc").unique()).with_columns(model=scc_model(pl.col("scc")))
    vehicle = pl.when(model="nonroad").then("scc").when(model="onroad").then(vehicle_prefix(pl.col("scc")))
    sccs = sccs.with_columns(vehicle=vehicle).drop_nulls("vehicle")
    rows = rows.drop_nulls(["source", "county"]).filter(pl.col("pollutant").is_in(list(_POLLUTANT_BITS)))
    tons = pl.when(pl.col("pollutant").is_in(["CO", "NOX"])).then(pl.col("emissions") * tons_per())
    bit = pl.col("pollutant").replace_strict(_POLLUTANT_BITS, return_dtype=pl.Int64)
    rows = rows.select("county", "scc", "year", "period", tons=tons, pollutants=bit).join(sccs, "scc")
    keys = ["county", *_COMPARED_WITHIN, "vehicle"]
    return Dataset(data.shape, {"emissions": group_rows(rows, keys, pl.col("pollutants").bitwise_or(), pl.sum("tons"))})


@check(
    "inventory.holes",
    "An inventory's vehicles and counties have what the others have",
    remedy="Export the inventory again, with no filter. If it is meant to lack them, --waive inventory.holes.",
    shrink=_shrink_to_vehicles,
)
def holes(data: Dataset, context: Context) -> pl.DataFrame:
    """In a table or a submission, onroad vehicles and nonroad equipment that burn fuel have the CO, NOx, PM and CO2
    that four others have, and a county of four kinds of vehicle or more has the main ones of the other counties.
    What is submitted or tested, and has three fuels, has gasoline and diesel."""
    vehicles = data.table("emissions")
    if vehicles.is_empty():
        raise NotApplicable
    findings = list(_find_absent_pollutants(vehicles, context))
    if not _filters_vehicles(context):
        findings += _find_absent_vehicles(vehicles.filter(model="onroad"), context)
    return pl.DataFrame(list(dict.fromkeys(findings)), {"county": pl.String, "message": pl.String}, orient="row")


def _filters_vehicles(context: Context) -> bool:
    options = job_filter(context)
    return options is not None and bool(options.scc or options.source_type or options.fuel_type)


def _find_absent_pollutants(vehicles: pl.DataFrame, context: Context) -> Iterator[tuple[str, str]]:
    """A county and a message for all its vehicles that lack the same pollutants."""
    emitting = vehicles.filter(pl.col("tons") >= _LEAST_TONS)
    absent = []
    for code, bit in _POLLUTANT_BITS.items():
        if is_kept("pollutant", code, context):
            has_it = (pl.col("pollutants") & bit) != 0
            is_usual = pl.col("vehicle").filter(has_it).n_unique().over(_COMPARED_WITHIN) >= _FEWEST_VEHICLES
            absent.append(emitting.filter(is_usual, ~has_it).select("county", "vehicle", pollutant=pl.lit(code)))
    if not absent:
        return
    by_vehicle = pl.concat(absent).group_by("county", "vehicle").agg(pl.col("pollutant").unique().sort())
    groups = by_vehicle.group_by("county", "pollutant").agg(pl.col("vehicle").sort()).sort("county", "vehicle")
    for county, pollutants, prefixes in groups.iter_rows():
        sccs = some(prefix.ljust(7, "*") for prefix in prefixes)  # a star ends the six digits of an onroad vehicle
        yield county, f"County {county} has no {some(pollutants)} for SCC {sccs}, as other vehicles have."


def _find_absent_vehicles(vehicles: pl.DataFrame, context: Context) -> Iterator[tuple[str, str]]:
    present_anywhere = set(map(parse_vehicle_prefix, vehicles["vehicle"].unique()))
    expected = [vehicle for vehicle in _IN_EVERY_COUNTY if vehicle in present_anywhere]
    is_claimed_whole = any(context.claims_whole(code) for code in _POLLUTANT_BITS)
    fleets = vehicles.group_by("county", "year", "period").agg("vehicle").sort("county", "year", "period")
    for county, prefixes in fleets.select("county", "vehicle").iter_rows():
        if len(prefixes) < _FEWEST_VEHICLES:
            continue
        fleet = set(map(parse_vehicle_prefix, prefixes))
        fuels = {fuel for fuel, _ in fleet}
        absent_vehicles = [vehicle for vehicle in expected if vehicle not in fleet]
        absent_fuels = {GASOLINE, DIESEL} - fuels
        if absent_vehicles:
            names = some(f"{FUELS[fuel]} {SOURCE_TYPES[source_type]}" for fuel, source_type in absent_vehicles)
            yield county, f"County {county} has no {names}, which other counties or years have."
        elif absent_fuels and is_claimed_whole and len(fuels) >= _FUELS_OF_WHOLE_FLEET:
            yield county, f"County {county} has no {FUELS[min(absent_fuels)]} vehicles, which any real fleet has."
