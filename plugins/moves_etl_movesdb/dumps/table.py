"""The rows of one table in a dump."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from moves_etl import InputError
from moves_etl_movesdb.database import Progress, StoredTable
from moves_etl_movesdb.dumps.contents import INSERT, Contents, name_of
from moves_etl_movesdb.dumps.statements import STRING, open_dump
from moves_etl_movesdb.sqltypes import decode_text, dtype_of

_BLOCK_ROWS = 100_000
_NUMBER = rb"[-+]?[0-9.][0-9.]*+(?:[eE][-+]?[0-9]++)?+"
_VALUE = re.compile(
    rb"\s*(?:_\w+\s*)?(?:(?P<text>" + STRING + rb")|(?P<hex>0x[0-9a-f]*)|(?P<number>" + _NUMBER + rb")|null)\s*([,)])",
    re.IGNORECASE | re.DOTALL,
)
_ROW_START = re.compile(rb"\s*\(")
_ROW_BREAK = re.compile(rb"\),\s*\(")
_NEXT_ROW = re.compile(rb"\s*(?:,\s*\(|\Z)")
_ESCAPES = {b"0": b"\0", b"b": b"\b", b"n": b"\n", b"r": b"\r", b"t": b"\t", b"Z": b"\x1a", b"%": b"\\%", b"_": b"\\_"}


def _plain_rows(width: int) -> re.Pattern[bytes]:
    """Rows of numbers and simple codes, which is all that MOVES output has. They can be read as CSV."""
    value = rb"(?:" + _NUMBER + rb"|NULL|'(?!NULL')[\w.:-]++')"
    row = rb"\(" + value + rb"(?:, ?" + value + rb"){%d}+\)" % (width - 1)
    return re.compile(row + rb"(?:,\s*+" + row + rb")*+\s*")


class DumpedTable(StoredTable):
    def __init__(self, path: Path, name: str, contents: Contents, database: str) -> None:
        self._path, self._contents = path, contents
        self.name, self.label = name, f"{database}[{name}]"

    @property
    def columns(self) -> Sequence[str]:
        return list(self._contents.types)

    def rows(self, columns: Sequence[str], progress: Progress | None = None) -> Iterator[pl.DataFrame]:
        dtypes = {name: dtype_of(self._contents.types[name]) for name in columns}
        held = [pl.DataFrame(schema=dtypes)]
        for number, (text, line) in enumerate(self._inserts()):
            try:
                held.append(self._parse(text, dtypes))
            except (ValueError, pl.exceptions.PolarsError) as error:
                reason = str(error).partition("\n")[0]
                raise InputError(
                    f"{self._path}:{line}: cannot read this INSERT: {reason}. Dump the table again."
                ) from None
            if sum(frame.height for frame in held) >= _BLOCK_ROWS:
                yield pl.concat(held, rechunk=True)
                held = [pl.DataFrame(schema=dtypes)]
                if progress:
                    progress(number, len(self._contents.inserts))
        yield pl.concat(held, rechunk=True)

    def _inserts(self) -> Iterator[tuple[bytes, int]]:
        with open_dump(self._path) as file:
            buffer, start = b"", 0
            for offset, size, line in self._contents.inserts:
                while start + len(buffer) < offset + size:
                    more = file.read(max(1 << 20, size))
                    if not more:
                        raise InputError(f"{self._path} changed while it was read. Run again when the dump is whole.")
                    passed = min(offset - start, len(buffer))
                    buffer, start = buffer[passed:] + more, start + passed
                yield buffer[offset - start : offset - start + size], line

    def _parse(self, statement: bytes, dtypes: dict[str, pl.DataType]) -> pl.DataFrame:
        head = INSERT.match(statement)
        if head is None:
            raise ValueError("the file has changed")
        declared = {name.lower(): name for name in self.columns}
        names = (
            [declared.get(name_of(word).lower(), "") for word in head["columns"].split(b",")]
            if head["columns"]
            else self.columns
        )
        if sorted(names) != sorted(self.columns):
            raise ValueError("it does not give each column of the table once")
        values = statement[head.end() :]
        if len(names) > 1 and pl.Binary not in dtypes.values() and _plain_rows(len(names)).fullmatch(values):
            lines = _ROW_BREAK.sub(b"\n", values.strip()[1:-1]).replace(b", ", b",")
            cells = pl.read_csv(
                lines, has_header=False, schema=dict.fromkeys(names, pl.String), quote_char="'", null_values="NULL"
            )
        else:
            columns = dict(zip(names, zip(*_literals(values, len(names)), strict=True), strict=True))
            cells = pl.DataFrame(self._column(name, columns[name], dtype) for name, dtype in dtypes.items())
        return cells.select(_converted(pl.col(name), dtype) for name, dtype in dtypes.items())

    def _column(self, name: str, cells: Sequence[bytes | None], dtype: pl.DataType) -> pl.Series:
        if dtype == pl.Binary:
            return pl.Series(name, cells, pl.Binary)
        return pl.Series(
            name, [None if c is None else decode_text(c, self._contents.charset) for c in cells], pl.String
        )


def _converted(text: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if dtype.is_temporal():
        dated = pl.when(~text.str.contains(r"^0000|^....-00|^....-..-00")).then(text)
        return dated.str.to_date("%F") if dtype == pl.Date else dated.str.to_datetime("%F %T%.f", time_unit="us")
    return text.cast(dtype)


def _literals(values: bytes, width: int) -> Iterator[list[bytes | None]]:
    step = _ROW_START.match(values)
    while step and step[0].endswith(b"("):
        row: list[bytes | None] = []
        at, ended = step.end(), False
        while not ended:
            found = _VALUE.match(values, at)
            if found is None:
                raise ValueError(f"{values[at : at + 30].decode(errors='replace')!r} is no plain value")
            row.append(_literal(found))
            at, ended = found.end(), found[0].endswith(b")")
        if len(row) != width:
            raise ValueError(f"a row has {len(row)} values for {width} columns")
        yield row
        step = _NEXT_ROW.match(values, at)
    if step is None:
        raise ValueError("it holds more than rows of values")


def _literal(found: re.Match[bytes]) -> bytes | None:
    if found["text"]:
        return re.sub(rb"(?s)\\(.)|''", lambda e: _ESCAPES.get(e[1], e[1] or b"'"), found["text"][1:-1])
    return bytes.fromhex(found["hex"][2:].decode()) if found["hex"] else found["number"]
