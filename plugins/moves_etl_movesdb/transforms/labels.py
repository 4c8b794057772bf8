"""Labels the emissions of runs that are narrow, such as `exhaust only` or `passenger cars only`."""

from collections.abc import Iterable, Sequence

import polars as pl

from moves_etl import Context, Dataset
from moves_etl.domain.labels import LABELS, SEPARATOR
from moves_etl.domain.vehicles import REFUELING
from moves_etl.tables.grouping import group_rows
from moves_etl_movesdb.runs.columns import PLACE, Place
from moves_etl_movesdb.runs.contents import collect_contents
from moves_etl_movesdb.runs.coverage import select_activity_without_emissions
from moves_etl_movesdb.runs.ids import ACTIVITY_AS_POLLUTANT, DISTANCE
from moves_etl_movesdb.runs.omissions import Omission, find_idling_places, list_omissions
from moves_etl_movesdb.runs.particulates import VehicleWithoutPm, find_vehicles_without_pm

_KEYS = [*PLACE, "pollutant_id"]


def label_emissions(emissions: pl.DataFrame, data: Dataset, context: Context) -> pl.DataFrame:
    """Adds `scope` and, for a summary, `fleet`, if any row needs it. `data` has the runs of these rows."""
    labels = _tabulate_labels(emissions, data, summarizes=context.summarizes)
    needed = [name for name in LABELS if labels[name].count()]
    if not needed:
        return emissions
    rows = emissions.join(labels.select(*_KEYS, *needed), _KEYS, how="left", nulls_equal=True, maintain_order="left")
    if "scope" in needed and "process" in rows.columns and not context.summarizes:
        is_refueling = pl.col("process").is_in(REFUELING).fill_null(False)  # it has SCCs of its own, which are whole
        rows = rows.with_columns(pl.when(~is_refueling).then("scope"))
    return rows


def label_activity(activity: pl.DataFrame, data: Dataset, context: Context) -> pl.DataFrame:
    """Adds the `fleet` of each place that has no emissions to carry that label."""
    rows = select_activity_without_emissions(data)
    if rows.is_empty():
        return activity
    # Starts and population are off the network, and say nothing of the roads that ran.
    is_miles = pl.col("activity_id") == DISTANCE
    as_emissions = rows.filter(is_miles | ~is_miles.any().over(PLACE)).with_columns(
        road_type=pl.when(is_miles).then("road_type"),
        pollutant_id=pl.lit(ACTIVITY_AS_POLLUTANT),
        process=pl.lit(None, pl.Int64),
    )
    labeled = label_emissions(as_emissions, data, context)
    if "fleet" not in labeled.columns:
        return activity
    fleets = group_rows(labeled, [*PLACE, "fleet"])
    return activity.join(fleets, PLACE, how="left", nulls_equal=True, maintain_order="left")


def _tabulate_labels(emissions: pl.DataFrame, data: Dataset, *, summarizes: bool) -> pl.DataFrame:
    """The `scope` and the `fleet` of each pollutant, in the places that omit something."""
    idling_places = find_idling_places(data)
    vehicles_without_pm = list(find_vehicles_without_pm(emissions)) if summarizes else []
    labels = []
    for contents in collect_contents(emissions, data):
        omissions = list_omissions(contents, idling_places.get(contents.place))
        omissions += _list_omitted_exhaust(vehicles_without_pm, contents.place)
        if not omissions:
            continue
        for pollutant in contents.processes:
            labels.append((*contents.place, pollutant, *_make_labels(omissions, pollutant, summarizes=summarizes)))
    schema = {**emissions.select(_KEYS).schema, "scope": pl.String(), "fleet": pl.String()}
    return pl.DataFrame(labels, schema, orient="row")


def _list_omitted_exhaust(vehicles: Iterable[VehicleWithoutPm], place: Place) -> list[Omission]:
    return [
        Omission(column="scc", pollutant=pollutant, label=f"without the exhaust of {vehicle.name}")
        for vehicle in vehicles
        if vehicle.place == place
        for pollutant in vehicle.pollutants
    ]


def _make_labels(omissions: Sequence[Omission], pollutant: int, *, summarizes: bool) -> tuple[str | None, str | None]:
    """A pollutant's scope, and the fleet. A table by SCC has only a scope, of what makes each SCC short."""
    if summarizes:
        scope = [omission.label for omission in omissions if omission.pollutant == pollutant]
        fleet = [omission.label for omission in omissions if omission.pollutant is None]
        return _join_phrases(scope), _join_phrases(fleet)
    of_pollutant = [omission for omission in omissions if omission.pollutant in (None, pollutant)]
    return _join_phrases([omission.label for omission in of_pollutant if omission.shortens_each_scc]), None


def _join_phrases(phrases: Sequence[str]) -> str | None:
    distinct = list(dict.fromkeys(phrases))
    if "exhaust only" in distinct and "running exhaust only" in distinct:
        distinct.remove("exhaust only")
    return SEPARATOR.join(distinct) or None
