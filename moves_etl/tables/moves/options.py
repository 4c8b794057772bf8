"""The options `moves.*`, which the readers of output and of rates both have: which runs to read, and their units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

import attrs

from moves_etl.domain.fields import Field
from moves_etl.domain.options import Options, option
from moves_etl.domain.output_tables import ERROR_COLUMNS, RUN_COLUMNS, match_fields
from moves_etl.domain.wording import some
from moves_etl.errors import InputError
from moves_etl.tables.moves.database import Database
from moves_etl.tables.moves.evidence import Evidence
from moves_etl.tables.moves.messages import join_messages
from moves_etl.tables.moves.runspec import RunSpec, read_runspec
from moves_etl.tables.source import Source
from moves_etl.tables.table import Table


@attrs.frozen
class RunChoice:
    """The IDs of the runs to read, where none means all. With `latest_only`, a re-run replaces the run it repeats."""

    ids: frozenset[int]
    latest_only: bool


@attrs.frozen(kw_only=True)
class MovesOptions(Options):
    name = "moves"

    runspec: tuple[Path, ...] = option((), "RunSpecs of the runs. Several are told apart by the names in movesrun.")
    mass_unit: str | None = option(None, "g, kg, lb or ton, where neither movesrun nor a RunSpec says.")
    distance_unit: str | None = option(None, "mi or km, where neither movesrun nor a RunSpec says.")
    time_period: str | None = option(
        None, "Hour, Day, WkPrt, Month or Year, where neither movesrun nor a RunSpec says."
    )
    runs: tuple[str, ...] = option((), "The runs to read, as ID, latest, SOURCE:ID or SOURCE:latest. By default all.")
    year: int | None = option(None, "The year to read, or the year of rows that have none.")
    iteration: int | None = option(None, "The iteration to read, of an uncertainty run.")
    server_check_rows: int | None = option(
        None,
        "The largest table that a live server may search for repeated rows. A larger one that needs the search blocks. "
        "By default there is no limit.",
    )

    @property
    def unit_flags(self) -> dict[str, str | None]:
        """The units that the user gave, under their names in the table of runs."""
        return {"mass_unit": self.mass_unit, "distance_unit": self.distance_unit, "time_step": self.time_period}

    def choose_runs(self, source: Source) -> RunChoice:
        """What is given for this source by name comes in the place of what is given for every source."""
        entries = list(map(_parse_run_entry, self.runs))
        for_this_source = [entry for entry in entries if entry.source_name in _list_names(source)]
        for_every_source = [entry for entry in entries if not entry.source_name]
        run_ids = {entry.run_id for entry in for_this_source or for_every_source}
        return RunChoice(frozenset(id for id in run_ids if id is not None), latest_only=None in run_ids)

    def refuse_runs_of_unknown_sources(self, sources: Sequence[Source]) -> None:
        for text in self.runs:
            source_name = _parse_run_entry(text).source_name
            if not source_name:
                continue
            matching_labels = [source.label for source in sources if source_name in _list_names(source)]
            if len(matching_labels) != 1:
                choices = some(matching_labels or [source.label for source in sources])
                raise InputError(f"--runs {text}: name exactly one source before the colon, in full: {choices}.")

    def gather_evidence(self, database: Database, label: str) -> Evidence:
        """Read a database's movesrun, its moveserror and its RunSpecs."""
        records = _index_run_records(database)
        message_rows = _read_records(database.tables.get("errors"), ERROR_COLUMNS)
        return Evidence(
            label=label,
            records=records,
            messages=join_messages((row["run_id"], row["message"]) for row in message_rows),
            runspecs=self._read_runspecs(database.runspecs),
            named_runspecs=self.runspec,
            unit_flags=self.unit_flags,
            has_rates="rates" in database.tables,
            movesrun_file=database.movesrun_file,
            stand_in=database.stand_in,
        )

    def _read_runspecs(self, paths_beside: Sequence[Path]) -> list[RunSpec]:
        """Those beside the rows serve a run that no named one fits. Naming one gets past a damaged one beside them."""
        if not self.runspec:
            return list(map(read_runspec, paths_beside))
        runspecs = list(map(read_runspec, self.runspec))
        for path in paths_beside:
            if not any(map(path.samefile, self.runspec)):
                with suppress(InputError):
                    runspecs.append(read_runspec(path))
        return runspecs


@attrs.frozen
class _RunEntry:
    """One value of --runs. The name is empty for every source, and the ID is None for `latest`."""

    source_name: str
    run_id: int | None


def _parse_run_entry(text: str) -> _RunEntry:
    source_name, _, run = text.rpartition(":")
    if source_name:
        source_name = PurePosixPath(source_name.replace("\\", "/")).as_posix()
    if run.strip().casefold() == "latest":
        return _RunEntry(source_name, None)
    if run.strip().isdecimal():
        return _RunEntry(source_name, int(run))
    raise InputError(
        f"--runs {text}: write each run as an ID or as SOURCE:ID, as `moves-etl inspect` shows it, "
        "or write latest or SOURCE:latest."
    )


def _list_names(source: Source) -> set[str]:
    """The ways in which --runs may name a source."""
    label = PurePosixPath(source.label)
    return {label.as_posix(), label.name, label.stem}


def read_run_records(database: Database) -> list[dict[str, Any]]:
    return _read_records(database.tables.get("runs"), RUN_COLUMNS)


def _index_run_records(database: Database) -> dict[int, dict[str, Any]]:
    records = read_run_records(database)
    records_by_id = {record["run_id"]: record for record in records if record["run_id"] is not None}
    distinct_records = {tuple(record.values()) for record in records}
    if len(records_by_id) < len(distinct_records):
        raise InputError(f"{database.tables['runs'].label}: each row needs a MOVESRunID of its own. Export it again.")
    return records_by_id


def _read_records(table: Table | None, fields: Mapping[str, Field]) -> list[dict[str, Any]]:
    if table is None:
        return []
    blocks = table.values(match_fields(fields, table.columns))
    return [record for block in blocks for record in block.iter_rows(named=True)]
