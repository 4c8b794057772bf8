"""A whole against its parts: a year and its months, a group and its pollutants, a general SCC and its detailed ones.

These checks are in no profile: they hold for every inventory, whatever is written.
"""

from __future__ import annotations

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.domain.codes.lists import code_list, look_up
from moves_etl.domain.periods import MONTH_CODES
from moves_etl.tables.batches import per_batch
from moves_etl_eis.checks.factory import (
    NO_FINDINGS,
    make_general_check,
)
from moves_etl_eis.checks.masses import extra_key_columns, weigh_emissions, year_columns
from moves_etl_eis.checks.periods import IS_ROUTINE
from moves_etl_eis.codes.general_sccs import find_general_pairs
from moves_etl_eis.components import (
    SOURCE_AND_LINE,
    component_rows,
    key_columns,
)
from moves_etl_eis.header import data_origin
from moves_etl_eis.joins import inner_join, keep_first, keep_matching
from moves_etl_eis.wording import name_codes, name_period

_DAYS = ["O3D", "ASD"]
_SEASONS = ["5MN", "W", "SA"]
_ALL_MONTHS = "its months"
_FEWEST_DAYS = 10  # on which a seasonal source emits its year
_FIRES = r"^28(1[01]0(0[01]|1[45]|2|3)|015)"  # wild, prescribed, agricultural and structure fires
_MOST_OF_YEAR, _LEAST_OF_YEAR = 1.01, 0.95
_TOXICS_WARN_ABOVE, _TOXICS_BLOCK_ABOVE = 1 + 1e-7, 1.2  # times VOC
_PERIOD, _POLLUTANT = pl.col("period"), pl.col("pollutant")
_TONS, _ROUNDING = pl.col("tons"), pl.col("rounding")


@per_batch
def _sum_parts_of_year(data: Dataset, context: Context) -> pl.DataFrame:
    """A row for each `part` of a pollutant's year: a day, a season or all its months. It has `tons` and `annual`."""
    is_annual = data.table("emissions", "period")["period"] == "A"
    if is_annual.all() or not is_annual.any():
        raise NotApplicable
    key = [*key_columns(data, "processes", copies=False), *extra_key_columns(data), "pollutant"]
    rows = weigh_emissions(data, context, "operating_type").filter(IS_ROUTINE).drop_nulls("tons")
    rows = keep_first(rows, [*key, "period"])  # repeats have checks of their own
    years = rows.filter(period="A").select(*key, annual="tons", annual_rounding="rounding")
    part = pl.when(_PERIOD.is_in(MONTH_CODES)).then(pl.lit(_ALL_MONTHS)).otherwise("period")
    parts = rows.filter(_PERIOD.is_in([*MONTH_CODES, *_DAYS, *_SEASONS])).group_by(*key, part=part, maintain_order=True)
    sums = parts.agg(pl.col(*SOURCE_AND_LINE).first(), _TONS.sum(), _ROUNDING.sum(), period_count=pl.len())
    return inner_join(sums, years, key)


def _find_parts_above_year(data: Dataset, context: Context) -> pl.DataFrame:
    """The months together, and each season, cannot exceed the year by more than 1% and their rounding. A typical day
    cannot exceed a tenth of the year, which leaves room for a source with a season of ten days. Only a fire's
    day may equal its year."""
    annual, annual_rounding = pl.col("annual"), pl.col("annual_rounding")
    fewest_days = pl.when(pl.col("scc").str.contains(_FIRES)).then(1).otherwise(_FEWEST_DAYS)
    most_in_day = pl.max_horizontal(annual, annual_rounding) / fewest_days * _MOST_OF_YEAR
    most_in_longer_part = annual * _MOST_OF_YEAR + annual_rounding + _ROUNDING
    most = pl.when(pl.col("part").is_in(_DAYS)).then(most_in_day).otherwise(most_in_longer_part)
    rows = _sum_parts_of_year(data, context).filter(most < _TONS)
    words = {part: _word_part(part) for part in rows["part"].unique()}
    return rows.with_columns(when=pl.col("part").replace(words))


def _word_part(part: str) -> str:
    if part == _ALL_MONTHS:
        return f"in {part}"
    return f"on one day of period {name_period(part)}" if part in _DAYS else f"in period {name_period(part)}"


def _find_months_below_year(data: Dataset, context: Context) -> pl.DataFrame:
    """Where all twelve months are given, they cannot fall short of the year by more than 5% and their rounding."""
    least = pl.col("annual") * _LEAST_OF_YEAR - pl.col("annual_rounding") - _ROUNDING
    return _sum_parts_of_year(data, context).filter(pl.col("period_count") == len(MONTH_CODES), least > _TONS)


@per_batch
def _list_pollutants(data: Dataset) -> frozenset[str]:
    return frozenset(data.table("emissions", "pollutant")["pollutant"].unique())


def _find_totals_beside_parts(data: Dataset, context: Context) -> pl.DataFrame:
    """Some codes, such as total chromium or total PAH, stand for a group. With its members, they count mass twice."""
    group_codes = _list_pollutants(data).intersection(code_list(context, "pollutant")["part_of"].drop_nulls())
    if not group_codes:
        return NO_FINDINGS
    key = [*key_columns(data, "periods", copies=False), *extra_key_columns(data), "pollutant"]
    rows = _select_counted_records(data, context)
    members = rows.with_columns(part=name_codes(rows, "pollutant"), pollutant=look_up(context, "pollutant", "part_of"))
    members_by_group = members.drop_nulls("pollutant").group_by(key).agg(parts=pl.col("part").unique().sort())
    return inner_join(rows.filter(_POLLUTANT.is_in(group_codes)), members_by_group, key)


def _select_counted_records(data: Dataset, context: Context) -> pl.DataFrame:
    """A zero doubles nothing in a table, but EIS takes only the whole or its parts."""
    rows = component_rows(data, "emissions", "pollutant", "emissions", "unit")
    return rows if context.submits else rows.filter(pl.col("emissions") > 0)


def _find_toxics_above_voc(data: Dataset, context: Context) -> pl.DataFrame:
    """Benzene, formaldehyde and the other common organic toxics are part of VOC, so their sum cannot be more. Up to a
    fifth more only warns, as their factors may come from different studies. MOVES derives them from VOC itself."""
    if "VOC" not in _list_pollutants(data) or data_origin(data) == "moves":
        raise NotApplicable
    organic_toxics = _list_pollutants(data).intersection(code_list(context, "pollutant").filter("in_voc")["code"])
    if not organic_toxics:
        return NO_FINDINGS
    key = [*key_columns(data, "periods"), *extra_key_columns(data)]
    rows = keep_first(weigh_emissions(data, context), [*key, "pollutant"])
    toxics = rows.filter(_POLLUTANT.is_in(organic_toxics)).group_by(key).agg(toxics=_TONS.sum())
    voc = inner_join(rows.filter(pollutant="VOC"), toxics, key).filter(pl.col("toxics") > _TONS * _TOXICS_WARN_ABOVE)
    is_near = pl.col("toxics") <= _TONS * _TOXICS_BLOCK_ABOVE + _ROUNDING
    return voc.with_columns(level=pl.when(is_near).then(pl.lit("warning")))


def _find_general_beside_detailed(data: Dataset, context: Context) -> pl.DataFrame:
    """Some sources can be reported under one general SCC or under detailed ones. Both together count a pollutant
    twice. EIS keeps only one kind in a location, so in a submission they may not even have different pollutants."""
    pairs = find_general_pairs(data.table("emissions", "scc")["scc"], context)
    if pairs.is_empty():
        return NO_FINDINGS
    location = [*key_columns(data, "locations", copies=False), *year_columns(data)]
    key = location if context.submits else [*location, "period", "pollutant"]
    rows = _select_counted_records(data, context).filter(pl.col("scc").is_in([*pairs["general"], *pairs["detailed"]]))
    rows = keep_first(rows, [*key, "scc"])
    general = rows.join(pairs, left_on="scc", right_on="general", maintain_order="left_right")
    beside_detailed = keep_matching(general, rows.select(*key, detailed="scc"), [*key, "detailed"])
    return keep_first(beside_detailed, [*location, "scc"]).drop("pollutant", "period")


CHECKS = [
    make_general_check(
        "eis.above-year",
        "Months, seasons and days fit in their year",
        _find_parts_above_year,
        "{named_pollutant} is {tons} tons {when}, and {annual} in the whole year.",
        "Check the totals and their units. Each period holds its own total, not a yearly rate.",
        field="emissions",
    ),
    make_general_check(
        "eis.below-year",
        "Twelve months make up their year",
        _find_months_below_year,
        "{named_pollutant} is {tons} tons in its twelve months, and {annual} in the whole year.",
        "Check the totals and their units. Each month holds its own total, not that of one day.",
        field="emissions",
    ),
    make_general_check(
        "eis.group-total",
        "No total stands beside its own parts",
        _find_totals_beside_parts,
        "The pollutant {named_pollutant}, at {emissions} {unit}, is a total that includes {parts}, "
        "which this period also has.",
        "Report the total or its parts, not both.",
        field="pollutant",
    ),
    make_general_check(
        "eis.toxics",
        "Organic toxics add up to at most VOC",
        _find_toxics_above_voc,
        "The toxics that are part of VOC add up to {toxics} tons, and VOC is {tons}.",
        "Check their units (toxics are often in LB), and that VOC covers the same processes.",
        field="emissions",
    ),
    make_general_check(
        "eis.general-scc",
        "No general SCC stands beside its detailed ones",
        _find_general_beside_detailed,
        "The SCC {scc} already covers {detailed}, which this location also reports.",
        "Report the general SCC or the detailed ones, not both.",
        field="scc",
    ),
]
