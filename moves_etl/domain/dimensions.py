"""The dimensions by which MOVES breaks out its output.

A new one needs only an entry here, under a name that fields.csv does not have.
It becomes a field and a column of MOVES's output tables, and `needs()`,
`--by`, records and flat tables take it. The names of its IDs, if it has any, go in `catalog/ids.csv`.
"""

import attrs

ONROAD, NONROAD = "onroad", "nonroad"


@attrs.frozen
class Dimension:
    """`name` is our column, `column` is MOVES's, and `title` heads it in a summary.

    `models` are those whose output can have it. `runspec_tag` selects it under a RunSpec's Output Emissions Detail.
    A dimension that is `detail` is summed away at the source unless a step needs it. One that `splits_engines` tells
    apart nonroad engines of different horsepower or load.
    """

    name: str
    column: str
    title: str
    models: tuple[str, ...] = (ONROAD, NONROAD)
    runspec_tag: str | None = None
    detail: bool = True
    splits_engines: bool = False


DIMENSIONS = (
    Dimension("source_type", "sourceTypeID", "Source type", (ONROAD,), "sourceusetype", detail=False),
    Dimension("fuel_type", "fuelTypeID", "Fuel type", runspec_tag="fueltype", detail=False),
    Dimension("road_type", "roadTypeID", "Road type", (ONROAD,), "roadtype", detail=False),
    Dimension("process", "processID", "Process", runspec_tag="emissionprocess", detail=False),
    Dimension("reg_class", "regClassID", "Regulatory class", (ONROAD,), "regclassid"),
    Dimension("fuel_subtype", "fuelSubTypeID", "Fuel subtype", runspec_tag="fuelsubtype", splits_engines=True),
    Dimension("model_year", "modelYearID", "Model year", runspec_tag="modelyear", splits_engines=True),
    Dimension("zone", "zoneID", "Zone"),
    Dimension("link", "linkID", "Link"),
    Dimension("sector", "sectorID", "Sector", (NONROAD,), "sector", detail=False),
    Dimension("eng_tech", "engTechID", "Engine technology", (NONROAD,), "engtechid", splits_engines=True),
    Dimension("hp", "hpID", "Horsepower", (NONROAD,), "hpclass", splits_engines=True),
)
DIMENSION_NAMES = tuple(dimension.name for dimension in DIMENSIONS)
ENGINE_DIMENSIONS = tuple(dimension.name for dimension in DIMENSIONS if dimension.splits_engines)

TIMES = ("month", "day", "hour")
# Each value of these is an inventory of its own, or a typical day that has had no weight, so they are never added up.
NEVER_SUMMED = ("year", "iteration", "time_step", *TIMES)
