"""Cuts a batch of the inventory down to the cells that a summary is made from."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from moves_etl import FIELDS, INVENTORY, Context, Dataset, InputError
from moves_etl.domain.dimensions import DIMENSIONS, TIMES
from moves_etl.domain.labels import LABELS
from moves_etl.domain.parts import parts_of
from moves_etl.domain.periods import PARTIAL
from moves_etl.domain.wording import some
from moves_etl.tables.grouping import group_rows
from moves_etl_summary.columns import UNCOUNTED, with_derived

PLACE = ("scenario", "year", "period", "state", "county", "category")
_APART = ("iteration", "time_step", *TIMES)
_ALMOST_ZERO = 1e-29  # what `adjust` leaves in place of a factor of 0
_MILES = {"MILE": 1.0, "E3MILE": 1e3, "E6MILE": 1e6}
_VEHICLE_SCC = r"^220\d[1-6]\d{5}$"  # of one source type, which a refueling SCC is not
_OF_EVERY_VEHICLE = ("miles", "population", "starts", "operating-hours", "source-hours")
_ROUNDING = 1e-5
_TYPES = {"scenario": pl.String(), "category": pl.String(), "vehicle_class": pl.Int64(), "equipment_type": pl.Int64()}
_SELECT = "Select it under Output Emissions Detail in MOVES, and summarize that output."
_REMEDIES = {
    "area": "Give each county its area with --areas FILE.",
    "emissions_type": "Pass --set scc.emissions_types=true.",
    "year": "Pass --year.",
    "tribe": "Move emissions to tribes with a crosswalk.",
    **dict.fromkeys(TIMES, "Set a finer output time in MOVES."),
}
# The categories whose emissions MOVES can break out by a column.
_MODELS = {
    **{dimension.name: dimension.models for dimension in DIMENSIONS if dimension.runspec_tag},
    **dict.fromkeys(TIMES, ("onroad", "nonroad")),
    "vehicle_class": ("onroad",),
    "equipment_type": ("nonroad",),
}


def cells_of(data: Dataset, columns: Sequence[str], *, uses_emissions: bool) -> Dataset:
    """`emissions` by `pollutant` and `unit`, with the `credit` that is part of them, and `activity` by `measure`."""
    keys = list(dict.fromkeys([*PLACE, *_APART, *columns]))
    rows = data.table("emissions", "source", "line", "scc", "pollutant", "emissions", "unit", *LABELS)
    rows = _prepared(data, rows, keys)
    if (wrong := rows.filter(~pl.col("emissions").is_finite().fill_null(False))).height:
        row = wrong.row(0, named=True)
        raise InputError(
            f"{row['source'] or row['county']}:{row['line'] or row['scc']}: {row['pollutant']} has no finite total. "
            "Give it one, or remove the record."
        )
    for column in ("period", "pollutant"):
        if (wrong := rows.filter(pl.col(column).is_null())).height:
            raise InputError(f"{wrong['source'][0]}:{wrong['line'][0]}: the record has no {column}. Give it one.")
    factor = pl.col("adjust_factor").fill_null(1.0) if "adjust_factor" in rows.columns else pl.lit(1.0)
    net = pl.col("emissions") * (factor > _ALMOST_ZERO)
    rows = rows.with_columns(emissions=net, credit=net - pl.col("emissions") / factor)
    activity = pl.concat([data.table("activity", "scc", "measure", "quantity"), _submitted_miles(data)], how="diagonal")
    flows = [key for key in keys if key not in UNCOUNTED]
    activity = _prepared(data, activity.drop(UNCOUNTED, strict=False), flows)
    untimed = (pl.col("measure") == "population") & (pl.col("month").fill_null(0) == 0)
    activity = activity.with_columns(pl.when(~untimed).then(time) for time in TIMES)
    rows = rows if uses_emissions else pl.concat([rows, _cells_of_activity(activity, rows)], how="diagonal_relaxed")
    activity = pl.concat([activity, _unknown_activity(rows, activity, flows)], how="diagonal")
    quantity = pl.when(~pl.col("quantity").has_nulls()).then(pl.sum("quantity"))
    cell = [*keys, "source", "pollutant", "unit", *LABELS]
    tables = {
        "emissions": group_rows(rows, cell, pl.sum("emissions"), pl.sum("credit")),
        "activity": group_rows(activity, [*flows, "measure"], quantity),
        "header": data.table("header", "model_version"),
        "parts": parts_of(rows),
    }
    return Dataset(data.shape, tables, data.meta)


def _cells_of_activity(activity: pl.DataFrame, emissions: pl.DataFrame) -> pl.DataFrame:
    """Cells of no pollutant for the places that have only activity, as a table is laid out by its emissions' cells."""
    alone = activity.join(group_rows(emissions, PLACE), PLACE, how="anti", nulls_equal=True, maintain_order="left")
    return alone.select(name for name in alone.columns if name in emissions.columns)


def _prepared(data: Dataset, rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    absent = [key for key in (*keys, "source") if key not in rows.columns]
    rows = rows.with_columns(pl.lit(None, _TYPES.get(key) or FIELDS[key].dtype).alias(key) for key in absent)
    rows = with_derived(rows, keys).with_columns(pl.col("hour").replace(0, None))
    if not rows["year"].has_nulls():
        return rows
    # A submission states its year once, in its header.
    stated = data.table("header", "source", "year").drop_nulls(["source", "year"])["source", "year"].unique()
    years = {source.partition("[")[0].rpartition("/")[0] or source: year for source, year in stated.rows()}
    years |= {source.partition("[")[0]: year for source, year in stated.rows()}
    own = {
        source: years.get(file := source.partition("[")[0]) or years.get(file.rpartition("/")[0])
        for source in rows["source"].drop_nulls().unique()
    }
    stated_year = pl.col("source").replace_strict(own, default=None, return_dtype=pl.Int64)
    return rows.with_columns(pl.col("year").fill_null(stated_year))


def _submitted_miles(data: Dataset) -> pl.DataFrame:
    """An inventory repeats a vehicle's miles with each of its processes. Where the repeats differ, they are unknown."""
    rows = data.table("periods", "source", "county", "scc", "period", "activity", "activity_unit")
    rows = rows.filter(
        pl.col("source").is_not_null(),
        pl.col("scc").str.contains(_VEHICLE_SCC),
        pl.col("activity_unit").is_in(list(_MILES)),
        pl.col("activity").is_not_null(),
    )
    values = {*INVENTORY.tables["periods"].fields, *UNCOUNTED, "line", "scc"}
    cell = [name for name in rows.columns if name not in values and not name.endswith(("_copy", "_unparsed"))]
    miles = pl.col("activity") * pl.col("activity_unit").replace_strict(_MILES, default=None, return_dtype=pl.Float64)
    agreed = pl.when(miles.max() - miles.min() <= _ROUNDING * miles.max()).then(miles.first())
    groups = rows.group_by(*cell, vehicle_and_road=pl.col("scc").str.head(8), maintain_order=True)
    return groups.agg(pl.first("scc"), measure=pl.lit("miles"), quantity=agreed).drop("vehicle_and_road")


def _unknown_activity(emissions: pl.DataFrame, activity: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """A row with no quantity for each vehicle that emits and lacks an activity which others of its county have.

    Where roads are kept, so is there for each road on which it has miles and no hours.
    """
    scc, is_onroad = pl.col("scc"), pl.col("category") == "onroad"
    vehicle = pl.when(is_onroad).then(scc.str.head(6)).otherwise(scc).alias("vehicle")
    counted = activity.filter(pl.col("measure").is_in(_OF_EVERY_VEHICLE))
    known = group_rows(counted, [*PLACE, "measure", "scc"]).filter(~scc.has_nulls().over(*PLACE, "measure"))
    emitting = group_rows(emissions.filter(pl.col("emissions") > 0), list(dict.fromkeys([*keys, "scc"])))
    emitting = emitting.filter(~is_onroad | scc.str.contains(_VEHICLE_SCC)).with_columns(vehicle)
    due = emitting.join(known[*PLACE, "measure"].unique(), PLACE, nulls_equal=True, maintain_order="left")
    on = [*PLACE, "measure", "vehicle"]
    lacking = [due.join(known.with_columns(vehicle), on, how="anti", nulls_equal=True, maintain_order="left")]
    if "road_type" in keys:
        hours = counted.filter(measure="operating-hours").with_columns(vehicle)
        driven = counted.filter(pl.col("quantity") > 0, measure="miles").with_columns(vehicle)
        driven = driven.with_columns(measure=pl.lit("operating-hours")).join(hours, on, how="semi", nulls_equal=True)
        lacking.append(driven.join(hours, [*on, "road_type"], how="anti", nulls_equal=True, maintain_order="left"))
    return pl.concat(rows.select(*keys, "measure", quantity=pl.lit(None, pl.Float64)) for rows in lacking)


def with_one_year(data: Dataset, *, apart: bool) -> Dataset:
    """A source that states no year has that of its scenario. Several years must be kept `apart`."""
    years = (
        data["emissions"]
        .group_by("scenario", maintain_order=True)
        .agg(
            held=pl.col("year").drop_nulls().unique().sort(),
            undated=pl.col("source").filter(pl.col("year").is_null()).first(),
        )
    )
    for _, held, undated in years.filter(pl.col("held").list.len() > 1).rows():
        if undated:
            raise InputError(
                f"{undated} states no year, and the others are of {some(map(str, held))}. Add a year column."
            )
        if not apart:
            raise InputError(
                f"The sources are of {some(map(str, held))}, and years are never added up. "
                "Add year to --by, or choose one with --year."
            )
    sole = years.select("scenario", sole=pl.col("held").list.first())
    tables = {
        name: data[name]
        .join(sole, "scenario", how="left", nulls_equal=True, maintain_order="left")
        .with_columns(pl.col("year").fill_null(pl.col("sole")))
        .drop("sole")
        for name in ("emissions", "activity", "parts")
    }
    return data.replace(**tables)


def keys_of(emissions: pl.DataFrame, asked: Sequence[str], context: Context) -> tuple[list[str], list[str]]:
    """The table's columns in order, and those among them that are never added over, as typical days are not."""
    for column in asked:
        of_moves = emissions.filter(pl.col("source").is_null(), pl.col("category").is_in(_MODELS.get(column, ())))
        if not emissions[column].count() and (of_moves.is_empty() or column in TIMES):
            raise InputError(f"The sources have no {column} to group by. {_REMEDIES.get(column, _SELECT)}")
        if column in _MODELS and emissions.filter(pl.col("category").is_in(_MODELS[column]))[column].has_nulls():
            context.notice(f"--by {column}: what is not broken out by it is under an empty {column}. {_SELECT}")
    _refuse_uneven_periods(emissions)
    as_run = emissions.filter(period="AS-RUN")
    apart = [name for name in TIMES if as_run[name].count()] + ["time_step"] * (as_run["time_step"].n_unique() > 1)
    apart += ["iteration"] * (emissions["iteration"].drop_nulls().n_unique() > 1)
    columns = list(dict.fromkeys([*asked, *apart, *["scenario"] * bool(context.scenarios), "period"]))
    return columns, [name for name in columns if name in (*apart, "scenario", "period", "year")]


def _refuse_uneven_periods(emissions: pl.DataFrame) -> None:
    periods = pl.col("period").str.strip_suffix(PARTIAL).unique().sort()
    held = emissions.group_by(pl.col("source").fill_null("The MOVES output"), maintain_order=True).agg(periods).rows()
    for source, own in held[1:]:
        if own != held[0][1]:
            raise InputError(
                f"{held[0][0]} has the periods {some(held[0][1])}, and {source} has {some(own)}. "
                "Name those that all have with --periods, or the option periods.periods."
            )
