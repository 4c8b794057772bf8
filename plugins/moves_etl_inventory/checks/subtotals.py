"""Finds totals that stand beside their parts under a code: a whole state, a county 777, or the SCC of a group."""

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, check
from moves_etl.domain.sccs import group_prefix
from moves_etl.domain.wording import some
from moves_etl.tables.declared.codes import CodeList
from moves_etl.tables.grouping import group_rows
from moves_etl_inventory.records import PORTABLE_COUNTY, STATE_OF_COUNTY, add_pollutant_name

_WHOLE_STATE = "000"  # ends the county code of a whole state
_NATION = "00"  # stands in the place of a state
_KEYS = ("source", "year", "period", "pollutant", "unit")
_STATE_SUM_TOLERANCE, _SCC_SUM_TOLERANCE = 0.002, 1e-6


def _shrink_to_states(data: Dataset, context: Context) -> Dataset:
    """Each state's years and SCCs. A state's total keeps its `county`, and the rows of real counties have none."""
    rows = data.table("emissions", "source", "line", "state", "county", "tribe", "year", "scc")
    # MOVES's totals of a state or of the nation have no county. Unless they name their state, they may hold any.
    is_moves_total = pl.all_horizontal(pl.col("source", "county", "tribe").is_null())
    code_of_state = pl.col("state").fill_null(_NATION) + _WHOLE_STATE
    rows = rows.with_columns(county=pl.when(is_moves_total).then(code_of_state).otherwise("county"))
    is_total = pl.col("county").str.ends_with(_WHOLE_STATE)
    only_of_totals = [pl.when(is_total).then(column) for column in ("county", "source", "line")]
    rows = rows.select("year", "scc", *only_of_totals, state=STATE_OF_COUNTY)
    distinct = group_rows(rows, ["year", "scc", "county", "source", "state"], pl.min("line"))
    counties_of_nation = distinct.filter(pl.col("county").is_null()).with_columns(state=pl.lit(_NATION))
    return Dataset(data.shape, {"emissions": pl.concat([distinct, counties_of_nation]).drop_nulls("state").unique()})


@check(
    "inventory.state-total",
    "No state's total stands beside its counties",
    remedy="Delete the state's rows, or those of its counties.",
    shrink=_shrink_to_states,
    as_read=True,
)
def state_total(data: Dataset, context: Context) -> pl.DataFrame:
    """The county code 36000 stands for the whole of state 36."""
    totals, counties = data["emissions"].drop_nulls("county"), data["emissions"].filter(pl.col("county").is_null())
    doubled = totals.join(counties, ["state", "year", "scc"], how="semi", nulls_equal=True).sort("source", "line")
    sccs = pl.col("scc").drop_nulls().unique().sort()
    states = doubled.group_by("county").agg(pl.first("source", "line"), sccs=sccs).sort("county")
    messages = [_describe_state_total(*state) for state in states.select("county", "sccs").iter_rows()]
    county = pl.col("county").replace(_NATION + _WHOLE_STATE, None)
    return states.with_columns(county, message=pl.Series(messages, dtype=pl.String))


def _describe_state_total(county: str, sccs: list[str]) -> str:
    subject = "A run with no counties" if county == _NATION + _WHOLE_STATE else f"County {county}"
    doubled = f"SCC {some(sccs, 5)}" if sccs else "emissions"
    return f"{subject} is a whole state or more, and its counties have {doubled} too."


def _sum_by_state(data: Dataset, context: Context) -> Dataset:
    """The sums of each state's counties, with its county 777 apart. MOVES's rows have no source, and are left out."""
    rows = data.table("emissions", *_KEYS, "line", "county", "scc", "emissions").drop_nulls("source")
    rows = rows.with_columns(state=STATE_OF_COUNTY, is_portable=pl.col("county").str.ends_with(PORTABLE_COUNTY))
    keys = [*_KEYS, "scc", "state", "is_portable"]
    sums = group_rows(rows, keys, pl.sum("emissions"), pl.min("line"), pl.len().alias("records"))
    return Dataset(data.shape, {"emissions": sums.filter(pl.col("emissions") > 0)})


@check(
    "inventory.portable-total",
    "County 777 is not the total of its state",
    message="County {county} has {emissions} {unit} of {pollutant_name}, which is the sum of the state's other "
    "counties.",
    remedy="Delete the row if it is a total. County 777 is for portable sources.",
    shrink=_sum_by_state,
    as_read=True,
)
def portable_total(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS has a county 777 in each state, so a row of totals that is given this code passes for a county."""
    sums, keys = data["emissions"], [*_KEYS, "scc", "state"]
    if sums.is_empty():
        raise NotApplicable
    counties = sums.filter(~pl.col("is_portable"))
    parts = counties.group_by(keys).agg(sum_of_parts=pl.sum("emissions"), part_count=pl.sum("records"))
    totals = sums.filter("is_portable").join(parts, keys, nulls_equal=True).filter(_is_sum(_STATE_SUM_TOLERANCE))
    return add_pollutant_name(totals).with_columns(county=pl.col("state") + PORTABLE_COUNTY).sort("line", *keys)


@check(
    "inventory.subtotal",
    "No subtotal stands under the SCC of a group",
    message="The SCC {scc} stands for a group, and this county has its part {part} too.",
    remedy="Delete the row if it is a total, or give it an SCC of its own.",
    as_read=True,
)
def subtotal(data: Dataset, context: Context) -> pl.DataFrame:
    """An SCC that ends in zeros is a total if it adds up those under it, or stands beside them and is in no list."""
    rows = data.table("emissions", *_KEYS, "line", "county", "scc", "emissions")
    if not rows["source"].count():
        raise NotApplicable
    members = _pair_groups_with_parts(rows["scc"].unique().drop_nulls().sort().to_list())
    if members.is_empty():
        return rows.clear()
    rows, keys = rows.filter(pl.col("emissions") > 0), [*_KEYS, "county", "scc"]
    parts = rows.rename({"scc": "part"}).join(members, "part").group_by(keys)
    sums = parts.agg(pl.min("part"), sum_of_parts=pl.sum("emissions"), part_count=pl.n_unique("part"))
    groups = rows.filter(pl.col("scc").is_in(members["scc"].implode())).join(sums, keys, nulls_equal=True)
    listed_sccs = CodeList("scc", context).codes
    is_unlisted = pl.col("scc").is_in(set(members["scc"]) - listed_sccs if listed_sccs else [])
    return groups.filter(_is_sum(_SCC_SUM_TOLERANCE) | is_unlisted).sort("source", "line", "pollutant")


def _pair_groups_with_parts(sccs: list[str]) -> pl.DataFrame:
    """Each `scc` that stands for a group, with each `part` of it."""
    pairs = []
    for scc in sccs:
        if prefix := group_prefix(scc):
            pairs += [(scc, part) for part in sccs if part.startswith(prefix) and part != scc]
    return pl.DataFrame(pairs, {"scc": pl.String, "part": pl.String}, orient="row")


def _is_sum(tolerance: float) -> pl.Expr:
    """Whether a row's emissions are the sum of two parts or more."""
    difference = (pl.col("emissions") - pl.col("sum_of_parts")).abs()
    return (pl.col("part_count") > 1) & (difference <= tolerance * pl.col("emissions"))
