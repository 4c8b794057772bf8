"""Which table serves which process, and the account of the activity that it was applied to."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import attrs
import polars as pl

from moves_etl import Context, InputError
from moves_etl.domain.fields import fold
from moves_etl_rates.activity import UNITS, Activity, refuse_subtotals, require
from moves_etl_rates.gaps import NO_GAPS, gaps_in
from moves_etl_rates.join import Match, match
from moves_etl_rates.library import Library
from moves_etl_rates.stand_ins import with_stand_ins
from moves_etl_rates.tables import (
    ALL_PROCESSES,
    DIMENSIONS,
    DISTANCE,
    HOUR,
    OFF_NETWORK,
    PROFILE,
    START,
    STARTING,
    STARTS,
    VEHICLE,
    cell_of,
)
from moves_etl_rates.unused import unused_cells, unused_processes, unused_vehicles

_RUNNING, _HOTELLING = (1, 9, 10, 15), (17, 90, 91, 93)
_EVAPORATING = (11, 13, 18, 19)
_VENTING = 12
_TIME = ("month", "day", "hour")
_NO_ENGINE = (203, 204)  # hotelling on shore power or with everything off needs no rate
# The activity that a table's rates take where they are not broken out by process.
_KINDS = {
    DISTANCE: ("distance", "idle"),
    VEHICLE: ("population",),
    PROFILE: ("population",),
    START: ("starts",),
    HOUR: (),
}
_OFF = pl.col("road_type").eq_missing(OFF_NETWORK)


@attrs.frozen
class Use:
    """A table's rates of some processes, and the activity that they are multiplied by."""

    table: str
    kind: str
    processes: tuple[int, ...]
    where: pl.Expr = attrs.field(factory=lambda: pl.lit(True))

    def rates(self, library: Library) -> pl.DataFrame | None:
        rates = library.tables.get(self.table)
        processes = [*self.processes, ALL_PROCESSES] if self.kind in _KINDS[self.table] else self.processes
        chosen = None if rates is None else rates.filter(self.where, pl.col("process").is_in(processes))
        return chosen if chosen is not None and chosen.height else None


def uses_of(given: Mapping[str, Activity]) -> list[Use]:
    """Starts and hotelling take their own tables where their activity is given, and the per-vehicle rates if not."""
    per_vehicle = _EVAPORATING + STARTING * ("starts" not in given) + _HOTELLING * ("hotelling" not in given)
    return [
        Use(DISTANCE, "distance", (*_RUNNING, *_EVAPORATING, _VENTING), ~_OFF),
        Use(DISTANCE, "idle", _RUNNING, _OFF),
        Use(VEHICLE, "population", per_vehicle),
        Use(PROFILE, "population", (_VENTING,)),
        Use(START, "starts", STARTING),
        Use(HOUR, "hotelling", _HOTELLING),
    ]


@attrs.define(eq=False)
class Method:
    library: Library
    given: dict[str, Activity]
    stand_ins: pl.DataFrame
    context: Context
    gaps: list[pl.DataFrame] = attrs.field(factory=lambda: [NO_GAPS])
    ledger: list[dict[str, object]] = attrs.field(factory=list)

    def apply(self) -> Iterator[tuple[str, pl.DataFrame]]:
        """Blocks of `emissions`, and for each kind of activity the cells that met a rate."""
        _refuse_unknown_processes(self.library)
        _refuse_summed_processes(self.library, self.given)
        self._derive_starts()
        uses, served = uses_of(self.given), list[tuple[str, pl.DataFrame]]()
        for kind, activity in self.given.items():
            cells, matches = self._cells(activity), []
            for use in (use for use in uses if use.kind == kind):
                if (rates := use.rates(self.library)) is not None:
                    matches.append(match(cells, activity.label, rates, use.table, _TIME * (kind == "population")))
                    served.append((use.table, rates))
                    processes = sorted(rates["process"].unique())
                    self.context.notice(f"{_processes(processes)}: {use.table} times {activity.label}.")
                    for rows in matches[-1].products(self.library.run_of):
                        yield "emissions", _placed(rows, kind)
            # The other tables are held to the first by their own checks.
            if matches and kind == next(iter(self.given)):
                self.gaps.append(unused_vehicles(activity, matches[0]))
            if matches and kind == "distance":
                self.gaps.append(unused_cells(activity, matches[0]))
            yield kind, _placed(self._account(activity, cells, matches), kind)
        self._find_lost_vehicles()
        self._find_lone_miles()
        self.gaps.append(unused_processes(self.library.tables, served, self.given))

    def _cells(self, activity: Activity) -> pl.DataFrame:
        if activity.kind == "hotelling":
            require(activity, ["mode"], "says whether the hours are of extended idling (200) or of an APU (201)")
        if activity.kind == "population" and not activity.has("month") and self.stand_ins["month"].count():
            activity = self._in_each_month(activity)
        return with_stand_ins(activity, self.stand_ins).with_row_index("cell")

    def _in_each_month(self, population: Activity) -> Activity:
        months = {*self.stand_ins["month"].drop_nulls()}
        for name in {VEHICLE, PROFILE, STARTS} & set(self.library.tables):
            months.update(self.library.tables[name]["month"].drop_nulls().unique())
        cells = population.cells.join(pl.DataFrame({"month": sorted(months)}), how="cross")
        return attrs.evolve(population, cells=cells.with_columns(pl.col("given") / len(months)))

    def _derive_starts(self) -> None:
        """Where only rateperstart has the start processes, the starts are startspervehicle times the population."""
        tables = self.library.tables
        wanted = "population" in self.given and "starts" not in self.given and {START, STARTS} <= set(tables)
        if not wanted or Use(VEHICLE, "population", STARTING).rates(self.library) is not None:
            return
        population = self.given["population"]
        found = match(self._cells(population), population.label, tables[STARTS], STARTS, _TIME)
        if VEHICLE in tables:  # whose rates would hide that a vehicle has no starts
            starting = match(self._cells(population), population.label, tables[START], START, _TIME).pairs
            lost = starting.unique("cell", maintain_order=True).join(found.pairs, on="cell", how="anti")
            self.gaps.append(gaps_in("missing", population, lost, pl.lit(f"no {STARTS}")))
        rows = pl.concat(found.products(self.library.run_of)) if found.pairs.height else found.pairs
        cells = rows.select(*(name for name in DIMENSIONS if rows[name].count()), "quantity", given="quantity")
        label = f"{STARTS} times {population.label}"
        self.given["starts"] = Activity("starts", label, cells, float(cells["quantity"].sum()))

    def _account(self, activity: Activity, cells: pl.DataFrame, matches: list[Match]) -> pl.DataFrame:
        if activity.kind == "population":  # it has a rate even where another table serves that rate's process
            tables = [name for name in (VEHICLE, STARTS) if name in self.library.tables]
            tables = tables if {"starts", "hotelling"} & set(self.given) else []
            matches = matches + [match(cells, activity.label, self.library.tables[n], n, _TIME) for n in tables]
        met = pl.concat([found.pairs for found in matches] or [cells.clear()], how="diagonal")
        met = met.unique("cell", keep="first", maintain_order=True)
        refuse_subtotals(activity, met)
        own = {"year", "road_type", "speed_bin", "mode", *(_TIME if activity.kind == "population" else ())}
        taken = [name for name in DIMENSIONS if name in met.columns and name not in {*own, *cells.columns}]
        if taken := [DIMENSIONS[name] for name in taken if met[name].count()]:
            _refuse_near_keys(activity, taken)
            self.context.notice(f"{activity.label} has no {', '.join(taken)}, and takes the only one that has rates.")
        unmet = cells.join(met, on="cell", how="anti", maintain_order="left")
        if activity.kind == "hotelling":
            engine_off = pl.col("mode").is_in(_NO_ENGINE).fill_null(False)
            met, unmet = pl.concat([met, unmet.filter(engine_off)], how="diagonal"), unmet.filter(~engine_off)
        self.gaps.append(gaps_in("missing", activity, unmet, pl.lit("no rate")))
        # MOVES leaves out the per-vehicle rates of hours in which nothing happens.
        for found in matches if activity.kind != "population" else ():
            self.gaps.append(gaps_in("incomplete", activity, found.incomplete(), "no rate of " + pl.col("lacks")))
        account = {"name": activity.kind, "unit": UNITS[activity.kind], "read": activity.read}
        self.ledger.append(
            account | {"written": met["given"].sum(), "dropped": unmet["given"].sum(), "reason": "it has no rate"}
        )
        if activity.kind == "population":
            met = met.drop(*_TIME, strict=False).with_columns(quantity="given")
            named = [name for name in _TIME if activity.has(name)]
            times = activity.cells[named].n_unique() if named else 1  # the same vehicles are there each time
            return met.with_columns(pl.col("quantity") / times, month=0, day=0, hour=0)
        return met

    def _find_lost_vehicles(self) -> None:
        """Starts or hotelling hours replace the per-vehicle rates everywhere, so they must be given everywhere."""
        population = self.given.get("population")
        for kind, processes in (("starts", STARTING), ("hotelling", _HOTELLING)):
            rates = Use(VEHICLE, kind, processes, pl.col("rate") > 0).rates(self.library)
            if population is None or kind not in self.given or rates is None:
                continue
            own = self.given[kind]
            key = [name for name in ("county_id", "source_type", "fuel_type") if own.has(name) and population.has(name)]
            if key:
                emitting = match(self._cells(population), population.label, rates, VEHICLE, _TIME).pairs
                lost = emitting.unique("cell", maintain_order=True).join(
                    own.cells, on=key, how="anti", maintain_order="left"
                )
                self.gaps.append(gaps_in("partial", population, lost, pl.lit(f"no row in {own.label}")))

    def _find_lone_miles(self) -> None:
        """The checks of a whole inventory cannot see these: the other vehicles, or the miles, supply the process."""
        miles = self.given.get("distance")
        keys = {"population": ("county_id", "year", "source_type", "fuel_type"), "idle": ("county_id", "month", "day")}
        for kind, names in keys.items():
            if miles and (own := self.given.get(kind)) and (key := [n for n in names if own.has(n) and miles.has(n)]):
                # A key that a row leaves empty holds for every value, and is passed over.
                key = [name for name in key if not own.cells[name].has_nulls()]
                lone = miles.cells.drop_nulls(key).join(own.cells, on=key, how="anti") if key else miles.cells.clear()
                self.gaps.append(gaps_in("partial", miles, lone.sort(pl.all()), pl.lit(f"no row in {own.label}")))


def _refuse_near_keys(activity: Activity, keys: Sequence[str]) -> None:
    """A column such as sourceType may say that the rows are not all of the one source type that has rates."""
    for key, column in product(keys, activity.others):
        if fold(column).startswith(fold(key).removesuffix("id")):
            raise InputError(
                f"{activity.label} has the column {column} and no {key}, and there are rates for only one {key}. "
                f"Give MOVES's IDs as {key}, or delete the column."
            )


def _refuse_unknown_processes(library: Library) -> None:
    known = (*_RUNNING, *STARTING, *_HOTELLING, *_EVAPORATING, _VENTING, ALL_PROCESSES)
    for table, rates in library.tables.items():
        if table != STARTS and (odd := rates.filter(~pl.col("process").is_in(known), pl.col("rate") > 0)).height:
            raise InputError(
                f"{table} has a rate for {cell_of(odd)}, and the method knows no activity for that process. "
                "Export the table with the processID that MOVES wrote, or delete those rows."
            )


def _refuse_summed_processes(library: Library, given: Mapping[str, Activity]) -> None:
    """A rate of all processes has those in it that another rate would add again."""
    for table, rates in library.tables.items():
        if table == STARTS or ALL_PROCESSES not in rates["process"]:
            continue
        if rates["process"].n_unique() > 1:
            raise InputError(f"{table} has processID in one source and not in another. Export them alike.")
        if table == VEHICLE and (kinds := sorted(given.keys() & {"starts", "hotelling"})):
            raise InputError(
                f"{table} has no processID, so its starts and hotelling cannot be taken out. "
                f"Export it with that column, or leave out the table of {kinds[0]}."
            )


def _placed(rows: pl.DataFrame, kind: str) -> pl.DataFrame:
    """All but miles are off-network. What has no hour, in the activity or in its rates, is a whole day's."""
    rows = rows if kind == "distance" else rows.with_columns(road_type=OFF_NETWORK)
    return rows.with_columns(pl.col("hour").fill_null(0)) if kind != "population" and "hour" in rows.columns else rows


def _processes(ids: list[int]) -> str:
    if ids == [ALL_PROCESSES]:
        return "All processes together"
    return f"Process{'es' * (len(ids) > 1)} {', '.join(map(str, ids))}"
