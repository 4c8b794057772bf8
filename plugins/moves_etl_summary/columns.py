"""The columns that a summary can be grouped by: their spellings, their titles, and where their values come from."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable

import polars as pl

from moves_etl.domain import catalog
from moves_etl.domain.dimensions import DIMENSION_NAMES, DIMENSIONS, TIMES
from moves_etl.domain.fields import fold
from moves_etl.domain.plugin_dimensions import declared_dimensions
from moves_etl.domain.points import categorize_scc
from moves_etl.domain.sccs import STAGE_TWO, nonroad_fuel, nonroad_sector, onroad_id
from moves_etl.domain.vehicles import HPMS_CLASSES

# What every cell of a summary has. An activity or a pollutant is looked for in each such place.
PLACE = ("scenario", "year", "period", "state", "county", "category")
EMISSIONS_ONLY = ("process", "pollutant_id", "emissions_type")  # these split emissions, and not their activity
IS_MOBILE = pl.col("category").is_in(["onroad", "nonroad"])
BUILT_IN = ("scenario", "period", "measure")  # a summary is split by these without being asked
_OF_AN_INVENTORY = (
    "state", "county", "tribe", "year", *TIMES, "run", "iteration", "model", "scc", *DIMENSION_NAMES, "pollutant_id",
    "emissions_type",
)  # fmt: skip
_DERIVED_FROM = {"area": "area", "category": "model", "vehicle_class": "source_type", "equipment_type": "scc"}
_COLUMNS = (*_OF_AN_INVENTORY, *_DERIVED_FROM, *BUILT_IN)
_ALIASES = {
    "pollutantid": "pollutant_id", "pollutant": "measure", "fuel": "fuel_type", "road": "road_type",
    "movesrunid": "run", "hpmsvtypeid": "vehicle_class", "hpms": "vehicle_class", "class": "vehicle_class",
    "equipment": "equipment_type", "nrequiptypeid": "equipment_type", "horsepower": "hp", "hpbin": "hp",
    "horsepowerbin": "hp", "nonroadsector": "sector", "regulatoryclass": "reg_class",
}  # fmt: skip
_SPELLINGS = {
    **{fold(dimension.column): dimension.name for dimension in DIMENSIONS},
    **{fold(f"{name}ID"): name for name in _COLUMNS},
    **{fold(name): name for name in _COLUMNS},
    **_ALIASES,
}
_TITLES = {"scc": "SCC"} | {dimension.name: dimension.title for dimension in DIMENSIONS}


def parse_column(word: str) -> str:
    """Our name for the column that a user has typed."""
    spellings = _SPELLINGS | {fold(name): name for name in declared_dimensions()}
    if fold(word) not in spellings:
        columns = [*_COLUMNS, *declared_dimensions()]
        close_matches = difflib.get_close_matches(word.lower(), columns, 1)
        guess = f"Did you mean {close_matches[0]!r}? " if close_matches else ""
        raise ValueError(f"there is no column {word!r}. {guess}Choose from: {', '.join(columns)}.")
    return spellings[fold(word)]


def list_needed_columns(columns: Iterable[str]) -> list[str]:
    """The columns of an inventory that these are made from."""
    return [_DERIVED_FROM.get(column, column) for column in columns if column not in BUILT_IN]


def column_title(column: str) -> str:
    dimension = declared_dimensions().get(column)
    return (dimension and dimension.title) or _TITLES.get(column) or column.replace("_", " ").capitalize()


def derive_columns(rows: pl.DataFrame, wanted: Collection[str]) -> pl.DataFrame:
    """Fill in the wanted columns from the SCC and the county, wherever the rows do not have them."""

    def fill_in(column: str, *fallbacks: pl.Expr) -> pl.Expr:
        return pl.coalesce(column, *fallbacks) if column in rows.columns else pl.coalesce(fallbacks)

    scc = pl.col("scc")
    is_stage_two = scc.str.starts_with(STAGE_TWO)  # MOVES's refueling, as the user has chosen to report it
    equipment = catalog.equipment()
    source_type = fill_in("source_type", onroad_id(scc, "source_type"))
    derived = {
        "state": pl.coalesce(pl.col("county").str.head(2), "state"),
        "category": pl.when(is_stage_two).then(pl.lit("nonpoint")).otherwise(fill_in("model", categorize_scc(scc))),
        "source_type": source_type,
        "vehicle_class": source_type.replace_strict(HPMS_CLASSES, default=None, return_dtype=pl.Int64),
        "fuel_type": fill_in("fuel_type", onroad_id(scc, "fuel_type"), nonroad_fuel(scc)),
        "sector": fill_in("sector", nonroad_sector(scc)),
        "equipment_type": scc.replace_strict(
            equipment["scc"], equipment["equipment_type"], default=None, return_dtype=pl.Int64
        ),
    }
    return rows.with_columns(**{name: value for name, value in derived.items() if name in wanted})
