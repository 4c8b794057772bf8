"""Multiplies each kind of activity by its rates, and accounts for all of the activity and all of the rates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import attrs
import polars as pl

from moves_etl import Context, InputError
from moves_etl.domain.dimensions import TIMES
from moves_etl.domain.fields import fold
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl.tables.moves.rate_tables import PER_PROFILE, PER_START, PER_VEHICLE, STARTS_PER_VEHICLE
from moves_etl_rates.activity import KINDS, Activity
from moves_etl_rates.gaps import NO_GAPS, report_gaps
from moves_etl_rates.join import Match, keep_each_cell_once, match_rates
from moves_etl_rates.keys import ALL_PROCESSES, KEY_COLUMNS, KEYS, START_PROCESSES, describe_first_cell
from moves_etl_rates.library import Library
from moves_etl_rates.stand_ins import add_lookup_keys
from moves_etl_rates.unused import find_holes_in_miles, find_unused_processes, find_unused_vehicles
from moves_etl_rates.uses import REPLACE_PER_VEHICLE, Use, list_uses, refuse_unusable_processes

_ENGINE_OFF_MODES = (203, 204)  # hotelling on shore power or with everything off needs no rate
# Where there are miles, there must be a population and idle hours with the same values of these keys.
_KEYS_SHARED_WITH_MILES = {
    "population": ("county_id", "year", "source_type", "fuel_type"),
    "idle": ("county_id", "month", "day"),
}


@attrs.define(eq=False)
class Method:
    """`apply` gives the emissions. When it is done, `used_activity` has the cells of each kind that met a rate."""

    library: Library
    activities: dict[str, Activity]
    stand_ins: pl.DataFrame
    context: Context
    used_activity: dict[str, pl.DataFrame] = attrs.field(factory=dict)
    _gaps: list[pl.DataFrame] = attrs.field(factory=list)
    _ledger: list[dict[str, object]] = attrs.field(factory=list)

    def apply(self) -> Iterator[pl.DataFrame]:
        refuse_unusable_processes(self.library, self.activities)
        if self._needs_derived_starts():
            self.activities["starts"] = self._derive_starts(self.activities["population"])
        all_matches = []
        for activity in self.activities.values():
            cells = self._number_cells(activity)
            matches = list(self._match_uses(activity, cells))
            for match in matches:
                for emissions in match.multiply(self.library.name_run):
                    yield _fill_road_and_hour(emissions, activity.kind)
            if matches:
                self._find_rates_without_rows(activity, matches[0])
            self._account_for(activity, cells, matches)
            all_matches += matches
        self._find_vehicles_without_starts_or_hotelling()
        self._find_miles_without_population_or_idling()
        self._gaps.append(find_unused_processes(self.library.tables, all_matches, self.activities))

    def tabulate_gaps(self) -> pl.DataFrame:
        return pl.concat([NO_GAPS, *self._gaps])

    def tabulate_ledger(self) -> pl.DataFrame:
        return pl.DataFrame(self._ledger).cast(dict.fromkeys(("read", "written", "dropped"), pl.Float64))

    def _number_cells(self, activity: Activity) -> pl.DataFrame:
        """The cells as `match_rates` takes them."""
        if activity.kind == "hotelling":
            activity.require_keys(["mode"], "says whether the hours are of extended idling (200) or of an APU (201)")
        if activity.kind == "population" and not activity.has("month") and self.stand_ins["month"].count():
            activity = self._repeat_in_each_month(activity)
        return add_lookup_keys(activity, self.stand_ins).with_row_index("cell")

    def _repeat_in_each_month(self, population: Activity) -> Activity:
        """A month's stand-in can be looked up only for cells that have a month."""
        months = set(self.stand_ins["month"].drop_nulls())
        for table in (PER_VEHICLE, PER_PROFILE, STARTS_PER_VEHICLE):
            if table in self.library.tables:
                months.update(self.library.tables[table]["month"].drop_nulls().unique())
        cells = population.cells.join(pl.DataFrame({"month": sorted(months)}), how="cross")
        return attrs.evolve(population, cells=cells.with_columns(pl.col("table_amount") / len(months)))

    def _match_uses(self, activity: Activity, cells: pl.DataFrame) -> Iterator[Match]:
        repeats_over = TIMES if activity.kind == "population" else ()
        for use in list_uses(self.activities):
            rates = use.select_rates(self.library) if use.kind == activity.kind else None
            if rates is not None:
                yield match_rates(cells, activity.label, rates, use.table, repeats_over)
                self.context.notice(f"{_word_processes(rates)}: {use.table} times {activity.label}.")

    def _match_population(self, table: str, rates: pl.DataFrame | None = None) -> Match:
        """With some `rates` of a table, or with all."""
        population = self.activities["population"]
        rates = self.library.tables[table] if rates is None else rates
        return match_rates(self._number_cells(population), population.label, rates, table, repeats_over=TIMES)

    def _needs_derived_starts(self) -> bool:
        """Whether only rateperstart has the start processes, and the starts can be had from the population."""
        has_only_population = "population" in self.activities and "starts" not in self.activities
        has_tables = PER_START in self.library.tables and STARTS_PER_VEHICLE in self.library.tables
        per_vehicle_starts = Use(PER_VEHICLE, "population", START_PROCESSES)
        return has_only_population and has_tables and per_vehicle_starts.select_rates(self.library) is None

    def _derive_starts(self, population: Activity) -> Activity:
        match = self._match_population(STARTS_PER_VEHICLE)
        if PER_VEHICLE in self.library.tables:  # whose rates would hide that a vehicle has no starts
            vehicles_with_rates = keep_each_cell_once(self._match_population(PER_START).pairs)
            vehicles_without_starts = vehicles_with_rates.join(match.pairs, on="cell", how="anti")
            self._gaps.append(report_gaps("missing", population, vehicles_without_starts, f"no {STARTS_PER_VEHICLE}"))
        starts = pl.concat(match.multiply(self.library.name_run)) if match.pairs.height else match.pairs
        filled_keys = [key for key in KEYS if starts[key].count()]
        cells = starts.select(*filled_keys, "quantity", table_amount="quantity")
        label = f"{STARTS_PER_VEHICLE} times {population.label}"
        return Activity("starts", label, cells, float(cells["quantity"].sum()))

    def _find_rates_without_rows(self, activity: Activity, match: Match) -> None:
        first_kind = next(iter(self.activities))
        if activity.kind == first_kind:  # the other tables are held to this one by their own checks
            self._gaps.append(find_unused_vehicles(activity, match))
        if activity.kind == "distance":
            self._gaps.append(find_holes_in_miles(activity, match))

    def _account_for(self, activity: Activity, cells: pl.DataFrame, matches: Sequence[Match]) -> None:
        """Divide the cells into those that met a rate and the gaps, and enter both in the ledger."""
        is_population = activity.kind == "population"
        pairs = [match.pairs for match in matches]
        if is_population:
            pairs += self._pair_with_replaced_rates()
        met_cells = keep_each_cell_once(pl.concat(pairs or [cells.clear()], how="diagonal"))
        _refuse_subtotals(activity, met_cells)
        self._report_keys_taken_from_rates(activity, cells, met_cells)
        unmet_cells = cells.join(met_cells, on="cell", how="anti", maintain_order="left")
        if activity.kind == "hotelling":
            needs_no_rate = pl.col("mode").is_in(_ENGINE_OFF_MODES).fill_null(False)
            met_cells = pl.concat([met_cells, unmet_cells.filter(needs_no_rate)], how="diagonal")
            unmet_cells = unmet_cells.filter(~needs_no_rate)
        self._gaps.append(report_gaps("missing", activity, unmet_cells, "no rate"))
        if not is_population:  # MOVES leaves out the per-vehicle rates of hours in which nothing happens
            lack = "no rate of " + pl.col("missing_rate")
            self._gaps += [report_gaps("incomplete", activity, item.find_incomplete_cells(), lack) for item in matches]
        self._ledger.append(_make_ledger_line(activity, met_cells, unmet_cells))
        if is_population:
            met_cells = _count_vehicles_once(activity, met_cells)
        self.used_activity[activity.kind] = _fill_road_and_hour(met_cells, activity.kind)

    def _pair_with_replaced_rates(self) -> list[pl.DataFrame]:
        """A vehicle counts as having a rate even where starts or hotelling hours serve that rate's process."""
        if self.activities.keys().isdisjoint(REPLACE_PER_VEHICLE):
            return []
        tables = [table for table in (PER_VEHICLE, STARTS_PER_VEHICLE) if table in self.library.tables]
        return [self._match_population(table).pairs for table in tables]

    def _report_keys_taken_from_rates(self, activity: Activity, cells: pl.DataFrame, met_cells: pl.DataFrame) -> None:
        """Activity that lacks a key takes the only value that the rates have. Of some keys that needs no remark."""
        unremarkable_keys = {"year", "road_type", "speed_bin", "mode"}
        if activity.kind == "population":
            unremarkable_keys.update(TIMES)
        absent_keys = [key for key in KEYS if key not in cells.columns and key not in unremarkable_keys]
        columns = [KEY_COLUMNS[key] for key in absent_keys if key in met_cells.columns and met_cells[key].count()]
        if columns:
            _refuse_misnamed_keys(activity, columns)
            self.context.notice(f"{activity.label} has no {', '.join(columns)}, and takes the only one that has rates.")

    def _find_vehicles_without_starts_or_hotelling(self) -> None:
        """Starts or hotelling hours replace the per-vehicle rates everywhere, so they must be given everywhere."""
        population = self.activities.get("population")
        for kind, processes in REPLACE_PER_VEHICLE.items():
            activity = self.activities.get(kind)
            if population is None or activity is None:
                continue
            replaced_rates = Use(PER_VEHICLE, kind, processes, pl.col("rate") > 0).select_rates(self.library)
            keys = _list_common_keys(activity, population, ("county_id", "source_type", "fuel_type"))
            if replaced_rates is None or not keys:
                continue
            emitting_vehicles = keep_each_cell_once(self._match_population(PER_VEHICLE, replaced_rates).pairs)
            missing_vehicles = emitting_vehicles.join(activity.cells, on=keys, how="anti", maintain_order="left")
            self._gaps.append(report_gaps("partial", population, missing_vehicles, f"no row in {activity.label}"))

    def _find_miles_without_population_or_idling(self) -> None:
        """The checks of a whole inventory cannot see these: the other vehicles, or the miles, supply the process."""
        miles = self.activities.get("distance")
        for kind, shared_keys in _KEYS_SHARED_WITH_MILES.items():
            activity = self.activities.get(kind)
            if miles is None or activity is None:
                continue
            keys = _list_common_keys(activity, miles, shared_keys)
            keys = [key for key in keys if not activity.cells[key].has_nulls()]  # an empty key holds for every value
            if keys:
                lone_miles = miles.cells.drop_nulls(keys).join(activity.cells, on=keys, how="anti").sort(pl.all())
                self._gaps.append(report_gaps("partial", miles, lone_miles, f"no row in {activity.label}"))


def _list_common_keys(first: Activity, second: Activity, keys: Sequence[str]) -> list[str]:
    return [key for key in keys if first.has(key) and second.has(key)]


def _make_ledger_line(activity: Activity, met_cells: pl.DataFrame, unmet_cells: pl.DataFrame) -> dict[str, object]:
    return {
        "name": activity.kind,
        "unit": KINDS[activity.kind].unit,
        "read": activity.table_total,
        "written": met_cells["table_amount"].sum(),
        "dropped": unmet_cells["table_amount"].sum(),
        "reason": "it has no rate",
    }


def _count_vehicles_once(population: Activity, cells: pl.DataFrame) -> pl.DataFrame:
    """As in MOVES output, a population has month, day and hour 0. One that is given for several times is averaged."""
    times = [time for time in TIMES if population.has(time)]
    time_count = population.cells[times].n_unique() if times else 1
    return cells.with_columns(quantity=pl.col("table_amount") / time_count, month=0, day=0, hour=0)


def _refuse_subtotals(activity: Activity, met_cells: pl.DataFrame) -> None:
    """Where the rates hold for every value of a key, a row of totals meets them as well as the rows that it sums."""
    keys = activity.keys
    if not any(met_cells[key].has_nulls() for key in keys):
        return
    cells = met_cells.filter(pl.col("table_amount") > 0).select(keys)
    for is_blank in cells.select(pl.all().is_null()).unique(maintain_order=True).iter_rows(named=True):
        blank_keys = [key for key in keys if is_blank[key]]
        if not blank_keys:
            continue
        included_cells = _find_cells_within_totals(cells, blank_keys)
        if included_cells.height:
            columns = " and no ".join(KEY_COLUMNS[key] for key in blank_keys)
            raise InputError(
                f"{activity.label}: a row with no {columns} may be a total that includes "
                f"{describe_first_cell(included_cells)}. Delete the totals, or fill in the keys."
            )


def _find_cells_within_totals(cells: pl.DataFrame, blank_keys: Sequence[str]) -> pl.DataFrame:
    """The cells that fill one of the `blank_keys`, and agree in the other keys with a cell that fills none of them."""
    other_keys = [key for key in cells.columns if key not in blank_keys]
    is_total = pl.all_horizontal(pl.col(blank_keys).is_null())
    finer_cells = cells.filter(~is_total)
    if not other_keys:
        return finer_cells
    return finer_cells.join(cells.filter(is_total), on=other_keys, how="semi", maintain_order="left")


def _refuse_misnamed_keys(activity: Activity, key_columns: Sequence[str]) -> None:
    """A column such as sourceType may say that the rows are not all of the one source type that has rates."""
    for key_column, column in product(key_columns, activity.other_columns):
        if fold(column).startswith(fold(key_column).removesuffix("id")):
            raise InputError(
                f"{activity.label} has the column {column} and no {key_column}, and there are rates for only one "
                f"{key_column}. Give MOVES's IDs as {key_column}, or delete the column."
            )


def _fill_road_and_hour(rows: pl.DataFrame, kind: str) -> pl.DataFrame:
    """All but miles are off-network. What has no hour, in the activity or in its rates, is a whole day's."""
    if kind != "distance":
        rows = rows.with_columns(road_type=OFF_NETWORK)
    if kind != "population" and "hour" in rows.columns:
        rows = rows.with_columns(pl.col("hour").fill_null(0))
    return rows


def _word_processes(rates: pl.DataFrame) -> str:
    processes = sorted(rates["process"].unique())
    if processes == [ALL_PROCESSES]:
        return "All processes together"
    noun = "Process" if len(processes) == 1 else "Processes"
    return f"{noun} {', '.join(map(str, processes))}"
