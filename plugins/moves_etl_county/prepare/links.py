"""Reads a travel model's links, and sums their miles and hours by county, vehicle, road, period and speed bin."""

from __future__ import annotations

from pathlib import Path

import polars as pl

from moves_etl import Context
from moves_etl.domain.wording import count_of
from moves_etl.tables.declared.rows import refuse_row, select_year
from moves_etl_county.prepare.codes import ROAD_TYPE, VEHICLE, Crosswalk
from moves_etl_county.prepare.tables import LINKS, MILES_PER_UNIT, MPH_PER_UNIT, Scope

SPEED_BINS = range(1, 17)
_BIN_WIDTH = 5  # mph. Bin 1 is below 2.5, bin 2 from 2.5 to below 7.5, and bin 16 from 72.5 up.
_TOP_SPEED = 120  # mph. More is a model's placeholder, such as 999.
_LINK = ["county", "link", "direction"]
_SPEED, _MILES = pl.col("speed"), pl.col("length") * pl.col("volume")


def read_links(path: Path, hours: pl.DataFrame, crosswalk: Crosswalk, scope: Scope) -> tuple[pl.DataFrame, float]:
    """The sums, as `miles` and `time`, and all the miles that the file has."""
    rows = scope.read(path, LINKS)
    rows = rows.with_columns(
        pl.col(name) * pl.col(f"{name}_unit").replace_strict(sizes, default=1.0, return_dtype=pl.Float64)
        for name, sizes in (("length", MILES_PER_UNIT), ("speed", MPH_PER_UNIT))
    )
    if rows["year"].count():
        rows = select_year(rows, scope.year, _LINK)
    _refuse_wrong_rows(rows, hours)
    _refuse_partly_classed(rows)
    _note_absent_periods(rows, scope.context)
    speed_bin = (_SPEED / _BIN_WIDTH + 1.5).floor().clip(upper_bound=SPEED_BINS[-1]).cast(pl.Int64)
    sums = (
        rows.group_by("county", "vehicle_class", "road_type", "period", avgSpeedBinID=speed_bin)
        .agg(pl.first("source"), pl.min("line"), miles=_MILES.sum(), time=(_MILES / _SPEED).sum())
        .with_columns(pl.col("period").str.to_lowercase())
        .sort("line")
    )
    sums = scope.mark_other_counties(sums)
    sums = crosswalk.translate(sums, "links", "road_type", ROAD_TYPE, ["miles", "time"])
    sums = crosswalk.translate(sums, "links", "vehicle_class", VEHICLE, ["miles", "time"], spreads=True)
    return sums, rows.select(_MILES.sum()).item()


def _refuse_wrong_rows(rows: pl.DataFrame, hours: pl.DataFrame) -> None:
    refuse_row(rows, _SPEED == 0, "link {link} has a speed of 0, so its hours of travel have no end. Give its speed.")
    refuse_row(rows, _SPEED > _TOP_SPEED, "link {link} has a speed of {speed:g}. Give its real speed, in mph.")
    periods = set(hours["period"])
    if unknown := [period for period in rows["period"].unique() if period.lower() not in periods]:
        refuse_row(rows, pl.col("period").is_in(unknown), "period {period} has no hours. Add it to the table of hours.")
    key = [*_LINK, "period", "vehicle_class"]
    if rows[key].hash_rows().n_unique() < rows.height:
        refuse_row(
            rows.with_columns(first_line=pl.first("line").over(key)),
            ~pl.struct(key).is_first_distinct(),
            "link {link} is in period {period} on line {first_line} too, and would count twice. Delete one or, "
            "if they are its two directions, tell them apart in a column `direction`.",
        )


def _refuse_partly_classed(rows: pl.DataFrame) -> None:
    """One link's cars cannot be added to another link's whole traffic."""
    has_class = pl.col("vehicle_class").is_not_null()
    if rows["vehicle_class"].count() in (0, rows.height):
        return
    is_mixed = has_class.any() & ~has_class.all()
    refuse_row(
        rows,
        is_mixed.over("county") & ~is_mixed.over(_LINK),
        "county {county} has rows with a vehicle class and rows without, and link {link} has only one kind. "
        "One class's miles cannot be added to those of all traffic. Give every row a class, or none, or give every "
        "link both kinds, with a volume of 0 where a class is absent.",
    )


def _note_absent_periods(rows: pl.DataFrame, context: Context) -> None:
    links = rows.group_by(_LINK).agg(periods=pl.n_unique("period"), line=pl.min("line"))
    partial = links.filter(pl.col("periods") < pl.max("periods").over("county")).sort("line")
    if partial.height:
        context.notice(
            f"{rows['source'][0]}: {count_of(partial.height, 'link')}, such as {partial['link'][0]}, with fewer "
            "periods than others. A link has no traffic in a period that it lacks, if others of its road type have it."
        )
