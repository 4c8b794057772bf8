"""Compares county inputs, table by table and by key."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from moves_etl import Dataset, Difference, InputError
from moves_etl_county.database.shape import DATABASES_SCHEMA, LAYOUT_SCHEMA
from moves_etl_county.database.tables import COUNTIES_PER_STATE, ZONES_PER_COUNTY, key_columns, table_fields

OwnIds = Mapping[str, Mapping[str, int]]  # by column and then by side, the ID of that side's own county or year
_SIDES = ("old", "new")
_KINDS = ("added", "removed", "changed")
_CELL_SCHEMA = pl.Schema(dict.fromkeys(("kind", "table", "county", "key", "column", "old", "new"), pl.String()))
_SUMMARY_SCHEMA = {"table": pl.String} | dict.fromkeys(("compared", *_KINDS), pl.Int64)
# The columns that only repeat a database's county or year.
_REPEATING_COLUMNS = {"county": ("countyID", "zoneID", "stateID"), "year": ("yearID", "fuelYearID")}
_OWN_ID = -1  # stands in such a column for the database's own county or year


def compare_inputs(old: Dataset, new: Dataset, tolerance: float) -> Difference:
    """One database is compared with one, whatever their counties and years. Several are paired by county."""
    databases = [data.table("databases", *DATABASES_SCHEMA) for data in (old, new)]
    if all(rows["model"].n_unique() < 2 for rows in databases):
        return _compare_databases(old, new, tolerance)
    # A county may have an onroad and a nonroad database, whose tables have the same names.
    models = pl.concat(rows["model"] for rows in databases).unique().sort()
    parts = [
        _compare_databases(_select_model(old, model), _select_model(new, model), tolerance, by_county=True)
        for model in models
    ]
    labels = [pl.format("{} ({})", "table", pl.lit(model or "other")).alias("table") for model in models]
    return Difference(
        pl.concat(part.cells.with_columns(label) for part, label in zip(parts, labels, strict=True)),
        pl.concat(part.totals.with_columns(label) for part, label in zip(parts, labels, strict=True)),
        sum(part.compared for part in parts),
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def _select_model(data: Dataset, model: str | None) -> Dataset:
    labels = data["databases"].filter(pl.col("model").eq_missing(pl.lit(model, pl.String)))["database"]
    is_of_model = pl.col("database").is_in(labels.implode())
    return data.replace(**{table: rows.filter(is_of_model) for table, rows in data.tables.items()})


def _compare_databases(old: Dataset, new: Dataset, tolerance: float, *, by_county: bool = False) -> Difference:
    databases = [data.table("databases", *DATABASES_SCHEMA) for data in (old, new)]
    pairs_by_county = by_county or any(rows.height != 1 for rows in databases)
    if pairs_by_county:
        for rows in databases:
            _refuse_unpairable(rows)
    own_ids, notes = _find_differing_ids(*databases)
    layouts = [data.table("layout", *LAYOUT_SCHEMA) for data in (old, new)]
    tables = sorted({table for layout in layouts for table in layout["table"] if _is_compared(table)})
    cells, totals = [pl.DataFrame(schema=_CELL_SCHEMA)], []
    for table in tables:
        table_cells, counts = _TableComparison(table, own_ids, pairs_by_county, tolerance).compare(old, new)
        cells.append(table_cells)
        if counts["compared"]:
            totals.append({"table": table, **counts})
    summary = pl.DataFrame(totals, _SUMMARY_SCHEMA)
    return Difference(pl.concat(cells), summary, int(summary["compared"].sum()), (*notes, *_list_uncompared(layouts)))


def _is_compared(table: str) -> bool:
    return bool(table_fields(table)) and table != "auditlog"


def _refuse_unpairable(databases: pl.DataFrame) -> None:
    unpairable = databases.filter(pl.col("county").is_null() | pl.col("county").is_duplicated())
    if unpairable.height:
        raise InputError(f"{unpairable['database'][0]} has no county of its own to be paired by. Compare it alone.")


def _find_differing_ids(old: pl.DataFrame, new: pl.DataFrame) -> tuple[OwnIds, list[str]]:
    """Where each side has one county, or one year, and they differ: the IDs that say only that, and a note of it."""
    own_ids, notes = {}, []
    for subject, columns in _REPEATING_COLUMNS.items():
        if old[subject].n_unique() != 1 or new[subject].n_unique() != 1:
            continue
        values = {"old": old[subject][0], "new": new[subject][0]}
        if values["old"] == values["new"]:
            continue
        notes.append(
            f"The old {subject} is {values['old']} and the new {values['new']}, so rows are paired without it."
        )
        for column in columns:
            own_ids[column] = {
                side: _derive_id(column, int(value)) for side, value in values.items() if value is not None
            }
    return own_ids, notes


def _derive_id(column: str, county_or_year: int) -> int:
    if column == "zoneID":
        return county_or_year * ZONES_PER_COUNTY
    if column == "stateID":
        return county_or_year // COUNTIES_PER_STATE
    return county_or_year


class _TableComparison:
    """Compares one table. Paired rows have each value in the columns `old NAME`, `old text NAME` and likewise `new`."""

    def __init__(self, table: str, own_ids: OwnIds, pairs_by_county: bool, tolerance: float) -> None:
        self._table, self._pairs_by_county, self._tolerance = table, pairs_by_county, tolerance
        self._fields = table_fields(table)
        self._keys = key_columns(table)
        self._values = [column for column in self._fields if column not in self._keys]
        self._pairing = ["county", *self._keys] if pairs_by_county else self._keys
        self._own_ids = {column: ids for column, ids in own_ids.items() if column in self._fields}
        if table == "state":  # it may list several states, and needs their IDs to pair its rows
            self._own_ids = {}

    def compare(self, old: Dataset, new: Dataset) -> tuple[pl.DataFrame, dict[str, int]]:
        """The cells that differ, and how many rows are of each kind."""
        key = [*self._pairing, "repeat"]
        pairs = self._select_side(old, "old").join(
            self._select_side(new, "new"), key, how="full", nulls_equal=True, coalesce=True
        )
        pairs = pairs.sort(key).with_row_index("row")
        only_value = self._values[0] if len(self._values) == 1 else None
        findings = [
            self._describe_cells(pairs.filter(pl.col("old").is_null()), "added", only_value),
            self._describe_cells(pairs.filter(pl.col("new").is_null()), "removed", only_value),
        ]
        on_both_sides = pairs.drop_nulls(_SIDES)
        for column in self._values:
            findings.append(self._describe_cells(on_both_sides.filter(self._differs(column)), "changed", column))
        cells = pl.concat(findings).sort("row", maintain_order=True)
        counts = {kind: cells.filter(kind=kind)["row"].n_unique() for kind in _KINDS}
        return cells.select(*_CELL_SCHEMA), {"compared": pairs.height, **counts}

    def _select_side(self, data: Dataset, side: str) -> pl.DataFrame:
        """One side's rows. `repeat` numbers the rows of one key, so that a repeat pairs with the other side's."""
        unparsed_columns = [self._fields[column].unparsed for column in self._values]
        rows = data.table(self._table, *self._fields, "county", *unparsed_columns)
        rows = rows.cast({column: field.dtype for column, field in self._fields.items()})
        for column, ids in self._own_ids.items():
            if side in ids:
                rows = rows.with_columns(pl.col(column).replace(ids[side], _OWN_ID))
        position = pl.int_range(pl.len())
        repeat = position.over(self._pairing) if self._pairing else position
        return rows.sort(*self._pairing, *self._values).select(
            *self._pairing,
            repeat.alias("repeat"),
            pl.lit(True).alias(side),
            *(pl.col(column).alias(f"{side} {column}") for column in self._values),
            *(self._show_value(column).alias(f"{side} text {column}") for column in self._values),
        )

    def _show_value(self, column: str) -> pl.Expr:
        text = pl.col(column).cast(pl.String)
        if column in self._own_ids:
            text = text.replace(str(_OWN_ID), "its own")
        return pl.coalesce(self._fields[column].unparsed, text)

    def _differs(self, column: str) -> pl.Expr:
        texts_differ = pl.col(f"old text {column}").ne_missing(pl.col(f"new text {column}"))
        if self._fields[column].kind != "number":
            return texts_differ
        old, new = pl.col(f"old {column}"), pl.col(f"new {column}")
        is_near = (new - old).abs() <= self._tolerance * pl.max_horizontal(old.abs(), new.abs())
        return texts_differ & ~(is_near.fill_null(False) & (new - old).is_finite())

    def _describe_cells(self, pairs: pl.DataFrame, kind: str, column: str | None) -> pl.DataFrame:
        no_text = pl.lit(None, pl.String)
        return pairs.select(
            "row",
            kind=pl.lit(kind),
            table=pl.lit(self._table),
            county=pl.col("county") if self._pairs_by_county else no_text,
            key=self._word_key(),
            column=pl.lit(column, pl.String),
            old=pl.col(f"old text {column}") if column else no_text,
            new=pl.col(f"new text {column}") if column else no_text,
        )

    def _word_key(self) -> pl.Expr:
        """Such as `sourceTypeID 21, ageID 3`, without the IDs that are just the database's own."""
        parts = []
        for column in self._keys:
            words = pl.format(f"{column} {{}}", pl.col(column).cast(pl.String).fill_null("blank"))
            if column in self._own_ids:
                words = pl.when(pl.col(column).ne_missing(_OWN_ID)).then(words)
            parts.append(words)
        return pl.concat_str(parts, separator=", ", ignore_nulls=True) if parts else pl.lit("")


def _list_uncompared(layouts: Sequence[pl.DataFrame]) -> Iterator[str]:
    for layout in layouts:
        for entry in layout.filter(pl.col("rows") > 0).iter_rows(named=True):
            if not _is_compared(entry["table"]):
                yield f"{entry['source']} is not compared, as it is no input of MOVES."
            elif entry["extra"]:
                yield f"{entry['source']}: not compared, as MOVES has no such column: {', '.join(entry['extra'])}."
