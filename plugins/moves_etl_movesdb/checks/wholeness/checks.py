"""The checks under whose IDs holes and omissions are reported and waived."""

from collections.abc import Iterable

import polars as pl

from moves_etl import Context, Dataset
from moves_etl_movesdb.checks import moves_check
from moves_etl_movesdb.checks.wholeness.holes import Hole
from moves_etl_movesdb.checks.wholeness.narrow_runs import report_omissions
from moves_etl_movesdb.checks.wholeness.other_counties import find_absent_parts, shrink_to_parts
from moves_etl_movesdb.checks.wholeness.runspecs import find_absent_counties, shrink_to_counties
from moves_etl_movesdb.checks.wholeness.search import find_holes

_EXPORT_AGAIN = "Export the tables again, with no filter and no limit, or add the run that holds the rest."
_RUN_IT = "Select it in MOVES and run again, or add the run that holds it."


@moves_check(
    "moves.selected-county",
    "Every county that a RunSpec selects has rows",
    remedy=f"{_EXPORT_AGAIN} If it is left out on purpose, --waive moves.selected-county@COUNTY.",
    shrink=shrink_to_counties,
)
def selected_county(data: Dataset, context: Context) -> pl.DataFrame:
    """A cut or filtered export can lose whole counties."""
    return _tabulate(find_absent_counties(data, context), context)


@moves_check(
    "moves.lost-county", "Every county that has activity has emissions", table="activity", remedy=_EXPORT_AGAIN
)
def lost_county(data: Dataset, context: Context) -> pl.DataFrame:
    """An export that was cut short or filtered can lose whole counties."""
    return _list_findings("moves.lost-county", data, context)


@moves_check(
    "moves.selected-pollutant",
    "Every reportable pollutant that a RunSpec selects has rows",
    remedy=f"{_EXPORT_AGAIN} MOVES gives none of a pollutant whose prerequisites were not selected.",
)
def selected_pollutant(data: Dataset, context: Context) -> pl.DataFrame:
    """MOVES sorts its rows by pollutant, so a cut export loses whole ones. It only warns where a good run may lack the
    pollutant, as when a prerequisite was not selected."""
    return _list_findings("moves.selected-pollutant", data, context)


@moves_check(
    "moves.selected-time",
    "Every month, day type and hour that a RunSpec selects has rows",
    remedy=f"{_EXPORT_AGAIN} If you exported only some times on purpose, --waive moves.selected-time.",
)
def selected_time(data: Dataset, context: Context) -> pl.DataFrame:
    """A lost time shows that the table was cut or filtered, even if the periods asked for do not need it."""
    return _list_findings("moves.selected-time", data, context)


@moves_check(
    "moves.missing-roads",
    "The runs cover roads 2 to 5, and every road that a RunSpec selects",
    remedy=f"Select all road types in MOVES: a county without such roads gets rows of zeros. {_EXPORT_AGAIN}",
)
def missing_roads(data: Dataset, context: Context) -> pl.DataFrame:
    """A selected road with no rows always blocks. One that was not selected blocks a submission, a budget test or a
    year's total, and is named in the label of any other table."""
    return _list_findings("moves.missing-roads", data, context)


@moves_check(
    "moves.selected-fuels", "The runs have gasoline and diesel", remedy=f"Select every fuel in MOVES. {_EXPORT_AGAIN}"
)
def selected_fuels(data: Dataset, context: Context) -> pl.DataFrame:
    """A selected fuel with no rows always blocks. One that was not selected blocks a budget test, and is named in the
    label of a summary."""
    return _list_findings("moves.selected-fuels", data, context)


@moves_check(
    "moves.selected-process",
    "Every main process that a RunSpec selects has rows",
    remedy=f"{_EXPORT_AGAIN} If the county has no such activity, --waive moves.selected-process@COUNTY.",
)
def selected_process(data: Dataset, context: Context) -> pl.DataFrame:
    """It always blocks where a good run is sure to have the process. Otherwise, as for hotelling, it blocks a
    submission or a budget test, and is named in a table's label."""
    return _list_findings("moves.selected-process", data, context)


@moves_check("moves.lost-vehicles", "Whatever has activity, or is selected, has emissions", remedy=_EXPORT_AGAIN)
def lost_vehicles(data: Dataset, context: Context) -> pl.DataFrame:
    """Each vehicle, fuel, road, month, day type and hour with VMT or nonroad hours has rows of each pollutant, alone
    and in combination. So has each source type that a RunSpec selects."""
    return _list_findings("moves.lost-vehicles", data, context)


@moves_check(
    "moves.uneven-rows", "Each pollutant, and the VMT, have rows for the same vehicles throughout", remedy=_EXPORT_AGAIN
)
def uneven_rows(data: Dataset, context: Context) -> pl.DataFrame:
    """MOVES writes a row for each vehicle on each road at each time, even of zero. A cut or a filter leaves a hole in
    that grid."""
    return _list_findings("moves.uneven-rows", data, context)


@moves_check(
    "moves.no-particulates",
    "Whatever burns fuel has particulates",
    remedy=f"Check that the run's inputs and PM processes cover this fuel. {_EXPORT_AGAIN}",
)
def no_particulates(data: Dataset, context: Context) -> pl.DataFrame:
    """Where exhaust PM was modeled, each vehicle or nonroad SCC that emits NOx has some. None is made up for it."""
    return _list_findings("moves.no-particulates", data, context)


@moves_check(
    "moves.missing-part",
    "Every county has the pollutants, processes, vehicles and roads that the others have",
    remedy=f"{_EXPORT_AGAIN} If the county was modeled so on purpose, --waive moves.missing-part@COUNTY.",
    shrink=shrink_to_parts,
    across_reads=True,
)
def missing_part(data: Dataset, context: Context) -> pl.DataFrame:
    """A lost part of a split run leaves a low total that still balances. Processes, roads and fuels are compared
    between years too. A county's own RunSpec speaks for its vehicles and roads."""
    return _tabulate(find_absent_parts(data["emissions"], context), context)


@moves_check(
    "moves.brake-and-tire",
    "Onroad PM has its exhaust, brake wear and tire wear",
    remedy="Select Primary Exhaust Total, Brakewear and Tirewear for PM10 and PM2.5 in MOVES, and run again.",
)
def brake_and_tire(data: Dataset, context: Context) -> pl.DataFrame:
    """PM10-PRI is pollutants 100, 106 and 107, and PM25-PRI is 110, 116 and 117. A part blocks a submission or a budget
    test, and is named in a table's label."""
    return _list_findings("moves.brake-and-tire", data, context)


@moves_check("moves.processes", "The main processes were modeled", remedy=_RUN_IT)
def processes(data: Dataset, context: Context) -> pl.DataFrame:
    """CO, NOx and VOC need running and start exhaust, and gasoline's VOC needs evaporation. A part blocks a submission
    or a budget test, and is named in a table's label."""
    return _list_findings("moves.processes", data, context)


@moves_check(
    "moves.source-types",
    "Every source type was modeled",
    remedy=f"{_RUN_IT} If the county has no such vehicles, --waive moves.source-types@COUNTY.",
)
def source_types(data: Dataset, context: Context) -> pl.DataFrame:
    """Without its long-haul trucks a county can lose a fifth of its NOx. That blocks a budget test, and is named in the
    label of a summary. The SCCs of a submission are each still right."""
    return _list_findings("moves.source-types", data, context)


def _list_findings(check_id: str, data: Dataset, context: Context) -> pl.DataFrame:
    """One check's share of what a single search of the batch has found."""
    holes = [*find_holes(data, context), *report_omissions(data, context)]
    return _tabulate((hole for hole in holes if hole.check == check_id), context)


def _tabulate(holes: Iterable[Hole], context: Context) -> pl.DataFrame:
    scenario = f"Scenario {context.scenario}: " if context.scenario else ""
    rows = [(hole.place.county, hole.scc, hole.level, scenario + hole.message) for hole in holes]
    return pl.DataFrame(rows, dict.fromkeys(("county", "scc", "level", "message"), pl.String), orient="row")
