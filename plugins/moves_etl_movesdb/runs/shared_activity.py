"""Runs that are split by pollutant or process each repeat the same activity, which must count once."""

import polars as pl

from moves_etl import Dataset
from moves_etl.domain.dimensions import ENGINE_DIMENSIONS
from moves_etl.domain.units import MILES_PER_KM
from moves_etl_movesdb.runs import coverage
from moves_etl_movesdb.runs.overlap import shared_by_runs
from moves_etl_movesdb.runs.weights import weighted
from moves_etl_movesdb.transforms.calendar import MONTHS, Calendar, Period

DISTANCE, SOURCE_HOURS, POPULATION = 1, 2, 6
HORSEPOWER, LOAD_FACTOR, HORSEPOWER_HOURS = 9, 12, -2  # the last is ours
_ENGINE = set(ENGINE_DIMENSIONS)
_SPLITTING_VERSION = r"(?i)^MOVES ?3\.0\.0"  # report 7 in USEPA/EPA_MOVES_Model
TOLERANCE = 1e-5  # an export holds six digits
# Activity that adds up over time, and the onroad population. Averages such as horsepower add up over nothing.
MEASURES = {
    DISTANCE: "miles",
    SOURCE_HOURS: "source-hours",
    3: "extended-idle-hours",
    4: "operating-hours",
    5: "parked-hours",
    POPULATION: "population",
    7: "starts",
    13: "auxiliary-power-hours",
    14: "shore-power-hours",
    15: "engine-off-hours",
    HORSEPOWER_HOURS: "horsepower-hours",
}
IS_STOCK = pl.col("activity_id") == POPULATION
IS_TIMED = pl.col("month").fill_null(0) != 0
_KIND = (*coverage.COUNTY, "state", "iteration", "activity_id")
_OPEN = (*coverage.IDS, "source_type", "fuel_type", "road_type", "sector", "scc")


def usable_activity(data: Dataset, summary_needs: frozenset[str] | None = None) -> pl.DataFrame:
    """The activity that an inventory can carry, with its output period and `unit`.

    A summary also gets the nonroad population and, if it keeps all of an engine's detail, the horsepower-hours.
    """
    projects = data.table("runs", "run", "domain").filter(pl.col("domain").str.to_uppercase() == "PROJECT")["run"]
    rows = data.table("activity", "run", *_KIND, *_OPEN, "quantity")
    rows = _with_link_times(rows, projects) if len(projects) else rows
    if summary_needs and summary_needs >= _ENGINE and rows.height:
        rows = pl.concat([rows, _horsepower_hours(rows, data.table("runs", "version"))], how="diagonal")
    unit = pl.col("run").replace_strict(data["runs"]["run"], data["runs"]["distance_unit"], default=None)
    rows = coverage.with_step(rows, data["runs"]).with_columns(unit=pl.when(activity_id=DISTANCE).then(unit))
    return rows.filter(
        pl.col("activity_id").is_in(list(MEASURES)),
        pl.col("quantity").is_not_null(),
        (pl.col("activity_id") != DISTANCE) | pl.col("unit").is_not_null(),
        ~IS_STOCK | ~IS_TIMED | pl.col("run").is_in(projects.implode()) | (summary_needs is not None),
    )


def _with_link_times(rows: pl.DataFrame, projects: pl.Series) -> pl.DataFrame:
    """A project's run is one hour, and its population is the traffic of that hour, though MOVES gives it no time."""
    times = rows.filter(pl.col("run").is_in(projects.implode()), IS_TIMED)[["run", *coverage.IDS]].unique()
    times = times.filter(pl.len().over("run") == 1)
    own = (pl.col("run").replace_strict(times["run"], times[unit], default=None) for unit in coverage.IDS)
    return rows.with_columns(
        pl.coalesce(pl.when(IS_STOCK).then(time), unit).alias(unit)
        for unit, time in zip(coverage.IDS, own, strict=True)
    )


def _horsepower_hours(rows: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """Hours, horsepower and load factor are multiplied row by row, since the last two are averages."""
    values = ("activity_id", "quantity", "rows", "nulls", "non_finite", "minimum")
    keys = [name for name in rows.columns if name not in values]
    engines = rows.filter(activity_id=SOURCE_HOURS, model="nonroad")
    for name, id in (("horsepower", HORSEPOWER), ("load", LOAD_FACTOR)):
        means = rows.filter(activity_id=id).group_by(keys).agg(mean=pl.sum("quantity"), count=pl.sum("rows"))
        engines = engines.join(means, keys, how="left", nulls_equal=True, maintain_order="left")
        engines = engines.with_columns(pl.when(count=1).then("mean").alias(name)).drop("mean", "count")
    if engines["fuel_subtype"].count():
        engines = _rejoin_subtypes(engines, [key for key in keys if key != "fuel_subtype"], runs)
    work = pl.when(quantity=0).then(0.0).otherwise(pl.col("quantity") * pl.col("horsepower") * pl.col("load"))
    product = engines.with_columns(quantity=work).drop("horsepower", "load")
    whole = ~pl.col("quantity").has_nulls().over(coverage.COUNTY)  # a part of the hours would give too high a factor
    return product.filter(whole).with_columns(activity_id=pl.lit(HORSEPOWER_HOURS, pl.Int64))


def _rejoin_subtypes(engines: pl.DataFrame, engine: list[str], runs: pl.DataFrame) -> pl.DataFrame:
    """MOVES 3.0.0 shares an engine's horsepower and load factor out among fuel subtypes, as it does the hours.

    Later versions repeat them. The rows show which was done, unless the subtypes have equal shares. Then the version
    does, or else the averages are unknown.
    """

    def is_even(values: pl.Expr) -> pl.Expr:
        return (values.max() - values.min() <= 10 * TOLERANCE * values.max()).over(engine).fill_null(True)

    hours, horsepower = pl.col("quantity"), pl.col("horsepower")
    version = pl.col("run").replace_strict(runs["run"], runs["version"], default=None, return_dtype=pl.String)
    engines = engines.with_columns(
        may_be_split=(pl.len().over(engine) > 1) & is_even(pl.when(hours > 0).then(horsepower / hours)),
        may_be_whole=is_even(horsepower),
    )
    shows_split, shows_whole = pl.col("may_be_split") & ~pl.col("may_be_whole"), ~pl.col("may_be_split")
    is_overloaded = pl.sum("load").over(engine) > 1 + TOLERANCE
    is_split = (
        pl.when(shows_split | shows_whole | is_overloaded)
        .then(shows_split)
        .otherwise(version.str.contains(_SPLITTING_VERSION))
    )
    averages = (
        pl.when(is_split).then(pl.sum(name).over(engine)).when(~is_split).then(name) for name in ("horsepower", "load")
    )
    return engines.with_columns(averages).drop("may_be_split", "may_be_whole")


def count_once(rows: pl.DataFrame, runs: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The activity with each cell taken from one run only, and the pairs of runs that disagree on a cell."""
    rows = rows.with_row_index("row")
    shared = shared_by_runs(rows)
    if shared.is_empty():
        return rows.drop("row"), shared
    cell = [*_KIND, *_OPEN]
    cells = (
        _comparable(coverage.with_roads(shared, runs), runs)
        .group_by("run", *cell, maintain_order=True)
        .agg(pl.sum("amount"), pl.col(*coverage.MASKS, "roads").bitwise_or(), "row")
    )
    pairs = cells.join(cells.drop("row"), on=cell, nulls_equal=True)
    pairs = pairs.filter(pl.col("run") > pl.col("run_right"), *map(coverage.meet, (*coverage.MASKS, "roads")))
    amount, other = pl.col("amount"), pl.col("amount_right")
    equal = (amount - other).abs() <= TOLERANCE * pl.max_horizontal(amount.abs(), other.abs())
    same_time = pl.all_horizontal(pl.col(mask) == pl.col(f"{mask}_right") for mask in coverage.MASKS)
    repeated = pairs["row"].explode().implode()
    return rows.filter(~pl.col("row").is_in(repeated)).drop("row"), pairs.filter(~(equal & same_time))


def _comparable(rows: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """Each row's share of a year in one unit, in cells no finer than all the county's runs have."""
    rows = coverage.with_masks(rows, runs).with_columns(pl.col(*coverage.IDS).replace(0, None))
    year = weighted(rows, Calendar((Period("A", MONTHS),))).select("row", "weight")
    weight = pl.when(~IS_STOCK).then("weight").fill_null(1.0) * pl.when(unit="KM").then(MILES_PER_KM).otherwise(1.0)
    return rows.join(year, on="row", how="left", maintain_order="left").with_columns(
        *(pl.when(~pl.col(name).has_nulls().over(_KIND)).then(name) for name in _OPEN),
        *(pl.when(IS_STOCK).then(1).otherwise(mask).alias(mask) for mask in coverage.MASKS),
        roads=pl.when(IS_STOCK).then(1).otherwise("roads"),
        amount=pl.col("quantity") * weight,
    )
