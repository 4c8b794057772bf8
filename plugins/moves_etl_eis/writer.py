"""The writers of EIS submissions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import ClassVar, Literal
from weakref import WeakKeyDictionary

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Output, Part, Writer, option
from moves_etl.tables.submission.options import SubmissionOptions
from moves_etl.tables.submission.production import copy_as_production
from moves_etl_eis.categories import (
    SIGNIFICANT_DIGITS,
    drop_excluded,
    fill_default_method,
    is_excluded,
    refuse_point_sources,
    scc_category,
    split_by_category,
)
from moves_etl_eis.cers.reading.reader import CersReader
from moves_etl_eis.cers.reading.xml_file import find_xml
from moves_etl_eis.cers.writing.document import write_document
from moves_etl_eis.cers.writing.omissions import omit_named
from moves_etl_eis.cers.writing.split_files import Splitting, write_split_files
from moves_etl_eis.components import TABLES, detail_columns
from moves_etl_eis.header import (
    CATEGORIES,
    data_origin,
    first_stated_value,
    settle_choice,
    settle_field,
    settle_header,
    settle_year,
    stated_values,
)
from moves_etl_eis.joined_sources import split_joined_sources
from moves_etl_eis.resubmission.effects import Resubmission, predict_effects
from moves_etl_eis.resubmission.submitted import PERIOD_KEY, read_promoted, read_submitted

# Worked out once for a job's data and a writer, though each batch asks.
_RESUBMISSIONS: WeakKeyDictionary[Iterable[Dataset], dict[EisWriter, Resubmission | None]] = WeakKeyDictionary()


@attrs.frozen(kw_only=True)
class EisWriter(SubmissionOptions, Writer):
    """An EIS submission: CERS XML with its exchange header, one file for each data category."""

    endings: ClassVar[tuple[str, ...]] = (".zip", ".xml")
    validates = True

    drop: tuple[str, ...] = option((), "Fields or tables to leave out, such as those that the version cannot hold.")
    submitted: tuple[Path, ...] = option(
        (),
        "The files last sent to EIS, or their folder; by default those of a promoted export. The report says what "
        "this submission erases or leaves there.",
    )
    delete_stale: bool = option(False, "Write a deletion for each period of `submitted` that is no longer sent.")
    split_by_state: bool = option(False, "Write a file for each state, named NAME-36 by its FIPS code.")
    max_megabytes: float | None = option(None, "Split at county borders, so that no file is larger than this.")

    def __attrs_post_init__(self) -> None:
        if self.max_megabytes is not None and self.max_megabytes <= 0:
            raise ValueError("max_megabytes must be above 0. Leave it out for no limit.")
        if self.delete_stale and self.cers_version != "2.0":
            raise ValueError("delete_stale needs CERS 2.0, as 1.2 has no deletions. Leave out --cers-version.")

    def prepare(self, data: Dataset, context: Context) -> Iterator[Part]:
        data = refuse_point_sources(data)
        settle_year(data, self.year)  # all the files are of one year
        for piece in self._split_by_sources(data, context):
            yield from self._prepare_piece(piece, context)

    def _split_by_sources(self, data: Dataset, context: Context) -> Iterable[Dataset]:
        return [data] if self.category else split_joined_sources(data, context)

    def _prepare_piece(self, data: Dataset, context: Context) -> Iterator[Part]:
        is_resubmission = bool(self.submitted or context.promoted)
        if self.delete_stale and not is_resubmission:
            raise InputError(
                "eis.delete_stale needs the files last sent to EIS. Pass --set eis.submitted=FILE, or promote one."
            )
        data = omit_named(data, self.drop, context)
        self._note_overridden_category(data, context)
        year = settle_year(data, self.year)
        chosen_category = settle_choice(data, "category", self.category, CATEGORIES)
        needs_fitting = _needs_fitting(data, context)
        data = attrs.evolve(data, tables={name: rows for name, rows in data.tables.items() if name != "activity"})
        if needs_fitting:
            data = drop_excluded(data, context)
        _note_detail_columns(data, context)
        parts = [(chosen_category, data)] if chosen_category else split_by_category(data, context)
        for category, part in parts:
            if needs_fitting and category == "Nonpoint":
                part = fill_default_method(part)
            if is_resubmission and (resubmission := self._predict_resubmission(data, year, context)):
                part = resubmission.add_to(part, category)
            yield Part(
                self._fill_header(part, year, category),
                name=category.lower(),
                profile=category.lower(),
                digits=SIGNIFICANT_DIGITS if needs_fitting else None,
            )

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        header = settle_header(next(iter(batches)), self, context)
        if self.split_by_state or self.max_megabytes:
            splitting = Splitting(by_state=self.split_by_state, megabytes=self.max_megabytes)
            paths = write_split_files(batches, header, self.cers_version, splitting, output, context)
        else:
            paths = [output.path]
            write_document(batches, header, self.cers_version, output.path, context)
        if xsd := context.options(CersReader).xsd:
            for path in paths:
                _refuse_invalid(path, xsd, context)

    def describe_submission(self, data: Dataset | None) -> tuple[str | None, str | None]:
        submission_type, agency = self.submission_type or "", self.program_system_code
        if data:
            submission_type = submission_type or first_stated_value(data, "submission_type")
            agency = agency or first_stated_value(data, "program_system_code")
        is_qa = not submission_type or submission_type.upper() == "QA"
        return "QA" if is_qa else submission_type.capitalize(), agency or None

    @classmethod
    def promote_file(cls, source: Path, target: Path) -> None:
        copy_as_production(source, target)

    def _note_overridden_category(self, data: Dataset, context: Context) -> None:
        if not self.category:
            return
        if others := [category for category in stated_values(data, "category") if category != self.category]:
            context.notice(f"The source says {' and '.join(others)}, and is taken as {self.category}, as you asked.")

    def _fill_header(self, part: Dataset, year: int | None, category: str) -> Dataset:
        """Put the values that the checks must see into the part's header."""
        header = part["header"] if part.table("header").height else pl.DataFrame({"origin": ["table"]})
        options = {field: pl.lit(value) for field, value in self.checked_fields().items()}
        header = header.with_columns(year=pl.lit(year, pl.Int64), category=pl.lit(category), **options)
        return part.replace(header=header)

    def _predict_resubmission(self, data: Dataset, year: int | None, context: Context) -> Resubmission | None:
        """A county that has gone is in no batch, so this looks through them all."""
        by_writer = _RESUBMISSIONS.setdefault(context.result, {})
        if self in by_writer:
            return by_writer[self]
        agency = settle_field(data, "program_system_code", self.program_system_code)
        records_in_eis: pl.DataFrame | None
        if self.submitted:
            records_in_eis = read_submitted(self.submitted, year, agency, context)
        else:
            records_in_eis = read_promoted(year, agency, context)
        resubmission = None
        if records_in_eis is not None:
            batches = (
                [self._preview_batch(piece, context) for piece in self._split_by_sources(batch, context)]
                for batch in context.result
            )
            resubmission = predict_effects(records_in_eis, batches, self.delete_stale, context)
        by_writer[self] = resubmission
        return resubmission

    def _preview_batch(self, data: Dataset, context: Context) -> Dataset:
        """The emissions and deletions that `prepare` will give, with their category. The ledger is left alone."""
        data = omit_named(data, self.drop, context)
        chosen_category = settle_choice(data, "category", self.category, CATEGORIES)
        category = pl.lit(chosen_category) if chosen_category else scc_category(data, context)
        emissions = data.table("emissions", *PERIOD_KEY, "pollutant", "emissions", "unit")
        if _needs_fitting(data, context):
            emissions = emissions.filter(~is_excluded(data))
        tables = {"emissions": emissions, "deletions": data.table("deletions", *PERIOD_KEY)}
        return Dataset(data.shape, {name: rows.with_columns(category=category) for name, rows in tables.items()})


@attrs.frozen(kw_only=True)
class NonpointWriter(EisWriter):
    """An EIS submission in the Nonpoint category, whatever its SCCs."""

    name = "eis-nonpoint"
    endings = ()
    validates = False

    category: Literal["Nonpoint"] = option("Nonpoint", "The data category.")


def _needs_fitting(data: Dataset, context: Context) -> bool:
    """Whether the data is to be trimmed, rounded and completed for EIS. An existing submission never is."""
    origin = data_origin(data)
    return origin == "moves" or (origin == "table" and context.purpose == "convert")


def _note_detail_columns(data: Dataset, context: Context) -> None:
    if columns := sorted({column for table in TABLES for column in detail_columns(data, table)}):
        context.notice(f"A submission has no place for the column {', '.join(columns)}. Its rows are not summed.")


def _refuse_invalid(path: Path, xsd: Path, context: Context) -> None:
    from moves_etl.tables.submission.schema import refuse_invalid_output  # few jobs need lxml
    from moves_etl_eis.cers.reading.schema import find_schema_errors

    with closing(find_schema_errors(find_xml(path, path.name), xsd, context)) as errors:
        refuse_invalid_output(path.name, xsd, errors, context)
