"""Plans one MOVES run for each onroad database: its names, and its version of MOVES."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterable, Sequence

import attrs

from moves_etl import Context, Dataset, InputError
from moves_etl.domain.wording import in_words, some
from moves_etl_county.database.contents import DatabaseRow
from moves_etl_county.database.names import make_epa_name
from moves_etl_county.database.shape import STORED_FORMS
from moves_etl_county.database.versions import infer_versions
from moves_etl_county.runspecs.releases import RELEASES, Release
from moves_etl_county.runspecs.times import Gap, find_gaps
from moves_etl_county.writing.database import CountyDatabaseWriter
from moves_etl_county.writing.preparation import list_databases
from moves_etl_county.writing.server import split_url
from moves_etl_county.writing.workbook import CountyWorkbookWriter

OUTPUT_SUFFIX = "_out"
_LONGEST_NAME = 64  # of a MariaDB database
_MOVES_NAME = re.compile(rf"(?![0-9]+\Z)[A-Za-z0-9$_]{{1,{_LONGEST_NAME}}}")  # MOVES's own rule for a database's name


@attrs.frozen(kw_only=True)
class PlannedRun:
    """`name` is that of the RunSpec's file. It has only letters, digits and underscores, so any shell takes it."""

    label: str
    name: str
    county: str
    year: int
    input_database: str
    release: Release
    gaps: Sequence[Gap]
    is_draft: bool  # its inputs go to a workbook, where the gaps can still be filled

    @property
    def output_database(self) -> str:
        return self.name + OUTPUT_SUFFIX


def plan_runs(batches: Iterable[Dataset], purpose: str, context: Context) -> list[PlannedRun]:
    """`purpose` goes into the names, so that runs of one database for two purposes have an output database each."""
    is_alone = len(list_databases(batches)) == 1
    writers = {writer for writer, _ in context.outputs}
    is_draft = CountyWorkbookWriter.name in writers and CountyDatabaseWriter.name not in writers
    runs = []
    for batch in batches:
        versions = infer_versions(batch)
        for database in list_databases([batch]):
            label = database["database"]
            if database["model"] == "nonroad":
                context.notice("Nonroad databases get no RunSpec.")
                continue
            _refuse_without_county_or_year(database)
            input_database = _name_input_database(database, is_alone, context)
            run = PlannedRun(
                label=label,
                name=_name_run(input_database, purpose),
                county=database["county"],
                year=database["year"],
                input_database=input_database,
                release=RELEASES[versions[label].number],
                gaps=find_gaps(batch, label),
                is_draft=is_draft,
            )
            runs.append(run)
    _refuse_unrunnable(runs)
    return runs


def _refuse_without_county_or_year(database: DatabaseRow) -> None:
    if absent := [column for column in ("county", "year") if database[column] is None]:
        raise InputError(
            f"{database['database']} does not name one {absent[0]}, and a RunSpec is for one county and year. "
            f"Pass --set county.{absent[0]}=..."
        )


def _name_input_database(database: DatabaseRow, is_alone: bool, context: Context) -> str:
    """The name that the job builds it under. Where it builds none, a stored database keeps its own."""
    places = [place for writer, place in context.outputs if writer == CountyDatabaseWriter.name]
    name_in_url = next((split_url(place)[1] for place in places if isinstance(place, str)), None)
    asked_name = name_in_url or context.options(CountyDatabaseWriter).database
    if is_alone and asked_name:
        name = asked_name
    elif database["name"] and database["form"] in STORED_FORMS and not places:
        name = database["name"]
    else:
        name = make_epa_name(database["county"], database["year"], context.now)
        if is_alone and not places:
            context.notice(f"If the database is not loaded as {name}, pass --set county-database.database=NAME.")
    if not _MOVES_NAME.fullmatch(name):
        raise InputError(
            f"{database['database']}: MOVES does not take {name!r} as the name of a database. Rename it with up to "
            f"{_LONGEST_NAME} letters, digits and underscores, or pass --set county-database.database=NAME."
        )
    return name


def _name_run(input_database: str, purpose: str) -> str:
    name = re.sub(r"[^a-z0-9_]+", "_", f"{input_database}_{purpose}".lower())
    room = _LONGEST_NAME - len(OUTPUT_SUFFIX)
    if len(name) <= room:
        return name
    checksum = f"_{zlib.crc32(name.encode()):08x}"
    return name[: room - len(checksum)] + checksum


def _refuse_unrunnable(runs: Sequence[PlannedRun]) -> None:
    if not runs:
        raise InputError("RunSpecs are written for onroad databases, and there is none. Make a nonroad one in MOVES.")
    labels_by_name: dict[str, str] = {}
    for run in runs:
        if labels_by_name.setdefault(run.name, run.label) != run.label:
            raise InputError(
                f"{labels_by_name[run.name]} and {run.label} would both run into {run.output_database}. "
                "Give them names of their own, or write them one at a time."
            )
    releases = sorted({run.release.major for run in runs})
    if len(releases) > 1:
        oldest = some(run.label for run in runs if run.release.major == releases[0])
        raise InputError(
            f"The databases are for {in_words(releases)}, and a folder of RunSpecs runs in one MOVES. "
            f"Upgrade those for {releases[0]} ({oldest}), or write them to a folder of their own."
        )
