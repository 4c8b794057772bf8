"""Multiplies each county's activity by its emission factors."""

import polars as pl

from moves_etl import Context, InputError
from moves_etl.domain.codes.lists import look_up
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.quantities import unit_ratio
from moves_etl.tables.declared.rows import SOURCE_AND_LINE
from moves_etl_nonpoint.controls import make_control_tables, match_controls
from moves_etl_nonpoint.explaining import explain_calculation
from moves_etl_nonpoint.places import PROCESS, SOURCE_LINE, match_by_place

# EIS's codes of calculation methods.
_EPA_FACTOR = "8"
_METHODS_WITH_CONTROLS = {"8": "28", "9": "29", "10": "30", "11": "31", "12": "32", "13": "33", "4": "24"}
_PERIOD_KEY = (*PROCESS, "period", "year")
_FACTOR_UNITS = ("factor_numerator", "factor_denominator")


def calculate_emissions(
    activity: pl.DataFrame, factors: pl.DataFrame, controls: pl.DataFrame | None, context: Context
) -> dict[str, pl.DataFrame]:
    """The tables of a calculation. `Reductions` says what the emissions' columns `net` and `kept` hold."""
    rows = _match_factors(activity, factors, context)
    tables, matched_controls = {}, None
    if controls is None:
        rows = rows.with_columns(kept=1.0)
    else:
        matched_controls = match_controls(rows, controls, context)
        tables = make_control_tables(matched_controls, context)
        rows = _add_controls(rows, matched_controls)
    tables["emissions"] = rows.select(
        *_PERIOD_KEY,
        "pollutant",
        pl.when(pl.col("factor") > 0).then(pl.col("factor", *_FACTOR_UNITS)),  # EIS takes no factor of 0
        "method",
        "kept",
        *SOURCE_LINE,
        emissions=pl.col("gross") * pl.col("tons_per_unit"),
        net=pl.col("activity") * pl.col("tons_per_unit"),
        unit=pl.lit("TON"),
    )
    if context.explains:
        explain_calculation(tables["emissions"], rows, activity, matched_controls, context)
    activity_type = pl.col("activity_type").fill_null("I")  # input, as fuel that is burned is
    tables["periods"] = activity.select(
        *_PERIOD_KEY, "activity", "activity_unit", activity_type, "material", *SOURCE_LINE
    )
    return tables


def _match_factors(activity: pl.DataFrame, factors: pl.DataFrame, context: Context) -> pl.DataFrame:
    """A row for each process and pollutant, with its factor in `tons_per_unit` of the activity."""
    processes = activity.select(*_PERIOD_KEY, "gross", "activity", "activity_unit", *SOURCE_LINE)
    rules = factors.select(
        "state",
        *PROCESS,
        "pollutant",
        "factor",
        pl.col("factor_unit").str.splitn("/", 2).struct.rename_fields(_FACTOR_UNITS).struct.unnest(),
        pl.col("method").fill_null(_EPA_FACTOR),
        factor_place=SOURCE_AND_LINE,
    )
    rows = match_by_place(processes, rules, on=["scc"], result_key=[*PROCESS, "pollutant"])
    factor_per_unit = pl.col("factor") * unit_ratio(rows, "activity_unit", "factor_denominator")
    rows = rows.with_columns(tons_per_unit=factor_per_unit * look_up(context, "unit", "tons", "factor_numerator"))
    _refuse_unlike_units(rows)
    return rows


def _refuse_unlike_units(rows: pl.DataFrame) -> None:
    wrong_rows = rows.filter(pl.col("tons_per_unit").is_null())
    if wrong_rows.height:
        row = wrong_rows.row(0, named=True)
        raise InputError(
            f"{row['source']}:{row['line']}: the activity is in {row['activity_unit']}, and the factor for "
            f"{pollutant_name(row['pollutant'])} at {row['factor_place']} is for each {row['factor_denominator']}, "
            "another kind of unit. Convert one of them."
        )


def _add_controls(rows: pl.DataFrame, matched_controls: pl.DataFrame) -> pl.DataFrame:
    """Add the share that is `kept`. EIS has other method codes for emissions that a control has reduced."""
    key = [*PROCESS, "pollutant"]
    rows = rows.join(matched_controls[*key, "kept"], key, how="left", maintain_order="left")
    method = pl.when(pl.col("kept") < 1).then(pl.col("method").replace(_METHODS_WITH_CONTROLS)).otherwise("method")
    return rows.with_columns(pl.col("kept").fill_null(1.0), method=method)
