"""A whole against its parts: a year and its months, a group and its pollutants, a general SCC and its detailed ones.

These checks are in no profile: they hold for every inventory, whatever is written.
"""

from __future__ import annotations

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.domain.codes.lists import code_list, look_up
from moves_etl.tables.batches import per_batch
from moves_etl_eis.checks.masses import comparable, further_keys, year_keys
from moves_etl_eis.checks.periods import MONTHS, ROUTINE
from moves_etl_eis.checks.rules import NOTHING, general_rule
from moves_etl_eis.codes.general_sccs import general_pairs
from moves_etl_eis.components import PLACE, keys, rows_of
from moves_etl_eis.header import origin

_DAYS, _SEASONS = ["O3D", "ASD"], ["5MN", "W", "SA"]
_ALL_MONTHS = "its months"
_FEWEST_DAYS = 10  # on which a seasonal source emits its year
_FIRES = r"^28(1[01]0(0[01]|1[45]|2|3)|015)"  # wild, prescribed, agricultural and structure fires
_ABOVE_YEAR, _BELOW_YEAR = 1.01, 0.95
_TOXICS_ROUNDING, _TOXICS_FAR_ABOVE = 1 + 1e-7, 1.2
_PERIOD, _POLLUTANT, _TONS, _ROUNDING = (pl.col(name) for name in ("period", "pollutant", "tons", "rounding"))


@per_batch
def _parts_of_year(data: Dataset, context: Context) -> pl.DataFrame:
    """Each pollutant's `part`, which is a day, a season or all its months, with its `tons` and the `annual` ones."""
    periods = data.table("emissions", "period")["period"]
    is_annual = periods == "A"
    if is_annual.all() or not is_annual.any():
        raise NotApplicable
    key = [*keys(data, "processes", copies=False), *further_keys(data), "pollutant"]
    rows = comparable(data, context, "operating_type").filter(ROUTINE).drop_nulls("tons")
    rows = rows.unique([*key, "period"], keep="first", maintain_order=True)  # repeats have checks of their own
    annual = rows.filter(period="A").select(*key, annual="tons", annual_rounding="rounding")
    part = pl.when(_PERIOD.is_in(MONTHS)).then(pl.lit(_ALL_MONTHS)).otherwise("period")
    parts = rows.filter(_PERIOD.is_in([*MONTHS, *_DAYS, *_SEASONS])).group_by(*key, part=part, maintain_order=True)
    sums = parts.agg(pl.col(*PLACE).first(), _TONS.sum(), _ROUNDING.sum(), periods=pl.len())
    return sums.join(annual, key, nulls_equal=True, maintain_order="left")


def _above_year(data: Dataset, context: Context) -> pl.DataFrame:
    """The months together, and each season, cannot exceed the year by more than 1% and their rounding. A typical day
    cannot exceed a tenth of the year, which leaves room for a source with a season of ten days. Only a fire's
    day may equal its year."""
    part, annual, annual_rounding = pl.col("part"), pl.col("annual"), pl.col("annual_rounding")
    is_day = part.is_in(_DAYS)
    fewest_days = pl.when(pl.col("scc").str.contains(_FIRES)).then(1).otherwise(_FEWEST_DAYS)
    most_in_day = pl.max_horizontal(annual, annual_rounding) / fewest_days * _ABOVE_YEAR
    most = pl.when(is_day).then(most_in_day).otherwise(annual * _ABOVE_YEAR + annual_rounding + _ROUNDING)
    when = (
        pl.when(is_day)
        .then(pl.format("on one day ({})", part))
        .when(part == _ALL_MONTHS)
        .then(pl.format("in {}", part))
        .otherwise(pl.format("in period {}", part))
    )
    rows: pl.DataFrame = _parts_of_year(data, context)
    return rows.filter(most < _TONS).with_columns(when=when)


def _below_year(data: Dataset, context: Context) -> pl.DataFrame:
    """Where all twelve months are given, they cannot fall short of the year by more than 5% and their rounding."""
    least = pl.col("annual") * _BELOW_YEAR - pl.col("annual_rounding") - _ROUNDING
    rows: pl.DataFrame = _parts_of_year(data, context)
    return rows.filter(pl.col("periods") == len(MONTHS), least > _TONS)


@per_batch
def _pollutants(data: Dataset) -> frozenset[str]:
    return frozenset(data.table("emissions", "pollutant")["pollutant"].unique())


def _total_beside_parts(data: Dataset, context: Context) -> pl.DataFrame:
    """Some codes, such as total chromium or total PAH, stand for a group. With its members, they count mass twice."""
    groups = _pollutants(data).intersection(code_list(context, "pollutant")["part_of"].drop_nulls())
    if not groups:
        return NOTHING
    key = [*keys(data, "periods", copies=False), *further_keys(data), "pollutant"]
    rows = _emitting(data, context)
    parts = rows.with_columns(part="pollutant", pollutant=look_up(context, "pollutant", "part_of"))
    parts = parts.drop_nulls("pollutant").group_by(key).agg(parts=pl.col("part").unique().sort())
    return rows.filter(_POLLUTANT.is_in(groups)).join(parts, key, nulls_equal=True, maintain_order="left")


def _emitting(data: Dataset, context: Context) -> pl.DataFrame:
    """A zero doubles nothing in a table, but EIS takes only the whole or its parts."""
    rows = rows_of(data, "emissions", "pollutant", "emissions", "unit")
    return rows if context.submits else rows.filter(pl.col("emissions") > 0)


def _toxics_above_voc(data: Dataset, context: Context) -> pl.DataFrame:
    """Benzene, formaldehyde and the other common organic toxics are part of VOC, so their sum cannot be more. Up to a
    fifth more only warns, as their factors may come from different studies. MOVES derives them from VOC itself."""
    if "VOC" not in _pollutants(data) or origin(data) == "moves":
        raise NotApplicable
    organic = _pollutants(data).intersection(code_list(context, "pollutant").filter("in_voc")["code"])
    if not organic:
        return NOTHING
    key = [*keys(data, "periods"), *further_keys(data)]
    rows = comparable(data, context).unique([*key, "pollutant"], keep="first", maintain_order=True)
    toxics = rows.filter(_POLLUTANT.is_in(organic)).group_by(key).agg(toxics=_TONS.sum())
    voc = rows.filter(pollutant="VOC").join(toxics, key, nulls_equal=True, maintain_order="left")
    is_near = pl.col("toxics") <= _TONS * _TOXICS_FAR_ABOVE + _ROUNDING
    return voc.filter(pl.col("toxics") > _TONS * _TOXICS_ROUNDING).with_columns(
        level=pl.when(is_near).then(pl.lit("warning"))
    )


def _general_beside_detailed(data: Dataset, context: Context) -> pl.DataFrame:
    """Some sources can be reported under one general SCC or under detailed ones. Both together count a pollutant
    twice. EIS keeps only one kind in a location, so in a submission they may not even have different pollutants."""
    pairs = general_pairs(data.table("emissions", "scc")["scc"], context)
    if pairs.is_empty():
        return NOTHING
    place = [*keys(data, "locations", copies=False), *year_keys(data)]
    key = place if context.submits else [*place, "period", "pollutant"]
    rows = _emitting(data, context).filter(pl.col("scc").is_in([*pairs["general"], *pairs["detailed"]]))
    rows = rows.unique([*key, "scc"], keep="first", maintain_order=True)
    general = rows.join(pairs, left_on="scc", right_on="general", maintain_order="left_right")
    detailed = rows.select(*key, detailed="scc")
    both = general.join(detailed, [*key, "detailed"], how="semi", nulls_equal=True, maintain_order="left")
    return both.unique([*place, "scc"], keep="first", maintain_order=True).drop("pollutant", "period")


CHECKS = [
    general_rule(
        "eis.above-year",
        "Months, seasons and days fit in their year",
        _above_year,
        "{pollutant} is {tons} tons {when}, and {annual} in the whole year.",
        "Check the totals and their units. Each period holds its own total, not a yearly rate.",
        field="emissions",
    ),
    general_rule(
        "eis.below-year",
        "Twelve months make up their year",
        _below_year,
        "{pollutant} is {tons} tons in its twelve months, and {annual} in the whole year.",
        "Check the totals and their units. Each month holds its own total, not that of one day.",
        field="emissions",
    ),
    general_rule(
        "eis.group-total",
        "No total stands beside its own parts",
        _total_beside_parts,
        "The pollutant {pollutant} ({emissions} {unit}) is a total that includes {parts}, which this period also has.",
        "Report the total or its parts, not both.",
        field="pollutant",
    ),
    general_rule(
        "eis.toxics",
        "Organic toxics add up to at most VOC",
        _toxics_above_voc,
        "The toxics that are part of VOC add up to {toxics} tons, and VOC is {tons}.",
        "Check their units (toxics are often in LB), and that VOC covers the same processes.",
        field="emissions",
    ),
    general_rule(
        "eis.general-scc",
        "No general SCC stands beside its detailed ones",
        _general_beside_detailed,
        "The SCC {scc} already covers {detailed}, which this location also reports.",
        "Report the general SCC or the detailed ones, not both.",
        field="scc",
    ),
]
