"""The IDs under which the test of wholeness reports, and by which its findings are waived."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from moves_etl import Check, Context, Dataset
from moves_etl.domain import species
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl.domain.wording import in_words, some
from moves_etl.tables.batches import per_batch
from moves_etl.tables.filters import is_kept
from moves_etl_movesdb.checks.time import is_as_run, moves_check, spans_year
from moves_etl_movesdb.transforms.shape import MOVES_OUTPUT
from moves_etl_movesdb.wholeness import peers, selected
from moves_etl_movesdb.wholeness.contents import Contents, contents_of
from moves_etl_movesdb.wholeness.finding import holes_of
from moves_etl_movesdb.wholeness.holes import Hole, explains, name_place
from moves_etl_movesdb.wholeness.scope import Lack, idling_places, lacks_of

_EXPORT_AGAIN = "Export the tables again, with no filter and no limit, or add the run that holds the rest."
_RUN_IT = "Select it in MOVES and run again, or add the run that holds it."


@per_batch
def _narrowness_of(data: Dataset, context: Context) -> list[Hole]:
    """What was never modeled, where that is not the effect of a hole."""
    holes, idling = holes_of(data, context), idling_places(data)
    findings: list[Hole] = []
    as_run, yearly = is_as_run(data, context), spans_year(data, context)
    for held in contents_of(data):
        if is_kept("county", held.place[0], context) and (as_run or not held.is_off_network):
            lacks = [lack for lack in lacks_of(held, idling.get(held.place)) if _is_missed(lack, held, holes, context)]
            findings += _findings(held, lacks, context, yearly=yearly)
    return findings


def _is_missed(lack: Lack, held: Contents, holes: Sequence[Hole], context: Context) -> bool:
    if not lack.check or not is_kept("model", held.place[2], context):
        return False
    if lack.pollutant is not None:
        if lack.pollutant not in species.reported() or not is_kept("pollutant_id", lack.pollutant, context):
            return False
        off_network = explains(holes, held.place, pollutant_id=lack.pollutant, road_type=OFF_NETWORK)
        if lack.column == "process" and off_network:
            return False
    known = {"pollutant_id": lack.pollutant}
    explained = [explains(holes, held.place, **known | {lack.column: id}) for id in lack.ids]
    if lack.column == "process" and any(explained):
        return False
    kept = [is_kept(lack.column, id, context) for id in lack.ids]
    return not lack.ids or any(is_due and not is_named for is_due, is_named in zip(kept, explained, strict=True))


def _findings(held: Contents, lacks: Sequence[Lack], context: Context, *, yearly: bool) -> Iterator[Hole]:
    """One for each check and level. A submission is by SCC, and a verdict is on their sum."""
    codes = species.reported()
    grouped: dict[tuple[str, bool], dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for lack in lacks:
        pollutants = [codes[id] for id in ([lack.pollutant] if lack.pollutant else held.processes) if id in codes]
        is_claimed = any(map(context.claims_whole, pollutants)) and (lack.in_scc or context.summarizes)
        is_claimed &= held.is_onroad or context.submits  # a motor vehicle budget is not for equipment
        blocks = is_claimed or (lack.column == "road_type" and yearly and held.lacks_roads)
        grouped[lack.check, blocks][lack.name].update(pollutants if lack.pollutant else ())
    for (check, blocks), absent in grouped.items():
        names: dict[str, list[str]] = defaultdict(list)
        for name, pollutants_without in absent.items():
            names[some(sorted(pollutants_without))].append(name)
        parts = [
            f"has {pollutants} without {in_words(own)}" if pollutants else f"has no {in_words(own)}"
            for pollutants, own in names.items()
        ]
        claim = "A submission" if context.submits else "A budget test" if context.summarizes else "A year's total"
        message = f"{name_place(held.place)} {', and '.join(parts)}." + (f" {claim} must be whole." if blocks else "")
        yield Hole(check, held.place, message, level="critical" if blocks else "warning")


def _rows(holes: Iterable[Hole], context: Context) -> pl.DataFrame:
    scenario = f"Scenario {context.scenario}: " if context.scenario else ""
    rows = [(hole.place[0], hole.scc, hole.level, scenario + hole.message) for hole in holes]
    return pl.DataFrame(rows, dict.fromkeys(("county", "scc", "level", "message"), pl.String), orient="row")


def _check(id: str, name: str, description: str, remedy: str, table: str = "emissions") -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        holes = (*holes_of(data, context), *_narrowness_of(data, context))
        return _rows((hole for hole in holes if hole.check == id), context)

    return Check(id=id, name=name, find=find, description=description, remedy=remedy, shape=MOVES_OUTPUT, table=table)


@moves_check(
    "moves.selected-county",
    "Every county that a RunSpec selects has rows",
    remedy=f"{_EXPORT_AGAIN} If it is left out on purpose, --waive moves.selected-county@COUNTY.",
    shrink=selected.counties_of,
)
def selected_county(data: Dataset, context: Context) -> pl.DataFrame:
    """A cut or filtered export can lose whole counties."""
    return _rows(selected.absent_counties(data, context), context)


@moves_check(
    "moves.missing-part",
    "Every county has the pollutants, processes, vehicles and roads that the others have",
    remedy=f"{_EXPORT_AGAIN} If the county was modeled so on purpose, --waive moves.missing-part@COUNTY.",
    shrink=peers.parts_of,
)
def missing_part(data: Dataset, context: Context) -> pl.DataFrame:
    """A lost part of a split run leaves a low total that still balances. Processes, roads and fuels are compared
    between years too. A county's own RunSpec speaks for its vehicles and roads."""
    return _rows(peers.absent_parts(data["emissions"], context), context)


CHECKS = [
    selected_county,
    _check(
        "moves.lost-county",
        "Every county that has activity has emissions",
        "An export that was cut short or filtered can lose whole counties.",
        _EXPORT_AGAIN,
        table="activity",
    ),
    _check(
        "moves.selected-pollutant",
        "Every reportable pollutant that a RunSpec selects has rows",
        "MOVES sorts its rows by pollutant, so a cut export loses whole ones. It only warns where a good run may lack "
        "the pollutant, as when a prerequisite was not selected.",
        f"{_EXPORT_AGAIN} MOVES gives none of a pollutant whose prerequisites were not selected.",
    ),
    _check(
        "moves.selected-time",
        "Every month, day type and hour that a RunSpec selects has rows",
        "A lost time shows that the table was cut or filtered, even if the periods asked for do not need it.",
        f"{_EXPORT_AGAIN} If you exported only some times on purpose, --waive moves.selected-time.",
    ),
    _check(
        "moves.missing-roads",
        "The runs cover roads 2 to 5, and every road that a RunSpec selects",
        "A selected road with no rows always blocks. One that was not selected blocks a submission, a budget test or "
        "a year's total, and is named in the label of any other table.",
        f"Select all road types in MOVES: a county without such roads gets rows of zeros. {_EXPORT_AGAIN}",
    ),
    _check(
        "moves.selected-fuels",
        "The runs have gasoline and diesel",
        "A selected fuel with no rows always blocks. One that was not selected blocks a budget test, and is named in "
        "the label of a summary.",
        f"Select every fuel in MOVES. {_EXPORT_AGAIN}",
    ),
    _check(
        "moves.selected-process",
        "Every main process that a RunSpec selects has rows",
        "It always blocks where a good run is sure to have the process. Otherwise, as for hotelling, it blocks a "
        "submission or a budget test, and is named in a table's label.",
        f"{_EXPORT_AGAIN} If the county has no such activity, --waive moves.selected-process@COUNTY.",
    ),
    _check(
        "moves.lost-vehicles",
        "Whatever has activity, or is selected, has emissions",
        "Each vehicle, fuel, road, month, day type and hour with VMT or nonroad hours has rows of each pollutant, "
        "alone and in combination. So has each source type that a RunSpec selects.",
        _EXPORT_AGAIN,
    ),
    _check(
        "moves.uneven-rows",
        "Each pollutant, and the VMT, have rows for the same vehicles throughout",
        "MOVES writes a row for each vehicle on each road at each time, even of zero. A cut or a filter leaves a hole "
        "in that grid.",
        _EXPORT_AGAIN,
    ),
    _check(
        "moves.no-particulates",
        "Whatever burns fuel has particulates",
        "Where exhaust PM was modeled, each vehicle or nonroad SCC that emits NOx has some. None is made up for it.",
        f"Check that the run's inputs and PM processes cover this fuel. {_EXPORT_AGAIN}",
    ),
    missing_part,
    _check(
        "moves.brake-and-tire",
        "Onroad PM has its exhaust, brake wear and tire wear",
        "PM10-PRI is pollutants 100, 106 and 107, and PM25-PRI is 110, 116 and 117. A part blocks a submission or a "
        "budget test, and is named in a table's label.",
        "Select Primary Exhaust Total, Brakewear and Tirewear for PM10 and PM2.5 in MOVES, and run again.",
    ),
    _check(
        "moves.processes",
        "The main processes were modeled",
        "CO, NOx and VOC need running and start exhaust, and gasoline's VOC needs evaporation. A part blocks a "
        "submission or a budget test, and is named in a table's label.",
        _RUN_IT,
    ),
    _check(
        "moves.source-types",
        "Every source type was modeled",
        "Without its long-haul trucks a county can lose a fifth of its NOx. That blocks a budget test, and is named "
        "in the label of a summary. The SCCs of a submission are each still right.",
        f"{_RUN_IT} If the county has no such vehicles, --waive moves.source-types@COUNTY.",
    ),
]
