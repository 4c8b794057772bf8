"""Checks of locations, and of the areas that they leave out."""

from __future__ import annotations

import polars as pl

from moves_etl import Check, Context, Dataset, NotChecked
from moves_etl_eis.checks.rules import Rules
from moves_etl_eis.components import rows_of
from moves_etl_eis.profiles import LATER, NONPOINT

_PARTS = ("county", "tribe", "country", "tract", "block")
_COUNTY, _TRIBE, _COUNTRY, _TRACT, _BLOCK = (pl.col(part).is_not_null() for part in _PARTS)
location, excluded = Rules("locations"), Rules("excluded_locations")


def _locations(data: Dataset) -> pl.DataFrame:
    named = pl.concat_str((pl.lit(f"{part} ") + pl.col(part) for part in _PARTS), separator=", ", ignore_nulls=True)
    return rows_of(data, "locations", *_PARTS, "location_copy").with_columns(value=named.replace("", "no code"))


def _repeated(data: Dataset, context: Context) -> pl.DataFrame:
    """A file may hold each location once. The same location in two sources is merged."""
    return _locations(data).drop_nulls("location_copy")


def _ill_formed(data: Dataset, context: Context) -> pl.DataFrame:
    """A location is a tribe, a foreign state, or a county. A county may add a census block, or a tract and a block."""
    one = pl.sum_horizontal(_COUNTY, _TRIBE, _COUNTRY) == 1
    return _locations(data).filter(~one | (_TRACT & ~_BLOCK) | (_BLOCK & ~_COUNTY))


def _foreign(data: Dataset, context: Context) -> pl.DataFrame:
    """An agency may report only for its own states, counties or tribes."""
    areas = context.reference("codes", "jurisdiction")
    if areas is None:
        raise NotChecked("Say where your agency may report, such as --jurisdiction NY.")
    codes = {"state": pl.col("county").str.head(2)} | {kind: pl.col(kind) for kind in ("county", "tribe", "country")}
    ours = [code.is_in(areas.filter(kind=pl.lit(kind))["code"].implode()) for kind, code in codes.items()]
    return _locations(data).filter((_COUNTY | _TRIBE | _COUNTRY) & ~pl.any_horizontal(ours).fill_null(False))


def _needs(id: int, field: str, label: str, agency: str) -> Check:
    def find(data: Dataset, context: Context) -> pl.DataFrame:
        areas = context.reference("codes", "jurisdiction")
        kinds = {"county", "tribe", "country"} if areas is None else set(areas["kind"].replace("state", "county"))
        rows = _locations(data)
        return rows.filter(pl.all_horizontal(pl.col(kind).is_null() for kind in kinds)) if field in kinds else rows[:0]

    return location.only(NONPOINT).rule(
        id,
        f"A location of {agency} has a {label}",
        find,
        f"The location ({{value}}) has no {label}.",
        f"If you report for {agency}, give the {label}. --jurisdiction says which kind of agency you are.",
        field=field,
    )


def _not_inside(data: Dataset, context: Context) -> pl.DataFrame:
    """An excluded area must lie within its location, and be smaller.

    This is judged from the codes alone: a full census code begins with its county's, and a block's with its tract's.
    """
    kind, area = pl.col("excluded_type").str.to_uppercase(), pl.col("excluded_area")
    census = kind.is_in(["TRACT", "BLOCK"]) & area.str.contains("^[0-9]{11,}$")
    elsewhere = census & (_COUNTRY | ~area.str.starts_with(pl.col("county")))
    whole = pl.any_horizontal((kind == part.upper()) & (area == pl.col(part)) for part in ("tribe", "tract", "block"))
    too_large = _BLOCK & kind.is_in(["TRACT", "BLOCK"])
    return excluded.values(data, "excluded_area", "excluded_type", *_PARTS).filter(elsewhere | whole | too_large)


CHECKS = [
    location.code(
        23,
        "county",
        "county",
        "county",
        "Give the five-digit state and county FIPS code, with its leading zero.",
        retired="Move its emissions with --transform successors, or share them out with --set crosswalk.table=FILE.",
    ),
    location.code(25, "tribe", "tribal code", "tribe", "Give the tribe's three-digit code.", pattern="^[0-9]{3}$"),
    location.code(26, "country", "state and country code", "country", "Give EIS's code for it, such as MX27."),
    location.listed(576, "block", "census block"),
    location.listed(577, "tract", "census tract"),
    location.listed(578, "shape", "shape"),
    location.width(298, "location_comment", "location comment", 400),
    location.rule(
        126,
        "A location appears once",
        _repeated,
        "The location ({value}) is repeated.",
        "Put all its processes under one location.",
    ),
    location.rule(
        509,
        "The location is in the agency's jurisdiction",
        _foreign,
        "The location ({value}) is outside the jurisdiction.",
        "Leave it out, or correct --jurisdiction.",
    ),
    location.rule(
        812,
        "The location's codes go together",
        _ill_formed,
        "The location ({value}) is not a combination that EIS takes.",
        "Give exactly one of county, tribe and country. A block needs a county, and a tract needs a block.",
    ),
    _needs(140, "tribe", "tribal code", "a tribe"),
    _needs(141, "county", "county code", "a state or county"),
    _needs(142, "country", "state and country code", "another country"),
    excluded.only(LATER).present(1469, "excluded_type", "kind of excluded area", "Give TRIBE, TRACT or BLOCK."),
    excluded.code(522, "excluded_type", "kind of excluded area", "excluded_type", "Give TRIBE, TRACT or BLOCK."),
    excluded.only(LATER).present(1470, "excluded_area", "excluded area's code", "Give the tribe, tract or block."),
    excluded.only(LATER).width(1471, "excluded_area", "excluded area's code", 20, "critical"),
    excluded.width(526, "excluded_comment", "excluded area's comment", 400),
    excluded.rule(
        528,
        "The excluded area is part of its location",
        _not_inside,
        "The excluded area {value} is not a part of its location.",
        "Put it under the location that holds it, or remove it.",
        field="excluded_area",
    ),
]
