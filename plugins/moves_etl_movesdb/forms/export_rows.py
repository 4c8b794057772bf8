"""Reads every column of an exported table. Text becomes numbers only where a whole column can bear it."""

from __future__ import annotations

import gzip
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import polars as pl

from moves_etl import Field, InputError, Table, fold
from moves_etl_movesdb.database import Progress
from moves_etl_movesdb.forms.own_sheets import literal_cells, notes
from moves_etl_movesdb.output_tables import KNOWN_COLUMNS

_BLOCK_BYTES = 4 << 20
_BLOCK_ROWS = 100_000
_NULLS = ["NULL", "NA"]
_DECIMAL = r"^-?(?:(?:0|[1-9][0-9]{0,14})(?:[eE][-+][0-9]+)?|(?:0|[1-9][0-9]*)\.[0-9]+(?:[eE][-+]?[0-9]+)?)$"
_WHOLE = {"integer", "long"}  # a long one has more digits than a double is sure to hold
_GROUPED = r"^-?[0-9]{1,3}(?:\.[0-9]{3})?$"
_DECIMAL_COMMA = r"^-?[0-9.]+,[0-9]+$"
_GUARDED = r"^'('*(?:\s*[-=+@]|\\N$))"  # the apostrophe that keeps a spreadsheet from running text

_Texts = Callable[[], Iterator[pl.DataFrame]]


class _IrregularError(Exception):
    """The file needs the tolerant reader."""


def export_rows(path: Path, parts: Sequence[Table], progress: Progress | None) -> Iterator[pl.DataFrame]:
    with path.open("rb") as file:
        start = file.read(5)
    if start.startswith(b"PAR1") and not start[4:].isalnum():
        yield from _parquet(path, parts[0], progress)
        return
    literal = None if start.startswith(b"PK\x03\x04") else _as_written(path, parts[0], progress)
    noted = notes(path, "text") if start.startswith(b"PK") else []
    kept = {name for title, name in noted if parts[0].label.endswith(f"[{title}]") and name in parts[0].columns}
    titles = [title for title, _ in noted]
    tolerant = partial(_restored, path, parts, titles, kept, progress)
    texts, survey = literal or (tolerant, _Survey(tolerant(), kept))
    yield from map(survey.typed, texts())


def _as_written(path: Path, table: Table, progress: Progress | None) -> tuple[_Texts, _Survey] | None:
    """The literal reading, where it gives the rows of the tolerant one, which trims cells and takes "" for NULL."""
    doubts: list[bool] = []
    texts = partial(_literal, path, table.columns, doubts.append, progress)
    try:
        survey = _Survey(texts())
    except (_IrregularError, OSError, EOFError, zlib.error):  # the tolerant reader words the fault
        return None
    if any(doubts):  # the tolerant reader refuses damaged rows and skips notes
        blocks = table.blocks({table.columns[0]: Field("first", "text")}, progress=progress)
        if sum(block.height for block in blocks) != survey.rows:
            return None
    return texts, survey


def _parquet(path: Path, table: Table, progress: Progress | None) -> Iterator[pl.DataFrame]:
    try:
        scan = pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)
        total = scan.select(pl.len()).collect().item()
        for start in range(0, max(total, 1), _BLOCK_ROWS):
            block = scan.slice(start, _BLOCK_ROWS).collect()
            yield block.rename(dict(zip(block.columns, table.columns, strict=True)))
            if progress:
                progress(start + block.height, total)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"{table.label}: this Parquet file is damaged. Copy or export it again.") from error


def _numbered(part: Table, progress: Progress | None) -> Iterator[tuple[pl.Series, pl.DataFrame]]:
    fields = {name: Field(f"column {number}", "text") for number, name in enumerate(part.columns, 1)}
    for block in part.blocks(fields, progress=progress):
        yield block["line"], pl.DataFrame({name: block[field.name] for name, field in fields.items()})


def _restored(
    path: Path, parts: Sequence[Table], titles: Sequence[str], kept: Collection[str], progress: Progress | None
) -> Iterator[pl.DataFrame]:
    """The tolerant reading, with every cell of the columns that a workbook notes as literal."""
    for part in parts:
        title = next((title for title in titles if part.label.endswith(f"[{title}]")), None)
        if title is None or not kept:
            yield from (text for _, text in _numbered(part, progress))
            continue
        cells = enumerate(literal_cells(path, title, kept), 1)
        for lines, text in _numbered(part, progress):
            rows, done = [], 0
            for line, row in zip(lines, text.iter_rows(named=True), strict=True):
                while done < line:
                    done, literal = next(cells)
                    # The tolerant reading skips a row of empty strings, and takes one that starts with # for a note.
                    if done == line or literal:
                        rows.append(row | literal if done == line else literal)
            yield pl.DataFrame(rows, text.schema)
        yield pl.DataFrame([literal for _, literal in cells if literal], dict.fromkeys(part.columns, pl.String))


def _literal(
    path: Path, columns: Sequence[str], doubt: Callable[[bool], None], progress: Progress | None
) -> Iterator[pl.DataFrame]:
    """The cells as written, of a UTF-8 file that starts with its header."""
    with path.open("rb") as raw, gzip.open(raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw as file:
        header = file.readline(_BLOCK_BYTES).removeprefix(b"\xef\xbb\xbf")
        separator = max(",\t;|", key=lambda mark: header.count(mark.encode())) if columns[1:] else ","
        while True:
            block = file.read(_BLOCK_BYTES) + file.readline(_BLOCK_BYTES)
            quotes, more = block.count(b'"'), bytearray()
            while quotes % 2 and len(more) < _BLOCK_BYTES and (line := file.readline(_BLOCK_BYTES)):
                quotes += line.count(b'"')
                more += line
            try:
                text = pl.read_csv(header + block + bytes(more), separator=separator, infer_schema=False)
            except (pl.exceptions.PolarsError, OSError) as error:
                raise _IrregularError from error
            if quotes % 2 or text.columns != list(columns):
                raise _IrregularError
            block += more
            doubt(_may_hold_other_lines(block, text, separator))
            if text.to_series().str.strip_chars().fill_null("").eq("").any():
                text = text.filter(pl.any_horizontal(pl.all().str.strip_chars() != ""))
            text = text.select(pl.all().replace("\\N", None)) if b"\\N" in block else text
            yield text.select(pl.all().str.replace(_GUARDED, "$1")) if b"'" in block else text
            if progress:
                progress(raw.tell(), path.stat().st_size)
            if len(block) < _BLOCK_BYTES:
                return


def _may_hold_other_lines(block: bytes, text: pl.DataFrame, separator: str) -> bool:
    """Whether a line may be short, which Polars pads, or a note, a repeated header or damage."""
    quoted = sum(int(c.str.count_matches(separator, literal=True).sum()) for c in text) if b'"' in block else 0
    first = text.to_series().str.strip_chars()
    return (
        block.count(separator.encode()) - quoted != (text.width - 1) * text.height
        or b"\0" in block
        or (first.str.starts_with("#") | (first.str.to_lowercase() == first.name.lower())).any()
    )


class _Survey:
    """What a pass over all the text shows: each column's type, and how the file spells NULL."""

    def __init__(self, texts: Iterable[pl.DataFrame], literal: Collection[str] = ()) -> None:
        self.rows, self._literal = 0, literal
        kinds: dict[str, set[str]] = {}
        nulls: dict[str, set[str]] = {}
        for text in texts:
            self.rows += text.height
            for column in (column for column in text if column.name not in literal):
                cells = column.drop_nulls().unique()
                marked = cells.is_in(_NULLS)
                nulls.setdefault(column.name, set()).update(cells.filter(marked))
                kinds.setdefault(column.name, set()).update(_kinds(cells.filter(~marked)))
        # Beside decimal commas, 1.200 may well be twelve hundred.
        wordy = {"text", "grouped"} if any("comma" in found for found in kinds.values()) else {"text"}
        self._dtypes: dict[str, pl.DataType] = {
            name: pl.Int64() if found <= _WHOLE else pl.Float64()
            for name, found in kinds.items()
            if found and not found & wordy and fold(name) != "scc" and ("long" not in found or found <= _WHOLE)
        }
        known = set(map(fold, KNOWN_COLUMNS))
        self._nulls = [
            null
            for name, found in nulls.items()
            for null in found
            if name in self._dtypes or (fold(name) in known and not kinds[name])
        ]

    def typed(self, text: pl.DataFrame) -> pl.DataFrame:
        columns = (c if c.name in self._literal else c.set(c.is_in(self._nulls).fill_null(False), None) for c in text)
        return pl.DataFrame({column.name: column.cast(self._dtypes.get(column.name, pl.String)) for column in columns})


def _kinds(cells: pl.Series) -> set[str]:
    if cells.is_empty():
        return set()
    if cells.cast(pl.Int64, strict=False).cast(pl.String).eq_missing(cells).all():
        return {"integer" if cells.str.contains(_DECIMAL).all() else "long"}
    printed = cells.cast(pl.Float64, strict=False).cast(pl.String)
    if cells.str.contains(_DECIMAL).all() and (_digits(printed) == _digits(cells)).all():
        return {"grouped" if cells.str.contains(_GROUPED).all() else "decimal"}
    return {"text", "comma"} if cells.str.contains(_DECIMAL_COMMA).any() else {"text"}


def _digits(numbers: pl.Series) -> pl.Series:
    return numbers.str.replace_all(r"[eE].*|[-.]", "").str.strip_chars("0")
