"""The form of an SCC: which model it belongs to, and what its digits spell.

An onroad SCC is 22, and then two digits each for the fuel, the source type, the road type and the process. 00 stands
for all. The NEI's codes end in 80 for every process but refueling, and in 62 for that.
"""

import re

import polars as pl

from moves_etl.domain.vehicles import GASOLINE, REFUELING

ONROAD_SCC = r"^220\d{7}$"
VEHICLE_SCC = r"^220\d[1-6]\d{5}$"  # of one source type, which a refueling SCC is not
ONROAD_DIGITS = {"fuel_type": 2, "source_type": 4, "road_type": 6, "process": 8}  # where each ID starts
STAGE_TWO = "25010601"  # how the nonpoint SCCs of gasoline refueling begin
SMOKE_GROUPS = {72: (1, 2, 11, 12, 13, 15, 16), 40: (9, 10), 53: (17, 90), 62: REFUELING}  # processes by ending
_REFUELING_SCC = rf"^(220\d00\d\d(62|18|19)$|{STAGE_TWO})"
# 2230 is the diesel prefix of NEIs before 2011. Of the railroad's SCCs, NONROAD has only maintenance equipment.
_MODELS = {"onroad": r"^22[03]", "nonroad": r"^22(60|65|67|68|70|82)|^228500[246]015$"}
# How nonroad SCCs begin, the NEI's merged ones too. On land, the three digits after the engine's are the sector.
_LAND_ENGINES = {"2260": GASOLINE, "2265": GASOLINE, "2267": 4, "2268": 3, "2270": 23}
_PLEASURE_CRAFT = {"2282005": GASOLINE, "2282010": GASOLINE, "2282020": 24}
_RAILROAD_SUPPORT = {"2285002015": 23, "2285004015": GASOLINE, "2285006015": 4}  # the other 2285 are locomotives
_SECTOR_PREFIXES = {f"{engine}{sector:03}": sector for engine in _LAND_ENGINES for sector in range(1, 11)}
_SECTOR_PREFIXES |= {"2282": 11} | dict.fromkeys(_RAILROAD_SUPPORT, 12)


def scc_model(scc: pl.Expr) -> pl.Expr:
    """`onroad` or `nonroad` by the SCC's digits, and null for any other, such as one of aircraft or gas stations."""
    return pl.coalesce(pl.when(scc.str.contains(digits)).then(pl.lit(model)) for model, digits in _MODELS.items())


def is_refueling(scc: pl.Expr) -> pl.Expr:
    return scc.str.contains(_REFUELING_SCC).fill_null(False)


def onroad_id(scc: pl.Expr, dimension: str) -> pl.Expr:
    """The ID that an onroad SCC spells for one of the ONROAD_DIGITS. Null for 00, and for any other SCC."""
    digits = scc.str.slice(ONROAD_DIGITS[dimension], 2).cast(pl.Int64, strict=False)
    return pl.when(scc.str.contains(ONROAD_SCC), digits != 0).then(digits)


def parse_onroad(scc: str) -> dict[str, int | None] | None:
    """The ID of each of the ONROAD_DIGITS, with None for 00. None for an SCC that is not onroad."""
    if not re.fullmatch(ONROAD_SCC, scc):
        return None
    return {dimension: int(scc[start : start + 2]) or None for dimension, start in ONROAD_DIGITS.items()}


def parse_vehicles(scc: str) -> tuple[int | None, ...] | None:
    """The fuel, source type and road that an SCC stands for, None meaning all. None where it is not of vehicles."""
    if scc.startswith(STAGE_TWO):
        return GASOLINE, None, None
    ids = parse_onroad(scc)
    return None if ids is None else (ids["fuel_type"], ids["source_type"], ids["road_type"])


def nonroad_sector(scc: pl.Expr) -> pl.Expr:
    """The sector that a nonroad SCC spells. Null for any other SCC."""
    return _look_up_prefix(scc, _SECTOR_PREFIXES)


def nonroad_fuel(scc: pl.Expr) -> pl.Expr:
    """The fuel type that a nonroad SCC spells. Null for any other SCC."""
    return _look_up_prefix(scc, _LAND_ENGINES | _PLEASURE_CRAFT | _RAILROAD_SUPPORT)


def _look_up_prefix(scc: pl.Expr, ids: dict[str, int]) -> pl.Expr:
    lengths = sorted({len(prefix) for prefix in ids})
    return pl.coalesce(scc.str.head(n).replace_strict(ids, default=None, return_dtype=pl.Int64) for n in lengths)


MOBILE_PREFIX = "22"
VEHICLE_DIGITS = ("fuel_type", "source_type", "road_type")  # the IDs that `parse_vehicles` gives
POINT_SCC = r"^[1-6][0-9]{7}$"
# Before MOVES, onroad SCCs began with 2201 for gasoline or 2230 for diesel. A letter at the end gave the process.
_MOBILE6_PREFIX = "^22(01|30)"
MOBILE6_SCC = _MOBILE6_PREFIX + r"0[0-8]\d[1-3]\d[0-9BEHLRTVX]$"  # a vehicle class of MOBILE6 on a kind of road
LETTERED_SCC = _MOBILE6_PREFIX + "[0-9]{5}[A-Z]$"
# The NEI's merged nonroad SCCs since 2020 end in 022 or, for lawn and garden, in 033 and 044.
MERGED_NONROAD_SCC = r"^(22(60|65|67|68|70|82)0\d\d022|22(60|65|67|68|70)0040(33|44))$"
NEI_ENDING, REFUELING_ENDING = 80, 62
# For each way to report gasoline refueling under Stage II: the ending of displacement (18) and of spillage (19).
STAGE_TWO_ENDINGS = {
    "total": {18: "00", 19: "00"},
    "uncontrolled": {18: "01", 19: "03"},
    "controlled": {18: "02", 19: "03"},
}
_EVERY_PROCESS = frozenset(range(1, 100))
ALL_BUT_REFUELING = _EVERY_PROCESS.difference(REFUELING)
_BURNING_VEHICLE = r"^220[1-5][1-6][1-4]"  # a fuel other than electricity, and a source type
_SCC_LENGTH = 10
_LEVEL_ENDS = (2, 4, 7)  # the four levels of an SCC have 2, 2, 3 and 3 digits


def build_onroad_scc(fuel: int, source_type: int | None, road: int | None, ending: int | None) -> str:
    """None stands for all. The ending is a process, or the code of a group of processes."""
    return f"{MOBILE_PREFIX}{fuel:02}{source_type or 0:02}{road or 0:02}{ending or 0:02}"


def build_nei_scc(fuel: int, source_type: int) -> str:
    """The SCC under which EIS takes all that a vehicle emits, but for refueling."""
    return build_onroad_scc(fuel, source_type, None, NEI_ENDING)


def processes_of(scc: str) -> frozenset[int]:
    """The processes that an onroad or Stage II SCC stands for."""
    ending = scc[ONROAD_DIGITS["process"] :]
    if scc.startswith(STAGE_TWO):
        ways = STAGE_TWO_ENDINGS.values()
        return frozenset(process for endings in ways for process in REFUELING if endings[process] == ending)
    code = int(ending)
    if code == 0:
        return _EVERY_PROCESS
    if code == NEI_ENDING:
        return ALL_BUT_REFUELING
    return frozenset(SMOKE_GROUPS.get(code, [code]))


def is_mobile6_gasoline(scc: str) -> bool:
    return scc.startswith("2201")


def vehicles_overlap(one: tuple[int | None, ...], other: tuple[int | None, ...]) -> bool:
    """Whether two results of `parse_vehicles` have a vehicle in common."""
    return all(a is None or b is None or a == b for a, b in zip(one, other, strict=True))


def vehicle_prefix(scc: pl.Expr) -> pl.Expr:
    """The digits of an onroad SCC up to its source type. Null for electric vehicles and for refueling."""
    return pl.when(scc.str.contains(_BURNING_VEHICLE)).then(scc.str.head(ONROAD_DIGITS["road_type"]))


def parse_vehicle_prefix(prefix: str) -> tuple[int, int]:
    """The fuel and the source type of a `vehicle_prefix`."""
    fuel_start, source_type_start = ONROAD_DIGITS["fuel_type"], ONROAD_DIGITS["source_type"]
    return int(prefix[fuel_start:source_type_start]), int(prefix[source_type_start:])


def sector_prefix(scc: str) -> str:
    """The first three levels of a nonroad SCC, which give its engine and its sector."""
    return scc[: _LEVEL_ENDS[-1]]


def group_prefix(scc: str) -> str | None:
    """For an SCC whose last levels are zeros, the digits that its parts share: 2104 for 2104000000."""
    if len(scc) != _SCC_LENGTH:
        return None
    for end in _LEVEL_ENDS:
        if set(scc[end:]) == {"0"}:
            return scc[:end]
    return None
