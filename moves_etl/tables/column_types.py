"""Gives the columns of an exported table their types. Text becomes numbers only where a whole column can bear it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence

import polars as pl

from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import KNOWN_COLUMNS
from moves_etl.tables.table import Progress, Table

_NULLS = ["NULL", "NA"]
_DECIMAL = r"^-?(?:(?:0|[1-9][0-9]{0,14})(?:[eE][-+][0-9]+)?|(?:0|[1-9][0-9]*)\.[0-9]+(?:[eE][-+]?[0-9]+)?)$"
_WHOLE = {"integer", "long"}  # a long one has more digits than a double is sure to hold
_GROUPED = r"^-?[0-9]{1,3}(?:\.[0-9]{3})?$"
_DECIMAL_COMMA = r"^-?[0-9.]+,[0-9]+$"


def typed_rows(parts: Sequence[Table], progress: Progress | None) -> Iterator[pl.DataFrame]:
    def texts() -> Iterator[pl.DataFrame]:
        return (text for part in parts for text in part.rows(progress))

    return map(_Survey(texts(), parts[0].literal).typed, texts())


class _Survey:
    """What a pass over all the text shows: each column's type, and how the file spells NULL."""

    def __init__(self, texts: Iterable[pl.DataFrame], literal: Collection[str] = ()) -> None:
        self._literal = literal
        kinds: dict[str, set[str]] = {}
        nulls: dict[str, set[str]] = {}
        for text in texts:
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
