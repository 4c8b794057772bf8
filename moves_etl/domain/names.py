"""The names of codes and IDs. A user is never shown a bare `71432` or `MOVES-91`.

A function that takes `references`, such as a plugin's context, also knows the code lists that the user has imported.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import attrs
import polars as pl

from moves_etl.domain import catalog, species
from moves_etl.domain.codes.lists import References, built_in, built_in_names
from moves_etl.domain.dimensions import DIMENSIONS
from moves_etl.domain.periods import PERIOD_NAMES, period_name
from moves_etl.domain.sccs import (
    STAGE_TWO,
    is_refueling,
    nonroad_fuel,
    nonroad_sector,
    onroad_id,
    parse_onroad,
    scc_model,
)
from moves_etl.domain.vehicles import DIESEL, GASOLINE, SECTORS, SOURCE_TYPES

MOVES_PREFIX = "MOVES-"  # begins the code of a pollutant that EIS has no code for
_PLACE_LISTS = ("state", "county", "tribe")
# The column of catalog/ids.csv that names the IDs in each of our columns.
_CATALOG_COLUMNS = {dimension.name: dimension.column for dimension in DIMENSIONS} | {
    "month": "monthID",
    "day": "dayID",
    "hour": "hourID",
    "pollutant_id": "pollutantID",
    "vehicle_class": "HPMSVtypeID",
}
_NEI_REFUELING = 62  # in an onroad SCC, in the place of the process

_VEHICLE_CLASSES = {id: name.capitalize() for id, name in SOURCE_TYPES.items()}
_EQUIPMENT_CLASSES = {id: f"{name.capitalize()} equipment" for id, name in SECTORS.items()}
_EQUIPMENT_CLASSES[8] = "Airport ground support"
_OTHER_MOBILE_CLASSES = {"onroad": "Other onroad", "nonroad": "Other nonroad equipment"}
_CLASSES_BY_PREFIX = {
    "21": "Stationary fuel combustion",
    "2275": "Aircraft",
    "2280": "Commercial marine vessels",
    "2282": "Pleasure craft",
    "2285": "Railroad equipment",
    "2294": "Road dust",
    "2296": "Road dust",
    "23": "Industrial processes",
    "24": "Solvent use",
    "25": "Storage and transport",
    "26": "Waste disposal",
    "27": "Natural sources",
    "28": "Miscellaneous area sources",
}
_SCC_DIGITS = 10  # a point source's SCC has 8, and the prefixes above do not hold for it
# Fuels as a chart groups them, with every diesel as one.
_FUEL_GROUPS = {
    1: "Gasoline",
    2: "Diesel",
    3: "Compressed natural gas",
    4: "Liquefied petroleum gas",
    5: "Ethanol (E-85)",
    9: "Electricity",
    23: "Diesel",
    24: "Diesel",
}
# The fuel of SCCs that MOVES does not write: gas stations, diesel vehicles in NEIs before 2011, and railroads.
_FUELS_BY_PREFIX = {
    STAGE_TWO: GASOLINE,
    "2230": DIESEL,
    "2285002": DIESEL,
    "2285003": GASOLINE,
    "2285004": GASOLINE,
    "2285006": 4,
    "2285008": 3,
}


@cache
def names_in_list(list_name: str) -> dict[str, str]:
    """The name of each code of a built-in EIS list, such as `county`, as far as it is known."""
    further = built_in_names().filter(list=list_name)
    return dict(further["code", "name"].rows()) | dict(built_in(list_name)["code", "name"].drop_nulls().rows())


def names_in_force(list_name: str, references: References | None) -> dict[str, str]:
    """Like `names_in_list`, but a name in an imported list comes first."""
    return names_in_list(list_name) | _read_column_in_force(list_name, "name", references)


def _read_column_in_force(list_name: str, column: str, references: References | None) -> dict[str, str]:
    """One column of a code list, by code. The built-in list serves where the `eis` plugin is disabled."""
    codes = references.reference("codes", list_name) if references else None
    if codes is None:
        codes = built_in(list_name)
    return dict(codes["code", column].drop_nulls().rows())


def pollutant_name(code: str) -> str:
    """A code that people know, such as NOX, stays. A toxic's number and a MOVES-ID give way to the name."""
    if code.isdecimal():
        return names_in_list("pollutant").get(code, code)
    moves_id = code.removeprefix(MOVES_PREFIX)
    return (species.pollutant_title(int(moves_id)) if moves_id.isdecimal() else None) or code


def needs_name(pollutant: str) -> bool:
    """Whether a pollutant's code tells a reader nothing: a toxic's number, or a MOVES-ID."""
    return pollutant.isdecimal() or pollutant.startswith(MOVES_PREFIX)


@cache
def moves_pollutants() -> pl.DataFrame:
    """Each `pollutant_id` with its `name`, and a `code` that no other has: the EIS code, or else the MOVES-ID."""
    unshared_code = pl.when(pl.len().over("code") == 1).then("code")
    moves_code = MOVES_PREFIX + pl.col("pollutant_id").cast(pl.String)
    return species.species().select("pollutant_id", "name", code=pl.coalesce(unshared_code, moves_code))


def list_pollutant_names(references: References | None) -> list[tuple[str, str]]:
    """Each pollutant's code with each of its names. The best name of a code comes first, and that is EIS's."""
    pairs = list(_read_column_in_force("pollutant", "name", references).items())
    pairs += moves_pollutants()["code", "name"].rows()
    long_names = id_names("pollutant_id")
    pairs += [
        (code, long_names[id]) for id, code in moves_pollutants()["pollutant_id", "code"].rows() if id in long_names
    ]
    return pairs


def period_label(period: str | None) -> str:
    """A period in words. A year or a scenario may follow its code, as in `A 2030`, and is kept."""
    code, space, rest = (period or "").partition(" ")
    eis_names = names_in_list("period")
    name = eis_names[code] if code in eis_names and code not in PERIOD_NAMES else period_name(code)
    return name + space + rest


@attrs.frozen
class Names:
    """The names of counties and pollutants, by code, for a report that shows many."""

    counties: Mapping[str, str]
    pollutants: Mapping[str, str]

    @classmethod
    def load(cls, references: References | None = None) -> Names:
        postal_codes = _read_column_in_force("state", "usps", references)
        counties = {}
        for code, name in names_in_force("county", references).items():
            state = postal_codes.get(code[:2])
            counties[code] = f"{name}, {state}" if state else name
        pollutants: dict[str, str] = {}
        for code, name in list_pollutant_names(references):
            pollutants.setdefault(code, name)
        return cls(counties, pollutants)

    def county(self, code: str | None) -> str:
        """Such as `Tompkins, NY (36109)`."""
        return _join_name_and_code(self.counties, code)

    def pollutant(self, code: str | None) -> str:
        """Such as `Nitrogen Oxides (NOX)`."""
        return _join_name_and_code(self.pollutants, code)

    def short_pollutant(self, code: str) -> str:
        """Such as `NOX` or `Benzene`."""
        return self.pollutants.get(code, code) if needs_name(code) else code


def _join_name_and_code(names: Mapping[str, str], code: str | None) -> str:
    if not code:
        return ""
    return f"{names[code]} ({code})" if code in names else code


@cache
def id_names(column: str) -> dict[int, str]:
    """The name of each known MOVES ID in one of our columns, such as `source_type`. Empty for `model_year`."""
    nonroad_ids = catalog.read_facts("nonroad_ids").filter(column=column)
    names = dict(nonroad_ids["id", "name"].rows())
    if column in _CATALOG_COLUMNS:
        names.update(catalog.names(_CATALOG_COLUMNS[column]))
    return names


def has_names(column: str) -> bool:
    return column == "scc" or column in _PLACE_LISTS or bool(id_names(column))


def look_up_names(codes: pl.Series, references: References | None) -> pl.Series:
    """The name of each code of a column that `has_names`, and null for an unknown code."""
    names: Mapping[Any, str]
    if codes.name == "scc":
        names = _name_sccs(codes.unique().drop_nulls())
    elif codes.name in _PLACE_LISTS:
        names = names_in_force(codes.name, references)
    else:
        names = id_names(codes.name)
    return codes.replace_strict(names, default=None, return_dtype=pl.String)


def _name_sccs(sccs: Iterable[str]) -> dict[str, str]:
    """MOVES's names for its own SCCs, and EIS's for the rest."""
    names = names_in_list("scc") | dict(catalog.equipment()["scc", "name"].rows())
    for scc in sccs:
        if ids := parse_onroad(scc):
            names[scc] = _name_onroad_scc(ids)
    return names


def _name_onroad_scc(ids: Mapping[str, int | None]) -> str:
    words = [id_names(column).get(ids[column] or 0) for column in ("source_type", "fuel_type")]
    if ids["process"] == _NEI_REFUELING:
        words.append("refueling")
    return ", ".join(filter(None, words)).capitalize()


def scc_class(scc: pl.Expr) -> pl.Expr:
    """The broad class of an SCC, such as `School buses` or `Solvent use`. Null where it is not known."""
    return pl.coalesce(
        pl.when(is_refueling(scc)).then(pl.lit("Refueling")),
        _translate(onroad_id(scc, "source_type"), _VEHICLE_CLASSES),
        pl.when(scc.str.len_chars() == _SCC_DIGITS).then(_match_prefix(scc, _CLASSES_BY_PREFIX)),
        _translate(nonroad_sector(scc), _EQUIPMENT_CLASSES),
        _translate(scc_model(scc), _OTHER_MOBILE_CLASSES),
    )


def scc_fuel(scc: pl.Expr) -> pl.Expr:
    """The fuel of a mobile SCC, such as `Diesel`. Null where it is not known."""
    fuel_type = pl.coalesce(onroad_id(scc, "fuel_type"), nonroad_fuel(scc), _match_prefix(scc, _FUELS_BY_PREFIX))
    return _translate(fuel_type, _FUEL_GROUPS)


def _translate(codes: pl.Expr, names: Mapping[Any, str]) -> pl.Expr:
    return codes.replace_strict(names, default=None, return_dtype=pl.String)


def _match_prefix(scc: pl.Expr, values: Mapping[str, str | int]) -> pl.Expr:
    return pl.coalesce(pl.when(scc.str.starts_with(prefix)).then(pl.lit(value)) for prefix, value in values.items())
