"""What a year or a scenario lacks of the others. A total without one of its parts looks like a fall in emissions."""

from collections.abc import Iterator

import attrs
import polars as pl

from moves_etl.domain.names import pollutant_name
from moves_etl.domain.sccs import ONROAD_DIGITS, nonroad_sector
from moves_etl.domain.vehicles import SECTORS, SOURCE_TYPES
from moves_etl.domain.wording import some

CRITERIA = ("CO", "NOX", "VOC", "SO2", "NH3", "PM10-PRI", "PM25-PRI")
_CASE = ["scenario", "year"]  # each case is compared with the others
_PART = ["category", "county", "pollutant", "sector"]


@attrs.frozen
class MissingPart:
    county: str | None
    message: str


def list_parts(rows: pl.DataFrame) -> pl.DataFrame:
    """The distinct parts of rows that have a `scenario`, `year`, `period`, `category`, `county`, `pollutant` and `scc`.

    A county has its categories and their criteria pollutants. Other pollutants, and sectors, come and go by county,
    so they are parts of the category as a whole.
    """
    keys = [*_CASE, "period", "category"]
    pollutants = rows.select(*keys, "county", "pollutant").unique()
    sccs = rows.select(*keys, "scc").unique()
    parts = [
        pollutants.select(*keys, "county"),
        pollutants.filter(pl.col("pollutant").is_in(CRITERIA)),
        pollutants.select(*keys, "pollutant"),
        sccs.select(*keys, sector=_name_sector()).drop_nulls("sector"),
    ]
    return pl.concat(parts, how="diagonal").unique()


def _name_sector() -> pl.Expr:
    """A source type onroad, a kind of equipment nonroad, and otherwise the first two levels of the SCC."""
    scc = pl.col("scc")
    source_type = scc.str.slice(ONROAD_DIGITS["source_type"], 2).cast(pl.Int64, strict=False)
    vehicles = source_type.replace_strict(SOURCE_TYPES, default=None, return_dtype=pl.String)
    equipment = nonroad_sector(scc).replace_strict(SECTORS, default=None, return_dtype=pl.String) + " equipment"
    family = pl.format("SCCs {}*", scc.str.head(4))
    return pl.when(category="onroad").then(vehicles).when(category="nonroad").then(equipment).otherwise(family)


def find_missing_parts(parts: pl.DataFrame) -> list[MissingPart]:
    """Each lack once, at its widest: a year without a county is not said to lack that county's pollutants too."""
    missing: list[MissingPart] = []
    for parts_of_period in parts.sort("period").partition_by("period", include_key=False):
        missing += _compare_cases(parts_of_period)
    return list(dict.fromkeys(missing))


def _compare_cases(parts: pl.DataFrame) -> Iterator[MissingPart]:
    cases = parts.select(_CASE).unique()
    if cases.height < 2:
        return
    expected = cases.join(parts.select(_PART).unique(), how="cross")
    missing = expected.join(parts, [*_CASE, *_PART], how="anti", nulls_equal=True).sort(*_CASE, *_PART)
    for (scenario, year, category), lacking in missing.group_by(*_CASE, "category", maintain_order=True):
        present = parts.filter(
            pl.col("scenario").eq_missing(scenario), pl.col("year").eq_missing(year), pl.col("category").eq(category)
        )
        case = ", ".join(str(name) for name in (scenario, year) if name) or "The table"
        opening, ending = f"{case} has no {category} emissions", f"which other {_name_others(cases, scenario)} have."
        if present.is_empty():
            yield MissingPart(None, f"{opening}, {ending}")
            continue
        for column in ("county", "sector"):
            if not present[column].count():  # what is not broken out by county, or by sector, may hold any of them
                lacking = lacking.filter(pl.col(column).is_null())
        for county, subject in _name_widest_parts(lacking):
            yield MissingPart(county, f"{opening} of {subject}, {ending}")


def _name_others(cases: pl.DataFrame, scenario: str | None) -> str:
    if cases["year"].n_unique() == 1:
        return "scenarios"
    return "years or scenarios" if scenario else "years"


def _name_widest_parts(missing: pl.DataFrame) -> Iterator[tuple[str | None, str]]:
    """The words for each, with its county if it has one."""
    county, pollutant = pl.col("county"), pl.col("pollutant")
    whole_counties = missing.filter(county.is_not_null(), pollutant.is_null())["county"].to_list()
    whole_pollutants = missing.filter(county.is_null(), pollutant.is_not_null())["pollutant"].to_list()
    for code in whole_counties:
        yield code, f"county {code}"
    if whole_pollutants:
        yield None, f"pollutant {some(map(pollutant_name, whole_pollutants))}"
    if sectors := missing["sector"].drop_nulls().to_list():
        yield None, some(sectors)
    in_one_county = missing.drop_nulls(["county", "pollutant"])
    in_one_county = in_one_county.filter(~county.is_in(whole_counties), ~pollutant.is_in(whole_pollutants))
    for code, pollutants in in_one_county.group_by("county", maintain_order=True).agg("pollutant").iter_rows():
        yield code, f"{some(pollutants)} in county {code}"
