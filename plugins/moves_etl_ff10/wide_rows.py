"""Fits an inventory's records to a flat file's rows, each of which holds a year and its months."""

from __future__ import annotations

import polars as pl

from moves_etl import INVENTORY, Context, Dataset, InputError, tons_per
from moves_etl.domain.labels import IN_COMMENT
from moves_etl_ff10.columns import MODES, MONTH_VALUES, MONTHS, TRIBAL_STATE, agree

PLACE = ("country", "county", "tribe", "tract", "shape", "scc")
_CELL = (*PLACE, "emissions_type", "pollutant")
_KEY = INVENTORY.tables["emissions"].key
_HOTELLING = ("extended-idle-hours", "auxiliary-power-hours", "shore-power-hours", "engine-off-hours")
_ACTIVITY = {"miles": "VMT", "population": "VPOP"} | dict.fromkeys(_HOTELLING[:2], "HOTELLING")
# How the SCCs end in EPA's own activity files. That of miles is their road type.
_SCC_ENDS = {"population": "0100", "extended-idle-hours": "0153", "auxiliary-power-hours": "0191"}
_WEAR = {"PM25-PRI": "PM2_5", "PM10-PRI": "PM10"}  # as SMOKE's inventory table knows them from brakes and tires
_NOT_MASSES = "^(K?J|MMBTU|ENERGY|MOL|FUEL-.*)$"  # the units that MOVES's energy, species and fuel are given
_IS_YEAR, _IS_MONTH = pl.col("period") == "A", pl.col("period").is_in(MONTHS)


def _refuse(rows: pl.DataFrame, wrong: pl.Expr, message: str) -> None:
    if (found := rows.filter(wrong)).height:
        row = found.row(0, named=True)
        place = f"{row['source']}:{row.get('line')}: " if row.get("source") else ""
        cell = ", ".join(row[key] for key in (*_CELL, "activity_type") if row.get(key))
        raise InputError(f"{place}{cell} {message.format_map(row)}")


def _refuse_unfit(rows: pl.DataFrame, amount: str) -> None:
    _refuse(rows, pl.col("scc").is_null(), "has no SCC. Run MOVES with output by fuel and source type, or by SCC.")
    _refuse(rows, pl.coalesce("country", "county", "tribe").is_null(), "has no county, which a flat file needs.")
    _refuse(rows, ~pl.col("country").str.contains("^[A-Z]{2,}[0-9]{5,6}$"), "has no FF10 region code. Filter it out.")
    sound = (pl.col(amount).is_finite() & (pl.col(amount) >= 0)).fill_null(False)
    _refuse(rows, ~sound, f"has the amount {{{amount}}}, which SMOKE cannot take. Correct it.")


def fitted(data: Dataset, context: Context) -> pl.DataFrame:
    """The emissions that a flat file can hold, in short tons. The rest is entered in the ledger."""
    rows = data.table("emissions", *_KEY, "year", "pollutant", "emissions", "unit", "method", "comment", "scope")
    comment = pl.concat_str("comment", IN_COMMENT + pl.col("scope"), separator=" ", ignore_nulls=True)
    rows = rows.with_columns(comment=pl.when(pl.col("scope").is_null()).then("comment").otherwise(comment)).drop(
        "scope"
    )
    is_other_amount = pl.col("unit").str.contains(_NOT_MASSES).fill_null(False)
    _refuse(rows, tons_per().is_null() & ~is_other_amount, "has the unit {unit}. State it in TON, LB, KG or G.")
    rows = _without(rows, tons_per().is_null(), "amounts that are not a mass", context)
    rows = _without(rows, pl.col("operating_type") != "R", "operating types other than routine", context)
    _refuse(rows, pl.col("pollutant").is_null(), "has no pollutant. Give it one.")
    _refuse_unfit(rows, "emissions")
    amount = pl.col("emissions")
    rows = rows.with_columns(amount * tons_per(), unit=pl.lit("TON")).with_columns(
        has_year=_IS_YEAR.any().over(_CELL),
        months=pl.col("period").filter(_IS_MONTH).n_unique().over(_CELL),
        annual=amount.filter(_IS_YEAR).sum().over(_CELL),
        total=amount.filter(_IS_MONTH).sum().over(_CELL),
    )
    has_year, twelve = pl.col("has_year"), pl.col("months") == len(MONTHS)
    _refuse(
        rows,
        ~has_year & ~twelve,
        "has the period {period}, but neither a whole year nor all twelve months, and a flat file's rows are annual. "
        "Add the missing runs, use --periods annual with --month-map, or write a table.",
    )
    held = (_IS_YEAR | _IS_MONTH).fill_null(False)
    repeated = pl.struct(*_CELL, "block", "year", "period").is_duplicated()
    _refuse(rows, held & repeated, "is given twice for period {period}. Remove one, or add them: --transform totals.")
    agreed = agree(pl.col("annual"), pl.col("total"))
    _refuse(rows, has_year & twelve & ~agreed, "has {annual:g} tons a year, but {total:g} in its months. Correct one.")
    rows = _without(rows, ~held, "periods other than the year and its months", context)
    # SMOKE would take the absent months for zeros.
    rows = _without(rows, _IS_MONTH & ~twelve & ~agreed, "months that are only part of their year", context)
    return rows.drop("has_year", "months", "annual", "total")


def _without(rows: pl.DataFrame, unwanted: pl.Expr, reason: str, context: Context) -> pl.DataFrame:
    unwanted = unwanted.fill_null(False)
    if (dropped := rows.filter(unwanted)).height:
        context.drop(dropped, f"FF10 cannot hold {reason}")
        context.notice(f"Left out of the flat file: {reason}.")
    return rows.filter(~unwanted)


def nation() -> pl.Expr:
    return pl.col("country").str.extract("^([A-Z]+)").fill_null("US")


def _wide(rows: pl.DataFrame, key: tuple[str, ...], amount: str, *others: pl.Expr) -> pl.DataFrame:
    """One row for each key, with FF10's columns of place, its months, and `annual`."""
    periods = dict(zip(("annual", *MONTH_VALUES), ("A", *MONTHS), strict=True))
    rows = rows.with_columns(pl.when(period=code).then(amount).alias(name) for name, code in periods.items())
    sums = (pl.when(pl.count(name) > 0).then(pl.sum(name)).alias(name) for name in periods)
    return (
        rows.group_by(key, maintain_order=True)
        .agg(*sums, *others)
        .sort(key)
        .with_columns(
            annual=pl.coalesce("annual", pl.sum_horizontal(MONTH_VALUES).round_sig_figs(12)),
            country_cd=nation(),
            region_cd=pl.coalesce(pl.col("country").str.extract("([0-9]+)$"), "county", TRIBAL_STATE + pl.col("tribe")),
            tribal_code="tribe",
            census_tract_cd="tract",
            shape_id="shape",
        )
    )


def emission_rows(data: Dataset) -> pl.DataFrame:
    rows = data.table("emissions", *_CELL, "method", "comment").sort(~_IS_YEAR, maintain_order=True)
    rows = _wide(rows, _CELL, "emissions", pl.col("method", "comment").drop_nulls().first())
    # SMOKE ignores emis_type, and tells modes apart by the pollutant's prefix alone.
    prefixes = {letter: f"{mode}__" for mode, letter in MODES.items()}
    prefix = pl.col("emissions_type").replace_strict(prefixes, default="", return_dtype=pl.String).fill_null("")
    pollutant = pl.when(pl.col("emissions_type").is_in(["B", "T"])).then(pl.col("pollutant").replace(_WEAR))
    return rows.with_columns(
        poll=prefix + pollutant.otherwise("pollutant"),
        emis_type="emissions_type",
        ann_value="annual",
        calc_method="method",
    )


def activity_rows(data: Dataset, context: Context) -> pl.DataFrame:
    """Miles, vehicles and hotelling hours."""
    rows = data.table("activity", *PLACE, "period", "measure", "quantity", "road_type")
    if idle := [name for name in _HOTELLING[2:] if name in rows["measure"]]:
        context.notice(f"HOTELLING leaves out {' and '.join(idle)}, for which SMOKE has no SCC.")
    rows = rows.with_columns(activity_type=pl.col("measure").replace_strict(_ACTIVITY, default=None))
    rows = rows.filter(pl.col("activity_type").is_not_null(), _IS_YEAR | _IS_MONTH)
    _refuse_unfit(rows, "quantity")
    if len(absent := [name for name in _HOTELLING[:2] if name not in rows["measure"]]) == 1:
        context.notice(f"The runs give no {absent[0]}, so HOTELLING has no rows under that SCC.")
    if rows.filter(measure="miles")["road_type"].has_nulls():
        context.notice("VMT is not broken out by road type, as SMOKE needs it. Select Road Type in MOVES.")
    road = pl.when(measure="miles").then(pl.format("0{}00", "road_type"))
    end = pl.coalesce(road, pl.col("measure").replace_strict(_SCC_ENDS, default=None))
    rows = rows.with_columns(scc=pl.coalesce(pl.col("scc").str.head(6) + end, "scc"))
    rows = rows.filter(pl.col("road_type").ne_missing(1) | (pl.col("measure") != "miles") | (pl.col("quantity") != 0))
    rows = _wide(rows, (*PLACE, "activity_type"), "quantity", _IS_YEAR.any().alias("has_year"))
    stock, months = pl.col("activity_type") == "VPOP", pl.col(MONTH_VALUES)
    whole = pl.all_horizontal(months.is_not_null()) | (
        pl.col("has_year") & agree(pl.col("annual"), pl.sum_horizontal(months))
    )
    _refuse(rows, ~pl.col("has_year") & ~whole & ~stock, "covers only part of the year. Add the missing runs.")
    # Vehicles do not add up over months, and SMOKE would divide a month's count by its days.
    return rows.with_columns(
        pl.when(whole & ~stock).then(months).name.keep(),
        ann_parm_value=pl.when(stock & ~pl.col("has_year")).then(pl.mean_horizontal(months)).otherwise("annual"),
    )
