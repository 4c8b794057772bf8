"""Finds a batch's holes, each once, under the witness that names it best."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import attrs
import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.domain import species
from moves_etl.tables.batches import per_batch
from moves_etl.tables.filters import is_kept, job_filter
from moves_etl_movesdb.checks.time import gaps_of, is_as_run
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.runs.views import kinds_of
from moves_etl_movesdb.wholeness import grid
from moves_etl_movesdb.wholeness.cells import SERIES, SOME_HOUR, TIME, VEHICLE, cells_of
from moves_etl_movesdb.wholeness.contents import contents_of
from moves_etl_movesdb.wholeness.describing import Block, describe_lost
from moves_etl_movesdb.wholeness.holes import Hole, Place, explains, name_ids, name_place
from moves_etl_movesdb.wholeness.particulates import PM_SPECIES, vehicles_without_pm
from moves_etl_movesdb.wholeness.selected import absent_times, selected_holes
from moves_etl_movesdb.wholeness.zeros import zeroed_emissions

_MOST_BLOCKS = 5  # named for one county
_FILTERED = ("county", "model", "pollutant_id", "process", "source_type", "fuel_type", "road_type")
_IS_LOST = pl.col("lost") != 0


@per_batch
def holes_of(data: Dataset, context: Context) -> list[Hole]:
    as_run, gaps = is_as_run(data, context), _time_gaps(data, context)
    places = [held for held in contents_of(data) if is_kept("county", held.place[0], context)]
    holes = [hole for held in places for hole in selected_holes(held, context, as_run=as_run)]
    with_gaps = set(gaps.select(coverage.COUNTY).rows())
    holes += absent_times(data, [held for held in places if held.place not in with_gaps])
    holes = [_with_size(hole, data) for hole in holes]
    holes += _lost_counties(data, context) if context.uses_emissions else ()
    holes += _lost_particulates(data, holes, context)
    holes += _zeroed(data, context)
    failed = {held.place for held in places if held.is_off_network and not as_run}  # moves.off-network-only says so
    for place, due in _places_with_losses(grid.due_emissions(data), holes, gaps, context):
        holes += () if place in failed else _lost_emissions(place, due, data, holes)
    for place, due in _places_with_losses(grid.due_miles(data), holes, gaps, context):
        holes += _lost_miles(place, due, emits=any(held.place == place for held in places))
    blocked = {hole.place for hole in holes if hole.level == "critical"}
    return holes + list(_lost_details(data, blocked | with_gaps, context))


def _time_gaps(data: Dataset, context: Context) -> pl.DataFrame:
    """What the checks of months, days and hours report."""
    try:
        return gaps_of(data, context)
    except NotApplicable:
        return Dataset(data.shape, {}).table("gaps", *coverage.COUNTY, *SERIES, *TIME)


def _of_place(rows: pl.DataFrame, place: Place) -> pl.DataFrame:
    return rows.filter(pl.col(column).eq_missing(value) for column, value in zip(coverage.COUNTY, place, strict=True))


def _share(activity: float, place: Place, data: Dataset) -> str:
    """Such as `about 12% of the VMT`. Runs that are split by pollutant repeat their activity."""
    cells = _of_place(cells_of(data).activity, place)
    total = cells.group_by(pl.exclude("run", "hours", "quantity")).agg(pl.max("quantity"))["quantity"].sum()
    percent = 100 * activity / float(total)
    size = f"about {min(percent, 100):.0f}%" if percent >= 1 else "under 1%"
    return f"{size} of the {'VMT' if place[2] == 'onroad' else 'hours'}"


def _with_size(hole: Hole, data: Dataset) -> Hole:
    cells = cells_of(data).activity
    if not (matches := [pl.col(name).is_in(ids) for name, ids in hole.lacks.items() if name in cells.columns]):
        return hole
    lost = _of_place(cells, hole.place).filter(matches).group_by(pl.exclude("run", "hours", "quantity"))
    activity = float(lost.agg(pl.max("quantity"))["quantity"].sum())
    if activity <= 0:
        return hole
    return attrs.evolve(hole, message=f"{hole.message} That is {_share(activity, hole.place, data)}.")


def _lost_counties(data: Dataset, context: Context) -> list[Hole]:
    return [
        Hole("moves.lost-county", place, f"{name_place(place)} has activity, and no row of emissions.")
        for place in grid.idle_places(data).rows()
        if is_kept("county", place[0], context) and is_kept("model", place[2], context)
    ]


def _lost_particulates(data: Dataset, known: Sequence[Hole], context: Context) -> list[Hole]:
    holes = []
    for own in vehicles_without_pm(_kept(kinds_of(data), context, but="pollutant_id")):
        absent = [id for id in own.pollutants if is_kept("pollutant_id", id, context)]
        if absent and not explains(known, own.place, **own.vehicle):
            pm = name_ids("pollutant_id", absent)
            message = f"{name_place(own.place)} has NOx of {own.name}, but its {pm} is absent or all zero."
            lacks = {name: frozenset([id]) for name, id in own.vehicle.items()} | {"pollutant_id": PM_SPECIES}
            blocks = not own.may_be_whole or any(context.claims_whole(species.reported()[id]) for id in absent)
            level = "critical" if blocks else "warning"
            holes.append(Hole("moves.no-particulates", own.place, message, lacks, level, own.scc))
    return holes


def _zeroed(data: Dataset, context: Context) -> list[Hole]:
    holes = []
    for own in _kept(zeroed_emissions(data), context).partition_by(coverage.COUNTY):
        place: Place = own.select(coverage.COUNTY).row(0)
        ids = {name: frozenset(own[name].drop_nulls()) for name in ("fuel_type", "source_type", "road_type")}
        named = ", ".join(name_ids(name, values) for name, values in ids.items() if values)
        pollutants = name_ids("pollutant_id", own["pollutant_id"].unique())
        message = f"{name_place(place)} has only zeros of {pollutants} for vehicles that drive, among {named}."
        holes.append(Hole("moves.lost-vehicles", place, message))
    return holes


def _kept(rows: pl.DataFrame, context: Context, but: str = "") -> pl.DataFrame:
    """The rows that the job's filter may keep."""
    if rows.is_empty() or job_filter(context) is None:
        return rows
    for column in (column for column in _FILTERED if column in rows.columns and column != but):
        dropped = [value for value in rows[column].drop_nulls().unique() if not is_kept(column, value, context)]
        rows = rows.filter(~pl.col(column).is_in(dropped).fill_null(False)) if dropped else rows
    return rows


def _places_with_losses(
    due: pl.DataFrame, known: Sequence[Hole], gaps: pl.DataFrame, context: Context
) -> list[tuple[Place, pl.DataFrame]]:
    """The due cells of each county that has lost some, with those `explained` that another finding names."""
    if not (due["lost"] != 0).any():
        return []
    results = []
    for place in _kept(due.filter(_IS_LOST), context).select(coverage.COUNTY).unique().sort(coverage.COUNTY).rows():
        cells = _kept(_of_place(due, place), context)
        reasons = [_is_in_hole(hole, cells) for hole in known if hole.place == place and hole.lacks]
        cells = cells.with_columns(explained=pl.any_horizontal(_is_in_gap(cells, _of_place(gaps, place)), *reasons))
        if cells.filter(_IS_LOST, ~pl.col("explained")).height:
            results.append((place, cells))
    return results


def _is_in_hole(hole: Hole, cells: pl.DataFrame) -> pl.Expr:
    if "hour" in hole.lacks and len(hole.lacks) == 1:
        return (pl.col("lost") & SOME_HOUR) == 0
    if not hole.lacks.keys() <= set(cells.columns):
        return pl.lit(False)
    return pl.all_horizontal(pl.col(name).is_in(ids).fill_null(False) for name, ids in hole.lacks.items())


def _is_in_gap(cells: pl.DataFrame, gaps: pl.DataFrame) -> pl.Expr:
    """A gap is of a month and day type, in a pollutant or in the miles. Monthly output has no day type."""
    if gaps.is_empty():
        return pl.lit(False)
    pollutant = pl.col("pollutant_id") if "pollutant_id" in cells.columns else pl.lit(coverage.THROUGHPUT, pl.Int64)
    month = pl.col("pollutant_id") * 100 + pl.col("month")
    months, days = gaps.select(month).to_series(), gaps.select(month * 10 + pl.col("day")).to_series()
    own = pollutant * 100 + pl.col("month")
    in_day = (own * 10 + pl.col("day")).is_in(days.implode())
    return pl.coalesce(in_day, own.is_in(months.implode()), pollutant.is_in(gaps["pollutant_id"].implode()))


def _lost_emissions(place: Place, due: pl.DataFrame, data: Dataset, known: Sequence[Hole]) -> list[Hole]:
    every_series = set(due.filter(pl.col("lost") == 0).select(SERIES).unique().rows())
    without_pm = [hole for hole in known if hole.check == "moves.no-particulates" and hole.place == place]
    holes = []
    for block, more in _first(describe_lost(due, SERIES)):
        pollutants = frozenset(pollutant for pollutant, _ in block.series)
        lacks = dict(block.ids)
        what = "emissions"
        if not pollutants >= {pollutant for pollutant, _ in every_series}:
            what, lacks["pollutant_id"] = name_ids("pollutant_id", pollutants), pollutants
        processes = frozenset(process for _, process in block.series)
        if None not in processes and not processes & {1, 9, 10}:
            what += f" of {name_ids('process', processes)}"
        message = f"{name_place(place)} has no {what} for {block.name or 'any vehicle on the roads'}"
        if block.activity > 0:
            check, message = "moves.lost-vehicles", f"{message}, with {_share(block.activity, place, data)}."
        else:
            check, message = "moves.uneven-rows", f"{message}, which its other rows show to have been run."
        vehicle = {name: next(iter(ids)) for name, ids in block.ids.items() if len(ids) == 1}
        check = "moves.no-particulates" if explains(without_pm, place, pollutant_id=110, **vehicle) else check
        holes.append(Hole(check, place, message + more, lacks))
    return holes


def _lost_miles(place: Place, due: pl.DataFrame, *, emits: bool) -> list[Hole]:
    witness = "emissions" if emits else "other miles"
    return [
        Hole(
            "moves.uneven-rows",
            place,
            f"{name_place(place)} has {witness} and no row of VMT for {block.name or 'any vehicle'}.{more}",
        )
        for block, more in _first(describe_lost(due.with_columns(activity=0.0), ()))
    ]


def _first(blocks: Sequence[Block]) -> Iterator[tuple[Block, str]]:
    """The blocks that are named, the last with a sentence on the others."""
    for number, block in enumerate(blocks[:_MOST_BLOCKS], 1):
        others = len(blocks) - _MOST_BLOCKS if number == _MOST_BLOCKS else 0
        yield block, f" It has {others:,} more such holes." if others > 0 else ""


def _lost_details(data: Dataset, explained: set[Place], context: Context) -> Iterator[Hole]:
    if (short := _kept(grid.short_of_rows(data), context)).is_empty():
        return
    lost = (pl.col("usual") - pl.col("rows")).sum()
    for row in (
        short.group_by(coverage.COUNTY, maintain_order=True).agg(pl.all().first(), lost=lost).iter_rows(named=True)
    ):
        place: Place = row["county"], row["year"], row["model"]
        if place not in explained:
            named = ", ".join(name_ids(name, [row[name]]) for name in (*VEHICLE, "road_type") if row[name])
            message = (
                f"{name_place(place)} lacks {row['lost']:,} row(s) of some model years or classes. Run {row['run']} "
                f"has {row['rows']:,} of {name_ids('pollutant_id', [row['pollutant_id']])} for {named or 'its fleet'}, "
                f"where other pollutants or the activity have {row['usual']:,}."
            )
            yield Hole("moves.uneven-rows", place, message)
