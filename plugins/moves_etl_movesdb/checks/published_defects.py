"""The defects of MOVES 3.0.0 and later that change its results, each with the runs that can have met it.

Sources: the issue tracker and the commit log of USEPA/EPA_MOVES_Model. A condition is on a run's kinds of emissions,
each with the run's facts. Where a report names no fix, its versions end with those that it names. Report 7 is not here,
since horsepower-hours are corrected for it.
"""

from collections.abc import Collection

import attrs
import polars as pl

from moves_etl.domain.vehicles import DIESEL, ETHANOL, GASOLINE, OFF_NETWORK


@attrs.frozen(eq=False)
class Defect:
    """`versions` is a pattern. The run is wrong where `is_certain`, and else only with some inputs, or slightly."""

    reference: str
    versions: str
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


_DOMAIN, _AGGREGATED_BY = (pl.col(name).str.to_lowercase() for name in ("domain", "aggregated_by"))
_DEFAULT_SCALE = _DOMAIN.str.contains("^(default|national)")
_COUNTY_SCALE, _PROJECT_SCALE = _DOMAIN == "single", _DOMAIN.eq_missing("project")
_COUNTY, _STATE, _YEAR, _POLLUTANT = map(pl.col, ("county", "state", "year", "pollutant_id"))
_CNG = 3
_HOTELS = _may_be("process", 17, 90, 91, 93) & _may_be("source_type", 62)
_EXHAUST_PM = _POLLUTANT.is_in([100, 110, 111, 112, 115, 118])
_BY_ENERGY = _POLLUTANT.is_in([31, 90, 91, 98])
_EMITS_ON_FREEWAYS = pl.col("road_type").is_in([2, 4]) & pl.col("emits")
_MAY_STAND = pl.col("miles").fill_null(0) == 0
_FEWEST_TYPES = pl.when(_YEAR >= 2027).then(5).when(_YEAR >= 2024).then(6).when(_YEAR >= 2021).then(7)
_FEWEST_TYPES = _FEWEST_TYPES.when(_YEAR >= 2014).then(9)
_CHANGED_PROGRAM = (_COUNTY.is_in(["39113", "49005"]) & (_YEAR >= 2020)) | ((_STATE == "47") & (_YEAR >= 2023))
_BY_INSPECTION = _POLLUTANT.is_in([1, 2, 3, 79, 80, 86, 87])
_MOVES_3, _MOVES_4 = r"3\.\d", r"4\.0\.[01]"

DEFECTS = (
    Defect("report 4", r"3\.0\.0", (_AGGREGATED_BY == "year") & _EXHAUST_PM,
           "can miscalculate PM under annual pre-aggregation"),
    Defect("report 9", r"3\.0\.0", _DEFAULT_SCALE & _STATE.is_null(),
           "weights a run of the whole nation slightly wrongly"),
    Defect("report 13", r"3\.0\.0", (_COUNTY == "36031") & _may_be("fuel_type", GASOLINE),
           "has reformulated gasoline in its default fuels for Essex County, New York"),
    Defect("report 14", r"3\.0\.0", _POLLUTANT.is_in([92, 93]),
           "has outdated factors for petroleum and fossil energy"),
    Defect("report 15", r"3\.0\.0", _DEFAULT_SCALE & _STATE.is_in(["72", "78"]),
           "gives Puerto Rico and the Virgin Islands almost no VMT at Default scale", is_certain=True),
    Defect("report 17", r"3\.0\.0", _COUNTY.is_null() & _STATE.is_not_null() & _may_be("fuel_type", ETHANOL),
           "takes the E85 of one fuel region for the whole state under state pre-aggregation"),
    Defect("report 23", r"3\.0\.[01]", _DEFAULT_SCALE & (pl.col("county_count") > 1) & _HOTELS,
           "gives every county of a Default scale run the first county's hotelling", is_certain=True),
    Defect("report 28", r"3\.0\.[01]", _EXHAUST_PM & _may_be("fuel_type", DIESEL, 23, 24) & (_YEAR >= 2012),
           "understates the PM of Tier 4 diesel engines, unless its default database was mended", model="nonroad"),
    Defect("report 32", r"3\.0\.[01]", _BY_ENERGY & (_may_burn(GASOLINE, [41]) | _may_burn(DIESEL, [42])),
           "leaves the Phase 2 greenhouse gas standards out for a few kinds of bus"),
    Defect("report 36", r"3\.0\.[0-2]", _POLLUTANT.is_in([5, 87]) & _may_burn(DIESEL, [21, 31, 32]) & (_YEAR >= 2010),
           "gives light-duty diesels since 2010 no methane, and slightly more VOC in its place"),
    Defect("report 37", r"3\.0\.[0-2]", _PROJECT_SCALE & _POLLUTANT.is_in([106, 116]),
           "can overstate brake wear several times at Project scale, in runs of five or more source types",
           is_certain=pl.col("source_type").drop_nulls().n_unique().over("run") >= _FEWEST_TYPES),
    Defect("report 41", r"3\.0\.[0-2]", _COUNTY_SCALE & _HOTELS & ~_in_run(_EMITS_ON_FREEWAYS),
           "ignores local hotelling hours in a county with no VMT on restricted roads"),
    Defect("report 42", r"3\.0\.[0-2]",
           _DEFAULT_SCALE & (pl.col("year_count") > 1) & (_HOTELS | _may_be("process", 19)),
           "loses hotelling and spillage in all but the last year of a Default scale run", is_certain=True),
    Defect("report 47", r"3\.0\.[0-3]", _COUNTY_SCALE & _may_be("road_type", OFF_NETWORK) & _may_be("process", 1),
           "miscalculates off-network idling if the input's county table has no countyTypeID or msa"),
    Defect("report 51", r"3\.0\.[0-3]", _CHANGED_PROGRAM & _BY_INSPECTION & _may_be("fuel_type", GASOLINE),
           "has an outdated inspection program for this county in its defaults"),
    Defect("report 54", _MOVES_3, (_AGGREGATED_BY == "year") & _HOTELS,
           "makes hotelling 12 times too high under annual pre-aggregation, where hotelling inputs are given without "
           "hotellingMonthAdjust"),
    Defect("report 54", _MOVES_3, _DEFAULT_SCALE & _COUNTY.is_null() & _HOTELS,
           "mishandles local hotelling inputs under state or national pre-aggregation"),
    Defect("report 55", _MOVES_3, _COUNTY_SCALE & pl.col("emits") & _may_be("process", 1, 9, 10) & _MAY_STAND,
           "gives running emissions to a class of vehicles whose VMT and population are all zero"),
    Defect("report 60", rf"{_MOVES_3}|4\.0\.0",
           _COUNTY_SCALE & (_AGGREGATED_BY != "hour") & ~_in_run(_may_be("source_type", 21)) & _POLLUTANT.is_not_null(),
           "weights time wrongly in a pre-aggregated County scale run without passenger cars", is_certain=True),
    Defect("report 67", _MOVES_4, _may_burn(_CNG, [62]) & _in_run(_EXHAUST_PM | _may_be("process", 15, 16, 17)),
           "has no exhaust PM and no crankcase emissions of long-haul combination trucks that burn CNG"),
    Defect("report 70", rf"{_MOVES_3}|{_MOVES_4}",
           _may_be("process", 2, 16) & pl.col("has_both_days") & ~_PROJECT_SCALE,
           "miscalculates starts if the table starts or startsPerDay is given for one day type only"),
    Defect("report 72", r"\d", _PROJECT_SCALE,
           "can leave pollutants out for the link numbered 0, as it needs positive link IDs",
           only_runs=pl.col("has_link_zero")),
    Defect("report 81", rf"{_MOVES_4}|5\.0\.0", _may_be("process", 91, 93) & _HOTELS,
           "miscalculates auxiliary and shore power when it runs on Linux", only_runs=pl.col("on_linux")),
    Defect("report 83", _MOVES_4, _HOTELS & pl.col("lacks_months") & ~_PROJECT_SCALE,
           "multiplies hotelling by 12 over the number of months in the run, if hotellingHoursPerDay is given"),
    Defect("the change log of MOVES3.1", r"3\.0\.\d", _BY_INSPECTION & _may_burn(GASOLINE, [31, 32, 52, 53]),
           "gives Class 2b and 3 gasoline trucks no benefit of an inspection program, if the county has one"),
)  # fmt: skip
