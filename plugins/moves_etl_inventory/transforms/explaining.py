"""Tells `explain` what each row of a crosswalk or of a table of adjustments did to its cell."""

from collections.abc import Sequence

import polars as pl

from moves_etl import Context, tons_per
from moves_etl.tables.declared.rows import SOURCE_AND_LINE

_CELL = ("county", "tribe", "scc", "pollutant")
_TIMES = ("period", "year")
_TO_TONS = tons_per().fill_null(1.0)
_LABELS = {"scc": "SCC"}


def explain_adjustments(cells: pl.DataFrame, factors: pl.Series, rules: pl.DataFrame, context: Context) -> None:
    """`cells` have their `rule`. Where several rows of one rule subtract, each takes its share of the change."""
    change = pl.col("emissions") * _TO_TONS * (factors - 1)
    changes = context.select_explained(cells.with_columns(tons=change)).drop_nulls("rule")
    changes = changes.group_by("rule", *_TIMES, maintain_order=True).agg(pl.sum("tons"))
    subtracted = pl.col("subtract") * tons_per()
    share = (subtracted / subtracted.sum().over("rule")).fill_nan(0.0).fill_null(1.0)
    description = pl.coalesce(
        pl.format("multiplied by {}", "factor"),
        pl.format("its part of the {} {} that this row subtracts", "subtract", "unit"),
    )
    lines = rules.select("rule", share=share, place=SOURCE_AND_LINE, description=description)
    rows = changes.join(lines, "rule", maintain_order="left_right")
    context.explain(rows.select(*_TIMES, "place", "description", pl.col("tons") * pl.col("share")))


def explain_moves(origins: pl.DataFrame, targets: pl.DataFrame, context: Context) -> None:
    """The same rows of emissions, each with its `fraction` and its rule's `place`, before and after they moved."""
    tons = targets.select(pl.col("emissions") * _TO_TONS).to_series()
    keys = [key for key in _CELL if key in targets.columns]
    origins, targets = (rows.with_row_index().with_columns(tons=tons) for rows in (origins, targets))
    left, entered = context.select_explained(origins), context.select_explained(targets)
    left, entered = left.join(entered, "index", how="anti"), entered.join(left, "index", how="anti")
    outgoing = _describe_moves(left.with_columns(-pl.col("tons")), targets[left["index"]], keys, "goes to")
    context.explain(pl.concat([outgoing, _describe_moves(entered, origins[entered["index"]], keys, "comes from")]))


def _describe_moves(rows: pl.DataFrame, other_ends: pl.DataFrame, keys: Sequence[str], verb: str) -> pl.DataFrame:
    """Each with the keys in which its other end differs."""
    differences = [
        pl.when(pl.lit(rows[key].ne_missing(other_ends[key]))).then(
            f"{_LABELS.get(key, key)} " + pl.lit(other_ends[key])
        )
        for key in keys
    ]
    other_end = pl.concat_str(differences, separator=", ", ignore_nulls=True)
    description = pl.format(f"a fraction of {{}} {verb} {{}}", pl.col("fraction").round_sig_figs(8), other_end)
    times = [name for name in _TIMES if name in rows.columns]
    groups = rows.with_columns(description=description).group_by(*times, "place", "description")
    return groups.agg(pl.sum("tons")).sort("place", "description", *times)
