"""Makes a county's speed distributions, hourly shares and road type shares from the sums of its links."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from moves_etl.domain.periods import WEEKDAY
from moves_etl.domain.vehicles import HPMS_CLASSES, ON_ROADS, SOURCE_TYPES
from moves_etl_county.checks.rules.fractions import ROUNDING
from moves_etl_county.prepare.draft import Draft, name_ids, name_spans
from moves_etl_county.prepare.links import SPEED_BINS

SPEED_TABLE, HOUR_TABLE, ROAD_TABLE = "avgspeeddistribution", "hourvmtfraction", "roadtypedistribution"
_HOURS = range(1, 25)
_TYPE, _ROAD = ["sourceTypeID"], ["sourceTypeID", "roadTypeID"]
_MILES = pl.col("miles")
_ALL_TRAFFIC = 0  # the class of links that have none
_NO_SHARE = 1e-6  # what single precision may leave of a sum of 1


def apply_links(draft: Draft, sums: pl.DataFrame, hours: pl.DataFrame) -> float:
    """Returns the miles of the links, as worked back from the tables that were made."""
    sums = sums.with_columns(pl.col("vehicle_class").fill_null(_ALL_TRAFFIC), roadTypeID="road_type")
    members = _list_members(draft, set(sums["vehicle_class"]))
    cells = sums.join(members, on="vehicle_class").sort("line")
    _make_speeds(draft, cells, hours)
    periods = cells.group_by(*_ROAD, "period", maintain_order=True).agg(_MILES.sum())
    hourly = periods.join(hours, on="period", maintain_order="left_right").with_columns(_MILES * pl.col("share"))
    hourly = hourly.select(*_ROAD, "hourID", "miles", dayID=pl.lit(WEEKDAY, pl.Int64))
    # A road whose links have only some hours is scaled to the whole day, or it would lose to the other roads.
    days = _make_shares(draft, HOUR_TABLE, hourly, [*_ROAD, "dayID"], "hourID", "hourVMTFraction", _HOURS)
    totals = _make_shares(draft, ROAD_TABLE, days, _TYPE, "roadTypeID", "roadTypeVMTFraction", sorted(ON_ROADS))
    _note_kept_groups(draft, hourly)
    return _recount_miles(draft, hourly, totals.join(members, on=_TYPE))


def _list_members(draft: Draft, classes: set[int]) -> pl.DataFrame:
    """Each source type with the class that stands for it. Links with no class stand for those that have none."""
    class_by_type = {}
    for source_type, hpms_class in HPMS_CLASSES.items():
        if {source_type, hpms_class} <= classes:
            raise draft.refuse(
                f"the links have both source type {source_type} and its HPMS class, {hpms_class}, so its share of "
                "the class's miles is not known. Use one of them, or split the class by shares in a crosswalk."
            )
        if fitting := [code for code in (source_type, hpms_class, _ALL_TRAFFIC) if code in classes]:
            class_by_type[source_type] = fitting[0]
    if _ALL_TRAFFIC in classes and _ALL_TRAFFIC not in class_by_type.values():
        raise draft.refuse(
            "every source type has links of its own class, so the rows with none are totals. Delete them."
        )
    members = pl.DataFrame({"sourceTypeID": list(class_by_type), "vehicle_class": list(class_by_type.values())})
    return members.with_columns(type_count=pl.len().over("vehicle_class"))


def _make_speeds(draft: Draft, cells: pl.DataFrame, hours: pl.DataFrame) -> None:
    """MOVES's speed fractions are of time. Each hour takes those of its period."""
    period, time = [*_ROAD, "period"], pl.col("time")
    times = cells.filter(time > 0).group_by(*period, "avgSpeedBinID", maintain_order=True).agg(time.sum())
    grid = times.select(period).unique().join(pl.DataFrame({"avgSpeedBinID": SPEED_BINS}), how="cross")
    shares = grid.join(times, on=[*period, "avgSpeedBinID"], how="left", maintain_order="left")
    shares = shares.with_columns(avgSpeedFraction=time.fill_null(0.0) / time.sum().over(period))
    rows = shares.join(hours, on="period").with_columns(hourDayID=pl.col("hourID") * 10 + WEEKDAY)
    draft.replace_groups(SPEED_TABLE, rows, [*_ROAD, "hourDayID"])


def _make_shares(
    draft: Draft, table: str, miles: pl.DataFrame, group: list[str], part: str, share: str, parts: Sequence[int]
) -> pl.DataFrame:
    """In each group, a part with no links keeps the base's share, and the others divide the rest by their miles.

    Returns each group's `miles`, with what the kept shares add to them. A group with no miles stays as it is.
    """
    key = [*group, part]
    driven = miles.filter(_MILES.sum().over(group) > 0).select(*key, "miles")
    groups = driven.select(group).unique()
    base = draft.rows(table).join(groups, on=group, how="semi").select(*key, base=share)
    is_unusable = ~pl.col(part).is_in(parts)  # MOVES gives off-network miles no speed, and so loses them
    if base.filter(is_unusable, pl.col("base") > 0).height:
        draft.notes.append(f"the base's {table} has a share off the network, which goes to the links' roads.")
    rows = groups.join(pl.DataFrame({part: parts}), how="cross")
    rows = rows.join(base, on=key, how="full", coalesce=True).join(driven, on=key, how="left").sort(key)
    is_kept = _MILES.is_null() & ~is_unusable
    rows = rows.with_columns(rest=1 - pl.col("base").filter(is_kept).sum().over(group), linked=_MILES.sum().over(group))
    _refuse_unfit_base(draft, table, rows.filter(is_kept.any().over(group)), group)
    new_share = pl.when(is_kept).then("base").otherwise(_MILES / pl.col("linked") * pl.col("rest")).fill_null(0.0)
    draft.replace_groups(table, rows.with_columns(new_share.alias(share)), group)
    wholes = rows.group_by(group).agg(miles=pl.first("linked") / pl.first("rest"))
    all_groups = miles.select(group).unique().sort(group)
    return all_groups.join(wholes, on=group, how="left", maintain_order="left").with_columns(_MILES.fill_null(0.0))


def _refuse_unfit_base(draft: Draft, table: str, rows: pl.DataFrame, group: list[str]) -> None:
    """The rows are of the groups that keep some share of the base's."""
    groups = rows.group_by(group, maintain_order=True).agg(pl.first("rest"), total=pl.sum("base"))
    lacking = "hours" if table == HOUR_TABLE else "road types"
    for row in groups.iter_rows(named=True):
        keys = ", ".join(f"{column} {row[column]}" for column in group)
        if not row["total"]:
            fault = "has no shares there to fill them"
        elif not abs(row["total"] - 1) <= ROUNDING:
            fault = f"sums to {row['total']:g} there, not 1"
        elif row["rest"] < _NO_SHARE:
            fault = "gives those the whole share, which leaves none for the links"
        else:
            continue
        raise draft.refuse(
            f"the links lack some {lacking} for {keys}, and the base's {table} {fault}. "
            f"Correct the base, or add links for those {lacking}, with a volume of 0 if they have no traffic."
        )


def _recount_miles(draft: Draft, hourly: pl.DataFrame, totals: pl.DataFrame) -> float:
    """As MOVES will, split each type's miles by road and hour. Those that the links cover must be the links' own."""
    cells = (
        hourly.filter(_MILES.sum().over(_ROAD) > 0)
        .drop("miles")
        .join(totals, on=_TYPE)
        .join(draft.rows(ROAD_TABLE).select(*_ROAD, "roadTypeVMTFraction"), on=_ROAD)
        .join(draft.rows(HOUR_TABLE), on=[*_ROAD, "dayID", "hourID"])
    )
    miles = _MILES * pl.col("roadTypeVMTFraction") * pl.col("hourVMTFraction") / pl.col("type_count")
    return float(cells.select(miles.sum()).item())


def _note_kept_groups(draft: Draft, hourly: pl.DataFrame) -> None:
    has_weekends = not (draft.rows(HOUR_TABLE)["dayID"] == WEEKDAY).all()
    outcome = (
        "keep the base's speeds and hourly shares" if has_weekends else "have no hourly shares, as the base has none"
    )
    draft.notes.append(f"the links are of a weekday, so weekends {outcome}.")
    hourly = hourly.filter(_MILES.sum().over(_TYPE) > 0)
    driven_types = set(hourly["sourceTypeID"])
    if other_types := SOURCE_TYPES.keys() - driven_types:
        draft.notes.append(f"no miles on links for {name_ids('source type', other_types)}: the base's values are kept.")
    roads = hourly.group_by(_ROAD).agg("hourID", empty=pl.col("hourID").filter(_MILES == 0))
    hours_by_road = {(source_type, road): (linked, empty) for source_type, road, linked, empty in roads.rows()}
    types_by_gap: dict[str, list[int]] = {}
    for road in sorted(ON_ROADS):
        for source_type in driven_types:
            linked, empty = hours_by_road.get((source_type, road), ([], []))
            for gap in _describe_gaps(road, set(linked), set(empty)):
                types_by_gap.setdefault(gap, []).append(source_type)
    for gap, source_types in types_by_gap.items():
        whose = "" if set(source_types) == driven_types else f"for {name_ids('source type', source_types)}, "
        draft.notes.append(whose + gap)


def _describe_gaps(road: int, linked_hours: set[int], empty_hours: set[int]) -> list[str]:
    if not linked_hours:
        return [f"road type {road} has no links, and keeps the base's share of miles, speeds and hourly shares."]
    if empty_hours == linked_hours:
        return [f"road type {road} has links with no miles: its share is 0, with the base's speeds and hourly shares."]
    gaps = []
    if other_hours := set(_HOURS) - linked_hours:
        spans = name_spans(other_hours)
        gaps.append(f"road type {road} has no links in hours {spans}, which keep the base's speeds and shares.")
    if empty_hours:
        gaps.append(f"road type {road} has no miles in hours {name_spans(empty_hours)}, whose share is 0.")
    return gaps
