"""MOVES's vehicles, fuels, roads and nonroad sectors, in the words that messages and labels use."""

import polars as pl

GASOLINE, DIESEL, ETHANOL, ELECTRICITY = 1, 2, 5, 9
OFF_NETWORK, ON_ROADS = 1, frozenset({2, 3, 4, 5})
SOURCE_TYPES = {
    11: "motorcycles", 21: "passenger cars", 31: "passenger trucks", 32: "light commercial trucks", 41: "other buses",
    42: "transit buses", 43: "school buses", 51: "refuse trucks", 52: "single-unit short-haul trucks",
    53: "single-unit long-haul trucks", 54: "motor homes", 61: "combination short-haul trucks",
    62: "combination long-haul trucks",
}  # fmt: skip
FUELS = {1: "gasoline", 2: "diesel", 3: "CNG", 4: "LPG", 5: "E85", 9: "electricity", 23: "diesel", 24: "marine diesel"}
# The fuel that a source type has in any real fleet. Buses, refuse trucks and motor homes may have gone over to another.
MAIN_FUELS = {11: GASOLINE, 21: GASOLINE, 31: GASOLINE, 32: GASOLINE, 52: DIESEL, 53: DIESEL, 61: DIESEL, 62: DIESEL}
ROADS = {
    1: "off-network", 2: "rural restricted", 3: "rural unrestricted", 4: "urban restricted", 5: "urban unrestricted",
}  # fmt: skip
SECTORS = {
    1: "recreational", 2: "construction", 3: "industrial", 4: "lawn and garden", 5: "agricultural", 6: "commercial",
    7: "logging", 8: "airport support", 9: "underground mining", 10: "oil field", 11: "pleasure craft",
    12: "railroad support",
}  # fmt: skip
# How nonroad SCCs begin, the NEI's merged ones too. On land, the three digits after the engine's are the sector.
_LAND_ENGINES = {"2260": GASOLINE, "2265": GASOLINE, "2267": 4, "2268": 3, "2270": 23}
_PLEASURE_CRAFT = {"2282005": GASOLINE, "2282010": GASOLINE, "2282020": 24}
_RAILROAD_SUPPORT = {"2285002015": 23, "2285004015": GASOLINE, "2285006015": 4}  # the other 2285 are locomotives
_SECTOR_PREFIXES = {f"{engine}{sector:03}": sector for engine in _LAND_ENGINES for sector in range(1, 11)}
_SECTOR_PREFIXES |= {"2282": 11} | dict.fromkeys(_RAILROAD_SUPPORT, 12)


def sector_of(scc: pl.Expr) -> pl.Expr:
    """The sector that a nonroad SCC spells. Null for any other SCC."""
    return _look_up_prefix(scc, _SECTOR_PREFIXES)


def nonroad_fuel_of(scc: pl.Expr) -> pl.Expr:
    """The fuel type that a nonroad SCC spells. Null for any other SCC."""
    return _look_up_prefix(scc, _LAND_ENGINES | _PLEASURE_CRAFT | _RAILROAD_SUPPORT)


def _look_up_prefix(scc: pl.Expr, ids: dict[str, int]) -> pl.Expr:
    lengths = sorted({len(prefix) for prefix in ids})
    return pl.coalesce(scc.str.head(n).replace_strict(ids, default=None, return_dtype=pl.Int64) for n in lengths)
