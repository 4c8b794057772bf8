"""Reports what the runs never modeled. That blocks a job that claims to be whole, and warns in any other."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from moves_etl import Context, Dataset
from moves_etl.domain import species
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl.domain.wording import in_words, some
from moves_etl.tables.batches import per_batch
from moves_etl.tables.filters import is_kept
from moves_etl_movesdb.checks.job_periods import is_as_run, makes_annual_total
from moves_etl_movesdb.checks.wholeness.holes import Hole, is_explained
from moves_etl_movesdb.checks.wholeness.search import find_holes
from moves_etl_movesdb.runs.columns import Place
from moves_etl_movesdb.runs.contents import Contents, list_contents
from moves_etl_movesdb.runs.omissions import Omission, find_idling_places, list_omissions


@per_batch
def report_omissions(data: Dataset, context: Context) -> list[Hole]:
    """Findings of what was never modeled, where that is not the effect of a hole."""
    holes, idling_places = find_holes(data, context), find_idling_places(data)
    as_run, is_annual = is_as_run(data, context), makes_annual_total(data, context)
    findings: list[Hole] = []
    for contents in list_contents(data):
        place = contents.place
        if not is_kept("county", place.county, context) or not is_kept("model", place.model, context):
            continue
        if contents.is_off_network_only and not as_run:  # moves.off-network-only says so
            continue
        omissions = list_omissions(contents, idling_places.get(place))
        missed = [omission for omission in omissions if _is_missed(omission, place, holes, context)]
        findings += _make_findings(contents, missed, context, is_annual=is_annual)
    return findings


def _is_missed(omission: Omission, place: Place, holes: Sequence[Hole], context: Context) -> bool:
    """Whether the job wants something of what was omitted, and no hole is the cause."""
    pollutant = omission.pollutant
    if pollutant is not None and not (
        pollutant in species.reported_codes() and is_kept("pollutant_id", pollutant, context)
    ):
        return False
    unexplained = [
        id for id in omission.ids if not is_explained(holes, place, **{"pollutant_id": pollutant, omission.column: id})
    ]
    if omission.column == "process":
        lost_off_network = is_explained(holes, place, pollutant_id=pollutant, road_type=OFF_NETWORK)
        if lost_off_network or len(unexplained) < len(omission.ids):
            return False
    return not omission.ids or any(is_kept(omission.column, id, context) for id in unexplained)


def _make_findings(
    contents: Contents, omissions: Sequence[Omission], context: Context, *, is_annual: bool
) -> Iterator[Hole]:
    """One for each check and level."""
    groups: dict[tuple[str, bool], list[Omission]] = defaultdict(list)
    for omission in omissions:
        if omission.check:
            shortens_year = omission.column == "road_type" and is_annual and contents.lacks_roads
            groups[omission.check, shortens_year or _is_claimed_whole(omission, contents, context)].append(omission)
    for (check, blocks), members in groups.items():
        message = f"{contents.place.title} {_describe_omissions(members)}."
        if blocks:
            yield Hole(check, contents.place, f"{message} {_name_claim(context)} must be whole.")
        else:
            yield Hole(check, contents.place, message, level="warning")


def _is_claimed_whole(omission: Omission, contents: Contents, context: Context) -> bool:
    """A submission claims that each SCC is whole. A budget test claims it of their sum, and only for vehicles."""
    if not omission.shortens_each_scc and not context.summarizes:
        return False
    if not contents.is_onroad and not context.submits:
        return False
    codes = species.reported_codes()
    pollutants = [omission.pollutant] if omission.pollutant else contents.pollutants
    return any(context.claims_whole(codes[id]) for id in pollutants if id in codes)


def _describe_omissions(omissions: Sequence[Omission]) -> str:
    """Such as `has CO, NOX without start exhaust, and has VOC without evaporation`."""
    codes_by_name: dict[str, set[str]] = {}
    for omission in omissions:
        codes = codes_by_name.setdefault(omission.name, set())
        if omission.pollutant:
            codes.add(species.reported_codes()[omission.pollutant])
    names_by_pollutants: dict[str, list[str]] = defaultdict(list)
    for name, codes in codes_by_name.items():
        names_by_pollutants[some(map(pollutant_name, sorted(codes)))].append(name)
    clauses = [
        f"has {pollutants} without {in_words(names)}" if pollutants else f"has no {in_words(names)}"
        for pollutants, names in names_by_pollutants.items()
    ]
    return ", and ".join(clauses)


def _name_claim(context: Context) -> str:
    if context.submits:
        return "A submission"
    return "A budget test" if context.summarizes else "A year's total"
