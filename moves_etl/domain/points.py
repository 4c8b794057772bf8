"""Point sources. A table may hold them, and no nonpoint file may."""

import polars as pl

from moves_etl.domain.sccs import scc_model

POINT = "point"  # in the column `model`, where a table's own column of categories says so


def has_point_scc(scc: pl.Expr) -> pl.Expr:
    """The SCCs of industry's point sources have eight digits, and all others ten."""
    return scc.str.contains(r"^\d{8}$").fill_null(False)


def categorize_scc(scc: pl.Expr) -> pl.Expr:
    """`onroad`, `nonroad`, `point` or `nonpoint`, by the digits alone."""
    return pl.when(has_point_scc(scc)).then(pl.lit(POINT)).otherwise(scc_model(scc).fill_null("nonpoint"))


def is_said_to_hold_points(emissions: pl.DataFrame, stated_categories: pl.Series) -> bool:
    """Whether a source calls some of these rows point sources. Once `model` is summed away, any of them may be."""
    if "model" in emissions.columns and emissions["model"].count():
        return POINT in emissions["model"]
    return POINT in stated_categories.str.to_lowercase()


POINT_REMEDY = "Take their rows out, or pass --set filter.model=point --set filter.exclude=true."
