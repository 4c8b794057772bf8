"""Which of MOVES's two models an SCC belongs to."""

import polars as pl

# 2230 is the diesel prefix of NEIs before 2011. Of the railroad's SCCs, NONROAD has only maintenance equipment.
_MODELS = {"onroad": r"^22[03]", "nonroad": r"^22(60|65|67|68|70|82)|^228500[246]015$"}


def scc_model(scc: pl.Expr) -> pl.Expr:
    """`onroad` or `nonroad` by the SCC's digits, and null for any other, such as one of aircraft or gas stations."""
    return pl.coalesce(pl.when(scc.str.contains(digits)).then(pl.lit(model)) for model, digits in _MODELS.items())
