"""Turns the rows of a flat file into an inventory's records, each with one place, pollutant and period."""

from __future__ import annotations

import polars as pl

from moves_etl import Context
from moves_etl.domain.labels import IN_COMMENT
from moves_etl.domain.periods import MONTH_CODES
from moves_etl.tables.declared.rows import refuse_row
from moves_etl_ff10.columns import COUNTRY_CODES, EMISSIONS_TYPES, MONTH_VALUES, TRIBAL_STATE, months_add_up

# SMOKE-MOVES ends a mass in _INV, to tell it from the species in moles. Source: its pollutant_mapping*.csv.
_MASS_SUFFIX = "_INV$"
_POLLUTANT_CODES = {
    "PM2_5": "PM25-PRI", "PM25_INV": "PM25-PRI", "PM2_5_INV": "PM25-PRI", "PM10": "PM10-PRI", "PM10_INV": "PM10-PRI",
    "BENZENE_INV": "71432", "ETHYLB_INV": "100414", "HEXANE_INV": "110543", "STYRENE_INV": "100425",
}  # fmt: skip
# Extended idling and auxiliary power are exhaust, and permeation is evaporation.
_TYPE_BY_MODE = EMISSIONS_TYPES | {"EXT": "X", "APU": "X", "EPM": "E"}
_NO_TRIBE = ["000", "-9"]
_OPTIONAL_COLUMNS = (
    "tribe", "country", "tract", "shape", "scc", "emissions_type", "year", "pollutant", "method", "comment", "scope",
)  # fmt: skip

_REGION = pl.col("region_cd")
_REGION_STATE = _REGION.str.head(2)
_IS_US = pl.col("nation") == "US"
_ANNUAL = pl.col("ann_value")
_SUM_OF_MONTHS = pl.col("sum_of_months")


def add_place(
    rows: pl.DataFrame, heading_country: str | None, chosen_country: str | None, context: Context
) -> pl.DataFrame:
    """Give each row a county, a tribe, or a foreign region such as CA35001, which no one can take for a US county."""
    rows = _add_nation(rows, heading_country, chosen_country)
    tribal_code = pl.when(~pl.col("tribal_code").is_in(_NO_TRIBE)).then("tribal_code")
    refuse_row(
        rows, _REGION.is_null() & (tribal_code.is_null() | ~_IS_US), "region_cd is empty. Give the county's code."
    )
    refuse_row(
        rows, _IS_US & ~_REGION.str.contains("^[0-9]{5}$"), "{region_cd!r} is not a county. Give its five digits."
    )
    tribe_in_region = pl.when(_REGION_STATE.eq(TRIBAL_STATE)).then(_REGION.str.tail(3))
    tribe = pl.when(_IS_US).then(pl.coalesce(tribal_code, tribe_in_region))
    rows = rows.with_columns(
        county=pl.when(_IS_US & tribe.is_null()).then(_REGION),
        tribe=tribe,
        country=pl.when(~_IS_US).then(pl.col("nation") + _REGION),
        tract="census_tract_cd",
        shape="shape_id",
    )
    _tell_of_places(rows, context)
    return rows


def _add_nation(rows: pl.DataFrame, heading_country: str | None, chosen_country: str | None) -> pl.DataFrame:
    """With `nation`, the code of the country: as the user chose it, or as the row or else the heading has it."""
    remedy = "Correct the file, or pass --set ff10.country=US (or CA or MX)."
    if chosen_country:
        return rows.with_columns(nation=pl.lit(chosen_country))
    of_row = pl.col("country_cd").str.to_uppercase().replace(COUNTRY_CODES)
    of_heading = pl.lit(heading_country, pl.String).str.to_uppercase().replace(COUNTRY_CODES)
    rows = rows.with_columns(nation=pl.coalesce(of_row, of_heading))
    refuse_row(rows, pl.col("nation").is_null(), f"neither the row nor a #COUNTRY line has a country. {remedy}")
    refuse_row(
        rows, (of_row == "US") & (of_heading != "US"), f"the row says US, and the #COUNTRY line does not. {remedy}"
    )
    refuse_row(rows, ~pl.col("nation").str.contains("^[A-Z]{2,}$"), f"{{nation!r}} is not a country's code. {remedy}")
    return rows


def _tell_of_places(rows: pl.DataFrame, context: Context) -> None:
    label = rows["source"][0]
    for nation in rows.filter(~_IS_US)["nation"].unique().sort():
        context.notice(
            f"{label} has rows of the country {nation}, so their region codes are not taken as US counties. "
            "If they are, pass --set ff10.country=US."
        )
    names_a_county = ~_REGION_STATE.is_in([TRIBAL_STATE, "00"])
    if rows.filter(pl.col("tribe").is_not_null(), names_a_county).height:
        context.notice(f"{label}: rows with both a county and a tribal code are taken as the tribe's.")


def add_pollutant(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Give each row EIS's code for its pollutant, and the emissions type of a mode such as EXH__."""
    for column in ("scc", "poll"):
        refuse_row(rows, pl.col(column).is_null(), f"{column} is empty. Fill it in, or delete the row.")
    full_name = pl.col("poll").str.to_uppercase()
    name_without_mode = full_name.str.replace("^.*?__", "")
    rows = rows.with_columns(
        mode=full_name.str.extract("^(.*?)__"),
        pollutant=name_without_mode.replace(_POLLUTANT_CODES).str.replace(_MASS_SUFFIX, ""),
        emis_type=pl.col("emis_type").str.to_uppercase().replace(_TYPE_BY_MODE),
    )
    for mode in rows["mode"].drop_nulls().unique().sort():
        if mode not in _TYPE_BY_MODE:
            context.notice(
                f"{rows['source'][0]}: the mode {mode}__ has no emissions type in EIS, so its rows get none."
            )
    type_of_mode = pl.col("mode").replace_strict(_TYPE_BY_MODE, default=None, return_dtype=pl.String)
    refuse_row(
        rows, type_of_mode != pl.col("emis_type"), "{poll!r} contradicts the emis_type {emis_type!r}. Correct one."
    )
    return rows.with_columns(emissions_type=pl.coalesce(type_of_mode, "emis_type"), method="calc_method")


def split_into_periods(rows: pl.DataFrame, values: str) -> pl.DataFrame:
    """A record for each row's year, and for each of its months. `values` is the reader's option of that name."""
    rows = _move_scope_out_of_comment(_reconcile_months(rows, values))
    filled_columns = [column for column in _OPTIONAL_COLUMNS if rows[column].count()]
    columns = ["county", *filled_columns, "source", "line"]
    records = [rows.select(*columns, period=pl.lit("A"), emissions=_ANNUAL.fill_null(_SUM_OF_MONTHS))]
    monthly_rows = rows.filter("has_months")
    if monthly_rows.height:
        for month, column in zip(MONTH_CODES, MONTH_VALUES, strict=True):
            records.append(monthly_rows.select(*columns, period=pl.lit(month), emissions=pl.col(column).fill_null(0.0)))
    return pl.concat(records).with_columns(unit=pl.lit("TON"))


def _reconcile_months(rows: pl.DataFrame, values: str) -> pl.DataFrame:
    """With `sum_of_months` and `has_months`. Stops at a row whose year is unknown, or is not that sum."""
    if values == "annual":
        rows = rows.with_columns(pl.lit(None, pl.Float64).alias(column) for column in MONTH_VALUES)
    for column in ("ann_value", *MONTH_VALUES):
        is_no_amount = (pl.col(column) < 0) | ~pl.col(column).is_finite()
        refuse_row(rows, is_no_amount, f"{column} is {{{column}}}, which is not an amount of emissions. Correct it.")
    months = pl.col(MONTH_VALUES)
    month_count = pl.sum_horizontal(months.is_not_null())
    rows = rows.with_columns(sum_of_months=pl.sum_horizontal(months))
    _refuse_thousands_commas(rows)
    # As in SMOKE, months that are all zero beside an annual value only fill the columns.
    are_filler = (_SUM_OF_MONTHS == 0) & (_ANNUAL.fill_null(0) != 0)
    rows = rows.with_columns(has_months=(month_count > 0) & ~are_filler)
    has_months = pl.col("has_months")
    refuse_row(rows, _ANNUAL.is_null() & ~has_months, "ann_value is empty. Fill it in, or delete the row.")
    if values == "monthly":
        rows = rows.with_columns(ann_value=pl.when(has_months).then(_SUM_OF_MONTHS).otherwise(_ANNUAL))
    remedy = "Pass --set ff10.values=monthly to add up the months, an empty one as zero"
    lacks_months = month_count < len(MONTH_VALUES)
    refuse_row(rows, _ANNUAL.is_null() & lacks_months, f"ann_value and some months are empty. {remedy}.")
    refuse_row(
        rows,
        has_months & ~months_add_up(_ANNUAL, _SUM_OF_MONTHS),
        f"ann_value is {{ann_value:g}}, but the months add up to {{sum_of_months:g}}. {remedy}, or ff10.values=annual.",
    )
    return rows


def _refuse_thousands_commas(rows: pl.DataFrame) -> None:
    """Such a comma moves the later cells on by one. As most are empty, the row may be no longer than others."""
    remedy = "Write numbers without commas."
    reduction = pl.col("ann_pct_red").str.strip_chars()
    may_be_thousands = _ANNUAL.is_between(1, 999) & (_ANNUAL % 1 == 0)
    refuse_row(
        rows,
        may_be_thousands & reduction.str.contains(r"^\d{3}(\.\d*)?$"),
        f"{{ann_value:g}},{{ann_pct_red}} has a thousands comma, which shifts the row. {remedy}",
    )
    refuse_row(
        rows,
        reduction.cast(pl.Float64, strict=False) > 100,
        "ann_pct_red is {ann_pct_red}, which is no percentage. Check for a thousands comma in ann_value.",
    )
    months_overflow = pl.col("jan_pctred").is_not_null() & pl.col("dec_pctred").is_null()
    year_confirms_months = months_add_up(_ANNUAL, _SUM_OF_MONTHS).fill_null(False)
    refuse_row(
        rows,
        months_overflow & (_SUM_OF_MONTHS > 0) & ~year_confirms_months,
        f"the months run on into jan_pctred, which is {{jan_pctred}}, as after a thousands comma. {remedy}",
    )


def _move_scope_out_of_comment(rows: pl.DataFrame) -> pl.DataFrame:
    comment = pl.col("comment")
    scope_at_end = f" ?{IN_COMMENT}(.+)$"
    return rows.with_columns(
        comment=comment.str.replace(scope_at_end, "").replace("", None), scope=comment.str.extract(scope_at_end)
    )
