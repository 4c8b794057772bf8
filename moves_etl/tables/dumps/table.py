"""The rows of one table in a dump."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import polars as pl

from moves_etl.errors import InputError, TemporaryError
from moves_etl.tables.database_table import DatabaseTable
from moves_etl.tables.declarations import Declared
from moves_etl.tables.dumps.contents import Contents, Span, version_of
from moves_etl.tables.dumps.files import open_dump
from moves_etl.tables.dumps.grammar import INSERT, declarations, names_in
from moves_etl.tables.dumps.literals import Bits, Literal, UnreadableError, as_csv, rows_in
from moves_etl.tables.sql.queries import selection_in
from moves_etl.tables.sql.types import decode_text, dtype_of
from moves_etl.tables.table import Progress

_BLOCK_ROWS = 20_000
_SKIP_BYTES = 4 << 20


class DumpedTable(DatabaseTable):
    is_export = True

    def __init__(self, name: str, contents: Contents, database: str) -> None:
        super().__init__(database, name)
        self._contents = contents

    @property
    def columns(self) -> Sequence[str]:
        return list(self._contents.types)

    def declared(self) -> tuple[Declared, ...]:
        return declarations(self._contents.definition)

    def selection(self, rows: int) -> str | None:
        return selection_in(self._contents.query, rows, "was dumped")

    def typed_rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        dtypes = {
            name: pl.UInt64() if self._is_bits(name) else dtype_of(self._contents.types[name]) for name in columns
        }
        if not self._contents.spans:
            yield pl.DataFrame(schema=dtypes)
        for done, (span, text) in enumerate(self._spans(), 1):
            try:
                for cells in self._span_cells(span, text, dtypes):
                    yield pl.DataFrame(_converted(cells[name], dtype) for name, dtype in dtypes.items())
            except UnreadableError as error:
                line = span.line + text.count(b"\n", 0, error.offset)
                raise InputError(
                    f"{self._contents.path}:{line}: cannot read the rows of {self.name}: {error}. "
                    "Dump the table again, or load the file into a server and read that."
                ) from None
            if progress:
                progress(done, len(self._contents.spans))

    def _is_bits(self, column: str) -> bool:
        return self._contents.types[column].lower().startswith("bit")

    def _spans(self) -> Iterator[tuple[Span, bytes]]:
        path, at = self._contents.path, 0
        with open_dump(path) as read:
            buffer = b""  # ends at `at`
            for span in self._contents.spans:
                while at < span.end and (more := read(min(span.end - at, _SKIP_BYTES))):
                    at += len(more)
                    buffer = (buffer + more)[span.start - at :] if at > span.start else b""
                if at < span.end or version_of(path) != self._contents.version:
                    raise TemporaryError(f"{path} changed while it was read. Run again when the dump is whole.")
                first = len(buffer) - (at - span.start)
                yield span, buffer[first : first + span.end - span.start]

    def _given(self, span: Span, wanted: Sequence[str]) -> Sequence[str]:
        """The columns that a span's rows give, in their order."""
        head = INSERT.match(span.head)
        if not (head and head["columns"]):
            return self.columns
        declared = {name.lower(): name for name in self.columns}
        names = [declared.get(name.lower(), "") for name in names_in(head["columns"])]
        if "" in names or len(set(names)) < len(names):
            raise UnreadableError("the INSERT names a column twice, or one that the table lacks", 0)
        if absent := [name for name in wanted if name not in names]:
            raise UnreadableError(f"the INSERT leaves {absent[0]} for a server to work out", 0)
        return names

    def _span_cells(self, span: Span, text: bytes, dtypes: dict[str, pl.DataType]) -> Iterator[pl.DataFrame]:
        names = self._given(span, list(dtypes))
        textual = not any(dtype == pl.Binary or self._is_bits(name) for name, dtype in dtypes.items())
        if textual and (lines := as_csv(text, span.head, len(names))):
            schema = dict.fromkeys(names, pl.String)
            yield pl.read_csv(lines, has_header=False, schema=schema, quote_char="'", null_values="NULL")
            return
        rows = rows_in(text, span.head, len(names))
        while block := list(islice(rows, _BLOCK_ROWS)):
            columns = dict(zip(names, zip(*block, strict=True), strict=True))
            yield pl.DataFrame(self._column(name, columns[name], dtype, span) for name, dtype in dtypes.items())

    def _column(self, name: str, cells: Sequence[Literal], dtype: pl.DataType, span: Span) -> pl.Series:
        if dtype == pl.Binary:
            return pl.Series(name, [cell.encode() if isinstance(cell, str) else cell for cell in cells], pl.Binary)
        if dtype.is_numeric():
            raw = bytes if self._is_bits(name) else Bits
            cells = [str(int.from_bytes(cell)) if isinstance(cell, raw) else cell for cell in cells]
        try:
            return pl.Series(
                name, [decode_text(c, span.charset) if isinstance(c, bytes) else c for c in cells], pl.String
            )
        except UnicodeDecodeError:
            raise InputError(
                f"{self._contents.path}:{span.line}: column {name} of {self.name} holds text that is not UTF-8. "
                "Dump it with --default-character-set=utf8mb4."
            ) from None


def _converted(cells: pl.Series, dtype: pl.DataType) -> pl.Series:
    if dtype.is_temporal():
        cells = cells.set(cells.str.contains(r"^0000|^....-00|^....-..-00").fill_null(False), None)
        values = cells.str.strptime(dtype, "%F" if dtype == pl.Date else "%F %T%.f", strict=False)  # type: ignore[arg-type]
    else:
        values = cells.cast(dtype, strict=False)
    if values.null_count() > cells.null_count():
        wrong = cells.filter(values.is_null()).drop_nulls()[0]
        raise UnreadableError(f"from this line on, {cells.name} holds {wrong[:30]!r}, which does not fit its type", 0)
    return values
