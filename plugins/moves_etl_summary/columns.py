"""The columns that a summary can be grouped by: their spellings, where their values come from, and their names."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable
from typing import Any

import polars as pl

from moves_etl import Context
from moves_etl.domain import catalog
from moves_etl.domain.dimensions import DIMENSION_NAMES, DIMENSIONS, TIMES
from moves_etl.domain.fields import fold
from moves_etl.domain.sccs import nonroad_fuel_of, scc_model, sector_of

UNCOUNTED = ("process", "pollutant_id", "emissions_type")  # these split emissions, and not their activity
ALWAYS = ("scenario", "period", "measure")
_OF_MOVES = (
    "state", "county", "tribe", "year", *TIMES, "run", "iteration", "model", "scc", *DIMENSION_NAMES, "pollutant_id",
    "emissions_type",
)  # fmt: skip
_DERIVED = {"area": "area", "category": "model", "vehicle_class": "source_type", "equipment_type": "scc"}
COLUMNS = (*_OF_MOVES, *_DERIVED, *ALWAYS)
_SPELLINGS = {fold(name + ending): name for ending in ("id", "") for name in COLUMNS} | {
    "pollutantid": "pollutant_id", "pollutant": "measure", "fuel": "fuel_type", "road": "road_type",
    "movesrunid": "run", "hpmsvtypeid": "vehicle_class", "hpms": "vehicle_class", "class": "vehicle_class",
    "equipment": "equipment_type", "nrequiptypeid": "equipment_type", "horsepower": "hp", "hpbin": "hp",
    "horsepowerbin": "hp", "nonroadsector": "sector", "regulatoryclass": "reg_class",
}  # fmt: skip
_CATALOG = {
    "source_type": "sourceTypeID", "fuel_type": "fuelTypeID", "road_type": "roadTypeID", "process": "processID",
    "reg_class": "regClassID", "fuel_subtype": "fuelSubtypeID", "sector": "sectorID", "eng_tech": "engTechID",
    "vehicle_class": "HPMSVtypeID", "month": "monthID", "day": "dayID", "hour": "hourID", "pollutant_id": "pollutantID",
}  # fmt: skip
NAMED = {*_CATALOG, "state", "county", "tribe", "scc", "equipment_type", "hp"}
_TITLES = {"scc": "SCC"} | {dimension.name: dimension.title for dimension in DIMENSIONS}
_HPMS = {11: 10, 21: 25, 31: 25, 32: 25, 41: 40, 42: 40, 43: 40, 51: 50, 52: 50, 53: 50, 54: 50, 61: 60, 62: 60}
_ONROAD_SCC = r"^220\d{7}$"


def column_named(word: str) -> str:
    if fold(word) not in _SPELLINGS:
        close = difflib.get_close_matches(word.lower(), COLUMNS, 1)
        guess = f"Did you mean {close[0]!r}? " if close else ""
        raise ValueError(f"there is no column {word!r}. {guess}Choose from: {', '.join(COLUMNS)}.")
    return _SPELLINGS[fold(word)]


def needed_for(columns: Iterable[str]) -> list[str]:
    """The columns of an inventory that these are made from."""
    return [_DERIVED.get(column, column) for column in columns if column not in ALWAYS]


def title_of(column: str) -> str:
    return _TITLES.get(column) or column.replace("_", " ").capitalize()


def with_derived(rows: pl.DataFrame, wanted: Collection[str]) -> pl.DataFrame:
    """With those wanted that the SCC or the county gives, wherever the rows do not have them."""
    scc, equipment = pl.col("scc"), catalog.equipment()

    def digits(at: int) -> pl.Expr:
        return pl.when(scc.str.contains(_ONROAD_SCC)).then(scc.str.slice(at, 2).cast(pl.Int64, strict=False))

    def own(column: str, *others: pl.Expr) -> pl.Expr:
        return pl.coalesce(*[column] * (column in rows.columns), *others)

    source_type = own("source_type", digits(4).replace(0, None))
    derived = {
        "state": pl.coalesce(pl.col("county").str.head(2), "state"),
        "category": own("model", scc_model(scc), pl.lit("nonpoint")),
        "source_type": source_type,
        "vehicle_class": source_type.replace_strict(_HPMS, default=None, return_dtype=pl.Int64),
        "fuel_type": own("fuel_type", digits(2).replace(0, None), nonroad_fuel_of(scc)),
        "sector": own("sector", sector_of(scc)),
        "equipment_type": scc.replace_strict(
            equipment["scc"], equipment["equipment_type"], default=None, return_dtype=pl.Int64
        ),
    }
    return rows.with_columns(**{name: value for name, value in derived.items() if name in wanted})


def names_of(codes: pl.Series, context: Context) -> pl.Series:
    """The name of each code of a column in NAMED."""
    column = codes.name
    names = _scc_names(codes.unique().drop_nulls(), context) if column == "scc" else _names(column, context)
    return codes.replace_strict(names, default=None, return_dtype=pl.String).alias(f"{column}_name")


def _names(column: str, context: Context) -> dict[Any, str]:
    if column in ("state", "county", "tribe"):
        listed = context.reference("codes", column)
        own = {} if listed is None else dict(listed["code", "name"].drop_nulls().rows())
        return _eis_names(column, context) | own
    names = dict(catalog.read_facts("nonroad_ids").filter(column=column)["id", "name"].rows())
    if column in _CATALOG and (ids := context.reference("catalog", "ids")) is not None:
        names |= dict(ids.filter(column=_CATALOG[column])["id", "name"].rows())
    return names


def _eis_names(column: str, context: Context) -> dict[str, str]:
    names = context.reference("codes", "names")
    return {} if names is None else dict(names.filter(list=column)["code", "name"].rows())


def _scc_names(sccs: Iterable[str], context: Context) -> dict[str, str]:
    names = _eis_names("scc", context) | dict(catalog.equipment()["scc", "name"].rows())
    fuels, vehicles = _names("fuel_type", context), _names("source_type", context)
    for scc in sccs:
        if len(scc) == 10 and scc.startswith("220") and scc.isdecimal():
            words = vehicles.get(int(scc[4:6])), fuels.get(int(scc[2:4])), "refueling" * scc.endswith("62")
            names[scc] = ", ".join(filter(None, words)).capitalize()
    return names
