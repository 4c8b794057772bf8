"""Groups wide rows. Polars' cost grows with each key column, and many of MOVES's hold one value in a batch."""

from collections.abc import Iterable, Sequence

import polars as pl

PACKED_ROWS = 5_000  # fewer are grouped in less time than their keys take to pack
_KEY, _FIRST = "packed keys", "first row"


def is_constant(values: pl.Series) -> bool:
    """Whether a column with at least one row has one value, or null, throughout. Most that do not are seen at once."""
    if values.has_nulls():
        return values.null_count() == len(values)
    return bool(values[0] == values[-1] and (values.flags["SORTED_ASC"] or (values == values[0]).all()))


def narrowed(columns: Iterable[pl.Series]) -> pl.DataFrame:
    return pl.DataFrame([column.shrink_dtype() if column.dtype == pl.Int64 else column for column in columns])


def group_rows(rows: pl.DataFrame, keys: Sequence[str], *totals: pl.Expr) -> pl.DataFrame:
    """Each combination of the keys once, in order of appearance, with any totals. Quicker than `group_by` on many."""
    if rows.is_empty():
        return rows.group_by(keys).agg(totals)
    columns = [rows[key] for key in keys]
    varying = [column for column in columns if not is_constant(column)]
    if not varying and not totals:
        return pl.DataFrame([column.new_from_index(0, 1) for column in columns])  # a slice would hold all the rows
    varying = varying or [columns[0].is_null()]
    parting = _packed(varying) if rows.height > PACKED_ROWS else varying
    if not totals and len(parting) == 1:
        return rows[list(keys)][parting[0].arg_unique()]
    names = [f"{_KEY} {number}" for number in range(len(parting))]
    keyed = rows.hstack([column.alias(name) for column, name in zip(parting, names, strict=True)])
    groups = keyed.with_row_index(_FIRST).group_by(names, maintain_order=True).agg(pl.first(_FIRST), *totals)
    firsts, *found = groups.get_columns()[len(names) :]
    return rows[list(keys)][firsts].hstack(found)


def _packed(columns: Sequence[pl.Series]) -> list[pl.Series]:
    """The same groups from fewer columns: as many integer ones as will fit become the digits of one."""
    packed, size, others = None, 1, []
    for column in map(_numbered, columns):
        least, most = (column.min(), column.max()) if column.dtype == pl.Int64 else (None, None)
        if not (isinstance(least, int) and isinstance(most, int)) or size * (most - least + 2) >= 1 << 62:
            others.append(column)
            continue
        digits, base = column - least, most - least + 2
        digits = digits.fill_null(base - 1) if digits.has_nulls() else digits
        packed, size = digits if packed is None else packed * base + digits, size * base
    return others if packed is None else [packed, *others]


def _numbered(column: pl.Series) -> pl.Series:
    """A number for each text, where the texts come in long stretches, as counties and runs do."""
    if column.dtype != pl.String or column[0] != column[1]:
        return column
    stretches = column.rle_id()
    if stretches[-1] > len(column) // 16:
        return column
    starts = stretches.search_sorted(pl.Series(range(stretches[-1] + 1), dtype=stretches.dtype))
    numbers: dict[str | None, int] = {}
    return pl.Series([numbers.setdefault(text, len(numbers)) for text in column.gather(starts)]).gather(stretches)
