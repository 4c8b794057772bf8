"""Gives the columns of an exported table their types. A column becomes numbers only if none of its cells changes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from enum import Enum, auto

import polars as pl

from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import KNOWN_COLUMNS
from moves_etl.tables.table import Progress, Table

_NULL_SPELLINGS = ["NULL", "NA"]
_PLAIN_NUMBER = r"^-?(?:(?:0|[1-9][0-9]{0,14})(?:[eE][-+][0-9]+)?|(?:0|[1-9][0-9]*)\.[0-9]+(?:[eE][-+]?[0-9]+)?)$"
_MAYBE_THOUSANDS = r"^-?[0-9]{1,3}(?:\.[0-9]{3})?$"
_DECIMAL_COMMA = r"^-?[0-9.]+,[0-9]+$"


class _Content(Enum):
    """What one block of a column holds."""

    INTEGERS = auto()
    LONG_INTEGERS = auto()  # with more digits than a double is sure to hold
    DECIMALS = auto()
    DECIMALS_OR_THOUSANDS = auto()  # such as 1.200
    DECIMAL_COMMAS = auto()
    TEXT = auto()


def read_typed_rows(parts: Sequence[Table], progress: Progress | None) -> Iterator[pl.DataFrame]:
    """The rows of a table's parts. They are read twice: first to choose the types, and then to convert them."""

    def read_texts() -> Iterator[pl.DataFrame]:
        return (text for part in parts for text in part.rows(progress))

    types = _ColumnTypes(read_texts(), parts[0].literal)
    return map(types.convert, read_texts())


class _ColumnTypes:
    """What a pass over all the text shows: each column's type, and how the file spells NULL."""

    def __init__(self, texts: Iterable[pl.DataFrame], literal_columns: Collection[str]) -> None:
        self._literal_columns = literal_columns
        self._contents: dict[str, set[_Content]] = defaultdict(set)
        self._null_spellings: dict[str, set[str]] = defaultdict(set)
        for text in texts:
            for column in text:
                if column.name not in literal_columns:
                    self._examine(column)
        self._dtypes = {name: self._choose_dtype(name) for name in self._contents}
        self._nulls = self._find_true_nulls()

    def convert(self, text: pl.DataFrame) -> pl.DataFrame:
        columns = {}
        for column in text:
            if column.name not in self._literal_columns:
                column = column.set(column.is_in(self._nulls).fill_null(False), None)
            columns[column.name] = column.cast(self._dtypes.get(column.name, pl.String))
        return pl.DataFrame(columns)

    def _examine(self, column: pl.Series) -> None:
        cells = column.drop_nulls().unique()
        spells_null = cells.is_in(_NULL_SPELLINGS)
        self._null_spellings[column.name].update(cells.filter(spells_null))
        other_cells = cells.filter(~spells_null)
        if not other_cells.is_empty():
            self._contents[column.name].add(_classify(other_cells))

    def _choose_dtype(self, name: str) -> pl.DataType:
        contents = self._contents[name]
        if fold(name) == "scc" or contents & {_Content.TEXT, _Content.DECIMAL_COMMAS}:
            return pl.String()
        if contents <= {_Content.INTEGERS, _Content.LONG_INTEGERS}:
            return pl.Int64()
        if _Content.LONG_INTEGERS in contents:
            return pl.String()
        has_decimal_commas = any(_Content.DECIMAL_COMMAS in others for others in self._contents.values())
        if _Content.DECIMALS_OR_THOUSANDS in contents and has_decimal_commas:  # 1.200 may well be twelve hundred
            return pl.String()
        return pl.Float64()

    def _find_true_nulls(self) -> list[str]:
        """NULL or NA means null if it stands among numbers, or is all that one of MOVES's columns holds."""
        moves_columns = set(map(fold, KNOWN_COLUMNS))
        nulls: list[str] = []
        for name, spellings in self._null_spellings.items():
            dtype = self._dtypes.get(name)  # a column of nothing but nulls has none
            is_numeric = dtype is not None and dtype.is_numeric()
            if is_numeric or (dtype is None and fold(name) in moves_columns):
                nulls.extend(spellings)
        return nulls


def _classify(cells: pl.Series) -> _Content:
    are_plain_numbers = cells.str.contains(_PLAIN_NUMBER).all()
    as_integers = cells.cast(pl.Int64, strict=False).cast(pl.String)
    if as_integers.eq_missing(cells).all():
        return _Content.INTEGERS if are_plain_numbers else _Content.LONG_INTEGERS
    as_doubles = cells.cast(pl.Float64, strict=False).cast(pl.String)
    if are_plain_numbers and (_significant_digits(as_doubles) == _significant_digits(cells)).all():
        may_be_thousands = cells.str.contains(_MAYBE_THOUSANDS).all()
        return _Content.DECIMALS_OR_THOUSANDS if may_be_thousands else _Content.DECIMALS
    return _Content.DECIMAL_COMMAS if cells.str.contains(_DECIMAL_COMMA).any() else _Content.TEXT


def _significant_digits(numbers: pl.Series) -> pl.Series:
    return numbers.str.replace_all(r"[eE].*|[-.]", "").str.strip_chars("0")
