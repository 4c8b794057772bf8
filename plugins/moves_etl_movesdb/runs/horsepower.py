"""Nonroad horsepower-hours: source hours times horsepower times load factor."""

import polars as pl

from moves_etl_movesdb.runs.columns import PLACE, ROW_STATISTICS
from moves_etl_movesdb.runs.facts import fact_of_run, list_versions, select_versions
from moves_etl_movesdb.runs.ids import HORSEPOWER, HORSEPOWER_HOURS, LOAD_FACTOR, SOURCE_HOURS

EXPORT_TOLERANCE = 1e-5  # an export holds six digits
_AVERAGES = {"horsepower": HORSEPOWER, "load": LOAD_FACTOR}
_SPLITTING_RELEASES = [(3, 0, 0)]  # report 7 in USEPA/EPA_MOVES_Model


def compute_horsepower_hours(activity: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """Rows of the type HORSEPOWER_HOURS. They are multiplied out row by row, since two of the factors are averages."""
    keys = [name for name in activity.columns if name not in ("activity_id", "quantity", *ROW_STATISTICS)]
    engines = activity.filter(activity_id=SOURCE_HOURS, model="nonroad")
    for name, id in _AVERAGES.items():
        # A sum of several of MOVES's rows is no average.
        average = pl.when(pl.sum("rows") == 1).then(pl.sum("quantity"))
        averages = activity.filter(activity_id=id).group_by(keys).agg(average.alias(name))
        engines = engines.join(averages, keys, how="left", nulls_equal=True, maintain_order="left")
    if engines["fuel_subtype"].count():
        engines = _rejoin_fuel_subtypes(engines, [key for key in keys if key != "fuel_subtype"], runs)
    product = pl.when(quantity=0).then(0.0).otherwise(pl.col("quantity") * pl.col("horsepower") * pl.col("load"))
    engines = engines.with_columns(quantity=product, activity_id=pl.lit(HORSEPOWER_HOURS, pl.Int64)).drop(*_AVERAGES)
    # A part of a place's horsepower-hours would give too high an emission factor.
    return engines.filter(~pl.col("quantity").has_nulls().over(PLACE))


def _rejoin_fuel_subtypes(engines: pl.DataFrame, engine_keys: list[str], runs: pl.DataFrame) -> pl.DataFrame:
    """MOVES 3.0.0 shares an engine's horsepower and load factor out among fuel subtypes, as it does the hours.

    Later versions repeat them. The rows show which was done, unless the subtypes have equal shares. Then the version
    does, or else the averages are unknown.
    """
    hours, horsepower = pl.col("quantity"), pl.col("horsepower")
    has_several_subtypes = pl.len().over(engine_keys) > 1
    horsepower_follows_hours = _is_uniform(pl.when(hours > 0).then(horsepower / hours), engine_keys)
    engines = engines.with_columns(
        may_be_split=has_several_subtypes & horsepower_follows_hours,
        may_be_whole=_is_uniform(horsepower, engine_keys),
    )
    rows_show_split = pl.col("may_be_split") & ~pl.col("may_be_whole")
    loads_exceed_one = pl.sum("load").over(engine_keys) > 1 + EXPORT_TOLERANCE
    rows_show_whole = ~pl.col("may_be_split") | loads_exceed_one
    version_splits = fact_of_run(runs, "version").is_in(select_versions(list_versions(runs), _SPLITTING_RELEASES))
    is_split = pl.when(rows_show_split).then(True).when(rows_show_whole).then(False).otherwise(version_splits)
    averages = [pl.when(is_split).then(pl.sum(name).over(engine_keys)).when(~is_split).then(name) for name in _AVERAGES]
    return engines.with_columns(averages).drop("may_be_split", "may_be_whole")


def _is_uniform(values: pl.Expr, keys: list[str]) -> pl.Expr:
    """Whether the rows with the same keys have the same value, but for rounding."""
    spread = values.max() - values.min()
    return (spread <= 10 * EXPORT_TOLERANCE * values.max()).over(keys).fill_null(True)
