"""Reads the user's activity, and sums it to the cells that rates are given for."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import attrs
import polars as pl

from moves_etl import Context, Field, InputError, fold, group_rows, map_in_threads
from moves_etl_movesdb import output_tables
from moves_etl_movesdb.database import StoredTable
from moves_etl_movesdb.rates.tables import DIMENSIONS, IDS, cell_of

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
_REPEATERS = ("pollutant", "process", "scenario", "MOVESScenario", "run", "MOVESRun", "iteration", "activityType")
_NEAR_KEYS = ("year", "month", "day", "dayType", "date", "season", "hour")
_APART = {fold(name + end) for name in (*_REPEATERS, *_NEAR_KEYS) for end in ("", "ID", "Name")}
_UNIT_COLUMNS = ("unit", "units", "distanceunit", "distanceunits")
_FEW_ROWS = 10
_HELD_ROWS = 600_000
SLOWEST, FASTEST = 2.5, 75.0  # the speeds of bins 1 and 16; bin n between them stands for 5 (n - 1) mph


@attrs.frozen(eq=False)
class Activity:
    """Cells with their `quantity`, and the part of the table's total that each was `given` as."""

    kind: str
    label: str
    cells: pl.DataFrame
    read: float

    def has(self, column: str) -> bool:
        return column in self.cells.columns


def kind_of(table: StoredTable) -> str | None:
    present = set(map(fold, table.columns))
    kinds = [kind for kind, names in QUANTITIES.items() if present & set(map(fold, names))]
    if len(kinds) > 1 and table.name.lower() not in kinds:
        raise InputError(f"{table.label} has columns of both {' and '.join(kinds)}. Give each a table of its own.")
    return table.name.lower() if table.name.lower() in kinds else next(iter(kinds), None)


def read_activity(table: StoredTable, kind: str, links: bool, context: Context) -> Activity | None:
    """None for a table with no quantity at all, such as a sheet of the template that was left as it came."""
    wanted = _KEYS | dict.fromkeys(QUANTITIES[kind], Field("quantity", "number"))
    wanted |= _SPEEDS if kind == "distance" else {}
    fields = output_tables.present(wanted, table.columns)
    names = [field.name for field in fields.values()]
    if twice := [column for column, field in fields.items() if names.count(field.name) > 1]:
        raise InputError(f"{table.label}: the columns {' and '.join(twice)} say the same thing. Keep one.")
    if {"speed", "speed_bin"} <= set(names):
        raise InputError(f"{table.label} has both a speed and a speed bin. Keep the one that the rates are to follow.")
    if others := [column for column in table.columns if column not in fields]:
        _refuse_unlike_rows(table, kind, others, names)
        context.notice(f"{table.label}: {', '.join(others)} not read, so rows with the same keys are added up.")
    fields = {column: field for column, field in fields.items() if links or field.name != "link"}
    # Two links may well have the same miles, so only a table by keys alone can show a row to be a copy.
    tally = _Tally(table.label, kind, hashes=None if others or {"link", "speed"} & set(names) else [])
    blocks = tally.checked(table.blocks(fields, lambda done, total: context.progress(table.label, done, total)))
    sums: list[pl.DataFrame] = []
    for part in map_in_threads(lambda block: _summed(_cells(block)), blocks):
        sums.append(part)
        if sum(frame.height for frame in sums[1:]) > max(sums[0].height, _HELD_ROWS):
            sums = [_summed(pl.concat(sums, rechunk=True))]
    if tally.blank == tally.rows:
        return None
    if tally.hashes:
        _judge_copies(pl.concat(tally.hashes), tally, context)
    if tally.clamped:
        context.notice(
            f"{table.label}: {tally.clamped:,.6g} miles are slower than {SLOWEST} or faster than {FASTEST:g} mph, "
            "and take the rates of the nearest bin."
        )
    cells = _in_both_bins(_summed(pl.concat(sums, rechunk=True)))
    cells = cells.with_columns(pl.exclude("quantity").replace(0, None))
    held = [key for key in DIMENSIONS if key in cells.columns and cells[key].count()]
    for key in ("road_type", "speed_bin") if kind == "population" else ():
        if key in held and cells[key].n_unique() > 1:
            raise InputError(
                f"{table.label} has several values of {DIMENSIONS[key]}, so a vehicle may count more than once. "
                "Give each vehicle once, without that column."
            )
    return Activity(kind, table.label, cells.select(*held, "quantity", given="quantity"), tally.total)


def _judge_copies(hashes: pl.Series, tally: _Tally, context: Context) -> None:
    """A few equal rows may be links that are alike. Where every row has its copy, the table was pasted twice."""
    counts = hashes.unique_counts()
    found = f"{tally.label}: {len(hashes) - len(counts):,} rows have the keys and the {tally.kind} of an earlier row"
    if len(counts) >= _FEW_ROWS and (counts > 1).all():
        raise InputError(f"{found}. Delete the copies, or add a column, such as linkID, that tells them apart.")
    if len(hashes) > len(counts):
        context.notice(f"{found}, and are added to it. Check that they are not copies.")


def _refuse_unlike_rows(table: StoredTable, kind: str, others: Sequence[str], keys: Collection[str]) -> None:
    """Refuse a column that is not read, where it shows that the rows must not be added, or are not in miles."""
    given = {*keys, *(("hour", "day") if "hour_day" in keys else ())}
    # A monthName beside monthID says nothing more.
    apart = [c for c in others if fold(c) in _APART and not any(fold(c).startswith(key) for key in given)]
    units = [column for column in others if kind == "distance" and fold(column) in _UNIT_COLUMNS]
    seen: dict[str, set[str]] = {column: set() for column in (*apart, *units)}
    for block in table.blocks({column: Field(column, "code") for column in seen}) if seen else ():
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
    rows: int = 0
    blank: int = 0
    total: float = 0.0
    clamped: float = 0.0
    hashes: list[pl.Series] | None = None

    def checked(self, blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        first_blank = 0
        for block in blocks:
            quantity = block["quantity"]
            if quantity.has_nulls() and not self.blank:
                first_blank = self.rows + quantity.is_null().arg_true()[0] + 1
            self._refuse(~quantity.is_finite() | (quantity < 0), f"its {self.kind} must be a number from 0 up")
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
            if self.hashes is not None:
                self.hashes.append(block.filter(quantity != 0).hash_rows())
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
