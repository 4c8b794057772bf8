"""Reads the user's activity, and sums it to the cells that rates are given for."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

import attrs
import polars as pl

from moves_etl import Context, Field, InputError
from moves_etl.domain import output_tables
from moves_etl.domain.fields import fold
from moves_etl.tables.grouping import group_rows
from moves_etl.tables.moves.duplicates import find_duplicates
from moves_etl.tables.moves.faults import Fault, repeat_fault, shortfalls
from moves_etl.tables.sums.hashes import Hashes, hash_keys, open_hashes
from moves_etl.tables.table import Table
from moves_etl.tables.threads import map_in_threads
from moves_etl_rates.tables import DIMENSIONS, IDS, cell_of

# The spellings of each kind's quantity, the first of them ours.
QUANTITIES = {
    "distance": ("distance", "miles", "VMT"),
    "population": ("population", "sourceTypePopulation"),
    "starts": ("starts",),
    "hotelling": ("hotellingHours",),
    "idle": ("idleHours", "offNetworkIdleHours"),
}
UNITS = {"distance": "MILE", "population": "EACH", "starts": "EACH", "hotelling": "HR", "idle": "HR"}
_SPEED = Field("speed", "number")
_KEYS = IDS | {"county": IDS["countyID"], "FIPS": IDS["countyID"], "hourDayID": Field("hour_day", "integer")}
_SPEEDS = dict.fromkeys(("averageSpeed", "avgSpeed", "linkAvgSpeed", "speed"), _SPEED)
KNOWN_COLUMNS = (*_KEYS, *_SPEEDS, *(name for names in QUANTITIES.values() for name in names))
# Columns by which a table repeats its activity, or which a user may have meant as keys.
_SCENARIOS = ("scenario", "MOVESScenario", "alternative", "case")
_REPEATERS = (*_SCENARIOS, "pollutant", "process", "run", "MOVESRun", "iteration", "activityType")
_NEAR_KEYS = ("year", "month", "day", "dayType", "date", "season", "hour")
_APART = {fold(name + end) for name in (*_REPEATERS, *_NEAR_KEYS) for end in ("", "ID", "Name")}
_UNIT_COLUMNS = ("unit", "units", "distanceunit", "distanceunits")
_ROW_NUMBERS = re.compile(r"x1?|1|index|row|unnamed\d+|indexlevel\d+|")  # as R and pandas write them, folded
_HELD_ROWS = 600_000
SLOWEST, FASTEST = 2.5, 75.0  # the speeds of bins 1 and 16; bin n between them stands for 5 (n - 1) mph


@attrs.frozen(eq=False)
class Activity:
    """Cells with their `quantity`, and the part of the table's total that each was `given` as.

    `others` are the columns that are no keys.
    """

    kind: str
    label: str
    cells: pl.DataFrame
    read: float
    others: Sequence[str] = ()
    faults: Sequence[Fault] = ()

    def has(self, column: str) -> bool:
        return column in self.cells.columns


def kind_of(table: Table) -> str | None:
    present = set(map(fold, table.columns))
    kinds = [kind for kind, names in QUANTITIES.items() if present & set(map(fold, names))]
    if len(kinds) > 1 and table.name.lower() not in kinds:
        raise InputError(f"{table.label} has columns of both {' and '.join(kinds)}. Give each a table of its own.")
    return table.name.lower() if table.name.lower() in kinds else next(iter(kinds), None)


def read_activity(table: Table, kind: str, links: bool, year: int | None, context: Context) -> Activity | None:
    """None for a table with no quantity at all, such as a sheet of the template that was left as it came."""
    wanted = _KEYS | dict.fromkeys(QUANTITIES[kind], Field("quantity", "number"))
    wanted |= _SPEEDS if kind == "distance" else {}
    fields = output_tables.present(wanted, table.columns)
    names = [field.name for field in fields.values()]
    if twice := [column for column, field in fields.items() if names.count(field.name) > 1]:
        raise InputError(f"{table.label}: the columns {' and '.join(twice)} say the same thing. Keep one.")
    if {"speed", "speed_bin"} <= set(names):
        raise InputError(f"{table.label} has both a speed and a speed bin. Keep the one that the rates are to follow.")
    others = [column for column in table.columns if column not in fields and not _ROW_NUMBERS.fullmatch(fold(column))]
    if others:
        _refuse_unlike_rows(table, kind, others, names)
        context.notice(f"{table.label}: rows that differ only in {', '.join(others)} are added up.")
    # These only tell rows apart, so they may hold any text.
    labels = [*others, *(column for column, field in fields.items() if field.name == "link" and not links)]
    fields |= {column: Field(f"name {number}", "text") for number, column in enumerate(labels)}
    with open_hashes() as hashes:
        tally = _Tally(table.label, kind, hashes)
        blocks = tally.checked(table.values(fields, lambda done, total: context.progress(table.label, done, total)))
        sums: list[pl.DataFrame] = []
        for part in map_in_threads(lambda block: _summed(_cells(block)), blocks):
            sums.append(part)
            if sum(frame.height for frame in sums[1:]) > max(sums[0].height, _HELD_ROWS):
                sums = [_summed(pl.concat(sums, rechunk=True))]
        has_repeats = len(hashes.repeated()) > 0
    if tally.blank == tally.rows:
        return None
    faults = [*shortfalls([(table, tally.rows)]), *(_repeats(table, fields, year) if has_repeats else ())]
    if tally.clamped:
        context.notice(
            f"{table.label}: {tally.clamped:,.6g} miles are slower than {SLOWEST} or faster than {FASTEST:g} mph, "
            "and take the rates of the nearest bin."
        )
    cells = _in_both_bins(_summed(pl.concat(sums, rechunk=True)))
    kept_zeros = ["link"] if "link" in cells.columns and (cells["link"] != 0).any() else []  # a project's link 0
    cells = cells.with_columns(pl.exclude("quantity", *kept_zeros).replace(0, None))
    held = [key for key in DIMENSIONS if key in cells.columns and cells[key].count()]
    for key in ("road_type", "speed_bin") if kind == "population" else ():
        if key in held and cells[key].n_unique() > 1:
            raise InputError(
                f"{table.label} has several values of {DIMENSIONS[key]}, so a vehicle may count more than once. "
                "Give each vehicle once, without that column."
            )
    return Activity(kind, table.label, cells.select(*held, "quantity", given="quantity"), tally.total, others, faults)


def _repeats(table: Table, fields: Mapping[str, Field], year: int | None) -> Iterator[Fault]:
    """Rows that nothing tells apart may be two links, or one row pasted twice."""
    key = {column: field for column, field in fields.items() if field.name != "quantity"}
    (quantity,) = fields.keys() - key.keys()
    remedy = (
        "Delete the copies, or add a column, such as linkID, that tells the rows apart. "
        "If they are parts of one total, --waive moves.repeated-rows adds them."
    )
    for found in find_duplicates(table, key, quantity):
        if year is None or found.place.get("year") in (year, 0, None):
            yield repeat_fault(table.label, found) | {"remedy": remedy}


def _refuse_unlike_rows(table: Table, kind: str, others: Sequence[str], keys: Collection[str]) -> None:
    """Refuse a column that is no key, where it shows that the rows must not be added, or are not in miles."""
    given = {*keys, *(("hour", "day") if "hour_day" in keys else ())}
    # A monthName beside monthID says nothing more.
    apart = [c for c in others if fold(c) in _APART and not any(fold(c).startswith(key) for key in given)]
    units = [column for column in others if kind == "distance" and fold(column) in _UNIT_COLUMNS]
    seen: dict[str, set[str]] = {column: set() for column in (*apart, *units)}
    for block in table.values({column: Field(column, "code") for column in seen}) if seen else ():
        for column, values in seen.items():
            values.update(block[column].drop_nulls().unique())
            if column in units:
                if wrong := sorted(unit for unit in values if fold(unit) not in ("mi", "mile", "miles")):
                    raise InputError(f"{table.label}: its {column} is {wrong[0]!r}. Give the distance in miles.")
            elif len(values) > 1:
                first, second, *_ = sorted(values)
                raise InputError(
                    f"{table.label} has rows for {column} {first} and {second}, which is not a key. "
                    "Keep the rows of one, or give times as yearID, monthID, dayID and hourID. "
                    "If they are to be added, delete the column."
                )


@attrs.define
class _Tally:
    label: str
    kind: str
    hashes: Hashes
    rows: int = 0
    blank: int = 0
    total: float = 0.0
    clamped: float = 0.0

    def checked(self, blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        first_blank = 0
        for block in blocks:
            quantity = block["quantity"]
            if quantity.has_nulls() and not self.blank:
                first_blank = self.rows + quantity.is_null().arg_true()[0] + 1
            self._refuse(~quantity.is_finite() | (quantity < 0), f"its {self.kind} must be a number from 0 up")
            self._refuse(quantity >= output_tables.SATURATED, f"its {self.kind} is the largest that a FLOAT can hold")
            if "speed" in block.columns:
                speed = block["speed"]
                unknown = ~(speed.is_finite() & (speed > 0)).fill_null(False)
                self._refuse(unknown & (quantity > 0), "its speed must be a number above 0")
                self.clamped += float(quantity.filter((speed < SLOWEST) | (speed > FASTEST)).sum())
            self.rows, self.blank = self.rows + block.height, self.blank + quantity.null_count()
            self.total += float(quantity.sum())
            if 0 < self.blank < self.rows:
                raise InputError(
                    f"{self.label}, row {first_blank:,} under the header: its {self.kind} is empty. "
                    "Fill it in, with 0 for none, or delete the row."
                )
            self.hashes.add(hash_keys(block, [name for name in block.columns if name != "quantity"]))
            yield from block.iter_slices(_HELD_ROWS)

    def _refuse(self, wrong: pl.Series, rule: str) -> None:
        if wrong.any():
            row = self.rows + wrong.fill_null(False).arg_true()[0] + 1
            raise InputError(f"{self.label}, row {row:,} under the header: {rule}. Correct it.")


def _cells(block: pl.DataFrame) -> pl.DataFrame:
    """The keys, with 0 for none, and the quantity."""
    columns = {column.name: column for column in block}
    if "zone" in columns:
        columns.setdefault("county_id", columns["zone"] // 10)
    if "hour_day" in columns:
        columns = {"hour": columns["hour_day"] // 10, "day": columns["hour_day"] % 10} | columns
    keys = {key: columns[key].fill_null(0) for key in DIMENSIONS if key in columns}
    cells = pl.DataFrame(keys | {"quantity": block["quantity"]})
    return _interpolated(cells, block["speed"]) if "speed" in columns else cells


def _summed(cells: pl.DataFrame) -> pl.DataFrame:
    keys = [column for column in cells.columns if column in DIMENSIONS]
    return group_rows(cells, keys, *(pl.sum(column) for column in cells.columns if column not in keys))


def _interpolated(cells: pl.DataFrame, speeds: pl.Series) -> pl.DataFrame:
    """Each row's miles in the bin below its speed and in that `above`, which gives what an interpolated rate would."""
    speed = speeds.fill_nan(None).fill_null(SLOWEST).clip(SLOWEST, FASTEST)
    place = (speed / SLOWEST).zip_with(speed < 5, speed / 5 + 1)
    lower = place.floor()
    above = cells["quantity"] * (place - lower)
    kept = [column for column in cells if column.name != "quantity"]
    shares = (cells["quantity"] - above).alias("quantity"), above.alias("above")
    return pl.DataFrame([*kept, lower.cast(pl.Int64).alias("speed_bin"), *shares])


def _in_both_bins(cells: pl.DataFrame) -> pl.DataFrame:
    if "above" not in cells.columns:
        return cells
    upper = cells.filter(pl.col("above") > 0).with_columns(pl.col("speed_bin") + 1, quantity="above")
    return _summed(pl.concat([cells, upper], rechunk=True).drop("above"))


def refuse_subtotals(activity: Activity, met: pl.DataFrame) -> None:
    """Where the rates hold for every value of a key, a row of totals meets them as well as the rows that it sums."""
    keys = [key for key in DIMENSIONS if activity.has(key)]
    if not any(met[key].has_nulls() for key in keys):
        return
    cells = met.filter(pl.col("given") > 0).select(keys)
    blanks = cells.select(pl.all().is_null()).unique(maintain_order=True)
    for blank in (blank for blank in blanks.iter_rows(named=True) if any(blank.values())):
        empty, filled = [key for key in keys if blank[key]], [key for key in keys if not blank[key]]
        coarse = cells.filter(pl.all_horizontal(pl.col(empty).is_null())).drop_nulls(filled or None)
        finer = cells.filter(pl.any_horizontal(pl.col(empty).is_not_null()))
        if (both := finer.join(coarse, on=filled, how="semi", maintain_order="left") if filled else finer).height:
            raise InputError(
                f"{activity.label}: a row with no {' and no '.join(DIMENSIONS[key] for key in empty)} may be a total "
                f"that includes {cell_of(both)}. Delete the totals, or fill in the keys."
            )


def require(activity: Activity, columns: Collection[str], purpose: str) -> None:
    if absent := [DIMENSIONS[column] for column in columns if not activity.has(column)]:
        raise InputError(f"{activity.label} has no column {' and no '.join(absent)}, which {purpose}. Add it.")
