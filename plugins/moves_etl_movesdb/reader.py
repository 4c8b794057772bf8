"""The reader of MOVES output. `sources` finds the databases, and `reading` reads each."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import attrs

from moves_etl import Context, Dataset, Reader, Source
from moves_etl.domain import output_tables
from moves_etl.domain.fields import fold
from moves_etl.tables.moves import forms, rate_tables
from moves_etl.tables.moves.description import DescribedSource
from moves_etl.tables.moves.options import MovesOptions
from moves_etl.tables.moves.run_units import UNIT_KINDS
from moves_etl.tables.moves.unread import PartlyRead, WantedTables, find_unread_files
from moves_etl_movesdb.describing import describe_runspec, is_runspec_file
from moves_etl_movesdb.reading import read_output
from moves_etl_movesdb.scenarios import split_by_scenario
from moves_etl_movesdb.sources import find_outputs, holds_output
from moves_etl_movesdb.sources.exports import find_nearest_table


@attrs.frozen(kw_only=True)
class MovesReader(MovesOptions, Reader):
    """MOVES output: a server's database, a MyISAM folder or zip, a dump, a SQLite file, or exports."""

    unzips = True

    def claims(self, source: Source) -> bool:
        return holds_output(source)

    def nearest(self, source: Source) -> tuple[int, str] | None:
        return find_nearest_table(source) if forms.form_of(source) is forms.exports else None

    def instead(self, source: Source, context: Context) -> str | None:
        """A Rates run needs no activity to be summarized per mile, or to be inspected."""
        if context.summarizes:
            takes_rates = rate_tables.PER_DISTANCE in rate_tables.find_filled_tables(source)
        else:
            takes_rates = context.purpose == "inspect" and rate_tables.holds_only_rates(source)
        return "rates" if takes_rates else None

    def arrange(self, sources: Sequence[Source], context: Context) -> Sequence[Source]:
        if context.purpose == "inspect" and all(map(is_runspec_file, sources)):
            return [DescribedSource(source.location, source.label) for source in sources]
        self._refuse_unknown_units()
        outputs = find_outputs(sources, context)
        self.refuse_runs_of_unknown_sources(outputs)
        if outputs and (unread := find_unread_files(sources, outputs, _OUTPUT_TABLES, context.notice)):
            first = outputs[0]  # one source is enough to report them
            outputs[0] = PartlyRead(first.location, first.label, first.part, first.companions, unread)
        if context.summarizes:
            return [scenario for output in outputs for scenario in split_by_scenario(output)]
        return outputs

    def _refuse_unknown_units(self) -> None:
        for fact, text in self.unit_flags.items():
            if text:
                UNIT_KINDS[fact].parse(text, "The option given")

    def fingerprint(self, source: Source, context: Context) -> str | None:
        of_tables = forms.form_of(source).fingerprint_of(source, every_table=False)
        if of_tables is None:
            return None
        return of_tables + "".join(_get_unread_files(source))

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        if isinstance(source, DescribedSource):
            yield describe_runspec(source, context)
        else:
            yield from read_output(source, _get_unread_files(source), self, context)


def _get_unread_files(source: Source) -> tuple[str, ...]:
    return source.unread if isinstance(source, PartlyRead) else ()


def _has_amounts(columns: Sequence[str]) -> bool:
    return output_tables.role_of(columns) in output_tables.QUANTITY


def _has_output_keys(columns: Sequence[str]) -> bool:
    """True of a part whose column of amounts was renamed, and not of a table of rates, which has no countyID."""
    folded_columns = set(map(fold, columns))
    has_subject = "pollutantid" in folded_columns or "activitytypeid" in folded_columns
    return has_subject and {"movesrunid", "countyid"} <= folded_columns


_OUTPUT_TABLES = WantedTables(
    name_pattern=re.compile("moves(activity)?output"),
    header_columns=output_tables.KNOWN_COLUMNS,
    is_readable=_has_amounts,
    is_similar=_has_output_keys,
    partly_read_endings=(".xlsx", ".xlsm"),
)
