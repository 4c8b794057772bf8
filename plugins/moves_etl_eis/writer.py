"""The writers of EIS submissions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar, Literal
from weakref import WeakKeyDictionary

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Output, Part, Writer, option
from moves_etl_eis.categories import category_of, split, survives_trimming, trim, with_default_method
from moves_etl_eis.cers.container import find_xml
from moves_etl_eis.cers.document import write_document
from moves_etl_eis.cers.omissions import omit
from moves_etl_eis.cers.pieces import Splitting, write_pieces
from moves_etl_eis.cers.reader import CersReader
from moves_etl_eis.components import TABLES, details
from moves_etl_eis.header import CATEGORIES, choose, flag, origin, settle, settle_year, stated
from moves_etl_eis.resubmission import Resubmission, foresee
from moves_etl_eis.submitted import PERIOD, held

_DIGITS = 8
_MOST_BREACHES = 10
# Worked out once for a job's data and a writer, though each batch asks.
_RESUBMISSIONS: WeakKeyDictionary[Iterable[Dataset], dict[EisWriter, Resubmission]] = WeakKeyDictionary()


@attrs.frozen(kw_only=True)
class EisWriter(Writer):
    """An EIS submission: CERS XML with its exchange header, one file for each data category."""

    name = "eis"
    endings: ClassVar[tuple[str, ...]] = (".zip", ".xml")
    validates = True

    user_id: str | None = option(None, "Your EIS user ID.")
    program_system_code: str | None = option(None, "Your agency's code in EIS, such as NYDEC.")
    author: str | None = option(None, "The author in the exchange header. By default the user ID.")
    organization: str | None = option(None, "The author's organization. By default the program system code.")
    submission_type: Literal["QA", "Production"] | None = option(
        None, "QA only tries the file; Production stores it. By default what the source says, else QA."
    )
    category: Literal["Nonpoint", "Onroad", "Nonroad"] | None = option(
        None, "The data category. By default what the source says, else that of each SCC."
    )
    cers_version: Literal["2.0", "1.2"] = option("2.0", "The version of EPA's schema.")
    year: int | None = option(None, "The inventory year, where the rows have none.")
    model_version: str | None = option(None, "The model's version, for Onroad and Nonroad.")
    comment: str | None = option(None, "A comment on the whole submission.")
    drop: tuple[str, ...] = option((), "Fields or tables to leave out, such as those that the version cannot hold.")
    submitted: tuple[Path, ...] = option(
        (), "The files last sent to EIS, or their folder. The report says what this submission erases or leaves there."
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
        if self.delete_stale and not self.submitted:
            raise InputError("eis.delete_stale needs the files last sent to EIS. Pass --set eis.submitted=FILE.")
        data = omit(data, self.drop, context)
        if self.category and (others := [name for name in stated(data, "category") if name != self.category]):
            context.notice(f"The source says {' and '.join(others)}, and is taken as {self.category}, as you asked.")
        year, category = settle_year(data, self.year), choose(data, "category", self.category, CATEGORIES)
        ours = _is_ours(data, context)
        data = attrs.evolve(data, tables={name: rows for name, rows in data.tables.items() if name != "activity"})
        if ours:
            data = trim(data, context)
        if unplaced := sorted({column for table in TABLES for column in details(data, table)}):
            context.notice(f"A submission has no place for the column {', '.join(unplaced)}. Its rows are not summed.")
        for name, part in [(category, data)] if category else split(data, context):
            if ours and name == "Nonpoint":
                part = with_default_method(part)
            if self.submitted:
                part = self._resubmission(data, year, context).added_to(part, name)
            header = part["header"] if part.table("header").height else pl.DataFrame({"origin": ["table"]})
            header = header.with_columns(year=pl.lit(year, pl.Int64), category=pl.lit(name))
            yield Part(
                part.replace(header=header), name=name.lower(), profile=name.lower(), digits=_DIGITS if ours else None
            )

    def _resubmission(self, data: Dataset, year: int | None, context: Context) -> Resubmission:
        """A county that has gone is in no batch, so this looks through them all."""
        known = _RESUBMISSIONS.setdefault(context.result, {})
        if self not in known:
            records = held(self.submitted, year, settle(data, "program_system_code", self.program_system_code), context)
            sent = (self._as_sent(batch, context) for batch in context.result)
            known[self] = foresee(records, sent, self.delete_stale, context)
        return known[self]

    def _as_sent(self, data: Dataset, context: Context) -> Dataset:
        """The emissions and deletions that `prepare` will give, with their category. The ledger is left alone."""
        data = omit(data, self.drop, context)
        chosen = choose(data, "category", self.category, CATEGORIES)
        category = pl.lit(chosen) if chosen else category_of(data, context)
        emissions = data.table("emissions", *PERIOD, "pollutant")
        tables = {
            "emissions": emissions.filter(survives_trimming()) if _is_ours(data, context) else emissions,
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
                _refuse_invalid(path, xsd, context)

    def _header(self, data: Dataset, context: Context) -> dict[str, Any]:
        given = {
            "user_id": self.user_id,
            "program_system_code": self.program_system_code,
            "author": self.author,
            "organization": self.organization,
            "submittal_comment": self.comment,
        }
        fields = (*given, "category", "creation_date", "header_comment")
        header = {field: settle(data, field, given.get(field)) for field in fields}
        header["year"] = settle_year(data, self.year)
        needed = ("user_id", "program_system_code", "year")
        if absent := [field for field in needed if header[field] is None or not str(header[field]).strip()]:
            raise InputError(
                f"A submission needs its {' and '.join(field.replace('_', ' ') for field in absent)}. "
                f"Pass {' and '.join(flag(field) or '--year' for field in absent)}."
            )
        header["author"] = header["author"] or header["user_id"]
        header["organization"] = header["organization"] or header["program_system_code"]
        header["submission_type"] = choose(data, "submission_type", self.submission_type, ("QA", "Production")) or "QA"
        return header | self._model(data, header["category"], context)

    def _model(self, data: Dataset, category: str, context: Context) -> dict[str, Any]:
        if category == "Nonpoint" and origin(data) != "submission":
            if self.model_version:
                context.notice("The model version is left out of the Nonpoint file: it is for Onroad and Nonroad.")
            return {}
        model = {"model_name": settle(data, "model_name")}
        versions = stated(data, "model_version")
        if origin(data) == "moves" and len(versions) > 1 and self.model_version is None:
            context.notice(
                f"The runs are of {' and '.join(versions)}, so the submission names no model version. "
                f"Name one with {flag('model_version')}."
            )
            return model
        return model | {"model_version": settle(data, "model_version", self.model_version)}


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


def _refuse_invalid(path: Path, xsd: Path, context: Context) -> None:
    from moves_etl_eis.cers.schema import breaches

    with closing(breaches(find_xml(path, path.name), xsd, context)) as found:
        listed = "".join(f"\n  line {line}: {message}" for message, line in islice(found, _MOST_BREACHES))
    if listed:
        raise InputError(
            f"{path.name} would not be valid against {xsd}, so it was not written. Correct the data, or convert "
            f"without --xsd to see the file. The first findings:{listed}"
        )
    context.notice(f"{path.name} is valid against {xsd}.")
