"""The reader behind `--activity`: rates times activity, in the shape of hourly MOVES output."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Source, fingerprint, option
from moves_etl.domain import output_tables
from moves_etl.domain.units import KM_PER_MILE
from moves_etl.tables.moves.cells import to_cells
from moves_etl.tables.moves.faults import fault_table, unread_faults
from moves_etl.tables.moves.forms import exports, form_of
from moves_etl.tables.moves.runs import describe_runs
from moves_etl.tables.moves.runspec import runspecs_in
from moves_etl.tables.moves.runspec_faults import runspec_faults
from moves_etl.tables.moves.selection import chosen_runs, refuse_unknown_sources
from moves_etl.tables.moves.unread import PartlyRead, unread_files
from moves_etl.tables.sums.blocks import sum_frame
from moves_etl_movesdb.reader import MovesReader
from moves_etl_movesdb.shape import MOVES_OUTPUT, RATES
from moves_etl_rates.library import RATE_TABLES, Library, databases_of, folder_of, read_library
from moves_etl_rates.per_mile import one_mile
from moves_etl_rates.tables import DISTANCE, OFF_NETWORK

_ACTIVITY_IDS = {"distance": 1, "idle": 4, "population": 6, "starts": 7}
_HOTELLING_IDS = {200: 3, 201: 13, 203: 14, 204: 15}


@attrs.frozen
class _Databases(PartlyRead):
    """All the rates are one source, since a row of activity may find its rate in any of them."""

    databases: tuple[Source, ...] = ()


@attrs.frozen(kw_only=True)
class RatesReader(MovesReader):
    """The rates of a Rates run, times your own activity. Chosen by --activity. A summary may take them as they are."""

    name = "rates"
    chosen_by = ("activity", "activity_urls")
    activity: tuple[Path, ...] = option((), "Files or folders with the tables distance, population and so on.")
    activity_urls: tuple[str, ...] = option((), "Databases with such tables, or with fraction tables.")
    fractions: tuple[Path, ...] = option((), "County input databases, whose fractions spread miles over the hours.")
    scenarios: tuple[str, ...] = option((), "The values of MOVESScenarioID to use. By default all.")

    @property
    def _has_activity(self) -> bool:
        return bool(self.activity or self.activity_urls)

    def claims(self, source: Source) -> bool:
        return False

    def arrange(self, sources: Sequence[Source], context: Context) -> Sequence[Source]:
        if not self._has_activity and not context.summarizes:
            raise InputError(
                "Rates need activity. Pass --activity; `moves-etl init --template activity` starts a workbook."
            )
        if context.options(RatesReader) is not self and not context.summarizes:
            raise InputError("The rates of one job meet one set of activity. List all their sources in one [[read]].")
        databases = databases_of(sources)
        refuse_unknown_sources(self.runs, databases)
        if any(chosen_runs(self.runs, database)[1] for database in databases):
            raise InputError(
                "Runs of rates are chosen by their IDs, not as latest. Pass --runs ID or --runs SOURCE:ID."
            )
        label = sources[0].label + (f" and {len(sources) - 1} more" if sources[1:] else "")
        files = tuple(path for source in sources[1:] if (path := source.path))
        unread = unread_files(sources, databases, RATE_TABLES)
        return [_Databases(sources[0].location, label, companions=files, unread=unread, databases=tuple(databases))]

    def fingerprint(self, source: Source, context: Context) -> str | None:
        """The files of activity count as options do. A URL's tables, and what lies beside an export, stay in doubt."""
        assert isinstance(source, _Databases)
        if self.activity_urls or any(form_of(database) is exports for database in source.databases):
            return None
        marks = [form_of(database).fingerprint_of(database, every_table=True) for database in source.databases]
        folders = filter(None, map(folder_of, source.databases))
        runspecs = fingerprint(path for folder in folders for path in runspecs_in(folder))
        return None if None in marks else str((marks, runspecs, source.unread))

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        from moves_etl_rates.given import read_given
        from moves_etl_rates.method import Method

        assert isinstance(source, _Databases)
        library = self.library(source.databases, source.label)
        runs = self._runs(library, context)
        library.faults.extend(unread_faults(source.unread))
        _in_miles(library, runs)
        if not self._has_activity:
            yield from _per_mile(library, runs, source.label, context)
            return
        links = "link" in context.needs or any(rates["link"].count() for rates in library.tables.values())
        places = [*map(str, self.activity), *self.activity_urls]
        given, stand_ins, faults = read_given(places, self.fractions, links, self.year, context)
        method, counts = Method(library, given, stand_ins, context), Counter[str]()
        activity = []
        for kind, rows in method.apply():
            if kind != "emissions":
                activity.append((kind, rows))
                continue
            for part in rows.partition_by("origin"):
                cells = _cells(part, "emissions", library.evidence[part["origin"][0]].label, context)
                counts.update(dict(cells.group_by("run").agg(pl.sum("rows")).iter_rows()))
                yield Dataset(MOVES_OUTPUT.name, {"emissions": cells})
        # A run whose rates met no activity is not part of the inventory, unless no run's did.
        used = runs.filter(pl.col("run").is_in(list(counts))) if counts else runs.head(1)
        first = used.row(0, named=True)
        for kind, rows in activity:
            id = (
                pl.col("mode").replace_strict(_HOTELLING_IDS, default=None)
                if kind == "hotelling"
                else _ACTIVITY_IDS[kind]
            )
            rows = rows.with_columns(activity_id=id, run_id=first["run_id"])
            yield Dataset(MOVES_OUTPUT.name, {"activity": _cells(rows, "activity", first["source"], context)})
        rows_made = (
            pl.col("run").replace_strict(dict(counts), default=0, return_dtype=pl.Int64) if counts else pl.lit(1)
        )
        tables = {
            "runs": used.with_columns(rows=rows_made, distance_unit=pl.lit("MILE")),
            "errors": _errors(library, set(used["run"])),
            "table_faults": fault_table([*library.faults, *faults]),
            "rate_gaps": pl.concat(method.gaps),
            "ledger": pl.DataFrame(method.ledger).cast(dict.fromkeys(("read", "written", "dropped"), pl.Float64)),
        }
        yield Dataset(MOVES_OUTPUT.name, tables)

    def library(self, databases: Sequence[Source], label: str) -> Library:
        """The rates that the options choose."""
        held: dict[str, set[object]] = {"--runs": set(), "rates.scenarios": set(), "--year": set()}
        asked: dict[str, set[object]] = {
            "--runs": set(),
            "rates.scenarios": {*self.scenarios},
            "--year": {self.year} if self.year else set(),
        }

        def choose(rates: pl.DataFrame, database: Source) -> pl.DataFrame:
            ids, _ = chosen_runs(self.runs, database)
            asked["--runs"].update(f"{database.label}:{id}" for id in ids)
            held["--runs"].update(f"{database.label}:{id}" for id in rates["run_id"].unique())
            held["rates.scenarios"].update(rates["scenario"].unique())
            held["--year"].update(rates["year"].fill_null(self.year or 0).unique())
            return rates.filter(
                pl.col("run_id").is_in(ids) if ids else pl.lit(True),
                pl.col("scenario").cast(pl.String).is_in(self.scenarios) if self.scenarios else pl.lit(True),
                pl.col("year").fill_null(self.year) == self.year if self.year else pl.lit(True),
            )

        library = read_library(databases, self._evidence, choose)
        if not held["--runs"]:
            raise InputError(f"{label} has no rates. Name the output of a MOVES run with Emission Rates as its type.")
        for flag, values in asked.items():
            if absent := sorted(map(str, values - held[flag])):
                raise InputError(
                    f"{label} holds {', '.join(sorted(map(str, held[flag])))}, not {absent[0]}. Correct {flag}."
                )
        if not library.tables:
            raise InputError(f"{label}: no rate is of the run, the scenario and the year together. Choose again.")
        return library

    def _runs(self, library: Library, context: Context) -> pl.DataFrame:
        ids = pl.concat(rates["origin", "run_id"].unique() for rates in library.tables.values()).unique()
        described = []
        for origin, evidence in enumerate(library.evidence):
            own = dict.fromkeys(ids.filter(origin=origin)["run_id"], 1)
            all_ids = {*own, *evidence.records, *evidence.shown}
            described.append(
                describe_runs(attrs.evolve(evidence, is_hourly=True), own, len(all_ids), {}, context)["runs"]
            )
            library.faults.extend(runspec_faults(evidence, own, all_ids))
        # The rows say which times they are for, whatever the run covered.
        times = dict.fromkeys(("months", "days", "hours", "roads"), pl.lit(None, pl.List(pl.Int64)))
        # Only at Project scale do rates keep their links.
        on_links = pl.concat(rates.drop_nulls("link")["origin", "run_id"].unique() for rates in library.tables.values())
        is_project = pl.col("run").is_in([library.run_of(*ids) for ids in on_links.rows()])
        domain = pl.coalesce("domain", pl.when(is_project).then(pl.lit("PROJECT")))
        return pl.concat(described).with_columns(scale=pl.lit("Applied rates"), domain=domain, **times)


def _per_mile(library: Library, runs: pl.DataFrame, label: str, context: Context) -> Iterator[Dataset]:
    for role, rows in one_mile(library, label, context):
        for part in rows.partition_by("origin"):
            cells = _cells(part, role, library.evidence[part["origin"][0]].label, context)
            yield Dataset(MOVES_OUTPUT.name, {role: cells})
    tables = {"runs": runs.with_columns(distance_unit=pl.lit("MILE")), "errors": _errors(library, set(runs["run"]))}
    tables["table_faults"] = fault_table(library.faults)
    yield Dataset(MOVES_OUTPUT.name, tables, {RATES: True})


def _in_miles(library: Library, runs: pl.DataFrame) -> None:
    """Turn rates per kilometer into rates per mile. Those off-network are per hour."""
    if (rates := library.tables.get(DISTANCE)) is None:
        return
    units = dict(runs["run", "distance_unit"].iter_rows())
    on_road = pl.col("road_type").ne_missing(OFF_NETWORK)
    for origin, run_id in rates.filter(on_road)["origin", "run_id"].unique(maintain_order=True).iter_rows():
        if (unit := units[run := library.run_of(origin, run_id)]) is None:
            raise InputError(f"Run {run} has no distance unit. Put movesrun beside its rates, or pass --distance-unit.")
        if unit == "KM":
            per_km = pl.when(on_road, origin=origin, run_id=run_id)
            rates = rates.with_columns(pl.col("rate") * per_km.then(KM_PER_MILE).otherwise(1.0))
    library.tables[DISTANCE] = rates


def _cells(rows: pl.DataFrame, role: str, label: str, context: Context) -> pl.DataFrame:
    keys = output_tables.KEYS[role] | {
        name: field for name, field in output_tables.DETAIL.items() if field.name in context.needs
    }
    held = [field.name for field in keys.values() if field.name in rows.columns]
    block = rows.select(pl.col(held).cast(pl.Int64), "quantity")
    sums = sum_frame(block, held)
    # Any link that the rates still have is a project's.
    return to_cells(sums, keys, label, [], sums["run_id"].unique().to_list()).drop("run_id")


def _errors(library: Library, runs: set[str]) -> pl.DataFrame:
    rows = [
        (f"{evidence.label}:{id}", evidence.label, message)
        for evidence in library.evidence
        for id, message in evidence.errors
        if not id or f"{evidence.label}:{id}" in runs
    ]
    return pl.DataFrame(rows, dict.fromkeys(("run", "source", "message"), pl.String), orient="row")
