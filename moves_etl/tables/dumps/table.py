"""The rows of one table in a dump."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import polars as pl

from moves_etl.errors import InputError, TemporaryError
from moves_etl.tables.database_table import DatabaseTable
from moves_etl.tables.declarations import Declared
from moves_etl.tables.dumps.contents import Contents, Span, take_stamp
from moves_etl.tables.dumps.files import open_dump
from moves_etl.tables.dumps.grammar import INSERT, parse_declarations, parse_names
from moves_etl.tables.dumps.literals import Bits, Literal, UnreadableError, convert_to_csv, parse_rows
from moves_etl.tables.sql.selection import describe_selection
from moves_etl.tables.sql.types import decode_text, parse_sql_type
from moves_etl.tables.table import Progress

_BLOCK_ROWS = 20_000
_READ_BYTES = 4 << 20
_ZERO_DATE = r"^0000|^....-00|^....-..-00"


class DumpedTable(DatabaseTable):
    is_export = True

    def __init__(self, name: str, contents: Contents, database: str) -> None:
        super().__init__(database, name)
        self._contents = contents

    @property
    def columns(self) -> Sequence[str]:
        return list(self._contents.types)

    def declared(self) -> tuple[Declared, ...]:
        return parse_declarations(self._contents.definition)

    def selection(self, rows: int) -> str | None:
        return describe_selection(self._contents.query, rows, "was dumped")

    def typed_rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        dtypes = {name: self._choose_dtype(name) for name in columns}
        if not self._contents.spans:
            yield pl.DataFrame(schema=dtypes)
        for number, (span, text) in enumerate(self._read_spans(), 1):
            try:
                for cells in self._parse_span(span, text, dtypes):
                    yield pl.DataFrame(_convert_cells(cells[name], dtype) for name, dtype in dtypes.items())
            except UnreadableError as error:
                line = span.line + text.count(b"\n", 0, error.offset)
                raise InputError(
                    f"{self._contents.path}:{line}: cannot read the rows of {self.name}: {error}. "
                    "Dump the table again, or load the file into a server and read that."
                ) from None
            if progress:
                progress(number, len(self._contents.spans))

    def _is_bit_column(self, name: str) -> bool:
        return self._contents.types[name].lower().startswith("bit")

    def _choose_dtype(self, name: str) -> pl.DataType:
        return pl.UInt64() if self._is_bit_column(name) else parse_sql_type(self._contents.types[name])

    def _read_spans(self) -> Iterator[tuple[Span, bytes]]:
        """Each span with its text, in one pass, since a packed file cannot be read out of order."""
        path = self._contents.path
        buffer = b""
        buffer_start = buffer_end = 0  # in the dump
        with open_dump(path) as dump:
            for span in self._contents.spans:
                while buffer_end < span.end:
                    more = dump.read(min(span.end - buffer_end, _READ_BYTES))
                    if not more:
                        break
                    buffer = (buffer + more)[span.start - buffer_start :]
                    buffer_end += len(more)
                    buffer_start = buffer_end - len(buffer)
                if buffer_end < span.end or take_stamp(path) != self._contents.stamp:
                    raise TemporaryError(f"{path} changed while it was read. Run again when the dump is whole.")
                yield span, buffer[span.start - buffer_start : span.end - buffer_start]

    def _list_inserted_columns(self, span: Span, wanted_columns: Sequence[str]) -> Sequence[str]:
        """The columns that a span's rows give, in their order."""
        insert = INSERT.match(span.head)
        if not (insert and insert["columns"]):
            return self.columns
        declared_names = {name.lower(): name for name in self.columns}
        names = [declared_names.get(name.lower(), "") for name in parse_names(insert["columns"])]
        if "" in names or len(set(names)) < len(names):
            raise UnreadableError("the INSERT names a column twice, or one that the table lacks")
        for name in wanted_columns:
            if name not in names:
                raise UnreadableError(f"the INSERT leaves {name} for a server to work out")
        return names

    def _parse_span(self, span: Span, text: bytes, dtypes: dict[str, pl.DataType]) -> Iterator[pl.DataFrame]:
        """Blocks with the wanted columns as text, or as bytes where they are binary."""
        names = self._list_inserted_columns(span, list(dtypes))
        wants_bytes = any(dtype == pl.Binary or self._is_bit_column(name) for name, dtype in dtypes.items())
        csv = None if wants_bytes else convert_to_csv(text, span.head, len(names))
        if csv:
            schema = dict.fromkeys(names, pl.String)
            yield pl.read_csv(csv, has_header=False, schema=schema, quote_char="'", null_values="NULL")
            return
        rows = parse_rows(text, span.head, len(names))
        while block := list(islice(rows, _BLOCK_ROWS)):
            columns = dict(zip(names, zip(*block, strict=True), strict=True))
            yield pl.DataFrame(self._decode_cells(name, columns[name], dtype, span) for name, dtype in dtypes.items())

    def _decode_cells(self, name: str, cells: Sequence[Literal], dtype: pl.DataType, span: Span) -> pl.Series:
        if dtype == pl.Binary:
            return pl.Series(name, [cell.encode() if isinstance(cell, str) else cell for cell in cells], pl.Binary)
        if dtype.is_numeric():
            binary_number = bytes if self._is_bit_column(name) else Bits  # even a quoted BIT is its bytes
            cells = [str(int.from_bytes(cell)) if isinstance(cell, binary_number) else cell for cell in cells]
        try:
            texts = [decode_text(cell, span.charset) if isinstance(cell, bytes) else cell for cell in cells]
        except UnicodeDecodeError:
            raise InputError(
                f"{self._contents.path}:{span.line}: column {name} of {self.name} holds text that is not UTF-8. "
                "Dump it with --default-character-set=utf8mb4."
            ) from None
        return pl.Series(name, texts, pl.String)


def _convert_cells(cells: pl.Series, dtype: pl.DataType) -> pl.Series:
    if isinstance(dtype, pl.Date | pl.Datetime):
        cells = cells.set(cells.str.contains(_ZERO_DATE).fill_null(False), None)
        values = cells.str.strptime(dtype, "%F" if dtype == pl.Date else "%F %T%.f", strict=False)
    else:
        values = cells.cast(dtype, strict=False)
    if values.null_count() > cells.null_count():
        example = cells.filter(values.is_null()).drop_nulls()[0]
        raise UnreadableError(f"from this line on, {cells.name} holds {example[:30]!r}, which does not fit its type")
    return values
