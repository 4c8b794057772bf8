"""Makes a county's one table of VMT, of the four that MOVES has."""

from __future__ import annotations

import calendar
from pathlib import Path

import polars as pl

from moves_etl import InputError
from moves_etl.domain.vehicles import HPMS_CLASSES
from moves_etl.tables.declared.rows import refuse_row
from moves_etl_county.prepare.codes import HPMS_CLASS, SOURCE_TYPE, Crosswalk
from moves_etl_county.prepare.draft import Draft, name_ids
from moves_etl_county.prepare.tables import ANNUAL, DAILY, VMT, Scope

_CLASS, _TYPE = "HPMSVtypeID", "sourceTypeID"
# By the column of vehicles, and whether the rows are of one day.
VMT_TABLES = {
    (_CLASS, False): "hpmsvtypeyear",
    (_CLASS, True): "hpmsvtypeday",
    (_TYPE, False): "sourcetypeyearvmt",
    (_TYPE, True): "sourcetypedayvmt",
}
_DAY_IDS = {"5": 5, "weekday": 5, "weekdays": 5, "2": 2, "weekend": 2, "weekends": 2, "weekend day": 2}
_VMT, _UNIT = pl.col("vmt"), pl.col("unit")


def read_vmt(path: Path, crosswalk: Crosswalk, scope: Scope) -> tuple[pl.DataFrame, float]:
    """The rows with MOVES's IDs, and all their miles. Those are of the year, except in rows with a month and a day."""
    rows = _settle_times(scope.read(path, VMT), scope)
    total = float(rows["vmt"].sum())
    refuse_row(
        rows,
        pl.col("vehicle_class").is_null() & pl.col("source_type").is_null(),
        "the row has no vehicle_class and no source_type. MOVES takes VMT by one of them.",
    )
    rows = crosswalk.translate(scope.mark_other_counties(rows), "vmt", "vehicle_class", HPMS_CLASS, ["vmt"])
    rows = crosswalk.translate(rows, "vmt", "source_type", SOURCE_TYPE, ["vmt"])
    refuse_row(
        rows,
        pl.col("source_type").replace_strict(HPMS_CLASSES, default=None) != pl.col("vehicle_class"),
        "source type {source_type} is not in HPMS class {vehicle_class}. Correct one of them.",
    )
    has_type = pl.col("source_type").is_not_null()
    refuse_row(
        rows.filter(pl.col("dropped").is_null()),
        has_type.any().over("county") & ~has_type,
        "this row is by HPMS class, and others of county {county} are by source type. MOVES takes only one kind.",
    )
    return rows.rename({"vehicle_class": _CLASS, "source_type": _TYPE, "month": "monthID"}), total


def _settle_times(rows: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    label, is_daily = rows["source"][0], pl.col("daily_vmt").is_not_null()
    if sum(bool(rows[name].count()) for name in ("vmt", "annual_vmt", "daily_vmt")) != 1:
        raise InputError(f"{label} needs one column of miles: vmt, or daily_vmt for those of an average day.")
    if rows["annual_vmt"].count():
        refuse_row(rows, _UNIT == DAILY, "the row is said to be both annual and of a day.")
        rows = rows.with_columns(vmt="annual_vmt", unit=pl.lit(ANNUAL))
    refuse_row(rows, _VMT.is_null() & ~is_daily, "the VMT is empty. Fill it in, with 0 for none, or delete the row.")
    refuse_row(rows, _UNIT.is_null() & (_UNIT == DAILY).any() & ~is_daily, "other rows are daily. Say what this is.")
    has_month, has_day = pl.col("month").is_not_null(), pl.col("day").is_not_null()
    refuse_row(rows, (_UNIT == ANNUAL) & (is_daily | has_day), "the row is said to be both annual and of a day.")
    rows = rows.with_columns(
        vmt=pl.coalesce("vmt", "daily_vmt"),
        is_daily=is_daily | _UNIT.eq_missing(DAILY),
        dayID=pl.col("day").str.to_lowercase().replace_strict(_DAY_IDS, default=None, return_dtype=pl.Int64),
    )
    if rows["month"].count() or rows["day"].count():
        refuse_row(
            rows,
            ~(has_month & has_day),
            "MOVES takes the VMT of the year, or of one day of each month and day type. Give every row both a month "
            "and a day, or neither.",
        )
        refuse_row(rows, ~pl.col("month").is_between(1, 12), "month is {month}. Write 1 to 12.")
        refuse_row(rows, pl.col("dayID").is_null(), "day is {day!r}. Write weekday or 5, or weekend or 2.")
        return rows
    day_count = 365 + calendar.isleap(scope.year)
    if rows["is_daily"].any():
        scope.context.notice(f"{label}: daily VMT is that of the year's average day, and is taken {day_count} times.")
    return rows.with_columns(vmt=pl.when("is_daily").then(_VMT * day_count).otherwise(_VMT))


def apply_vmt(draft: Draft, rows: pl.DataFrame) -> float:
    """Returns the miles that the new table has for the vehicles of these rows."""
    vehicle = _TYPE if rows[_TYPE].count() else _CLASS
    times = ["monthID", "dayID"] if rows["monthID"].count() else []
    table = VMT_TABLES[vehicle, bool(times)]
    amount = "HPMSBaseYearVMT" if table == "hpmsvtypeyear" else "VMT"
    given = rows.group_by(vehicle, *times).agg(_VMT.sum())
    new_rows = pl.concat([given, _keep_other_vehicles(draft, set(given[vehicle]), vehicle, times)])
    for name in VMT_TABLES.values():
        draft.clear(name)
    new_rows = new_rows.with_columns(_VMT.alias(amount), yearID=draft.year, VMTGrowthFactor=0.0)
    draft.replace_groups(table, new_rows, [vehicle])
    return float(draft.rows(table).join(given, on=vehicle, how="semi")[amount].sum())


def _keep_other_vehicles(draft: Draft, given_ids: set[int], vehicle: str, times: list[str]) -> pl.DataFrame:
    """The base's VMT of the vehicles that were not given. Source types add up to classes, but not the reverse."""
    kept = [pl.DataFrame(schema={**dict.fromkeys([vehicle, *times], pl.Int64), "vmt": pl.Float64})]
    base_tables = {kind: name for kind, name in VMT_TABLES.items() if draft.has_rows(name)}
    for (base_vehicle, is_of_days), name in base_tables.items():
        base = draft.rows(name).rename({"HPMSBaseYearVMT": "vmt", "VMT": "vmt"}, strict=False)
        if base_vehicle == _TYPE:
            base = base.with_columns(pl.col(_TYPE).replace_strict(HPMS_CLASSES, default=None).alias(_CLASS))
        elif vehicle == _TYPE:
            base = base.join(pl.DataFrame(list(HPMS_CLASSES.items()), [_TYPE, _CLASS], orient="row"), on=_CLASS)
        others = base.filter(~pl.col(vehicle).is_in(given_ids))
        if others.is_empty():
            continue
        noun, plural = ("source type", "source types") if vehicle == _TYPE else ("HPMS class", "HPMS classes")
        names = name_ids(noun, others[vehicle], plural)
        is_splitting = (base_vehicle, vehicle) == (_CLASS, _TYPE)
        if is_splitting or is_of_days != bool(times) or len(base_tables) > 1 or others["vmt"].has_nulls():
            raise draft.refuse(
                f"the VMT has no row for {names}, and the base's {name} cannot give them in the same form. "
                "Add them, with 0 for none."
            )
        draft.notes.append(f"no VMT is given for {names}: the base's is kept, with no growth.")
        kept.append(others.group_by(vehicle, *times).agg(_VMT.sum()))
    return pl.concat(kept)
