"""The reader of EIS submissions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Reader, Source, fingerprint, option
from moves_etl_eis.cers.container import XmlFile, find_xml, holds_cers
from moves_etl_eis.cers.element_map import DATA_FILE
from moves_etl_eis.cers.problems import Problems, quote

_BATCH_BYTES = 4 << 20


@attrs.frozen(kw_only=True)
class CersReader(Reader):
    """An EIS submission: CERS XML 2.0 or 1.2, zipped or not, with or without the exchange header."""

    name = "cers"

    xsd: Path | None = option(None, "Your copy of EPA's schema, for XML that is read or written: a file or a folder.")
    year: int | None = option(None, "The year that the submission must be of.")

    def claims(self, source: Source) -> bool:
        return source.path is not None and source.path.is_file() and holds_cers(source.path)

    def fingerprint(self, source: Source, context: Context) -> str | None:
        # A schema may include files from anywhere.
        return fingerprint([source.path]) if source.path and source.path.is_file() and not self.xsd else None

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        from moves_etl_eis.cers.grammar import version_of
        from moves_etl_eis.cers.parsing import grow
        from moves_etl_eis.cers.schema import breaches
        from moves_etl_eis.cers.walk import Walk

        if source.path is None or not source.path.is_file():
            raise InputError(f"{source.label} is not a file. Name a submission's XML file, or its zip.")
        file = find_xml(source.path, source.label)
        problems = Problems(file.label)
        for name in file.rivals:
            problems.add("xml.zip", f"The zip holds a further XML file, {name}, which is not read.", None)
        walk, taken = Walk(problems, context), 0
        for root, size, finished in grow(file):
            walk.advance(root, finished)
            if size - taken > _BATCH_BYTES and not finished:
                taken = size
                context.progress(file.label, size, file.size)
                yield Dataset("inventory", walk.rows.take())
        context.progress(file.label, file.size, file.size)
        walk.exchange.finish(version_of(walk.cers.kind.namespace) if walk.cers else None)
        _report_attachments(file, walk.exchange.data_files, problems, context)
        if walk.root is walk.cers and context.purpose == "validate":
            context.notice(f"{file.label} has no exchange header, which EIS needs. `moves-etl convert` adds one.")
        if self.xsd:
            for message, line in breaches(file, self.xsd, context):
                problems.add("xml.schema", message, line)
        values = walk.exchange.values | {"origin": "submission", "source": file.label}
        header = walk.rows.table([walk.cers]) if walk.cers else pl.DataFrame({"line": [1]})
        header = header.with_columns(pl.lit(text, pl.String).alias(field) for field, text in values.items())
        if self.year and "year" in header.columns and header["year"][0] not in (None, self.year):
            raise InputError(
                f"{file.label} holds {header['year'][0]}, not {self.year}. Correct --year, or leave this source out."
            )
        tables = walk.rows.take() | {"header": header, "problems": problems.table()}
        yield Dataset("inventory", tables, {"xml": True})


def _report_attachments(file: XmlFile, data_files: Mapping[str, int], problems: Problems, context: Context) -> None:
    for name, line in data_files.items():
        if file.member and name not in file.attachments:
            problems.add("xml.header", f"{DATA_FILE} is {quote(name)}, and the zip holds no such file.", line)
    if file.attachments:
        names = ", ".join(file.attachments[:10]) + (" and more" if file.attachments[10:] else "")
        hint = " To check its county databases, take it out of this zip and validate it." if data_files else ""
        context.notice(
            f"{file.label}: the zip also holds {names}, which is neither checked nor carried to an output.{hint}"
        )
