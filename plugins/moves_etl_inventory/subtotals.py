"""Finds totals that hide under a code in a table of emissions: a county 777, or the SCC of a whole group."""

import polars as pl

from moves_etl import Context, Dataset, NotApplicable, check
from moves_etl.tables.declared.codes import CodeList
from moves_etl.tables.grouping import group_rows

_PORTABLE = "777"  # EIS's county for sources that move about a state
_CELL = ("source", "year", "period", "pollutant", "unit")
_ROUNDING = 0.002


def _state_sums(data: Dataset, context: Context) -> Dataset:
    """The sums of each state's counties, with its county 777 apart. MOVES's rows have no source."""
    rows = data.table("emissions", *_CELL, "line", "county", "scc", "emissions")
    county, is_positive = pl.col("county"), pl.col("emissions") > 0
    rows = rows.drop_nulls("source").with_columns(state=county.str.head(2), is_portable=county.str.ends_with(_PORTABLE))
    totals = pl.sum("emissions"), pl.min("line"), pl.len().alias("parts")
    sums = group_rows(rows, [*_CELL, "scc", "state", "is_portable"], *totals)
    return Dataset(data.shape, {"emissions": sums.filter(is_positive)})


@check(
    "inventory.portable-total",
    "County 777 is not the total of its state",
    message="County {county} has {emissions} {unit} of {pollutant}, which is the sum of the state's other counties.",
    remedy="Delete the row if it is a total. County 777 is for portable sources.",
    shrink=_state_sums,
    as_read=True,
)
def portable_total(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS has a county 777 in each state, so a row of totals that is given this code passes for a county."""
    rows, key = data["emissions"], [*_CELL, "scc", "state"]
    if rows.is_empty():
        raise NotApplicable
    others = rows.filter(~pl.col("is_portable")).group_by(key).agg(others=pl.sum("emissions"), count=pl.sum("parts"))
    both = rows.filter("is_portable").join(others, key, nulls_equal=True)
    is_sum = (pl.col("emissions") - pl.col("others")).abs() <= _ROUNDING * pl.col("emissions")
    return both.filter(is_sum, pl.col("count") > 1).with_columns(county=pl.col("state") + _PORTABLE).sort("line", *key)


@check(
    "inventory.subtotal",
    "No subtotal stands under the SCC of a group",
    message="The SCC {scc} stands for a group, and this county has its part {part} too.",
    remedy="Delete the row if it is a total, or give it an SCC of its own.",
    as_read=True,
)
def subtotal(data: Dataset, context: Context) -> pl.DataFrame:
    """An SCC that ends in zeros is a total if it adds up those under it, or stands beside them and is in no list."""
    rows = data.table("emissions", *_CELL, "line", "county", "scc", "emissions")
    if not rows["source"].count():
        raise NotApplicable
    held, listed = rows["scc"].unique().drop_nulls().sort().to_list(), CodeList("scc", context).codes
    stems = {code: stem for code in held if len(code) == 10 and (stem := _stem(code))}
    pairs = [(code, part) for code, stem in stems.items() for part in held if part.startswith(stem) and part != code]
    if not pairs:
        return rows.clear()
    groups = pl.DataFrame(pairs, dict.fromkeys(("scc", "part"), pl.String), orient="row")
    key = [*_CELL, "county", "scc"]
    rows = rows.filter(pl.col("emissions") > 0, pl.col("scc").is_in({code for pair in pairs for code in pair}))
    parts = rows.rename({"scc": "part"}).join(groups, "part")
    sums = parts.group_by(key).agg(pl.min("part"), parts=pl.sum("emissions"), count=pl.n_unique("part"))
    both = rows.filter(pl.col("scc").is_in(groups["scc"].implode())).join(sums, key, nulls_equal=True)
    is_sum = (pl.col("emissions") - pl.col("parts")).abs() <= 1e-6 * pl.col("emissions")
    is_unlisted = pl.col("scc").is_in([code for code in stems if listed and code not in listed])
    return both.filter((is_sum & (pl.col("count") > 1)) | is_unlisted).sort("source", "line", "pollutant")


def _stem(scc: str) -> str | None:
    """The levels of an SCC, of 2, 2, 3 and 3 digits, that are left without its last ones of zeros."""
    return next((scc[:size] for size in (2, 4, 7) if not scc[size:].strip("0")), None)
