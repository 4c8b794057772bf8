"""Compares county inputs, table by table and by key."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from moves_etl import Dataset, Difference, InputError
from moves_etl_county.databases.shape import DATABASES, LAYOUT, columns_of, fields_of

_KINDS = ("added", "removed", "changed")
_CELLS = pl.Schema(dict.fromkeys(("kind", "table", "county", "key", "column", "old", "new"), pl.String()))
# The columns that only repeat a database's county or year.
_REPEATING = {"county": ("countyID", "zoneID", "stateID"), "year": ("yearID", "fuelYearID")}
_SIDES = ("old", "new")
_OWN = -1  # stands in such a column for the database's own county or year


def compare_inputs(old: Dataset, new: Dataset, tolerance: float) -> Difference:
    """One database is compared with one, whatever their counties and years. Several are paired by county."""
    about = [data.table("databases", *DATABASES) for data in (old, new)]
    single = all(rows.height == 1 for rows in about)
    for rows in () if single else about:
        if (unclear := rows.filter(pl.col("county").is_null() | pl.col("county").is_duplicated())).height:
            raise InputError(f"{unclear['database'][0]} has no county of its own to be paired by. Compare it alone.")
    notes, own = [], dict[str, dict[str, int]]()
    for fact, columns in _REPEATING.items():
        before, after = (rows[fact].unique().to_list() for rows in about)
        if len(before) == len(after) == 1 and before != after:
            notes.append(f"The old {fact} is {before[0]} and the new {after[0]}, so rows are paired without it.")
            for column in columns:
                sides = zip(_SIDES, (before[0], after[0]), strict=True)
                own[column] = {mark: _own_value(column, int(id)) for mark, id in sides if id is not None}
    layouts = [data.table("layout", *LAYOUT) for data in (old, new)]
    names = sorted({name for layout in layouts for name in layout["table"] if fields_of(name)} - {"auditlog"})
    found, totals = [pl.DataFrame(schema=_CELLS)], []
    for name in names:
        cells, counts = _table(name, old, new, own, not single, tolerance)
        found.append(cells)
        totals += [{"table": name, **counts}] if counts["compared"] else []
    schema = {"table": pl.String} | dict.fromkeys(("compared", *_KINDS), pl.Int64)
    summary = pl.DataFrame(totals, schema)
    return Difference(pl.concat(found), summary, int(summary["compared"].sum()), (*notes, *_uncompared(layouts)))


def _own_value(column: str, id: int) -> int:
    return {"zoneID": id * 10, "stateID": id // 1000}.get(column, id)


def _table(
    name: str, old: Dataset, new: Dataset, own: Mapping[str, Mapping[str, int]], by_county: bool, tolerance: float
) -> tuple[pl.DataFrame, dict[str, int]]:
    """The cells that differ, and how many rows are of each kind."""
    fields = fields_of(name)
    keys = [column.name for column in columns_of(name) if column.key]
    values = [column for column in fields if column not in keys]
    # A table that lists states needs them to pair its rows.
    repeating = [column for column in fields if column in own and name != "state"]
    pairing = ["county"] * by_county + keys

    def side(data: Dataset, mark: str) -> pl.DataFrame:
        rows = data.table(name, *fields, "county", *(fields[value].unparsed for value in values))
        rows = rows.cast({column: field.dtype for column, field in fields.items()})
        rows = rows.with_columns(pl.col(c).replace(own[c][mark], _OWN) for c in repeating if mark in own[c])
        rows = rows.sort(*pairing, *values)
        texts = {v: pl.col(v).cast(pl.String).replace({str(_OWN): "its own"} if v in repeating else {}) for v in values}
        nth = pl.int_range(pl.len())  # a repeated key pairs with the other side's repeat
        return rows.select(
            *pairing,
            (nth.over(pairing) if pairing else nth).alias("nth"),
            pl.lit(True).alias(mark),
            *(pl.col(value).alias(f"{mark} {value}") for value in values),
            *(pl.coalesce(fields[v].unparsed, texts[v]).alias(f"{mark} text {v}") for v in values),
        )

    both = side(old, "old").join(side(new, "new"), [*pairing, "nth"], how="full", nulls_equal=True, coalesce=True)
    both = both.sort(*pairing, "nth").with_row_index("row")
    labels = [
        pl.when(pl.col(key).ne_missing(_OWN) if key in repeating else True).then(
            pl.format(f"{key} {{}}", pl.col(key).cast(pl.String).fill_null("blank"))
        )
        for key in keys
    ]
    place = {
        "table": pl.lit(name),
        "county": pl.col("county") if by_county else pl.lit(None, pl.String),
        "key": pl.concat_str(labels, separator=", ", ignore_nulls=True) if labels else pl.lit(""),
    }

    def cells(rows: pl.DataFrame, kind: str, value: str | None) -> pl.DataFrame:
        texts = {mark: pl.col(f"{mark} text {value}") if value else pl.lit(None, pl.String) for mark in _SIDES}
        return rows.select("row", kind=pl.lit(kind), **place, column=pl.lit(value, pl.String), **texts)

    shown = values[0] if len(values) == 1 else None
    found = [
        cells(both.filter(pl.col(mark).is_null()), kind, shown) for mark, kind in zip(_SIDES, _KINDS[:2], strict=True)
    ]
    paired = both.drop_nulls(_SIDES)
    for value in values:
        differs = pl.col(f"old text {value}").ne_missing(pl.col(f"new text {value}"))
        if fields[value].kind == "number":
            before, after = pl.col(f"old {value}"), pl.col(f"new {value}")
            near = ((after - before).abs() <= tolerance * pl.max_horizontal(before.abs(), after.abs())).fill_null(False)
            differs &= ~(near & (after - before).is_finite())
        found.append(cells(paired.filter(differs), "changed", value))
    rows = pl.concat(found).sort("row", maintain_order=True)
    counts = {kind: rows.filter(kind=kind)["row"].n_unique() for kind in _KINDS}
    return rows.select(*_CELLS), {"compared": both.height, **counts}


def _uncompared(layouts: Sequence[pl.DataFrame]) -> Iterator[str]:
    for layout in layouts:
        for row in layout.filter(pl.col("rows") > 0).iter_rows(named=True):
            if not fields_of(row["table"]) or row["table"] == "auditlog":
                yield f"{row['source']} is not compared, as it is no input of MOVES."
            elif row["extra"]:
                yield f"{row['source']}: not compared, as MOVES has no such column: {', '.join(row['extra'])}."
