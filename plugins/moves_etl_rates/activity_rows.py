"""Reads the rows of a table of activity, and sums them to the cells that rates are given for."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial

import attrs
import polars as pl

from moves_etl import Context, Field, InputError, Table
from moves_etl.domain.fields import fold
from moves_etl.domain.output_tables import SATURATED, match_fields
from moves_etl.tables.grouping import group_rows
from moves_etl.tables.moves.duplicates import ROW_NUMBER_COLUMNS, find_duplicates
from moves_etl.tables.moves.faults import Fault, find_incomplete_tables, report_duplicates
from moves_etl.tables.moves.run_units import UNIT_KINDS
from moves_etl.tables.sums.hashes import Hashes, hash_keys, open_hashes
from moves_etl.tables.threads import map_in_threads
from moves_etl_rates import speeds
from moves_etl_rates.activity import AMOUNT_COLUMNS, KINDS, Activity
from moves_etl_rates.keys import KEY_COLUMNS, KEY_FIELDS, KEYS

_COUNTY = KEY_FIELDS["countyID"]
_KEY_FIELDS = KEY_FIELDS | {"county": _COUNTY, "FIPS": _COUNTY, "hourDayID": Field("hour_day", "integer")}
_SPEED_FIELDS = dict.fromkeys(("averageSpeed", "avgSpeed", "linkAvgSpeed", "speed"), Field("speed", "number"))
HEADER_COLUMNS = (*_KEY_FIELDS, *_SPEED_FIELDS, *AMOUNT_COLUMNS)
# Rows that differ in one of these must not be added: they repeat the activity, or the column was meant as a key.
_REPEATING_NAMES = (
    "scenario", "MOVESScenario", "alternative", "case", "pollutant", "process", "run", "MOVESRun", "iteration",
    "activityType",
)  # fmt: skip
_TIME_NAMES = ("year", "month", "day", "dayType", "date", "season", "hour")
_NEVER_ADDED_OVER = {fold(name + ending) for name in (*_REPEATING_NAMES, *_TIME_NAMES) for ending in ("", "ID", "Name")}
_UNIT_COLUMNS = ("unit", "units", "distanceunit", "distanceunits")
_MOST_ROWS_AT_ONCE = 600_000


def identify_kind(table: Table) -> str | None:
    """The kind of activity whose amounts a table has. Its name decides between several."""
    folded_columns = set(map(fold, table.columns))
    kinds = [name for name, kind in KINDS.items() if folded_columns.intersection(map(fold, kind.columns))]
    if table.name.lower() in kinds:
        return table.name.lower()
    if len(kinds) > 1:
        raise InputError(f"{table.label} has columns of both {' and '.join(kinds)}. Give each a table of its own.")
    return kinds[0] if kinds else None


def read_activity(table: Table, kind: str, keeps_links: bool, year: int | None, context: Context) -> Activity | None:
    """None for a table with no amount at all, such as a sheet of the template that was left as it came."""
    fields = _find_fields(table, kind)
    other_columns = [name for name in table.columns if name not in fields and not _is_row_number(name)]
    if other_columns:
        _refuse_rows_that_do_not_add(table, kind, other_columns, [field.name for field in fields.values()])
        context.notice(f"{table.label}: rows that differ only in {', '.join(other_columns)} are added up.")
    # These only tell rows apart, so they may hold any text.
    unused_links = [] if keeps_links else [column for column, field in fields.items() if field.name == "link"]
    fields |= {column: Field(f"name {number}", "text") for number, column in enumerate([*other_columns, *unused_links])}
    sums = _sum_table_quickly(table, kind, fields, unused_links, context)
    if sums.tally.blank_rows == sums.tally.rows:
        return None
    faults = find_incomplete_tables([(table, sums.tally.rows)])
    if sums.may_have_repeats:
        faults += _find_repeats(table, fields, year)
    if sums.tally.miles_beyond_bins:
        context.notice(
            f"{table.label}: {sums.tally.miles_beyond_bins:,.6g} miles are slower than {speeds.SLOWEST} or faster than "
            f"{speeds.FASTEST:g} mph, and take the rates of the nearest bin."
        )
    activity = Activity(kind, table.label, _finish_cells(sums.cells), sums.tally.total, other_columns, faults)
    if kind == "population":
        _refuse_vehicles_by_road(activity)
    return activity


def _find_fields(table: Table, kind: str) -> dict[str, Field]:
    wanted_fields = _KEY_FIELDS | dict.fromkeys(KINDS[kind].columns, Field("quantity", "number"))
    if kind == "distance":
        wanted_fields |= _SPEED_FIELDS
    fields = match_fields(wanted_fields, table.columns)
    names = [field.name for field in fields.values()]
    if same_columns := [column for column, field in fields.items() if names.count(field.name) > 1]:
        raise InputError(f"{table.label}: the columns {' and '.join(same_columns)} say the same thing. Keep one.")
    if "speed" in names and "speed_bin" in names:
        raise InputError(f"{table.label} has both a speed and a speed bin. Keep the one that the rates are to follow.")
    return fields


def _is_row_number(column: str) -> bool:
    return re.fullmatch(ROW_NUMBER_COLUMNS, fold(column)) is not None


def _refuse_rows_that_do_not_add(table: Table, kind: str, other_columns: Sequence[str], keys: Collection[str]) -> None:
    """Refuse a column that is no key, where it shows that the rows must not be added, or are not in miles."""
    known_keys = (*keys, "hour", "day") if "hour_day" in keys else tuple(keys)
    dividing_columns = [
        column
        for column in other_columns
        if fold(column) in _NEVER_ADDED_OVER and not fold(column).startswith(known_keys)  # as monthName beside monthID
    ]
    unit_columns = [column for column in other_columns if kind == "distance" and fold(column) in _UNIT_COLUMNS]
    values: dict[str, set[str]] = {column: set() for column in (*dividing_columns, *unit_columns)}
    if not values:
        return
    for block in table.values({column: Field(column, "code") for column in values}):
        for column in values:
            values[column].update(block[column].drop_nulls().unique())
        for column in dividing_columns:
            _refuse_several_values(table, column, values[column])
        for column in unit_columns:
            _refuse_other_units(table, column, values[column])


def _refuse_several_values(table: Table, column: str, values: Collection[str]) -> None:
    if len(values) > 1:
        first, second, *_ = sorted(values)
        raise InputError(
            f"{table.label} has rows for {column} {first} and {second}, which is not a key. "
            "Keep the rows of one, or give times as yearID, monthID, dayID and hourID. "
            "If they are to be added, delete the column."
        )


def _refuse_other_units(table: Table, column: str, units: Iterable[str]) -> None:
    if other_units := [unit for unit in units if UNIT_KINDS["distance_unit"].find_code(unit) != "MILE"]:
        raise InputError(f"{table.label}: its {column} is {min(other_units)!r}. Give the distance in miles.")


@attrs.define
class _Tally:
    """Counts the rows of a table as they pass, and refuses those that cannot be used."""

    label: str
    kind: str
    rows: int = 0
    blank_rows: int = 0
    first_blank_row: int = 0
    total: float = 0.0
    miles_beyond_bins: float = 0.0

    def add(self, block: pl.DataFrame) -> None:
        quantity = block["quantity"]
        self._refuse(~quantity.is_finite() | (quantity < 0), f"its {self.kind} must be a number from 0 up")
        self._refuse(quantity >= SATURATED, f"its {self.kind} is the largest that a FLOAT can hold")
        if "speed" in block.columns:
            speed = block["speed"]
            has_speed = (speed.is_finite() & (speed > 0)).fill_null(False)
            self._refuse(~has_speed & (quantity > 0), "its speed must be a number above 0")
            self.miles_beyond_bins += float(quantity.filter((speed < speeds.SLOWEST) | (speed > speeds.FASTEST)).sum())
        if quantity.has_nulls() and not self.blank_rows:
            self.first_blank_row = self._find_first_row(quantity.is_null())
        self.rows += block.height
        self.blank_rows += quantity.null_count()
        self.total += float(quantity.sum())
        if 0 < self.blank_rows < self.rows:
            raise InputError(
                f"{self.label}, row {self.first_blank_row:,} under the header: its {self.kind} is empty. "
                "Fill it in, with 0 for none, or delete the row."
            )

    def _refuse(self, is_wrong: pl.Series, rule: str) -> None:
        if is_wrong.any():
            row = self._find_first_row(is_wrong)
            raise InputError(f"{self.label}, row {row:,} under the header: {rule}. Correct it.")

    def _find_first_row(self, is_marked: pl.Series) -> int:
        """Its number in the table, from a mark for each row of the block that is being added."""
        return self.rows + int(is_marked.fill_null(False).arg_true()[0]) + 1


@attrs.frozen
class _Sums:
    cells: pl.DataFrame
    tally: _Tally
    may_have_repeats: bool


def _sum_table_quickly(
    table: Table, kind: str, fields: Mapping[str, Field], unused_links: Sequence[str], context: Context
) -> _Sums:
    """Link IDs are nearly always numbers, and reading them as text takes as long as all the rest. So try numbers first.

    Equal texts are equal numbers, so no repeat is missed. An error that is not the links' comes again the second time.
    """
    if unused_links:
        numeric_links = {column: Field(fields[column].name, "integer") for column in unused_links}
        with suppress(InputError):
            return _sum_table(table, kind, {**fields, **numeric_links}, context)
    return _sum_table(table, kind, fields, context)


def _sum_table(table: Table, kind: str, fields: Mapping[str, Field], context: Context) -> _Sums:
    tally = _Tally(table.label, kind)
    with open_hashes() as key_hashes:
        blocks = _check_blocks(table.values(fields, partial(context.progress, table.label)), tally, key_hashes)
        cells = _add_up(map_in_threads(_sum_block, blocks))
        return _Sums(cells, tally, may_have_repeats=len(key_hashes.repeated()) > 0)


def _check_blocks(blocks: Iterable[pl.DataFrame], tally: _Tally, key_hashes: Hashes) -> Iterator[pl.DataFrame]:
    for block in blocks:
        tally.add(block)
        key_hashes.add(hash_keys(block, [name for name in block.columns if name != "quantity"]))
        yield from block.iter_slices(_MOST_ROWS_AT_ONCE)


def _sum_block(block: pl.DataFrame) -> pl.DataFrame:
    """The sums by the keys, with 0 for none."""
    columns = {column.name: column for column in block}
    if "zone" in columns:  # the county, and one more digit
        columns.setdefault("county_id", columns["zone"] // 10)
    if "hour_day" in columns:  # the hour, and one digit for the day
        columns.setdefault("hour", columns["hour_day"] // 10)
        columns.setdefault("day", columns["hour_day"] % 10)
    keys = {key: columns[key].fill_null(0) for key in KEYS if key in columns}
    cells = pl.DataFrame(keys | {"quantity": block["quantity"]})
    if "speed" in columns:
        cells = speeds.share_between_bins(cells, block["speed"])
    return _sum_cells(cells)


def _sum_cells(cells: pl.DataFrame) -> pl.DataFrame:
    keys = [column for column in cells.columns if column in KEYS]
    return group_rows(cells, keys, *(pl.sum(column) for column in cells.columns if column not in KEYS))


def _add_up(partial_sums: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """The sums of all blocks. They are merged whenever those waiting outgrow the merged ones, which bounds memory."""
    parts: list[pl.DataFrame] = []
    for part in partial_sums:
        parts.append(part)
        merged, *waiting = parts
        if sum(map(len, waiting)) > max(merged.height, _MOST_ROWS_AT_ONCE):
            parts = [_sum_cells(pl.concat(parts, rechunk=True))]
    return _sum_cells(pl.concat(parts, rechunk=True)) if parts else pl.DataFrame()


def _finish_cells(cells: pl.DataFrame) -> pl.DataFrame:
    """The cells of an `Activity`: with null for a key's 0, and without the keys that no row has."""
    if "next_bin_quantity" in cells.columns:
        cells = _sum_cells(speeds.add_next_bins(cells))
    has_project_links = "link" in cells.columns and (cells["link"] != 0).any()  # of which one may be link 0
    keep_their_zeros = ["quantity", "link"] if has_project_links else ["quantity"]
    cells = cells.with_columns(pl.exclude(keep_their_zeros).replace(0, None))
    filled_keys = [key for key in KEYS if key in cells.columns and cells[key].count()]
    return cells.select(*filled_keys, "quantity", table_amount="quantity")


def _refuse_vehicles_by_road(population: Activity) -> None:
    for key in ("road_type", "speed_bin"):
        if population.has(key) and population.cells[key].n_unique() > 1:
            raise InputError(
                f"{population.label} has several values of {KEY_COLUMNS[key]}, so a vehicle may count more than once. "
                "Give each vehicle once, without that column."
            )


def _find_repeats(table: Table, fields: Mapping[str, Field], year: int | None) -> list[Fault]:
    """Rows that nothing tells apart may be two links, or one row pasted twice."""
    key = {column: field for column, field in fields.items() if field.name != "quantity"}
    (quantity_column,) = fields.keys() - key.keys()
    remedy = (
        "Delete the copies, or add a column, such as linkID, that tells the rows apart. "
        "If they are parts of one total, --waive moves.repeated-rows adds them."
    )
    return [
        report_duplicates(table.label, duplicates, remedy=remedy)
        for duplicates in find_duplicates(table, key, quantity_column)
        if year is None or duplicates.place.get("year") in (year, 0, None)
    ]
