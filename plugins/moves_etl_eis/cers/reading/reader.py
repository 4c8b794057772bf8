"""The reader of EIS submissions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Reader, Source, fingerprint, option
from moves_etl.domain.wording import some
from moves_etl.tables.submission.envelope import DATA_FILE_PROPERTY, find_cers_version
from moves_etl.tables.submission.options import SchemaOptions
from moves_etl_eis.cers.reading.problems import Problems, quote
from moves_etl_eis.cers.reading.xml_file import XmlFile, find_xml, holds_cers

if TYPE_CHECKING:
    from moves_etl_eis.cers.reading.walker import TreeWalker

_BATCH_BYTES = 4 << 20


@attrs.frozen(kw_only=True)
class CersReader(SchemaOptions, Reader):
    """An EIS submission: CERS XML 2.0 or 1.2, zipped or not, with or without the exchange header."""

    year: int | None = option(None, "The year that the submission must be of.")

    def claims(self, source: Source) -> bool:
        return source.path is not None and source.path.is_file() and holds_cers(source.path)

    def fingerprint(self, source: Source, context: Context) -> str | None:
        if self.xsd:  # a schema may include files from anywhere
            return None
        return fingerprint([source.path]) if source.path and source.path.is_file() else None

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        # Every job loads this module, and only one that reads XML needs lxml.
        from moves_etl_eis.cers.reading.schema import find_schema_errors
        from moves_etl_eis.cers.reading.walker import TreeWalker

        if source.path is None or not source.path.is_file():
            raise InputError(f"{source.label} is not a file. Name a submission's XML file, or its zip.")
        file = find_xml(source.path, source.label)
        problems = Problems(file.label)
        for name in file.other_xml_files:
            problems.add("xml.zip", f"The zip holds a further XML file, {name}, which is not read.", None)
        walker = TreeWalker(problems, context)
        yield from _read_all_but_last_batch(file, walker, context)
        _finish_header(file, walker, problems, context)
        if self.xsd:
            for message, line in find_schema_errors(file, self.xsd, context):
                problems.add("xml.schema", message, line)
        header = _build_header(file, walker)
        self._refuse_other_year(header, file.label)
        tables = walker.rows.take_tables() | {"header": header, "problems": problems.to_table()}
        yield Dataset("inventory", tables, {"xml": True})

    def _refuse_other_year(self, header: pl.DataFrame, label: str) -> None:
        year = header["year"][0] if "year" in header.columns else None
        if self.year and year not in (None, self.year):
            raise InputError(f"{label} holds {year}, not {self.year}. Correct --year, or leave this source out.")


def _read_all_but_last_batch(file: XmlFile, walker: TreeWalker, context: Context) -> Iterator[Dataset]:
    """Walk the whole file. The last rows stay in the walker, to go with the header."""
    from moves_etl_eis.cers.reading.parsing import parse_in_pieces

    batch_start = 0
    for root, bytes_read, finished in parse_in_pieces(file):
        walker.advance(root, finished)
        if bytes_read - batch_start > _BATCH_BYTES and not finished:
            batch_start = bytes_read
            context.progress(file.label, bytes_read, file.size)
            yield Dataset("inventory", walker.rows.take_tables())
    context.progress(file.label, file.size, file.size)


def _finish_header(file: XmlFile, walker: TreeWalker, problems: Problems, context: Context) -> None:
    version = find_cers_version(walker.cers.kind.namespace) if walker.cers else None
    walker.exchange_header.finish(version)
    _report_attachments(file, walker.exchange_header.data_file_lines, problems, context)
    if walker.root is walker.cers and context.purpose == "validate":
        context.notice(f"{file.label} has no exchange header, which EIS needs. `moves-etl convert` adds one.")


def _report_attachments(file: XmlFile, named_files: Mapping[str, int], problems: Problems, context: Context) -> None:
    """`named_files` are those that the header says are attached, each with its line."""
    for name, line in named_files.items():
        if file.member and name not in file.attachments:
            problems.add("xml.header", f"{DATA_FILE_PROPERTY} is {quote(name)}, and the zip holds no such file.", line)
    if file.attachments:
        hint = " To check its county databases, take it out of this zip and validate it." if named_files else ""
        context.notice(
            f"{file.label}: the zip also holds {some(file.attachments)}, which is neither checked nor carried to an "
            f"output.{hint}"
        )


def _build_header(file: XmlFile, walker: TreeWalker) -> pl.DataFrame:
    """The inventory's header: the fields of the CERS root, and those of the exchange header."""
    header = walker.rows.build_table([walker.cers]) if walker.cers else pl.DataFrame({"line": [1]})
    texts = walker.exchange_header.values | {"origin": "submission", "source": file.label}
    return header.with_columns(pl.lit(text, pl.String).alias(field) for field, text in texts.items())
