"""Spreads miles by year, month or day over the hours, with the fraction tables of a CDB."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import attrs
import polars as pl

from moves_etl import Context, Field, InputError, Table
from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import match_fields
from moves_etl.domain.periods import DAYS_IN_MONTH
from moves_etl_rates.activity import Activity
from moves_etl_rates.keys import KEY_COLUMNS, KEY_FIELDS, describe_first_cell


@attrs.frozen
class Fraction:
    """The fractions in `column` add up to 1 within each `group`, and share out the miles of a `whole`."""

    column: str
    group: tuple[str, ...]
    whole: str


FRACTIONS = {
    "month": Fraction("monthVMTFraction", ("source_type",), "a year"),
    "day": Fraction("dayVMTFraction", ("source_type", "month", "road_type"), "a month"),
    "hour": Fraction("hourVMTFraction", ("source_type", "road_type", "day"), "a typical day"),
}
_TOLERANCE = 1e-3


def identify_fractions(columns: Iterable[str]) -> str | None:
    """`month`, `day` or `hour`, for a table of the fractions of that time."""
    folded_columns = set(map(fold, columns))
    return next((time for time, fraction in FRACTIONS.items() if fold(fraction.column) in folded_columns), None)


def read_fractions(table: Table, time: str, county_id: int | None) -> pl.DataFrame:
    """`county_id` is that of the table's database, for a table with no county column."""
    fraction = FRACTIONS[time]
    keys = (*fraction.group, time)
    fields = {column: field for column, field in KEY_FIELDS.items() if field.name in (*keys, "county_id")}
    fields |= dict.fromkeys(("county", "FIP", "FIPS"), KEY_FIELDS["countyID"])
    fields[fraction.column] = Field("fraction", "number")
    rows = pl.concat(table.values(match_fields(fields, table.columns)))
    for key, column in KEY_COLUMNS.items():
        if key in keys and key not in rows.columns:
            raise InputError(f"{table.label} has no column {column}. Use the table as MOVES has it.")
    if "county_id" not in rows.columns:
        rows = rows.with_columns(county_id=pl.lit(county_id, pl.Int64))
    return rows.select("county_id", *keys, "fraction", table=pl.lit(table.label))


def spread_miles(miles: Activity, fractions: Mapping[str, pl.DataFrame], context: Context) -> Activity:
    if miles.has("hour") or not fractions:
        return miles
    times = _list_times_to_add(miles)
    miles = attrs.evolve(miles, cells=miles.cells.filter(pl.col("quantity") > 0))
    for time in times:
        column = FRACTIONS[time].column
        if time not in fractions:
            raise InputError(f"{miles.label} has no {time}ID, and there is no table of {column} to spread it. Add one.")
        miles.require_keys(FRACTIONS[time].group, f"{column} is given by")
        miles = _share_out(miles, fractions[time], time)
    if "day" in times:  # those are the miles of all such days in the month, and a dayID is its number of days a week
        day_count = pl.col("day") * pl.col("month").replace_strict(DAYS_IN_MONTH, default=None) / 7
        miles = attrs.evolve(miles, cells=miles.cells.with_columns(pl.col("quantity") / day_count))
    columns = ", ".join(FRACTIONS[time].column for time in times)
    context.notice(f"{miles.label} is taken as the miles of {FRACTIONS[times[0]].whole}, and spread by {columns}.")
    return miles


def _list_times_to_add(miles: Activity) -> list[str]:
    """Miles with no hour are a typical day's. With no day either they are a month's, and with no month a year's."""
    if miles.has("day"):
        return ["hour"]
    if miles.has("month"):
        return ["day", "hour"]
    return ["month", "day", "hour"]


def _share_out(miles: Activity, fractions: pl.DataFrame, time: str) -> Activity:
    column = FRACTIONS[time].column
    group = list(FRACTIONS[time].group)
    if fractions["county_id"].n_unique() > 1:
        if not miles.has("county_id"):
            raise InputError(
                f"{miles.label} has no countyID, and {column} is given for several counties. Add the column."
            )
        group.append("county_id")
    fractions = fractions.join(miles.cells, on=group, how="semi", maintain_order="left")
    fractions = fractions.with_columns(total=pl.sum("fraction").over(group))
    _refuse_bad_fractions(fractions, group, time)
    uncovered_cells = miles.cells.join(fractions, on=group, how="anti")
    if uncovered_cells.height:
        cell = describe_first_cell(uncovered_cells.select(group))
        raise InputError(f"{miles.label}: there is no {column} for {cell}. Add its rows.")
    shares = fractions.select(*group, time, share=pl.col("fraction") / pl.col("total"))
    cells = miles.cells.join(shares, on=group, maintain_order="left_right")
    cells = cells.with_columns(pl.col("quantity", "table_amount") * pl.col("share")).drop("share")
    return attrs.evolve(miles, cells=cells)


def _refuse_bad_fractions(fractions: pl.DataFrame, group: Sequence[str], time: str) -> None:
    repeats = fractions.filter(fractions.select(*group, time).is_duplicated())
    if repeats.height:
        cell = describe_first_cell(repeats)
        raise InputError(f"{repeats['table'][0]}: {cell} has several values of {FRACTIONS[time].column}. Keep one.")
    adds_up = (pl.col("total") - 1).abs() <= _TOLERANCE
    is_sound = adds_up & (pl.col("fraction") >= 0) & pl.col(time).is_not_null()
    unsound = fractions.filter(~is_sound.fill_null(False))
    if unsound.height:
        cell = describe_first_cell(unsound.select(group))
        raise InputError(
            f"{unsound['table'][0]}: the fractions of {cell} must be from 0 up and add up to 1, "
            f"and add up to {unsound['total'][0]:.6g}. Correct them."
        )
