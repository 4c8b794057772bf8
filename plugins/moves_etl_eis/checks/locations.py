"""Checks of locations, and of the areas that they leave out."""

from __future__ import annotations

import polars as pl

from moves_etl import Check, Context, Dataset, NotChecked
from moves_etl_eis.checks.factory import (
    CheckFactory,
)
from moves_etl_eis.components import (
    component_rows,
)
from moves_etl_eis.profiles import AFTER_2008, NONPOINT

_CODE_FIELDS = ("county", "tribe", "country", "tract", "block")
_HAS_COUNTY = pl.col("county").is_not_null()
_HAS_TRIBE = pl.col("tribe").is_not_null()
_HAS_COUNTRY = pl.col("country").is_not_null()
_HAS_TRACT = pl.col("tract").is_not_null()
_HAS_BLOCK = pl.col("block").is_not_null()
location = CheckFactory("locations")
excluded = CheckFactory("excluded_locations")


def _select_locations(data: Dataset) -> pl.DataFrame:
    """The locations, each with its codes in words as `value`, such as `county 36109, block 1`."""
    named_codes = [pl.lit(f"{field} ") + pl.col(field) for field in _CODE_FIELDS]
    words = pl.concat_str(named_codes, separator=", ", ignore_nulls=True).replace("", "no code")
    return component_rows(data, "locations", *_CODE_FIELDS, "location_copy").with_columns(value=words)


def _find_repeated_locations(data: Dataset, context: Context) -> pl.DataFrame:
    """A file may hold each location once. The same location in two sources is merged."""
    return _select_locations(data).drop_nulls("location_copy")


def _find_invalid_combinations(data: Dataset, context: Context) -> pl.DataFrame:
    """A location is a tribe, a foreign state, or a county. A county may add a census block, or a tract and a block."""
    has_one_area = pl.sum_horizontal(_HAS_COUNTY, _HAS_TRIBE, _HAS_COUNTRY) == 1
    return _select_locations(data).filter(~has_one_area | (_HAS_TRACT & ~_HAS_BLOCK) | (_HAS_BLOCK & ~_HAS_COUNTY))


def _find_outside_jurisdiction(data: Dataset, context: Context) -> pl.DataFrame:
    """An agency may report only for its own states, counties or tribes."""
    areas = context.reference("codes", "jurisdiction")
    if areas is None:
        raise NotChecked("Say where your agency may report, such as --jurisdiction NY.")
    codes = {"state": pl.col("county").str.head(2)} | {kind: pl.col(kind) for kind in ("county", "tribe", "country")}
    matches = [code.is_in(areas.filter(kind=pl.lit(kind))["code"].implode()) for kind, code in codes.items()]
    is_inside = pl.any_horizontal(matches).fill_null(False)
    return _select_locations(data).filter(_HAS_COUNTY | _HAS_TRIBE | _HAS_COUNTRY, ~is_inside)


def _require_area_code(id: int, field: str, label: str, agency: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        areas = context.reference("codes", "jurisdiction")
        kinds = {"county", "tribe", "country"} if areas is None else set(areas["kind"].replace("state", "county"))
        rows = _select_locations(data)
        if field not in kinds:  # the agency is of another kind
            return rows.clear()
        return rows.filter(pl.all_horizontal(pl.col(kind).is_null() for kind in kinds))

    return location.for_profiles(NONPOINT).make_check(
        id,
        f"A location of {agency} has a {label}",
        find,
        f"The location ({{value}}) has no {label}.",
        f"If you report for {agency}, give the {label}. --jurisdiction says which kind of agency you are.",
        field=field,
    )


def _find_exclusions_not_inside(data: Dataset, context: Context) -> pl.DataFrame:
    """An excluded area must lie within its location, and be smaller.

    This is judged from the codes alone: a full census code begins with its county's, and a block's with its tract's.
    """
    kind, area = pl.col("excluded_type").str.to_uppercase(), pl.col("excluded_area")
    is_census_area = kind.is_in(["TRACT", "BLOCK"])
    has_full_census_code = is_census_area & area.str.contains("^[0-9]{11,}$")
    is_elsewhere = has_full_census_code & (_HAS_COUNTRY | ~area.str.starts_with(pl.col("county")))
    is_whole_location = pl.any_horizontal(
        (kind == field.upper()) & (area == pl.col(field)) for field in ("tribe", "tract", "block")
    )
    is_too_large = _HAS_BLOCK & is_census_area
    rows = excluded.select_rows(data, "excluded_area", "excluded_type", *_CODE_FIELDS)
    return rows.filter(is_elsewhere | is_whole_location | is_too_large)


CHECKS = [
    location.require_code(
        23,
        "county",
        "county",
        "county",
        "Give the five-digit state and county FIPS code, with its leading zero.",
        retired_remedy="Move its emissions with --transform successors, "
        "or share them out with --set crosswalk.table=FILE.",
    ),
    location.require_code(
        25, "tribe", "tribal code", "tribe", "Give the tribe's three-digit code.", pattern="^[0-9]{3}$"
    ),
    location.require_code(26, "country", "state and country code", "country", "Give EIS's code for it, such as MX27."),
    location.require_imported_code(576, "block", "census block"),
    location.require_imported_code(577, "tract", "census tract"),
    location.require_imported_code(578, "shape", "shape"),
    location.limit_length(298, "location_comment", "location comment", 400),
    location.make_check(
        126,
        "A location appears once",
        _find_repeated_locations,
        "The location ({value}) is repeated.",
        "Put all its processes under one location.",
    ),
    location.make_check(
        509,
        "The location is in the agency's jurisdiction",
        _find_outside_jurisdiction,
        "The location ({value}) is outside the jurisdiction.",
        "Leave it out, or correct --jurisdiction.",
    ),
    location.make_check(
        812,
        "The location's codes go together",
        _find_invalid_combinations,
        "The location ({value}) is not a combination that EIS takes.",
        "Give exactly one of county, tribe and country. A block needs a county, and a tract needs a block.",
    ),
    _require_area_code(140, "tribe", "tribal code", "a tribe"),
    _require_area_code(141, "county", "county code", "a state or county"),
    _require_area_code(142, "country", "state and country code", "another country"),
    excluded.for_profiles(AFTER_2008).require_value(
        1469, "excluded_type", "kind of excluded area", "Give TRIBE, TRACT or BLOCK."
    ),
    excluded.require_code(
        522, "excluded_type", "kind of excluded area", "excluded_type", "Give TRIBE, TRACT or BLOCK."
    ),
    excluded.for_profiles(AFTER_2008).require_value(
        1470, "excluded_area", "excluded area's code", "Give the tribe, tract or block."
    ),
    excluded.for_profiles(AFTER_2008).limit_length(1471, "excluded_area", "excluded area's code", 20, "critical"),
    excluded.limit_length(526, "excluded_comment", "excluded area's comment", 400),
    excluded.make_check(
        528,
        "The excluded area is part of its location",
        _find_exclusions_not_inside,
        "The excluded area {value} is not a part of its location.",
        "Put it under the location that holds it, or remove it.",
        field="excluded_area",
    ),
]
