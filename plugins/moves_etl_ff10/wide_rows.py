"""Fits an inventory's records to a flat file's rows, each of which holds a year and its months."""

from __future__ import annotations

import polars as pl

from moves_etl import INVENTORY, Context, Dataset, InputError, tons_per
from moves_etl.domain.labels import IN_COMMENT
from moves_etl.domain.names import pollutant_name
from moves_etl.domain.periods import MONTH_CODES, period_name
from moves_etl.domain.sccs import ONROAD_DIGITS
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl_ff10.columns import EMISSIONS_TYPES, MONTH_VALUES, SIGNIFICANT_DIGITS, TRIBAL_STATE, months_add_up

PLACE = ("country", "county", "tribe", "tract", "shape", "scc")
NATION = pl.col("country").str.extract("^([A-Z]+)").fill_null("US")  # CA of the region CA35001
_ROW_KEY = (*PLACE, "emissions_type", "pollutant")
_IS_YEAR = pl.col("period") == "A"
_IS_MONTH = pl.col("period").is_in(MONTH_CODES)
_NOT_MASSES = "^(K?J|MMBTU|ENERGY|MOL|FUEL-.*)$"  # the units that MOVES's energy, species and fuel are given
_WEAR_POLLUTANTS = {"PM25-PRI": "PM2_5", "PM10-PRI": "PM10"}  # as SMOKE knows them from brakes and tires

_HOTELLING = ("extended-idle-hours", "auxiliary-power-hours")
_HOTELLING_WITHOUT_SCC = ("shore-power-hours", "engine-off-hours")
_ACTIVITY_TYPES = {"miles": "VMT", "population": "VPOP"} | dict.fromkeys(_HOTELLING, "HOTELLING")
# How the SCCs end in EPA's own activity files. That of miles is their road type.
_SCC_ENDINGS = {"population": "0100", "extended-idle-hours": "0153", "auxiliary-power-hours": "0191"}


def fit_emissions(data: Dataset, context: Context) -> pl.DataFrame:
    """The emissions that a flat file can hold, in short tons. The rest is entered in the ledger."""
    key = INVENTORY.tables["emissions"].key
    rows = data.table("emissions", *key, "year", "pollutant", "emissions", "unit", "method", "comment", "scope")
    rows = _move_scope_into_comment(rows)
    is_no_mass = tons_per().is_null()
    has_unknown_unit = is_no_mass & ~pl.col("unit").str.contains(_NOT_MASSES).fill_null(False)
    _refuse_record(rows, has_unknown_unit, "has the unit {unit}. State it in TON, LB, KG or G.")
    rows = _leave_out(rows, is_no_mass, "amounts that are not a mass", context)
    rows = _leave_out(rows, pl.col("operating_type") != "R", "operating types other than routine", context)
    _refuse_record(rows, pl.col("pollutant").is_null(), "has no pollutant. Give it one.")
    _refuse_unwritable(rows, "emissions")
    rows = rows.with_columns(pl.col("emissions") * tons_per(), unit=pl.lit("TON"))
    return _fit_periods(rows, context)


def _move_scope_into_comment(rows: pl.DataFrame) -> pl.DataFrame:
    with_scope = pl.concat_str("comment", IN_COMMENT + pl.col("scope"), separator=" ", ignore_nulls=True)
    comment = pl.when(pl.col("scope").is_null()).then("comment").otherwise(with_scope)
    return rows.with_columns(comment=comment).drop("scope")


def _fit_periods(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Keep the year, and the months where they make up all of it."""
    tons = pl.col("emissions")
    facts_of_row = {
        "has_year": _IS_YEAR.any().over(_ROW_KEY),
        "has_all_months": pl.col("period").filter(_IS_MONTH).n_unique().over(_ROW_KEY) == len(MONTH_CODES),
        "annual": tons.filter(_IS_YEAR).sum().over(_ROW_KEY),
        "total": tons.filter(_IS_MONTH).sum().over(_ROW_KEY),
    }
    rows = rows.with_columns(**facts_of_row)
    has_year = pl.col("has_year")
    has_all_months = pl.col("has_all_months")
    _refuse_record(
        rows,
        ~has_year & ~has_all_months,
        "has the period {period}, but neither a whole year nor all twelve months, and a flat file's rows are annual. "
        "Add the missing runs, use --periods annual with --month-map, or write a table.",
    )
    has_column = (_IS_YEAR | _IS_MONTH).fill_null(False)
    is_repeated = pl.struct(*_ROW_KEY, "block", "year", "period").is_duplicated()
    _refuse_record(
        rows,
        has_column & is_repeated,
        "is given twice for the period {period}. Remove one, or add them: --transform totals.",
    )
    adds_up = months_add_up(pl.col("annual"), pl.col("total"))
    _refuse_record(
        rows,
        has_year & has_all_months & ~adds_up,
        "has {annual:g} tons a year, but {total:g} in its months. Correct one.",
    )
    rows = _leave_out(rows, ~has_column, "periods other than the year and its months", context)
    # SMOKE would take the absent months for zeros.
    rows = _leave_out(rows, _IS_MONTH & ~has_all_months & ~adds_up, "months that are only part of their year", context)
    return rows.drop(*facts_of_row)


def make_emission_rows(data: Dataset) -> pl.DataFrame:
    """A row has the method and comment of its year, or failing that of a month."""
    records = data.table("emissions", *_ROW_KEY, "method", "comment")
    years_first = records.sort(~_IS_YEAR, maintain_order=True)
    rows = _pivot_periods(years_first, _ROW_KEY, "emissions", pl.col("method", "comment").drop_nulls().first())
    # SMOKE ignores emis_type, and tells modes apart by the pollutant's prefix alone.
    emissions_type = pl.col("emissions_type")
    prefix_by_type = {code: f"{mode}__" for mode, code in EMISSIONS_TYPES.items()}
    prefix = emissions_type.replace_strict(prefix_by_type, default="", return_dtype=pl.String).fill_null("")
    is_wear = emissions_type.is_in([EMISSIONS_TYPES["BRK"], EMISSIONS_TYPES["TIR"]])
    pollutant = pl.when(is_wear).then(pl.col("pollutant").replace(_WEAR_POLLUTANTS)).otherwise("pollutant")
    return rows.with_columns(
        poll=prefix + pollutant, emis_type=emissions_type, ann_value="annual", calc_method="method"
    )


def make_activity_rows(data: Dataset, context: Context) -> pl.DataFrame:
    """Miles, vehicles and hotelling hours."""
    records = _select_activity(data, context)
    rows = _pivot_periods(records, (*PLACE, "activity_type"), "quantity", _IS_YEAR.any().alias("has_year"))
    months = pl.col(MONTH_VALUES)
    has_year = pl.col("has_year")
    adds_up = months_add_up(pl.col("annual"), pl.sum_horizontal(months))
    months_fill_year = pl.all_horizontal(months.is_not_null()) | (has_year & adds_up)
    is_population = pl.col("activity_type") == "VPOP"
    is_partial = ~has_year & ~months_fill_year & ~is_population
    _refuse_record(rows, is_partial, "covers only part of the year. Add the missing runs.")
    # Vehicles do not add up over months, and SMOKE would divide a month's count by its days.
    return rows.with_columns(
        pl.when(months_fill_year & ~is_population).then(months).name.keep(),
        ann_parm_value=pl.when(is_population & ~has_year).then(pl.mean_horizontal(months)).otherwise("annual"),
    )


def _select_activity(data: Dataset, context: Context) -> pl.DataFrame:
    """The records that SMOKE takes, with its `activity_type` and its SCC for each."""
    records = data.table("activity", *PLACE, "period", "measure", "quantity", "road_type")
    if omitted_measures := [name for name in _HOTELLING_WITHOUT_SCC if name in records["measure"]]:
        context.notice(f"HOTELLING leaves out {' and '.join(omitted_measures)}, for which SMOKE has no SCC.")
    measure = pl.col("measure")
    records = records.with_columns(activity_type=measure.replace_strict(_ACTIVITY_TYPES, default=None))
    records = records.filter(pl.col("activity_type").is_not_null(), _IS_YEAR | _IS_MONTH)
    _refuse_unwritable(records, "quantity")
    _tell_of_missing_activity(records, context)
    is_miles = measure == "miles"
    road_ending = pl.when(is_miles).then(pl.format("0{}00", "road_type"))
    ending = pl.coalesce(road_ending, measure.replace_strict(_SCC_ENDINGS, default=None))
    vehicle_digits = pl.col("scc").str.head(ONROAD_DIGITS["road_type"])
    records = records.with_columns(scc=pl.coalesce(vehicle_digits + ending, "scc"))
    is_zero_off_network = is_miles & pl.col("road_type").eq_missing(OFF_NETWORK) & (pl.col("quantity") == 0)
    return records.filter(~is_zero_off_network)


def _tell_of_missing_activity(records: pl.DataFrame, context: Context) -> None:
    missing_measures = [name for name in _HOTELLING if name not in records["measure"]]
    if len(missing_measures) == 1:  # without either, hotelling was not asked for
        context.notice(f"The runs give no {missing_measures[0]}, so HOTELLING has no rows under that SCC.")
    if records.filter(measure="miles")["road_type"].has_nulls():
        context.notice("VMT is not broken out by road type, as SMOKE needs it. Select Road Type in MOVES.")


def _pivot_periods(records: pl.DataFrame, key: tuple[str, ...], amount: str, *aggregates: pl.Expr) -> pl.DataFrame:
    """One row for each key, with FF10's columns of place, its months, `annual`, and any further aggregates."""
    period_by_column = {"annual": "A"} | dict(zip(MONTH_VALUES, MONTH_CODES, strict=True))
    records = records.with_columns(
        pl.when(period=period).then(amount).alias(column) for column, period in period_by_column.items()
    )
    sums = [pl.when(pl.count(column) > 0).then(pl.sum(column)).alias(column) for column in period_by_column]
    rows = records.group_by(key, maintain_order=True).agg(*sums, *aggregates).sort(key)
    foreign_region = pl.col("country").str.extract("([0-9]+)$")
    return rows.with_columns(
        annual=pl.coalesce("annual", pl.sum_horizontal(MONTH_VALUES).round_sig_figs(SIGNIFICANT_DIGITS)),
        country_cd=NATION,
        region_cd=pl.coalesce(foreign_region, "county", TRIBAL_STATE + pl.col("tribe")),
        tribal_code="tribe",
        census_tract_cd="tract",
        shape_id="shape",
    )


def _leave_out(rows: pl.DataFrame, is_unwanted: pl.Expr, description: str, context: Context) -> pl.DataFrame:
    is_unwanted = is_unwanted.fill_null(False)
    unwanted_rows = rows.filter(is_unwanted)
    if unwanted_rows.height:
        context.drop(unwanted_rows, f"FF10 cannot hold {description}")
        context.notice(f"Left out of the flat file: {description}.")
    return rows.filter(~is_unwanted)


def _refuse_unwritable(rows: pl.DataFrame, amount: str) -> None:
    """Stop at a record that lacks what every row of a flat file has: an SCC, a region and an amount."""
    has_no_scc = pl.col("scc").is_null()
    _refuse_record(rows, has_no_scc, "has no SCC. Run MOVES with output by fuel and source type, or by SCC.")
    has_no_place = pl.coalesce("country", "county", "tribe").is_null()
    _refuse_record(rows, has_no_place, "has no county, which a flat file needs.")
    has_bad_region = ~pl.col("country").str.contains("^[A-Z]{2,}[0-9]{5,6}$")
    _refuse_record(rows, has_bad_region, "has no FF10 region code. Filter it out.")
    has_amount = (pl.col(amount).is_finite() & (pl.col(amount) >= 0)).fill_null(False)
    _refuse_record(rows, ~has_amount, f"has the amount {{{amount}}}, which SMOKE cannot take. Correct it.")


def _refuse_record(rows: pl.DataFrame, is_wrong: pl.Expr, predicate: str) -> None:
    """Stop at the first wrong record, in a sentence that starts with its keys. Braces in the rest name its columns."""
    wrong_rows = rows.filter(is_wrong)
    if wrong_rows.is_empty():
        return
    record = wrong_rows.row(0, named=True)
    for column, name_of in (("pollutant", pollutant_name), ("period", period_name)):
        if record.get(column):
            record[column] = name_of(record[column])
    place = f"{record['source']}:{record.get('line')}: " if record.get("source") else ""
    keys = ", ".join(record[key] for key in (*_ROW_KEY, "activity_type") if record.get(key))
    raise InputError(f"{place}{keys} {predicate.format_map(record)}")
