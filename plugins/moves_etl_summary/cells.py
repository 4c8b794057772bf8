"""Cuts a batch of the inventory down to the cells that a summary is made from."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from moves_etl import INVENTORY, Dataset, InputError
from moves_etl.domain.dimensions import NEVER_SUMMED, TIMES
from moves_etl.domain.fields import dtype_of
from moves_etl.domain.labels import LABELS
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.parts import list_parts
from moves_etl.domain.sccs import VEHICLE_SCC
from moves_etl.domain.shape_names import RATES_PER_MILE
from moves_etl.domain.vmt import MILES_PER_UNIT, activity_in_miles, vehicle_and_road_digits, vehicle_digits
from moves_etl.tables.grouping import group_rows
from moves_etl_summary.columns import EMISSIONS_ONLY, PLACE, derive_columns
from moves_etl_summary.vehicles import sum_by_vehicle

_ALMOST_ZERO = 1e-29  # what `adjust` leaves in place of a factor of 0
_ROUNDING = 1e-5
_ACTIVITY_OF_EVERY_VEHICLE = ("miles", "population", "starts", "operating-hours", "source-hours")
_DTYPES = {"scenario": pl.String(), "category": pl.String(), "vehicle_class": pl.Int64(), "equipment_type": pl.Int64()}
_SCC = pl.col("scc")
_IS_ONROAD = pl.col("category") == "onroad"
# A fuel and a source type on the roads, and one kind of equipment off them.
_VEHICLE = pl.when(_IS_ONROAD).then(vehicle_digits(_SCC)).otherwise(_SCC).alias("vehicle")


def sum_to_cells(batch: Dataset, columns: Sequence[str], *, uses_emissions: bool) -> Dataset:
    """`emissions` by `pollutant` and `unit`, with the `credit` that is part of them, and `activity` by `measure`.

    An activity's `quantity` is null in a cell where any part of it is unknown.
    """
    keys = list(dict.fromkeys([*PLACE, *NEVER_SUMMED, *columns]))
    activity_keys = [key for key in keys if key not in EMISSIONS_ONLY]
    emissions = _select_emissions(batch, keys)
    activity = _select_activity(batch, activity_keys)
    if not uses_emissions:
        emissions = _add_places_of_activity(emissions, activity)
    activity = pl.concat([activity, _list_unknown_activity(emissions, activity, activity_keys)], how="diagonal")
    emissions_cell = [*keys, "source", "pollutant", "unit", *LABELS]
    quantity = pl.when(~pl.col("quantity").has_nulls()).then(pl.sum("quantity"))
    tables = {
        "emissions": group_rows(emissions, emissions_cell, pl.sum("emissions"), pl.sum("credit")),
        "activity": group_rows(activity, [*activity_keys, "measure"], quantity),
        "header": batch.table("header", "model_version"),
        "parts": list_parts(emissions),
        "vehicles": sum_by_vehicle(emissions),
    }
    if "subtractions" in batch:
        tables["subtractions"] = batch["subtractions"]
    return Dataset(batch.shape, tables, batch.meta)


def holds_rates(data: Dataset) -> bool:
    return bool(data.meta.get(RATES_PER_MILE))


def _select_emissions(batch: Dataset, keys: Sequence[str]) -> pl.DataFrame:
    """With the `credit`, which is how much `adjust` has changed each amount."""
    rows = batch.table("emissions", "source", "line", "scc", "pollutant", "emissions", "unit", *LABELS)
    rows = _fill_in_keys(rows, keys, batch)
    _refuse_incomplete_records(rows)
    factor = pl.col("adjust_factor").fill_null(1.0) if "adjust_factor" in rows.columns else pl.lit(1.0)
    adjusted = pl.col("emissions") * (factor > _ALMOST_ZERO).cast(pl.Float64)
    unadjusted = pl.col("emissions") / factor
    return rows.with_columns(emissions=adjusted, credit=adjusted - unadjusted)


def _refuse_incomplete_records(emissions: pl.DataFrame) -> None:
    without_total = emissions.filter(~pl.col("emissions").is_finite().fill_null(False))
    if without_total.height:
        row = without_total.row(0, named=True)
        place = f"{row['source'] or row['county']}:{row['line'] or row['scc']}"
        subject = pollutant_name(row["pollutant"]) if row["pollutant"] else "the record"
        raise InputError(f"{place}: {subject} has no finite total. Give it one, or remove the record.")
    for column in ("period", "pollutant"):
        incomplete = emissions.filter(pl.col(column).is_null())
        if incomplete.height:
            row = incomplete.row(0, named=True)
            raise InputError(f"{row['source']}:{row['line']}: the record has no {column}. Give it one.")


def _select_activity(batch: Dataset, keys: Sequence[str]) -> pl.DataFrame:
    """MOVES's activity, and the miles that an inventory states. A population with no month holds at every time."""
    rows = pl.concat([batch.table("activity", "scc", "measure", "quantity"), _select_miles(batch)], how="diagonal")
    rows = _fill_in_keys(rows.drop(EMISSIONS_ONLY, strict=False), keys, batch)
    has_no_time = (pl.col("measure") == "population") & (pl.col("month").fill_null(0) == 0)
    return rows.with_columns(pl.when(~has_no_time).then(time) for time in TIMES)


def _select_miles(batch: Dataset) -> pl.DataFrame:
    """An inventory repeats a vehicle's miles with each of its processes. Where the repeats differ, they are unknown."""
    rows = batch.table("periods", "source", "county", "scc", "period", "activity", "activity_unit")
    rows = rows.filter(
        pl.col("source").is_not_null(),  # MOVES output has none, and its miles are in the table `activity`
        _SCC.str.contains(VEHICLE_SCC),
        pl.col("activity_unit").is_in(list(MILES_PER_UNIT)),
        pl.col("activity").is_not_null(),
    )
    not_keys = {*INVENTORY.tables["periods"].fields, *EMISSIONS_ONLY, "line", "scc"}
    keys = [name for name in rows.columns if name not in not_keys and not name.endswith(("_copy", "_unparsed"))]
    miles = activity_in_miles()
    repeats_agree = miles.max() - miles.min() <= _ROUNDING * miles.max()
    groups = rows.group_by(*keys, vehicle_and_road=vehicle_and_road_digits(_SCC), maintain_order=True)
    rows = groups.agg(pl.first("scc"), measure=pl.lit("miles"), quantity=pl.when(repeats_agree).then(miles.first()))
    return rows.drop("vehicle_and_road")


def _fill_in_keys(rows: pl.DataFrame, keys: Sequence[str], batch: Dataset) -> pl.DataFrame:
    """Give the rows every key: derived where that can be done, and else null."""
    absent_keys = [key for key in (*keys, "source") if key not in rows.columns]
    rows = rows.with_columns(pl.lit(None, _DTYPES.get(key) or dtype_of(key)).alias(key) for key in absent_keys)
    rows = derive_columns(rows, keys).with_columns(pl.col("hour").replace(0, None))
    return _fill_in_years(rows, batch) if rows["year"].has_nulls() else rows


def _fill_in_years(rows: pl.DataFrame, batch: Dataset) -> pl.DataFrame:
    """A submission states its year once, in a header that is in the same file as its rows or in the same folder."""
    headers = batch.table("header", "source", "year").drop_nulls(["source", "year"])["source", "year"].unique().rows()
    years_by_path = {_find_folder(source) or source: year for source, year in headers}
    years_by_path |= {_find_file(source): year for source, year in headers}
    years_by_source = {
        source: years_by_path.get(_find_file(source)) or years_by_path.get(_find_folder(source))
        for source in rows["source"].drop_nulls().unique()
    }
    stated_year = pl.col("source").replace_strict(years_by_source, default=None, return_dtype=pl.Int64)
    return rows.with_columns(pl.col("year").fill_null(stated_year))


def _find_file(source: str) -> str:
    """`data/book.xlsx` of `data/book.xlsx[Emissions]`."""
    return source.partition("[")[0]


def _find_folder(source: str) -> str:
    return _find_file(source).rpartition("/")[0]


def _add_places_of_activity(emissions: pl.DataFrame, activity: pl.DataFrame) -> pl.DataFrame:
    """Add cells of no pollutant for the places that have only activity, since the emissions decide a table's layout."""
    places = group_rows(emissions, PLACE)
    activity_alone = activity.join(places, PLACE, how="anti", nulls_equal=True, maintain_order="left")
    empty_cells = activity_alone.select(name for name in activity.columns if name in emissions.columns)
    return pl.concat([emissions, empty_cells], how="diagonal_relaxed")


def _list_unknown_activity(emissions: pl.DataFrame, activity: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """A row with no quantity for each activity that should be there and is not, so that no sum passes for whole."""
    activity = activity.filter(pl.col("measure").is_in(_ACTIVITY_OF_EVERY_VEHICLE))
    gaps = [_find_vehicles_without_activity(emissions, activity, keys)]
    if "road_type" in keys:
        gaps.append(_find_roads_without_hours(activity))
    return pl.concat(rows.select(*keys, "measure", quantity=pl.lit(None, pl.Float64)) for rows in gaps)


def _find_vehicles_without_activity(
    emissions: pl.DataFrame, activity: pl.DataFrame, keys: Sequence[str]
) -> pl.DataFrame:
    """Each vehicle that emits, with each `measure` that it lacks and that other vehicles of its county have."""
    is_broken_out = ~_SCC.has_nulls().over(*PLACE, "measure")
    known = group_rows(activity, [*PLACE, "measure", "scc"]).filter(is_broken_out).with_columns(_VEHICLE)
    emitting = group_rows(emissions.filter(pl.col("emissions") > 0), list(dict.fromkeys([*keys, "scc"])))
    emitting = emitting.filter(~_IS_ONROAD | _SCC.str.contains(VEHICLE_SCC)).with_columns(_VEHICLE)
    expected = emitting.join(known[*PLACE, "measure"].unique(), PLACE, nulls_equal=True, maintain_order="left")
    return expected.join(known, [*PLACE, "measure", "vehicle"], how="anti", nulls_equal=True, maintain_order="left")


def _find_roads_without_hours(activity: pl.DataFrame) -> pl.DataFrame:
    """Each road on which a vehicle has miles and no operating hours, though it has those on another road."""
    key = [*PLACE, "measure", "vehicle"]
    hours = activity.filter(measure="operating-hours").with_columns(_VEHICLE)
    miles = activity.filter(pl.col("quantity") > 0, measure="miles").with_columns(_VEHICLE)
    expected = miles.with_columns(measure=pl.lit("operating-hours")).join(hours, key, how="semi", nulls_equal=True)
    return expected.join(hours, [*key, "road_type"], how="anti", nulls_equal=True, maintain_order="left")
