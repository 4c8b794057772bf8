"""Puts into words the activity that lacks a rate."""

import polars as pl

from moves_etl_rates.activity import Activity
from moves_etl_rates.tables import DIMENSIONS

_GAP_CELL = ("county_id", "link", "year", "month", "source_type", "reg_class", "fuel_type", "road_type", "mode")
_LISTED = 6
NO_GAPS = pl.DataFrame(schema=dict.fromkeys(("county", "kind", "message"), pl.String) | {"value": pl.Float64})


def gaps_in(kind: str, activity: Activity, cells: pl.DataFrame, lacks: pl.Expr) -> pl.DataFrame:
    """One gap for the cells of each place and vehicle, the largest first."""
    cells = cells.filter(pl.col("given") > 0)
    if cells.is_empty():
        return NO_GAPS
    held = [name for name in DIMENSIONS if name in activity.cells.columns]
    key = [name for name in held if name in _GAP_CELL]
    groups = cells.group_by(*key, lacks.alias("lacks"), maintain_order=True).agg(
        *(pl.col(name).drop_nulls().unique().sort() for name in held if name not in key), value=pl.sum("given")
    )
    words = [
        pl.format(
            DIMENSIONS[name] + " {}",
            pl.col(name).cast(pl.String).fill_null("empty") if name in key else _some(name),
        )
        for name in held
    ]
    noun = {"distance": "miles", "population": "vehicles", "starts": "starts"}.get(activity.kind, "hours")
    share = (100 * pl.col("value") / activity.read).round_sig_figs(3).cast(pl.String).str.strip_suffix(".0")
    amount = pl.col("value").round_sig_figs(7).cast(pl.String).str.strip_suffix(".0")
    message = pl.concat_str(
        pl.lit(f"{activity.label}: there is "),
        "lacks",
        pl.lit(" for "),
        pl.concat_str(words or [pl.lit("any row")], separator="; "),
        pl.format(f". That is {{}} {noun}, {{}}% of the table's.", amount, share),
    )
    county = pl.col("county_id").cast(pl.String).str.zfill(5) if "county_id" in key else pl.lit(None, pl.String)
    found = groups.sort("value", descending=True, maintain_order=True)
    return found.select(county=county, kind=pl.lit(kind), message=message, value="value")


def _some(name: str) -> pl.Expr:
    ids = pl.col(name)
    listed = ids.list.head(_LISTED).cast(pl.List(pl.String)).list.join(", ")
    return (
        pl.when(ids.list.len() > _LISTED)
        .then(pl.format("{} and {} more", listed, ids.list.len() - _LISTED))
        .otherwise(listed)
    )
