"""Applies factors and controls where they hold: in a county, in a state or everywhere."""

import polars as pl

PROCESS = ["county", "scc"]


def for_each(cells: pl.DataFrame, rules: pl.DataFrame, on: list[str], result: list[str]) -> pl.DataFrame:
    """The cells with the rules that fit them `on` some keys. Of those for one `result`, the narrowest place counts."""
    cells = cells.with_columns(state=pl.col("county").str.head(2))
    has_county, has_state = pl.col("county").is_not_null(), pl.col("state").is_not_null()
    by_place = [
        (rules.filter(has_county), ["state", "county"]),
        (rules.filter(~has_county, has_state).drop("county"), ["state"]),
        (rules.filter(~has_state).drop("county", "state"), []),
    ]
    found: list[pl.DataFrame] = []
    for own, place in by_place:
        rows = cells.join(own, [*place, *on], maintain_order="left_right")
        for narrower in found:
            rows = rows.join(narrower, result, how="anti", maintain_order="left") if narrower.height else rows
        found.append(rows)
    return pl.concat(reversed(found), how="diagonal")
