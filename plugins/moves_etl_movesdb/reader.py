"""The reader of MOVES output."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from itertools import groupby, product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import attrs
import polars as pl

from moves_etl import Context, Dataset, Field, InputError, Reader, Source, option
from moves_etl.domain import output_tables
from moves_etl.tables.grouping import group_rows, is_constant
from moves_etl.tables.moves.database import Database
from moves_etl.tables.moves.faults import fault_table, shortfalls, unread_faults, with_source
from moves_etl.tables.moves.forms import FORMS, exports, form_of
from moves_etl.tables.moves.messages import whole_messages
from moves_etl.tables.moves.runs import Evidence, canonical, describe_runs
from moves_etl.tables.moves.runspec import RunSpec, read_runspec
from moves_etl.tables.moves.runspec_faults import runspec_faults
from moves_etl.tables.moves.selection import chosen_runs, refuse_unknown_sources
from moves_etl.tables.moves.unread import PartlyRead, unread_tables, with_unread
from moves_etl.tables.table import Table
from moves_etl_movesdb.describing import Described, described, is_only_described
from moves_etl_movesdb.latest import Held, replacements
from moves_etl_movesdb.repeats import repeat_faults
from moves_etl_movesdb.scan import Scan, scan_cells
from moves_etl_movesdb.scenarios import of_scenario, split_by_scenario
from moves_etl_movesdb.shape import MOVES_OUTPUT
from moves_etl_rates.library import rates_held
from moves_etl_rates.tables import DISTANCE


@attrs.frozen
class _Found:
    """The runs and years that have rows, and how many emissions rows of each run are wanted."""

    filled: set[int] = attrs.field(factory=set)
    years: set[int] = attrs.field(factory=set)
    kept: Counter[int] = attrs.field(factory=Counter)
    scans: list[Scan] = attrs.field(factory=list)

    def rows(self, run_ids: set[int]) -> dict[int, int]:
        """A run with no rows at all may be a lost part, so it stays for the checks to see."""
        return dict.fromkeys(run_ids - self.filled, 0) | dict(self.kept)


@attrs.frozen(kw_only=True)
class MovesReader(Reader):
    """MOVES output: a server's database, a MyISAM folder or zip, a dump, a SQLite file, or exports."""

    name = "moves"
    unzips = True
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

    def claims(self, source: Source) -> bool:
        return bool(form_of(source).claims(source))

    def nearest(self, source: Source) -> tuple[int, str] | None:
        return exports.nearest(source) if self.name == "moves" and form_of(source) is exports else None

    def instead(self, source: Source, context: Context) -> str | None:
        return "rates" if context.summarizes and self.name == "moves" and DISTANCE in rates_held(source) else None

    def arrange(self, sources: Sequence[Source], context: Context) -> Sequence[Source]:
        if context.purpose == "inspect" and all(map(is_only_described, sources)):
            return [Described(source.location, source.label) for source in sources]
        for fact, text in self._flags().items():
            canonical(fact, text, "The option given")
        forms = groupby(sorted(sources, key=lambda source: FORMS.index(form_of(source))), form_of)
        arranged = [source for form, group in forms for source in form.arrange(list(group), context)]
        refuse_unknown_sources(self.runs, arranged)
        arranged = with_unread(sources, arranged, context)
        return [own for source in arranged for own in split_by_scenario(source)] if context.summarizes else arranged

    def _flags(self) -> dict[str, str | None]:
        return {"mass_unit": self.mass_unit, "distance_unit": self.distance_unit, "time_step": self.time_period}

    def fingerprint(self, source: Source, context: Context) -> str | None:
        mark: str | None = form_of(source).fingerprint_of(source, every_table=False)
        return mark and mark + "".join(_unread_files(source))

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        if isinstance(source, Described):
            yield described(source, context)
            return
        chosen, latest = chosen_runs(self.runs, source)
        found, replaced = _Found(), dict[int, int]()
        with form_of(source).open_database(source) as database, ExitStack() as stack:
            if database.tables.keys().isdisjoint(["emissions"] if context.uses_emissions else output_tables.QUANTITY):
                _refuse_rates(database, source)
                hint = output_tables.ACTIVITY_HINT if "activity" in database.tables else ""
                raise InputError(
                    f"{source.label} has no movesoutput table. Name the output database of a MOVES run.{hint}"
                )
            for role in database.renamed:
                context.notice(
                    f"{database.tables[role].label} is read as {output_tables.TABLE_NAMES[role]}, by its columns."
                )
            read_tables = [table for role, table in database.tables.items() if role in output_tables.QUANTITY]
            unread = [*_unread_files(source), *unread_tables(database.others, read_tables)]
            if source.scenario is not None:
                database, own = of_scenario(database, source.scenario)
                chosen = chosen & own or chosen or own
            evidence = attrs.evolve(self._evidence(database, source), stand_in=database.stand_in)
            blocks = self._blocks(database, evidence, chosen, latest, found, context)
            if latest:
                held = Held(Path(stack.enter_context(TemporaryDirectory(prefix="moves-etl-"))), blocks)
                seen = found.filled | set(evidence.records)
                replaced = replacements(evidence, found.rows(chosen or seen), len(seen), held.coverages, context)
                blocks = held.without(replaced)
            for role, cells in blocks:
                yield Dataset(MOVES_OUTPUT.name, {role: cells[[name for name in cells.columns if name != "run_id"]]})
            if not found.filled:
                _refuse_rates(database, source)
            cuts = list(shortfalls(scan.table.whole(scan.rows) for scan in found.scans))
        seen = found.filled | set(evidence.records)
        self._refuse_absent(chosen, seen, found.years, source)
        rows = {id: count for id, count in found.rows(chosen or seen).items() if id not in replaced}
        errors = [
            (f"{source.label}:{id}", source.label, message)
            for id, message in evidence.errors
            if id in rows or not id or (id not in seen and not chosen)
        ]
        schema = dict.fromkeys(("run", "source", "message"), pl.String)
        tables = describe_runs(evidence, rows, len(seen), replaced, context)
        runspecs = {id: evidence.runspecs_of(id, len(seen), len(rows)) for id in rows}
        faults = with_source(source.label, [*cuts, *repeat_faults(found.scans, runspecs, self.year, self.iteration)])
        tables["table_faults"] = fault_table([*faults, *unread_faults(unread), *runspec_faults(evidence, rows, seen)])
        yield Dataset(MOVES_OUTPUT.name, {**tables, "errors": pl.DataFrame(errors, schema, orient="row")})

    def _blocks(
        self, database: Database, evidence: Evidence, chosen: set[int], latest: bool, found: _Found, context: Context
    ) -> Iterator[tuple[str, pl.DataFrame]]:
        """The cells that are wanted, each block with its table's role. What they show is added to `found`."""
        for role in ("emissions", "activity"):
            if role not in database.tables:
                continue
            is_alone = role == "activity" and not found.filled and not context.uses_emissions
            found.scans.append(scan := Scan(database.tables[role], role, is_alone))
            # Activity that several runs may repeat is matched hour by hour, as are runs that may replace each other.
            masks_hours = not latest and context.may_mask(MOVES_OUTPUT.name, "hour")
            masks_hours &= role == "emissions" or (context.has_one_source and _runs_are_apart(evidence))
            for cells in scan_cells(scan, evidence, self.server_check_rows, masks_hours, context):
                if cells["year"].has_nulls():
                    emitted = found.years if role == "activity" and not is_alone else set()
                    year = self._sole_year(evidence, emitted, cells["run_id"])
                    cells = cells.with_columns(pl.col("year").fill_null(year))
                held = group_rows(cells, ["run_id", "year"])
                found.filled.update(held["run_id"])
                found.years.update(held["year"].drop_nulls())
                if chosen or self.year is not None or self.iteration is not None:
                    cells = cells.filter(self._wanted(chosen))
                is_counted = role == "emissions" or is_alone
                found.kept.update({id: rows * is_counted for id, rows in _rows_by_run(cells).items()})
                if is_alone:
                    yield "emissions", _no_emissions(cells)
                yield role, cells

    def _evidence(self, database: Database, source: Source) -> Evidence:
        records = _records(database.tables.get("runs"), output_tables.RUN_COLUMNS)
        by_id = {record["run_id"]: record for record in records if record["run_id"] is not None}
        if len(by_id) < len({tuple(record.values()) for record in records}):
            raise InputError(
                f"{database.tables['runs'].label}: each row needs a MOVESRunID of its own. Export it again."
            )
        errors = _records(database.tables.get("errors"), output_tables.ERROR_COLUMNS)
        return Evidence(
            label=source.label,
            records=by_id,
            errors=whole_messages((error["run_id"], error["message"]) for error in errors),
            runspecs=self._runspecs(database.runspecs),
            flags=self._flags(),
            has_rates="rates" in database.tables,
            log=database.log or source.label,
            named_runspecs=self.runspec,
        )

    def _runspecs(self, beside: Sequence[Path]) -> list[RunSpec]:
        """Those beside the rows serve a run that no named one fits. Naming one gets past a damaged one beside them."""
        if not self.runspec:
            return list(map(read_runspec, beside))
        runspecs = list(map(read_runspec, self.runspec))
        for path in beside:
            if not any(map(path.samefile, self.runspec)):
                with suppress(InputError):
                    runspecs.append(read_runspec(path))
        return runspecs

    def _sole_year(self, evidence: Evidence, emitted: set[int], run_ids: pl.Series) -> pl.Expr:
        years = set(emitted) or {y for id in run_ids.unique() for spec in evidence.fitting(id) for y in spec.years}
        return pl.lit(years.pop() if len(years) == 1 else self.year, pl.Int64)

    def _wanted(self, chosen: set[int]) -> pl.Expr:
        wanted = pl.col("run_id").is_in(chosen) if chosen else pl.col("run_id").is_not_null()
        if self.year is not None:
            wanted &= pl.col("year") == self.year
        if self.iteration is not None:
            wanted &= pl.col("iteration") == self.iteration
        return wanted

    def _refuse_absent(self, chosen: set[int], seen: set[int], years: set[int], source: Source) -> None:
        if absent := sorted(chosen - seen):
            raise InputError(
                f"{source.label} has no run {absent[0]}; its runs are {', '.join(map(str, sorted(seen))) or 'none'}. "
                "Correct --runs. With several sources, write SOURCE:ID."
            )
        if self.year is not None and years and self.year not in years:
            held = ", ".join(map(str, sorted(years)))
            raise InputError(f"{source.label} holds {held}, not {self.year}. Correct --year, or leave this source out.")


def _unread_files(source: Source) -> tuple[str, ...]:
    return source.unread if isinstance(source, PartlyRead) else ()


def _no_emissions(activity: pl.DataFrame) -> pl.DataFrame:
    """An empty table with the columns that the emissions beside this activity would have."""
    return activity.clear().rename({"activity_id": "pollutant_id"}).with_columns(process=pl.col("pollutant_id"))


def _runs_are_apart(evidence: Evidence) -> bool:
    """Whether, by their emissions, each run has counties or years of its own."""
    places = [set(product(shown.counties, shown.years)) for shown in evidence.shown.values()]
    known = all(places) and evidence.records.keys() <= evidence.shown.keys()
    return known and sum(map(len, places)) == len(set[tuple[int, int]]().union(*places))


def _rows_by_run(cells: pl.DataFrame) -> dict[int, int]:
    if cells.height and is_constant(cells["run_id"]):
        return {cells["run_id"][0]: int(cells["rows"].sum())}
    return dict(cells.group_by("run_id").agg(pl.sum("rows")).iter_rows())


def _refuse_rates(database: Database, source: Source) -> None:
    """For a database with no emissions. An Inventory run has the rate tables too, but empty."""
    rates = database.tables.get("rates")
    scales = (record.get("scale") or "" for record in _records(database.tables.get("runs"), output_tables.RUN_COLUMNS))
    if any(scale.lower().startswith(("rates", "meso")) for scale in scales) or (rates and rates.has_rows()):
        raise InputError(f"{source.label} holds rates, not emissions. Multiply them by your own miles with --activity.")


def _records(table: Table | None, fields: Mapping[str, Field]) -> list[dict[str, Any]]:
    blocks = table.values(output_tables.present(fields, table.columns)) if table else ()
    return [record for block in blocks for record in block.iter_rows(named=True)]
