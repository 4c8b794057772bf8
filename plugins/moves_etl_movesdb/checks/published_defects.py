"""The defects of MOVES 3.0.0 and later that change its results, each with the runs that can have met it.

Sources: the issue tracker and the commit log of USEPA/EPA_MOVES_Model. Where a report names no fix, its releases end
with those that it names. Report 7 is not here, since horsepower-hours are corrected for it.
"""

from collections.abc import Collection

import attrs
import polars as pl

from moves_etl.domain.vehicles import DIESEL, ETHANOL, GASOLINE, OFF_NETWORK
from moves_etl_movesdb.runs.facts import IS_COUNTY_SCALE, IS_DEFAULT_SCALE, IS_PROJECT_SCALE, Release
from moves_etl_movesdb.runs.ids import (
    AUXILIARY_POWER,
    CRANKCASE_IDLE,
    CRANKCASE_RUNNING,
    CRANKCASE_START,
    DRIVING,
    EXTENDED_IDLE,
    LONG_HAUL_TRUCKS,
    PASSENGER_CARS,
    RUNNING,
    SHORE_POWER,
    SPILLAGE,
    START,
)


@attrs.frozen(eq=False)
class Defect:
    """A run of one of the `releases` can have met the defect if one of its rows meets the condition `met_by`.

    There is a row for each county, pollutant, process and vehicle, with the facts of its run. The run is surely wrong
    where `is_certain`, and else only with some inputs, or slightly.
    """

    reference: str
    releases: Collection[Release]
    met_by: pl.Expr
    effect: str
    is_certain: bool | pl.Expr = False
    model: str = "onroad"
    only_runs: pl.Expr = attrs.field(factory=lambda: pl.lit(True))  # a condition on facts alone, which spares a search


def _may_be(column: str, *ids: int) -> pl.Expr:
    """A column that is not broken out may hold any ID."""
    return pl.col(column).is_in(ids) | pl.col(column).is_null()


def _may_burn(fuel: int, source_types: Collection[int]) -> pl.Expr:
    return _may_be("fuel_type", fuel) & _may_be("source_type", *source_types) & pl.col("emits")


def _in_run(condition: pl.Expr) -> pl.Expr:
    return condition.any().over("run")


_ONLY_3_0_0 = [(3, 0, 0)]
_UP_TO_3_0_1 = [*_ONLY_3_0_0, (3, 0, 1)]
_UP_TO_3_0_2 = [*_UP_TO_3_0_1, (3, 0, 2)]
_UP_TO_3_0_3 = [*_UP_TO_3_0_2, (3, 0, 3)]
_MOVES_3 = [(3, 0), (3, 1)]
_MOVES_4 = [(4, 0, 0), (4, 0, 1)]
_EVERY_RELEASE = [()]

_CNG = 3
_CRANKCASE = (CRANKCASE_RUNNING, CRANKCASE_START, CRANKCASE_IDLE)
_HOTELLING = (CRANKCASE_IDLE, EXTENDED_IDLE, AUXILIARY_POWER, SHORE_POWER)
_COUNTY, _STATE, _YEAR, _POLLUTANT = pl.col("county"), pl.col("state"), pl.col("year"), pl.col("pollutant_id")
_AGGREGATED_BY = pl.col("aggregated_by").str.to_lowercase()
_MAY_BE_HOTELLING = _may_be("process", *_HOTELLING) & _may_be("source_type", LONG_HAUL_TRUCKS)
_IS_EXHAUST_PM = _POLLUTANT.is_in([100, 110, 111, 112, 115, 118])  # the totals and their species
_DEPENDS_ON_ENERGY = _POLLUTANT.is_in([31, 90, 91, 98])  # SO2, CO2, energy and CO2 equivalent
_DEPENDS_ON_INSPECTION = _POLLUTANT.is_in([1, 2, 3, 79, 80, 86, 87])  # hydrocarbons, CO and NOx
_EMITS_ON_FREEWAYS = pl.col("road_type").is_in([2, 4]) & pl.col("emits")
_HAS_NO_MILES = pl.col("miles").fill_null(0) == 0
_HAS_CHANGED_PROGRAM = (_COUNTY.is_in(["39113", "49005"]) & (_YEAR >= 2020)) | ((_STATE == "47") & (_YEAR >= 2023))
# With so many source types in a run, report 37 is certain.
_FEWEST_TYPES_TO_OVERSTATE = pl.coalesce(
    pl.when(first_year <= _YEAR).then(count) for first_year, count in [(2027, 5), (2024, 6), (2021, 7), (2014, 9)]
)

DEFECTS = (
    Defect(
        "report 4",
        _ONLY_3_0_0,
        (_AGGREGATED_BY == "year") & _IS_EXHAUST_PM,
        "can miscalculate PM under annual pre-aggregation",
    ),
    Defect(
        "report 9",
        _ONLY_3_0_0,
        IS_DEFAULT_SCALE & _STATE.is_null(),
        "weights a run of the whole nation slightly wrongly",
    ),
    Defect(
        "report 13",
        _ONLY_3_0_0,
        (_COUNTY == "36031") & _may_be("fuel_type", GASOLINE),
        "has reformulated gasoline in its default fuels for Essex County, New York",
    ),
    Defect(
        "report 14",
        _ONLY_3_0_0,
        _POLLUTANT.is_in([92, 93]),
        "has outdated factors for petroleum and fossil energy",
    ),
    Defect(
        "report 15",
        _ONLY_3_0_0,
        IS_DEFAULT_SCALE & _STATE.is_in(["72", "78"]),
        "gives Puerto Rico and the Virgin Islands almost no VMT at Default scale",
        is_certain=True,
    ),
    Defect(
        "report 17",
        _ONLY_3_0_0,
        _COUNTY.is_null() & _STATE.is_not_null() & _may_be("fuel_type", ETHANOL),
        "takes the E85 of one fuel region for the whole state under state pre-aggregation",
    ),
    Defect(
        "report 23",
        _UP_TO_3_0_1,
        IS_DEFAULT_SCALE & (pl.col("county_count") > 1) & _MAY_BE_HOTELLING,
        "gives every county of a Default scale run the first county's hotelling",
        is_certain=True,
    ),
    Defect(
        "report 28",
        _UP_TO_3_0_1,
        _IS_EXHAUST_PM & _may_be("fuel_type", DIESEL, 23, 24) & (_YEAR >= 2012),
        "understates the PM of Tier 4 diesel engines, unless its default database was mended",
        model="nonroad",
    ),
    Defect(
        "report 32",
        _UP_TO_3_0_1,
        _DEPENDS_ON_ENERGY & (_may_burn(GASOLINE, [41]) | _may_burn(DIESEL, [42])),
        "leaves the Phase 2 greenhouse gas standards out for a few kinds of bus",
    ),
    Defect(
        "report 36",
        _UP_TO_3_0_2,
        _POLLUTANT.is_in([5, 87]) & _may_burn(DIESEL, [21, 31, 32]) & (_YEAR >= 2010),
        "gives light-duty diesels since 2010 no methane, and slightly more VOC in its place",
    ),
    Defect(
        "report 37",
        _UP_TO_3_0_2,
        IS_PROJECT_SCALE & _POLLUTANT.is_in([106, 116]),
        "can overstate brake wear several times at Project scale, in runs of five or more source types",
        is_certain=pl.col("source_type").drop_nulls().n_unique().over("run") >= _FEWEST_TYPES_TO_OVERSTATE,
    ),
    Defect(
        "report 41",
        _UP_TO_3_0_2,
        IS_COUNTY_SCALE & _MAY_BE_HOTELLING & ~_in_run(_EMITS_ON_FREEWAYS),
        "ignores local hotelling hours in a county with no VMT on restricted roads",
    ),
    Defect(
        "report 42",
        _UP_TO_3_0_2,
        IS_DEFAULT_SCALE & (pl.col("year_count") > 1) & (_MAY_BE_HOTELLING | _may_be("process", SPILLAGE)),
        "loses hotelling and spillage in all but the last year of a Default scale run",
        is_certain=True,
    ),
    Defect(
        "report 47",
        _UP_TO_3_0_3,
        IS_COUNTY_SCALE & _may_be("road_type", OFF_NETWORK) & _may_be("process", RUNNING),
        "miscalculates off-network idling if the input's county table has no countyTypeID or msa",
    ),
    Defect(
        "report 51",
        _UP_TO_3_0_3,
        _HAS_CHANGED_PROGRAM & _DEPENDS_ON_INSPECTION & _may_be("fuel_type", GASOLINE),
        "has an outdated inspection program for this county in its defaults",
    ),
    Defect(
        "report 54",
        _MOVES_3,
        (_AGGREGATED_BY == "year") & _MAY_BE_HOTELLING,
        "makes hotelling 12 times too high under annual pre-aggregation, where hotelling inputs are given without "
        "hotellingMonthAdjust",
    ),
    Defect(
        "report 54",
        _MOVES_3,
        IS_DEFAULT_SCALE & _COUNTY.is_null() & _MAY_BE_HOTELLING,
        "mishandles local hotelling inputs under state or national pre-aggregation",
    ),
    Defect(
        "report 55",
        _MOVES_3,
        IS_COUNTY_SCALE & pl.col("emits") & _may_be("process", *DRIVING) & _HAS_NO_MILES,
        "gives running emissions to a class of vehicles whose VMT and population are all zero",
    ),
    Defect(
        "report 60",
        [*_MOVES_3, (4, 0, 0)],
        IS_COUNTY_SCALE
        & (_AGGREGATED_BY != "hour")
        & ~_in_run(_may_be("source_type", PASSENGER_CARS))
        & _POLLUTANT.is_not_null(),
        "weights time wrongly in a pre-aggregated County scale run without passenger cars",
        is_certain=True,
    ),
    Defect(
        "report 67",
        _MOVES_4,
        _may_burn(_CNG, [LONG_HAUL_TRUCKS]) & _in_run(_IS_EXHAUST_PM | _may_be("process", *_CRANKCASE)),
        "has no exhaust PM and no crankcase emissions of long-haul combination trucks that burn CNG",
    ),
    Defect(
        "report 70",
        [*_MOVES_3, *_MOVES_4],
        _may_be("process", START, CRANKCASE_START) & pl.col("has_both_days") & ~IS_PROJECT_SCALE,
        "miscalculates starts if the table starts or startsPerDay is given for one day type only",
    ),
    Defect(
        "report 72",
        _EVERY_RELEASE,
        IS_PROJECT_SCALE,
        "can leave pollutants out for the link numbered 0, as it needs positive link IDs",
        only_runs=pl.col("has_link_zero"),
    ),
    Defect(
        "report 81",
        [*_MOVES_4, (5, 0, 0)],
        _may_be("process", AUXILIARY_POWER, SHORE_POWER) & _MAY_BE_HOTELLING,
        "miscalculates auxiliary and shore power when it runs on Linux",
        only_runs=pl.col("on_linux"),
    ),
    Defect(
        "report 83",
        _MOVES_4,
        _MAY_BE_HOTELLING & pl.col("lacks_months") & ~IS_PROJECT_SCALE,
        "multiplies hotelling by 12 over the number of months in the run, if hotellingHoursPerDay is given",
    ),
    Defect(
        "the change log of MOVES3.1",
        [(3, 0)],
        _DEPENDS_ON_INSPECTION & _may_burn(GASOLINE, [31, 32, 52, 53]),
        "gives Class 2b and 3 gasoline trucks no benefit of an inspection program, if the county has one",
    ),
)
