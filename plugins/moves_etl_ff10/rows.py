"""Turns the rows of a flat file into an inventory's places, pollutants and periods."""

from __future__ import annotations

import polars as pl

from moves_etl import Context, InputError
from moves_etl.domain.labels import IN_COMMENT
from moves_etl_ff10.columns import COUNTRY_CODES, MODES, MONTH_VALUES, MONTHS, TRIBAL_STATE, agree

_POLLUTANTS = {"PM2_5": "PM25-PRI", "PM10": "PM10-PRI"}
# SMOKE-MOVES ends a mass in _INV, to tell it from the species in moles. Source: its pollutant_mapping*.csv.
_MASS_SUFFIX = "_INV$"
_POLLUTANTS |= {"PM25_INV": "PM25-PRI", "PM2_5_INV": "PM25-PRI", "PM10_INV": "PM10-PRI"}
_POLLUTANTS |= {"BENZENE_INV": "71432", "ETHYLB_INV": "100414", "HEXANE_INV": "110543", "STYRENE_INV": "100425"}
# Extended idling and auxiliary power are exhaust, and permeation is evaporation.
_MODES = MODES | {"EXT": "X", "APU": "X", "EPM": "E"}
_KEPT = ("county", "tribe", "country", "tract", "shape", "scc", "emissions_type", "year", "pollutant", "method")


def _refuse(rows: pl.DataFrame, wrong: pl.Expr, message: str) -> None:
    """Stop at the first wrong row. The message may name its columns in braces."""
    if (found := rows.filter(wrong)).height:
        row = found.row(0, named=True)
        raise InputError(f"{row['source']}:{row['line']}: {message.format_map(row)}")


def with_place(rows: pl.DataFrame, stated: str | None, chosen: str | None, context: Context) -> pl.DataFrame:
    """A county, a tribe, or a foreign region such as CA35001, which can never be taken for a US county."""
    own, above = (
        name.str.to_uppercase().replace(COUNTRY_CODES) for name in (pl.col("country_cd"), pl.lit(stated, pl.String))
    )
    remedy = "Correct the file, or pass --set ff10.country=US (or CA or MX)."
    if chosen is None:
        _refuse(rows, own.is_null() & above.is_null(), f"neither the row nor a #COUNTRY line has a country. {remedy}")
        _refuse(rows, (own == "US") & (above != "US"), f"the row says US, and the #COUNTRY line does not. {remedy}")
    region, tribal = pl.col("region_cd"), pl.col("tribal_code")
    rows = rows.with_columns(
        nation=pl.lit(chosen) if chosen else pl.coalesce(own, above),
        tribal_code=pl.when(~tribal.is_in(["000", "-9"])).then(tribal),
    )
    _refuse(rows, ~pl.col("nation").str.contains("^[A-Z]{2,}$"), f"{{nation!r}} is not a country's code. {remedy}")
    home = pl.col("nation") == "US"
    _refuse(rows, region.is_null() & (tribal.is_null() | ~home), "region_cd is empty. Give the county's code.")
    _refuse(rows, home & ~region.str.contains("^[0-9]{5}$"), "{region_cd!r} is not a county. Give its five digits.")
    tribe = pl.when(home).then(
        pl.coalesce(tribal, pl.when(region.str.head(2) == TRIBAL_STATE).then(region.str.tail(3)))
    )
    rows = rows.with_columns(
        county=pl.when(home & tribe.is_null()).then(region),
        tribe=tribe,
        country=pl.when(~home).then(pl.col("nation") + region),
        tract="census_tract_cd",
        shape="shape_id",
    )
    label = rows["source"][0]
    for nation in rows.filter(~home)["nation"].unique().sort():
        context.notice(
            f"{label} has rows of the country {nation}, so their region codes are not taken as US counties. "
            "If they are, pass --set ff10.country=US."
        )
    if rows.filter(pl.col("tribe").is_not_null(), ~region.str.head(2).is_in([TRIBAL_STATE, "00"])).height:
        context.notice(f"{label}: rows with both a county and a tribal code are taken as the tribe's.")
    return rows


def with_pollutant(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """EIS's code for the pollutant, and the emissions type of a prefix such as EXH__."""
    for column in ("scc", "poll"):
        _refuse(rows, pl.col(column).is_null(), f"{column} is empty. Fill it in, or delete the row.")
    name = pl.col("poll").str.to_uppercase()
    rows = rows.with_columns(
        mode=name.str.extract("^(.*?)__"),
        pollutant=name.str.replace("^.*?__", "").replace(_POLLUTANTS).str.replace(_MASS_SUFFIX, ""),
        emis_type=pl.col("emis_type").str.to_uppercase().replace(_MODES),
    )
    mode = pl.col("mode").replace_strict(_MODES, default=None, return_dtype=pl.String)
    unknown = pl.col("mode").is_not_null() & mode.is_null()
    for prefix in rows.filter(unknown)["mode"].unique().sort():
        context.notice(f"{rows['source'][0]}: the mode {prefix}__ has no emissions type in EIS, so its rows get none.")
    _refuse(rows, mode != pl.col("emis_type"), "{poll!r} contradicts the emis_type {emis_type!r}. Correct one.")
    return rows.with_columns(emissions_type=pl.coalesce(mode, "emis_type"), method="calc_method")


def _refuse_shifted(rows: pl.DataFrame) -> None:
    """A thousands comma moves the later cells on by one. As most are empty, the row may be no longer than others."""
    annual, reduction = pl.col("ann_value"), pl.col("ann_pct_red").str.strip_chars()
    is_split = annual.is_between(1, 999) & (annual % 1 == 0) & reduction.str.contains(r"^\d{3}(\.\d*)?$")
    remedy = "Write numbers without commas."
    _refuse(rows, is_split, f"{{ann_value:g}},{{ann_pct_red}} has a thousands comma, which shifts the row. {remedy}")
    _refuse(
        rows,
        reduction.cast(pl.Float64, strict=False) > 100,
        "ann_pct_red is {ann_pct_red}, which is no percentage. Check for a thousands comma in ann_value.",
    )
    has_overflow = pl.col("jan_pctred").is_not_null() & pl.col("dec_pctred").is_null()
    is_confirmed = agree(annual, pl.col("total")).fill_null(False)
    _refuse(
        rows,
        has_overflow & (pl.col("total") > 0) & ~is_confirmed,
        f"the months run on into jan_pctred, which is {{jan_pctred}}, as after a thousands comma. {remedy}",
    )


def by_period(rows: pl.DataFrame, values: str) -> pl.DataFrame:
    """A record for each row's year, and for each of its months."""
    if values == "annual":
        rows = rows.with_columns(pl.lit(None, pl.Float64).alias(column) for column in MONTH_VALUES)
    for column in ("ann_value", *MONTH_VALUES):
        wrong = (pl.col(column) < 0) | ~pl.col(column).is_finite()
        _refuse(rows, wrong, f"{column} is {{{column}}}, which is not an amount of emissions. Correct it.")
    annual, total, count = pl.col("ann_value"), pl.col("total"), pl.col("count")
    months = pl.col(MONTH_VALUES)
    rows = rows.with_columns(total=pl.sum_horizontal(months), count=pl.sum_horizontal(months.is_not_null()))
    _refuse_shifted(rows)
    # As in SMOKE, months that are all zero beside an annual value only fill the columns.
    monthly = (count > 0) & ((total > 0) | (annual.fill_null(0) == 0))
    _refuse(rows, annual.is_null() & ~monthly, "ann_value is empty. Fill it in, or delete the row.")
    if values == "monthly":
        rows = rows.with_columns(ann_value=pl.when(monthly).then(total).otherwise(annual))
    remedy = "Pass --set ff10.values=monthly to add up the months, an empty one as zero"
    _refuse(rows, annual.is_null() & (count < len(MONTHS)), f"ann_value and some months are empty. {remedy}.")
    _refuse(
        rows,
        monthly & ~agree(annual, total),
        f"ann_value is {{ann_value:g}}, but the months add up to {{total:g}}. {remedy}, or ff10.values=annual.",
    )
    comment, labeled = pl.col("comment"), f" ?{IN_COMMENT}(.+)$"
    rows = rows.with_columns(comment.str.replace(labeled, "").replace("", None), scope=comment.str.extract(labeled))
    kept = [column for column in (*_KEPT, "comment", "scope") if rows[column].count() or column == "county"]
    kept += ["source", "line"]
    years = rows.select(*kept, period=pl.lit("A"), emissions=annual.fill_null(total))
    rows = rows.filter(monthly)
    parts = (
        rows.select(*kept, period=pl.lit(month), emissions=pl.col(column).fill_null(0.0))
        for month, column in zip(MONTHS, MONTH_VALUES, strict=True)
    )
    return pl.concat([years, *(parts if rows.height else ())]).with_columns(unit=pl.lit("TON"))
