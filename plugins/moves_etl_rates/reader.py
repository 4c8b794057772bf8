"""The reader behind `--activity`: rates times activity, as hourly MOVES output."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs

from moves_etl import Context, Dataset, InputError, Reader, Source, fingerprint, option
from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import is_moves_table, role_of
from moves_etl.tables.moves.description import DescribedSource
from moves_etl.tables.moves.faults import report_unread
from moves_etl.tables.moves.forms import exports, form_of
from moves_etl.tables.moves.options import MovesOptions
from moves_etl.tables.moves.rate_tables import (
    HEADER_COLUMNS,
    RATE_TABLES,
    find_filled_tables,
    holds_only_rates,
    identify_rate_table,
    is_exported_file,
    list_databases,
)
from moves_etl.tables.moves.unread import PartlyRead, WantedTables, find_unread_files
from moves_etl_rates.describing import describe_rates
from moves_etl_rates.library import find_runspecs_of, read_library


@attrs.frozen
class _AllRates(PartlyRead):
    """All the rates are one source, since a row of activity may find its rate in any of the `databases`."""

    databases: tuple[Source, ...] = ()


@attrs.frozen(kw_only=True)
class RatesReader(MovesOptions, Reader):
    """The rates of a Rates run, times your own activity. Chosen by --activity. A summary may take them as they are."""

    name = "rates"
    unzips = True
    chosen_by = ("activity", "activity_urls")
    activity: tuple[Path, ...] = option((), "Files or folders with the tables distance, population and so on.")
    activity_urls: tuple[str, ...] = option((), "Databases with such tables, or with fraction tables.")
    fractions: tuple[Path, ...] = option((), "County input databases, whose fractions spread miles over the hours.")
    scenarios: tuple[str, ...] = option((), "The values of MOVESScenarioID to use. By default all.")

    @property
    def _activity_places(self) -> list[str]:
        return [*map(str, self.activity), *self.activity_urls]

    def accepts(self, source: Source) -> bool:
        """Rates, and such exports as movesrun.csv that are named beside them."""
        path = source.path
        if path and is_exported_file(source) and is_moves_table(path.name.partition(".")[0]):
            source = Source(str(path.parent))
        return bool(find_filled_tables(source))

    def arrange(self, sources: Sequence[Source], context: Context) -> Sequence[Source]:
        if not self._activity_places and not context.summarizes:
            if context.purpose == "inspect" and all(map(holds_only_rates, sources)):
                return [DescribedSource(source.location, source.label) for source in sources]
            raise InputError(
                "Rates need activity. Pass --activity; `moves-etl init --template activity` starts a workbook."
            )
        if context.options(RatesReader) is not self and not context.summarizes:
            raise InputError("The rates of one job meet one set of activity. List all their sources in one [[read]].")
        databases = list_databases(sources)
        self.refuse_runs_of_unknown_sources(databases)
        if any(self.choose_runs(database).latest_only for database in databases):
            raise InputError(
                "Runs of rates are chosen by their IDs, not as latest. Pass --runs ID or --runs SOURCE:ID."
            )
        first, *others = sources
        label = f"{first.label} and {len(others)} more" if others else first.label
        other_paths = tuple(source.path for source in others if source.path)
        unread = find_unread_files(sources, databases, _RATE_TABLES)
        return [_AllRates(first.location, label, companions=other_paths, unread=unread, databases=tuple(databases))]

    def fingerprint(self, source: Source, context: Context) -> str | None:
        """The files of activity count as options do. A URL's tables, and what lies beside an export, stay in doubt."""
        assert isinstance(source, _AllRates)
        if self.activity_urls or any(form_of(database) is exports for database in source.databases):
            return None
        of_tables = [form_of(database).fingerprint_of(database, every_table=True) for database in source.databases]
        of_runspecs = fingerprint(path for database in source.databases for path in find_runspecs_of(database))
        return None if None in of_tables else str((of_tables, of_runspecs, source.unread))

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        # Every job loads this module, and few need these.
        from moves_etl_rates import output
        from moves_etl_rates.activity_sources import read_inputs
        from moves_etl_rates.method import Method

        if isinstance(source, DescribedSource):
            yield describe_rates(source, context)
            return
        assert isinstance(source, _AllRates)
        library = read_library(source.databases, source.label, self, self.scenarios)
        for note in library.notes:
            context.notice(note)
        runs, runspec_faults = output.describe_runs(library, context)
        faults = [*library.faults, *runspec_faults, *report_unread(source.unread)]
        library = output.convert_to_miles(library, runs)
        if not self._activity_places:
            yield from output.make_rates_per_mile(library, runs, faults, source.label, context)
            return
        keeps_links = "link" in context.needs or any(rates["link"].count() for rates in library.tables.values())
        inputs = read_inputs(self._activity_places, self.fractions, keeps_links, self.year, context)
        method = Method(library, inputs.activities, inputs.stand_ins, context)
        yield from output.make_emissions(method, runs, [*faults, *inputs.faults], context)


def _has_rates(columns: Sequence[str]) -> bool:
    return identify_rate_table(columns) is not None


def _has_rate_keys(columns: Sequence[str]) -> bool:
    """True of a part whose column of rates was renamed."""
    return {"movesscenarioid", "pollutantid"} <= set(map(fold, columns)) and role_of(columns) is None


_RATE_TABLES = WantedTables(
    name_pattern=re.compile("|".join(RATE_TABLES)),
    header_columns=HEADER_COLUMNS,
    is_readable=_has_rates,
    is_similar=_has_rate_keys,
)
