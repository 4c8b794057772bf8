"""The writers of EIS submissions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import ClassVar, Literal
from weakref import WeakKeyDictionary

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Output, Part, option
from moves_etl_eis.categories import category_of, split, survives_trimming, trim, with_default_method
from moves_etl_eis.cers.document import write_document
from moves_etl_eis.cers.omissions import omit
from moves_etl_eis.cers.reader import CersReader
from moves_etl_eis.cers.split_files import Splitting, write_pieces
from moves_etl_eis.components import TABLES, details
from moves_etl_eis.header import CATEGORIES, agreed, agreed_year, choose, origin, stated
from moves_etl_eis.resubmission import Resubmission, foresee
from moves_etl_eis.submitted import PERIOD, held, promoted
from moves_etl_eis.submitter import Submitter, refuse_invalid

_DIGITS = 8
# Worked out once for a job's data and a writer, though each batch asks.
_RESUBMISSIONS: WeakKeyDictionary[Iterable[Dataset], dict[EisWriter, Resubmission | None]] = WeakKeyDictionary()


@attrs.frozen(kw_only=True)
class EisWriter(Submitter):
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
        if self.delete_stale and not (self.submitted or context.promoted):
            raise InputError(
                "eis.delete_stale needs the files last sent to EIS. Pass --set eis.submitted=FILE, or promote one."
            )
        data = omit(data, self.drop, context)
        if self.category and (others := [name for name in stated(data, "category") if name != self.category]):
            context.notice(f"The source says {' and '.join(others)}, and is taken as {self.category}, as you asked.")
        year, category = agreed_year(data, self.year), choose(data, "category", self.category, CATEGORIES)
        ours = _is_ours(data, context)
        data = attrs.evolve(data, tables={name: rows for name, rows in data.tables.items() if name != "activity"})
        if ours:
            data = trim(data, context)
        if unplaced := sorted({column for table in TABLES for column in details(data, table)}):
            context.notice(f"A submission has no place for the column {', '.join(unplaced)}. Its rows are not summed.")
        for name, part in [(category, data)] if category else split(data, context):
            if ours and name == "Nonpoint":
                part = with_default_method(part)
            if (self.submitted or context.promoted) and (resubmission := self._resubmission(data, year, context)):
                part = resubmission.added_to(part, name)
            header = part["header"] if part.table("header").height else pl.DataFrame({"origin": ["table"]})
            header = header.with_columns(year=pl.lit(year, pl.Int64), category=pl.lit(name))
            header = header.with_columns(**{field: pl.lit(value) for field, value in self._checked_options().items()})
            yield Part(
                part.replace(header=header), name=name.lower(), profile=name.lower(), digits=_DIGITS if ours else None
            )

    def _resubmission(self, data: Dataset, year: int | None, context: Context) -> Resubmission | None:
        """A county that has gone is in no batch, so this looks through them all."""
        known = _RESUBMISSIONS.setdefault(context.result, {})
        if self not in known:
            agency = agreed(data, "program_system_code", self.program_system_code)
            records = held(self.submitted, year, agency, context) if self.submitted else promoted(year, agency, context)
            sent = (self._as_sent(batch, context) for batch in context.result)
            known[self] = None if records is None else foresee(records, sent, self.delete_stale, context)
        return known[self]

    def _as_sent(self, data: Dataset, context: Context) -> Dataset:
        """The emissions and deletions that `prepare` will give, with their category. The ledger is left alone."""
        data = omit(data, self.drop, context)
        chosen = choose(data, "category", self.category, CATEGORIES)
        category = pl.lit(chosen) if chosen else category_of(data, context)
        emissions = data.table("emissions", *PERIOD, "pollutant", "emissions", "unit")
        tables = {
            "emissions": emissions.filter(survives_trimming(data)) if _is_ours(data, context) else emissions,
            "deletions": data.table("deletions", *PERIOD),
        }
        return Dataset(data.shape, {name: rows.with_columns(category=category) for name, rows in tables.items()})

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        header = self._header(next(iter(batches)), context)
        if self.split_by_state or self.max_megabytes:
            splitting = Splitting(by_state=self.split_by_state, megabytes=self.max_megabytes)
            paths = write_pieces(batches, header, self.cers_version, splitting, output, context)
        else:
            paths = [output.path]
            write_document(batches, header, self.cers_version, output.path, context)
        if xsd := context.options(CersReader).xsd:
            for path in paths:
                refuse_invalid(path, xsd, context)


@attrs.frozen(kw_only=True)
class NonpointWriter(EisWriter):
    """An EIS submission in the Nonpoint category, whatever its SCCs."""

    name = "eis-nonpoint"
    endings = ()
    validates = False

    category: Literal["Nonpoint"] = option("Nonpoint", "The data category.")


def _is_ours(data: Dataset, context: Context) -> bool:
    """Whether the data is to be fitted to EIS, which an existing submission never is."""
    return origin(data) == "moves" or (origin(data) == "table" and context.purpose == "convert")
